"""Runs in IOHprofiler's format, written by ioh's own logger."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import ioh
import numpy as np

from deportfolio import __version__
from deportfolio.contract.variant import Array
from deportfolio.experiments.results import ProblemRuns, progress
from deportfolio.experiments.runs import Outcome

FIRST_OWN_NUMBER = 1001
"""Users' problems are numbered from here, clear of the suites' functions."""


class Function(NamedTuple):
    """A problem as IOHprofiler knows it."""

    number: int
    name: str
    problem: ProblemRuns

    @classmethod
    def of(cls, problem: ProblemRuns, position: int) -> "Function":
        """A suite that ioh has keeps ioh's names, so that its runs line up with other people's."""
        if isinstance(problem.function, str):
            return cls(FIRST_OWN_NUMBER + position, problem.name, problem)
        names = getattr(getattr(ioh.problem, problem.suite.upper(), None), "problems", {})
        return cls(problem.function, names.get(problem.function, problem.name), problem)


def ioh_files(label: str, functions: Sequence[Function]) -> Iterator[tuple[str, bytes]]:
    """The paths and contents of the files with one algorithm's runs."""
    with TemporaryDirectory() as root:
        logger = ioh.logger.Analyzer([ioh.logger.trigger.ALWAYS], root=root, folder_name="runs")
        logger.full_precision = True
        for function in functions:
            _log(logger, function, label)
        logger.close()
        for path in sorted((folder := Path(root, "runs")).rglob("*.*")):
            content = path.read_bytes()
            if path.suffix == ".json":
                content = json.dumps(_completed(json.loads(content), label, functions), indent=1).encode()
            yield path.relative_to(folder).as_posix(), content


def _completed(index: dict[str, Any], label: str, functions: Sequence[Function]) -> dict[str, Any]:
    """The logger escapes no text, and counts only the evaluations that ioh's own problems make."""
    own = [function for function in functions if function.number == index["function_id"]]
    logged = [run for scenario in index["scenarios"] for run in scenario["runs"]]
    for run, outcome in zip(logged, (each for f in own for each in f.problem.outcomes[label]), strict=True):
        run["evals"] = outcome.nfev
    algorithm = {"name": label, "info": f"deportfolio {__version__}"}
    return index | {"suite": own[0].problem.suite, "function_name": own[0].name, "algorithm": algorithm}


def _log(logger: Any, function: Function, label: str) -> None:
    problem = function.problem
    every = np.concatenate([_figures(run)[:, 1] for own in problem.outcomes.values() for run in own])
    worst = float(every[np.isfinite(every)].max(initial=-np.inf))
    for outcome, instance in zip(problem.outcomes[label], problem.instances[label], strict=True):
        rows = _figures(outcome)
        if not np.isfinite(rows[-1, 1]):  # never feasible; JSON has no infinity
            rows = np.array([[1, sys.float_info.max], [outcome.nfev, sys.float_info.max]])[: outcome.nfev]
        elif rows[0, 0] > 1:  # readers know a new run by its first evaluation, which is not stored
            rows = np.vstack([[1, worst], rows])
        minimised = ioh.OptimizationType.MIN
        logger.attach_problem(
            ioh.MetaData(function.number, instance + 1, "runs", problem.dimension, minimised)
        )
        unknown = ioh.RealSolution([], 0.0)
        for i, (evaluations, y) in enumerate(rows.tolist()):
            # The logger keeps the point of the last improvement, and only the answer's is known.
            x = [] if outcome.x is None or y != rows[-1, 1] else outcome.x.tolist()
            improved = i == 0 or bool(y < rows[i - 1, 1])
            logger.call(ioh.LogInfo(int(evaluations), y, y, y, y, y, y, x, [], [], unknown, improved))
        logger.reset()


def _figures(outcome: Outcome) -> Array:
    """Rows of evaluations and the error; or the value, where the optimum is unknown."""
    return progress(outcome)[:, [0, 1 if outcome.optimum is None else 2]]

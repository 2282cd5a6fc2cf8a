"""Setting up a run from what a user asks for: budget, seed, stopping rules, workers and a checkpoint."""

import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from deportfolio.api.adapters import whole_seed, with_result
from deportfolio.contract.presets import Preset
from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.options import Conduct, filled
from deportfolio.problems.known import Known, read_known
from deportfolio.problems.problem import Problem, with_workdir
from deportfolio.problems.surroundings import turns
from deportfolio.processes.pool import Pool, Usage
from deportfolio.processes.signals import orderly_termination
from deportfolio.results.result import note_best, result_of
from deportfolio.solving.error_bars import conclude, held_back
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.checkpoint import Checkpoint, InUse, Stale
from deportfolio.solving.evaluation.evaluator import Evaluator, Limits
from deportfolio.solving.evaluation.records import read_header
from deportfolio.solving.evaluation.sources import Report, Reported, Stream, gather
from deportfolio.solving.evaluation.workers import hired, idle_hint, parallel, streaming, width
from deportfolio.solving.result import standing_of
from deportfolio.solving.run import Run

MAX_RECORDED = 10**8
"""The most numbers that `record` may have to keep, about 2 GB on their way into a DataFrame."""


@dataclass(frozen=True)
class Disposable(os.PathLike[str]):
    """A checkpoint that is only a kept probe: dropped if stale, and passed over if in use or read-only."""

    path: str | os.PathLike[str]

    def __fspath__(self) -> str:
        return os.fspath(self.path)


def _seed(seed: object, checkpoint: Path | None) -> int:
    if seed is not None:
        return whole_seed(seed)
    header = read_header(checkpoint) if checkpoint else None
    return int(header["seed"]) if header else secrets.randbits(32)


def _resume(open_log: Callable[[], Checkpoint], path: Path, disposable: bool) -> Checkpoint | None:
    if disposable and path.exists() and not (os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)):
        return None
    try:
        return open_log()
    except (Stale, InUse) as error:
        if not disposable:
            raise
        if isinstance(error, InUse):
            return None
    path.unlink()
    return open_log()


def _conclude(run: Run, how: Conduct, log: Checkpoint | None, absolute_sigma: bool) -> None:
    """Add what the search has not kept: the errors of a fit, and the names of logged constraints."""
    if run.evaluator.problem.residuals:
        calls = Calls(run.evaluator.problem, skip_errors=True, whole=True)
        with parallel(calls, how["workers"], how["eval_timeout"]) as source:
            conclude(run, source, log, absolute_sigma)
    if log and log.names:
        run.evaluator.best_outputs.names = log.names


@contextmanager
def open_run(
    problem: Problem,
    conduct: Conduct,
    preset: Preset | None,
    stream: Stream | None = None,
    report: Report | None = None,
    extensions: Sequence[int] = (),
) -> Iterator[Run]:
    """A run that will use `preset` (None: a selected one), and evaluates through `stream` if given.

    Such a stream is not asked to check stored points: whoever is behind it expects only new points.
    `report` hears of the evaluations as they finish, and `extensions` are those of `Limits`.
    An error of the user's functions or a Ctrl-C leaves with the best so far as its ``result``.
    """
    how = filled(Conduct, conduct)
    with turns:
        path = Path(how["checkpoint"]).absolute() if how["checkpoint"] else None
        problem = with_workdir(problem, how["workdir"])
    budgets, seed = [problem.evaluations(how["budget"]), *extensions], _seed(how["seed"], path)
    if how["record"] and budgets[0] * (problem.dimension + 3) > MAX_RECORDED:
        raise DeportfolioError(
            f"recording {budgets[0]} evaluations of {problem.dimension} variables is above the limit of "
            f"{MAX_RECORDED:.0e} numbers; lower the budget"
        )
    deadline = None if how["time_limit"] is None else time.time() + how["time_limit"]
    callback = None if how["callback"] is None else with_result(how["callback"])
    known = how["known"] if isinstance(how["known"], Known | None) else read_known(how["known"], problem)
    if how["asynchronous"] and callable(how["workers"]):
        raise DeportfolioError(
            "asynchronous needs workers to be a number or an executor, not a function like map"
        )
    size = int(how["batch_size"])
    size = width(how["workers"], size) if how["asynchronous"] else size
    with ExitStack() as stack:
        calls = Calls(problem, how["on_error"] == "skip", deadline)
        check, own = stream is None, [path] if path else []
        if stream is None:
            stack.enter_context(orderly_termination())
            how["workers"] = stack.enter_context(hired(problem, how["workers"], how["eval_timeout"], own))
            stream = stack.enter_context(streaming(calls, how["workers"], how["eval_timeout"], own, size))
        usage = how["workers"].usage if isinstance(how["workers"], Pool) else Usage()
        about = {"budget": budgets[0], "seed": seed, "algorithm": preset.table() if preset else "auto"}
        disposable = isinstance(how["checkpoint"], Disposable)
        log = None
        if path:
            log = _resume(partial(Checkpoint, path, problem, about, stream, check), path, disposable)
        if log:
            stream, budgets = stack.enter_context(closing(log)), log.budgets
        stream = Reported(stream, report) if report else stream
        limits = Limits(
            budget=budgets[0] - held_back(problem, budgets[0]),
            extensions=tuple(budget - held_back(problem, budget) for budget in budgets[1:]),
            held_back=held_back(problem, budgets[-1]),
            target=how["target"],
            deadline=deadline,
            watcher=(lambda: callback(standing_of(run))) if callback else None,
            batch_size=size,
            noisy=how["noisy"],
            stop=how["stop"],
            record=bool(how["record"]),
            hint=partial(idle_hint, usage, size, how["asynchronous"]),
        )
        source = calls if stream is calls and deadline is None else partial(gather, stream)
        evaluator = Evaluator(problem, source, limits, stream if how["asynchronous"] else None)
        run: Run = Run(evaluator, seed, known=known and known._replace(checked=check))
        absolute_sigma = problem.absolute_sigma or bool(conduct.get("absolute_sigma"))
        run.conclude = partial(_conclude, run, how, log, absolute_sigma)
        try:
            yield run
        except (KeyboardInterrupt, MemoryError, DeportfolioError) as error:
            if run.evaluator.failures < run.evaluator.nfev:
                cause = "a function raised" if isinstance(error, ObjectiveError) else "broken off"
                vars(error)["result"] = result_of(
                    run, "interrupted" if isinstance(error, KeyboardInterrupt) else cause
                )
                if isinstance(error, KeyboardInterrupt):
                    note_best(error, vars(error)["result"])
            raise

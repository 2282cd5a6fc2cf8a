"""`bench`, which joins the selector and experiments."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from deportfolio.contract.presets import AUTO, Preset, find_preset, is_auto
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.benchmark import list_runs, own_cases, run_experiment, suite_cases
from deportfolio.experiments.cases import parse_numbers
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.provenance import origin
from deportfolio.experiments.runs import RunSpec, Solver
from deportfolio.options import Conduct
from deportfolio.problems.problem import Problem
from deportfolio.problems.variables import labelled

if TYPE_CHECKING:
    import pandas as pd

    from deportfolio.selection.auto import Auto

MAX_ALGORITHMS = 40
"""So many can be told apart in a plot, by their colours, lines and markers."""
_Path = str | os.PathLike[str]
_Numbers = str | int | Iterable[int]


def bench(
    variants: _Path | Sequence[_Path],
    problems: Problem | _Path | Sequence[Problem | _Path] | None = None,
    *,
    suites: str | Sequence[str] | None = None,
    functions: _Numbers | None = None,
    dimensions: _Numbers | None = None,
    runs: int = 10,
    budget: int | str | None = None,
    set: Mapping[str, object] | None = None,
    batch_size: int = 1,
    eval_timeout: float | None = None,
    on_error: str = "raise",
    seed: int = 0,
    name: str | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    artifacts: _Path | None = None,
) -> "pd.DataFrame":
    """Run every algorithm on every problem with the same seeds, and return a row for each run.

    The columns are algorithm, variant, suite, dimension, budget, function, instance, seed, error (NaN if
    the optimum is unknown), value (negated if maximised), feasible, violation, mean_violation, nfev,
    seconds, problem (its name in words), batch_size, nfailed (evaluations that failed) and stderr (of the
    value, under noise). The table's attribute `curves` is another DataFrame, with the progress of each run:
    algorithm, problem, run (its seed), evaluations, value and error.

    Args:
        variants: "auto", variants' names, or presets' names or paths. "lshade:H=10,p=0.2" changes settings.
        problems: `Problem` objects or problem files.
        suites: Names of suites, with or without `problems`.
        functions: Only these functions of the suites, such as "1-5,9".
        dimensions: The dimensions for the suites. The default is each suite's usual one, or all of them
            where each function has its own.
        runs: Runs of each algorithm on each problem.
        budget: Evaluations a run, such as 20000 or "1000D". The default is the suite's or the problem's own.
        set: Parameters or settings for all of `variants`.
        batch_size: Search as if so many evaluations cost the time of one.
        eval_timeout: Seconds after which one evaluation of one of `problems` is ended.
        on_error: With "skip", a point at which a problem raises, crashes or times out counts as failed.
        seed: The same seed gives the same results, whatever `jobs` and `scheduler` are.
        name: What `deportfolio report` calls this experiment.
        jobs: Processes to use; -1 is one a core.
        scheduler: The address of a Dask scheduler to use instead.
        artifacts: A folder that keeps the runs, so that the same call resumes, and whose presets and
            selector come before the shipped ones. Without one, nothing is left on disk.

    >>> table = bench(["lshade", "de"], suites="bbob", functions=8, dimensions=2, budget=200, runs=3, jobs=1)
    >>> table.groupby(["problem", "algorithm"]).size().to_dict()
    {('Rosenbrock', 'de'): 3, ('Rosenbrock', 'lshade'): 3}
    """
    kept = None if artifacts is None else Path(artifacts)
    variants, problems, suites = _several(variants), _several(problems), _several(suites)
    solvers = find_solvers(variants, labelled(set, "set") or {}, kept)
    conduct = Conduct(budget=budget, seed=seed, on_error=on_error, batch_size=batch_size)
    chosen = {
        flag: None if numbers is None else ",".join(map(str, parse_numbers(numbers)))
        for flag, numbers in (("functions", functions), ("dim", dimensions))
    }
    specs = benchmark_runs(solvers, problems, suites, chosen["functions"], chosen["dim"], runs, conduct)
    files = [problem for problem in problems if not isinstance(problem, Problem)]
    made_by = origin(
        "bench",
        {"alg": variants, "problem": files, "suite": suites, **chosen, "runs": runs}
        | {
            "set": labelled(set, "set"),
            **conduct,
            "eval_timeout": eval_timeout,
            "name": name,
            "artifacts": kept,
        },
    )
    with (
        nullcontext(kept) if kept else TemporaryDirectory() as folder,
        Dispatcher(Path(folder), jobs, scheduler, eval_timeout=eval_timeout) as dispatcher,
    ):
        results = run_experiment(specs, name, dispatcher, made_by)
    for caveat in results.caveats:
        warnings.warn(caveat, stacklevel=2)
    frame = results.frame()
    object.__setattr__(frame, "curves", results.curves())  # a subclass would not compare equal to a DataFrame
    return frame


def _several(given: object) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def benchmark_runs(
    solvers: Sequence[Solver],
    problems: Sequence[Problem | _Path],
    suites: Sequence[str],
    functions: _Numbers | None,
    dimensions: _Numbers | None,
    runs: int,
    conduct: Conduct,
) -> list[RunSpec]:
    """The checked runs that `bench` or its command asks for."""
    if not suites and not problems:
        raise DeportfolioError(
            "say what to run on: --suite NAME or --problem FILE (in Python, suites or problems)"
        )
    if not suites and (functions is not None or dimensions is not None):
        raise DeportfolioError("functions and dimensions choose from a suite; add --suite NAME or drop them")
    chosen = [None if numbers is None else parse_numbers(numbers) for numbers in (functions, dimensions)]
    cases = own_cases(problems) + [case for suite in suites for case in suite_cases(suite, *chosen)]
    return list_runs(solvers, list(dict.fromkeys(cases)), runs, conduct)


def find_solvers(
    names: Sequence[_Path], changes: Mapping[str, object], artifacts: Path | None
) -> list[Solver]:
    """A solver with its own label for each `NAME` or `NAME:H=10,p=0.2`, with `changes` made to all."""
    if not 1 <= len(names) <= MAX_ALGORITHMS:
        raise DeportfolioError(f"give from 1 to {MAX_ALGORITHMS} algorithms, not {len(names)}")
    found = {str(name): _solver(name, changes, artifacts) for name in names}
    for name, count in Counter(map(str, names)).items():
        if count > 1:
            warnings.warn(
                f"{name} is given {count} times with the same settings, and counts once.", stacklevel=1
            )
    uses = Counter(solver.label for solver in found.values())
    return [_labelled(solver, name) if uses[solver.label] > 1 else solver for name, solver in found.items()]


def _labelled(solver: "Preset | Auto", label: str) -> Solver:
    return replace(solver, name=label) if isinstance(solver, Preset) else replace(solver, label=label)


def _solver(given: _Path, changes: Mapping[str, object], artifacts: Path | None) -> "Preset | Auto":
    name, settings = given, ""
    if isinstance(given, str) and ":" in given and not Path(given).is_file():
        before, _, after = given.rpartition(":")
        if "=" in after:
            name, settings = before, after
            pairs = (setting.partition("=") for setting in settings.split(","))
            changes = {**changes, **{key.strip(): value.strip() for key, _, value in pairs}}
    if is_auto(name, artifacts):
        from deportfolio.selection.auto import Auto

        if changes:
            raise DeportfolioError(
                f"auto chooses its own settings; give {next(iter(changes))} to a variant or preset alone, "
                "as in lshade:H=10"
            )
        return Auto.find(artifacts)
    preset = find_preset(name, artifacts).updated(changes)
    if preset.variant == AUTO:
        from deportfolio.selection.auto import Auto

        return replace(Auto.find(artifacts), prior=preset.prior, label=preset.label)
    return replace(preset, name=f"{preset.label}:{settings}") if settings else preset

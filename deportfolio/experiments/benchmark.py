"""The runs of a benchmark: every algorithm on every problem, with the same seeds."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from hashlib import sha256
from numbers import Integral
from typing import Any

from deportfolio.contract.registry import registry
from deportfolio.contract.suite import Suite, own_dimensions, spell_numbers
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.cases import Case, FileCase, ObjectCase, SuiteCase
from deportfolio.experiments.dispatcher import MAX_RUNS, Dispatcher, check_run_count
from deportfolio.experiments.provenance import source_files
from deportfolio.experiments.results import Results
from deportfolio.experiments.runs import RunSpec, Solver
from deportfolio.options import Conduct, filled
from deportfolio.problems.problem import Problem
from deportfolio.problems.problem_file import FileProblem, load_problem
from deportfolio.problems.related_files import digest
from deportfolio.problems.sizes import DEFAULT_BUDGET, resolve_budget


def suite_cases(name: str, functions: Sequence[int] | None, dimensions: Sequence[int] | None) -> list[Case]:
    """The checked cases of a suite: by default all its functions, in its usual dimension or their own."""
    suite = registry().suite(name)
    if len(suite.dimensions) > 1 and (own := own_dimensions(suite)):
        return [SuiteCase(suite.name, f, own[f]) for f in _chosen(suite, own, functions, dimensions)]
    cases: list[Case] = []
    for dimension in dimensions or [suite.default_dimension]:
        suite.check(None, dimension)
        for function in functions or suite.functions(dimension):
            suite.check(function, dimension)
            cases.append(SuiteCase(suite.name, function, dimension))
    return cases


def _chosen(
    suite: Suite, own: dict[int, int], functions: Sequence[int] | None, dimensions: Sequence[int] | None
) -> Sequence[int]:
    """Where each function has its `own` dimension, `dimensions` choose among the functions."""
    for function in functions or ():
        if function not in own:
            raise DeportfolioError(f"{suite.name} has no function {function}; use {spell_numbers([*own])}")
    chosen = [function for function in functions or own if not dimensions or own[function] in dimensions]
    if not chosen:
        offered = spell_numbers([*{own[function] for function in functions or own}])
        raise DeportfolioError(
            f"each function of {suite.name} has one dimension, and none that you chose has "
            f"{spell_numbers(dimensions or [])}; use {offered}, or leave the dimension out"
        )
    return chosen


def own_cases(problems: Sequence[Problem | str | os.PathLike[str]]) -> list[Case]:
    """The cases of users' problems. Objects of one name are numbered, since the name tells them apart."""
    cases: list[Case] = []
    for given in problems:
        if not isinstance(given, Problem | str | os.PathLike):
            raise DeportfolioError(f"give a Problem, with its bounds, or a problem file, not {given!r:.60}")
        problem = given if isinstance(given, Problem) else load_problem(given)
        if isinstance(problem, FileProblem):
            cases.append(FileCase.of(problem))
            continue
        name = problem.name
        while any(case.function == name for case in cases):
            name = f"{name} ({len(cases) + 1})"
        cases.append(ObjectCase.pack(problem, name))
    return cases


def list_runs(solvers: Sequence[Solver], cases: Sequence[Case], runs: int, conduct: Conduct) -> list[RunSpec]:
    """Run r has the same seed everywhere, and instance r where the suite has instances.

    More runs extend fewer, and two values of the seed share no run.
    """
    conduct = filled(Conduct, conduct)
    first_seed = _whole("seed", conduct["seed"], 0) * MAX_RUNS
    check_run_count(len(solvers) * len(cases) * _whole("runs", runs, 1))
    skip_errors, batch_size = conduct["on_error"] == "skip", int(conduct["batch_size"])
    specs = []
    for case in cases:
        problem = case.problem()  # missing data or a missing extra shows now, and not in a worker
        suite = registry().suite(case.suite) if isinstance(case, SuiteCase) else None
        usual = suite.budget(case.dimension) if suite else problem.budget or DEFAULT_BUDGET
        budget = resolve_budget(usual if conduct["budget"] is None else conduct["budget"], case.dimension)
        for run in range(runs):
            instance = case
            if isinstance(case, SuiteCase) and suite and suite.has_instances:
                instance = replace(case, instance=run)
            specs += [
                RunSpec(solver, instance, budget, first_seed + run, False, skip_errors, batch_size)
                for solver in solvers
            ]
    return specs


def _whole(what: str, number: object, low: int) -> int:
    if isinstance(number, bool) or not isinstance(number, Integral) or int(number) < low:
        raise DeportfolioError(f"{what} must be a whole number from {low}, not {number!r}")
    return int(number)


def run_experiment(
    specs: Sequence[RunSpec], name: str | None, dispatcher: Dispatcher, origin: Mapping[str, Any]
) -> Results:
    """Make those of `specs` that are not stored yet, and keep them all as the experiment `name`."""
    current = {case: dispatcher.verified(case) for case in dict.fromkeys(spec.case for spec in specs)}
    specs = [replace(spec, case=current[spec.case]) for spec in specs]
    name = name or _default_name(specs)
    files = {str(path): digest(path) for path in source_files(specs)}
    for case in current.values():
        if isinstance(case, FileCase):
            inputs = dispatcher.inputs.get(case, {})
            files |= {os.path.normpath(case.path.parent / file): value for file, value in inputs.items()}
    dispatcher.experiment(name, specs, {**origin, "files": files})
    return Results.load(dispatcher.store, [name])


def _default_name(specs: Sequence[RunSpec]) -> str:
    """A name that only the same runs get, so that no benchmark replaces another."""
    hashed = sha256(" ".join(spec.preset.label + spec.key for spec in specs).encode())
    return f"{specs[-1].case.suite}-{hashed.hexdigest()[:6]}"

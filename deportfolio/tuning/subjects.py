"""The problems of a tuning."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from deportfolio.contract.presets import SHIPPED
from deportfolio.contract.registry import registry
from deportfolio.contract.suite import spell_numbers
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.benchmark import own_cases
from deportfolio.experiments.cases import Case, SuiteCase
from deportfolio.files import read_toml
from deportfolio.problems.problem import Problem
from deportfolio.problems.problem_file import load_problem
from deportfolio.problems.sizes import DEFAULT_BUDGET, resolve_budget
from deportfolio.problems.variables import Variables
from deportfolio.racing.scoreboard import name_of
from deportfolio.tuning.recipe import TuningRecipe


class Subject(NamedTuple):
    """A problem to tune on, as its first instance."""

    case: Case
    budget: int
    name: str
    family: str
    constrained: bool
    maximize: bool
    optimum_known: bool
    is_fit: bool
    variables: Variables | None
    """Those of a user's own problem. A suite's functions have nothing in common that a prior could hold."""

    @classmethod
    def of(cls, case: Case, problem: Problem, budget: int | str, name: str, family: str) -> "Subject":
        traits = problem.constrained, problem.maximize, problem.optimum is not None, bool(problem.residuals)
        variables = None if isinstance(case, SuiteCase) else problem.variables
        return cls(case, resolve_budget(budget, case.dimension), name, family, *traits, variables)


def gather_subjects(recipe: TuningRecipe, constrained: bool) -> list[Subject]:
    """The problems that `recipe` names; if it names none, the shipped choice for this kind of variant."""
    shipped = read_toml(SHIPPED / "tune.toml")["constrained" if constrained else "unconstrained"]
    suites, dimensions = recipe.suites, recipe.dimensions
    if not suites and not recipe.problems:
        suites, dimensions = shipped["suites"], dimensions or shipped["dimensions"]
    if not suites and (dimensions or recipe.functions):
        raise DeportfolioError("--dim and --functions choose among a suite's problems; a file has its own")
    budget = shipped["budget"] if recipe.budget is None else recipe.budget
    subjects = [
        Subject.of(case, case.problem(), budget, name_of(case), case.family)
        for case in _suite_cases(suites, dimensions, recipe.functions)
    ]
    return subjects + list(_own_subjects(recipe))


def _suite_cases(
    names: Sequence[str], dimensions: Sequence[int], functions: Sequence[int]
) -> list[SuiteCase]:
    """Every suite, dimension and function has to contribute, but not every combination of them."""
    cases: list[SuiteCase] = []
    suites = [registry().suite(name) for name in names]
    for suite in suites:
        if suite.test_only:
            raise DeportfolioError(f"{suite.name} is reserved for testing; tune on another suite")
        wanted = dimensions or [suite.default_dimension]
        if not (offered := [dimension for dimension in wanted if dimension in suite.dimensions]):
            suite.check(None, wanted[0])
        chosen = [
            SuiteCase(suite.name, function, dimension)
            for dimension in offered
            for function in suite.functions(dimension)
            if not functions or function in functions
        ]
        if not chosen:
            suite.check(functions[0] if functions else 1, offered[0])
        cases += chosen
    for what, asked in (("dimension", dimensions), ("function", functions)):
        if absent := set(asked) - {getattr(case, what) for case in cases}:
            raise DeportfolioError(f"no problem of {', '.join(names)} has {what} {spell_numbers([*absent])}")
    return cases


def _own_subjects(recipe: TuningRecipe) -> Iterator[Subject]:
    names: list[str] = []
    problems = [load_problem(given) if isinstance(given, Path) else given for given in recipe.problems]
    for case, problem in dict(zip(own_cases(problems), problems, strict=True)).items():
        name = name_of(case)
        while name in names:  # files of one name in several folders
            name = f"{name} ({len(names) + 1})"
        names.append(name)
        budget = (problem.budget or DEFAULT_BUDGET) if recipe.budget is None else recipe.budget
        yield Subject.of(case, problem, budget, name, name)

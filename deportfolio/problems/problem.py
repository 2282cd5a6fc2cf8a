"""A problem: an objective, its variables and optional constraints."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, Literal, TypeVar, Unpack

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.options import PathLike, ProblemOptions, filled, takes
from deportfolio.problems.arrays import Array
from deportfolio.problems.callers import Caller, accepts, takes_names
from deportfolio.problems.constraints import Constraint, listed
from deportfolio.problems.sizes import DEFAULT_BUDGET, resolve_budget
from deportfolio.problems.variables import Variables

Function = Callable[..., Any]
AnyProblem = TypeVar("AnyProblem", bound="Problem")


class Problem:
    """Minimise ``objective(x, *args)`` inside `bounds`, a (low, high) pair for each variable."""

    @takes(ProblemOptions)
    def __init__(self, objective: Function | None, bounds: Any, **options: Unpack[ProblemOptions]) -> None:
        given = filled(ProblemOptions, options)
        self.residuals = given["residuals"]
        if self.residuals and (objective is not None or given["maximize"]):
            raise DeportfolioError(
                "residuals are minimised in place of an objective; give neither that nor maximize"
            )
        if not callable(main := self.residuals or objective):
            raise DeportfolioError(f"the objective must be a function, not {objective!r:.60}")
        self.objective: Function = objective or _SumOfSquares(main, bool(given["vectorized"]))
        self.args = _arguments(main, given["args"])
        self.variables = Variables(bounds, given["integrality"], given["log_scale"])
        self.dimension = len(self.variables.names)
        self.inequalities, self.equalities = given["inequalities"], given["equalities"]
        self.constraints = listed(given["constraints"])
        for constraint in self.constraints:
            Constraint(constraint, self.dimension)
        tolerance, x0, budget, optimum = (
            given["equality_tolerance"],
            given["x0"],
            given["budget"],
            given["optimum"],
        )
        self.equality_tolerance = 1e-4 if tolerance is None else float(tolerance)
        self.vectorized, self.maximize = bool(given["vectorized"]), bool(given["maximize"])
        self.starts = np.empty((0, self.dimension)) if x0 is None else self.variables.points(x0)
        """The codes of the starting points, a row each."""
        self.x0 = (
            None
            if x0 is None
            else self.variables.numbers(self.starts[0] if len(self.starts) == 1 else self.starts)
        )
        self.named = given["named"]
        callers(self)
        self.noisy = None if given["noisy"] is None else bool(given["noisy"])
        self.budget = None if budget is None else resolve_budget(budget, self.dimension)
        self.optimum = None if optimum is None else float(optimum)
        self.workdir = _absolute(given["workdir"])
        self.name, self.absolute_sigma = given["name"], bool(given["absolute_sigma"])

    def evaluations(self, budget: int | str | None) -> int:
        """The budget of a run: as asked for, or else the problem's own, or else the default."""
        return resolve_budget((self.budget or DEFAULT_BUDGET) if budget is None else budget, self.dimension)

    @property
    def constrained(self) -> bool:
        return bool(self.constraints) or self.inequalities is not None or self.equalities is not None

    def seeded(self, seed: int) -> "Problem":
        """The problem as one run meets it: a suite's noisy one gives a copy whose noise `seed` decides."""
        return self

    def true_value(self, x: Array) -> float | None:
        """The value at one point without noise, where a suite's problem is noisy; otherwise None."""
        return None


@dataclass(frozen=True)
class _SumOfSquares:
    residuals: Function
    vectorized: bool

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        squares = np.abs(np.asanyarray(self.residuals(*arguments, **keywords))) ** 2
        return squares.reshape(len(squares), -1).sum(axis=1) if self.vectorized else squares.sum()


def _absolute(workdir: PathLike | Literal[False] | None) -> Path | Literal[False] | None:
    if workdir is None or workdir is False:
        return workdir
    return Path(os.path.normpath(Path(workdir).expanduser().absolute()))


def with_workdir(problem: AnyProblem, workdir: PathLike | Literal[False] | None) -> AnyProblem:
    """The problem with this workdir in place of its own, unless that is None."""
    if workdir is None or _absolute(workdir) == problem.workdir:
        return problem
    changed = object.__new__(type(problem))
    vars(changed).update(vars(problem), workdir=_absolute(workdir))
    return changed


def callers(problem: Problem) -> dict[str, Caller]:
    """How to call each of its own functions that exists, by what an error calls that function."""
    main, box = problem.residuals or problem.objective, problem.variables
    by_name = takes_names(main, box, problem.args) if problem.named is None else bool(problem.named)
    found = {"residuals" if problem.residuals else "objective": Caller(main, box, problem.args, by_name)}
    for what in ("inequalities", "equalities"):
        if function := getattr(problem, what):
            named = (
                takes_names(function, box, problem.args, 1 if by_name else 2)
                if problem.named is None
                else by_name
            )
            found[what] = Caller(
                function,
                box,
                problem.args if named or accepts(function, 1 + len(problem.args)) else (),
                named,
            )
    return found


def functions(problem: Problem) -> list[Function]:
    """The objective and the constraint functions."""
    more = [Constraint(given, problem.dimension).fun for given in problem.constraints]
    return [
        f
        for f in (problem.residuals or problem.objective, problem.inequalities, problem.equalities, *more)
        if f is not None
    ]


def fingerprint(problem: Problem) -> str:
    """A hash of the variables and settings. Whether the functions have changed, only their values show."""
    box, text = problem.variables.identity()
    starts = np.empty(0) if problem.x0 is None else problem.x0
    numbers = np.concatenate(
        [box, starts, [problem.maximize, problem.equality_tolerance]], axis=None, dtype="<f8"
    )
    return sha256(numbers.tobytes() + text).hexdigest()


def _arguments(objective: Function, args: Any) -> tuple[Any, ...]:
    """An array is one argument if the objective can take it so; otherwise it is unpacked, as in scipy."""
    if isinstance(args, np.ndarray) and args.ndim and not accepts(objective, 2):
        return tuple(args) if accepts(objective, 1 + len(args)) else (args,)
    return tuple(args) if isinstance(args, tuple | list) else (args,)

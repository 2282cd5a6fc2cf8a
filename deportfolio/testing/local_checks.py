"""The checks of a local search, each named for the promise that it tests."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.local_search import LocalBatch, LocalProblem, LocalSearch
from deportfolio.contract.variant import Array
from deportfolio.solving.evaluation.suspension import Routine, suspend
from deportfolio.testing.checks import corners, declares_sound_parameters
from deportfolio.testing.scenario import ContractError, Function, centre, sphere

LOCAL_CHECKS: dict[str, Callable[[Any], None]] = {}
_MOST_ITERATIONS = 100_000
_TOLERANCE = 1e-4


def _check(function: Callable[[Any], None]) -> Callable[[Any], None]:
    LOCAL_CHECKS[function.__name__] = function
    return function


class _Ended(Exception):
    pass


class Rehearsal(LocalProblem):
    """A problem in the unit cube that keeps the points as they were asked for."""

    def __init__(
        self,
        objective: Function = sphere,
        dimension: int = 3,
        budget: int = 150,
        inequality: Function | None = None,
        equality: Function | None = None,
    ) -> None:
        self.objective, self._budget = objective, budget
        self._constraints = [inequality] if inequality else []
        if equality:
            self._constraints += [lambda x: equality(x) - _TOLERANCE, lambda x: -equality(x) - _TOLERANCE]
            self.equalities = 1
        self.lower, self.upper, self.integer = (
            np.zeros(dimension),
            np.ones(dimension),
            np.zeros(dimension, bool),
        )
        self.constrained, self.batch_size, self.noise, self.radius = bool(self._constraints), 1, 0.0, 0.1
        self.start, self.rng = np.linspace(0.55, 0.9, dimension), np.random.default_rng(0)
        self.points: list[Array] = []
        self.iterations, self.ended = 0, False
        self._best, self._best_x = (np.inf, np.inf), self.start
        self.start_value = self.evaluate(self.start[None]).f.item()

    def evaluate(self, x: Array, enough: float = 1.0) -> LocalBatch:
        if (x := np.array(x, float)).ndim != 2 or x.shape[1] != len(self.lower) or not len(x):
            raise ContractError(
                f"evaluate() was given shape {x.shape}, not (n, {len(self.lower)}) with n >= 1"
            )
        if self.ended:
            raise ContractError("it went on after evaluate() had raised; let that exception pass")
        if self.used + len(x) > self._budget:
            self.ended = True
            raise _Ended
        self.points += list(x)
        f = np.nan_to_num(self.objective(x := self.clip(x)), nan=np.inf, posinf=np.inf)
        g = np.column_stack([np.empty((len(x), 0)), *(constraint(x) for constraint in self._constraints)])
        violation = np.where(f < np.inf, np.maximum(g, 0).sum(axis=1), np.inf)
        if (standing := (violation.item(i := np.lexsort((f, violation))[0]), f.item(i))) < self._best:
            self._best, self._best_x = standing, x[i]
        residuals = x - centre(x.shape[1]) if self.objective is sphere else np.sqrt(np.abs(f))[:, None]
        return LocalBatch(f, violation, g, residuals)

    def iterated(self) -> None:
        if (iterations := self.iterations + 1) > _MOST_ITERATIONS:
            raise ContractError("it iterates without evaluating")
        self.iterations = iterations

    def lengths(self, x: Array) -> Array:
        return np.ones(len(x))

    def lengthen(self, axes: NDArray[np.bool_], x: Array, factor: float) -> bool:
        return False

    @property
    def best(self) -> tuple[float, float]:
        return self._best

    @property
    def best_x(self) -> Array:
        return self._best_x.copy()

    @property
    def used(self) -> int:
        return len(self.points)

    @property
    def budget(self) -> float:
        return self._budget

    def run(
        self, cls: type[LocalSearch], about: str, params: Mapping[str, object] | None = None
    ) -> "Rehearsal":
        """Search as the runner does, if the method says that it can take the problem."""
        try:
            with suppress(_Ended, np.linalg.LinAlgError), np.errstate(all="ignore"):
                if cls.takes(len(self.start), self.constrained):
                    cls(len(self.start), params).search(self)
        except (Exception, SystemExit) as error:
            error.add_note(about)
            raise
        return self


@_check
def descends(cls: type[LocalSearch]) -> None:
    """On a sphere in two dimensions, it removes 99% of the error in 300 evaluations."""
    problem = Rehearsal(dimension=2, budget=300).run(cls, "on a sphere")
    if not problem.best[1] < problem.start_value / 100:
        raise ContractError(
            f"on a sphere it only gets from {problem.start_value:.2g} to {problem.best[1]:.2g}"
        )


_check(declares_sound_parameters)


@_check
def repeats_under_a_seed(cls: type[LocalSearch]) -> None:
    """Two searches with one seed ask for the same points."""
    first, second = (Rehearsal().run(cls, "on a sphere").points for _ in range(2))
    if not np.array_equal(first, second):
        raise ContractError("searches with one seed differ; draw all randomness from problem.rng")


@_check
def takes_turns_with_another_search(cls: type[LocalSearch]) -> None:
    """Two searches in one thread, each suspended in `evaluate` while the other goes on, act as if alone.

    That is how a run with workers holds them. A method that keeps a lock while it evaluates hangs here.
    """

    def suspending(objective: Function) -> Function:
        def evaluate(x: Array) -> Array:
            if searching:
                suspend(None)
            return objective(x)

        return evaluate

    objectives: list[Function] = [sphere, lambda x: sphere(1 - x)]
    searching: list[Routine] = []
    problems = [Rehearsal(suspending(objective), budget=40) for objective in objectives]
    searching += [Routine(partial(problem.run, cls, "in turns with another search")) for problem in problems]
    while searching:
        searching[:] = [routine for routine in searching if routine.resume() is None]
    for problem in problems:
        if not np.array_equal(
            problem.points, Rehearsal(problem.objective, budget=40).run(cls, "alone").points
        ):
            raise ContractError("a search changes when another runs beside it; keep its state out of globals")


@_check
def stops_when_told(cls: type[LocalSearch]) -> None:
    """It lets the exception pass by which `evaluate` ends it, however early that comes."""
    for budget in (1, 2, 5, 12, 30):
        Rehearsal(budget=budget).run(cls, f"with a budget of {budget}")


@_check
def reaches_a_bound(cls: type[LocalSearch]) -> None:
    """It follows a slope into a corner of the bounds."""
    problem = Rehearsal(lambda x: x.sum(axis=1), dimension=2, budget=400).run(cls, "on a slope")
    if not problem.best[1] < 0.05:
        raise ContractError(f"on a slope down to 0 it ends at {problem.best[1]:.2g}")


@_check
def survives_nan(cls: type[LocalSearch]) -> None:
    """It carries on when evaluations fail, which it sees as +inf."""
    Rehearsal(lambda x: np.where(x[:, 0] < 0.5, np.nan, sphere(x))).run(cls, "with NaN before the minimum")
    Rehearsal(lambda x: np.where(x[:, 0] != 0.55, np.nan, sphere(x))).run(cls, "with NaN nearly everywhere")


@_check
def survives_ties_and_extremes(cls: type[LocalSearch]) -> None:
    """It carries on over plateaus, and with huge and minute values."""
    Rehearsal(lambda x: np.zeros(len(x))).run(cls, "on a constant function")
    Rehearsal(lambda x: np.floor(10 * sphere(x))).run(cls, "on a staircase")
    Rehearsal(lambda x: 1e290 * sphere(x)).run(cls, "with values near 1e290")
    Rehearsal(lambda x: 1e-300 * sphere(x)).run(cls, "with values near 1e-300")


@_check
def runs_in_any_dimension(cls: type[LocalSearch]) -> None:
    """It runs with 1, 2 and 12 variables, as far as it says that it can."""
    for dimension in (1, 2, 12):
        Rehearsal(dimension=dimension, budget=80).run(cls, f"at D = {dimension}")


@_check
def runs_at_tuning_corners(cls: type[LocalSearch]) -> None:
    """It runs at the corners of its tuning space."""
    for params in corners(cls.parameters()):
        Rehearsal(budget=60).run(cls, f"with {params or 'the defaults'}", params)


@_check
def keeps_its_declarations(cls: type[LocalSearch]) -> None:
    """As declared, it takes constraints, batches and integers, spans the box, and reaches the last digits."""
    if cls.handles_constraints:
        problem = Rehearsal(
            dimension=2, budget=500, inequality=lambda x: np.sum((x - 0.7) ** 2, axis=1) - 0.1**2
        )
        if problem.run(cls, "with a constraint").best[0] > 1e-6:
            raise ContractError("it declares handles_constraints, but does not reach a feasible ball")
        if cls.contract > 1:
            Rehearsal(dimension=2, equality=lambda x: x[:, 0] - x[:, 1]).run(cls, "with an equality")
    if cls.contract > 1 and cls(2).plain_box:
        problem = Rehearsal(lambda x: np.abs(x - [0.55, 0.9]).sum(axis=1), dimension=2)
        problem.radius = 1e-3
        if np.abs(problem.run(cls, "from a minimum").points - problem.start).max() < 0.1:
            raise ContractError("it declares plain_box, but stays within a tenth of the bounds of its start")
    problem = Rehearsal(dimension=2, budget=1000 if cls.finishes else 100)
    problem.batch_size = 8 if cls.handles_batches else 1
    problem.integer[0] = cls.handles_integers and not cls.finishes
    if problem.run(cls, "as declared").best[1] > 1e-12 and cls.finishes:
        raise ContractError(f"it declares finishes, but ends {problem.best[1]:.2g} above a sphere's minimum")

"""The arguments of scipy's `differential_evolution` that define the problem, read as scipy reads them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deportfolio.api.opening import MAX_RECORDED
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError, unknown
from deportfolio.problems.constraints import Constraint, listed
from deportfolio.problems.problem import Function, Problem
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.space import Space

EQUALITY_TOLERANCE = 1e-6
"""That of scipy's SLSQP. Its differential evolution allows none, and so cannot meet an equality."""
_SMALLEST_POPULATION = 5
_INITS = ("latinhypercube", "sobol", "halton", "random")


@dataclass
class _Objective:
    """scipy's `func` as our objective. scipy spares it infeasible points, so there it may raise."""

    func: Function
    args: tuple[Any, ...]
    constraints: tuple[Any, ...]

    def __post_init__(self) -> None:
        self.__module__ = getattr(self.func, "__module__", __name__)  # workers may need that module sent

    def __call__(self, x: Array) -> Any:
        if not self.constraints:
            return self._values(x)
        try:
            return self._values(x.copy())
        except Exception:
            points = np.atleast_2d(x)
            feasible = np.array([largest(violations(self.constraints, point)) == 0 for point in points])
            if feasible.all():
                raise
        values = np.full(len(points), np.nan)
        if feasible.any():
            values[feasible] = self._values(points[feasible])
        return values

    def _values(self, x: Array) -> Any:
        value = self.func(x.T, *self.args)
        if x.ndim == 1:
            if not isinstance(value, float) and np.size(value) != 1:
                raise RuntimeError("func(x, *args) must return a scalar value")
            return value
        if np.size(value) != len(x):
            raise RuntimeError(
                f"The vectorized function must return shape ({len(x)},) for an x of shape {x.T.shape}, "
                f"not {np.shape(value)}"
            )
        return np.ravel(value)


@dataclass
class _Mapped:
    """An objective that evaluates its rows through a function like `map`, as scipy does a population."""

    workers: Function
    objective: _Objective

    def __call__(self, x: Array) -> Any:
        values = [np.squeeze(value) for value in self.workers(self.objective, x)]
        if len(values) != len(x):
            raise RuntimeError(f"workers(func, points) gave {len(values)} values for {len(x)} points")
        return np.array(values)


def violations(constraints: tuple[Any, ...], x: Array) -> list[Array]:
    """For each constraint, how far each of its values lies outside its limits."""
    return [Constraint(given, len(x)).violation(x) for given in constraints]


def largest(broken: list[Array]) -> float:
    return float(np.concatenate(broken).max(initial=0.0))


def scipy_problem(
    func: Function,
    bounds: Any,
    args: Any,
    constraints: Any,
    integrality: Any,
    vectorized: bool,
    workers: Any,
    x0: Any,
    init: Any,
    popsize: int,
    rng: np.random.Generator,
) -> tuple[Problem, int]:
    """The problem, with any first population as its starting points, and the size of a population."""
    if not callable(func):
        raise DeportfolioError(f"func must be a function, not {func!r:.60}")
    if np.asarray(integrality).dtype.kind in "biuf" and hasattr(integrality, "to_dict"):
        integrality = integrality != 0  # a Series keeps its labels
    elif np.asarray(integrality).dtype.kind in "biuf":
        integrality = np.squeeze(np.asarray(integrality) != 0)
    box = Variables(bounds, integrality)
    size = max(_SMALLEST_POPULATION, popsize * max(1, int(box.free.sum())))
    starts: Array | None
    if not isinstance(init, str):
        starts = _given(init, box)
    else:
        if init not in _INITS:
            raise unknown("init", init, _INITS)
        if size * len(box.names) > MAX_RECORDED:
            raise DeportfolioError(f"popsize={popsize} needs more than {MAX_RECORDED:.0e} numbers; lower it")
        starts = None if init == "latinhypercube" else _sample(init, size, box, rng)  # the probe draws one
    if starts is not None:
        size = len(starts)
        if x0 is not None:
            starts[0] = box.points(x0)[0]
    objective = _Objective(
        func, () if args is None else tuple(args) if np.iterable(args) else (args,), listed(constraints)
    )
    problem = Problem(
        _Mapped(workers, objective) if callable(workers) else objective,
        bounds,
        constraints=constraints,
        equality_tolerance=EQUALITY_TOLERANCE,
        vectorized=bool(vectorized) or callable(workers),
        integrality=integrality,
        x0=x0 if starts is None else starts,
    )
    return problem, size


def _given(init: Any, box: Variables) -> Array:
    try:
        points = np.array(init, dtype=float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[1:] != box.lower.shape or len(points) < _SMALLEST_POPULATION or np.isnan(points).any():
        raise DeportfolioError(
            f"init needs a row of {len(box.names)} numbers for each of at least {_SMALLEST_POPULATION} points"
        )
    return points.clip(box.lower, box.upper)


def _sample(init: str, size: int, box: Variables, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    space = Space(box)
    if init == "sobol":
        return space.decode(qmc.Sobol(space.dimension, rng=rng).random_base2((size - 1).bit_length()))
    if init == "halton":
        return space.decode(np.ascontiguousarray(qmc.Halton(space.dimension, rng=rng).random(size)))
    return space.decode(rng.random((size, space.dimension)))

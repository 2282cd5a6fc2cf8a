"""The contract between the runner and a local search."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.parameters import Parametrised
from deportfolio.contract.variant import Array, folded


class LocalBatch(NamedTuple):
    """What some points gave, a row each."""

    f: Array
    """(n,) values to minimise: +inf where the evaluation failed, and NaN only where it was not waited for."""
    violation: Array
    """(n,) how far the constraints are broken in all: 0 where feasible."""
    constraints: Array
    """(n, count) values that must be <= 0. An equality comes as the two edges of its tolerance."""
    residuals: Array
    """(n, count) of a fit, whose squares add up to `f`. A long vector comes as a random projection to a few
    hundred values, for which that holds only roughly."""

    def folded(self) -> Array:
        """One number per point that sorts by violation first and by value second."""
        return folded(self.f, self.violation)


class LocalProblem(ABC):
    """A problem as a local search sees it: the variables that it may move, for a few evaluations.

    The coordinates are the runner's, such as the logarithms of the user's variables. `evaluate` and
    `iterated` end the search by raising, once it has had its share; let that pass.
    """

    start: Array
    start_value: float
    lower: Array
    upper: Array
    integer: NDArray[np.bool_]
    """The axes on which points are rounded. There are none unless the method `handles_integers`."""
    constrained: bool
    equalities: int = 0
    """How many there are. Their upper edges and then their lower edges are the last of the constraints."""
    batch_size: int
    """So many evaluations cost the time of one. It is 1 unless the method `handles_batches`."""
    noise: float
    """The standard deviation of a point's value from call to call."""
    radius: float
    """How far off the minimum is thought to be, as a share of `lengths`."""
    rng: np.random.Generator

    @abstractmethod
    def evaluate(self, x: Array, enough: float = 1.0) -> LocalBatch:
        """Evaluate the rows of `x`, clipped to the bounds.

        An asynchronous run returns once the share `enough` of them have come, with NaN for the others.
        """

    @abstractmethod
    def iterated(self) -> None:
        """Call this about once for each gradient's worth of evaluations, so that progress can be judged."""

    @abstractmethod
    def lengths(self, x: Array) -> Array:
        """For each axis, the distance from `x` over which the objective may be expected to change wholly."""

    @abstractmethod
    def lengthen(self, axes: NDArray[np.bool_], x: Array, factor: float) -> bool:
        """Take these axes to be longer than they seemed. False if they span their bounds already."""

    @property
    @abstractmethod
    def best(self) -> tuple[float, float]:
        """The violation and the value of the best point so far; the lower the pair, the better."""

    @property
    @abstractmethod
    def best_x(self) -> Array: ...

    @property
    @abstractmethod
    def used(self) -> int:
        """The evaluations spent so far."""

    @property
    def budget(self) -> float:
        """The most evaluations that the search may make in all."""
        return math.inf

    def clip(self, x: Array) -> Array:
        clipped: Array = np.minimum(np.maximum(x, self.lower), self.upper)
        return clipped

    def mirror(self, x: Array) -> Array:
        """Reflect points at the bounds. Unlike clipping, that leaves a slope that leads back inside."""
        return self.clip(2 * self.clip(x) - x)


class LocalSearch(Parametrised, ABC):
    """A method that improves one point. The runner keeps the best point, the budget and the scales.

    Declare parameters as class attributes, and what the method can take by the attributes below. Where it
    cannot take a problem, the runner uses the first registered method that `finishes` and can.
    """

    max_variables: ClassVar[float] = math.inf
    handles_constraints: ClassVar[bool] = False
    handles_integers: ClassVar[bool] = False
    """Whether it moves integers along with the reals. Otherwise the runner moves them between its calls."""
    needs_residuals: ClassVar[bool] = False
    """Whether it works only on a fit. If it also `finishes`, it is the usual method for one."""
    handles_batches: ClassVar[bool] = False
    """Whether it makes use of `LocalProblem.batch_size`."""
    finishes: ClassVar[bool] = False
    """Whether it converges to a smooth minimum's last digits. Any other is followed by one that does."""
    rescues: ClassVar[bool] = False
    """Whether it can go on where others stall: at a kink, a step or the edge of a region that fails."""
    pausable: ClassVar[bool] = True
    """Whether it loses little by being stopped, and later begun again from its best point."""
    plain_box: bool = False
    """Whether it searches the whole bounds, and not only near its start. `lengths` are then their widths,
    and it is not stopped for being in a known minimum or far above the best."""
    overhead: ClassVar[float] = 0.0
    """Its own time for each evaluation in microseconds, if that is considerable. `tune` heeds it."""

    def __init__(self, dimension: int, params: Mapping[str, object] | None = None) -> None:
        self._assign(params or {}, dimension)

    @classmethod
    def takes(cls, dimension: int, constrained: bool) -> bool:
        return dimension <= cls.max_variables and (cls.handles_constraints or not constrained)

    @classmethod
    def least_budget(cls, dimension: int) -> int:
        """The smallest budget of a run in which it pays. Below it, a method that needs less is preferred."""
        return 12 * dimension

    @abstractmethod
    def search(self, problem: LocalProblem) -> bool | None:
        """Search from `problem.start` until there is no more to gain. True if it is at a smooth minimum."""

"""A problem as a local search sees it: some of its variables, straightened, for a few evaluations."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.solving.batches import Evaluated, Point
from deportfolio.solving.evaluator import Evaluator
from deportfolio.solving.space import Space

_MOST_IDLE = 200
"""A search that asks this many times in a row for known points only is going in circles."""
_EQUALITY_BAND = 0.99
"""An equality becomes a band just inside its tolerance, which also copes with redundant equalities."""


class AllowanceSpent(Exception):
    pass


class Allowance:
    """The evaluations that one local search may make, and the best point among them."""

    def __init__(self, evaluator: Evaluator, start: Point, limit: int, phase: str) -> None:
        self.evaluator = evaluator
        self.best = start
        self.limit = limit
        self.spent = self._idle = 0
        self.phase = phase
        self.iterated: Callable[[], None] = lambda: None
        """Called by the search after each of its iterations; it may raise to end the search."""

    def __call__(self, x: Array) -> Evaluated:
        if self.spent + len(x) > self.limit or self._idle > _MOST_IDLE:
            raise AllowanceSpent
        with np.errstate(**self.evaluator.users_errors):
            found = self.evaluator(x, self.phase)
        self.spent += found.cost
        self._idle = 0 if found.cost else self._idle + 1
        if found.standing < self.best[:2]:
            self.best = found.point()
        return found


class Neighbourhood:
    """The `moving` axes of `space` in straightened coordinates y; the others stay as at `start`."""

    def __init__(
        self, allowance: Allowance, start: Point, space: Space, sizes: Array, moving: NDArray[np.bool_]
    ) -> None:
        self.allowance, self.evaluator, self.start = allowance, allowance.evaluator, start
        self.constrained = self.evaluator.constrained
        self.integer = space.integer[moving]
        self.lower, self.upper = space.low[moving], space.high[moving]
        self.bounds, self.width = np.array([self.lower, self.upper]), self.upper - self.lower
        self._space, self._moving = space, moving
        self.place = space.placer(start.x, moving)
        self.origin = self.locate(start.x)
        size, scale = sizes[space.axes[moving]], space.scale[moving]
        # In a loose box the useful length is that of the variable itself, or a few e-folds if it is warped.
        relative = (scale == 0) & (size < np.inf)
        self._least = np.minimum(np.where(relative, size, np.where(scale > 0, 1.0, np.inf)), self.width)
        self._growth = 3.0 * relative if relative.any() else None

    def locate(self, x: Array) -> Array:
        return self._space.straighten(x)[self._moving]

    def lengths(self, y: Array) -> Array:
        """For each axis, the distance over which the objective may be expected to change wholly."""
        if self._growth is None:
            return self._least
        lengths: Array = np.maximum(self._least, np.minimum(self._growth * np.abs(y), self.width))
        return lengths

    def lengthen(self, axes: NDArray[np.bool_], y: Array, factor: float) -> bool:
        """Take these axes to be longer than they seemed. False if they span their bounds already."""
        now = self.lengths(y)
        longer = np.where(axes, np.minimum(factor * now, self.width), self._least)
        self._least = longer
        return bool((longer > now).any())

    def clip(self, y: Array) -> Array:
        clipped: Array = np.minimum(np.maximum(y, self.lower), self.upper)
        return clipped

    def mirror(self, y: Array) -> Array:
        """Reflect points at the bounds. Unlike clipping, that leaves a slope that leads back inside."""
        inside = self.clip(y)
        return self.clip(2 * inside - y)

    def __call__(self, y: Array) -> Evaluated:
        return self.allowance(self.place(y))

    def rows(self, y: Array) -> Array:
        return columns(self.evaluator, self(y))


def columns(evaluator: Evaluator, found: Evaluated) -> Array:
    """A row per point: the value to minimise (NaN where it failed), then values that must be <= 0."""
    f = (np.where(found.f == np.inf, np.nan, found.f) if found.failures else found.f)[:, None]
    if not evaluator.constrained:
        return f
    split, band = 1 + evaluator.inequalities, _EQUALITY_BAND * evaluator.problem.equality_tolerance
    g, h = found.rows[:, 1:split], found.rows[:, split:]
    return np.concatenate([f, np.maximum(g, -1e100), h - band, -h - band], axis=1)

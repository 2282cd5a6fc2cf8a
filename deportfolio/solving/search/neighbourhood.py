"""The runner's side of a local search: the account of one descent, and the problem that a method sees."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.local_search import LocalBatch, LocalProblem
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.points import Evaluated, Point
from deportfolio.solving.geometry.space import Space

_MOST_IDLE = 200
"""A search that asks this many times in a row for known points only is going in circles."""
_EQUALITY_BAND = 1 - 1e-6
"""An equality becomes a band just inside its tolerance, which also copes with redundant equalities."""
_NO_CONSTRAINTS = np.empty((1, 0))


class Paused(Exception):
    """The descent may spend no more for now."""


class Descent:
    """Evaluates the points of one local search on its `account`, and keeps the best of them.

    `iterated` is called after each of its iterations, and may raise to end it. It pauses if its first
    `trial` evaluations gain nothing.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        start: Point,
        account: Account,
        phase: str,
        iterated: Callable[[], None] = lambda: None,
        trial: float = np.inf,
    ) -> None:
        self._start, self._trial = start, trial
        self.evaluator, self.best, self.phase, self.iterated = evaluator, start, phase, iterated
        self.account, self._idle, self.failures = account, 0, 0
        self._latest: Evaluated | None = None
        self.watched = True

    def __call__(self, x: Array, enough: float = 1.0) -> Evaluated:
        if len(x) > self.account.remaining or self._idle > _MOST_IDLE:
            raise Paused
        if self.account.spent >= self._trial and self.best.ties(self._start):
            raise Paused
        with np.errstate(**self.evaluator.users_errors):
            found = self.evaluator(x, self.phase, enough)
        self.account.charge(found.cost)
        self.failures, self._latest = self.failures + found.failures, found
        self._idle = 0 if found.cost else self._idle + 1
        if found.standing < self.best.standing:
            self.best = found.point()
        return found

    @property
    def leads(self) -> bool:
        """Whether it holds the run's best point."""
        return self.best.standing <= (self.evaluator.best or self.best).standing

    def onward(self) -> Point:
        """Where to go on from after a pause.

        Under constraints a descent may travel far just outside the feasible region, leaving its best point
        behind.
        """
        latest = self._latest.point() if self._latest and self.evaluator.constrained else self.best
        return latest if latest.f < self.best.f else self.best

    def absorb(self, other: "Descent") -> None:
        """Take the best point of a descent that was made on a part of this one's account."""
        self.best = min(self.best, other.best, key=lambda point: point.standing)

    def constraints(self, found: Evaluated) -> Array:
        """A row for each point, of values that must be <= 0."""
        if not self.evaluator.constrained:
            return _NO_CONSTRAINTS if len(found.f) == 1 else np.empty((len(found.f), 0))
        h, band = found.outputs.equalities, _EQUALITY_BAND * self.evaluator.problem.equality_tolerance
        g, noise = found.outputs.inequalities, self.evaluator.constraint_noise
        if noise.size:
            g = g + 2 * noise[: g.shape[1]]
        return np.concatenate([np.maximum(g, -1e100), h - band, -h - band], axis=1)


class Neighbourhood(LocalProblem):
    """The `moving` axes of `space` in straightened coordinates. The others stay as at `start`."""

    def __init__(
        self,
        descent: Descent,
        start: Point,
        space: Space,
        sizes: Array,
        moving: NDArray[np.bool_],
        rng: np.random.Generator,
        radius: float = 0.1,
        batches: bool = True,
    ) -> None:
        self._descent, self._space, self._moving, evaluator = descent, space, moving, descent.evaluator
        self.constrained, self.noise = evaluator.constrained, evaluator.noise
        self.rng, self.radius = rng, radius
        self.equalities = evaluator.layout.constraints - evaluator.layout.inequalities
        self.batch_size = evaluator.batch_size if batches else 1
        self.lower, self.upper, self.integer = space.low[moving], space.high[moving], space.integer[moving]
        self.place = space.placer(start.x, moving)
        self.start, self.start_value = space.straighten(start.x)[moving], start.f
        size, scale, self._width = sizes[space.axes[moving]], space.scale[moving], self.upper - self.lower
        if (periodic := space.periodic[moving]).any():  # such an axis has no ends within reach
            self.lower, self.upper = np.where(
                periodic, self.start + np.outer([-2, 2], self._width), [self.lower, self.upper]
            )
        self._periodic = periodic if periodic.any() else None
        self._best: tuple[Point, Array] = start, self.start
        # In a loose box the useful length is that of the variable itself, or a few e-folds if it is warped.
        relative = (scale == 0) & (size < np.inf)
        self._least = np.minimum(np.where(relative, size, np.where(scale > 0, 1.0, np.inf)), self._width)
        self._growth = 3.0 * relative if relative.any() else None

    def evaluate(self, x: Array, enough: float = 1.0) -> LocalBatch:
        x = np.ascontiguousarray(x, np.float64)
        if x.ndim != 2 or x.shape[1] != len(self.start) or not len(x):
            raise DeportfolioError(
                f"a local search must evaluate shape (n, {len(self.start)}), not {x.shape}"
            )
        found = self._descent(self.place(x), enough)
        if self._periodic is not None and self._descent.best is not self._best[0]:
            self._best = self._descent.best, self.clip(x[found.best])
        f = found.f if found.late is None or enough == 1 else np.where(found.late, np.nan, found.f)
        return LocalBatch(f, found.violation, self._descent.constraints(found), found.outputs.residuals)

    def iterated(self) -> None:
        if self._descent.watched:
            self._descent.iterated()

    def lengths(self, x: Array) -> Array:
        if self._growth is None:
            return self._least
        lengths: Array = np.maximum(self._least, np.minimum(self._growth * np.abs(x), self._width))
        return lengths

    def shorten(self, lengths: Array) -> None:
        """Take these as the lengths of the axes, where they are above 0."""
        self._least = np.where(lengths > 0, np.minimum(lengths, self._width), self.lengths(self.start))
        self._growth = None

    def lengthen(self, axes: NDArray[np.bool_], x: Array, factor: float) -> bool:
        now = self.lengths(x)
        self._least = np.where(axes, np.minimum(factor * now, self._width), self._least)
        return bool((self._least > now).any())

    @property
    def best(self) -> tuple[float, float]:
        return self._descent.best.standing

    @property
    def best_x(self) -> Array:
        x = self._space.straighten(self._descent.best.x)[self._moving]
        return x if self._periodic is None else np.where(self._periodic & ~self.integer, self._best[1], x)

    @property
    def used(self) -> int:
        return self._descent.account.spent

    @property
    def budget(self) -> float:
        return self.used + min(self._descent.account.remaining, self._descent.evaluator.remaining)

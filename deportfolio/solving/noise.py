"""Searching under noise, where the best value seen is only the luckiest.

The preset explores first. CMA-ES then samples around the best region, so widely that its values differ by
more than the noise, and a quadratic fitted to all those points averages the noise away. Fresh evaluations
check the answer and give its value.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from statistics import median
from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.solving.basins import Basins
from deportfolio.solving.batches import Evaluated, Point, order
from deportfolio.solving.evaluator import Evaluator, Horizon, Stop
from deportfolio.solving.local import cma
from deportfolio.solving.local.differences import Differences
from deportfolio.solving.local.neighbourhood import Allowance, AllowanceSpent, Neighbourhood
from deportfolio.solving.local.surface import surface_minimum
from deportfolio.solving.scales import Scales
from deportfolio.solving.survey import deviation

# Shares of the evaluations:
_EXPLORE = 0.4
_FIRST_RACE = 0.015
"""Among the minima that exploring found."""
_LAST_RACE = 0.03
"""Among the candidates for the answer."""
_ESTIMATE = 0.015
"""At the answer. They come after the choice, so that luck in the race does not bias `fun`."""
_SIGNIFICANT = 2.0
"""A candidate displaces a likelier one only if it leads by this many standard errors."""
_CLEAR = 50.0
"""A step of a variable's size should change the value by this many times the noise."""
_FIRST_RISE = 100.0
"""Sampling starts where the objective is about this many times the noise above its minimum."""
_LEAST_SIGNAL = 2.0
"""While a generation's values vary by less than this many times the noise, it widens and grows."""
_JUDGED = 7
"""That is judged by the median of so many generations, each against its own repeats. So it keeps up with
noise that shrinks with the error, and an outlier does not widen the search for long."""
_MEDIAN_GAP = 0.954
"""The median gap between two normal draws, in standard deviations."""
_WIDENING, _GROWTH = 1.15, 1.05
_WIDEST = 0.3
"""The largest spread, as a share of a variable's length."""
_MEMORY = 0.15
"""The weight of each generation in the running estimate of the noise."""
_KEPT_POINTS = 20_000
"""The fit takes the latest points, at most so many."""


class Estimate(NamedTuple):
    """A point with the mean of fresh evaluations at it, and that mean's standard error."""

    point: Point
    error: float


class NoisySearch:
    def __init__(
        self, evaluator: Evaluator, scales: Scales, basins: Basins, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._scales, self._basins, self._rng = evaluator, scales, basins, rng
        self.estimate: Estimate | None = None
        """The answer so far."""

    def run(self, explore: Callable[[], None]) -> None:
        """Spend the rest of the budget. `explore` searches until the evaluator ends it."""
        evaluator, total = self._evaluator, self._evaluator.remaining
        last = min(total, max(math.ceil(_ESTIMATE * total), min(5, total // 4)))
        racing = int(_LAST_RACE * total)
        budget, evaluator.horizon = evaluator.horizon, evaluator.nfev + int(_EXPLORE * (total - last))
        with suppress(Horizon):
            if evaluator.remaining:
                explore()
        evaluator.horizon = budget
        assert evaluator.best is not None
        if evaluator.best.f == np.inf:
            explore()
        known = [*([self.estimate.point] if self.estimate else []), evaluator.best]
        known += [basin.point for basin in self._basins.found[:3] if basin.point.f != evaluator.best.f]
        start = self._race([point.x for point in known], int(_FIRST_RACE * total), 0.0) or known[0]
        allowance = Allowance(evaluator, start, evaluator.remaining - last - racing, "average")
        space, sizes = self._scales.local(start.x, True, self._telling_sizes(allowance))
        near = Neighbourhood(allowance, start, space, sizes, np.ones(space.dimension, bool))
        candidates = None
        if space.dimension <= cma.MAX_VARIABLES:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                candidates = self._sample(near)
        if candidates is None:
            evaluator.horizon = max(budget - last, evaluator.nfev + 1)
            with suppress(Horizon):
                explore()
            evaluator.horizon, candidates = budget, [evaluator.best.x]
        racing = min(racing, evaluator.remaining - last)
        winner = self._race([*candidates, start.x], racing, _SIGNIFICANT)
        answer = winner.x if winner else start.x if evaluator.constrained else [*candidates, start.x][0]
        self._measure(answer, evaluator.remaining)

    def _telling_sizes(self, allowance: Allowance) -> Array:
        """The variables' sizes, raised until a step of that size shows through the noise.

        A variable that is small by chance would otherwise stay so, since no small step of it tells anything.
        """
        box, start = self._evaluator.problem.variables, allowance.best
        sizes = self._scales.sizes(start.x).copy()
        faint = np.flatnonzero(sizes < np.inf)
        with suppress(AllowanceSpent), np.errstate(all="ignore"):
            while len(faint) and allowance.spent < allowance.limit / 10:
                x, rows = np.tile(start.x, (len(faint), 1)), np.arange(len(faint))
                up = start.x[faint] + sizes[faint] <= box.upper[faint]
                x[rows, faint] += np.where(up, sizes[faint], -sizes[faint])
                found = allowance(np.where(box.integer, np.round(x), x).clip(box.lower, box.upper))
                unseen = np.abs(found.f - start.f) < _CLEAR * self._evaluator.noise
                faint = faint[unseen & (found.violation == start.violation)]
                sizes[faint] *= 10
                faint = faint[sizes[faint] < (box.upper - box.lower)[faint]]
        return sizes

    def _measure(self, x: Array, repeats: int) -> None:
        evaluator, before = self._evaluator, self._evaluator.latest
        try:
            evaluator(np.tile(x, (repeats, 1)), "average")
        finally:
            if (found := evaluator.latest) and found is not before and (found.x == x).all():
                self._consider(_summary(found, slice(None), evaluator.noise))

    def _consider(self, estimate: Estimate) -> None:
        if self.estimate is None or estimate.point.violation <= self.estimate.point.violation:
            self.estimate = estimate

    def _race(self, points: Sequence[Array], total: int, lead: float) -> Point | None:
        """The best of `points` by repeats; a later one must `lead` by so many standard errors."""
        evaluator = self._evaluator
        if (repeats := total // len(points)) < 1:
            return None
        found = evaluator(np.repeat(points, repeats, axis=0), "average")
        rows = [slice(first, first + repeats) for first in range(0, len(found.f), repeats)]
        winner, *others = (_summary(found, own, evaluator.noise) for own in rows)
        for other in others:
            margin = lead * math.hypot(winner.error, other.error)
            if (other.point.violation, other.point.f + margin) < winner.point[:2]:
                winner = other
        if winner.point.f == np.inf:
            return None
        self._consider(winner)
        evaluator.noise = winner.error * math.sqrt(repeats)
        return winner.point

    def _sample(self, near: Neighbourhood) -> list[Array]:
        """Run CMA-ES within the allowance; return candidates for the answer, the likeliest first."""
        evaluator, allowance, n = self._evaluator, near.allowance, len(near.origin)
        lengths, width = near.lengths(near.origin), evaluator.batch_size
        gaussian = cma.Gaussian(near, near.origin, self._first_spread(near), cma.default_size(n))
        points: list[Array] = []
        values: list[Array] = []
        means: list[Array] = []
        wanted = max(cma.default_size(n), n + 4)
        ratios: deque[float] = deque(maxlen=_JUDGED)
        with suppress(AllowanceSpent):
            while np.isfinite(gaussian.deviations).all():
                if gaussian.size != (size := wanted + -(wanted + 2) % width):
                    gaussian.resize(size)
                y = gaussian.ask(self._rng)
                # The mean is evaluated twice, which measures the noise and gives an answer at any time.
                found = near(np.vstack([y, gaussian.mean, gaussian.mean]))
                if (gap := abs(found.f[-1] - found.f[-2])) < np.inf:
                    kept = math.sqrt(1 - _MEMORY) * evaluator.noise
                    evaluator.noise = math.hypot(kept, math.sqrt(_MEMORY / 2) * gap)
                self._consider(centre := _summary(found, slice(size, None), evaluator.noise))
                if evaluator.reached(centre.point.violation, centre.point.f + _SIGNIFICANT * centre.error):
                    self._confirm(centre.point.x)
                ranking = order(found)
                gaussian.tell(y, ranking[ranking < size])
                f = np.sort(found.f[:size])
                spread = (f[3 * size // 4] - f[size // 4]) / 1.35
                if gap + spread < np.inf:
                    ratios.append(gap / _MEDIAN_GAP / spread if spread else np.inf)
                if ratios and _LEAST_SIGNAL * median(ratios) > 1:
                    gaussian.sigma *= _WIDENING
                    room = (allowance.limit - allowance.spent) // 8
                    wanted = max(wanted, min(int(_GROWTH * wanted) + 1, room, 30 * n))
                gaussian.unit *= np.minimum(_WIDEST * lengths / gaussian.deviations, 1)
                points.append(y)
                values.append(found.f[:size])
                means.append(gaussian.mean)
                if len(points) * size > 2 * _KEPT_POINTS:
                    points, values, means = (kept[len(kept) // 2 :] for kept in (points, values, means))
        if not means or not np.isfinite(gaussian.deviations).all():
            return []
        # Average the late means that lie within the last distribution.
        inside = (gaussian.whiten(np.array(means) - gaussian.mean) ** 2).mean(axis=1) < 1
        first = max(len(means) // 3, int(np.flatnonzero(~inside).max(initial=-1)) + 1)
        average = np.average(means[first:], axis=0, weights=[len(f) for f in values[first:]])
        fitted = surface_minimum(near, gaussian, average, np.concatenate(points), np.concatenate(values))
        return list(near.place(np.array([average] if fitted is None else [fitted, average])))

    def _confirm(self, x: Array) -> None:
        """End the run if fresh evaluations bear out that `x` meets the target."""
        self._measure(x, min(max(self._evaluator.batch_size, 8), self._evaluator.remaining))
        if self.estimate and self._evaluator.reached(*self.estimate.point[:2]):
            raise Stop("the target was reached")

    def _first_spread(self, near: Neighbourhood) -> Array:
        n, lengths, noise = len(near.origin), near.lengths(near.origin), self._evaluator.noise
        spread = lengths / 20
        if near.allowance.limit > 30 * n:
            bend = np.abs(Differences(near, noise, reach=1e-3).curvature(near.origin)[1])
            spread = np.fmin(np.sqrt(_FIRST_RISE * noise / n / bend), _WIDEST / 2 * lengths)
        floor: Array = np.maximum(1e-9 * lengths, 0.4 * near.integer)
        return np.maximum(spread, floor)


def _summary(found: Evaluated, rows: slice, noise: float) -> Estimate:
    """The estimate from these rows, all at one point. Two values tell less than `noise` does."""
    f, violation = found.f[rows], found.violation[rows]
    f, violation = (f[good], violation[good]) if (good := f < np.inf).any() else (f, violation)
    error = (deviation(f) if len(f) > 2 else noise) / math.sqrt(len(f))
    means = (float((values / len(f)).sum()) for values in (violation, f))
    return Estimate(Point(next(means), next(means), found.x[rows][0], found.unmet[rows][0]), error)

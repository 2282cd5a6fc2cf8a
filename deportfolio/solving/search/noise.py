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

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.operators import Differences, Gaussian
from deportfolio.problems.variables import Variables
from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.evaluator import Evaluator, Stop
from deportfolio.solving.evaluation.points import Evaluated, Point, order, padded
from deportfolio.solving.numerics.surface import surface_limits, surface_minimum
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.neighbourhood import Descent, Neighbourhood, Paused
from deportfolio.solving.search.repeats import Estimate, halve, halving_cost, summary
from deportfolio.solving.search.survey import deviation

_MAX_VARIABLES = 200
"""Above this, CMA-ES is too slow to learn, and the preset searches to the end."""
_LEAST_SHARE = 0.05
"""Of the budget, for the ordinary search and for CMA-ES alike."""
_WIDER, _LARGER = 1.15, 1.05
"""The factors by which the spread and the population grow in a generation that noise drowns."""
_JUDGED = 7
"""The signal is the median of so many generations, each against its own repeats. So it keeps up with
noise that shrinks with the error, and an outlier does not widen the search for long."""
_MEDIAN_GAP = 0.954
"""The median gap between two normal draws, in standard deviations."""
_QUARTILE_GAP = 1.35
"""The interquartile range of normal draws, in standard deviations."""
_MEMORY = 0.15
"""The weight of each generation in the running estimate of the noise."""
_KEPT_POINTS = 20_000
"""The fit takes the latest points, at most so many."""


def exploring_share(context: Context, spread: float) -> float:
    """The share of the budget for the ordinary search: the fainter the noise beside `spread`, the larger."""
    evaluator, least, faint = context.evaluator, _LEAST_SHARE, context.policy.faint
    if not evaluator.noisy:
        return 1.0
    with np.errstate(all="ignore"):
        constraints = (
            evaluator.constraint_noise / np.abs(evaluator.best_outputs.constraints[0])
            if evaluator.constraint_noise.size
            else 0.0
        )
        noise = np.fmax.reduce(np.append(constraints, np.divide(evaluator.noise, spread)))
    # Repeats that agree, although the user says that they need not, tell nothing of the noise.
    decades = max(-math.log10(noise), 0.0) if 0 < noise < np.inf else faint / 2 * (noise != np.inf)
    return min(least + (decades / faint) ** 2, 1 - least)


def is_noise_faint(context: Context, spread: float) -> bool:
    """Whether the ordinary search gets most of the budget, as it does without any noise."""
    return exploring_share(context, spread) > 0.5


class NoisySearch:
    """`spread` is that of the good values in the first sample, beside which the noise is large or small."""

    def __init__(self, context: Context, rng: np.random.Generator, spread: float) -> None:
        (self._evaluator, self._scales, _, self._policy), self._rng = context, rng
        self._context, self._spread = context, spread
        self.estimate: Estimate | None = None
        """The answer so far."""

    def run(self, explore: Callable[[], None]) -> None:
        """Spend the rest of the budget. `explore` searches until the evaluator ends it."""
        evaluator, policy, total = self._evaluator, self._policy, self._evaluator.remaining
        last = min(total, max(math.ceil(policy.repeats * total), min(5, total // 4)))
        racing = int(2 * policy.repeats * total)
        box = evaluator.problem.variables
        if halving_cost(box.size) <= total - last:
            best = self._halve(box.grid(), total - last)
            self._measure(best.x, evaluator.remaining)
            return
        with evaluator.at_most(int(exploring_share(self._context, self._spread) * (total - last))):
            if evaluator.remaining:
                explore()
        assert evaluator.best is not None
        if evaluator.best.f == np.inf:
            explore()
        start = self.estimate.point if self.estimate else evaluator.best
        rivals, share = _other_categories(start.x, box), (evaluator.remaining - last - racing) // 4
        if len(rivals) > 1 and halving_cost(len(rivals)) <= share:  # CMA-ES leaves categories as they are
            start = self._halve(rivals, share)
        descent = Descent(evaluator, start, Account(evaluator.remaining - last - racing), "average")
        sizes = self._telling_sizes(descent)
        space = self._scales.warped(sizes)
        problem = Neighbourhood(descent, start, space, sizes, ~space.categorical, self._rng)
        candidates = None
        if 0 < len(problem.start) <= _MAX_VARIABLES:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                candidates = self._sample(problem, descent, last)
        if candidates is None:
            with evaluator.at_most(max(evaluator.remaining - last, 1)):
                explore()
            candidates = [evaluator.best.x]
        racing = min(racing, evaluator.remaining - last)
        winner = self._race([*candidates, start.x], racing)
        answer = winner.x if winner else start.x if evaluator.constrained else [*candidates, start.x][0]
        self._measure(answer, evaluator.remaining)

    def _halve(self, points: Array, total: int) -> Point:
        for leader in halve(self._evaluator, points, total):
            self._consider(leader)
        return leader.point

    def _telling_sizes(self, descent: Descent) -> Array:
        """The variables' sizes, raised until a step of that size shows through the noise.

        A variable that is small by chance would otherwise stay so, since no small step of it tells anything.
        """
        box, start = self._evaluator.problem.variables, descent.best
        sizes = self._scales.sizes(start.x, self._scales.is_loose(start.x)).copy()
        faint = np.flatnonzero(sizes < np.inf)
        with suppress(Paused), np.errstate(all="ignore"):
            while len(faint) and descent.account.spent < descent.account.limit / 10:
                x, rows = np.tile(start.x, (len(faint), 1)), np.arange(len(faint))
                up = start.x[faint] + sizes[faint] <= box.upper[faint]
                x[rows, faint] += np.where(up, sizes[faint], -sizes[faint])
                found = descent(box.snapped(x))
                unseen = np.abs(found.f - start.f) < self._policy.clear * self._evaluator.noise
                faint = faint[unseen & (found.violation == start.violation)]
                sizes[faint] *= 10
                faint = faint[sizes[faint] < (box.upper - box.lower)[faint]]
        return sizes

    def _measure(self, x: Array, repeats: int) -> None:
        evaluator, before = self._evaluator, self._evaluator.latest
        if repeats <= 0:
            return
        try:
            evaluator(np.tile(x, (repeats, 1)), "average")
        finally:
            if (found := evaluator.latest) and found is not before and (found.x == x).all():
                self._consider(summary(found, slice(None), evaluator))

    def _consider(self, estimate: Estimate) -> None:
        """Under noisy constraints the latest counts, as an earlier one may have been feasible by luck."""
        noisy = self._evaluator.constraint_noise.size
        if self.estimate is None or noisy or estimate.point.violation <= self.estimate.point.violation:
            self.estimate = estimate

    def _race(self, points: Sequence[Array], total: int) -> Point | None:
        """The best of `points` by repeats; a later one must lead significantly."""
        evaluator = self._evaluator
        if (repeats := total // len(points)) < 1:
            return None
        with evaluator.scheduler.filling(None):  # the rest of the budget is kept for the answer's value
            found = evaluator(np.repeat(points, repeats, axis=0), "average")
        rows = [slice(first, first + repeats) for first in range(0, len(found.f), repeats)]
        winner, *others = (summary(found, own, evaluator, self._policy.significant) for own in rows)
        for other in others:
            margin = self._policy.significant * math.hypot(winner.error, other.error)
            if (other.point.violation, other.point.f + margin) < winner.point.standing:
                winner = other
        if winner.point.f == np.inf:
            return None
        self._consider(winner)
        own = found.outputs.constraints[(found.x == winner.point.x).all(axis=1)]
        better_known = len(own) > 5 and evaluator.constraint_noise.size
        evaluator.note_noise(
            winner.error * math.sqrt(repeats), np.array(list(map(deviation, own.T))) if better_known else None
        )
        return winner.point

    def _sample(self, problem: Neighbourhood, descent: Descent, repeats: int) -> list[Array]:
        """Run CMA-ES within its account; return candidates for the answer, the likeliest first."""
        evaluator, n = self._evaluator, len(problem.start)
        lengths, width = problem.lengths(problem.start), evaluator.batch_size
        gaussian = Gaussian(
            problem,
            problem.start,
            self._first_spread(problem, descent.account.limit),
            Gaussian.default_size(n),
        )
        points: list[Array] = []
        values: list[Array] = []
        limits: list[Array] = []
        means: list[Array] = []
        wanted = max(Gaussian.default_size(n), n + 4)
        ratios: deque[float] = deque(maxlen=_JUDGED)
        reserve = evaluator.remaining - descent.account.remaining
        nearly_all = self._policy.enough**0.25  # a late point counts as failed, which misleads the ranking
        with (
            suppress(Paused),
            evaluator.scheduler.filling(lambda: problem.place(gaussian.ask(self._rng)[:1])),
        ):
            while np.isfinite(gaussian.deviations).all() and evaluator.remaining > reserve + gaussian.size:
                if gaussian.size != (size := padded(wanted, width, beside=2)):
                    gaussian.resize(size)
                y = gaussian.ask(self._rng)
                # The mean is evaluated twice, which measures the noise and gives an answer at any time.
                found = descent(problem.place(np.vstack([y, gaussian.mean, gaussian.mean])), nearly_all)
                if (gap := abs(found.f[-1] - found.f[-2])) < np.inf:
                    kept = math.sqrt(1 - _MEMORY) * evaluator.noise
                    evaluator.note_noise(math.hypot(kept, math.sqrt(_MEMORY / 2) * gap))
                self._consider(centre := summary(found, slice(size, None), evaluator))
                if self._clearly_meets_target(centre):
                    self._confirm(centre.point.x)
                ranking = order(found)
                gaussian.tell(y, ranking[ranking < size])
                f = np.sort(found.f[:size])
                spread = (f[3 * size // 4] - f[size // 4]) / _QUARTILE_GAP
                if gap + spread < np.inf:
                    ratios.append(
                        max(gap / _MEDIAN_GAP / spread if spread else np.inf, _drowning(found, evaluator))
                    )
                drowned = ratios and self._policy.least_signal * median(ratios) > 1
                if drowned:
                    gaussian.sigma *= _WIDER
                    room = descent.account.remaining // 8
                    wanted = max(wanted, min(int(_LARGER * wanted) + 1, room, 30 * n))
                gaussian.unit *= np.minimum(self._policy.widest * lengths / gaussian.deviations, 1)
                points.append(y)
                values.append(found.f[:size])
                limits.append(found.outputs.constraints[:size])
                means.append(gaussian.mean)
                if len(points) * size > 2 * _KEPT_POINTS:
                    points, values, limits, means = (
                        kept[len(kept) // 2 :] for kept in (points, values, limits, means)
                    )
        if not means or not np.isfinite(gaussian.deviations).all():
            return []
        # Average the late means that lie within the last distribution.
        inside = (gaussian.whiten(np.array(means) - gaussian.mean) ** 2).mean(axis=1) < 1
        first = max(len(means) // 3, int(np.flatnonzero(~inside).max(initial=-1)) + 1)
        average = np.average(means[first:], axis=0, weights=[len(f) for f in values[first:]])
        if evaluator.constraint_noise.size:
            margins = (1 + self._policy.significant) * evaluator.constraint_noise / math.sqrt(max(repeats, 1))
            y, f, c = (np.concatenate(kept[len(kept) // 3 :]) for kept in (points, values, limits))
            safe = surface_limits(gaussian, average, y, c, evaluator.layout.inequalities, margins)
            return list(problem.place(np.array([safe, average])))
        fitted = surface_minimum(problem, gaussian, average, np.concatenate(points), np.concatenate(values))
        return list(problem.place(np.array([average] if fitted is None else [fitted, average])))

    def _confirm(self, x: Array) -> None:
        """End the run if fresh evaluations bear out that `x` meets the target."""
        self._measure(x, min(max(self._evaluator.batch_size, 8), self._evaluator.remaining))
        if self.estimate and self._clearly_meets_target(self.estimate):
            raise Stop("the target was reached")

    def _clearly_meets_target(self, estimate: Estimate) -> bool:
        point, margin = estimate.point, self._policy.significant * estimate.error
        return self._evaluator.meets_target(point.violation, point.f + margin)

    def _first_spread(self, problem: Neighbourhood, budget: int) -> Array:
        n, lengths, noise = len(problem.start), problem.lengths(problem.start), self._evaluator.noise
        spread, limits = lengths / 20, self._evaluator.constraint_noise
        if budget > 30 * n:
            jacobian, curvature = Differences(problem, reach=1e-2 if limits.size else 1e-3).curvature(
                problem.start
            )
            spread = np.sqrt(self._policy.clear * noise / n / np.abs(curvature))
            if limits.size:  # the constraints that hold by little must show through their noise too
                levels = np.abs(self._evaluator.best_outputs.constraints[0]) / limits
                k = int(np.nan_to_num(levels, nan=np.inf).argmin())
                spread = np.fmax(
                    spread, np.sqrt(self._policy.clear / n) * limits[k] / np.abs(jacobian[:, 1 + k])
                )
            spread = np.fmin(spread, self._policy.widest / 2 * lengths)
        floor: Array = np.maximum(1e-9 * lengths, 0.4 * problem.integer)
        return np.maximum(spread, floor)


def _other_categories(x: Array, box: Variables) -> Array:
    """`x`, and each point that differs from it in one category."""
    changes = [(i, k) for i in np.flatnonzero(box.categorical) for k in range(int(box.upper[i]) + 1)]
    return np.array([x, *(np.where(np.arange(len(x)) == i, k, x) for i, k in changes if k != x[i])])


def _drowning(found: Evaluated, evaluator: Evaluator) -> float:
    """The largest ratio of noise to spread among the constraints that some of these points break."""
    if not evaluator.constraint_noise.size or found.failures:
        return 0.0
    ratios = evaluator.constraint_noise / found.outputs.constraints.std(axis=0)
    return float(np.fmax.reduce(ratios[(found.unmet > 0).any(axis=0)], initial=0.0))

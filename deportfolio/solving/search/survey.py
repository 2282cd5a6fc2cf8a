"""The first points of a run: the user's own, then a sample at many scales, then a look for noise."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.points import Point, concatenate, order, padded, point, take
from deportfolio.solving.geometry.scales import Scales
from deportfolio.solving.search.context import Context

_MAX_SAMPLE = 600
_OFF_CENTRE = 0.02
"""The first point lies near the centre but not on it, where `1 / x` would raise."""
_OUTER = 0.1
_ROUNDING = 1e-10
"""Repeated values that differ by less than this share are not noisy."""
_REPEATS = 4
"""Further evaluations of one point, which measure the noise well enough to set difference steps."""


@dataclass
class Survey:
    """Parts stay empty if the run does not ask for them, or stops first."""

    starts: Batch | None = None
    """The user's starting points."""
    sample: Batch | None = None
    """Latin hypercubes in the whole box, whose first point is near the centre."""
    scattered: Batch | None = None
    """Points at smaller scales."""
    known: Batch | None = None
    """The best of the evaluations from before the run."""

    def parts(self) -> list[Batch]:
        return [part for part in (self.starts, self.sample, self.scattered, self.known) if part is not None]

    def spread(self) -> float:
        """How far the good values of the sample lie above the best."""
        f = np.sort(concatenate(self.parts()).f) if self.parts() else np.empty(0)
        return float(f[len(f) // 3] - f[0]) if len(f := f[f < np.inf]) else 0.0

    def leads(self, context: Context) -> list[Point]:
        """Where to descend from, in order. A start of the user's that beats half the sample comes first.

        So does any start of a fit, whose value one wrong amplitude can spoil and one step can mend, and any
        start in loose bounds, where a sample finds little but the plateau on which the model vanishes.
        In vast bounds, the best point of a small scale follows the best of all.
        """
        if not self.parts():
            return []
        known = concatenate(self.parts())
        given = 0 if self.starts is None else len(self.starts.f)
        ranking = [row for row in order(known).tolist() if known.f[row] < np.inf]
        fit, middle = context.evaluator.layout.residuals > 0, len(ranking) // 2
        fair = [
            row
            for rank, row in enumerate(ranking)
            if row < given and (fit or rank < middle or context.scales.dwarf(known.x[row]))
        ]
        small = (row for row in ranking if context.scales.vast and context.scales.is_loose(known.x[row]))
        rows = [*fair, *ranking[:1], *islice(small, 1), *(row for row in ranking if row < given)]
        return [point(known, row) for row in dict.fromkeys(rows)]

    def draw(self, context: Context, rng: np.random.Generator) -> None:
        """Spend a 25th of the budget, but from 2·D + 4 to 10·D + 30 points, and an eighth at most."""
        evaluator, scales, _, policy = context
        plain, budget, width = scales.plain, evaluator.limits.budget, evaluator.batch_size
        n = plain.dimension
        size = min(max(budget // 25, 2 * n + 4), 10 * n + 30, _MAX_SAMPLE, max(budget // 8, 1))
        if (size := size - (0 if self.known is None else len(self.known.f))) <= 0:
            return
        size = size if self.known is None else max(size, min(budget // 8, 6))
        last = int(policy.focused_share * size) * scales.elastic
        first = padded(size - last, width)
        centre = 0.5 + _OFF_CENTRE * (rng.random((1, n)) - 0.5)
        u = np.vstack([centre, _reaching_out(hypercube(first - first // 2 * scales.elastic - 1, n, rng))])
        found = evaluator(
            np.concatenate([plain.decode(u), scales.scatter(first - len(u), rng)]), "probe", policy.enough
        )
        batch = Batch(found.x, found.f, found.violation, found.unmet)
        came = np.arange(first) if found.late is None else np.flatnonzero(~found.late)
        self.sample = take(batch, came[came < len(u)])
        self.scattered = take(batch, came[came >= len(u)]) if (came >= len(u)).any() else None
        while evaluator.best and evaluator.best.violation == np.inf:
            found = evaluator(_guesses(scales, padded(3 * n + 3, width), rng), "probe")
            self.scattered = found.batch()
            if not found.cost:  # a small grid has no new points to give
                break
        if self.scattered is None or not evaluator.best:
            return
        if last:
            space = scales.likelier(evaluator.best.x)
            x = space.decode(hypercube(padded(last, width), n, rng))
            more = evaluator(x, "probe", policy.enough).batch()
            if space is plain:
                self.sample = concatenate([self.sample, more])
            else:
                self.scattered = concatenate([self.scattered, more])
                scales.refuted = _gains_far_out(context, rng)


def _gains_far_out(context: Context, rng: np.random.Generator) -> bool:
    """Whether a third of the best point's variables do better far out, as they do in a snug box."""
    evaluator, scales, _, policy = context
    best = evaluator.best
    assert best is not None
    axes, x = scales.far_out(best.x, min(policy.tested, evaluator.limits.budget // 50), rng)
    if not len(axes):
        return False
    found = evaluator(x, "probe")
    gained = [
        standing < best.standing
        for standing in zip(found.violation, found.f + 2 * evaluator.noise, strict=True)
    ]
    return 3 * len(set(axes[gained])) >= len(set(axes))


def _guesses(scales: Scales, count: int, rng: np.random.Generator) -> Array:
    """Points for a function that has always failed: anywhere, small, or in rising or falling order."""
    u, rows = rng.random((count, scales.plain.dimension)), np.arange(count)
    u[::6], u[3::6] = np.sort(u[::6]), -np.sort(-u[3::6])
    return np.where((rows % 3 == 1)[:, None], scales.scatter(count, rng), scales.plain.decode(u))


def _reaching_out(u: Array) -> Array:
    """A Latin hypercube, with its outermost points drawn into the outer tenth of each axis."""
    shrink, cell = min(len(u) * _OUTER, 1.0), 1 / max(len(u), 1)
    return np.where(u < cell, u * shrink, np.where(u > 1 - cell, 1 - (1 - u) * shrink, u))


def hypercube(size: int, dimension: int, rng: np.random.Generator) -> Array:
    strata = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1).T
    return np.ascontiguousarray((strata + rng.random(strata.shape)) / size)


def look_for_noise(context: Context) -> None:
    """Repeat the best point. If its outputs differ, or the user says that they would, measure the noise."""
    evaluator, best, first = context.evaluator, context.evaluator.best, context.evaluator.best_outputs
    if best is None or best.violation == np.inf or first.layout != evaluator.layout:
        return
    repeats = min(evaluator.batch_size, _REPEATS + 1)
    outputs = Outputs.join([first, evaluator.repeat(np.tile(best.x, (repeats, 1)), "probe").outputs])
    values = np.column_stack([outputs.objective, outputs.constraints])
    with np.errstate(invalid="ignore"):
        varies = np.isfinite(values) & (np.abs(values - values[0]) > _ROUNDING * np.abs(values[0]))
    if evaluator.noisy or varies.any():
        evaluator.note_noise(evaluator.noise)
        if repeats <= _REPEATS:
            outputs = Outputs.join(
                [outputs, evaluator(np.tile(best.x, (_REPEATS + 1 - repeats, 1)), "probe").outputs]
            )
        evaluator.note_noise(
            deviation(outputs.objective), np.array(list(map(deviation, outputs.constraints.T)))
        )


def deviation(f: Array) -> float:
    """The standard deviation of repeated values, failures apart; 0 where it cannot be told."""
    with np.errstate(all="ignore"):
        spread = float((f - f[0]).std(ddof=1)) if len(f := f[np.isfinite(f)]) > 1 else 0.0
    return spread if spread < np.inf else 0.0

"""New starts for local search, made from the best point and steered by where earlier ones led."""

from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.points import Point, point
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.survey import hypercube

KINDS = ("fresh", "redraw", "jump")
_RADII = np.log([0.02, 0.3])
"""The range of a jump's size in the unit cube."""
_NO_EFFECT = 1e-6
"""A change of the value by less than this share is none."""
_MAX_NUMBERS = 10**6
"""The most coordinates in the points for one hop, which bounds the memory for thousands of variables."""


class Hop(NamedTuple):
    kind: str
    sized: bool
    """Whether it takes the variables to be about as large as in the best point."""
    start: Point
    cost: int

    @property
    def independent(self) -> bool:
        """Whether the start could have lain anywhere in the box."""
        return self.kind == "fresh" and not self.sized


def has_one_minimum(context: Context) -> bool:
    """Whether every search so far has ended at one value, in a smooth minimum."""
    return context.basins.count == 1 and context.basins.found[0].smooth


class Hops:
    """Draws a kind of start in proportion to its record, and evaluates a few of that kind.

    "fresh" ignores the known minima. "redraw" draws some variables of the best point anew, which revives a
    part of a model that has died. "jump" moves all of them a little.
    """

    def __init__(self, context: Context, rng: np.random.Generator) -> None:
        (self._evaluator, self._scales, _, self._policy), self._rng = context, rng
        self._context = context
        self._gains, self._tries = np.zeros(len(KINDS)), np.zeros(len(KINDS))

    def draw(self, fresh: bool, phase: str) -> Hop:
        rng, policy, scales, best = self._rng, self._policy, self._scales, self._evaluator.best
        assert best is not None
        weights = policy.hop_weights * (1 + self._gains) / (1 + self._tries / policy.hop_patience)
        # Once a fresh start has led to the only minimum known, only more of them can show that it is alone.
        if confirming := has_one_minimum(self._context) and self._context.basins.found[0].starts > 0:
            weights[0] *= policy.confirming
        kind = KINDS[0 if fresh else int(np.searchsorted(weights.cumsum(), rng.random() * weights.sum()))]
        sized = rng.random() < scales.sized_share(best.x)
        if confirming and kind == "fresh":
            sized &= scales.is_loose(best.x)
        space, most = scales.focused(best.x, sized).centred(best.x), max(_MAX_NUMBERS // len(best.x), 1)
        count = min(int((policy.candidates * space.dimension + 4) ** rng.random()), most)
        if kind == "fresh":
            count = min(max(count, space.dimension + 2), most)
            # In vast bounds, the best point may lie far out on a plateau that no descent leaves.
            scattered = scales.vast and not sized and rng.random() < 0.5
            if scattered:
                x, sized = scales.scatter(count, rng), True
            else:
                x = space.decode(hypercube(count, space.dimension, rng))
        else:
            x = self._moved(kind, space, best.x, count)
        found = self._evaluator(x, phase, policy.enough)
        # A change of variables that have no effect leads nowhere, however good its value.
        same_value = np.abs(found.f / 2 - best.f / 2) <= _NO_EFFECT * abs(best.f)
        idle = same_value & (found.violation == best.violation)
        ranking = np.lexsort((found.f, found.violation, idle))
        if confirming and kind == "fresh":  # the best of them is the likeliest to lead to the same minimum
            ranking = ranking[: len(ranking) // 2 + 1]
            far = np.linalg.norm(space.encode(found.x[ranking]) - space.encode(best.x), axis=1)
            ranking = ranking[np.lexsort((-far, found.f[ranking] == np.inf))]
        start = point(Batch(found.x, found.f, found.violation, found.unmet), int(ranking[0]))
        return Hop(kind, sized, start, found.cost)

    def learn(self, hop: Hop, improved: bool) -> None:
        """Note whether a start led to a better minimum."""
        self._tries[KINDS.index(hop.kind)] += 1
        self._gains[KINDS.index(hop.kind)] += improved

    def _moved(self, kind: str, space: Space, best: Array, count: int) -> Array:
        """Copies of the `best` point after a redraw or a jump. They are reflected at the ends of the cube."""
        rng, origin = self._rng, space.encode(best)
        u = np.abs((self._redraw if kind == "redraw" else self._jump)(space, origin, count))
        if kind == "jump" and (kept := np.flatnonzero(space.categorical)).size:  # no category is nearer
            changed = rng.random((count, len(kept))) < 1 / (len(kept) + 1)
            u[:, kept] = np.where(changed, rng.random(changed.shape), origin[kept])
        x = space.decode(np.where(u > 1, 2 - u, u))
        x[:, space.axes] = np.where(u == origin, best[space.axes], x[:, space.axes])
        return x

    def _redraw(self, space: Space, origin: Array, count: int) -> Array:
        rng, n = self._rng, space.dimension
        size = min(int((n / 2 + 2) ** rng.random()), n)
        # Variables that belong together, such as those of one peak, usually stand together.
        axes = (rng.integers(n) + np.arange(size)) % n if rng.random() < 0.5 else rng.permutation(n)[:size]
        u = np.tile(origin, (count, 1))
        u[:, axes] = hypercube(count, size, rng)
        return u

    def _jump(self, space: Space, origin: Array, count: int) -> Array:
        radius = np.exp(self._rng.uniform(*_RADII))
        moved: Array = origin + radius * self._rng.standard_normal((count, space.dimension))
        return moved

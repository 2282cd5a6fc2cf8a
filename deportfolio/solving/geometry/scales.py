"""How large the variables are, where the bounds may be far too loose to tell.

A *sized* search takes each variable to be about as large as in the best point. That guess could keep a run
near the origin of a snug box, so each search draws whether it is sized, and the odds depend only on how many
decades the bounds reach beyond the best point.
"""

from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.problems.variables import Variables
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.policy import POLICY, Policy

_SMALLEST = 1e-4
"""Relative to its bounds, no variable is taken to be smaller than this share of the typical one."""


class _View(NamedTuple):
    """What follows from one best point."""

    x: Array
    sizes: Array
    decades: float
    """By how many decades the bounds exceed the variables, on average."""


class Scales:
    """Unless `enabled`, there is only the plain box."""

    def __init__(self, variables: Variables, starts: Array, enabled: bool, policy: Policy = POLICY) -> None:
        self._variables, self._policy, self.plain = variables, policy, Space(variables)
        lower, upper = variables.lower, variables.upper
        self._far = far = np.maximum(np.maximum(-lower, upper), 1e-300)
        self._near = np.abs(np.clip(0, lower, upper))
        self._floor = np.maximum(1e-250 * np.maximum(far, 1), variables.spacing)
        # A variable can be far smaller than its bounds only if they span more than the focus would.
        roomy = far / policy.reach > np.maximum(self._near, policy.reach * variables.spacing)
        has_own_scale = variables.log | variables.periodic | variables.counted
        self._elastic = enabled & variables.free & roomy & ~has_own_scale & (far > 1e-100)
        self.elastic = bool(self._elastic.any())
        self._starts, self._snug = np.abs(starts).max(axis=0, initial=0.0), np.full(len(far), np.inf)
        self.refuted = False
        """Whether the best point is small only because it was drawn so. That holds until a descent ends."""
        self._view = _View(far, self._snug, 0.0)
        self._focus = far, self.plain
        self.vast = self.is_loose(np.ones(len(far)))
        """Whether the bounds are loose for variables near 1, as people's units make them."""

    def far_out(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Up to `count` variables, and copies of `x` in which one is a good part of its bound either way."""
        box, size = self._variables, self._far / 3
        axes = np.tile(rng.permutation(np.flatnonzero(self._elastic & (np.abs(x) < size / 2)))[:count], 2)
        values = size[axes] * np.repeat([1, -1], len(axes) // 2) * rng.uniform(0.8, 1.2, len(axes))
        inside = (box.lower[axes] < values) & (values < box.upper[axes])
        points = np.tile(x, (len(axes), 1))
        points[np.arange(len(axes)), axes] = values
        return axes[inside], box.snapped(points[inside])

    def sized_share(self, x: Array) -> float:
        """The share of new starts that take the variables to be about as large as in `x`."""
        if not self.elastic or self.refuted:
            return 0.0
        decades = max(self._seen(x).decades, 0)
        return (1 - self._policy.whole_box) / (1 + 10 ** (self._policy.even_odds - decades))

    def is_loose(self, x: Array) -> bool:
        """Whether the bounds reach so far beyond `x` that its sizes are the better guide to every step."""
        return not self.refuted and self.dwarf(x)

    def dwarf(self, x: Array) -> bool:
        """Whether the bounds reach that far beyond `x`, whatever the test of the survey's best point said."""
        return self.elastic and self._seen(x).decades > self._policy.loose

    def sizes(self, x: Array, sized: bool = True) -> Array:
        """How large each variable is if `x` is a good point; inf where its bounds tell."""
        return self._seen(x).sizes if sized and self.elastic else self._snug

    def looseness(self, x: Array) -> float:
        """How many times further the bounds reach than the variables of `x`, if they seem loose at all."""
        return float(10 ** self._seen(x).decades) if self.is_loose(x) else 1.0

    @np.errstate(under="ignore")
    def _seen(self, x: Array) -> _View:
        if self._view.x is not x:
            size = np.where(
                (x == 0) | self._variables.on_bound(x) & (self._near == 0) & (np.abs(x) < self._far / 2),
                self._starts,
                np.abs(x),
            )
            telling = self._elastic & (size > 0)
            logs = np.log10(np.maximum(size[telling] / self._far[telling], 1e-250))
            typical = 10 ** _median(logs) * self._far if logs.size else np.minimum(self._far, 1.0)
            size = np.where(telling, np.maximum(size, _SMALLEST * typical), typical)
            sizes = np.where(self._elastic, np.maximum(size, self._floor), np.inf)
            self._view = _View(x, sizes, float(np.log10((self._far / sizes)[self._elastic]).mean()))
        return self._view

    def focused(self, x: Array, sized: bool = True) -> Space:
        """The part of the box in which the variables are about as large as in `x` or the starting points."""
        if not (sized and self.elastic):
            return self.plain
        if self._focus[0] is not x:
            self._focus = x, self._focused(x)
        return self._focus[1]

    def likelier(self, x: Array) -> Space:
        return self.focused(x, self.is_loose(x))

    @np.errstate(over="ignore", under="ignore")
    def _focused(self, x: Array) -> Space:
        box, sizes = self._variables, self.sizes(x)
        # A variable may have drifted far off in a poor minimum, so the typical one caps the fine scale.
        typical = np.median((sizes / self._far)[self._elastic]) * self._far
        fine = np.minimum(sizes, np.where(self._starts > 0, self._starts, typical))
        reach = self._policy.reach * np.maximum(np.maximum(sizes, self._starts), self._near)
        reach = np.where(box.continuous, reach, np.ceil(reach))
        scale = np.where(self._elastic & (fine < self._far), np.maximum(fine / 2, box.spacing), np.inf)
        return Space(box, scale, (np.maximum(box.lower, -reach), np.minimum(box.upper, reach)))

    def warped(self, sizes: Array) -> Space:
        """The box, in which variables move by factors down to a share of their `sizes`, and so can pass 0."""
        if sizes is self._snug:
            return self.plain
        box = self._variables
        return Space(box, np.where(box.continuous, 2 * sizes / self._policy.reach, np.inf))

    @np.errstate(over="ignore", under="ignore")
    def scatter(self, count: int, rng: np.random.Generator) -> Array:
        """Points of many sizes: a few decades short of the bounds, near 1, or anywhere between."""
        box, far, shape = self._variables, self._far, (count, len(self._far))
        relative = far * 10 ** -(rng.uniform(0.5, 2.1, (count, 1)) + 0.3 * rng.standard_normal(shape))
        absolute = 10 ** (rng.uniform(0.3, 1.5, (count, 1)) * rng.standard_normal(shape))
        # A bound that stops short of 0 says how small things get. Otherwise people's units do.
        smallest = np.maximum(np.where(self._near > 0, self._near, 1e-3 * np.minimum(far, 1.0)), self._floor)
        between = np.exp(rng.uniform(np.log(np.minimum(smallest, far)), np.log(far), shape))
        # A bound says little of a size if it is a power of ten or is shared by most variables.
        _, which, counts = np.unique(far, return_inverse=True, return_counts=True)
        arbitrary = (np.log10(far) % 1 == 0) | (counts[which] > len(far) / 2) | (rng.random((count, 1)) < 0.2)
        kind = (np.arange(count) % 3)[:, None]
        size = np.where(arbitrary & (kind > 0) & (absolute < far / self._policy.reach), absolute, relative)
        spanned = np.log10(far / smallest) > rng.uniform(4, 8, (count, 1))
        size = np.where(((self._near > 0) & (kind > 0)) | (arbitrary & (kind == 0) & spanned), between, size)
        # Most quantities that people model are positive.
        positive = (box.upper > 0) & ((box.lower >= 0) | (rng.random(shape) < np.where(spanned, 0.8, 0.5)))
        x = np.where(positive, size, -size)
        plain = self.plain.decode(rng.random((count, self.plain.dimension)))
        return box.snapped(np.where(self._elastic & (box.lower < x) & (x < box.upper), x, plain))

    @np.errstate(over="ignore")
    def lengths(self, x: Array) -> Array:
        """For each variable, the distance that counts as far from `x`."""
        box, sizes = self._variables, self.sizes(x, self.is_loose(x))
        lengths: Array = np.minimum(3 * np.where(box.log, np.abs(x), sizes), box.upper - box.lower)
        return np.where(box.continuous, lengths, 0.0)


def _median(values: Array) -> np.float64:
    """numpy's own takes several times as long on a short array."""
    ordered = np.sort(values)
    return np.float64(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2

"""Local search that moves integers: alone, all together on a quadratic model, or with the reals following."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.operators import difference_quotients
from deportfolio.solving.evaluation.points import Evaluated, Point
from deportfolio.solving.geometry.space import Space
from deportfolio.solving.numerics.lattice import lattice_minima
from deportfolio.solving.policy import Policy
from deportfolio.solving.search.neighbourhood import Descent, Paused

_MAX_MODEL = 40
"""The most variables for a quadratic model, which costs half their square in evaluations."""
_MAX_PAIRS = 200
"""The most integers for which all pairs of moves are weighed."""
_MAX_NUMBERS = 10**7
"""The most coordinates in one batch of moves; with thousands of integers, the variant alone moves them."""
_REAL_STEP = 1e-3
"""The difference step for reals, as a share of their size."""


class IntegerMoves:
    """Moves from the best point of `descent`. `follow` descends the reals from a point, briefly."""

    def __init__(
        self, descent: Descent, space: Space, sizes: Array, follow: Callable[[Point], None], policy: Policy
    ) -> None:
        self._descent, self._follow, self._policy = descent, follow, policy
        self._axes, self._integer = space.axes, space.integer
        self._lower, self._upper = space.variables.lower[self._axes], space.variables.upper[self._axes]
        self._sizes = np.minimum(sizes[self._axes], self._upper - self._lower)
        self._box, self._categorical = space.variables, space.categorical
        self._logged = self._box.log[self._axes]
        # A periodic variable has no ends within reach.
        reach = np.where(space.periodic, space.variables.period[self._axes], 0.0)
        self._lower, self._upper = self._lower - reach, self._upper + reach

    def settle(self) -> bool:
        """Make the cheap moves until the integers stay. True if they moved."""
        descent, start, trusted = self._descent, self._descent.best, True
        while True:
            base = descent.best
            found = self._at(base, singles := self._singles(base))
            stepped = descent.best
            if trusted or stepped is base:
                self._by_model(base)
                trusted = self._moved(stepped)
            if not self._moved(base):
                return self._moved(start)
            self._stride(base, singles, found)
            descent.iterated()

    def _moved(self, base: Point) -> bool:
        return bool((self._descent.best.x != base.x)[self._axes[self._integer]].any())

    def _at(self, base: Point, steps: Array) -> Evaluated:
        x = np.tile(base.x, (len(steps), 1))
        x[:, self._axes] += steps
        return self._descent(np.where(x == base.x, x, self._box.snapped(x)))

    def _singles(self, base: Point) -> Array:
        """Each step of one variable to a neighbouring value, which for a category is any other."""
        x, whole = base.x[self._axes], np.flatnonzero(self._integer & ~self._categorical)
        moves = [(i, 1.0) for i in whole[x[whole] < self._upper[whole]]] + [
            (i, -1.0) for i in whole[x[whole] > self._lower[whole]]
        ]
        moves += [
            (i, other - x[i])
            for i in np.flatnonzero(self._categorical)
            for other in range(int(self._upper[i]) + 1)
            if other != x[i]
        ]
        if len(moves) * len(x) > _MAX_NUMBERS:
            raise Paused
        steps = np.zeros((len(moves), len(x)))
        for row, (axis, step) in enumerate(moves):
            steps[row, axis] = step
        return steps

    def _stride(self, base: Point, singles: Array, found: Evaluated) -> None:
        """Take the helpful steps together, and then double the whole move for as long as that helps."""
        descent = self._descent
        ranking = np.lexsort((found.f, found.violation))
        helpful = [i for i in ranking if (found.violation[i], found.f[i]) < base.standing]
        helpful = sorted(
            {np.abs(singles[i]).argmax(): i for i in reversed(helpful)}.values(), key=helpful.index
        )
        if len(helpful) > 1:
            sums = np.cumsum(singles[helpful], axis=0)
            self._at(base, sums[np.unique(np.geomspace(2, len(sums), 3).round().astype(int)) - 1])
        step = (descent.best.x - base.x)[self._axes] * ~self._categorical
        while True:
            before = descent.best
            self._at(before, step[None])
            if descent.best is before:
                return
            step = 2 * step

    def _by_model(self, base: Point) -> None:
        """Try the best lattice points of a quadratic model of the variables that have an order."""
        descent, ordered = self._descent, ~self._categorical
        x, n, integer = base.x[self._axes][ordered], int(ordered.sum()), self._integer[ordered]
        affordable = n <= _MAX_MODEL and n * n <= descent.account.remaining
        if descent.evaluator.constrained or not (affordable and integer.any()):
            return

        def at(steps: Array) -> Evaluated:
            return self._at(base, steps @ np.eye(len(ordered))[ordered])

        below, above, sizes = self._lower[ordered] - x, self._upper[ordered] - x, self._sizes[ordered]
        size = np.where(self._logged[ordered], np.minimum(x, sizes), sizes)
        h = np.where(integer, 1.0, _REAL_STEP * size)
        first = np.where(h > above, -h, h)
        second = np.where((-first < below) | (-first > above), 2 * first, -first)
        binary = (second < below) | (second > above)
        f = at(np.vstack([np.diag(first), np.diag(np.where(binary, first, second))])).f - base.f
        if not np.isfinite(f).all():
            return
        jacobian, curvature = difference_quotients(
            f[:, None].copy(), np.zeros(1), np.append(first, np.where(binary, first, second)), 2
        )
        i, j = np.triu_indices(n, 1)
        H = np.diag(curvature)
        if n > 1:
            steps = np.diag(first)
            mixed = (at(steps[i] + steps[j]).f - base.f - f[i] - f[j]) / (first[i] * first[j])
            H[i, j] = H[j, i] = np.where(np.isfinite(mixed), mixed, 0.0)
        # Any curvature fits a variable with two values; take one that leaves the model convex.
        coupling = (H[:, ~binary] ** 2 / np.maximum(np.abs(curvature[~binary]), 1e-300)).max(
            axis=1, initial=0.0
        )
        H[binary, binary] = (coupling * 2 + np.abs(H[:, binary]).sum(axis=1))[binary]
        g = jacobian[:, 0] - np.where(binary, H.diagonal() * first / 2, 0)
        if np.isfinite(H).all() and g.any():
            steps = lattice_minima(H, g, below, above, integer)
            usable = (np.abs(steps).max(axis=1) > 0) & np.isfinite(steps).all(axis=1)
            if len(steps := steps[usable][: self._policy.tried]):
                at(steps)

    def lead(self) -> bool:
        """Move one or two integers where that promises most, and let the reals follow. True if it helps."""
        evaluator, base = self._descent.evaluator, self._descent.best
        found = self._at(base, singles := self._singles(base))
        centre = self._columns(self._at(base, np.zeros((1, len(self._axes)))))[0]
        change, steps = self._columns(found) - centre, singles
        if evaluator.constrained and len(singles) <= _MAX_PAIRS:
            i, j = np.triu_indices(len(singles), 1)
            apart = np.abs(singles).argmax(axis=1)
            i, j = i[apart[i] != apart[j]], j[apart[i] != apart[j]]
            change, steps = (
                np.vstack([change, change[i] + change[j]]),
                np.vstack([steps, steps[i] + steps[j]]),
            )
        multipliers, movable = self._multipliers(base, centre)
        excess = np.maximum(centre[1:] + change[:, 1:], 0)
        blocked = excess[:, ~movable].sum(axis=1) if base.violation == 0 else excess.sum(axis=1)
        promise = np.nan_to_num(change[:, 0] + change[:, 1:] @ multipliers, nan=np.inf)
        ranking = np.lexsort((promise, np.nan_to_num(blocked, nan=np.inf)))
        for step in steps[ranking[: self._policy.tried * (1 + evaluator.constrained)]]:
            self._follow(self._at(base, step[None]).point())
            if self._moved(base):
                return True
        return False

    def _columns(self, found: Evaluated) -> Array:
        """A row for each point: its value, NaN where it failed, and its constraints."""
        return np.column_stack(
            [np.where(found.f == np.inf, np.nan, found.f), self._descent.constraints(found)]
        )

    def _multipliers(self, base: Point, centre: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The Lagrange multiplier of each constraint, and whether the reals can move it at all."""
        from scipy.optimize import nnls

        multipliers, reals = np.zeros(len(centre) - 1), ~self._integer
        if not (len(multipliers) and reals.any()):
            return multipliers, np.zeros(len(multipliers), bool)
        x, h = base.x[self._axes], 1e-6 * self._sizes
        h = np.where(x + h > self._upper, -h, h)
        jacobian = difference_quotients(
            self._columns(self._at(base, np.diag(h)[reals])), centre, np.ones(reals.sum())
        )[0]
        reach = np.abs(jacobian[:, 1:]).sum(axis=0)
        active = (reach > 0) & (centre[1:] > -100 * reach)
        inside = (np.minimum(x - self._lower, self._upper - x) > np.abs(h))[reals]
        if active.any() and inside.any():
            with suppress(RuntimeError):  # it ran out of iterations
                multipliers[active] = nnls(jacobian[inside][:, 1:][:, active], -jacobian[inside, 0])[0]
        return multipliers, reach > 0

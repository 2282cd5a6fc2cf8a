"""Descents one after another on one account: from given points, from hops, and on from a pause."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deportfolio.solving.evaluation.account import Account
from deportfolio.solving.evaluation.points import Point
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.hops import Hops
from deportfolio.solving.search.polish import Polished, Polisher
from deportfolio.solving.search.stopping import level_with_best


class Landing(NamedTuple):
    """Where a hop and its descent led."""

    kind: str
    end: Polished
    improved: bool
    fell_back: bool
    """Whether it ended in what was the best minimum."""


class Descents:
    """A series of hops ends after `patience` in a row have found nothing.

    `landed` is called after each, and may end the run.
    """

    def __init__(
        self,
        context: Context,
        polisher: Polisher,
        rng: np.random.Generator,
        phase: str,
        patience: float,
        landed: Callable[[Landing], None],
    ) -> None:
        self._evaluator, self._scales, self._basins, self._policy = self._context = context
        self._polisher, self._hops, self._phase = polisher, Hops(context, rng), phase
        self.patience, self._landed = patience, landed
        self.share = Account(0)
        self.most = 1.0
        """The part of the share that one descent from a new start may take."""
        self.paused: Point | None = None
        """Where the descent that holds the best point goes on, if it has yet to come to rest."""

    def hop(self, keep: float, fresh: bool = False, most: int | None = None) -> None:
        """Descend from new starts, down to the part `keep` of the share, or until `most` bring no gain."""
        policy, share, least = self._policy, self.share, self._polisher.least
        failures, floor, fruitless = 0, max(keep * share.remaining, 2 * least), share.spent
        while failures < self.patience and share.remaining >= floor:
            leader, top = self._evaluator.best, self._basins.top
            if leader is None or leader.f == np.inf or (most and share.spent - fruitless >= most):
                return
            failures += 1
            if stray := self._evaluator.take_stray():
                self.descend(stray, policy.radii[1], independent=False)
                continue
            running_out = share.remaining < policy.long_descent * least
            if self.paused and (running_out or failures % policy.resume == 0):
                self.resume()
                continue
            hop, fresh = self._hops.draw(fresh or top is None, self._polisher.turn(self._phase)), False
            share.charge(hop.cost)
            if end := self.descend(hop.start, policy.radii[0], hop.independent, hop.sized):
                fell_back = top is not None and (end.basin is top or end.best.ties(top.point))
                improved = end.best.standing < leader.standing and not fell_back
                self._hops.learn(hop, improved)
                if improved:
                    failures, fruitless = 0, share.spent
                self._landed(Landing(hop.kind, end, improved, fell_back))

    def descend(
        self, start: Point, radius: float, independent: bool, sized: bool | None = None
    ) -> Polished | None:
        """A search with a `radius` above the narrowest has no good start, so others must have their turn."""
        left, least = self.share.remaining, self._polisher.least
        if left < least or start.f == np.inf:
            return None
        limit, exploring = left, radius > self._policy.radii[1]
        if hopping := self.patience > 0 and self._polisher.pausable:
            limit = min(limit, max(self._policy.long_descent * int(least), limit // 4))
        if exploring:
            limit = min(limit, max(int(self.most * left), int(least)))
        account, rescue = Account(limit, parent=self.share), max(int(self._policy.turn * left), 1)
        end = self._polisher(
            start,
            account,
            self._phase,
            independent=independent,
            radius=radius,
            impatient=hopping and exploring,
            sized=sized,
            most=rescue,
        )
        if (best := self._evaluator.best) and end.best.standing <= best.standing:
            self.paused = None if end.finished else end.onward
        return end

    def resume(self) -> None:
        """Go on with the descent that holds the best point."""
        onward, best, self.paused = self.paused, self._evaluator.best, None
        if onward and best:
            self.descend(onward if onward.f < best.f else best, self._policy.radii[1], independent=False)

    def test_for_valley(self) -> None:
        """Where two places have the best value, step from one towards the other and descend.

        From a minimum of its own that leads back. In a flat valley it ends in a new place of the same value.
        """
        basins, level = self._basins, level_with_best(self._context)
        if len(level) < 2 or self.share.remaining < self._polisher.least or self._evaluator.noisy:
            return
        one, box = level[0].point, self._evaluator.problem.variables
        tested = basins.valley and basins.valley[0]
        if tested and any(basin.point is tested or basin.point.ties(tested) for basin in level):
            return
        lengths, basins.valley = self._scales.lengths(one.x), (one, np.zeros(len(one.x), bool))
        towards = np.array([np.where(box.continuous, basin.point.x - one.x, 0.0) for basin in level[1:]])
        shares = (np.abs(towards) / np.maximum(lengths, 1e-300)).max(axis=1)
        if not (apart := shares > 10 * self._policy.same_place).any():  # a step must leave the basin
            return
        nearest = int(np.where(apart, shares, np.inf).argmin())
        x = box.snapped(one.x + towards[nearest] * min(self._policy.radii[1] / shares[nearest], 0.3))
        self.share.charge((found := self._evaluator(x[None], self._polisher.turn(self._phase))).cost)
        if polished := self.descend(found.point(), self._policy.radii[1], independent=False):
            ends_level = any(polished.basin is basin for basin in level_with_best(self._context))
            distances = box.distances(polished.best.x, one.x) / np.maximum(lengths, 1e-300)
            ends_between = distances[box.continuous].max() < 0.7 * shares[nearest]
            if ends_level and ends_between and polished.basin is not level[0]:
                basins.valley = one, basins.apart(polished.best.x, one.x, lengths / 10)

"""Finishing a small grid of integers, on which a search soon asks for little but points that it knows."""

from deportfolio.contract.variant import Array
from deportfolio.solving.evaluation.evaluator import Converged, Evaluator

_SMALL = 4
"""A grid is small with up to so many points for each evaluation. A turn adds that part of the run."""


class Grid:
    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._unseen: Array | None = None

    def advance(self) -> None:
        """Evaluate some more of a small grid, and end the run if none is left."""
        evaluator = self._evaluator
        cache, best, box = evaluator.cache, evaluator.best, evaluator.problem.variables
        if cache is None or best is None or box.size > min(_SMALL * evaluator.limits.budget, cache.capacity):
            return
        if self._unseen is None:
            self._unseen = box.grid()
        if len(self._unseen):
            self._unseen = self._unseen[cache.look_up(self._unseen)[1]]
        unseen, count = self._unseen, evaluator.nfev // _SMALL + 1
        if len(unseen):
            nearest = box.distances(unseen, best.x).sum(axis=1).argsort(kind="stable")
            evaluator(unseen[nearest[:count]], "search")
        if len(unseen) <= count:
            raise Converged("every point of the grid has been evaluated")

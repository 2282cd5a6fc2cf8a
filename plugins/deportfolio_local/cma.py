"""Hansen, "The CMA Evolution Strategy: A Tutorial", arXiv:1604.00772."""

import math
from collections.abc import Mapping
from itertools import count

import numpy as np

from deportfolio import Bool, Float, LocalProblem, LocalSearch
from deportfolio.operators import Gaussian

_COLLAPSED = 1e-13
"""The search ends when its spread is this share of the axes' lengths."""
_LARGEST = 8
"""To fill a batch the population grows up to this many times; beyond that, more points gain little."""
_MOST_GROWN = 128
"""Populations that grow from one search to the next (Auger and Hansen, 2005) stop at this factor."""
_WIDE = 0.2
"""The first step of a wide search, as a share of the bounds."""


class CMA(LocalSearch):
    """CMA-ES. It goes by order alone, so it passes over kinks, ripples and plateaus."""

    name = "cma"
    contract = 2
    max_variables = 200
    handles_constraints = handles_integers = handles_batches = True
    pausable = False
    rescues = True
    population = Float(1.0, low=1, high=100, tune=(1, 8), log=True, help="Multiple of the usual population")
    growth = Float(1.0, low=1, high=10, tune=(1, 3), help="Factor on the population after each search")
    wide = Bool(False, help="Start with a fifth of the whole bounds, and a population sized to the budget")
    generations = Float(
        50.0, low=1, tune=(20, 200), log=True, when=("wide", [True]), help="Planned, in multiples of √D"
    )
    _searches = 0

    def __init__(self, dimension: int, params: Mapping[str, object] | None = None) -> None:
        super().__init__(dimension, params)
        self.plain_box = self.wide

    def search(self, problem: LocalProblem) -> None:
        n, lengths, reals = len(problem.start), problem.lengths(problem.start), ~problem.integer
        grown, self._searches = min(self.growth ** min(self._searches, 50), _MOST_GROWN), self._searches + 1
        usual = round(self.population * grown * Gaussian.default_size(n))
        if self.wide and problem.budget < math.inf:
            usual = max(usual, int((problem.budget - problem.used) / (self.generations * math.sqrt(n))))
        size = max(usual, min(problem.batch_size, _LARGEST * usual))
        spread = np.maximum((_WIDE if self.wide else problem.radius) * lengths, 0.5 * problem.integer)
        gaussian, patience = Gaussian(problem, problem.start, spread, size), 10 + int(30 * n / size)
        record, idle, flat = (math.inf, math.inf), 0, 0
        for generation in count(1):
            points = gaussian.ask(problem.rng)
            f, violation, *_ = problem.evaluate(points)
            ranking = np.lexsort((f, violation))
            best, middle = ((violation.item(row), f.item(row)) for row in (ranking[0], ranking[size // 2]))
            idle, record = (0, middle) if middle < record else (idle + 1, record)
            flat = flat + 1 if middle == best else 0
            gaussian.tell(points, ranking)
            if idle > 2 * patience or flat > 3 or not gaussian.sigma < 1e30:
                return
            if (
                generation % 5 == 0
                and reals.any()
                and (gaussian.deviations / lengths)[reals].max() < _COLLAPSED
            ):
                return
            if generation % patience == 0 and idle < patience // 2:
                problem.iterated()

"""Evaluated points, and their order."""

import math

import numpy as np
from numpy.typing import NDArray

from deportfolio.operators.compilation import compiled
from deportfolio.variant import Array, Batch

Rows = NDArray[np.int64]


class Population:
    """Points kept in the rows of `x`, `f` and `violation`. `rows` lists the members, best first after `rank`.

    The batch fills the first rows, and `spare` more follow from row `first_spare` on, for an archive.
    """

    def __init__(self, batch: Batch, spare: int = 0) -> None:
        size, dimension = batch.x.shape
        self.x: Array = np.zeros((size + spare, dimension))
        self.f: Array = np.zeros(size + spare)
        self.violation: Array = np.zeros(size + spare)
        self.x[:size], self.f[:size], self.violation[:size] = batch.x, batch.f, batch.violation
        self.rows: Rows = np.arange(size, dtype=np.int64)
        self.first_spare = size
        self._scratch = np.empty(size, np.int64)
        self.rank()

    def __len__(self) -> int:
        return len(self.rows)

    def rank(self, epsilon: float = math.inf) -> None:
        """Sort `rows` by `precedes`. The default ignores violations, and 0 gives the feasibility order."""
        sort_rows(self.rows, self.f, self.violation, epsilon, self._scratch)

    def truncate(self, size: int) -> None:
        """Keep the first `size` members of `rows`: the best, after `rank`."""
        self.rows = self.rows[:size]


@compiled
def precedes(f: float, violation: float, other_f: float, other_violation: float, epsilon: float) -> bool:
    """Whether a point is strictly better: by f if the violations are equal or both within `epsilon`."""
    if (violation <= epsilon and other_violation <= epsilon) or violation == other_violation:
        return f < other_f
    return violation < other_violation


@compiled
def sort_rows(rows: Rows, f: Array, violation: Array, epsilon: float, scratch: Rows) -> None:
    """Sort row numbers in place by `precedes`, keeping the order of ties. `scratch` is at least as long."""
    n = len(rows)
    width = 1
    while width < n:  # a merge sort that skips what is in order, as most of a population is
        middle = width
        while middle < n:
            a, b = rows[middle - 1], rows[middle]
            if precedes(f[b], violation[b], f[a], violation[a], epsilon):
                start, end = middle - width, min(middle + width, n)
                for k in range(width):
                    scratch[k] = rows[start + k]
                left, right = 0, middle
                while left < width:
                    a, b = scratch[left], rows[min(right, end - 1)]
                    take = right < end and precedes(f[b], violation[b], f[a], violation[a], epsilon)
                    rows[start + left + right - middle] = b if take else a
                    right += take
                    left += 1 - take
            middle += 2 * width
        width *= 2

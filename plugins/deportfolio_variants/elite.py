"""A second, sorted set of points beside a population."""

import numpy as np

from deportfolio import Array, Batch
from deportfolio.operators import Flags, Population, Rows, compiled, sort_rows


class Elite:
    """The best points added, in a population's spare rows. They are `rows[:size]`; the rest are free."""

    def __init__(self, population: Population) -> None:
        self._population = population
        self.rows = np.arange(population.first_spare, len(population.f), dtype=np.int64)
        self.size = 0
        self._scratch = np.empty_like(self.rows)

    def add(self, batch: Batch, chosen: Flags) -> None:
        store = self._population
        self.size = _append(self.rows, self.size, store.x, store.f, store.violation, *batch[:3], chosen)

    def keep(self, size: int, epsilon: float) -> None:
        """Sort the points, best first, and keep at most `size`."""
        sort_rows(
            self.rows[: self.size], self._population.f, self._population.violation, epsilon, self._scratch
        )
        self.size = min(self.size, size)


@compiled
def _append(
    rows: Rows,
    size: int,
    x: Array,
    f: Array,
    violation: Array,
    u: Array,
    new_f: Array,
    new_violation: Array,
    chosen: Flags,
) -> int:
    for i in range(len(chosen)):
        if chosen[i]:
            row = rows[size]
            f[row], violation[row] = new_f[i], new_violation[i]
            for j in range(x.shape[1]):
                x[row, j] = u[i, j]
            size += 1
    return size

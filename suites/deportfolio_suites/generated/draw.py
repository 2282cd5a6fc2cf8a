"""The seeded random choices from which a family makes one instance."""

from typing import TypeVar
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from deportfolio import Array

T = TypeVar("T")


class Draw:
    """Random knobs and data for `D` variables. `m` is the usual size of a data set."""

    def __init__(self, name: str, dimension: int, instance: int) -> None:
        self.D = dimension
        self.m = 2 * dimension + 10
        self.rng = np.random.default_rng([crc32(name.encode()), dimension, instance])

    def groups(self, size: int) -> int:
        """How many groups of this size it takes to hold all the variables."""
        return -(-self.D // size)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def pick(self, *options: T) -> T:
        return options[self.rng.integers(len(options))]

    def knob(self, low: float, high: float) -> float:
        """One log-uniform number."""
        return float(low * (high / low) ** self.rng.random())

    def spread(self, low: float, high: float, *shape: int) -> Array:
        """Log-uniform numbers; like the other arrays, one per variable unless a shape is given."""
        return np.exp(self.uniform(np.log(low), np.log(high), *shape))

    def uniform(self, low: float, high: float, *shape: int) -> Array:
        return self.rng.uniform(low, high, shape or self.D)

    def normal(self, *shape: int) -> Array:
        return self.rng.standard_normal(shape or self.D)

    def whole(self, low: int, high: int, *shape: int) -> Array:
        """Whole numbers, both ends included."""
        return self.rng.integers(low, high + 1, shape or self.D).astype(float)

    def signs(self, *shape: int) -> Array:
        return 2 * self.whole(0, 1, *shape) - 1

    def some(self, share: float, size: int | None = None) -> NDArray[np.bool_]:
        """Flags for about this share of the items: never none, and never all of two or more."""
        size = size or self.D
        return self.rng.permutation(size) < max(1, min(size - 1, round(share * size)))

    def rotation(self, rows: int, columns: int | None = None) -> Array:
        """A matrix with orthonormal rows, square by default."""
        q, r = np.linalg.qr(self.normal(columns or rows, rows))
        return np.ascontiguousarray((q * np.sign(r.diagonal())).T)

    def regressors(self, condition: float, rows: int | None = None, columns: int | None = None) -> Array:
        """A (D, m) matrix of correlated rows, with singular values from 1 down to 1 / `condition`."""
        rows = rows or self.D
        values = condition ** -np.linspace(0, 1, rows)
        return np.asarray((self.rotation(rows) * values) @ self.rotation(rows, columns or self.m))

    def box(self, best: Array, width: Array | float) -> tuple[Array, Array]:
        """Bounds of this width, with `best` anywhere but in their outer twentieths."""
        lower = best - width * self.uniform(0.05, 0.95, len(best))
        return lower, lower + width

"""Batches of points, a point per row."""

import numpy as np
from numpy.typing import ArrayLike

from deportfolio import Array, DeportfolioError


def as_batch(x: ArrayLike, dimension: int) -> Array:
    """`x` as C-ordered floats. Compiled evaluators trust the shape they are given, so check it here."""
    try:
        batch = np.asarray(x, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise DeportfolioError(
            f"this problem takes numbers of shape (n, {dimension}), not {x!r:.60}"
        ) from None
    if batch.ndim != 2 or batch.shape[1] != dimension:
        raise DeportfolioError(
            f"this problem takes a point per row, shape (n, {dimension}), not shape {batch.shape}"
        )
    return batch


def transform(y: Array, matrix: Array) -> Array:
    """`matrix` times each point. Unlike ``y @ matrix.T``, it rounds a point alike in any batch."""
    return (matrix @ y[:, :, None])[:, :, 0]

"""Regression forests: fitted by scikit-learn, then kept and evaluated as plain arrays."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.npz import Arrays
from deportfolio.contract.variant import Array


@dataclass(frozen=True)
class Forest:
    """The nodes of all trees, end to end. A leaf has feature -1, and its `left` is a row of `values`."""

    roots: NDArray[np.int32]
    feature: NDArray[np.int16]
    threshold: NDArray[np.float32]
    left: NDArray[np.int32]
    right: NDArray[np.int32]
    values: NDArray[np.float16]

    @classmethod
    def fit(
        cls,
        x: Array,
        y: Array,
        *,
        trees: int,
        leaf: int,
        share: float,
        seed: int,
        weights: Array | float = 1.0,
    ) -> "Forest":
        """Extremely randomised trees for all columns of `y`; a split weighs `share` of the features.

        `weights` say how much each column counts in the choice of the splits.
        """
        from sklearn.ensemble import ExtraTreesRegressor

        model = ExtraTreesRegressor(
            trees, min_samples_leaf=leaf, max_features=share, bootstrap=True, random_state=seed
        )
        y = y * weights
        return cls.from_sklearn(model.fit(x, y[:, 0] if y.shape[1] == 1 else y), weights)

    @classmethod
    def from_sklearn(cls, model: Any, weights: Array | float = 1.0) -> "Forest":
        trees = [estimator.tree_ for estimator in model.estimators_]
        counts = [tree.node_count for tree in trees]
        roots = np.cumsum([0, *counts[:-1]])
        feature, threshold, left, right, values = (
            np.concatenate([getattr(tree, name) for tree in trees])
            for name in ("feature", "threshold", "children_left", "children_right", "value")
        )
        leaves, offsets = left < 0, np.repeat(roots, counts)
        return cls(
            roots.astype(np.int32),
            np.where(leaves, -1, feature).astype(np.int16),
            threshold.astype(np.float32),
            np.where(leaves, np.cumsum(leaves) - 1, left + offsets).astype(np.int32),
            np.where(leaves, 0, right + offsets).astype(np.int32),
            (values[leaves, :, 0] / weights).astype(np.float16),
        )

    def by_tree(self, x: Array) -> Array:
        """Each tree's predictions for the rows of `x`: (rows, trees, outputs)."""
        nodes = np.tile(self.roots, (len(x), 1))
        rows = np.arange(len(x))[:, None]
        while (inner := self.feature[nodes] >= 0).any():
            below = x[rows, self.feature[nodes]] <= self.threshold[nodes]
            nodes = np.where(inner, np.where(below, self.left[nodes], self.right[nodes]), nodes)
        return self.values[self.left[nodes]].astype(np.float64)

    def predict(self, x: Array) -> Array:
        mean: Array = self.by_tree(x).mean(axis=1)
        return mean

    def arrays(self, prefix: str) -> Arrays:
        return {prefix + field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str) -> "Forest":
        return cls(*(arrays[prefix + field.name] for field in fields(cls)))

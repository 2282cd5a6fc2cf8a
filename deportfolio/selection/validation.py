"""Cross-validation over the training families, which may guide choices that the held-out ones must not."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.selection.features import NAMES
from deportfolio.selection.model import Model
from deportfolio.selection.table import TrainingTable

_FOLDS = 5
_REPEATS = 3
"""Pruning averages over so many ways to split the families into folds, as one alone is too noisy."""
_TREES = 60
_LEAST_GAIN = 0.005
"""A preset must lower the mean score by this much to be worth a place, where it serves or in some region."""
_LEAST_ROWS = 30
_REGIONS = {"task.dimension": (6.5, 20.5), "task.budget": (30, 300, 3000)}
"""The dimensions, and the budgets for each variable, at which regions meet."""


class CrossValidation:
    """The choices, for the training rows, of models that have not seen the row's family."""

    def __init__(self, table: TrainingTable, seed: int = 0, **design: Any) -> None:
        self._table, self._places = table, np.array(table.used_for("portfolio", "among"))
        self.rows = np.flatnonzero(~table.held_out)
        self._scores = table.merits()
        families = np.unique(np.array(table.families)[self.rows], return_inverse=True)[1]
        fold = np.full(len(table.tasks), -1)
        groups = families if families.any() else np.arange(len(families))
        fold[self.rows] = np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % _FOLDS
        self._folds = []
        for number in np.unique(fold[self.rows]):
            others = (fold >= 0) & ((fold != number) | (len(self.rows) == 1))
            model = Model.fit(table, others, seed, trees=_TREES, **design)
            rows = np.flatnonzero(fold == number)
            self._folds.append((rows, model, model.predict(table.features[rows])))

    def scores(self, places: Sequence[int]) -> Array:
        """Each training row's score when choosing among these columns; NaN if that run was not made."""
        achieved = np.full(len(self._table.tasks), np.nan)
        for rows, model, predictions in self._folds:
            allowed: NDArray[np.bool_] = model.eligible(self._table.features[rows])
            choice = predictions.verdicts(allowed & np.isin(self._places, places)).choice
            achieved[rows] = self._scores[rows, self._places[choice]]
        return achieved[self.rows]


def worth_choosing(table: TrainingTable, optional: Sequence[int], seed: int) -> list[int]:
    """The portfolio, less those `optional` columns that do not pay; all but the single best, if none does."""
    validations = [CrossValidation(table, seed + repeat) for repeat in range(_REPEATS)]
    kept, single = table.used_for("portfolio"), table.single_best()

    def scores(places: Sequence[int]) -> Array:
        mean: Array = np.mean([validation.scores(places) for validation in validations], axis=0)
        return mean

    edges = [
        np.digitize(10 ** table.features[~table.held_out, NAMES.index(name)], ends)
        for name, ends in _REGIONS.items()
    ]
    regions = np.unique(np.column_stack(edges), axis=0, return_inverse=True)[1].ravel()
    served = ~np.isnan(table.values[~table.held_out])
    while candidates := [place for place in kept if place in optional and place != single]:
        together = scores(kept)
        losses = {}
        for place in candidates:
            without, own = scores([other for other in kept if other != place]), served[:, place]
            losses[place] = _worth((without - together)[own], regions[own]) if own.any() else 0.0
        if losses[weakest := min(losses, key=losses.__getitem__)] >= _LEAST_GAIN:
            break
        kept.remove(weakest)
    fixed = [place for place in kept if place not in optional or place == single]
    return kept if scores(kept).mean() < scores(fixed).mean() else fixed


def _worth(losses: Array, regions: NDArray[np.intp]) -> float:
    """The mean loss without a preset; or that in one region, less two standard errors, if that is larger."""
    parts = [own for region in np.unique(regions) if len(own := losses[regions == region]) >= _LEAST_ROWS]
    return float(max([losses.mean(), *(own.mean() - 2 * own.std() / np.sqrt(len(own)) for own in parts)]))

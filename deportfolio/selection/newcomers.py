"""What new presets are worth, on the cases that they were run on, and where they win."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.selection.assessment import interval, resampled_means
from deportfolio.selection.table import TrainingTable
from deportfolio.selection.validation import CrossValidation

_MARGIN = 0.3
"""A lead of so many decades, a factor of two, is a win."""
_SIGNIFICANCE = 0.05
_DIMENSIONS = {"up to 6 variables": 6, "7 to 20 variables": 20, "over 20 variables": np.inf}
_BUDGETS = {
    "budgets up to 30D": 30,
    "budgets from 30D to 300D": 300,
    "budgets from 300D to 3000D": 3000,
    "budgets over 3000D": np.inf,
}


def worth(table: TrainingTable, added: Sequence[int], seed: int) -> dict[str, Any] | None:
    """What the selector gains by the columns `added`, by cross-validation, and the wins of each."""
    members = table.used_for("portfolio")
    if not added or not (before := [place for place in members if place not in added]):
        return None
    validation = CrossValidation(table, seed)
    rows, without = validation.rows, validation.scores(before)
    gains = without - validation.scores(members)
    run = ~np.isnan(table.values[rows][:, added]).any(axis=1) & ~np.isnan(gains)
    if not run.any():
        return None
    means = resampled_means(gains[run, None], np.array(table.families)[rows][run])
    return {
        "presets": [table.columns[place].preset.label for place in added],
        "cases": int(run.sum()),
        "gain": interval(means[:, 0]),
        "wins": [wins(table, rows[run], place, before, without[run]) for place in added],
    }


def wins(
    table: TrainingTable, rows: NDArray[np.intp], place: int, rivals: Sequence[int], chosen: Array
) -> dict[str, Any]:
    """Where a column beats all `rivals`, and where it leads what the selector `chosen` among them reached.

    The best of many runs is a lucky one, so only the second is a fair measure of a lead.
    """
    from scipy.stats import ttest_1samp

    merits, families = table.merits()[rows], np.array(table.families)[rows]
    won = merits[:, place] < np.fmin.reduce(merits[:, rivals], axis=1) - _MARGIN
    leads, ahead = chosen - merits[:, place], []
    for name, inside in (regions := dict(_regions(table, rows))).items():
        # The cases of one family are alike, so each family counts once.
        each = [leads[inside & (families == family)].mean() for family in np.unique(families[inside])]
        # Bonferroni's correction, since the best of several regions is picked out.
        if np.ptp(each) and ttest_1samp(each, 0, alternative="greater").pvalue < _SIGNIFICANCE / len(regions):
            ahead.append({"where": name, "cases": int(inside.sum()), "lead": float(np.mean(each))})
    tasks = [table.tasks[row] for row in rows]
    return {
        "preset": table.columns[place].preset.label,
        "won": [
            {"family": str(families[i]), "dimension": tasks[i].case.dimension, "budget": tasks[i].budget}
            for i in np.flatnonzero(won)
        ],
        "ahead": ahead,
    }


def _regions(table: TrainingTable, rows: NDArray[np.intp]) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    dimensions, budgets = np.array(
        [(table.tasks[row].case.dimension, table.tasks[row].budget) for row in rows]
    ).T
    for sizes, bands in ((dimensions, _DIMENSIONS), (budgets / dimensions, _BUDGETS)):
        band, names = np.digitize(sizes, list(bands.values()), right=True), list(bands)
        yield from ((names[number], band == number) for number in np.unique(band))

"""The branches of a conditional space, and which of them gets the next trial.

A *switch* is a parameter whose value decides which others a trial has, such as the kind of model. A *branch*
is one setting of the switches. Trials are the rows of `x`, with NaN for a parameter that they lack.
"""

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array


def switches(x: Array, levels: dict[int, Array]) -> list[int]:
    """For each parameter that some trials lack, the first column of `levels` whose values tell which do.

    The columns are in the order in which trials ask for them, and `levels` has those of few values.
    """
    present, found = ~np.isnan(x), set[int]()
    for child in np.flatnonzero(~present.all(axis=0)).tolist():
        has = present[:, child]
        for column in sorted(levels, key=lambda column: column not in found):
            if column < child and present[has, column].all():
                values, others = set(x[has, column]), set(x[~has & present[:, column], column])
                if others and not values & others:
                    found.add(column)
                    break
    return sorted(found)


def in_turn(
    x: Array, ranks: Array, levels: dict[int, Array], progress: float
) -> list[tuple[dict[int, float], NDArray[np.bool_]]]:
    """The branches, as the values of their switches and their trials, the most deserving first.

    Each gets trials in proportion to its number of parameters, divided by a power of its place among the
    branches. The power grows from 0.5 to 1.5 with the `progress` of the study.
    Branches without trials are those that one switch leads to from the best trial that has that switch.
    """
    columns = list(levels)
    keys = np.nan_to_num(x[:, columns], nan=-np.inf)
    seen, numbers = np.unique(keys, axis=0, return_inverse=True)
    members = [numbers.ravel() == i for i in range(len(seen))]
    places = np.argsort(np.argsort([ranks[rows].min() for rows in members])) + 1.0
    branches, costs = [], []

    def setting(key: Array) -> dict[int, float]:
        return {column: value for column, value in zip(columns, key.tolist(), strict=True) if value > -np.inf}

    for key, rows, place in zip(seen, members, places, strict=True):
        size = (~np.isnan(x[rows])).any(axis=0).sum() - np.isfinite(key).sum() + 1
        costs.append(rows.sum() / size * place ** (0.5 + progress))
        branches.append((setting(key), rows))
    for i, column in enumerate(columns):
        if not (having := np.flatnonzero(np.isfinite(keys[:, i]))).size:
            continue
        base = having[ranks[having].argmin()]
        for value in levels[column].tolist():
            key = np.where(np.arange(len(columns)) == i, value, keys[base])
            if not ((seen == key) | np.isinf(seen) | np.isinf(key)).all(axis=1).any():
                costs.append(float(value in keys[:, i]) * places[numbers.ravel()[base]])
                branches.append((setting(key), np.zeros(len(x), bool)))
    return [branches[i] for i in np.argsort(costs, kind="stable")]

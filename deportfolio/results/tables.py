"""A run's evaluations as a table, with each variable in its own type."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from deportfolio.problems.tables import COLUMNS, headings
from deportfolio.solving.evaluation.evaluator import Evaluator

if TYPE_CHECKING:
    from pandas import DataFrame


def frame(columns: Mapping[str, Any]) -> "DataFrame":
    """Listed values of several types stay as they are, since pandas would turn None into NaN."""
    import pandas as pd

    with pd.option_context("mode.string_storage", "python"):  # Arrow refuses the odd bytes of a file name
        table = pd.DataFrame(columns).infer_objects()
    for name, column in columns.items():
        if getattr(column, "dtype", None) == np.dtype(object) and len(set(map(type, column))) > 1:
            table[name] = pd.Series(column, dtype=object)
    return table


def joined(first: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    return {**dict(zip(headings(first, own), first.values(), strict=True)), **own}


def evaluations(evaluator: Evaluator) -> dict[str, Any]:
    """The columns of a row for each evaluation."""
    box = evaluator.problem.variables
    none = np.empty((0, len(box.names))), np.empty(0), np.empty(0), "", None
    x, f, violation, phases, extras = zip(none, *(evaluator.record.batches or ()), strict=True)
    values, broken = np.concatenate(f), np.concatenate(violation)
    each = (np.broadcast_to(phase, len(batch)).tolist() for phase, batch in zip(phases, f, strict=True))
    own = (
        np.where(values < np.inf, evaluator.sign * values, np.nan),
        np.where(broken < np.inf, broken, np.nan),
        [phase for batch in each for phase in batch],
    )
    table = joined(box.columns(np.concatenate(x)), dict(zip(COLUMNS, own, strict=True)))
    rows = (
        [row for more, batch in zip(extras, f, strict=True) for row in more or [{}] * len(batch)]
        if any(extras)
        else []
    )
    names = list(dict.fromkeys(name for row in rows for name in row))
    return table | {
        heading: [row.get(name) for row in rows]
        for name, heading in zip(names, headings(names, table), strict=True)
    }

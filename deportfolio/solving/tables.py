"""A run's evaluations and minima as tables, with each variable in its own type."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.problems.tables import COLUMNS, headings
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.geometry.basins import Basin
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import level_with_best

if TYPE_CHECKING:
    from pandas import DataFrame

_ZERO = 1e-4
"""A variable that may have either sign counts as 0 below this, or below this share of narrower bounds."""


def frame(columns: Mapping[str, Any]) -> "DataFrame":
    """Listed values of several types stay as they are, since pandas would turn None into NaN."""
    import pandas as pd

    table = pd.DataFrame(columns).infer_objects()
    for name, column in columns.items():
        if getattr(column, "dtype", None) == np.dtype(object) and len(set(map(type, column))) > 1:
            table[name] = pd.Series(column, dtype=object)
    return table


def _joined(first: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    return {**dict(zip(headings(first, own), first.values(), strict=True)), **own}


def evaluations(evaluator: Evaluator) -> dict[str, Any]:
    """The columns of a row for each evaluation."""
    box = evaluator.problem.variables
    none = np.empty((0, len(box.names))), np.empty(0), np.empty(0), "", None
    x, f, violation, phases, extras = zip(none, *(evaluator.recorded or ()), strict=True)
    values, broken = np.concatenate(f), np.concatenate(violation)
    each = (np.broadcast_to(phase, len(batch)).tolist() for phase, batch in zip(phases, f, strict=True))
    own = (
        np.where(values < np.inf, evaluator.sign * values, np.nan),
        np.where(broken < np.inf, broken, np.nan),
        [phase for batch in each for phase in batch],
    )
    table = _joined(box.columns(np.concatenate(x)), dict(zip(COLUMNS, own, strict=True)))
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


def _at_zero(run: Run, x: Array) -> NDArray[np.bool_]:
    box = run.evaluator.problem.variables
    either_sign = (box.lower < 0) & (box.upper > 0)
    near: NDArray[np.bool_] = either_sign & (np.abs(x) < _ZERO * np.minimum(box.upper - box.lower, 1))
    return near


def _same_place(run: Run, x: Array, other: Array) -> bool:
    """A search measures a variable by its own size, so it tells places apart that are both all but 0."""
    apart = run.basins.apart(x, other, run.context.scales.lengths(x))
    return not (apart & ~(_at_zero(run, x) & _at_zero(run, other))).any()


def _distinct(run: Run, basins: list[Basin]) -> list[Basin]:
    """Copies of the `basins`, in which those that differ only around 0 are one."""
    kept: list[Basin] = []
    for basin in basins:
        others = kept if _at_zero(run, basin.point.x).any() else []
        level = (other for other in others if math.isclose(other.point.f, basin.point.f, abs_tol=_ZERO))
        if twin := next((other for other in level if _same_place(run, basin.point.x, other.point.x)), None):
            twin.starts += basin.starts
        else:
            kept.append(replace(basin))
    return kept


def best_places(run: Run) -> int:
    """How many separate places have the best value."""
    return max(len(_distinct(run, level_with_best(run.context))), 1)


def flat_variables(run: Run) -> list[str]:
    """The variables that change along a flat valley through the answer, if one was found."""
    valley, level = run.basins.valley, level_with_best(run.context)
    if valley is None or not level or valley[0].standing > level[-1].point.standing:
        return []
    changing = valley[1] & ~_at_zero(run, np.array([basin.point.x for basin in level])).all(axis=0)
    return [name for name, flat in zip(run.evaluator.problem.variables.names, changing, strict=True) if flat]


def minima(run: Run, one_valley: bool) -> dict[str, Any]:
    """The columns of a row for each distinct minimum: the answer, and then the other feasible ones.

    With `one_valley`, the places that have the best value count as one.
    """
    evaluator, answer = run.evaluator, run.answer()
    rows = []
    if answer and answer.point.f < np.inf:
        best = answer.point.x
        own = [run.basins.around(best, run.context.scales.lengths(best))]
        own += [b for b in level_with_best(run.context) if one_valley or _same_place(run, best, b.point.x)]
        others = [basin for basin in run.basins.found if not any(basin is same for same in own)]
        starts = sum(basin.starts for basin in run.basins.found) - sum(basin.starts for basin in others)
        rows = [(answer.point, starts)]
        # Under noise, where a search stalls and what value it has there are both partly luck.
        if not evaluator.noisy:
            rows += [(b.point, b.starts) for b in _distinct(run, others) if b.point.violation == 0]
    x = np.array([point.x for point, _ in rows]).reshape(-1, evaluator.problem.dimension)
    own_columns = {
        "value": [evaluator.sign * point.f for point, _ in rows],
        "starts": [max(starts, 1) for _, starts in rows],
    }
    return _joined(evaluator.problem.variables.columns(x), own_columns)

"""The minima that a run reports: which places are distinct, and which lie in one flat valley."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array
from deportfolio.results.tables import joined
from deportfolio.solving.geometry.basins import Basin
from deportfolio.solving.run import Run
from deportfolio.solving.search.stopping import level_with_best

_ZERO = 1e-4
"""A variable that may have either sign counts as 0 below this, or below this share of narrower bounds."""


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
            twin.starts, twin.finished = twin.starts + basin.starts, twin.finished or basin.finished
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

    A place where a search only stalled or was given up is no minimum.
    With `one_valley`, the places that have the best value count as one.
    """
    evaluator, answer = run.evaluator, run.answer()
    rows = []
    if answer and answer.point.f < np.inf:
        best, level = answer.point.x, level_with_best(run.context)
        own = [run.basins.around(best, run.context.scales.lengths(best))]
        own += [b for b in level if one_valley or _same_place(run, best, b.point.x)]
        others = [basin for basin in run.basins.found if not any(basin is same for same in own)]
        starts = sum(basin.starts for basin in run.basins.found) - sum(basin.starts for basin in others)
        rows = [(answer.point, starts)]
        # Under noise, where a search stalls and what value it has there are both partly luck.
        if not evaluator.noisy:
            rows += [
                (b.point, b.starts)
                for b in _distinct(run, others)
                if b.point.violation == 0 and (b.is_minimum or any(b.point is same.point for same in level))
            ]
    x = np.array([point.x for point, _ in rows]).reshape(-1, evaluator.problem.dimension)
    own_columns = {
        "value": [evaluator.sign * point.f for point, _ in rows],
        "starts": [max(starts, 1) for _, starts in rows],
        "violation": [point.violation for point, _ in rows],
    }
    table = joined(evaluator.problem.variables.columns(x), own_columns)
    if not evaluator.constrained:
        del table["violation"]
    return table

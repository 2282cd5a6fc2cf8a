"""The page of a run with the objective's slices through the answer."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deportfolio.api.slices import MAX_SLICED, Slices
from deportfolio.contract.variant import Array
from deportfolio.reports.page import Page
from deportfolio.reports.progress_plot import BLUE, INK, RED
from deportfolio.reports.result import shown
from deportfolio.reports.run_page import Limit, limits_of, run_page
from deportfolio.solving.evaluation.evaluator import Evaluator
from deportfolio.solving.evaluation.points import SAME_VALUE

_COLOURS = (RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888")
"""One for each constraint that is drawn."""


def sliced_page(evaluator: Evaluator, result: Any, slices: Slices | None) -> Page:
    if slices is None:
        return run_page(result)
    outputs = slices.found.outputs
    sliced = outputs.constraints[slices.near] if outputs.layout == evaluator.layout else np.empty((0, 0))
    page = run_page(result, sliced)
    _introduce(page, evaluator, result, slices)
    limits = enumerate(limits_of(result, sliced)) if sliced.size else ()
    # The constraints that hold the answer come first, and then those that a slice runs into.
    drawn = [(i, limit) for i, limit in limits if limit.state != "slack" or (sliced[:, i] > 0).any()]
    _draw_slices(page, evaluator, result, slices, sorted(drawn, key=lambda pair: pair[1].state == "slack"))
    return page


def _introduce(page: Page, evaluator: Evaluator, result: Any, slices: Slices) -> None:
    found, box = slices.found, evaluator.problem.variables
    page.text(
        "Each plot changes one variable near the answer and holds the others, so it cannot show whether "
        f"changing several together would gain. This cost {len(slices.axes)} evaluations beyond the budget."
        + f" Only the first {MAX_SLICED} variables are sliced."
        * (len(np.unique(slices.axes)) == MAX_SLICED < len(box.names))
    )
    if result.feasible and (broken := found.violation[slices.near] > 0).any():
        page.text(
            f"{broken.sum()} of the {len(broken)} points drawn break a constraint. They are the crosses, and "
            "are no better than the answer whatever their value."
            + " The constraints hold the answer so tightly that no variable can change alone."
            * bool((found.violation > 0).all())
        )
    violation, f = found.standing
    margin = SAME_VALUE * abs(result.fun)
    if (
        violation == 0
        and not result.noisy
        and (not result.feasible or f < evaluator.sign * result.fun - margin)
    ):
        axis = slices.axes[found.best]
        page.text(
            f"One of these points beats the answer: {box.names[axis]} = "
            f"{shown(box.values(found.x[found.best])[box.names[axis]], 10)} "
            f"gives {evaluator.sign * f:.10g}. A larger budget would pay."
        )


def _draw_slices(
    page: Page, evaluator: Evaluator, result: Any, slices: Slices, limits: list[tuple[int, Limit]]
) -> None:
    found, box, sliced = slices.found, evaluator.problem.variables, np.unique(slices.axes)
    columns = 3 if len(sliced) in (5, 6, 9) else min(len(sliced), 4)
    rows = math.ceil(len(sliced) / columns)
    caption = "The star is the answer."
    if limits:
        caption += " Crosses break a constraint. Below each plot are the constraints that are at or reach"
        caption += " their limit, the dashed line."
        caption += f" {len(_COLOURS)} of those {len(limits)} are drawn." * (len(limits) > len(_COLOURS))
    caption += " A gap is a failed evaluation." * bool(found.failures)
    with page.figure(caption, 3.1 * columns + 0.3, (3.2 if limits else 2.2) * rows + 0.3) as figure:
        grid = figure.add_gridspec(rows, columns)
        for place, axis in enumerate(sliced):
            own = np.flatnonzero((slices.axes == axis) & slices.near)
            own = own[np.argsort(found.x[own, axis])]
            x, at, ordered = box.numbers(found.x[own])[:, axis], result.x[axis], not box.categorical[axis]
            parts = grid[place].subgridspec(1 + bool(limits), 1, height_ratios=[3, 2][: 1 + bool(limits)])
            stack = parts.subplots(sharex=True, squeeze=False)[:, 0]
            top, bottom = stack[0], stack[-1]
            values = np.where(found.f[own] < np.inf, evaluator.sign * found.f[own], np.nan)
            _draw_line(top, x, values, (at, result.fun), ordered, color=BLUE)
            broken = found.violation[own] > 0
            top.plot(x[~broken], values[~broken], ".", color=BLUE, ms=5)
            top.plot(x[broken], values[broken], "x", color=RED, ms=4)
            top.plot(at, result.fun, "*", color=INK, ms=10)
            top.set_ylabel("value" * (place % columns == 0))
            for (i, limit), colour in zip(limits, _COLOURS, strict=False):
                style = {
                    "color": colour,
                    "marker": ".",
                    "ms": 3,
                    "label": " " + limit.name if not place else "",
                }
                _draw_line(bottom, x, found.outputs.constraints[own, i], (at, limit.value), ordered, **style)
            if limits:
                bottom.axhline(0, color=INK, lw=0.8, ls="--")
                bottom.set_ylabel("constraint" * (place % columns == 0))
            top.set_title(box.names[axis], loc="left", fontweight="bold")
            bottom.locator_params(axis="x", nbins=4)
            if choices := getattr(box.kinds[axis], "choices", None):
                ticks = np.union1d(x, [at])[:: 1 + len(x) // 8]
                bottom.set_xticks(
                    ticks, [shown(choices[int(i)], 4)[:14] for i in ticks], rotation=30, ha="right"
                )
        if limits:
            figure.legend(loc="outside upper center", ncols=3)


def _draw_line(
    axes: Axes, x: Array, values: Array, answer: tuple[float, float], ordered: bool, **style: Any
) -> None:
    place = np.searchsorted(x, answer[0])
    axes.plot(np.insert(x, place, answer[0]), np.insert(values, place, answer[1]), lw=int(ordered), **style)

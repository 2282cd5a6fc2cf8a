"""The picture of how a run's best value changed.

It shows values, not their distance from the best: the true minimum is unknown, and the distance from a run's
own best plunges to 0 whether or not the run has got there.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from deportfolio.problems.arrays import Array
from deportfolio.reports.circumstances import circumstances_of
from deportfolio.reports.page import Page

INK, BLUE, RED = "#1c2430", "#0072b2", "#d55e00"
DOTS = 3000
"""At most so many points are drawn, evenly spread, to keep the page small."""
_PHASES = {
    "probe": ("#e69f00", "probe: the first look"),
    "search": (BLUE, "search: the population"),
    "polish": ("#009e73", "polish: local searches"),
    "average": ("#cc79a7", "average: measuring through noise"),
    "errors": ("#56b4e9", "errors: measuring the error bars"),
    "checkpoint": ("#888888", "from the checkpoint"),
}
_WIDE = 1e3
"""Values of one sign that span this factor get a logarithmic axis."""
_RESOLUTION = 1e-6
"""An axis spans at least this share of its values, so that rounding is not drawn as progress."""


def draw_progress(page: Page, result: Any) -> None:
    """Without a record of the evaluations, the history of the best point still gives the line."""
    about, table = circumstances_of(result), result.get("evaluations")
    if table is None:
        count, value, violation = result.history.T
    else:
        count = np.arange(1, len(table) + 1)
        value, violation = table["value"].to_numpy(), table["violation"].to_numpy()
    if result.feasible:
        y, sign, title = np.where(violation == 0, value, np.nan), about.sign, "value"
    else:
        y, sign, title = violation, 1.0, "how far the constraints are broken"
    if not np.isfinite(y).any():
        page.text("The run made no evaluation that could be drawn.")
        return
    best, last, step = (
        sign * np.fmin.accumulate(sign * y),
        max(result.nfev, count[-1]),
        math.ceil(len(y) / DOTS),
    )
    corners = np.flatnonzero((np.diff(best, prepend=np.inf) != 0) & np.isfinite(best))
    line = np.append(count[corners], last), np.append(best[corners], best[-1])
    caption = "The best so far. With record=True, every evaluation is drawn too."
    if table is not None:
        caption = f"Each dot is {'a feasible' if about.constrained and result.feasible else 'an'} evaluation"
        caption += f" (one in {step} is drawn)" * (step > 1) + ", and the line is the best so far."
        caption += " Dots much worse than the line are off the scale."
    caption += " The line begins once a feasible point is known." * (about.constrained and result.feasible)
    caption += " A level line shows that the search stopped gaining, not that nothing better exists."
    # A line that still moves in the second half gets a closer look there.
    starts = (0, last // 2) if count[corners[0]] < last // 2 < result.best_nfev else (0,)
    with page.figure(caption, 10, 3.8) as figure:
        for axes, first in zip(figure.subplots(1, len(starts), squeeze=False)[0], starts, strict=True):
            for phase, (colour, label) in _PHASES.items():
                if table is not None and (own := table["phase"].to_numpy() == phase).any():
                    drawn, label = own & (count % step == 0), "" if first else f"{label} ({own.sum()})"
                    axes.plot(count[drawn], y[drawn], ".", color=colour, ms=3, label=label)
            axes.step(*line, where="post", color=INK, lw=1.2)
            part = "The second half, enlarged" if first else "The whole run" * (len(starts) > 1)
            axes.set(xlabel="evaluations", ylabel=title, title=part, xlim=(first, last + 1))
            _frame(axes, line[1][max(int(np.searchsorted(line[0], first, "right")) - 1, 0) :])
        if table is not None:
            figure.legend(loc="outside upper center", ncols=3, markerscale=3)


def _frame(axes: Axes, values: Array) -> None:
    """Fit the vertical axis to these values of the line."""
    low, high = values.min(), values.max()
    if 0 < low < high / _WIDE:
        axes.set(yscale="log", ylim=(low / 3, high * 3))
        return
    margin = max(high / 10 - low / 10, _RESOLUTION * max(-low, high)) or 1.0
    axes.set_ylim(low - margin, high + margin)
    axes.ticklabel_format(axis="y", useOffset=False)

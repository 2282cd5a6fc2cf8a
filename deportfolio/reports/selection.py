"""A picture of what `select` saw and what it concluded."""

import io
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from deportfolio.contract.variant import Array
from deportfolio.files import write_atomically
from deportfolio.reports.choice import tied
from deportfolio.selection.ranking import Selection
from deportfolio.solving.search.probe import Probe

_CHOSEN, _OTHERS = "#1a7f37", "#8c959f"
_STEEP = 100.0
"""Values that span more than this factor are drawn on a logarithmic axis."""


def draw_selection(selection: Selection, probe: Probe, sign: float, path: Path) -> None:
    """Write the figure in the format that the suffix of `path` names. `sign` is -1 for a maximisation."""
    with matplotlib.rc_context(
        {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    ):
        figure = Figure(figsize=(13, 4.2), layout="constrained")
        ranking, scans, descents = figure.subplots(1, 3)
        _draw_ranking(ranking, selection)
        scans.set(title="One bowl? Lines from an early good point", ylabel="objective")
        scans.set_xlabel("share of the way to a sampled point")
        lines = [(np.linspace(0, 1, len(scan)), sign * scan) for scan in probe.scans]
        _draw_lines(scans, lines, "line", marker=".")
        if lines and np.isfinite(selection.fun):
            scans.axhline(selection.fun, color=_OTHERS, linestyle=":", label="best so far")
            scans.legend(frameon=False)
        descents.set(title="Do local searches agree?", xlabel="evaluations", ylabel="best objective so far")
        traces = [np.array([(0, *start[:2]), *descent.trajectory]).T for start, descent in probe.descents]
        lines = [(spent, sign * f) for spent, _, f in traces]
        _draw_lines(descents, lines, "start", drawstyle="steps-post")
        values = np.concatenate([[np.nan], *(f for _, f in lines)])
        if 0 < _STEEP * np.fmin.reduce(values) < np.fmax.reduce(values):
            descents.set_yscale("log")
            descents.yaxis.set_major_formatter("{x:g}")
        content = io.BytesIO()
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=120)
    write_atomically(path, content.getvalue())


def _draw_ranking(axes: Axes, selection: Selection) -> None:
    """Each bar is the precision to be expected, as a share of the winner's."""
    regrets = np.array([entry["regret"] for entry in selection.ranking])
    others = len(regrets) - 1
    bars = axes.barh(np.arange(len(regrets)), 10**-regrets, color=[_CHOSEN, *[_OTHERS] * others])
    axes.bar_label(bars, [" chosen", *(f" {10**regret:.2g}× the error" for regret in regrets[1:])])
    axes.set_yticks(np.arange(len(regrets)), [entry["preset"] for entry in selection.ranking])
    axes.get_yticklabels()[0].set(fontweight="bold", color=_CHOSEN)
    axes.set(xlim=(0, 1.45), xticks=[], ylim=(max(others, 3) + 0.6, -0.6))
    clear = len(tied(selection)) == 1 and not selection.seems_solved
    verdict = f"{selection.preset} should do best" if clear else "a close call"
    axes.set(title=f"Ranking: {verdict}", xlabel="expected precision; longer is better")


def _draw_lines(axes: Axes, lines: list[tuple[Array, Array]], name: str, **style: Any) -> None:
    if not lines:
        axes.text(0.5, 0.5, "The probe left this out", ha="center", color=_OTHERS, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    for number, (x, y) in enumerate(lines, 1):
        axes.plot(x, np.where(np.abs(y) < 1e300, y, np.nan), label=f"{name} {number}", **style)
    axes.legend(frameon=False)

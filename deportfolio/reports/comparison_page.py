"""The HTML page of a comparison: its tables, ECDFs and convergence curves."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, MaxNLocator

from deportfolio.experiments import curves
from deportfolio.experiments.analysis import Analysis
from deportfolio.experiments.results import Contest, Setting
from deportfolio.experiments.runs import FLOOR
from deportfolio.reports import comparison
from deportfolio.reports.page import Page
from deportfolio.reports.tables import Table

MAX_PANELS = 120
"""Convergence curves on one page."""
_COLUMNS, _PANELS_PER_FIGURE = 4, 16
_LEGEND_COLUMNS = 4
_ECDFS = (
    ("51 errors from 100 to 1e-8", curves.error_targets, "log"),
    ("Quartiles of all final results", curves.quartile_targets, "linear"),
)
_Styles = Mapping[str, dict[str, Any]]


def comparison_page(analysis: Analysis) -> Page:
    page = Page(f"Comparison: {analysis.results.name}")
    styles = {
        label: {"color": f"C{i % 10}", "linestyle": ("-", "--", ":", "-.")[i // 10 % 4]}
        for i, label in enumerate(analysis.results.algorithms)
    }
    tables = comparison.overall(analysis)
    for table in tables:
        page.table(table)
    room = MAX_PANELS
    for setting, group in analysis.by_setting.items():
        page.heading(str(setting))
        present = {label: styles[label] for label in analysis.labels(group)}
        for table in [
            *comparison.standings(analysis, group, str(setting)),
            comparison.means(analysis, setting),
        ]:
            page.table(table)
            tables.append(table)
        for label, table in zip(present, comparison.statistics(analysis, setting), strict=True):
            with page.folded(f"Best, worst and median of {label}"):
                page.table(table)
            tables.append(table)
        _add_ecdfs(page, setting, [scored.contest for scored in analysis.shared(group)], present)
        drawn = [scored.contest for scored in group[:room]]
        for first in range(0, len(drawn), _PANELS_PER_FIGURE):
            _add_convergence(page, drawn[first : first + _PANELS_PER_FIGURE], present)
        if len(drawn) < len(group):
            page.text(
                f"A page holds the curves of {MAX_PANELS} problems; {len(group) - room} are left out here."
            )
        room -= len(drawn)

    page.heading("Algorithms")
    page.table(_settings(analysis))
    page.heading("Tables for authors")
    with page.folded("LaTeX (needs the package booktabs)"):
        page.code("\n".join(table.latex() for table in tables))
    with page.folded("Markdown"):
        page.code("\n".join(table.markdown() for table in tables))
    return page


def _settings(analysis: Analysis) -> Table:
    rows = [
        [
            label,
            preset["variant"],
            f"{preset['polish']:g}",
            "on" if preset["restarts"] else "off",
            ", ".join(f"{name}={value}" for name, value in preset["params"].items()),
        ]
        for label, preset in analysis.results.algorithms.items()
    ]
    return Table("", ["algorithm", "variant", "polish", "restarts", "parameters"], rows)


def _legend_height(styles: _Styles) -> float:
    return 0.25 * math.ceil(len(styles) / _LEGEND_COLUMNS)


def _legend(figure: Figure, styles: _Styles) -> None:
    handles = [Line2D([], [], **style) for style in styles.values()]
    figure.legend(handles, list(styles), loc="outside upper center", ncols=_LEGEND_COLUMNS)


def _add_ecdfs(page: Page, setting: Setting, contests: Sequence[Contest], styles: _Styles) -> None:
    budget = max(2, setting.budget)
    grids = {"log": np.geomspace(max(1, budget // 1000), budget, 120), "linear": np.linspace(0, budget, 121)}
    panels = [panel for panel in _ECDFS if any(panel[1](contest).size for contest in contests)]
    if not panels:
        return
    caption = "ECDF: the share of targets that the runs had reached. Higher is better."
    with page.figure(caption, 5.5 * len(panels), 3.6 + _legend_height(styles)) as figure:
        for position, (title, targets, scale) in enumerate(panels, 1):
            axes = figure.add_subplot(1, len(panels), position)
            for label, style in styles.items():
                axes.plot(grids[scale], curves.ecdf(contests, label, targets, grids[scale]), **style)
            axes.set(title=title, xscale=scale, xlabel="evaluations", ylabel="share reached", ylim=(0, 1.02))
        _legend(figure, styles)


def _add_convergence(page: Page, contests: Sequence[Contest], styles: _Styles) -> None:
    columns = min(_COLUMNS, len(contests))
    rows = math.ceil(len(contests) / columns)
    caption = "Convergence: the median run against evaluations, with the middle half of the runs shaded."
    with page.figure(caption, min(11, 5.5 * columns), 2.3 * rows + 0.5 + _legend_height(styles)) as figure:
        for position, contest in enumerate(contests, 1):
            _draw_convergence(figure.add_subplot(rows, columns, position), contest, styles)
        _legend(figure, styles)


def _draw_convergence(axes: Axes, contest: Contest, styles: _Styles) -> None:
    """The error; failing an optimum, the gap to the best run; failing a feasible run, the violation."""
    evaluations = np.linspace(0, contest.setting.budget, 101)[1:]
    finals = curves.feasible_finals(contest)
    if not finals.size:
        quantity, trace, origin = "violation", curves.violation_curve, 0.0
    elif contest.has_optimum:
        quantity, trace, origin = "error", curves.curve, 0.0
    else:
        quantity, trace, origin = "gap to the best run", curves.curve, finals.min()
    for label in contest.runs:
        traces = np.array([trace(outcome, evaluations) for outcome in contest.outcomes(label)])
        quartiles = np.quantile(traces - origin, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        low, median, high = np.ma.masked_invalid(np.log10(np.maximum(quartiles, FLOOR)))
        axes.fill_between(evaluations, low, high, color=styles[label]["color"], alpha=0.13, linewidth=0)
        axes.plot(evaluations, median, linewidth=1.3, **styles[label])
    axes.set(title=contest.name, ylabel=f"log10 {quantity}", xlim=(0, contest.setting.budget))
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))

"""The figures of a comparison, for the page and for a paper alike: a column wide, and legible in grey."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, MaxNLocator, PercentFormatter

from deportfolio.contract.variant import Array
from deportfolio.experiments import curves
from deportfolio.experiments.analysis import Analysis, Standings
from deportfolio.experiments.results import ProblemRuns
from deportfolio.experiments.runs import FLOOR
from deportfolio.experiments.statistics import ALPHA
from deportfolio.reports.comparison import Group, conditions, problem_titles, short_name
from deportfolio.reports.page import power_of_ten

WIDTH = 3.3
"""Inches, as in a column of most two-column journals."""
STYLE = {"font.size": 8, "xtick.labelsize": 8, "ytick.labelsize": 8, "grid.linewidth": 0.5}
CONVERGENCE = (
    "A line is an algorithm's median run, and its shade and bars span the quartiles. The error is the gap to "
    "the optimum; lower is better, and the scale ends at 1e-08. Where any run is feasible, lines are drawn "
    "only from when they are."
)
_HEIGHT, _LINE = 2.1, 0.15
"""Inches: of a plot without its legend, and of a line of text."""
_CHARACTERS = 46
"""So many fit across a figure."""
_MARKS = 5
"""Markers on a line."""
_POINTS = 200
# Their numbers have no common factor, so that no two of 40 algorithms look alike, even in grey.
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#aa4499", "#b8860b", "#777777")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)))
_MARKERS = "os^Dvx*P<"
_ECDFS = {
    "ecdf": ("51 errors from 100 down to 1e-08", curves.error_targets, "log"),
    "ecdf-quartiles": ("the quartiles of all runs' final results", curves.quartile_targets, "linear"),
}
_Styles = Mapping[str, dict[str, Any]]


class Plot(NamedTuple):
    name: str
    caption: str
    height: float
    draw: Callable[[Figure], None]


def _styles(analysis: Analysis, labels: Sequence[str]) -> _Styles:
    """An algorithm looks the same in every figure."""
    return {
        label: {
            "color": _COLOURS[i % len(_COLOURS)],
            "linestyle": _DASHES[i % len(_DASHES)],
            "marker": _MARKERS[i % len(_MARKERS)],
            "markerfacecolor": "white",
            "markersize": 4,
            "markeredgewidth": 0.8,
            "linewidth": 1.1,
        }
        for i, label in enumerate(analysis.labels)
        if label in labels
    }


def _with_legend(name: str, caption: str, styles: _Styles, draw: Callable[[Axes], None]) -> Plot:
    labels = [textwrap.fill(label, _CHARACTERS - 6) for label in styles]
    columns = max(1, _CHARACTERS // (max(map(len, labels)) + 6))
    lines = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)

    def with_legend(figure: Figure) -> None:
        draw(figure.subplots())
        handles = [Line2D([], [], **style) for style in styles.values()]
        spacing = {"handlelength": 2.8, "handletextpad": 0.4, "columnspacing": 1, "labelspacing": 0.2}
        figure.legend(handles, labels, loc="outside lower center", ncols=columns, borderpad=0, **spacing)

    return Plot(name, caption, _HEIGHT + _LINE * lines, with_legend)


def _marked(position: int, lines: int) -> list[int]:
    """The points that get a marker. Each line has them elsewhere, so that none hides another's."""
    return [int((mark + (position + 0.5) / lines) * _POINTS / _MARKS) for mark in range(_MARKS)]


def overall(analysis: Analysis) -> Iterator[Plot]:
    if len(analysis.groups()) > 1:
        yield from _critical_difference(analysis.standings(analysis.statistics), "all", "all problems")


def summaries(analysis: Analysis, group: Group) -> Iterator[Plot]:
    """The ranks and the share of targets reached, on the problems that all algorithms ran on."""
    standings = analysis.standings(group)
    yield from _critical_difference(standings, short_name(group), conditions(group))
    styles = _styles(analysis, standings.labels)
    for name, (words, targets, scale) in _ECDFS.items():
        if problems := [problem for problem in standings.shared if targets(problem).size]:
            caption = (
                f"The ECDF of runtimes on {conditions(group)}: the share of targets that an algorithm's runs "
                f"had reached, over {len(problems)} of {len(group)} problems. The targets are {words}. "
                "Higher is better."
            )
            draw = partial(_draw_ecdf, problems, targets, scale, styles)
            yield _with_legend(f"{name} {short_name(group)}", caption, styles, draw)


def _draw_ecdf(
    problems: Sequence[ProblemRuns], targets: curves.Targets, scale: str, styles: _Styles, axes: Axes
) -> None:
    last = max(max(2, problem.budget) / problem.dimension for problem in problems)
    grid = np.geomspace(min(1, last / 10), last, _POINTS) if scale == "log" else np.linspace(0, last, _POINTS)
    for i, (label, style) in enumerate(styles.items()):
        shares = curves.ecdf(problems, label, targets, grid)
        axes.plot(grid, shares, markevery=_marked(i, len(styles)), clip_on=False, **style)
    axes.set(xscale=scale, xlim=(grid[0], last), xlabel="evaluations per variable")
    axes.set(ylim=(0, 1), ylabel="targets reached")
    axes.yaxis.set_major_formatter(PercentFormatter(1))


def convergence(analysis: Analysis, group: Group) -> Iterator[Plot]:
    """A figure for each problem."""
    for title, each in zip(problem_titles(group), group, strict=True):
        styles = _styles(analysis, [*each.distinct.outcomes])
        draw = partial(_draw_convergence, title, each.distinct, styles)
        caption = f"Progress on {title} ({conditions([each])})."
        yield _with_legend(f"convergence {short_name(group)} {each.problem.title}", caption, styles, draw)


def _draw_convergence(title: str, problem: ProblemRuns, styles: _Styles, axes: Axes) -> None:
    """The error; failing an optimum, the gap to the best run; failing a feasible run, the violation."""
    last = max(outcome.nfev for own in problem.outcomes.values() for outcome in own)
    evaluations = np.linspace(0, last, _POINTS + 1)[1:]
    finals = curves.feasible_finals(problem)
    if not finals.size:
        quantity, trace, origin = "violation of constraints", curves.violation_curve, 0.0
    elif problem.has_optimum:
        quantity, trace, origin = "error", curves.curve, 0.0
    else:
        quantity, trace, origin = "gap to the best run", curves.curve, finals.min()
    for i, (label, style) in enumerate(styles.items()):
        traces = np.array([trace(outcome, evaluations) for outcome in problem.outcomes[label]])
        quartiles = np.quantile(traces - origin, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        _draw_quartiles(axes, evaluations, quartiles, _marked(i, len(styles)), style)
    bottom, top = axes.get_ylim()
    if top - bottom < 2:  # room for two powers of ten, which are the ticks
        axes.set_ylim(math.floor(bottom), math.ceil(top))
    axes.set(xlabel="evaluations", ylabel=quantity, xlim=(0, last))
    axes.set_title(textwrap.fill(title, _CHARACTERS - 10), fontsize="medium")
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda exponent, _: power_of_ten(round(exponent))))


def _draw_quartiles(axes: Axes, x: Array, quartiles: Array, marked: list[int], style: dict[str, Any]) -> None:
    """Shades that overlap cannot be told apart in grey, so a bar at each marker repeats its own."""
    # A logarithmic axis would overflow on the huge values that runs may begin with.
    low, median, high = np.ma.masked_invalid(np.log10(np.maximum(quartiles, FLOOR)))
    if median.mask[marked].all():  # under noise, only the final value is known
        marked = [_POINTS - 1]
    colour = style["color"]
    axes.fill_between(x, low, high, color=colour, alpha=0.1, linewidth=0)
    axes.vlines(x[marked], low[marked], high[marked], color=colour, linewidth=0.6, clip_on=False)
    axes.plot(x, median, markevery=marked, clip_on=False, **style)


def _critical_difference(standings: Standings, name: str, title: str) -> Iterator[Plot]:
    """Demšar's (2006) diagram, if there are ranks to compare."""
    if standings.critical_difference is None:
        return
    caption = (
        f"Mean ranks on {title}, over {len(standings.shared)} problem{'s' * (len(standings.shared) > 1)}; "
        "1 is best. A bar joins algorithms that Friedman's test and Nemenyi's critical difference (CD) do "
        f"not tell apart at {ALPHA:.0%}."
    )
    order = sorted(standings.mean_ranks, key=standings.mean_ranks.__getitem__)
    labels = [
        textwrap.fill(f"{label} ({standings.mean_ranks[label]:.2f})", _CHARACTERS // 2 + 2) for label in order
    ]
    rows = np.cumsum([0, *(label.count("\n") + 1.2 for label in labels)])
    draw = partial(_draw_ranks, standings, order, labels, rows)
    yield Plot(f"critical-difference {name}", caption, 0.8 + _LINE * rows[-1], draw)


def _draw_ranks(
    standings: Standings, order: list[str], labels: list[str], rows: Array, figure: Figure
) -> None:
    """Each algorithm has a row, which leaves room for long names in a narrow figure."""
    axes, count, difference = figure.subplots(), len(order), standings.critical_difference
    assert difference is not None
    ranks, cliques = [standings.mean_ranks[label] for label in order], standings.cliques()
    gap = 0.35
    names = (rows[:-1] + rows[1:]) / 2 + gap * (len(cliques) + 0.5)
    for rank, y in zip(ranks, names, strict=True):
        axes.plot([rank, rank, 1], [0, y, y], color="black", linewidth=0.6, clip_on=False)
    for level, clique in enumerate(cliques, 1):
        ends = [standings.mean_ranks[label] for label in (clique[0], clique[-1])]
        axes.plot(
            ends, [gap * level] * 2, color="black", linewidth=2.2, solid_capstyle="round", clip_on=False
        )
    right = max(count, 1 + difference)
    axes.plot([1, 1 + difference], [-1.9] * 2, color="black", linewidth=0.8, marker="|", clip_on=False)
    axes.annotate(f"CD = {difference:.2f}", (1, -1.9), (0, 4), textcoords="offset points")
    axes.set(xlim=(1, right), ylim=(names[-1] + 0.6, -3))
    axes.set_yticks(names, labels)
    axes.set_xticks(range(1, count + 1, math.ceil(count / 8)))
    axes.grid(False)
    axes.tick_params(top=True, labeltop=True, bottom=False, labelbottom=False, left=False, pad=1)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set(visible=True, position=("data", 0), bounds=(1, count))

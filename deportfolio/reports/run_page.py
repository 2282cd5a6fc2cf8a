"""The page of `run --html` and `result.report`: how the run went, and what it found."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from deportfolio.problems.arrays import Array
from deportfolio.reports.circumstances import circumstances_of
from deportfolio.reports.numbers import notation
from deportfolio.reports.page import Page
from deportfolio.reports.progress_plot import BLUE, DOTS, INK, draw_progress
from deportfolio.reports.result import (
    aligned,
    cut,
    offset_digits,
    run_lines,
    shown,
    uniqueness,
    value_lines,
    variable_values,
    work_by_engine,
)
from deportfolio.reports.tables import Strong, Table

_MINIMA, _MINIMA_VARIABLES, _CORRELATED, _TURNS = 10, 12, 20, 200
_TOUCHING = 1e-6
"""A constraint is reached within this of its limit."""
_NEARLY = 1e-2
"""Where slices show its scale, it is reached within this share of its change along them."""
_VARIABLES = 30
"""A table of more variables, or slack constraints, is folded."""


def run_page(result: Any, sliced: Array | None = None) -> Page:
    """`sliced` has the constraints' values along the slices, if the caller will add those to the page."""
    about = circumstances_of(result)
    page = Page("Run of the problem" if about.name == "problem" else f"Run of {about.name}")
    if text := about.verdict.text:
        page.verdict(text[0].upper() + text[1:])
    page.code(aligned(value_lines(result) + run_lines(result, verdict=False)))
    if result.violation == math.inf:
        page.text("No evaluation gave a value, so there is nothing to draw.")
        return page
    page.heading("The answer")
    if len(result.x) > _VARIABLES:
        with page.folded(f"All {len(result.x)} variables"):
            page.table(_variables(result))
    else:
        page.table(_variables(result))
    if result.outputs:
        rows = zip(result.outputs, _column(result.outputs.values(), 6), strict=True)
        page.table(Table("Other outputs", ("output", "value"), list(rows)))
    if about.constrained:
        _constraints(page, result, sliced)
    if result.get("residuals") is not None:
        page.heading("The fit")
        _fit(page, result, list(about.extents))
    page.heading("Convergence")
    draw_progress(page, result)
    page.heading("Engines")
    _engines(page, result)
    page.heading("Minima found")
    _minima(page, result)
    page.heading("Along each variable")
    if sliced is None:
        page.text(
            "No slices were evaluated. They cost evaluations beyond the budget, so only the command "
            "deportfolio run --html draws them, and only for a run that has finished."
        )
    return page


def _column(values: Iterable[Any], digits: int) -> list[str]:
    """Cells whose floats share a notation."""
    values = list(values)
    write = notation(values, digits)
    return [write(value) if isinstance(value, float) else cut(shown(value, digits), 200) for value in values]


def _variables(result: Any) -> Table:
    extents, undetermined = circumstances_of(result).extents, set(result.undetermined)
    more = offset_digits(result)
    columns = {"variable": list(extents), "value": _column(variable_values(result).values(), 8 + more)}
    if "stderr" in result:
        columns["standard error"] = _column(result.stderr.values(), 2)
    ends = _column((end for extent in extents.values() for end in (extent.lower, extent.upper)), 6 + more)
    columns |= {"lower bound": ends[::2], "upper bound": ends[1::2]}
    columns["position"] = [
        Strong("undetermined") if name in undetermined else (Strong if e.on_bound else str)(e.position)
        for name, e in extents.items()
    ]
    note = "Where a variable is on a bound, wider bounds may allow a better answer."
    note = note if any(extent.on_bound for extent in extents.values()) else "No variable is on a bound."
    if "stderr" in result:
        note += " A parameter has no standard error if it is undetermined, discrete, or held by a limit."
        note += " The status above gives any other cause."
    return Table("Variables", list(columns), list(zip(*columns.values(), strict=True)), note)


def _fit(page: Page, result: Any, names: list[str]) -> None:
    residuals, step = result.residuals, math.ceil(len(result.residuals) / DOTS)
    caption = "The residuals at the answer, in their order" + f" (one in {step} is drawn)" * (step > 1)
    with page.figure(caption + ". A pattern in them is something that the model lacks.", 9, 3) as figure:
        axes = figure.subplots()
        axes.axhline(0, color=INK, lw=0.8)
        axes.plot(np.arange(len(residuals))[::step], residuals[::step], ".", color=BLUE, ms=4)
        axes.set(xlabel="position", ylabel="residual")
    errors = np.sqrt(result.covariance.diagonal())
    if len(shown_axes := np.flatnonzero(errors > 0)[:_CORRELATED]) < 2:
        return
    correlations = (result.covariance / np.outer(errors, errors).clip(1e-300))[np.ix_(shown_axes, shown_axes)]
    caption = "The correlations of the parameters' errors. Near ±1, the data can hardly tell two apart."
    with page.figure(caption, 2.5 + 0.5 * len(shown_axes), 1.5 + 0.45 * len(shown_axes)) as figure:
        axes, labels = figure.subplots(), [names[i] for i in shown_axes]
        axes.pcolormesh(correlations, cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set_xticks(np.arange(len(labels)) + 0.5, labels, rotation=45, ha="right")
        axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
        axes.invert_yaxis()
        axes.grid(False)
        for (row, column), value in np.ndenumerate(correlations):
            axes.text(
                column + 0.5,
                row + 0.5,
                f"{value:.2f}",
                ha="center",
                va="center",
                color="white" if abs(value) > 0.6 else INK,
            )


class Limit(NamedTuple):
    """A constraint at the answer."""

    name: str
    value: float
    state: str


def limits_of(result: Any, sliced: Array | None) -> list[Limit]:
    """`sliced` has the constraints' values along the slices, if there are any."""
    about = circumstances_of(result)
    values, count = [*about.inequalities, *about.equalities], len(about.inequalities)
    margins = np.full(len(values), _TOUCHING)
    if sliced is not None and sliced.shape[1] == len(values):
        changes = np.abs(sliced - values)
        margins = _NEARLY * changes.max(axis=0, where=np.isfinite(changes), initial=0.0)
    limits = []
    for i, (value, margin) in enumerate(zip(values, margins, strict=True)):
        if i < count:
            name, state = f"inequality {i + 1}", "active" if -value <= margin else "slack"
        else:
            name, state = f"equality {i + 1 - count}", "active"
        broken = value > 0 if i < count else abs(value) > about.equality_tolerance
        limits.append(
            Limit(cut((about.names and about.names[i]) or name, 60), value, "broken" if broken else state)
        )
    return limits


def _constraints(page: Page, result: Any, sliced: Array | None) -> None:
    about, limits = circumstances_of(result), limits_of(result, sliced)
    rows = [
        (limit.name, text, limit.state if limit.state == "slack" else Strong(limit.state))
        for limit, text in zip(limits, _column((limit.value for limit in limits), 4), strict=True)
    ]
    note = "An inequality must be 0 or less. An active one is at its limit; a slack one has room to spare."
    if about.from_scipy:
        note += " The limits of scipy's constraints come last: for each, its lower and then its upper ones."
    if about.averaged:
        note += " These values are the means of fresh evaluations at the answer."
    headers, slack = ("constraint", "value", "state"), [row for row in rows if row[2] == "slack"]
    if len(slack) <= _VARIABLES:
        page.table(Table("Constraints", headers, rows, note))
        return
    page.table(Table("Constraints", headers, [row for row in rows if row[2] != "slack"], note))
    with page.folded(f"{len(slack)} slack constraints"):
        page.table(Table("", headers, slack))


def _engines(page: Page, result: Any) -> None:
    stages = circumstances_of(result).stages
    rows = [
        (name, work.turns, work.evaluations, f"{work.evaluations / result.nfev:.0%}", work.outcome())
        for name, work in work_by_engine(result).items()
    ]
    note = (
        "An engine is a variant or a local search. Its gain is how far its turns bettered the best value, "
        "so one without a gain may still have shown that there was none to be had."
    )
    page.table(Table("", ("engine", "turns", "evaluations", "share", "outcome"), rows, note))
    if (count := len(stages["engine"])) > len(rows):
        turns = zip(stages["engine"], stages["evaluations"], _column(stages["value"], 10), strict=True)
        with page.folded(f"The {f'first {_TURNS} of ' * (count > _TURNS)}{count} turns, in their order"):
            page.table(Table("", ("engine", "evaluations", "best value after it"), list(turns)[:_TURNS]))


def _minima(page: Page, result: Any) -> None:
    about = circumstances_of(result)
    values, starts = about.minima["value"], about.minima["starts"]
    if not about.verdict.settled:
        page.text(
            "No search has shown that the answer is a minimum. It is the best point that was evaluated."
            + " The rows below it are minima." * (len(values) > 1)
        )
        if len(values) < 2:
            return
    if sentence := uniqueness(result):
        page.text(f"The answer is not unique: {sentence}.")
    variables = list(about.minima.items())[: min(len(result.x), _MINIMA_VARIABLES)]
    columns = [_column(values[:_MINIMA], 8), starts[:_MINIMA]]
    columns += [_column(column[:_MINIMA].tolist(), 5 + offset_digits(result)) for _, column in variables]
    note = f"The best {_MINIMA} of {len(values)} are shown. " * (len(values) > _MINIMA)
    note += "Places where a search only stalled or was given up are left out. "
    note += "An independent start is one that could have lain anywhere in the bounds."
    note += f" The first {len(variables)} variables are shown." * (len(variables) < len(result.x))
    headers = ("value", "independent starts", *(name for name, _ in variables))
    page.table(Table("", headers, list(zip(*columns, strict=True)), note))

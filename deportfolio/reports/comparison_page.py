"""The HTML page of a comparison, with all its tables and figures."""

from collections.abc import Iterable
from itertools import islice

from deportfolio.experiments.analysis import Analysis
from deportfolio.experiments.results import Results
from deportfolio.reports import comparison, figures
from deportfolio.reports.page import Page

MAX_CURVES = 120
"""Convergence figures on one page."""


def comparison_page(results: Results, analysis: Analysis) -> Page:
    page = Page(f"Comparison of algorithms: {results.name}")
    for caveat in results.caveats:
        page.verdict(caveat)
    tables = comparison.overall(analysis)
    for table in tables:
        page.table(table)
    _add(page, figures.overall(analysis))
    room = MAX_CURVES
    for group in analysis.groups():
        page.heading(f"Results on {comparison.conditions(group)}")
        for table in [*comparison.standings(analysis, group), comparison.means(analysis, group)]:
            page.table(table)
            tables.append(table)
        for table in [*comparison.statistics(analysis, group), *comparison.further(analysis, group)]:
            with page.folded(table.title):
                page.table(table)
            tables.append(table)
        _add(page, figures.summaries(analysis, group))
        page.text(figures.CONVERGENCE)
        _add(page, islice(figures.convergence(analysis, group), room))
        if room < len(group):
            page.text(
                f"A page holds the curves of {MAX_CURVES} problems; {len(group) - room} are left out here, "
                "which --export writes."
            )
        room = max(0, room - len(group))

    page.heading("Algorithms")
    page.table(comparison.algorithms(results))
    page.heading("Tables for authors")
    with page.folded("LaTeX (needs the package booktabs)"):
        page.code("\n".join(table.latex() for table in tables))
    with page.folded("Markdown"):
        page.code("\n".join(table.markdown() for table in tables))
    return page


def _add(page: Page, plots: Iterable[figures.Plot]) -> None:
    with page.side_by_side():
        for plot in plots:
            with page.figure(plot.caption, figures.WIDTH, plot.height, figures.STYLE) as figure:
                plot.draw(figure)

"""`deportfolio report`."""

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from deportfolio.cli import options
from deportfolio.cli.destinations import check_outputs
from deportfolio.cli.output import note, print_json, print_table, quiet_stdout
from deportfolio.errors import DeportfolioError, unknown

if TYPE_CHECKING:
    from deportfolio.experiments.results import Results
    from deportfolio.reports.tables import Table

_NOTE_WIDTH = 100
_FILE = click.Path(dir_okay=False, path_type=Path)
table_format = click.option(
    "--format",
    "style",
    type=click.Choice(["text", "markdown", "latex"]),
    default="text",
    show_default=True,
    help="How to print the tables.",
)
csv_file = click.option("--csv", type=_FILE, help="Write one line for each run to this file.")
html_file = click.option("--html", type=_FILE, help="Write the tables and plots to this self-contained page.")


@click.command("report")
@click.argument("names", metavar="[EXPERIMENT]...", nargs=-1)
@click.option("--list", "listing", is_flag=True, help="List the stored experiments.")
@click.option(
    "--alg", "labels", multiple=True, help="Only these algorithms; the first is the baseline.  [default: all]"
)
@click.option("--baseline", metavar="ALG", help="Test the others against this one.  [default: the first]")
@table_format
@html_file
@csv_file
@click.option(
    "--export",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write figures as PDF, tables as LaTeX and CSV, and the runs' data to this folder.",
)
@options.artifacts
@options.plugin
@options.as_json
def report_command(
    names: tuple[str, ...],
    listing: bool,
    labels: tuple[str, ...],
    baseline: str | None,
    style: str,
    html: Path | None,
    csv: Path | None,
    export: Path | None,
    artifacts: Path,
    as_json: bool,
) -> None:
    """Tables and plots of stored results.

    Several experiments are reported as one; without any, the latest. The page with the plots goes to
    ARTIFACTS/reports unless you give --html or --export.

    \b
    Examples:
      deportfolio report
      deportfolio report first second --baseline lshade --format latex
      deportfolio report first --export paper
    """
    from contextlib import closing

    from deportfolio.contract.registry import registry
    from deportfolio.experiments.results import Results
    from deportfolio.experiments.store import RunStore
    from deportfolio.files import safe_name

    path = artifacts / "runs.sqlite"
    nothing = DeportfolioError(
        f"no experiments under {artifacts}; run `deportfolio bench`, or set --artifacts"
    )
    if not path.is_file():
        raise nothing
    with closing(RunStore(path, read_only=True)) as store:
        if not (known := store.experiments()):
            raise nothing
        if listing:
            counts = [{"name": name, **store.completion(name)._asdict()} for name in known]
            if as_json:
                print_json(counts)
            else:
                print_table(["experiment", "finished runs", "planned"], [list(c.values()) for c in counts])
            return
        names = tuple(dict.fromkeys(names or known[-1:]))
        for name in names:
            if name not in known:
                raise unknown("experiment", name, known)
            finished, planned = store.completion(name)
            if finished < planned:
                note(
                    f"Warning: {name} has {finished} of its {planned} runs; repeat its command to finish it."
                )
        with quiet_stdout():  # the suites are loaded, for the names of their functions
            results = Results.load(store, names, labels, baseline)
        inputs = [path, *(Path(file) for name in known for file in store.origin(name).get("files", ()))]
    inputs += map(Path, registry().files)
    check_outputs({"--csv": csv, "--html": html, "--export": export}, inputs)
    folder = artifacts / "reports"
    if not (html or export):
        if os.access(folder if folder.exists() else artifacts, os.W_OK):
            html = folder / f"{safe_name(results.name)}.html"
        else:
            note(f"{artifacts} is read-only; --html FILE would write the page with the plots elsewhere.")
    present(results, style, as_json, html, csv, detailed=True, export=export)


def present(
    results: "Results",
    style: str,
    as_json: bool,
    html: Path | None,
    csv: Path | None,
    detailed: bool,
    export: Path | None = None,
) -> None:
    """Write the files, and then print the analysis, so that a closed pipe costs no file."""
    from deportfolio.experiments.analysis import Analysis
    from deportfolio.files import write_atomically
    from deportfolio.reports import comparison
    from deportfolio.reports.tables import frame_csv

    analysis = Analysis(results.problems, list(results.algorithms), results.twins)
    if export:
        from deportfolio.reports.export import exported_files, write_export

        write_export(export, exported_files(results, analysis))
    if csv:
        write_atomically(csv, frame_csv(results.frame()))
    if html:
        from deportfolio.reports.comparison_page import comparison_page

        comparison_page(results, analysis).save(html)
    if as_json:
        print_json(comparison.data(results, analysis))
    else:
        details = [comparison.algorithms(results), *comparison.details(analysis)] if detailed else []
        print_tables([*details, *comparison.overview(analysis)], style)
    if plugins := [package for package in results.packages if package.split()[0] != "deportfolio"]:
        note(f"Plugins: {', '.join(plugins)}")
    for caveat in results.caveats:
        note(f"Warning: {caveat}")
    for path in filter(None, (csv, html, export)):
        note(f"Wrote {path}")


def print_tables(tables: Sequence["Table"], style: str) -> None:
    for position, table in enumerate(tables):
        if position:
            click.echo()
        if style == "text":
            above = [table.title, textwrap.fill(table.note, _NOTE_WIDTH)]
            print_table(table.headers, table.rows, "\n".join(filter(None, above)))
        else:
            click.echo(table.markdown() if style == "markdown" else table.latex(), nl=False)

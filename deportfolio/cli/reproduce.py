"""`deportfolio reproduce`."""

import sys
from pathlib import Path

import click

from deportfolio.cli import options
from deportfolio.cli.output import note, print_json, progress, quiet_stdout, warn_of_plugin_faults
from deportfolio.cli.report import print_tables, table_format
from deportfolio.errors import DeportfolioError

BELOW_TARGET = 3


@click.command("reproduce")
@click.argument("paths", metavar="RECIPE...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--alg", help="The variant or preset behind a table.  [default: the file's]")
@click.option("--suite", help="The table's suite.  [default: the file's]")
@click.option("--dim", "dimension", type=int, metavar="D", help="Its dimension.  [default: the file's]")
@click.option("--budget", metavar="B", help="Its evaluations a run.  [default: the file's, or the suite's]")
@click.option(
    "--published-runs",
    type=int,
    metavar="N",
    help="The runs behind each of its means.  [default: the file's]",
)
@click.option(
    "--runs", type=click.IntRange(min=1), help="Our runs on each function.  [default: the recipe's, or 10]"
)
@click.option("--functions", metavar="1-5,9", help="Only the rows of these functions.  [default: all]")
@options.changes
@click.option("--brief", is_flag=True, help="Leave out the rows that match.")
@table_format
@options.seed
@options.jobs
@options.scheduler
@options.artifacts
@options.plugin
@options.as_json
def reproduce_command(
    paths: tuple[Path, ...],
    alg: str | None,
    suite: str | None,
    dimension: int | None,
    budget: str | None,
    published_runs: int | None,
    runs: int | None,
    functions: str | None,
    changes: dict[str, str],
    brief: bool,
    style: str,
    seed: int,
    jobs: int,
    scheduler: str | None,
    artifacts: Path,
    as_json: bool,
) -> None:
    """Rerun a paper's experiment and set our results beside its own.

    A RECIPE is a TOML file or a folder of them, such as configs/reproduce in the source tree. Or it
    is a published table as CSV, with the columns function and mean, and sd if known. --alg, --suite, --dim,
    --budget and --published-runs say what a table leaves out, and choose among the experiments that say it.
    The exit status is 3 if fewer rows match than should.

    \b
    Examples:
      deportfolio reproduce configs/reproduce/rsde_cec2014_10d.toml
      deportfolio reproduce table.csv --alg lshade --suite cec2014 --dim 10 --published-runs 51
    """
    from deportfolio.experiments.cases import parse_numbers
    from deportfolio.experiments.dispatcher import Dispatcher
    from deportfolio.experiments.provenance import origin
    from deportfolio.experiments.published import load_recipes, recipe_paths
    from deportfolio.experiments.reproduction import adapted, reproduce, runs_of
    from deportfolio.problems.related_files import digest
    from deportfolio.reports.reproduction import reproduction_data, reproduction_tables

    with quiet_stdout():
        warn_of_plugin_faults()
        wanted = None if functions is None else parse_numbers(functions)
        flags = {"alg": alg, "suite": suite, "dimension": dimension, "budget": budget, "runs": published_runs}
        given = {key: value for key, value in flags.items() if value is not None}
        recipes = [
            adapted(recipe, runs, wanted, changes)
            for path in recipe_paths(paths)
            for recipe in load_recipes(path, given, artifacts)
        ]
        if not recipes:
            asked = ", ".join(f"{key} {value}" for key, value in given.items())
            raise DeportfolioError(f"no experiment in {', '.join(map(str, paths))} has {asked}")
        plans = [(recipe, runs_of(recipe, seed)) for recipe in recipes]
        made_by = origin(
            "reproduce",
            {"alg": alg, "suite": suite, "dim": dimension, "budget": budget, "published_runs": published_runs}
            | {"runs": runs, "functions": functions, "set": changes, "seed": seed, "artifacts": artifacts},
            *paths,
        ) | {"files": {str(path.resolve()): digest(path) for path in recipe_paths(paths)}}
        with Dispatcher(artifacts, jobs, scheduler, progress) as dispatcher:
            reproductions = [reproduce(recipe, specs, dispatcher, made_by) for recipe, specs in plans]
    note(f"{dispatcher.executed} new runs, {dispatcher.reused} from {dispatcher.store.path}")
    if as_json:
        print_json([reproduction_data(reproduction) for reproduction in reproductions])
    else:
        print_tables(reproduction_tables(reproductions, brief), style)
    if not all(reproduction.on_target for reproduction in reproductions):
        sys.exit(BELOW_TARGET)

"""`deportfolio bench`."""

from pathlib import Path

import click

from deportfolio.cli import options
from deportfolio.cli.destinations import check_outputs
from deportfolio.cli.output import note, progress, quiet_stdout, warn_of_plugin_faults
from deportfolio.cli.report import csv_file, html_file, present, table_format


@click.command("bench")
@click.option(
    "--alg",
    "algs",
    multiple=True,
    required=True,
    help="auto, a variant or a preset, with settings if you like: lshade:H=10,p=0.2. Repeat it; "
    "the others are tested against the first.",
)
@click.option("--suite", "suites", multiple=True, help="A suite to run on; `deportfolio list` names them.")
@click.option("--functions", metavar="1-5,9", help="Functions of the suite.  [default: all]")
@click.option(
    "--dim",
    "dims",
    metavar="D",
    multiple=True,
    help="Dimensions, such as 10 or 10,30.  [default: the suite's usual one, or each function's own]",
)
@click.option(
    "--problem",
    "problems",
    metavar="FILE",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A problem file of your own.",
)
@click.option(
    "--runs", type=click.IntRange(min=1), default=10, show_default=True, help="Runs on each problem."
)
@options.budget
@options.changes
@options.batch_size
@click.option("--name", help="What `report` calls this experiment.  [default: made up]")
@table_format
@html_file
@csv_file
@options.eval_timeout
@options.on_error
@options.seed
@options.jobs
@options.scheduler
@options.artifacts
@options.plugin
@options.as_json
def bench_command(
    algs: tuple[str, ...],
    suites: tuple[str, ...],
    functions: str | None,
    dims: tuple[str, ...],
    problems: tuple[Path, ...],
    runs: int,
    budget: str | None,
    changes: dict[str, str],
    batch_size: int,
    name: str | None,
    style: str,
    html: Path | None,
    csv: Path | None,
    eval_timeout: float | None,
    on_error: str,
    seed: int,
    jobs: int,
    scheduler: str | None,
    artifacts: Path,
    as_json: bool,
) -> None:
    """Compare algorithms on suites or on your own problems.

    The budget is the suite's or the problem's own unless you give one. Every run is stored as it
    finishes, so repeating the command resumes it, and a larger experiment reuses a smaller one.

    \b
    Examples:
      deportfolio bench --alg auto --alg lshade --suite bbob --dim 5 --budget 1000D
      deportfolio bench --alg jso --alg jso:H=10 --problem fit.py --html fit.html
    """
    from deportfolio.api.bench import benchmark_runs, find_solvers
    from deportfolio.contract.presets import Preset
    from deportfolio.experiments.benchmark import run_experiment
    from deportfolio.experiments.dispatcher import Dispatcher
    from deportfolio.experiments.provenance import origin, source_files
    from deportfolio.options import Conduct
    from deportfolio.problems.related_files import related_files

    with quiet_stdout():
        warn_of_plugin_faults()
        solvers = find_solvers(algs, changes, artifacts)
        conduct = Conduct(budget=budget, seed=seed, on_error=on_error, batch_size=batch_size)
        specs = benchmark_runs(solvers, problems, suites, functions, ",".join(dims) or None, runs, conduct)
        inputs = [*source_files(specs), *(file for path in problems for file in related_files(path))]
        check_outputs({"--csv": csv, "--html": html}, [*inputs, artifacts / "runs.sqlite"])
        made_by = origin(
            "bench",
            {
                "alg": algs,
                "problem": problems,
                "suite": suites,
                "functions": functions,
                "dim": dims,
                "runs": runs,
            }
            | {"set": changes, **conduct, "eval_timeout": eval_timeout, "name": name, "artifacts": artifacts},
        )
        for solver in solvers:
            if isinstance(solver, Preset) and solver.path:
                note(f"Using the preset {solver.path}")
        with Dispatcher(artifacts, jobs, scheduler, progress, eval_timeout) as dispatcher:
            results = run_experiment(specs, name, dispatcher, made_by)
    present(results, style, as_json, html, csv, detailed=False)
    note(
        f"{dispatcher.executed} new runs, {dispatcher.reused} from {dispatcher.store.path}; "
        f"stored as the experiment {results.name}"
    )

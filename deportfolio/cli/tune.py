"""`deportfolio tune`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from deportfolio.cli import options
from deportfolio.cli.output import (
    note,
    print_json,
    print_table,
    progress,
    quiet_stdout,
    warn_of_plugin_faults,
)
from deportfolio.errors import DeportfolioError

if TYPE_CHECKING:
    from deportfolio.tuning.recipe import TuningRecipe
    from deportfolio.tuning.result import Tuning

_SHOWN_FAILURES = 5


def _ranges(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise DeportfolioError(f"--range takes NAME=LOW:HIGH, such as H=2:20, not {text!r}")
    return {name.strip(): span for name, _, span in (text.partition("=") for text in texts)}


@click.command("tune")
@click.option(
    "--alg",
    metavar="NAME",
    help="The variant to tune, or a preset to start from.  [default: search all variants and settings]",
)
@click.option(
    "--config", metavar="FILE", type=click.Path(path_type=Path), help="A TOML recipe; options override it."
)
@click.option(
    "--suite",
    "suites",
    metavar="NAME",
    multiple=True,
    help="A suite to tune on.  [default: without --problem, bbob and landscapes, or designs]",
)
@click.option(
    "--problem",
    "problems",
    metavar="FILE",
    multiple=True,
    type=click.Path(path_type=Path),
    help="A problem file to tune on; more files may follow it.",
)
@click.argument("more_problems", metavar="", nargs=-1, type=click.Path(path_type=Path))
@click.option("--functions", metavar="1-5,9", help="Only these functions of the suites.  [default: all]")
@click.option(
    "--dim",
    "dimensions",
    metavar="D",
    multiple=True,
    help="Dimensions for the suites, as 10,30.  [default: their usual one]",
)
@click.option(
    "--budget",
    metavar="B",
    help="Evaluations a run, such as 20000 or 200D: the budget that you will solve with.  "
    "[default: the problem's own, or 2000D; for suites 1000D]",
)
@click.option(
    "--trials", type=int, help="Presets to try.  [default: 129 with --alg, else 49 to 241 by budget]"
)
@click.option("--max-evaluations", metavar="N", help="The most evaluations in all.  [default: no cap]")
@click.option("--dry-run", is_flag=True, help="Time the objective, say what the tuning would cost, and stop.")
@click.option(
    "--params",
    metavar="NAMES",
    multiple=True,
    help="What to tune, such as N_max,H or all,polish,restarts.  "
    "[default: all, which without --alg includes the settings]",
)
@options.changes
@click.option(
    "--range",
    "ranges",
    metavar="NAME=LOW:HIGH",
    multiple=True,
    callback=_ranges,
    help="Tune over this range, or over options such as NAME=a,b.",
)
@click.option(
    "--hold-out",
    type=float,
    metavar="SHARE",
    help="Share of the problems or families kept for the verdict; 0 holds out seeds.  [default: 0.25]",
)
@click.option("--timeout", type=float, metavar="SECONDS", help="End the search after this long, then judge.")
@click.option(
    "--run-timeout",
    type=float,
    metavar="SECONDS",
    help="Disqualify a setting whose run takes longer.  [default: from the runs of the defaults]",
)
@click.option("--name", help="The name of the preset to write.  [default: ALG-tuned or PROBLEM-tuned]")
@click.option(
    "--storage", metavar="URL", help="Keep the Optuna study in this database.  [default: in --artifacts]"
)
@options.eval_timeout
@options.on_error
@options.seed
@options.jobs
@options.scheduler
@options.artifacts
@options.plugin
@options.as_json
def tune_command(
    config: Path | None,
    more_problems: tuple[Path, ...],
    dry_run: bool,
    storage: str | None,
    eval_timeout: float | None,
    jobs: int,
    scheduler: str | None,
    artifacts: Path,
    as_json: bool,
    **flags: Any,
) -> None:
    """Find the best solver for your problem, or better settings of one variant.

    The winner is set beside auto on fresh runs and written as a preset, and the verdict says what to run.
    Problems that share their variables also give a prior, from which the next of them starts.
    The same command again resumes, and with more --trials it goes on.

    \b
    Examples:
      deportfolio tune --problem fit.py --budget 200D
      deportfolio tune --problem slow.py --budget 300 --max-evaluations 100000
      deportfolio tune --alg lshade --params N_max,H
    """
    from deportfolio.experiments.dispatcher import Dispatcher
    from deportfolio.tuning.recipe import TuningRecipe
    from deportfolio.tuning.result import summary
    from deportfolio.tuning.tuner import Tuner

    source = click.get_current_context().get_parameter_source
    given = {name: value for name, value in flags.items() if source(name) is not ParameterSource.DEFAULT}
    if more_problems:
        if not flags["problems"]:
            raise DeportfolioError(f"put --alg, --suite, --problem or --config before {more_problems[0]}")
        given["problems"] += more_problems
    if "changes" in given:
        given["set"] = given.pop("changes")
    with quiet_stdout():
        warn_of_plugin_faults()
        tuner = Tuner(TuningRecipe.gather(config, given), artifacts)
        note(tuner.announcement())
        with Dispatcher(artifacts, jobs, scheduler, progress, eval_timeout) as dispatcher:
            forecast = tuner.prepare(dispatcher)
            for line in (forecast, *(f"Warning: {warning}" for warning in tuner.warnings)):
                note(str(line))
            tuning = None if dry_run else tuner.run(dispatcher, storage)
    if tuning is None:
        if as_json:
            print_json(forecast._asdict())
        return
    command = _run_command(tuning, tuner.recipe, artifacts)
    report = _write_report(tuning, artifacts, command)
    if as_json:
        print_json({**summary(tuning), "report": report})
    else:
        _show(tuning, report, command)


def _write_report(tuning: "Tuning", artifacts: Path, command: str) -> Path:
    from deportfolio.reports.tuning import write_report

    write_report(tuning, path := artifacts / "tuning" / f"{tuning.study}.html", command)
    return path


def _run_command(tuning: "Tuning", recipe: "TuningRecipe", artifacts: Path) -> str:
    from deportfolio.contract.registry import registry

    words = ["deportfolio", "run", str(recipe.problems[0]) if len(recipe.problems) == 1 else "PROBLEM.py"]
    words += ["--alg", tuning.recommended_name]
    if recipe.budget:
        words += ["--budget", str(recipe.budget)]
    if click.get_current_context().get_parameter_source("artifacts") is ParameterSource.COMMANDLINE:
        words += ["--artifacts", str(artifacts)]
    return shlex.join(words + [word for path in registry().files for word in ("--plugin", path)])


def _show(tuning: "Tuning", report: Path, command: str) -> None:
    from deportfolio.reports.tuning import (
        ablation_table,
        comparison_table,
        problem_table,
        settings_table,
        spell_settings,
    )
    from deportfolio.tuning.result import findings

    click.echo(f"{tuning.verdict}\n\n  {command}\n")
    tables = [ablation_table(tuning)] * bool(tuning.changes)
    tables += [comparison_table(tuning), settings_table(tuning)]
    if len(tuning.validation.get("problems", ())) > 1:
        tables.append(problem_table(tuning.validation))
    for table in tables:
        print_table(table.headers, table.rows, table.title)
        click.echo(f"{table.note}\n" if table.note else "")
    for trial in tuning.disqualified[:_SHOWN_FAILURES]:
        click.echo(
            f"Disqualified: trial {trial['trial']} ({spell_settings(trial['settings'])}) {trial['failure']}"
        )
    if (more := len(tuning.disqualified) - _SHOWN_FAILURES) > 0:
        click.echo(f"The report lists {more} more disqualified trials.")
    click.echo("\n".join([*findings(tuning), *(f"Warning: {warning}" for warning in tuning.warnings)]))
    best = f"\nRecommended: {tuning.recommended_preset}" * (tuning.recommended_preset is not None)
    click.echo(f"{best}\nPreset: {tuning.preset}\nReport: {report}")

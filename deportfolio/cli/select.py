"""`deportfolio select`."""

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
    quiet_stdout,
    warn_of_plugin_faults,
)
from deportfolio.cli.run import show_best_so_far
from deportfolio.errors import DeportfolioError
from deportfolio.options import Conduct, filled
from deportfolio.reports import choice

if TYPE_CHECKING:
    from deportfolio.selection.ranking import Selection

_PASSED_ON = {
    "budget": "--budget",
    "among": "--among",
    "known": "--known",
    "seed": "--seed",
    "on_error": "--on-error",
    "eval_timeout": "--eval-timeout",
    "workers": "--jobs",
    "batch_size": "--batch-size",
    "artifacts": "--artifacts",
}


@click.command("select")
@click.argument("problem_file", metavar="PROBLEM.py", type=click.Path(path_type=Path))
@options.budget
@options.among
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the probe and the ranking (.png, .svg or .pdf).",
)
@click.option("--fresh", is_flag=True, help="Do not reuse the probe of an earlier `select`.")
@options.known
@options.noisy
@options.batch_size
@options.eval_timeout
@options.on_error
@options.workers
@options.workdir
@options.seed
@options.artifacts
@options.plugin
@options.as_json
def select_command(
    problem_file: Path,
    among: str | None,
    plot: Path | None,
    fresh: bool,
    artifacts: Path,
    as_json: bool,
    **conduct: Any,
) -> None:
    """Probe a problem, rank the portfolio for it, and say why.

    The next `run` with the same options starts from the probe's evaluations.

    \b
    Examples:
      deportfolio select fit.py --budget 500D --plot probe.png
      deportfolio select fit.py --among rasp-shade,rde,rsde,ushade
    """
    from deportfolio.api.choosing import Chooser
    from deportfolio.api.probe_cache import keeping_probe
    from deportfolio.api.progress import shown_run
    from deportfolio.problems.problem_file import load_problem

    if plot and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise DeportfolioError(f"cannot draw {plot}; end its name in .png, .svg or .pdf")
    try:
        with quiet_stdout():
            warn_of_plugin_faults()
            chooser, problem, how = (
                Chooser({"artifacts": artifacts, "among": among}),
                load_problem(problem_file),
                filled(Conduct, conduct),
            )
            try:
                how = how if how["known"] else keeping_probe(problem, how, artifacts, fresh)
            except OSError as error:
                note(f"Cannot keep the probe under {artifacts} ({error.strerror}), so `run` will repeat it.")
            with shown_run(problem, how, None) as run:
                selection = chooser.choose(run)
    except (KeyboardInterrupt, MemoryError, DeportfolioError) as error:
        show_best_so_far(error, as_json)
        raise
    if run.evaluator.failures == run.evaluator.nfev:
        note(
            f"Warning: all {selection.nfev} evaluations failed, so the ranking says nothing of this problem."
        )
    if run.evaluator.replayed:
        note("Reused the evaluations of an earlier `select` (--fresh would repeat them).")
    if plot:
        from deportfolio.reports.selection import draw_selection

        draw_selection(selection, run.probed, run.evaluator.sign, plot)
        note(f"Wrote {plot}")
    command = _next_command(problem_file)
    if as_json:
        print_json({**vars(selection), "command": command})
    else:
        _show(selection, command)


def _next_command(problem_file: Path) -> str:
    from deportfolio.contract.registry import registry

    context = click.get_current_context()
    words = ["deportfolio", "run", str(problem_file)]
    for name, flag in _PASSED_ON.items():
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            words += [flag, str(context.params[name])]
    if (noisy := context.params["noisy"]) is not None:
        words.append("--noisy" if noisy else "--no-noisy")
    if (workdir := context.params["workdir"]) is not None:
        words += ["--workdir", str(workdir)] if workdir else ["--no-workdir"]
    return shlex.join(words + [word for path in registry().files for word in ("--plugin", path)])


def _show(selection: "Selection", command: str) -> None:
    table = choice.ranking_table(selection)
    click.echo(f"{choice.findings(selection)}\n")
    print_table(table.headers, table.rows)
    click.echo(f"\n{choice.grounds(selection)}, and the run starts from them:\n\n  {command}")

"""`deportfolio run`."""

import sys
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from deportfolio.cli import options
from deportfolio.cli.destinations import check_outputs
from deportfolio.cli.output import note, print_json, progress, quiet_stdout, warn_of_plugin_faults
from deportfolio.errors import DeportfolioError
from deportfolio.files import write_atomically
from deportfolio.options import Conduct, filled
from deportfolio.reports.result import (
    aligned,
    evaluations_csv,
    plain_fields,
    run_lines,
    value_lines,
    variable_lines,
)

if TYPE_CHECKING:
    from deportfolio.api.slices import Slices
    from deportfolio.solving.run import Run

NO_SOLUTION = 3
_SHOWN_VARIABLES = 50
_FILE = click.Path(dir_okay=False, path_type=Path)


@click.command("run")
@click.argument("problem_file", metavar="PROBLEM.py", type=click.Path(path_type=Path))
@options.flag("variant", "--alg", metavar="NAME")
@options.flag("prior", metavar="PRESET", type=str, show_default="the preset's")
@options.among
@options.changes
@options.budget
@options.flag("polish", metavar="SHARE", show_default="the preset's")
@options.flag("restarts", "--restarts/--no-restarts")
@options.flag("target", type=float, show_default="none")
@options.flag("time_limit", type=float, metavar="SECONDS")
@options.flag("stop")
@options.flag("checkpoint", type=_FILE)
@options.known
@click.option("--fresh", is_flag=True, help="Do not start from the probe that `select` left.")
@click.option("--csv", type=_FILE, help="Write every evaluation to this file.")
@click.option("--html", type=_FILE, help="Write a page that shows the run and the answer's surroundings.")
@click.option(
    "--slice-points",
    type=click.IntRange(0, 1000),
    default=20,
    show_default=True,
    metavar="N",
    help="Evaluations beyond the budget that --html spends along each variable.",
)
@options.noisy
@options.batch_size
@options.eval_timeout
@options.on_error
@options.workers
@options.workdir
@options.flag("asynchronous", is_flag=True)
@options.scheduler
@options.seed
@options.artifacts
@options.plugin
@options.as_json
def run_command(
    problem_file: Path,
    changes: dict[str, str],
    fresh: bool,
    csv: Path | None,
    html: Path | None,
    slice_points: int,
    artifacts: Path,
    scheduler: str | None,
    as_json: bool,
    **conduct: Any,
) -> None:
    """Solve a problem, which is a Python file such as this fit.py:

    \b
      bounds = {"height": (0, 10), "rate": (0, 5)}

    \b
      def objective(x):     # to be minimised
          height, rate = x
          return (height - 3) ** 2 + (height * rate - 2) ** 2

    \b
      def inequalities(x):  # optional; each must be <= 0
          return [x[0] + x[1] - 3.5]

    It may also set equalities, integrality, log_scale, x0, maximize, noisy, vectorized, workdir and
    budget, or define residuals in place of the objective. The exit status is 3 if no feasible point with a
    finite value was found.

    \b
    Example:
      deportfolio run fit.py --stop converged --html fit.html
    """
    from deportfolio.api.choosing import Chooser
    from deportfolio.api.opening import Disposable
    from deportfolio.api.probe_cache import from_kept_probe
    from deportfolio.api.progress import shown_run
    from deportfolio.contract.registry import registry
    from deportfolio.problems.problem import with_workdir
    from deportfolio.problems.problem_file import load_problem
    from deportfolio.problems.related_files import related_files
    from deportfolio.solving.evaluation.workers import hired

    own = [path.absolute() for path in (conduct["checkpoint"],) if path]
    if csv or html:
        inputs = [*related_files(problem_file), *own, conduct["known"], *map(Path, registry().files)]
        check_outputs({"--csv": csv, "--html": html}, filter(None, inputs))
    until_the_end = click.get_current_context().with_resource
    if scheduler:
        from deportfolio.experiments.cluster import Cluster

        conduct["workers"] = until_the_end(closing(Cluster(scheduler, own)))
    result = None
    try:
        with quiet_stdout():
            warn_of_plugin_faults()
            chooser = Chooser({**conduct, "params": changes, "artifacts": artifacts})
            how = filled(Conduct, {**conduct, "record": bool(csv or html)})
            problem = with_workdir(load_problem(problem_file), how["workdir"])
            how["workers"] = until_the_end(hired(problem, how["workers"], how["eval_timeout"], own))
            if chooser.preset and chooser.preset.path:
                note(f"Using the preset {chooser.preset.path}")
            with (
                nullcontext(how)
                if chooser.preset or chooser.prior or fresh or how["known"]
                else from_kept_probe(problem, how, artifacts) as how,
                shown_run(problem, how, chooser.preset) as run,
            ):
                result = chooser.carry_out(run)
    except (KeyboardInterrupt, MemoryError, DeportfolioError) as error:
        # The error may have come after the search, while the workers were ending.
        if (so_far := getattr(error, "result", None) or result) is not None:
            try:
                _write_files(run, so_far, how, csv, html, slice_points=0)
            finally:
                note("The best so far:")
                show(so_far, as_json)
        raise
    try:
        _write_files(run, result, how, csv, html, slice_points)
    finally:
        if isinstance(how["checkpoint"], Disposable) and result.nreplayed:
            note("Started from the evaluations of `select` (--fresh would repeat them).")
        if chooser.selection:
            note(f"Chosen by {chooser.selection.selector}. {chooser.selection.reason}")
        show(result, as_json)
        if result.hint:
            note(result.hint)
    if not result.success:
        sys.exit(NO_SOLUTION)


def _write_files(
    run: "Run", result: Any, how: Conduct, csv: Path | None, html: Path | None, slice_points: int
) -> None:
    with ExitStack() as afterwards:  # a file that cannot be written does not cost the other
        if html:
            afterwards.callback(_write_page, run, result, None, html)
        if csv:
            try:
                write_atomically(csv, evaluations_csv(result))
            except KeyboardInterrupt:
                write_atomically(csv, evaluations_csv(result))
                raise
            note(f"Wrote {csv}")
        if html and slice_points and result.violation < float("inf"):
            slices = _slices(run, result, how, slice_points)  # Ctrl-C skips the slices, not the page
            afterwards.pop_all()
            _write_page(run, result, slices, html)


def _write_page(run: "Run", result: Any, slices: "Slices | None", html: Path) -> None:
    from deportfolio.reports.slices import sliced_page

    sliced_page(run.evaluator, result, slices).save(html)
    note(f"Wrote {html}")


def _slices(run: "Run", result: Any, how: Conduct, count: int) -> "Slices | None":
    from deportfolio.api.slices import evaluate_slices, slice_counts

    counts = slice_counts(run.evaluator.problem, count)
    if not (total := int(counts.sum())):
        return None
    note(f"The page's slices take {total} more evaluations (--slice-points 0 would leave them out).")
    with quiet_stdout(), progress("Slices", total) as advance:
        return evaluate_slices(run, result, counts, how, advance)


def show_best_so_far(error: BaseException, as_json: bool) -> Any:
    """Print and return the result that a broken-off run left with its error, if it left one."""
    if (result := getattr(error, "result", None)) is not None:
        note("The best so far:")
        show(result, as_json)
    return result


def show(result: Any, as_json: bool) -> None:
    if as_json:
        print_json(plain_fields(result))
        return
    click.echo(aligned(value_lines(result) + variable_lines(result, _SHOWN_VARIABLES) + run_lines(result)))

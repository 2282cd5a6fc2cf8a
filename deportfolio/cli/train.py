"""`deportfolio train`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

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

_FAMILIES_SHOWN = 8


def _count(ctx: click.Context, option: click.Parameter, number: float | None) -> int | None:
    """Large numbers come as 1e6 too."""
    if number is not None and not (number >= 1 and number.is_integer()):
        raise click.BadParameter(f"it must be a whole number from 1, not {number:g}")
    return None if number is None else int(number)


@click.command("train")
@click.option(
    "--config",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="A recipe that builds portfolio and table anew.",
)
@click.option(
    "--add",
    metavar="NAME",
    multiple=True,
    help="Bring in a preset, a local search, or a variant, which is given polish and restarts.",
)
@click.option("--remove", metavar="NAME", multiple=True, help="Take a preset out, or all those of a variant.")
@click.option(
    "--problem",
    "problems",
    metavar="FILE",
    multiple=True,
    type=click.Path(path_type=Path),
    help="Train on a problem of your own, too; more files may follow it.",
)
@click.argument("more_problems", metavar="", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--budget", metavar="B", help="Evaluations a run on your problems.  [default: their own, or 2000D]"
)
@click.option(
    "--cases",
    type=click.IntRange(min=10),
    help="Run new and stale presets on this many cases only, and predict the rest.  [default: all]",
)
@click.option(
    "--max-evaluations",
    metavar="N",
    type=float,
    callback=_count,
    help="The most evaluations in all; fewer seeds and cases are run to fit.  [default: no cap]",
)
@click.option("--dry-run", is_flag=True, help="Time your objectives, say what training would cost, and stop.")
@options.eval_timeout
@options.seed
@options.jobs
@options.scheduler
@options.artifacts
@options.plugin
@options.as_json
def train_command(
    config: Path | None,
    more_problems: tuple[Path, ...],
    eval_timeout: float | None,
    jobs: int,
    scheduler: str | None,
    artifacts: Path,
    as_json: bool,
    **request: Any,
) -> None:
    """Build a selector of your own.

    Without --config it starts from your last table, or the shipped one, and makes only the missing runs.
    It runs a preset again if its plugin has changed.

    \b
    Examples:
      deportfolio train --add cma-es --cases 200
      deportfolio train --problem fits/*.py --dry-run
    """
    from deportfolio.experiments.dispatcher import Dispatcher
    from deportfolio.selection.recipe import KINDS, TrainingRecipe
    from deportfolio.selection.training import train

    if more_problems and not request["problems"]:
        raise DeportfolioError(f"put --add, --remove, --problem or --config before {more_problems[0]}")
    if request["budget"] and not request["problems"]:
        raise DeportfolioError("--budget is for your own problems; give --problem too, or leave it out")
    request["problems"] += more_problems
    with quiet_stdout():
        warn_of_plugin_faults()
        recipe = TrainingRecipe.load(config) if config else None
        with Dispatcher(artifacts, jobs, scheduler, progress, eval_timeout) as dispatcher:
            summary = train(dispatcher, recipe, say=note, **request)
    if request["dry_run"]:
        if as_json:
            print_json(summary)
        return
    for label, why in summary["unusable"].items():
        note(f"Warning: {label} is kept, but cannot be chosen: {why}. --remove {label} takes it out.")
    for reason in summary["skipped"]:
        note(f"Predicted, not run: {reason}")
    if as_json:
        print_json(summary)
        return
    for kind in KINDS:
        _show(kind, summary[kind])
    for deed in ("removed", "refreshed"):
        if summary[deed]:
            click.echo(f"{deed.capitalize()} {', '.join(summary[deed])}.")
    runs = summary["runs"]
    click.echo(
        f"Made {runs['made']} runs, reused {runs['reused']} from the store, and wrote {summary['selector']}\n"
        f"To share it, copy the whole folder {summary['selector'].parent}."
    )


def _wins(wins: dict[str, Any], cases: int, chosen: float) -> str:
    """Where a newcomer wins, in sentences."""
    name, won, ahead = wins["preset"], wins["won"], wins["ahead"]
    if won:
        counts = Counter(case["family"] for case in won).most_common()
        families = [f"{family} ({count})" if count > 1 else family for family, count in counts]
        more = f" and {len(families) - _FAMILIES_SHOWN} more families" * (len(families) > _FAMILIES_SHOWN)
        text = (
            f"{name} wins on {len(won)} of the {cases} cases, clearly beating every earlier preset: "
            f"{', '.join(families[:_FAMILIES_SHOWN])}{more}."
        )
    else:
        verdict = "wins no case outright" if ahead else "never wins"
        text = (
            f"{name} {verdict}: on each of the {cases} cases an earlier preset does about as well, or better."
        )
    if ahead:
        places = ", and ".join(f"by {one['lead']:.2f} decades with {one['where']}" for one in ahead)
        text += f" It is significantly ahead of what auto would choose without it {places}."
    elif won:
        text += " That may be luck: it has no significant lead in any range of dimension or budget."
    share = "none" if not chosen else "under 1%" if chosen < 0.01 else f"{chosen:.0%}"
    return f"{text} Auto chooses it for {share} of the training cases."


def _show(kind: str, part: dict[str, Any]) -> None:
    newcomers = list(part["portfolio"][0]["added_scores"])
    rows = [
        (
            m["preset"],
            m["variant"],
            f"{m['polish']:g} {m['polish_method']}" if m["polish"] else "none",
            m["cases"],
            *(f"{score:.2f}" if m["cases"] else "" for score in (m["score"], *m["added_scores"].values())),
            f"{m['chosen']:.0%}",
        )
        for m in part["portfolio"]
    ]
    title = f"{kind.capitalize()}: {part['cases']} training cases from {part['families']} families"
    scores = ("mean log10 error", *(f"{name} on the same cases" for name in newcomers))
    print_table(("preset", "variant", "polish", "cases", *scores, "chosen"), rows, title)
    if added := part["added"]:
        gain, low, high = added["gain"]
        verb, gain, low, high = ("gains", gain, low, high) if gain >= 0 else ("loses", -gain, 0 - high, -low)
        click.echo(
            f"\nWith {', '.join(added['presets'])} the selector {verb} {gain:.2f} decades (95% interval "
            f"{low:.2f} to {high:.2f}), cross-validated on the {added['cases']} cases that were run."
        )
        chosen = {member["preset"]: member["chosen"] for member in part["portfolio"]}
        for wins in added["wins"]:
            click.echo(_wins(wins, added["cases"], chosen[wins["preset"]]))
    if held := part["held_out"]:
        figures = {
            **held["scores"],
            "gain over single best": held["gain_over_single_best"],
            "gain over dimension and budget": held["gain_over_dimension_and_budget"],
        } | ({"share of the gap closed": held["gap_closed"]} if held["gap_closed"] else {})
        title = (
            f"\nOn {held['families']} held-out families ({held['runs']} runs a preset; the single best is "
            f"{held['single_best']}; {held['fallbacks']:.0%} fell back)"
        )
        print_table(
            ("", "mean", "95% interval"),
            [(name, f"{m:.2f}", f"{low:.2f} to {high:.2f}") for name, (m, low, high) in figures.items()],
            title,
        )
    click.echo()

"""Options that mean the same in every command."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from deportfolio.errors import DeportfolioError
from deportfolio.options import MinimizeOptions, declared


def _load_plugins(ctx: click.Context, option: click.Parameter, paths: Sequence[str]) -> None:
    if ctx.resilient_parsing or not paths:
        return
    from deportfolio.cli.output import quiet_stdout
    from deportfolio.contract.registry import registry

    with quiet_stdout():
        for path in paths:
            registry().load_file(path)


def _assignments(ctx: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    values = {}
    for text in () if ctx.resilient_parsing else texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise DeportfolioError(f"{option.opts[0]} takes NAME=VALUE, such as H=10, not {text!r}")
        values[name.strip()] = value.strip()
    return values


def flag(name: str, *spellings: str, **details: Any) -> Callable[[Any], Any]:
    """The flag for an option of `minimize`, with its default, choices and help."""
    option = declared(MinimizeOptions)[name]
    choices = {"type": click.Choice(option.legal)} if type(option.legal) is tuple else {}
    details = {"default": option.default, "help": option.help, "show_default": True, **choices, **details}
    return click.option(*(spellings or ["--" + name.replace("_", "-")]), name, **details)


seed = flag("seed", type=click.IntRange(min=0), default=0)
jobs = click.option(
    "--jobs", "-j", type=int, default=-1, help="Processes to use; -1 is one a core.  [default: -1]"
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Run on this Dask cluster (needs the extra `dask`)."
)
artifacts = click.option(
    "--artifacts",
    type=click.Path(file_okay=False, path_type=Path),
    default="artifacts",
    envvar="DEPORTFOLIO_ARTIFACTS",
    show_default=True,
    show_envvar=True,
    help="Where to write, and to look first for presets and a selector.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
plugin = click.option(
    "--plugin",
    metavar="FILE",
    multiple=True,
    expose_value=False,
    callback=_load_plugins,
    help="Load a plugin from one Python file.",
)
changes = click.option(
    "--set",
    "changes",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_assignments,
    help="Set a parameter, or a setting such as polish_method.",
)
among = flag("among", metavar="NAMES", show_default="the whole portfolio")
budget = flag("budget", metavar="B")
on_error = flag("on_error")
eval_timeout = flag("eval_timeout", type=float, metavar="SECONDS")
noisy = flag("noisy", "--noisy/--no-noisy")
batch_size = flag("batch_size", metavar="N")
workers = flag("workers", "--jobs", "-j", "--workers")
known = flag("known", type=click.Path(dir_okay=False, path_type=Path), show_default="none")


def workdir(command: Any) -> Any:
    """--workdir and --no-workdir, which give the one option `workdir`."""

    def remember(ctx: click.Context, option: click.Parameter, given: bool) -> None:
        ctx.meta["no workdir"] = given

    def join(ctx: click.Context, option: click.Parameter, folder: str | None) -> str | bool | None:
        if ctx.meta.get("no workdir") and folder is not None:
            raise click.UsageError("give --workdir or --no-workdir, not both")
        return False if ctx.meta.get("no workdir") else folder

    help = "The objective keeps its files apart itself, so workers are not watched."
    command = click.option(
        "--no-workdir", is_flag=True, is_eager=True, expose_value=False, callback=remember, help=help
    )(command)
    help = "Give each evaluation its own copy of this folder to work in."
    return flag("workdir", metavar="FOLDER", help=help, show_default="the problem's", callback=join)(command)

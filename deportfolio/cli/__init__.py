"""The command line. Command modules import nothing heavy until their command runs."""

import io
import signal
import sys
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from deportfolio import __version__
from deportfolio.errors import DeportfolioError, ObjectiveError, unknown
from deportfolio.processes.signals import Terminated, orderly_termination
from deportfolio.processes.streams import forgiving_output

# command: the module of this package that defines it as `<command>_command`
_COMMANDS = {
    "select": "select",
    "run": "run",
    "tune": "tune",
    "train": "train",
    "bench": "bench",
    "report": "report",
    "reproduce": "reproduce",
    "list": "explore",
    "describe": "explore",
    "plugin": "plugin",
}


def _show_warning(usual: Callable[..., None], text: object, kind: type, file: str, *more: Any) -> None:
    """Our own warnings are about the user's input, so the line that raised them is of no use."""
    if kind is UserWarning and Path(file).is_relative_to(Path(__file__).parents[1]):
        click.echo(f"Warning: {text}", err=True)
    else:
        usual(text, kind, file, *more)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:  # tab completion
                return None
            raise click.UsageError(str(unknown("command", cmd_name, _COMMANDS)), ctx)
        command: click.Command = getattr(
            import_module(f"{__name__}.{_COMMANDS[cmd_name]}"), f"{cmd_name}_command"
        )
        return command

    def invoke(self, ctx: click.Context) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page must not cost a result
        with forgiving_output() as stdout, orderly_termination(), warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, warnings.showwarning)
            try:
                super().invoke(ctx)
            except DeportfolioError as error:
                if isinstance(error, ObjectiveError):
                    click.echo(error.trace, err=True, nl=False)
                raise click.ClickException(str(error)) from None
            except MemoryError as error:
                detail = f" ({error})" if str(error) else ""
                raise click.ClickException(
                    f"out of memory{detail}; use fewer jobs or smaller sizes"
                ) from None
            except KeyboardInterrupt as error:
                click.echo("Interrupted.", err=True)
                sys.exit(128 + (error.number if isinstance(error, Terminated) else signal.SIGINT))
        if isinstance(stdout.error, BrokenPipeError):  # whoever closed it wants no more
            sys.exit(1)
        if stdout.error:
            raise click.ClickException(f"cannot print the result: {stdout.error.strerror}")


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="deportfolio")
def main() -> None:
    """Differential evolution that picks and tunes its own variant.

    \b
    Examples:
      deportfolio run fit.py      minimise the problem in a file
      deportfolio run --help      see what such a file holds
    """

"""`deportfolio plugin new` and `deportfolio plugin check`."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import click

from deportfolio.cli import options
from deportfolio.cli.output import note, print_json, quiet_stdout, warn_of_plugin_faults
from deportfolio.errors import DeportfolioError

if TYPE_CHECKING:
    from deportfolio.testing.kit import Checked, CheckResult

_LONGEST_NAME = 32
_NAME = re.compile(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", re.ASCII | re.IGNORECASE)
# template: where it goes in the new folder
_SCAFFOLD = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "variant.py": "$module/__init__.py",
    "test.py": "tests/test_$module.py",
}


@click.group("plugin")
def plugin_command() -> None:
    """Start a plugin, or check its variant or local search against the contract.

    \b
    Examples:
      deportfolio plugin new my-de
      deportfolio plugin check my-de
    """


@plugin_command.command("new")
@click.argument("name")
@click.option("--local-search", is_flag=True, help="Write a local search in place of a variant.")
@options.artifacts
@options.as_json
def new_command(name: str, local_search: bool, artifacts: Path, as_json: bool) -> None:
    """Write a package with a working variant or local search NAME, in a new folder NAME.

    \b
    Example:
      deportfolio plugin new my-de
    """
    from deportfolio.files import write_atomically

    if len(name) > _LONGEST_NAME or not _NAME.fullmatch(name):
        raise DeportfolioError(
            f"{name!r} cannot name a plugin; use up to {_LONGEST_NAME} letters and digits, "
            "a letter first, with single - or _ between them, such as my-de"
        )
    parts = re.split("[-_]", name)
    words = {
        "name": name,
        "package": "-".join(["deportfolio", *parts]).lower(),
        "module": "_".join(["deportfolio", *parts]).lower(),
        "cls": "".join(part[0].upper() + part[1:] for part in parts)
        + ("Search" if local_search else "Variant"),
        "kind": "local search" if local_search else "variant",
    }
    _refuse_taken(name, words["module"], artifacts)
    folder = Path(name)
    try:
        folder.mkdir()
    except OSError as error:
        reason = "it exists; choose another name or move it" if os.path.lexists(folder) else error.strerror
        raise DeportfolioError(f"cannot make the folder {name}: {reason}") from None
    written = []
    try:
        for source, target in _SCAFFOLD.items():
            source = "local_search.py" if local_search and source == "variant.py" else source
            text = (Path(__file__).parent / "scaffold" / f"{source}.template").read_text(encoding="utf-8")
            written.append(folder / Template(target).substitute(words))
            write_atomically(written[-1], Template(text).substitute(words))
    except BaseException:
        shutil.rmtree(folder)
        raise
    if as_json:
        print_json(
            {
                "local_search" if local_search else "variant": name,
                "package": words["package"],
                "folder": folder,
                "files": written,
            }
        )
        return
    click.echo("\n".join(f"Wrote {path}" for path in written))
    click.echo(f"\nNext:\n\n  python -m pip install -e ./{name}\n  deportfolio plugin check {name}")


def _refuse_taken(name: str, module: str, artifacts: Path) -> None:
    from deportfolio.contract.presets import preset_files
    from deportfolio.contract.registry import registry

    with quiet_stdout():
        variants = {
            known: package for (kind, known), package in registry().packages.items() if kind != "suite"
        }
    owners = {"auto": "the selector"} | {
        known: f"the preset {path}" for known, path in preset_files(artifacts).items()
    }
    for known, owner in (owners | variants).items():
        if known.lower() == name.lower():
            raise DeportfolioError(f"the name {known} is taken by {owner}; choose another")
    if find_spec(module):
        raise DeportfolioError(f"the module {module} is installed already; choose another name than {name}")


@plugin_command.command("check")
@click.argument("name")
@click.option(
    "--timeout",
    type=float,
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="A check that takes longer fails.",
)
@options.plugin
@options.as_json
def check_command(name: str, timeout: float, as_json: bool) -> None:
    """Run the conformance kit on the variant or local search NAME.

    The exit status is 1 if a check fails.

    \b
    Example:
      deportfolio plugin check my-de --plugin my_de.py
    """
    from deportfolio.contract.registry import registry
    from deportfolio.testing.kit import checks_of, run_checks

    with quiet_stdout():
        warn_of_plugin_faults()
        variant = registry().algorithm(name)
    name = variant.name
    found, width = [], max(map(len, checks_of(variant)))
    for result in chain(run_checks(variant, timeout), _unfit_presets(variant)):
        found.append(result)
        if not as_json:
            status = "FAILED" if result.status == "failed" else result.status
            click.echo(f"{status:<7}  {result.check:<{width}}  {result.detail}".rstrip())
            if result.trace:
                note(result.trace.rstrip())
    failed = sum(result.status == "failed" for result in found)
    if as_json:
        print_json({"variant": name, "passed": not failed, "checks": [asdict(result) for result in found]})
    else:
        click.echo(
            f"\n{name} fails {failed} of {len(found)} checks." if failed else f"\n{name} keeps the contract."
        )
    if failed:
        sys.exit(1)


def _unfit_presets(checked: "Checked") -> Iterator["CheckResult"]:
    """A failure for each preset of the same package that cannot be used."""
    from deportfolio.contract.presets import find_preset
    from deportfolio.contract.registry import registry
    from deportfolio.testing.kit import CheckResult

    known = registry()
    package = known.packages["variant" if checked.name in known.variants else "local search", checked.name]
    for name, path in known.presets.items():
        try:
            if known.packages["preset", name] == package:
                find_preset(path)
        except DeportfolioError as error:
            yield CheckResult(f"preset {name}", "failed", str(error))

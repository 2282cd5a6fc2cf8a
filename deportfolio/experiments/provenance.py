"""Where runs came from: the packages behind each, and the command that made an experiment."""

import platform
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from deportfolio.contract.hookspecs import PROJECT
from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.cases import FileCase
from deportfolio.experiments.runs import RunSpec

_UNUSED_EXTRAS = re.compile(r"extra == .(dev|docs|peers)")


def _libraries() -> list[str]:
    """Those that this package depends on, with the extras that a run may use."""
    needs = [need for need in metadata.requires(PROJECT) or () if not _UNUSED_EXTRAS.search(need)]
    return sorted(re.split(r"[^\w.-]", need)[0] for need in needs)


@cache
def _versions(*names: str) -> dict[str, str]:
    found = {}
    for name in names:
        with suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def packages(spec: RunSpec) -> dict[str, str]:
    """The version of this package, and of each plugin behind a run; a single file has none."""
    return _versions(PROJECT) | dict(registry().origin(*item) for item in spec.plugins)


def source_files(specs: Iterable[RunSpec]) -> list[Path]:
    """The problem files, presets and plugin files of some runs."""
    paths = dict.fromkeys(map(Path, registry().files))
    for spec in specs:
        if isinstance(spec.case, FileCase):
            paths[spec.case.path] = None
        if isinstance(spec.preset, Preset) and spec.preset.path:
            paths[spec.preset.path] = None
    return [path.resolve() for path in paths]


def origin(command: str, flags: Mapping[str, object], *arguments: object) -> dict[str, Any]:
    """The command line with these flags and this process's plugin files, and what it runs on.

    A flag whose value is None is left out. One with a list, or a mapping, is repeated for each item.
    """
    words = [PROJECT, command, *map(str, arguments), *_words({**flags, "plugin": [*registry().files]})]
    return {
        "command": shlex.join(words),
        "folder": str(Path.cwd()),
        "platform": platform.platform(),
        "versions": {"Python": platform.python_version(), **_versions(PROJECT, *_libraries())},
    }


def _words(flags: Mapping[str, object]) -> Iterator[str]:
    for flag, value in flags.items():
        if isinstance(value, Mapping):
            value = [f"{name}={setting}" for name, setting in value.items()]
        for item in value if isinstance(value, list | tuple) else [value]:
            if item is not None:
                yield from (f"--{flag.replace('_', '-')}", str(item))

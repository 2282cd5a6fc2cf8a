"""Which modules are the user's own, and which are libraries."""

import os
import sys
import sysconfig
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

OURS = ("deportfolio", *(f"deportfolio_{part}" for part in ("variants", "local", "suites", "artifacts")))


def attributes(thing: object) -> Mapping[str, Any]:
    """`vars`, without running any code of a proxy or a lazy module."""
    try:
        found: Mapping[str, Any] = object.__getattribute__(thing, "__dict__")
    except AttributeError:
        return {}
    return found


def is_installed(module: ModuleType) -> bool:
    """Whether it is a part of Python or of deportfolio, is compiled, or lies in site-packages."""
    name, file = (attributes(module).get(key) for key in ("__name__", "__file__"))
    if name == "__main__":
        return False
    if not isinstance(file, str) or not file.endswith(".py"):
        return True
    return str(name).partition(".")[0] in OURS or _is_installed(os.path.dirname(file))


@cache
def _is_installed(folder: str) -> bool:
    path, libraries = Path(folder), (sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        map(path.is_relative_to, libraries)
    )


def uninstalled(homes: Collection[Path], packages: Collection[str]) -> tuple[list[str], list[str]]:
    """The names of the imported modules that are not installed: the user's own, and libraries.

    A library is found through PYTHONPATH, or in a folder that pip has installed into. But what lies in one of
    the `homes`, or in one of the `packages` that define the problem, is the user's.
    """
    entries = {Path(entry).resolve() for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry}

    @cache
    def holds_libraries(folder: Path) -> bool:
        folder = folder.resolve()
        return folder not in homes and (folder in entries or any(folder.glob("*.dist-info")))

    own, libraries = list[str](), list[str]()
    for name, module in list(sys.modules.items()):
        if name != "__main__" and attributes(module).get("__name__") == name and not is_installed(module):
            file = Path(attributes(module)["__file__"]).absolute()
            root = file.parents[min(name.count(".") + (file.stem == "__init__"), len(file.parents) - 1)]
            (libraries if name.partition(".")[0] not in packages and holds_libraries(root) else own).append(
                name
            )
    return own, libraries

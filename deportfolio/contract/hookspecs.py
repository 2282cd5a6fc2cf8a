"""The hooks that a plugin implements. Its entry-point group is ``deportfolio``."""

from collections.abc import Iterable
from os import PathLike
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from deportfolio.contract.local_search import LocalSearch
    from deportfolio.contract.suite import Suite
    from deportfolio.contract.variant import Variant

PROJECT = "deportfolio"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def deportfolio_variants() -> Iterable[type["Variant"]]:
    """Return the plugin's variant classes."""
    return ()


@hookspec
def deportfolio_suites() -> Iterable["Suite"]:
    """Return the plugin's suites, as instances."""
    return ()


@hookspec
def deportfolio_local_searches() -> Iterable[type["LocalSearch"]]:
    """Return the plugin's local-search classes."""
    return ()


@hookspec
def deportfolio_presets() -> Iterable[str | PathLike[str]]:
    """Return the paths of the plugin's preset files. Each is known by its file's name, less ``.toml``."""
    return ()

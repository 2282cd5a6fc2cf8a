"""Finds variants and suites through pluggy. A faulty plugin is reported and left out."""

import inspect
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from deportfolio import hookspecs
from deportfolio.errors import DeportfolioError, unknown
from deportfolio.files import read_text
from deportfolio.suite import Suite
from deportfolio.variant import CONTRACT, Variant


class Registry:
    """The variants and suites of a set of plugins."""

    def __init__(self) -> None:
        self.variants: dict[str, type[Variant]] = {}
        self.suites: dict[str, Suite] = {}
        self.packages: dict[tuple[str, str], str] = {}
        """The package or file behind each ("variant" or "suite", name)."""
        self.faults: list[str] = []
        self.files: dict[str, str] = {}
        """The source of each single-file plugin, by path."""
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)

    def load_installed(self) -> None:
        """Load every entry point, ours first, so that a built-in name keeps its meaning."""
        found = [
            (point.dist.name if point.dist else point.module, point)
            for point in entry_points(group=hookspecs.PROJECT)
        ]
        for package, point in sorted(found, key=lambda item: (item[0] != hookspecs.PROJECT, item[0])):
            self.add(package, point.load)

    def load_file(self, path: str, source: str | None = None) -> None:
        """Load one Python file as a plugin. A worker on another machine is given the `source`."""
        if source is None:
            path, source = str(Path(path).resolve()), read_text(Path(path))
        if self.files.get(path) == source:
            return
        for kind, name in [key for key, package in self.packages.items() if package == path]:
            del self.packages[kind, name], (self.variants if kind == "variant" else self.suites)[name]
        self.files[path] = source
        before = len(self.faults), len(self.packages)
        self.add(path, lambda: _run_module(path, source))
        if (len(self.faults), len(self.packages)) == before:
            self.faults.append(
                f"plugin {path} registers nothing; give it a function deportfolio_variants() "
                "marked with @deportfolio.hookimpl"
            )

    def add(self, package: str, load: Callable[[], object]) -> None:
        """Register the plugin that `load` returns, and take what its hooks offer."""
        try:
            plugin = load()
            others = self._manager.get_plugins()
            self._manager.register(plugin, name=f"{package}#{len(others)}")
            offers = {
                kind: self._manager.subset_hook_caller(f"deportfolio_{kind}s", others)()
                for kind in ("variant", "suite")
            }
            items = [(kind, item) for kind, results in offers.items() for offer in results for item in offer]
        except (Exception, SystemExit) as error:
            self.faults.append(f"plugin {package} failed to load: {type(error).__name__}: {error}")
            return
        for kind, item in items:
            if fault := self._fault(kind, item):
                self.faults.append(f"plugin {package}: {fault}")
            else:
                (self.variants if kind == "variant" else self.suites)[item.name] = item
                self.packages[kind, item.name] = package

    def _fault(self, kind: str, item: Any) -> str | None:
        if kind == "suite" and not isinstance(item, Suite):
            return f"{item!r} is not an instance of deportfolio.Suite"
        if kind == "variant" and not (isinstance(item, type) and issubclass(item, Variant)):
            return f"{item!r} is not a subclass of deportfolio.Variant"
        name = getattr(item, "name", None)
        if not isinstance(name, str) or name in ("", "auto"):
            return f"{item!r} needs a name, other than 'auto'"
        if (kind, name) in self.packages:
            return f"the {kind} name {name!r} is taken by {self.packages[kind, name]}; rename it"
        if kind == "variant" and item.contract != CONTRACT:
            return (
                f"variant {name!r} targets contract {item.contract}, but this release has contract {CONTRACT}"
            )
        if inspect.isabstract(item):
            return f"variant {name!r} lacks {', '.join(sorted(item.__abstractmethods__))}"
        return None

    def variant(self, name: str) -> type[Variant]:
        if name not in self.variants:
            raise self.missing("variant", name, list(self.variants))
        return self.variants[name]

    def suite(self, name: str) -> Suite:
        if name not in self.suites:
            raise self.missing("suite", name, list(self.suites))
        return self.suites[name]

    def missing(self, kind: str, name: str, known: list[str]) -> DeportfolioError:
        """The error for an unknown name, with any plugin fault that may explain it."""
        faults = f" (note: {'; '.join(self.faults)})" if self.faults else ""
        return DeportfolioError(f"{unknown(kind, name, known)}{faults}")

    def revision(self, kind: str, name: str) -> str:
        """What stored runs know a variant or suite by: its version, and a single file's content too."""
        version = (self.variant(name) if kind == "variant" else self.suite(name)).version
        source = self.files.get(self.packages[kind, name])
        return str(version) if source is None else f"{version}+{sha256(source.encode()).hexdigest()[:12]}"


def _run_module(path: str, source: str) -> ModuleType:
    module = ModuleType(f"deportfolio_plugin_{sha256(source.encode()).hexdigest()[:12]}")
    module.__file__ = path
    sys.modules[module.__name__] = module
    exec(compile(source, path, "exec"), vars(module))
    return module


@cache
def registry() -> Registry:
    """The registry of this process: the installed plugins, and any files loaded since."""
    installed = Registry()
    installed.load_installed()
    return installed

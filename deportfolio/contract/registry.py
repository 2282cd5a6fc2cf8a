"""Finds variants, local searches and suites through pluggy. A faulty plugin is reported and left out."""

import inspect
import sys
import threading
import traceback
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import pluggy

from deportfolio.contract import hookspecs
from deportfolio.contract.local_search import LocalSearch
from deportfolio.contract.suite import Suite
from deportfolio.contract.variant import CONTRACT, Variant
from deportfolio.errors import DeportfolioError, spelling, unknown
from deportfolio.files import read_text

_HOOKS = {
    "variant": "deportfolio_variants",
    "local search": "deportfolio_local_searches",
    "suite": "deportfolio_suites",
}
_BASES: dict[str, type] = {"variant": Variant, "local search": LocalSearch}


class Registry:
    """What a set of plugins offers. Names may be given in any case."""

    def __init__(self) -> None:
        self.variants: dict[str, type[Variant]] = {}
        self.local_searches: dict[str, type[LocalSearch]] = {}
        self.faults: list[str] = []
        self.files: dict[str, str] = {}
        """The source of each single-file plugin, by path."""
        self._suites: dict[str, Suite] = {}
        self._packages: dict[tuple[str, str], str] = {}
        self._postponed: list[Callable[[], list[Any]]] = []
        """The hooks for the built-in suites, which are called when needed, since most runs use no suite."""
        self._lock = threading.RLock()
        self._manager = pluggy.PluginManager(hookspecs.PROJECT)
        self._manager.add_hookspecs(hookspecs)

    @property
    def suites(self) -> dict[str, Suite]:
        self._catch_up()
        return self._suites

    @property
    def packages(self) -> dict[tuple[str, str], str]:
        """The package or file behind each (kind, name)."""
        self._catch_up()
        return self._packages

    def _catch_up(self) -> None:
        with self._lock:
            while self._postponed:
                try:
                    items = list(self._postponed[0]())
                except Exception as error:
                    items = []
                    self.faults.append(f"plugin {hookspecs.PROJECT} failed to load: {_explain(error)}")
                del self._postponed[0]
                for item in items:
                    self._take(hookspecs.PROJECT, "suite", item)

    def _known(self, kind: str) -> dict[str, Any]:
        if kind == "suite":
            return self.suites
        return self.variants if kind == "variant" else self.local_searches

    def load_installed(self) -> None:
        """Load every entry point, ours first, so that a built-in name keeps its meaning."""
        points = entry_points(group=hookspecs.PROJECT)
        names = {dist: dist.name for dist in {point.dist for point in points} if dist}  # each parses a file
        found = [(names[point.dist] if point.dist else point.module, point) for point in points]
        for package, point in sorted(found, key=lambda item: (item[0] != hookspecs.PROJECT, item[0])):
            self.add(package, point.load)

    def load_file(self, path: str, source: str | None = None) -> None:
        """Load one Python file as a plugin. A worker on another machine is given the `source`."""
        if source is None:
            path, source = str(Path(path).resolve()), read_text(Path(path))
        if self.files.get(path) == source:
            return
        for kind, name in [key for key, package in self._packages.items() if package == path]:
            del self._packages[kind, name], self._known(kind)[name]
        self.files[path] = source
        self.add(path, lambda: _run_module(path, source))

    def add(self, package: str, load: Callable[[], object]) -> None:
        """Register the plugin that `load` returns, and take what its hooks offer."""
        try:
            plugin = load()
            others = self._manager.get_plugins()
            self._manager.register(plugin, name=f"{package}#{len(others)}")
            callers = {kind: self._manager.subset_hook_caller(hook, others) for kind, hook in _HOOKS.items()}
            if postponed := package == hookspecs.PROJECT and hasattr(plugin, _HOOKS["suite"]):
                self._postponed.append(getattr(plugin, _HOOKS["suite"]))
                del callers["suite"]
            offers = {kind: caller() for kind, caller in callers.items()}
            items = [(kind, item) for kind, results in offers.items() for offer in results for item in offer]
        except (Exception, SystemExit) as error:
            self.faults.append(f"plugin {package} failed to load: {_explain(error)}")
            return
        hooks = [
            hook.name
            for hook in self._manager.get_hookcallers(plugin) or ()
            if hook.name not in _HOOKS.values()
        ]
        self.faults += [str(unknown("hook", hook, _HOOKS.values(), f"plugin {package}")) for hook in hooks]
        if not (hooks or postponed or any(offers.values())):
            self.faults.append(
                f"plugin {package} registers nothing; give it a function deportfolio_variants(), "
                "marked with @deportfolio.hookimpl, that returns a list of classes"
            )
        for kind, item in items:
            if kind == "suite":
                self._catch_up()  # a built-in suite keeps its name
            self._take(package, kind, item)

    def _take(self, package: str, kind: str, item: Any) -> None:
        if fault := self._fault(package, kind, item):
            self.faults.append(f"plugin {package}: {fault}")
        else:
            (self._suites if kind == "suite" else self._known(kind))[item.name] = item
            self._packages[kind, item.name] = package

    def _fault(self, package: str, kind: str, item: Any) -> str | None:
        if kind == "suite" and not isinstance(item, Suite):
            return f"{item!r} is not an instance of deportfolio.Suite"
        if kind != "suite" and not (isinstance(item, type) and issubclass(item, _BASES[kind])):
            return f"{item!r} is not a subclass of deportfolio.{_BASES[kind].__name__}"
        name = getattr(item, "name", None)
        if not isinstance(name, str) or name in ("", "auto"):
            return f"{item!r} needs a name, other than 'auto'"
        if (kind, name) in self._packages:
            return f"the {kind} name {name!r} is taken by {self._packages[kind, name]}; rename it"
        if kind != "suite" and package != hookspecs.PROJECT and name in _shipped_presets():
            return f"the {kind} name {name!r} is taken by a preset of {hookspecs.PROJECT}; rename it"
        if kind == "suite" and not hasattr(item, "dimensions"):
            return f"suite {name!r} lacks dimensions"
        if kind != "suite" and item.contract not in range(1, CONTRACT + 1):
            return (
                f"{kind} {name!r} targets contract {item.contract}, but this release has contract {CONTRACT}"
            )
        if inspect.isabstract(item):
            return f"{kind} {name!r} lacks {', '.join(sorted(item.__abstractmethods__))}"
        return None

    def _find(self, kind: str, name: str) -> Any:
        known = self._known(kind)
        if name not in known and (name := spelling(name, known)) not in known:
            raise self.missing(kind, name, list(known))
        return known[name]

    def variant(self, name: str) -> type[Variant]:
        return cast(type[Variant], self._find("variant", name))

    def local_search(self, name: str) -> type[LocalSearch]:
        return cast(type[LocalSearch], self._find("local search", name))

    def algorithm(self, name: str) -> type[Variant] | type[LocalSearch]:
        """The variant of this name, or else the local search."""
        known: dict[str, type[Variant] | type[LocalSearch]] = {**self.local_searches, **self.variants}
        return known.get(spelling(name, known)) or self.variant(name)

    def suite(self, name: str) -> Suite:
        return cast(Suite, self._find("suite", name))

    def able(self, dimension: int, constrained: bool, residuals: bool = False) -> list[type[LocalSearch]]:
        """The local searches that can take such a problem."""
        methods = (
            method for method in self.local_searches.values() if residuals or not method.needs_residuals
        )
        return [method for method in methods if method.takes(dimension, constrained)]

    def missing(self, kind: str, name: str, known: list[str]) -> DeportfolioError:
        """The error for an unknown name, with any plugin fault that may explain it."""
        faults = f" (note: {'; '.join(self.faults)})" if self.faults else ""
        return DeportfolioError(f"{unknown(kind, name, known)}{faults}")

    def revision(self, kind: str, name: str) -> str:
        """What stored runs know a plugin's item by: its version and, unless built in, its source file.

        So an author who edits a plugin, and forgets its version, is not shown the runs of the old code.
        """
        item = self._find(kind, name)
        package = self._packages[kind, item.name]
        if package == hookspecs.PROJECT:
            return str(item.version)
        return f"{item.version}+{_digest(self.files.get(package) or _source(item.__module__))}"


def _digest(source: str) -> str:
    return sha256(source.encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    try:
        return inspect.getsource(sys.modules[module])
    except (KeyError, OSError, TypeError):
        return ""


def _shipped_presets() -> list[str]:
    return [path.stem for path in Path(str(files("deportfolio_artifacts")), "presets").glob("*.toml")]


def _explain(error: BaseException) -> str:
    """An error in one line, with the line of the import or the hook at which it came."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if frame.name in ("<module>", *_HOOKS.values())]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return " ".join(f"{type(error).__name__}: {error}".split()) + where


def _run_module(path: str, source: str) -> ModuleType:
    module = ModuleType(f"deportfolio_plugin_{_digest(source)}")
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

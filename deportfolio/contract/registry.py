"""Finds what plugins offer, through pluggy. A faulty plugin is reported and left out."""

import inspect
import os
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Collection, Iterable
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from types import ModuleType
from typing import Any, cast

import pluggy

from deportfolio.contract import hookspecs
from deportfolio.contract.discovery import Origin, installed_plugins
from deportfolio.contract.local_search import LocalSearch
from deportfolio.contract.parameters import declaration_fault
from deportfolio.contract.suite import Suite
from deportfolio.contract.variant import CONTRACT, Variant
from deportfolio.errors import DeportfolioError, spelling, unknown
from deportfolio.files import read_text

_HOOKS = {
    "variant": "deportfolio_variants",
    "local search": "deportfolio_local_searches",
    "preset": "deportfolio_presets",
    "suite": "deportfolio_suites",
}
_BASES: dict[str, type] = {"variant": Variant, "local search": LocalSearch}
_RUNNERS_FIELDS = ("dimension", "budget", "rng", "used")
Item = tuple[str, str]
"""A kind of thing that plugins offer, such as "variant", and a name."""


class Registry:
    """What a set of plugins offers. Names may be given in any case."""

    def __init__(self) -> None:
        self.variants: dict[str, type[Variant]] = {}
        self.local_searches: dict[str, type[LocalSearch]] = {}
        self.presets: dict[str, Path] = {}
        """The files of the presets that plugins ship."""
        self.faults: list[str] = []
        self.files: dict[str, str] = {}
        """The source of each single-file plugin, by path."""
        self._suites: dict[str, Suite] = {}
        self._packages: dict[Item, str] = {}
        self._versions: dict[str, str] = {}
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
    def packages(self) -> dict[Item, str]:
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
        if kind == "preset":
            return self.presets
        return self.variants if kind == "variant" else self.local_searches

    def load_installed(self) -> None:
        """Load every entry point."""
        points, faults = installed_plugins()
        self.faults += faults
        for origin, point in points:
            self._versions[origin.package] = origin.version
            self.add(origin.package, point.load)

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
            if self._manager.is_registered(plugin):
                name = getattr(plugin, "__name__", plugin)
                self.faults.append(f"plugin {package}: a duplicate entry point for {name} is left out")
                return
            self._manager.register(plugin, name=f"{package}#{len(others)}")
            callers = {kind: self._manager.subset_hook_caller(hook, others) for kind, hook in _HOOKS.items()}
            if postponed := package == hookspecs.PROJECT and hasattr(plugin, _HOOKS["suite"]):
                self._postponed.append(getattr(plugin, _HOOKS["suite"]))
                del callers["suite"]
            offers = {kind: caller() for kind, caller in callers.items()}
            if any(isinstance(offer, str | os.PathLike) for offer in offers["preset"]):
                raise TypeError("deportfolio_presets() must return a list of paths, not one path")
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
        try:
            fault = _shape_fault(kind, item)
            name = "" if fault else Path(item).stem if kind == "preset" else item.name
            fault = fault or self._name_fault(package, kind, name) or _contract_fault(package, kind, item)
        except (Exception, SystemExit) as error:
            fault = f"{item!r} cannot be used: {_explain(error)}"
        if fault:
            self.faults.append(f"plugin {package}: {fault}")
            return
        known: dict[str, Any] = self._suites if kind == "suite" else self._known(kind)
        known[name] = Path(item).absolute() if kind == "preset" else item
        self._packages[kind, name] = package

    def _name_fault(self, package: str, kind: str, name: str) -> str | None:
        """Variants, local searches and presets share their names, since `--alg` takes any of them."""
        if name == "auto":
            return f"the {kind} needs a name, other than 'auto'"
        owners = {
            known: owner
            for (sort, known), owner in self._packages.items()
            if (sort == "suite") == (kind == "suite")
        }
        if kind != "suite" and package != hookspecs.PROJECT:
            owners |= dict.fromkeys(_shipped_presets(), f"a preset of {hookspecs.PROJECT}")
        if name in owners:
            return f"the {kind} name {name!r} is taken by {owners[name]}; rename it"
        if (twin := spelling(name, owners)) != name:
            self.faults.append(
                f"plugin {package}: {name!r} now means its {kind}, and no longer {twin!r} of {owners[twin]}"
            )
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
        return [method for method in methods if self._takes(method, dimension, constrained)]

    def _takes(self, method: type[LocalSearch], dimension: int, constrained: bool) -> bool:
        """Every run asks every local search, so one that cannot answer must not end them."""
        try:
            return method.takes(dimension, constrained)
        except (Exception, SystemExit) as error:
            origin, why = self.origin("local search", method.name), _explain(error)
            warnings.warn(f"plugin {origin}: {method.name} is left out, as takes() gave {why}", stacklevel=1)
            return False

    def missing(self, kind: str, name: str, known: list[str]) -> DeportfolioError:
        """The error for an unknown name, with any plugin fault that may explain it."""
        return self._with_faults(str(unknown(kind, name, known)))

    def absent(self, kind: str, name: str, origin: object) -> DeportfolioError:
        """The error for a name that was known once, from the plugin `origin` if that was recorded."""
        if not origin:
            return self._with_faults(f"the {kind} {name!r} is missing; install the plugin that it came from")
        cure = f"give --plugin {origin}" if str(origin).endswith(".py") else "install that package"
        return self._with_faults(f"the {kind} {name!r} of the plugin {origin} is missing; {cure}")

    def _with_faults(self, message: str) -> DeportfolioError:
        return DeportfolioError(message + (f" (note: {'; '.join(self.faults)})" if self.faults else ""))

    def has(self, kind: str, name: str) -> bool:
        return spelling(name, self._known(kind)) in self._known(kind)

    def is_plugin(self, kind: str, name: str) -> bool:
        """Whether it is installed, and is not built in."""
        return self._packages.get((kind, name), hookspecs.PROJECT) != hookspecs.PROJECT

    def origin(self, kind: str, name: str) -> Origin:
        self._find(kind, name)
        package = self._packages[kind, spelling(name, self._known(kind))]
        if package in self.files:
            return Origin(Path(package).name)
        return Origin(package, self._versions.get(package, ""))

    def origins(self, items: Iterable[Item]) -> dict[str, str]:
        """The package and version, by name, of those items that plugins provide."""
        return {name: str(self.origin(kind, name)) for kind, name in items if self.is_plugin(kind, name)}

    def revision(self, kind: str, name: str) -> str:
        """What stored runs know an item by: its version and, unless built in, its source and its package's.

        So an author who edits a plugin, and forgets its version, is not shown the runs of the old code.
        """
        item = self._find(kind, name)
        package = self._packages[kind, item.name]
        if package == hookspecs.PROJECT:
            return str(item.version)
        release = "" if package in self.files else f"@{self.origin(kind, name)}"
        return f"{item.version}+{_digest(self.files.get(package) or _source(item.__module__))}{release}"


def _shape_fault(kind: str, item: Any) -> str | None:
    """Why `item` is no thing of this kind with a name, if so."""
    if kind == "preset":
        if isinstance(item, str | os.PathLike) and Path(item).suffix == ".toml" and Path(item).is_file():
            return None
        return f"the preset {item} is not the path of an existing .toml file"
    if kind == "suite" and not isinstance(item, Suite):
        return f"{item!r} is not an instance of deportfolio.Suite"
    if kind != "suite" and not (isinstance(item, type) and issubclass(item, _BASES[kind])):
        return f"{item!r} is not a subclass of deportfolio.{_BASES[kind].__name__}"
    name = getattr(item, "name", None)
    return None if isinstance(name, str) and name else f"{item!r} needs a name"


def _contract_fault(package: str, kind: str, item: Any) -> str | None:
    """What would otherwise stop commands that only look at `item` on their way to another."""
    if kind == "preset" or package == hookspecs.PROJECT:
        return None
    what = f"{kind} {item.name!r}"
    if kind == "suite":
        listed = isinstance(getattr(item, "dimensions", None), Collection)
        return None if listed else f"{what} lacks dimensions, a list or range of numbers"
    if item.contract not in range(1, CONTRACT + 1):
        return f"{what} targets contract {item.contract}, but this release has contract {CONTRACT}"
    if inspect.isabstract(item):
        return f"{what} lacks {', '.join(sorted(item.__abstractmethods__))}"
    if kind == "variant" and (taken := item.parameters().keys() & _RUNNERS_FIELDS):
        return f"{what}: the parameter name {min(taken)} belongs to the runner; rename it"
    if kind == "local search":
        item.takes(1, False)
        if not (item.least_budget(1) >= 0 and item.overhead >= 0):
            return f"{what}: least_budget and overhead must be numbers from 0"
    fault = declaration_fault(item)
    return fault and f"{what}: {fault}"


def _digest(source: str) -> str:
    return sha256(source.encode()).hexdigest()[:12]


@cache
def _source(module: str) -> str:
    """The code of the whole package that holds `module`, since an engine may call any of it."""
    try:
        top = sys.modules[module.partition(".")[0]]
        paths = [path for folder in getattr(top, "__path__", ()) for path in Path(folder).rglob("*.py")]
        return "".join(path.read_text("utf-8", "replace") for path in sorted(paths)) or inspect.getsource(top)
    except (KeyError, OSError, TypeError):
        return ""


@cache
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


_loading: list[Registry] = []
_loading_lock = threading.RLock()


@cache
def registry() -> Registry:
    """The registry of this process: the installed plugins, and any files loaded since.

    A plugin that calls for it while it is being imported gets what has been loaded before.
    """
    with _loading_lock:
        if _loading:
            return _loading[0]
        _loading.append(installed := Registry())
        try:
            installed.load_installed()
        finally:
            _loading.clear()
        return installed

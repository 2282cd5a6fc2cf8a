"""Sending an object to a worker together with the state of the caller.

What the script defines goes by value, through cloudpickle, as does any module that no import would find. The
worker imports all other modules itself, so that whatever their top level sets up is there. Each time it has
imported one, it takes over the caller's variables where they differ from its own: all those of the user's own
modules, and the public numbers and words of the libraries that the problem names.
"""

import math
import os
import re
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.processes import origins, state, watch
from deportfolio.processes.messages import warn
from deportfolio.processes.origins import attributes
from deportfolio.processes.pickling import (
    NAMESPACE,
    Address,
    Scope,
    Unpickler,
    by_value,
    importable,
    is_definition,
)
from deportfolio.processes.settings import Settings
from deportfolio.processes.state import Variable

_MISSING = object()
_NEVER_SET = {*sys.stdlib_module_names, *origins.OURS, "__main__", "numpy", "scipy"}


@dataclass(frozen=True)
class Parcel:
    content: bytes
    variables: dict[str, dict[Address, Variable]]
    """By module."""
    identities: list[Address]
    """The addresses by which pickles refer to values."""
    own: list[str]
    loaded: list[str]
    """The modules of a problem file, which the worker gets by running that file."""
    has_generators: bool
    settings: Settings
    caller: int

    @classmethod
    def pack(
        cls, thing: object, functions: Iterable[object], home: Path, loaded: Collection[str]
    ) -> "Parcel":
        """`thing` calls `functions`, and belongs in the folder `home`. Raises whatever pickling it does."""
        settings, main = Settings.here(), sys.modules["__main__"]
        defining = {getattr(function, "__module__", None) or "__main__" for function in functions}
        packages = {name.partition(".")[0] for name in defining}
        homes = {home, Path(settings.folder), Path(settings.script or home / "_").resolve().parent}
        own, libraries = origins.uninstalled(homes, packages)
        candidates = {*own, *defining} & sys.modules.keys() - {"__main__", *loaded}
        hidden = {name for name in candidates if not importable(name)}
        modules = [sys.modules[name] for name in own if name not in hidden]
        values = dict(item for module in modules for item in state.variables(module))
        scope = Scope(state.first_addresses(values), [main, *modules])
        with by_value(hidden):
            scope.dump(thing, 0)
            content = scope.dump((thing, scope.definitions[:]), math.inf).content() or b""
            found = state.records(values, scope)
        named = {name.partition(".")[0] for name in scope.named}
        others = {*scope.named, *(name for name in libraries if name.partition(".")[0] in named)}
        others |= {name for name in list(sys.modules) if name.partition(".")[0] in packages}
        for name in sorted(others & sys.modules.keys() - {*own, *hidden}):
            if (
                name.partition(".")[0] not in _NEVER_SET
                and attributes(sys.modules[name]).get("__name__") == name
            ):
                found |= state.records(dict(state.public_settings(sys.modules[name])), scope)
        variables: dict[str, dict[Address, Variable]] = {module.__name__: {} for module in modules}
        for at, variable in found.items():
            variables.setdefault(at[0], {})[at] = variable
        identities, names = list(scope.known.values())[::-1], [module.__name__ for module in modules]
        return cls(
            content, variables, identities, names, [*loaded], bool(scope.generators), settings, os.getpid()
        )


class Takeover:
    """Gives this process the state of a parcel's caller: for the modules it has now, and for later ones.

    A value that holds one of the `personal` texts belongs to this process, and stays.
    """

    def __init__(self, parcel: Parcel, personal: Iterable[str] = ()) -> None:
        self._parcel, self._personal = parcel, list(personal)
        self._done = set(parcel.loaded)  # until their file has been run
        self._different: dict[Address, Variable] = {}
        self._scope, self._depth = Scope({}, []), 0
        parcel.settings.adopt()
        sys.meta_path[:] = [self, *(finder for finder in sys.meta_path if not isinstance(finder, Takeover))]
        self.catch_up()

    def unpack(self) -> Any:
        thing, definitions = Unpickler(self._parcel.content, self._resolve).load()
        for definition in definitions:  # so that the problem can pickle them by name, for a pool of its own
            if "." not in definition.__qualname__:
                setattr(sys.modules["__main__"], definition.__qualname__, definition)
        return thing

    def catch_up(self, again: bool = False) -> None:
        """Take over the modules that have been imported since; or all of them `again`."""
        parcel, self._done = self._parcel, set() if again else self._done
        if not (
            names := [name for name in parcel.variables if name in sys.modules and name not in self._done]
        ):
            return
        self._done.update(names)
        present = {at: value for at in parcel.identities if (value := _get(at)) is not _MISSING}
        modules = [sys.modules[name] for name in ("__main__", *parcel.own) if name in sys.modules]
        self._scope, self._present = Scope(state.first_addresses(present), modules), present  # ids stay taken
        for at, theirs in (item for name in names for item in parcel.variables[name].items()):
            if _get(at[:-1]) is not _MISSING:
                mine = state.record(at, value := _get(at), self._scope, 2**16)
                same = (mine.digest, mine.description) == (theirs.digest, theirs.description)
                if value is _MISSING or not (same or self._is_personal(value, mine, theirs)):
                    self._different[at] = theirs
        while self._different:
            self._resolve(next(iter(self._different)))

    def generators(self, thing: object) -> list[object]:
        """The random generators in `thing` and in the user's modules."""
        if not self._parcel.has_generators:
            return []
        modules = [sys.modules[name] for name in self._parcel.own if name in sys.modules]
        values = dict(item for module in modules for item in state.variables(module))
        scope = Scope({}, [])
        state.records({**values, (): thing}, scope, limit=0)
        return scope.generators

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """As a finder of Python's import system, it takes a module over as soon as that has been imported."""
        if name not in self._parcel.variables or name in self._done:
            return None
        specs = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        spec: Any = next(filter(None, specs), None)
        if spec and hasattr(spec.loader, "exec_module"):
            spec.loader = _Then(spec.loader, self)
        return spec or None

    def execute(self, loader: Any, module: ModuleType) -> None:
        self._depth += 1
        try:
            loader.exec_module(module)
        finally:
            self._depth -= 1
        if not self._depth:  # modules that import each other are not complete before then
            self.catch_up()

    def _resolve(self, address: Address) -> Any:
        """The value at `address`, once it is the caller's."""
        module = sys.modules.get(address[0]) or import_module(address[0])
        if address[-1] == NAMESPACE:
            return vars(module)
        if theirs := self._different.pop(address, None):
            try:
                self._take(address, theirs)
            except _Unsendable as why:
                self._do_without(address, theirs, str(why))
            return _get(address)
        if (value := _get(address)) is _MISSING:
            raise _refusal(address, "a worker does not have it")
        return value

    def _take(self, at: Address, theirs: Variable) -> None:
        if theirs.content is None:
            size = f"it is larger than {state.MAX_BYTES >> 20} MB"
            raise _Unsendable(size if theirs.digest else "it cannot be pickled")
        old = _get(at)
        try:
            new = Unpickler(theirs.content, self._resolve).load()
            # Changing the object itself reaches whatever else refers to it.
            own = theirs.description != state.ALIAS and self._scope.known.get(id(old), at) == at
            if not (own and type(old) is type(new) and (_is_a_librarys(old) or _update(old, new))):
                _set(_get(at[:-1]), at[-1], new)
        except DeportfolioError:
            raise
        except Exception as error:
            raise _Unsendable(f"{type(error).__name__}: {error}") from None

    def _do_without(self, at: Address, theirs: Variable, why: str) -> None:
        """A connection or the like may be one that a module makes for itself, at once or when it needs it."""
        old, source = _get(at), ""
        with suppress(OSError, TypeError):
            source = Path(sys.modules[at[0]].__file__ or "").read_text(errors="replace")
        lazy = at[1].startswith("_") or re.search(rf"\bglobal\b.*\b{at[1]}\b", source)
        alike = theirs.content and f"{type(old).__module__}.{type(old).__qualname__}" == theirs.description
        if not (alike or at[0] in self._parcel.loaded or (lazy and (old is None or old is _MISSING))):
            raise _refusal(at, why)
        warn(f"{_shown(at)} cannot be sent to workers, so they have it as importing leaves it")

    def _is_personal(self, value: Any, mine: Variable, theirs: Variable) -> bool:
        """Whether the values differ as each process has its own id, temporary files or copy of a folder."""
        if mine.description != theirs.description or not (mine.content and theirs.content):
            return False
        if isinstance(value, str | int | PurePath) and str(os.getpid()) in str(value):
            other = Unpickler(theirs.content, self._resolve).load()
            return str(value).replace(str(os.getpid()), str(self._parcel.caller)) == str(other)
        texts = (os.fsencode(text) for text in (*self._personal, *watch.temporaries))
        return type(value).__name__ == "TemporaryDirectory" or any(text in mine.content for text in texts)


class _Then:
    """A loader that hands its module to a `Takeover`, and leaves no trace in it."""

    def __init__(self, loader: Any, takeover: Takeover) -> None:
        self._loader, self._takeover = loader, takeover

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._takeover.execute(self._loader, module)


class _Unsendable(Exception):
    pass


def _get(address: Address) -> Any:
    found: Any = sys.modules.get(address[0], _MISSING)
    for step in address[1:]:
        try:
            if isinstance(step, tuple):
                found = found[step[0]] if not isinstance(found, dict) or step[0] in found else _MISSING
            elif step in attributes(found):
                found = attributes(found)[step]
            else:
                found = getattr(found, step) if step.startswith("__") or step == "cell_contents" else _MISSING
        except (LookupError, TypeError, AttributeError, ValueError):
            return _MISSING
    return found


def _set(owner: Any, step: Any, value: object) -> None:
    if isinstance(step, tuple):
        owner[step[0]] = value
    elif isinstance(owner, type) or not attributes(owner) or step.startswith("__"):
        setattr(owner, step, value)
    else:
        vars(owner)[step] = value  # it may be frozen


def _update(old: Any, new: Any) -> bool:
    """Make `old` equal to `new`, which is of its type, in place, if that can be done."""
    kind = type(old)
    plain = all(getattr(kind, n) is getattr(object, n) for n in ("__reduce_ex__", "__reduce__", "__new__"))
    slots = any(vars(base).get("__slots__") for base in kind.__mro__)
    if old is new:
        return True
    if kind in (dict, set):
        old.clear()
        old.update(new)
    elif kind is list:
        old[:] = new
    elif kind is np.ndarray and (old.shape, old.dtype, True) == (new.shape, new.dtype, old.flags.writeable):
        old[...] = new
    elif plain and attributes(old) and not (slots or hasattr(kind, "__setstate__")):
        object.__setattr__(old, "__dict__", vars(new))  # shared, since its parts may refer back to `new`
    else:
        return False
    return True


def _is_a_librarys(thing: object) -> bool:
    """Whether it is an object that a library holds for everyone, such as `matplotlib.rcParams`."""
    name = type(thing).__module__
    homes = [
        sys.modules[home] for home in {name, name.partition(".")[0]} - {"builtins"} if home in sys.modules
    ]
    held = (value for home in homes if origins.is_installed(home) for value in attributes(home).values())
    return not is_definition(thing) and any(thing is value for value in held)


def _shown(address: Address) -> str:
    steps = (f"[{step[0]!r}]" if isinstance(step, tuple) else f".{step}" for step in address[1:])
    return str(address[0]) + "".join(steps)


def _refusal(address: Address, why: str) -> DeportfolioError:
    return DeportfolioError(
        f"{_shown(address)} has been changed since its module was imported, and cannot be sent to a worker "
        f"({why}); set it in the module itself, or use one worker without eval_timeout"
    )

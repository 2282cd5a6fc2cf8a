"""The variables of modules: which there are, and what the caller has in them."""

import enum
import io
import os
import re
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from deportfolio.processes.origins import attributes
from deportfolio.processes.pickling import Address, Scope, is_definition

MAX_BYTES = 2**28
"""A larger value is only compared."""
ALIAS = "alias"
_DEPTH = 4
"""How far the parts of a value that cannot be pickled are followed."""
_IMMUTABLE = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    tuple,
    frozenset,
    range,
    CodeType,
    ModuleType,
)


class Variable(NamedTuple):
    """The caller's value at an address."""

    digest: bytes | None
    """None if the value cannot be pickled."""
    content: bytes | None
    description: str
    """Its type; for an open file, followed by its name."""


def first_addresses(values: Mapping[Address, Any]) -> dict[int, Address]:
    """By id, the first address of each value whose identity matters."""
    return {
        id(value): at
        for at, value in reversed([*values.items()])
        if type(value) not in _IMMUTABLE and not is_definition(value)
    }


def variables(module: ModuleType) -> Iterator[tuple[Address, Any]]:
    """A module's globals, the attributes of its classes, and the code and defaults of its functions."""
    return _members((module.__name__,), module)


def _members(address: Address, owner: Any) -> Iterator[tuple[Address, Any]]:
    module = address[0]
    for name, value in list(attributes(owner).items()):
        method = isinstance(value, FunctionType | staticmethod | classmethod)
        special = name.startswith("__") and name.endswith("__") and not (method and isinstance(owner, type))
        descriptor = isinstance(owner, type) and hasattr(type(value), "__get__") and not method
        submodule = isinstance(value, ModuleType) and attributes(value).get("__name__") == f"{module}.{name}"
        if special or descriptor or submodule or name == "_abc_impl" or not name.isidentifier():
            continue
        at = (*address, name)
        if isinstance(value, staticmethod | classmethod):
            at, value = (*at, "__func__"), value.__func__
        qualified = ".".join(step for step in at[1:] if step != "__func__")
        if not (is_definition(value) and (value.__module__, value.__qualname__) == (module, qualified)):
            if not name.startswith("__"):
                yield (*address, name), attributes(owner)[name]
        elif isinstance(value, FunctionType):
            parts = ("__code__", "__defaults__", "__kwdefaults__")
            yield from (((*at, part), getattr(value, part)) for part in parts if getattr(value, part))
            yield from _members(at, value)
            for number, cell in enumerate(value.__closure__ or ()):
                if cell != CellType():
                    yield (*at, "__closure__", (number,), "cell_contents"), cell.cell_contents
        elif isinstance(value, type) and not isinstance(value, enum.EnumMeta):
            yield from _members(at, value)


def public_settings(module: ModuleType) -> Iterator[tuple[Address, Any]]:
    """The variables of a library that count: public ones that are made of numbers and words."""
    for at, value in variables(module):
        if not any(str(step).startswith("_") for step in at[1:]) and _is_plain(value, _DEPTH):
            yield at, value


def _is_plain(value: Any, depth: int) -> bool:
    kind = type(value)
    if kind in (list, tuple, dict):
        items = value.values() if kind is dict else value
        return bool(depth and items) and all(_is_plain(item, depth - 1) for item in items)
    if kind.__module__.partition(".")[0] == "pandas":
        return kind.__name__ in ("DataFrame", "Series")
    if kind.__module__ == "numpy":
        return kind.__name__ != "memmap" and getattr(getattr(value, "dtype", None), "kind", "O") in "biufc"
    # Paths belong to a machine's own installation.
    return kind in (bool, int, float, complex) or (kind is str and "/" not in value and "\\" not in value)


def _parts(value: Any) -> list[tuple[Any, Any]]:
    """The steps into a container or an object, each with what it leads to."""
    if isinstance(value, dict):
        return [((key,), item) for key, item in value.items() if type(key) in (str, int, float)]
    if isinstance(value, list | tuple):
        return [((number,), item) for number, item in enumerate(value)]
    library = type(value).__module__.partition(".")[0] in sys.stdlib_module_names
    opaque = library and type(value).__name__ not in ("SimpleNamespace", "Namespace")
    return [] if opaque else [*attributes(value).items()]


def record(at: Address, value: Any, scope: Scope, limit: float) -> Variable:
    """A value that has an earlier address is recorded as that address."""
    alias = scope.known.get(id(value), at) != at
    kind = ALIAS if alias else f"{type(value).__module__}.{type(value).__qualname__}"
    if any(value is shared for shared in (os.environ, sys.path, sys.modules, sys.argv)):
        return Variable(None, None, kind)
    try:
        sink = scope.dump(value, limit, variable=True, whole=not alias)
    except Exception:
        name = os.path.basename(str(getattr(value, "name", ""))) if isinstance(value, io.IOBase) else ""
        return Variable(None, None, f"{kind} {re.sub(r'^[0-9<].*', '', name)}".strip())
    return Variable(sink.hash.digest(), sink.content(), kind)


def records(values: Mapping[Address, Any], scope: Scope, limit: float = MAX_BYTES) -> dict[Address, Variable]:
    """A record of each value. Of one that cannot be pickled, each part gets a record too."""
    found: dict[Address, Variable] = {}
    waiting, opened = deque((at, value, _DEPTH) for at, value in values.items()), {id(sys.modules)}
    while waiting:
        at, value, depth = waiting.popleft()
        found[at] = record(at, value, scope, limit)
        if found[at].digest is None and depth and id(value) not in opened:
            opened.add(id(value))
            waiting.extend(((*at, step), part, depth - 1) for step, part in _parts(value))
    return found

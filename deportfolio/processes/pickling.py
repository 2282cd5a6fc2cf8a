"""Pickling users' objects so that, in a worker, they still refer to the same modules and variables."""

import io
import marshal
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from hashlib import sha256
from importlib import import_module
from types import CodeType, FunctionType, ModuleType
from typing import Any, ForwardRef

import cloudpickle

from deportfolio.processes.draws import is_generator
from deportfolio.processes.origins import attributes

Address = tuple[Any, ...]
"""A module's name, then the steps to a value in it: names of attributes, or an item's key in a 1-tuple."""
NAMESPACE = "__dict__"
_GENERATORS = (("random", "_inst"), ("numpy.random.mtrand", "_rand"))


class Sink:
    """Hashes what is written to it, and keeps it up to `limit` bytes."""

    def __init__(self, limit: float) -> None:
        self.hash, self._room = sha256(), limit
        self._pieces: list[bytes] = []

    def write(self, data: Any) -> None:
        view = data.raw() if isinstance(data, pickle.PickleBuffer) else data
        self.hash.update(view)
        self._room -= len(view)
        if self._room >= 0:
            self._pieces.append(bytes(view))

    def content(self) -> bytes | None:
        return b"".join(self._pieces) if self._room >= 0 else None


class Scope:
    """Makes pickles that hold the address of each object in `known` (by id) in its place.

    A function that goes by value keeps the namespace of its module, if that is one of `modules`.
    """

    def __init__(self, known: Mapping[int, Address], modules: Iterable[ModuleType]) -> None:
        self.known, self.fixed = known, dict[int, Address]()
        self.namespaces = {id(vars(module)): {"__name__": module.__name__} for module in modules}
        for stand_in in self.namespaces.values():
            self.fixed[id(stand_in)] = stand_in["__name__"], NAMESPACE
        for name, part in _GENERATORS:  # `from random import gauss` stays tied to what `random.seed` resets
            if (generator := attributes(sys.modules.get(name)).get(part)) is not None:
                self.fixed[id(generator)] = name, part
        self.named: set[str] = set()
        """The modules that its pickles refer to."""
        self.definitions: list[Any] = []
        """The functions and classes of the main script in them, and their random `generators`."""
        self.generators: list[object] = []

    def dump(self, thing: object, limit: float, variable: bool = False, whole: bool = True) -> Sink:
        """If `whole`, the `thing` itself is not written as an address. A `variable` holds no open file."""
        _Pickler(sink := Sink(limit), self, thing if whole else None, variable).dump(thing)
        return sink


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, sink: Sink, scope: Scope, root: object, variable: bool) -> None:
        super().__init__(sink)
        self._scope, self._root, self._variable = scope, root, variable
        self.globals_ref.update(scope.namespaces)

    def persistent_id(self, thing: object) -> bytes | None:
        address = None if thing is self._root else self._scope.known.get(id(thing))
        address = address or self._scope.fixed.get(id(thing))
        return pickle.dumps(address) if address else None  # as bytes, whose parts are not looked up in turn

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):  # unlike cloudpickle's, this keeps the name of its file
            return marshal.loads, (marshal.dumps(thing, 2),)
        if type(thing) is ForwardRef:  # from Python 3.14 it holds all its module's variables
            return ForwardRef, (thing.__forward_arg__,)
        if self._variable and (isinstance(thing, io.IOBase) or type(thing).__name__ == "memmap"):
            raise pickle.PicklingError("it is an open file")
        if isinstance(thing, ModuleType):
            self._scope.named.add(thing.__name__)
        elif is_generator(type(thing)):
            self._scope.generators.append(thing)
        elif is_definition(thing):
            self._scope.named.add(thing.__module__)
            if thing.__module__ == "__main__":
                self._scope.definitions.append(thing)
        try:
            return super().reducer_override(thing)
        except Exception:
            if not getattr(thing, "__annotate__", None) or not isinstance(thing, FunctionType):
                raise
        return super().reducer_override(_with_quoted_annotations(thing))


def _with_quoted_annotations(function: FunctionType) -> FunctionType:
    """From Python 3.14, annotations may name what does not exist, and cloudpickle would evaluate them."""
    twin = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name in ("name", "qualname", "module", "doc", "defaults", "kwdefaults", "dict"):
        setattr(twin, f"__{name}__", getattr(function, f"__{name}__"))
    library = import_module("annotationlib")
    twin.__annotations__ = library.get_annotations(function, format=library.Format.STRING)
    return twin


class Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, resolve: Callable[[Address], object]) -> None:
        super().__init__(io.BytesIO(content))
        self._resolve = resolve

    def persistent_load(self, address: bytes) -> object:
        return self._resolve(pickle.loads(address))


def is_definition(thing: Any) -> bool:
    """Whether it is a function, perhaps wrapped, or a class, that its module has under its own name."""
    kind = type(thing)
    if not (
        issubclass(kind, type | FunctionType) or (callable(thing) and "__wrapped__" in attributes(thing))
    ):
        return False
    found: Any = sys.modules.get(getattr(thing, "__module__", None) or "")
    for name in getattr(thing, "__qualname__", "?").split("."):
        found = attributes(found).get(name)
        found = found.__func__ if isinstance(found, staticmethod | classmethod) else found
    return found is thing


@contextmanager
def by_value(names: Iterable[str]) -> Iterator[None]:
    """Within, pickles hold the code of these modules."""
    with ExitStack() as stack:
        for name in set(names) - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(sys.modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        yield


def importable(name: str) -> bool:
    parts, path = name.split("."), None
    for count in range(1, len(parts) + 1):
        specs = (finder.find_spec(".".join(parts[:count]), path) for finder in sys.meta_path)
        if (spec := next(filter(None, specs), None)) is None:
            return False
        path = list(spec.submodule_search_locations or ())
    return name not in cloudpickle.list_registry_pickle_by_value()

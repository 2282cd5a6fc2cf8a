"""A hash that tells one problem from another, and is the same in every process."""

import dataclasses
import dis
import inspect
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from hashlib import sha256
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from deportfolio.problem import Problem
from deportfolio.problem_file import FileProblem
from deportfolio.related_files import content_hash

_DEPTH = 8
_LIBRARIES = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


def fingerprint(problem: Problem) -> str:
    """Covers the variables, the settings, the functions' code and the constant data that they refer to."""
    box = problem.variables
    parts: list[Any] = [box.lower, box.upper, box.integer, box.log, problem.x0, problem.maximize]
    if isinstance(problem, FileProblem):
        parts.append(content_hash(problem.path))
    else:
        parts += [problem.objective, problem.inequalities, problem.equalities, problem.args]
        parts += [[getattr(c, key, None) for key in ("fun", "A", "lb", "ub")] for c in problem.constraints]
    digest = sha256(repr(problem.equality_tolerance).encode())
    for piece in _describe(parts, _DEPTH, set()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
    return digest.hexdigest()


def _describe(thing: Any, depth: int, seen: set[int]) -> Iterator[str | bytes]:
    if thing is None or isinstance(thing, str | bytes | int | float | complex | np.number):
        yield repr(thing)
    elif hasattr(thing, "__array__") and not isinstance(thing, type):
        array = np.asarray(thing)
        yield from (str(array.shape), array.tobytes() if array.dtype.kind != "O" else "")
    elif depth and id(thing) not in seen:
        seen = seen | {id(thing)}
        for part in _parts(thing):
            yield from _describe(part, depth - 1, seen)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, Mapping):
        return [*thing, *thing.values()]
    if isinstance(thing, partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, MethodType):
        return [thing.__func__, _state(thing.__self__, thing.__func__)]
    if isinstance(thing, CodeType):
        return [thing.co_code, thing.co_names, *thing.co_consts]
    if isinstance(thing, FunctionType) and not thing.__code__.co_filename.startswith(_LIBRARIES):
        code = thing.__code__
        cells = zip(code.co_freevars, thing.__closure__ or (), strict=True)
        outer = {**thing.__globals__, **{name: cell.cell_contents for name, cell in cells}}
        used = sorted(_names(code, "LOAD_GLOBAL", "LOAD_DEREF") - _changed(code))
        return [code, thing.__defaults__, thing.__kwdefaults__, *(outer.get(name) for name in used)]
    if hasattr(thing, "__wrapped__"):
        return [thing.__wrapped__]
    if hasattr(thing, "__name__"):
        return [thing.__name__]
    if callable(thing) and inspect.ismethod(thing.__call__):
        return [thing.__call__]
    return [type(thing).__name__, _state(thing, None) if dataclasses.is_dataclass(thing) else None]


def _state(instance: Any, method: Any) -> dict[str, Any]:
    changed = _changed(method.__code__) if isinstance(method, FunctionType) else set()
    return {name: value for name, value in getattr(instance, "__dict__", {}).items() if name not in changed}


def _names(code: CodeType, *operations: str) -> set[str]:
    own = {step.argval for step in dis.get_instructions(code) if step.opname in operations}
    return own.union(*(_names(inner, *operations) for inner in code.co_consts if isinstance(inner, CodeType)))


def _changed(code: CodeType) -> set[str]:
    """The names that `code` rebinds or mutates. Call counters and logs are not part of a problem."""
    changed = _names(code, "STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")
    steps = list(dis.get_instructions(code))
    for i, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR"):
            after = steps[i + 1 : i + 3]
            grows = any(later.argval in ("append", "extend", "add", "update") for later in after[:1])
            # name[key] = ..., or name[key] += ..., which begins by copying the pair
            if grows or any(later.opname in ("STORE_SUBSCR", "COPY") for later in after[1:]):
                changed.add(step.argval)
    return changed

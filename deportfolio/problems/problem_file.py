"""Problems defined in a Python file."""

import ast
import builtins
import os
import sys
import traceback
import uuid
from collections.abc import Callable, Sized
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from deportfolio.errors import DeportfolioError, closest
from deportfolio.files import read_text
from deportfolio.options import ProblemOptions, declared
from deportfolio.problems.callers import signature
from deportfolio.problems.problem import Problem
from deportfolio.problems.surroundings import Surroundings, turns

_NAMES = ("objective", "bounds", *(name for name in declared(ProblemOptions) if name != "name"))


class Origin(NamedTuple):
    """A problem file, the name of its module, and an identity of the one time that it was loaded."""

    path: Path
    module: str
    load: str


class FileProblem(Problem):
    """A problem whose functions run in the folder of its file. Another process reloads it from there."""

    def __init__(
        self, origin: Origin, surroundings: Surroundings, modules: dict[str, ModuleType], **definitions: Any
    ) -> None:
        super().__init__(name=origin.path.stem, **definitions)
        self.origin, self.path, self.surroundings = origin, origin.path, surroundings
        self.modules = modules
        """By name, the file's own module and the neighbours that it imported."""
        self._loaded = loaded[origin.load] = self  # a copy keeps it alive

    def __reduce__(self) -> tuple[Any, ...]:
        return _reload, (self.origin,)


loaded: "WeakValueDictionary[str, FileProblem]" = WeakValueDictionary()
"""Those that this process has, by their origin's `load`."""


def load_problem(path: str | os.PathLike[str]) -> FileProblem:
    """Run a problem file and return the problem that it defines."""
    with turns:  # so that no other thread has changed the folder in which a relative path starts
        file = Path(path).resolve()
        module = f"deportfolio_problem_{sha256(os.fsencode(file)).hexdigest()[:12]}"
        return reload_problem(Origin(file, module, uuid.uuid4().hex), given=Path(path))


def reload_problem(
    origin: Origin, adjust: Callable[[], None] = lambda: None, given: Path | None = None
) -> FileProblem:
    """`adjust` may change the file's variables once it has run. Errors call the file `given`."""
    with turns:
        source, surroundings = read_text(given := given or origin.path), Surroundings(origin.path.parent)
        names = vars(_run(source, origin, surroundings))
        modules = {name: sys.modules[name] for name in (*sorted(_neighbour_modules), origin.module)}
        with surroundings:
            adjust()
    for name, example in (("objective", "def objective(x): ..."), ("bounds", "bounds = [(0, 10), (-5, 5)]")):
        if name not in names and not (name == "objective" and callable(names.get("residuals"))):
            guess = closest(name, names, cutoff=0.75)
            fix = f"rename {guess!r} to {name!r}" if guess else f"add `{example}` at the top level"
            raise DeportfolioError(f"{given} defines no {name}; {fix}")
    used = _names_used(source)
    _refuse_misspellings(given, names, used)
    try:
        definitions = _definitions(names, used)
        if definitions.get("workdir"):
            definitions["workdir"] = origin.path.parent / Path(definitions["workdir"]).expanduser()
        return FileProblem(origin, surroundings, modules, **definitions)
    except DeportfolioError as error:
        raise DeportfolioError(f"{given}: {error}") from None


@lru_cache(maxsize=32)
def _reload(origin: Origin) -> Problem:
    return loaded.get(origin.load) or reload_problem(origin)


_neighbour_modules: set[str] = set()


def _run(source: str, origin: Origin, surroundings: Surroundings) -> ModuleType:
    # Two problem files may each have a neighbour of the same name, so forget those of the last one.
    while _neighbour_modules:
        sys.modules.pop(_neighbour_modules.pop(), None)
    module, file = ModuleType(origin.module), origin.path
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    before, arguments = set(sys.modules), sys.argv
    try:
        sys.argv = [str(file)]
        with surroundings:
            exec(compile(source, file, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise DeportfolioError(f"{place}: {type(error).__name__}: {error}") from None
    finally:
        sys.argv = arguments
        for name in set(sys.modules) - before:
            path = getattr(sys.modules[name], "__file__", None)
            home = surroundings.folder / name.partition(".")[0]
            if path and (Path(path).is_relative_to(home) or Path(path) == home.with_suffix(".py")):
                _neighbour_modules.add(name)
    return module


def _names_used(source: str) -> set[str]:
    """The names that the file's own code reads or imports."""
    nodes = list(ast.walk(ast.parse(source)))
    read = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)}
    return read | {node.asname or node.name for node in nodes if isinstance(node, ast.alias)}


def _definitions(names: dict[str, Any], used: set[str]) -> dict[str, Any]:
    """The arguments of a `Problem`. Some of its names are common enough to be the file's own variables."""
    found = {name: names[name] for name in _NAMES if name in names}
    if "optimum" in used or isinstance(found.get("optimum"), Sized):  # a place, not a value
        found.pop("optimum", None)
    if "noisy" in used or not isinstance(found.get("noisy"), bool):  # data, or the file's own switch
        found.pop("noisy", None)
    if "constraints" in used and callable(found.get("constraints")):  # a helper of `inequalities`
        del found["constraints"]
    if "named" in used or not isinstance(found.get("named"), bool):
        found.pop("named", None)
    path = isinstance(workdir := found.get("workdir"), str | os.PathLike) and os.fspath(workdir)
    if "workdir" in used or not (path or workdir is False):
        found.pop("workdir", None)
    if found.setdefault("objective", None) is not None:  # then any residuals are its helper
        found.pop("residuals", None)
    with suppress(TypeError, ValueError):
        if (
            len(signature(found.get("residuals") or found["objective"]).parameters) == 1
        ):  # such as argparse's result
            found.pop("args", None)
    return found


def _refuse_misspellings(file: Path, names: dict[str, Any], used: set[str]) -> None:
    """A near miss of a setting that the file never uses itself would otherwise be silently ignored."""
    absent = [
        name
        for name in _NAMES
        if name not in (*names, "x0", "args", "optimum", "noisy", "named", "residuals", "workdir")
    ]
    absent = [name for name in absent if name != "objective"]
    for name in sorted(names.keys() - used - {*_NAMES, *vars(builtins)}):
        # These words are as close to "maximize" as a slip of the finger, but mean something else.
        if not name.startswith(("_", "minimi", "maximum")) and (guess := closest(name, absent, cutoff=0.77)):
            raise DeportfolioError(
                f"{file} defines {name!r} and never uses it; did you mean {guess!r}? If not, call it _{name}"
            )

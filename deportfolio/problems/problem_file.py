"""Problems defined in a Python file."""

import ast
import builtins
import os
import sys
import traceback
import uuid
from collections.abc import Sized
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from types import ModuleType
from typing import Any

from deportfolio.errors import DeportfolioError, closest
from deportfolio.files import read_text
from deportfolio.options import ProblemOptions, declared
from deportfolio.problems.callers import signature
from deportfolio.problems.problem import Problem
from deportfolio.problems.surroundings import Surroundings, turns
from deportfolio.processes.watch import loading, working_copy

_NAMES = ("objective", "bounds", *(name for name in declared(ProblemOptions) if name != "name"))


class FileProblem(Problem):
    """A problem whose functions run in the folder of its file. Another process reloads it from there."""

    def __init__(
        self, path: Path, surroundings: Surroundings, modules: dict[str, ModuleType], **definitions: Any
    ) -> None:
        super().__init__(name=path.stem, **definitions)
        self.path = path
        self.surroundings = surroundings
        self.modules = modules
        """The file's own module, under the empty name, and the neighbours that it imported."""
        self._load = uuid.uuid4().hex

    def __reduce__(self) -> tuple[Any, ...]:
        return _reload, (self.path, self._load)


def load_problem(path: str | os.PathLike[str]) -> FileProblem:
    """Run a problem file and return the problem that it defines."""
    with turns:  # so that no other thread has changed the folder in which a relative path starts
        given, file = Path(path), Path(path).resolve()
        source = read_text(given)
        surroundings = Surroundings(working_copy(file.parent))
        with loading():
            module = _run(source, file, surroundings)
        names = vars(module)
        modules = {"": module} | {name: sys.modules[name] for name in sorted(_neighbour_modules)}
    for name, example in (("objective", "def objective(x): ..."), ("bounds", "bounds = [(0, 10), (-5, 5)]")):
        if name not in names and not (name == "objective" and callable(names.get("residuals"))):
            guess = closest(name, names, cutoff=0.75)
            fix = f"rename {guess!r} to {name!r}" if guess else f"add `{example}` at the top level"
            raise DeportfolioError(f"{given} defines no {name}; {fix}")
    used = _names_used(source)
    _refuse_misspellings(given, names, used)
    try:
        return FileProblem(file, surroundings, modules, **_definitions(names, used))
    except DeportfolioError as error:
        raise DeportfolioError(f"{given}: {error}") from None


@lru_cache(maxsize=32)
def _reload(path: Path, _load: str) -> Problem:
    return load_problem(path)


_neighbour_modules: set[str] = set()


def _run(source: str, file: Path, surroundings: Surroundings) -> ModuleType:
    # Two problem files may each have a neighbour of the same name, so forget those of the last one.
    while _neighbour_modules:
        sys.modules.pop(_neighbour_modules.pop(), None)
    module = ModuleType(f"deportfolio_problem_{sha256(os.fsencode(file)).hexdigest()[:12]}")
    module.__file__ = str(surroundings.folder / file.name)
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
            origin = getattr(sys.modules[name], "__file__", None)
            home = surroundings.folder / name.partition(".")[0]
            if origin and (Path(origin).is_relative_to(home) or Path(origin) == home.with_suffix(".py")):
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
        if name not in (*names, "x0", "args", "optimum", "noisy", "named", "residuals")
    ]
    absent = [name for name in absent if name != "objective"]
    for name in sorted(names.keys() - used - {*_NAMES, *vars(builtins)}):
        # These words are as close to "maximize" as a slip of the finger, but mean something else.
        if not name.startswith(("_", "minimi", "maximum")) and (guess := closest(name, absent, cutoff=0.77)):
            raise DeportfolioError(
                f"{file} defines {name!r} and never uses it; did you mean {guess!r}? If not, call it _{name}"
            )

"""A problem on its way to a worker, which is to solve the very problem that the caller has."""

import pickle
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple
from uuid import uuid4
from weakref import WeakValueDictionary

from deportfolio.errors import DeportfolioError
from deportfolio.problems.problem import Problem, functions, with_workdir
from deportfolio.problems.problem_file import FileProblem, loaded, reload_problem
from deportfolio.problems.surroundings import turns
from deportfolio.processes import child, draws
from deportfolio.processes.parcel import Parcel, Takeover
from deportfolio.processes.sharing import Site

known: "WeakValueDictionary[str, Sent]" = WeakValueDictionary()
"""By token, the problems that this process has packed or received."""
mirrors: dict[str, Path] = {}
"""On a machine that lacks a problem's files, by token: the folder that stands for the caller's root."""
_received: list["Sent"] = []
_receiving = threading.RLock()


class Unsendable(DeportfolioError):
    def __init__(self, cause: object) -> None:
        super().__init__(
            f"the problem cannot be sent to a worker process ({cause}); define it in a problem file, "
            "or use workers=1 without eval_timeout"
        )
        self.cause = str(cause)

    def __reduce__(self) -> tuple[Any, ...]:
        return Unsendable, (self.cause,)


class _Packed(NamedTuple):
    token: str
    parcel: Parcel
    workdir: Path | Literal[False] | None
    mirror: Path | None


class Sent(Site):
    """A problem as it was at one moment. A worker gets it once, by `load`, and later pickles only name it."""

    def __init__(self, problem: Problem, packed: _Packed | None = None) -> None:
        with turns:  # so that no other thread has changed the current folder
            self.problem, self.workdir, self.folder = problem, problem.workdir, folder_of(problem)
            self.file = problem.path if isinstance(problem, FileProblem) else None
            self.packed = packed or _Packed(uuid4().hex, _pack(problem), problem.workdir, None)
        self.token = self.packed.token
        known[self.token] = self

    @cached_property
    def load(self) -> bytes:  # type: ignore[override]
        return pickle.dumps((_keep, self.packed))

    def __reduce__(self) -> tuple[Any, ...]:
        return _known, (self.token,)


def folder_of(problem: Problem) -> Path:
    """The folder in which its functions run."""
    return problem.path.parent if isinstance(problem, FileProblem) else Path.cwd().resolve()


def _pack(problem: Problem) -> Parcel:
    try:
        if not isinstance(problem, FileProblem):
            return Parcel.pack(problem, functions(problem), folder_of(problem), ())
        with _imported(problem.modules):
            return Parcel.pack(problem.origin, [], folder_of(problem), problem.modules)
    except Exception as error:
        raise Unsendable(error) from None


@contextmanager
def _imported(modules: Mapping[str, ModuleType]) -> Iterator[None]:
    """Another problem file may have been loaded since, with neighbours of the same names."""
    before = {name: sys.modules[name] for name in modules if name in sys.modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules:
            del sys.modules[name]
        sys.modules.update(before)


# The rest runs in the workers.


def _known(token: str) -> Sent:
    return known[token]


def _keep(packed: _Packed) -> None:
    sent, child.trace.loaded = receive(packed, own_process=True)
    _received.append(sent)


def receive(packed: _Packed, own_process: bool) -> tuple[Sent, bool]:
    """The problem, and whether the top level of a user's file ran to get it.

    An executor's process is not our own, so it keeps its logging handlers.
    """
    with _receiving:
        if sent := known.get(packed.token):
            return sent, False
        packed, parcel = packed._replace(mirror=packed.mirror or mirrors.get(packed.token)), packed.parcel
        absent = set(parcel.own) - sys.modules.keys()
        try:
            takeover = Takeover(parcel, [str(packed.mirror)] if packed.mirror else [])
            problem = thing = takeover.unpack()
            if ran := parcel.loaded and thing.load not in loaded:
                origin = thing._replace(path=mirrored(thing.path, packed.mirror))
                problem = reload_problem(origin, lambda: takeover.catch_up(again=True))
            elif parcel.loaded:
                with _imported((problem := loaded[thing.load]).modules):
                    takeover.catch_up(again=True)
        except DeportfolioError:
            raise
        except Exception as error:
            raise Unsendable(error) from None
        parcel.settings.adopt_filters()
        parcel.settings.adopt_logging(overrule=own_process)
        draws.begin(takeover.generators(thing))
        problem = with_workdir(problem, packed.workdir and mirrored(packed.workdir, packed.mirror))
        return Sent(problem, packed), bool(ran or absent & sys.modules.keys())


def mirrored(path: Path, mirror: Path | None) -> Path:
    return mirror / path.relative_to(path.anchor) if mirror and not path.is_relative_to(mirror) else path

"""Inside a worker: which names a task writes to.

An audit hook sees what Python is about to do, and so can stop it. What programs and compiled code have done
shows only afterwards, in a listing of the folder. `sharing` draws the conclusions.
"""

import os
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import cycle, islice
from typing import Any, NamedTuple, NoReturn, TypeVar
from urllib.parse import unquote, urlsplit

from deportfolio.processes.listing import MAX_ENTRIES, Stamp, scan, stamp, within

Found = TypeVar("Found")
_PROGRAMS = ("os.system", "os.exec", "os.spawn", "os.posix_spawn", "os.startfile")
_SHAREABLE = (".lock", ".nbi", ".nbc", ".pyc")
"""Lock files and compilers' caches are made to be shared."""
_TICK_SECONDS = 0.02
"""The clock that stamps files may lag this far behind."""
_IDLE_RATIO = 20
"""Looking at folders takes at most one part in so many of the time."""


class Orders(NamedTuple):
    """How a task is to be watched."""

    serial: int = 0
    folder: str | None = None
    """The folder to list before and after."""
    alone: bool = True
    repeat: bool = False
    """Whether the task repeats a point, and so may write that point's files again."""
    since: float = 0.0
    """When the first evaluation began."""
    places: frozenset[str] | None = None
    """The folders in which programs may be started; None allows any."""
    own: tuple[str, ...] = ()
    """How the paths start that the command itself writes."""
    results: frozenset[str] = frozenset()
    """What an earlier task's programs made under the names that it gave them."""


@dataclass
class Trace:
    """What a task did. Paths are absolute, and links are resolved."""

    named: set[str] = field(default_factory=set)
    """Python wrote, renamed or removed them."""
    logs: set[str] = field(default_factory=set)
    """Python only appended to them, or they are SQLite databases."""
    homes: set[str] = field(default_factory=set)
    """The folders in which Python may have made or removed something."""
    changed: set[str] = field(default_factory=set)
    """Files that changed by other means, and folders in which files came and went."""
    read: set[str] = field(default_factory=set)
    """Those of them that Python read, or that a command named."""
    given: set[str] = field(default_factory=set)
    """The names that it gave to programs, of what it made and of the orders' `results`."""
    places: set[str] = field(default_factory=set)
    """Where it started programs, other than in a folder that it had made for them."""
    programs: bool = False
    unseen: bool = False
    """Whether its programs may have written to a place that was not listed."""
    stopped: bool = False
    """Whether it was stopped, to be repeated alone."""
    taken: set[str] = field(default_factory=set)
    """The file of another task that it was about to overwrite, if that is why."""
    held: set[str] = field(default_factory=set)
    """The files that it has left open for writing."""
    loaded: bool = False
    """Whether it ran the top level of a user's file, and whether the process then left a `spare`."""
    spare: bool = False
    drew: bool = False
    """Whether it drew from a random generator of the problem's own."""

    @property
    def silent(self) -> bool:
        return not (self.homes or self.changed or self.programs)

    def add(self, other: "Trace") -> None:
        for name, value in vars(other).items():
            vars(self)[name] |= value


class MustRunAlone(BaseException):
    """Ends a task that has to run alone. Users' `except Exception` does not catch it."""


current: "Watch | None" = None
temporaries: set[str] = set()
"""The names of what `tempfile` has made while problems were loading."""
_databases: set[str] = set()
_thread = threading.local()
_hooked, _due = False, 0.0
_latest: "Watch | None" = None


@contextmanager
def unwatched() -> Iterator[None]:
    """For our own doings."""
    before, _thread.unwatched = getattr(_thread, "unwatched", False), True
    try:
        yield
    finally:
        _thread.unwatched = before


@contextmanager
def watching(orders: Orders | None, trace: Trace) -> Iterator[None]:
    """Add to `trace` what the block does. Blocks with one serial number are parts of one task."""
    global current, _hooked, _latest
    if orders is None:
        yield
        return
    if not _hooked:
        _hooked = True
        sys.addaudithook(_audit)
    if _latest is None or _latest.orders != orders:
        _latest = Watch(orders)
    (watch := _latest).begin(trace)
    current = watch
    try:
        yield
    finally:
        current = None
        watch.end()


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event in _HANDLERS and (watch := current) and not getattr(_thread, "unwatched", False):
        with unwatched():
            _HANDLERS[event](watch, *arguments)


def forget() -> None:
    """In a fork, which has no task."""
    global current, _latest
    current, _latest, _thread.unwatched = None, None, False


class Watch:
    def __init__(self, orders: Orders) -> None:
        self.orders, self._parts = orders, 0
        self._started = time.time()
        self._touched: set[str] = set()
        self._made: set[str] = set()
        self._temporary: set[str] = set()
        _databases.update(path for path in orders.own if path.endswith(".sqlite"))

    def begin(self, trace: Trace) -> None:
        self.trace, self._parts = trace, self._parts + 1
        self._thorough = bool(self.orders.serial and self.orders.alone and self._parts <= 2)
        self._looking = self._thorough or time.monotonic() > _due
        self._before: dict[str, dict[str, Stamp]] = {}
        self._read: set[str] = set()
        self._given: set[str] = set()
        self._glimpsed: set[str] = set()
        self._over: threading.Event | None = None
        self._cost = 0.0
        if self.orders.folder:
            self._look_at(self.orders.folder)
        self._counts = self._timed(_counts) if self._before else (0, 0, 0)

    def adopt(self, trace: Trace) -> None:
        """Count as this task's what a further worker has done for it, and has looked at itself."""
        self.trace.add(trace)
        self._before = {}
        if trace.stopped:
            self._stop()

    def _look_at(self, folder: str) -> None:
        if self._looking and folder not in self._before:
            self._before[folder] = self._scan(folder)

    def _scan(self, folder: str) -> dict[str, Stamp]:
        return self._timed(lambda: scan(folder, self.orders.own))

    def _timed(self, look: Callable[[], Found]) -> Found:
        global _due
        started, found = time.monotonic(), look()
        self._cost += time.monotonic() - started
        _due = time.monotonic() + _IDLE_RATIO * self._cost
        return found

    def end(self) -> None:
        trace = self.trace
        if self._over:
            self._over.set()
        trace.named |= (trace.logs - _databases) & self._read  # it is no log if it is read back
        trace.logs -= trace.named
        if not self._before or trace.stopped:
            return
        writes, blocks, printed = self._timed(_counts)
        if not trace.programs and writes is not None and writes == self._counts[0]:
            return
        before = {path: old for listing in self._before.values() for path, old in listing.items()}
        after = {path: new for folder in self._before for path, new in self._scan(folder).items()}
        cut = any(len(listing) >= MAX_ENTRIES for listing in self._before.values())
        trace.changed = self._changes(before, after)
        if trace.programs and self._thorough:
            elsewhere = ((path, stamp(path)) for path in self._read - after.keys())
            fresh = {p for p, now in elsewhere if now and not now.is_folder and now.modified >= self._started}
            trace.changed |= {path for path in fresh if not self._is_explained(path)}
            trace.given |= self._given & (trace.changed | self._made | self.orders.results)
            explained = trace.changed or self._made or printed != self._counts[2]
            trace.unseen = cut or (blocks != self._counts[1] and not explained)
        trace.read = trace.changed & self._read

    def _changes(self, before: dict[str, Stamp], after: dict[str, Stamp]) -> set[str]:
        files, stirred, homes = set(), set(), self.trace.homes | set(map(os.path.dirname, _databases))
        for path in before.keys() | after.keys():
            if (old := before.get(path)) == (new := after.get(path)):
                continue
            if old and new and old.inode == new.inode:
                if new.is_folder:
                    stirred.add(path)
                elif self.trace.programs or path in self._read or new.size <= old.size or not old.size:
                    files.add(path)  # else it is a log of compiled code, or of someone else
            elif new or not os.path.exists(path):  # a long listing may just have lost sight of it
                homes.add(os.path.dirname(path))
                files.add(path)
        fleeting = (p for p in self._glimpsed.copy() - before.keys() - after.keys() if not os.path.lexists(p))
        stirred = (stirred - homes) | {os.path.dirname(p) for p in fleeting if not self._is_explained(p)}
        return stirred | {path for path in files if not self._is_explained(path)}

    def _is_explained(self, path: str) -> bool:
        ours = (*self.orders.own, *_databases)
        known = path in self._touched or path in self._made or path.startswith(ours)
        return known or path.endswith((*_SHAREABLE, "__pycache__")) or _is_under(path, self._temporary)

    def _glimpse(self, over: threading.Event) -> None:
        """A file that comes and goes beside a new one leaves no mark of its own, so look while it exists.

        Each look takes in the listed folders, and the next of those under them.
        """
        glimpsed, listings, pause = self._glimpsed, self._before, 0.0
        entries = [entry for listing in list(listings.values()) for entry in listing.items()]
        below = cycle([path for path, found in entries if found.is_folder and found.modified])
        while not over.wait(max(pause, 0.001)):
            started = time.thread_time()
            for folder in {*listings, *islice(below, 1)}:
                with suppress(OSError):
                    glimpsed.update([os.path.join(folder, name) for name in os.listdir(folder)])
            pause = _IDLE_RATIO * (time.thread_time() - started)

    def _stop(self) -> NoReturn:
        self.trace.stopped = True
        if threading.current_thread() is threading.main_thread():
            raise MustRunAlone
        raise RuntimeError("this evaluation has to run alone")  # pools of threads pass on only an Exception

    def _write(self, path: str | None, replacing: bool) -> None:
        if path is None or path.endswith(_SHAREABLE) or _is_under(path, self._temporary):
            return
        if self.trace.stopped and not _is_under(path, self._made):  # its tidying up must not hit another's
            self._stop()
        if not (self.orders.alone or self.orders.repeat or path in self._touched or self._is_own(path)):
            # What has changed since this task began may be the work of its own programs or compiled code.
            until = float("inf") if replacing and not self.trace.programs else self._started - _TICK_SECONDS
            if (found := stamp(path)) and self.orders.since <= found.modified < until:
                self.trace.taken.add(path)
                self._stop()
        self._note(path, self.trace.named)

    def _is_own(self, path: str) -> bool:
        return _is_under(path, self._made)

    def _note(self, path: str, kind: set[str]) -> None:
        kind.add(path)
        self._touched.add(path)
        self.trace.homes.add(os.path.dirname(path))

    # The handlers get the arguments of their audit events.

    def _open(self, file: Any, _mode: Any, flags: int) -> None:
        if not flags & (os.O_WRONLY | os.O_RDWR):
            if self._before and (path := _resolved(file)):
                self._read.add(path)
        elif flags & os.O_EXCL:
            self._create(file)
        elif not flags & os.O_APPEND or flags & os.O_TRUNC:
            if (path := _resolved(file)) and not os.path.isdir(path):  # tempfile "opens" its folder
                self._write(path, replacing=True)
        elif (path := _resolved(file)) and not _is_under(path, self._temporary):
            self._note(path, self.trace.logs)

    def _create(self, file: Any, _mode: int = 0, descriptor: int = -1) -> None:
        """The system lets only one task create a name, so that is safe until the name is used again."""
        if (path := _resolved(file, descriptor)) and not os.path.lexists(path):
            self._made.add(path)
            self.trace.homes.add(os.path.dirname(path))

    def _remove(self, file: Any, descriptor: int | None = None) -> None:
        self._write(_resolved(file, descriptor), replacing=False)

    def _rename(self, source: Any, target: Any, source_descriptor: int, target_descriptor: int) -> None:
        self._remove(source, source_descriptor)
        self._write(_resolved(target, target_descriptor), replacing=True)

    def _tempfile(self, file: Any) -> None:
        self._temporary.add(path := os.path.realpath(os.fsdecode(file)))
        if not self.orders.serial:
            temporaries.add(os.path.basename(path))

    def _connect(self, name: Any) -> None:
        if isinstance(name, str) and name.startswith("file:"):
            name = unquote(urlsplit(name).path)
        if name not in ("", ":memory:") and (path := _resolved(name)):
            _databases.update(() if _is_under(path, self._temporary) else [path])
            self._note(path, self.trace.logs)

    def _program(self, folder: Any = None, words: Any = (), forks: bool = False) -> None:
        place, places = os.path.realpath(os.fsdecode(folder or ".")), self.orders.places
        given = {place, *_paths_in(words, place)} if self._thorough or self.orders.results else set()
        # Each worker counts for itself, so a name such as run-1.out comes up again.
        if not (self.orders.alone or self.orders.repeat) and (taken := given & self.orders.results):
            self.trace.taken |= taken
            self._stop()
        if not (self._is_own(place) or place.startswith(self.orders.own)):
            if self.trace.stopped or not (self.orders.alone or places is None or place in places):
                self._stop()
            self.trace.places.add(place)
            self._look_at(place)
        if self._thorough:
            self._read |= given - {place}
            self._given |= given
            if not self.trace.programs:
                time.sleep(_TICK_SECONDS)  # so that whatever the program writes gets a new stamp
            if not (self._over or forks):  # a fork beside a thread is unsafe
                self._over = threading.Event()
                threading.Thread(target=self._glimpse, args=[self._over], daemon=True).start()
        self.trace.programs = True


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": Watch._open,
    "os.mkdir": Watch._create,
    "os.rename": Watch._rename,
    "sqlite3.connect": Watch._connect,
    "subprocess.Popen": lambda watch, _program, words, folder, _environment: watch._program(folder, words),
    **dict.fromkeys(_PROGRAMS, lambda watch, command, *_: watch._program(None, str(command))),
    **dict.fromkeys(("os.fork", "os.forkpty"), lambda watch: watch._program(forks=True)),
    **dict.fromkeys(("os.remove", "os.rmdir", "shutil.rmtree"), Watch._remove),
    **dict.fromkeys(("tempfile.mkdtemp", "tempfile.mkstemp"), Watch._tempfile),
}


def _paths_in(command: Any, folder: str) -> Iterator[str]:
    for word in map(os.fsdecode, command if isinstance(command, list | tuple) else [command]):
        pieces = [word, *re.split(r"""[\s"'=<>;|&()]+""", word)[:100]]
        yield from filter(None, (_resolved(os.path.join(folder, piece)) for piece in pieces))


def _is_under(path: str, folders: set[str]) -> bool:
    while folders and path not in folders:
        if path == (path := os.path.dirname(path)):
            return False
    return bool(folders)


def _resolved(file: Any, descriptor: int | None = None) -> str | None:
    """None for what is no ordinary path. Names relative to a descriptor come from `shutil.rmtree`."""
    if not isinstance(file, str | bytes | os.PathLike) or descriptor not in (None, -1):
        return None
    try:
        given = os.path.abspath(os.fsdecode(file))
        device = given.startswith(("/dev/", "/proc/", "/sys/", "\\\\.\\")) and not within(given, "/dev/shm")
        return None if device or "__pycache__" in given else os.path.realpath(given)
    except (OSError, ValueError):
        return None


def _counts() -> tuple[int | None, int, int]:
    """As far as the system tells: this process's writes, its programs' blocks, and the size of its stderr."""
    writes, blocks = None, 0
    with suppress(OSError, IndexError), open("/proc/self/io", "rb", buffering=0) as file:
        writes = int(file.read().partition(b"syscw:")[2].split()[0]) or None
    with suppress(ImportError):
        import resource

        blocks = resource.getrusage(resource.RUSAGE_CHILDREN).ru_oublock
    return writes, blocks, os.fstat(2).st_size

"""When tasks may run side by side in a user's real folder.

A problem's first two tasks run alone. If two tasks write to one name, then or later, all further ones take
turns on one worker. A task that is about to do something that was not seen then is stopped, and runs alone.
"""

import os
import time
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from deportfolio.processes.listing import within
from deportfolio.processes.messages import Note, Outlet
from deportfolio.processes.watch import Orders, Trace
from deportfolio.processes.workdir import runs_of

REMEDIES = (
    'Set workdir="FOLDER" to give each evaluation its own copy of a folder, or workdir=False if the '
    "objective keeps its files apart"
)
_STUDIES = 4
"""So many times, at most, a problem is studied again for starting a program in a new place."""


class Site:
    """A user's problem as a pool knows it."""

    token: str
    folder: Path
    file: Path | None
    workdir: Path | Literal[False] | None
    load: bytes
    """The preparation that gives a worker the problem."""


@dataclass(eq=False)
class Ticket:
    """A task on a user's problem. Tasks that share one of their `points` may write the same names."""

    site: Site
    points: Collection[Hashable]
    repeat: bool
    whole_run: bool
    serial: int = 0
    oldest: int = 0
    """The lowest serial number among the tasks that were running as it began, itself included."""
    alone: bool = False
    blind: bool = False
    """Whether a task ran beside it that was free to write old names."""
    exclusive: bool = False
    """Whether runs in other threads have to keep out of its folder too."""
    orders: Orders | None = None
    reseed: bool = False


@dataclass
class _Study:
    left: int
    """How many more tasks have to run alone."""
    again: int = 0
    points: set[Hashable] = field(default_factory=set)
    places: frozenset[str] = frozenset()
    results: frozenset[str] = frozenset()
    reused: str | None = None
    """The name for whose sake tasks take turns."""
    fertile: bool = False
    """Whether it is known to make files."""
    unseen: int = 0
    stray: str | None = None
    """A file that changed beside its programs, although it is not known to make any."""
    drew: bool | None = None
    silent: bool | None = None
    """Whether its first task wrote nothing and started no program."""


class Sharing:
    """For one command, which itself writes the files `own`. Without `several`, one task runs at a time."""

    def __init__(self, several: bool, own: Iterable[Path], say: Outlet) -> None:
        self._several, self._own, self._say = several, tuple(map(os.path.realpath, own)), say
        self._studies: dict[Site, _Study] = {}
        self._serial, self._since, self._opened = 0, 0.0, time.time()
        self._named: set[str] = set()
        self._explained: set[str] = set()
        self._seen: dict[str, int] = {}
        """For each name, the latest serial number at the time when a task first reported it."""

    def _is_watched(self, site: Site) -> bool:
        return self._several and site.workdir is not False

    def is_studying(self, site: Site) -> bool:
        return site not in self._studies or self._studies[site].left > 0

    def ticket(self, site: Site, points: Collection[Hashable], whole_run: bool) -> Ticket:
        watched = self._is_watched(site)
        if (study := self._studies.get(site)) is None:
            study = self._studies[site] = _Study(2 if watched and site.workdir is None else 0)
        repeat = not study.points.isdisjoint(points)
        study.points.update(points if watched and not study.reused else ())
        return Ticket(site, points, repeat, whole_run)

    def is_twin(self, ticket: Ticket, running: Iterable[Ticket]) -> bool:
        """Whether it has to wait for a task that may be writing the files of the same point."""
        study = self._studies[ticket.site]
        if not (ticket.repeat and study.fertile) or study.left or study.reused:
            return False
        return any(o.site is ticket.site and not set(o.points).isdisjoint(ticket.points) for o in running)

    def is_alone(self, ticket: Ticket) -> bool:
        """Whether it has to run alone, and so on the first worker."""
        study = self._studies[ticket.site]
        return bool(study.left or study.reused)

    def admits(self, ticket: Ticket, running: Iterable[Ticket]) -> bool:
        """Whether it can begin beside those `running`. If so, it gets its orders."""
        site, study, alone = ticket.site, self._studies[ticket.site], self.is_alone(ticket)
        others = [other for other in running if self._is_watched(other.site) and self._is_watched(site)]
        if others and (alone or others[0].alone):
            return False
        self._serial, self._since = self._serial + 1, self._since or time.time()
        ticket.serial, ticket.alone, ticket.reseed = self._serial, alone, study.drew is not False
        ticket.oldest = min(other.serial for other in (*others, ticket))
        ticket.blind = any(other.repeat for other in others)
        for other in others:
            other.blind |= ticket.repeat
        ticket.exclusive = site.workdir is None and (alone or not self._several) and not study.silent
        ticket.orders = Orders(self._serial) if ticket.exclusive and study.silent is None else None
        if self._is_watched(site) and not study.reused:
            folder = None if site.workdir else str(site.folder)
            own = (*self._own, os.path.realpath(runs_of(site.workdir))) if site.workdir else self._own
            places = study.places if study.again < _STUDIES else None
            ticket.orders = Orders(
                self._serial, folder, alone, ticket.repeat, self._since, places, own, study.results
            )
        return True

    def accepts(self, ticket: Ticket, trace: Trace, finished: bool) -> bool:
        """Learn from a task. Return whether its result stands; if not, it is to be repeated."""
        study = self._studies[ticket.site]
        study.drew = study.drew or trace.drew or (False if finished else study.drew)
        if finished and study.silent is None:
            study.silent = trace.silent
        if ticket.orders is None or not self._several:
            return True
        if trace.taken:
            self._take_turns(study, min(trace.taken), doubtful=False)
        elif trace.stopped and not study.left:
            study.left, study.again = 2, study.again + 1
        if trace.stopped:
            return False
        if path := self._reused(ticket, trace):
            self._take_turns(study, path, doubtful=not ticket.alone)
        if ticket.alone and finished:
            self._learn(ticket, trace, study)
        elif trace.places and trace.changed and not study.fertile:
            study.stray = min(trace.changed - self._explained - self._named, default=study.stray)
        return ticket.alone or study.reused not in trace.named | trace.changed

    def _reused(self, ticket: Ticket, trace: Trace) -> str | None:
        """A name that this task and another have both written.

        A listing also shows the work of tasks that run meanwhile. So a change that it shows counts only if
        all who could have made the first change had ended before this task began.
        """
        study, folder = self._studies[ticket.site], str(ticket.site.folder)
        self._explained |= trace.logs | trace.homes
        made = trace.named or any(within(home, folder) for home in trace.homes - _folders(trace.logs))
        study.fertile |= ticket.site.workdir is None and bool(made or (ticket.alone and trace.changed))
        changed = trace.changed - (trace.logs if ticket.alone else self._explained)
        if ticket.blind:
            changed = set()
        again = trace.named & self._named
        again |= {path for path in trace.named | changed if self._seen.get(path, 1e99) < ticket.oldest}
        self._named |= trace.named
        self._seen.update(dict.fromkeys((trace.named | changed) - self._seen.keys(), self._serial))
        if ticket.repeat:
            return None
        if doubtful := again - trace.named - trace.read:
            self._own += (foreign := tuple(doubtful & _held_since(self._opened)))
            again -= set(foreign)
        return min(again, key=lambda path: (os.path.isdir(path), path), default=None)

    def _learn(self, ticket: Ticket, trace: Trace, study: _Study) -> None:
        study.places |= trace.places
        if not ticket.repeat:
            study.results ^= trace.given  # what a second task names too is an input, such as a built program
        study.unseen += trace.unseen
        if not ticket.repeat:
            study.left = 0 if study.reused or (ticket.whole_run and trace.silent) else max(study.left - 1, 0)
        if study.unseen > 1 and not study.reused:
            self._cannot_tell(f"their programs may write beyond what can be watched of {ticket.site.folder}")

    def _take_turns(self, study: _Study, path: str, doubtful: bool) -> None:
        if not study.reused:
            study.reused, study.left = path, 0
            stirred = os.path.isdir(path) and path not in study.results
            why = f"make and remove files in {path}" if stirred else f"reuse {path}"
            late = " That began while they ran side by side, so some earlier values may be wrong." * doubtful
            self._say(Note("turns", f"evaluations now take turns, because they {why}.{late} {REMEDIES}"))

    def _cannot_tell(self, why: str) -> None:
        text = f"cannot tell whether evaluations share files, since {why}. If they do, values may be wrong"
        self._say(Note("cannot tell", f"{text}. {REMEDIES}"))

    def close(self) -> None:
        for study in self._studies.values():
            if study.stray and not (study.reused or study.fertile or study.stray.startswith(self._own)):
                self._cannot_tell(f"{study.stray} changed while they ran side by side")


def _folders(paths: Iterable[str]) -> set[str]:
    return set(map(os.path.dirname, paths))


def _held_since(moment: float) -> set[str]:
    """The files that this process or an older one is writing, as `tee` does a log."""
    import psutil

    held = set()
    for process in psutil.process_iter():
        with suppress(OSError, psutil.Error):
            if process.pid == os.getpid() or process.create_time() < moment:
                held |= {file.path for file in process.open_files() if getattr(file, "mode", "w") != "r"}
    return held

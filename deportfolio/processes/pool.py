"""Workers to which tasks are submitted one by one, and from which results are taken as they come."""

import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, Generic, NamedTuple, TypeVar

from deportfolio.errors import DeportfolioError
from deportfolio.processes import child, exiting, messages, watch
from deportfolio.processes.child import Header
from deportfolio.processes.handles import OpenFiles
from deportfolio.processes.sharing import Sharing, Site, Ticket
from deportfolio.processes.watch import Trace
from deportfolio.processes.worker import Lost, Worker, unpack

MAX_PROCESSES = 1024
RELOADED = messages.Note(
    "reloaded",
    "a new worker had to load the problem after evaluations had begun. If the top level of its file or its "
    "modules clears a folder or a log, it has done so again",
)
Label = TypeVar("Label")
_folders: dict[tuple[int, Path], threading.Lock] = {}


def process_count(asked: object, what: str) -> int:
    """The number of processes that a user's `asked` stands for."""
    if not isinstance(asked, Integral) or not (asked == -1 or 1 <= int(asked) <= MAX_PROCESSES):
        raise DeportfolioError(f"{what} must be 1 to {MAX_PROCESSES}, or -1 for all cores, not {asked!r}")
    if asked == -1:
        from joblib import cpu_count  # unlike os.cpu_count, it heeds the quota of a container

        return int(cpu_count())
    return int(asked)


@dataclass(eq=False)
class Job(Generic[Label]):
    label: Label
    request: bytes
    preparations: Sequence[bytes]
    ticket: Ticket | None

    @property
    def header(self) -> Header:
        return Header(self.ticket.orders, self.ticket.reseed) if self.ticket else Header()


class Report(NamedTuple):
    reply: bytes | Lost
    trace: Trace


@dataclass
class Usage:
    """Seconds for which workers had a task, and seconds for which they could have, while any had one.

    The time in which a worker starts, or in which a task has to run alone, is left out.
    """

    workers: int = 1
    busy: float = 0.0
    available: float = 0.0
    evaluating: float = 0.0
    """The seconds that the user's functions took, over so many `evaluations`."""
    evaluations: int = 0


class Pool(ABC, Generic[Label]):
    """Holds tasks back until `Sharing` lets them run, and repeats those that it does not accept.

    All workers load a user's problem before any of them evaluates it.
    """

    def __init__(self, several: bool, own: Iterable[Path]) -> None:
        self.say, self.usage = messages.Once(), Usage()
        self._new_sharing = partial(Sharing, several, list(own), self.say)
        self.sharing = self._new_sharing()
        self.sites: set[Site] = set()
        """The problems that the workers have loaded."""
        self._waiting: deque[Job[Label]] = deque()
        self._running: list[Job[Label]] = []
        self._files = OpenFiles()

    @property
    def jobs(self) -> int:
        """How many tasks run at once."""
        return self.size

    def greeting(self) -> list[bytes]:
        """The preparations that its workers need before any other."""
        return []

    @property
    @abstractmethod
    def size(self) -> int:
        """How many tasks can be under way at once."""

    @abstractmethod
    def _loaders(self, site: Site, preparations: Sequence[bytes]) -> list[Callable[[], Callable[[], Trace]]]:
        """For each worker, a function that makes it load a problem, and returns one that waits for it."""

    @abstractmethod
    def _launch(self, job: Job[Label]) -> None: ...

    @abstractmethod
    def _finished(self, deadline: float | None) -> tuple[Job[Label], Report] | None:
        """Wait for the next job to end."""

    @abstractmethod
    def _cancel(self) -> None:
        """End the jobs that are running."""

    @abstractmethod
    def _end_workers(self) -> None: ...

    def _first_is_free(self) -> bool:
        return True

    @property
    def pending(self) -> int:
        """How many tasks have been submitted and not taken."""
        return len(self._waiting) + len(self._running)

    def submit(
        self,
        label: Label,
        request: bytes,
        preparations: Sequence[bytes],
        site: Site | None,
        points: Collection[Hashable] = (),
        whole_run: bool = False,
    ) -> None:
        """`request` and `preparations` are those of `Worker.call`, and the rest are those of a `Ticket`."""
        ticket = self.sharing.ticket(site, points, whole_run) if site else None
        self._waiting.append(Job(label, request, preparations, ticket))
        self._dispatch()

    def _dispatch(self) -> None:
        for job in list(self._waiting):
            if len(self._running) >= self.size:
                return
            if ticket := job.ticket:
                others = [other.ticket for other in self._running if other.ticket]
                if self.sharing.is_twin(ticket, others):
                    continue
                if ticket.site not in self.sites:
                    if self._running:
                        return
                    self._load(ticket.site, job.preparations)
                held_up = self.sharing.is_alone(ticket) and not self._first_is_free()
                if held_up or not self.sharing.admits(ticket, others):
                    return
            self._files.flush()
            self._launch(job)
            self._waiting.remove(job)
            self._running.append(job)

    def _load(self, site: Site, preparations: Sequence[bytes]) -> None:
        """If loading touches files or starts programs, the workers do it one after the other."""
        first, *others = self._loaders(site, preparations)
        trace = first()()
        self._files.find(trace.held)  # this process has loaded the problem too
        if trace.loaded and child.header:  # this process is a worker, and could not be forked
            self.say(RELOADED)
        waits = (load() for load in others)
        for wait in list(waits) if trace.silent else waits:
            wait()
        self.sites.add(site)

    def take(self, deadline: float | None = None) -> tuple[Label, Any] | None:
        """The label and the result, or `Lost`, of the next task to finish; None if the deadline is first."""
        while self._running and (finished := self._finished(deadline)):
            job, (reply, trace) = finished
            self._running.remove(job)
            self._files.catch_up()
            if trace.loaded:
                self.say(RELOADED)
            if job.ticket and not self.sharing.accepts(job.ticket, trace, not isinstance(reply, Lost)):
                self._waiting.appendleft(job)
                self._dispatch()
                continue
            self._dispatch()
            return job.label, unpack(reply)
        return None

    def drop(self) -> None:
        """Give up the pending tasks. The workers keep what they have loaded."""
        try:
            self._cancel()
        finally:
            self._waiting, self._running = deque(), []

    def stop(self) -> None:
        """End the workers, busy or not. The next task starts new ones."""
        with ExitStack() as stack:
            for step in (self.sharing.close, self._files.catch_up, self._end_workers, self._files.flush):
                stack.callback(step)
            self.sharing, self.sites = self._new_sharing(), set()
            self.drop()


class _Tender:
    """A thread that waits for one worker. Those of `concurrent.futures` cannot outlive the main thread."""

    def __init__(self, worker: Worker) -> None:
        self.worker = worker
        self.job: Job[Any] | None = None
        self._errands: SimpleQueue[tuple[Callable[[], Any], SimpleQueue[Any]] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def send(self, errand: Callable[[], Any], answers: SimpleQueue[Any] | None = None) -> SimpleQueue[Any]:
        """`answers` gets this tender, with what `errand` returns or raises."""
        self._errands.put((errand, answers := answers or SimpleQueue()))
        return answers

    def _serve(self) -> None:
        with watch.unwatched():
            while item := self._errands.get():
                try:
                    outcome = item[0]()
                except BaseException as error:
                    outcome = error
                item[1].put((self, outcome))

    def close(self) -> None:
        self._errands.put(None)
        self._thread.join()
        self.worker.close()


def _answer(answers: SimpleQueue[Any], deadline: float | None = None) -> tuple[_Tender, Any] | None:
    while True:
        wait = threading.TIMEOUT_MAX if deadline is None else max(deadline - time.time(), 0)
        with suppress(Empty):
            tender, outcome = answers.get(timeout=min(wait, 1.0))  # on Windows, Ctrl-C ends no wait
            break
        if wait <= 1.0:
            return None
    if isinstance(outcome, BaseException):
        raise outcome
    return tender, outcome


@contextmanager
def _turn(folder: Path, worker: Worker) -> Iterator[None]:
    """Several threads of the caller may each have a run, and only one can have a folder to itself."""
    lock = _folders.setdefault((os.getpid(), folder), threading.Lock())
    while not (held := lock.acquire(timeout=0.1)) and not worker.cancelled:
        pass
    try:
        yield
    finally:
        if held:
            lock.release()


def prepared(worker: Worker, preparations: Sequence[bytes]) -> Trace:
    """What these preparations did."""
    worker.trace = Trace()
    if lost := worker.prepare(preparations) and worker.prepare(preparations):
        raise DeportfolioError(f"a worker could not load the problem: {lost.reason}")
    return worker.trace


class Processes(Pool[Label]):
    """Up to `size` workers of this machine, as in `Worker`. The command itself writes the files `own`.

    A worker's one worker `stands_in` for it: it is a fork of it, and works under the same orders.
    """

    def __init__(
        self,
        size: int,
        environment: Mapping[str, str],
        retry: bool,
        preload: str = "",
        own: Iterable[Path] = (),
        stands_in: bool = False,
    ) -> None:
        super().__init__(size > 1, own)
        self._size, self._stands_in = size, stands_in
        self._new_worker = partial(Worker, environment, preload=preload, retry=retry)
        self._tenders: list[_Tender] = []
        self._uncounted: set[_Tender] = set()
        self._done: SimpleQueue[Any] = SimpleQueue()
        self.usage.workers, self._counted = size, time.perf_counter()

    @property
    def size(self) -> int:
        return self._size

    def _hire(self) -> _Tender:
        worker = self._new_worker(first=not self._tenders)
        worker.outlet = self.say
        if self._stands_in:
            worker.descend()
        self._tenders.append(_Tender(worker))
        worker.start()
        return self._tenders[-1]

    def _loaders(self, site: Site, preparations: Sequence[bytes]) -> list[Callable[[], Callable[[], Trace]]]:
        def load(tender: _Tender) -> Callable[[], Trace]:
            answers = tender.send(partial(prepared, tender.worker, preparations))
            return lambda: (_answer(answers) or (tender, Trace()))[1]

        while len(self._tenders) < self._size:
            self._hire()
        return [partial(load, tender) for tender in self._tenders]

    def _first_is_free(self) -> bool:
        return not self._tenders[0].job

    def _launch(self, job: Job[Label]) -> None:
        tender = next((tender for tender in self._tenders if not tender.job), None) or self._hire()
        self._count()
        tender.job, worker = job, tender.worker
        if not worker.warm or (job.ticket and job.ticket.alone):
            self._uncounted.add(tender)
        header = child.header if self._stands_in and child.header else job.header

        def call() -> Report:
            with (
                _turn(job.ticket.site.folder, worker)
                if job.ticket and job.ticket.exclusive
                else nullcontext()
            ):
                return Report(worker.call(job.request, job.preparations, header), worker.trace)

        tender.send(call, self._done)

    def _count(self) -> None:
        seconds, self._counted = time.perf_counter() - self._counted, time.perf_counter()
        if not self._uncounted and (occupied := sum(tender.job is not None for tender in self._tenders)):
            self.usage.busy += seconds * occupied
            self.usage.available += seconds * self._size

    def _finished(self, deadline: float | None) -> tuple[Job[Label], Report] | None:
        if (answer := _answer(self._done, deadline)) is None:
            return None
        tender, report = answer
        self._count()
        job, tender.job = tender.job, None
        self._uncounted.discard(tender)
        if self._stands_in:
            child.trace.drew |= report.trace.drew
            if watch.current:
                if report.trace.stopped:
                    self.drop()
                watch.current.adopt(report.trace)
        assert job
        return job, report

    def _cancel(self) -> None:
        for tender in self._tenders:
            tender.worker.cancel()
        for tender in self._tenders:
            _answer(tender.send(bool))  # by then it has given up
            tender.job, tender.worker.cancelled = None, False
        self._done, self._uncounted = SimpleQueue(), set()

    def _end_workers(self) -> None:
        tenders, self._tenders, dismissed = self._tenders, [], time.time()
        with ExitStack() as stack:
            if tenders:
                stack.callback(lambda: exiting.protect(dismissed, time.time()))
            for tender in tenders:
                tender.worker.dismiss(dismissed)
                stack.callback(tender.close)

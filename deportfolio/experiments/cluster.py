"""Tasks on a Dask cluster.

Each thread of a Dask worker hands its tasks to a `Worker`. So time limits, crashes and the folders of
problems behave as they do locally, and never harm the cluster.
"""

import os
import pickle
import secrets
import shutil
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from deportfolio import __version__
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError
from deportfolio.experiments.executors import Item, Packer, Result, plugin_files, spread
from deportfolio.experiments.shipping import Deliveries, Files, Outpost, gather, is_here, needed
from deportfolio.problems import sending
from deportfolio.processes.child import Header
from deportfolio.processes.ending import MARK
from deportfolio.processes.messages import Message, Note
from deportfolio.processes.pool import Job, Pool, Report, prepared
from deportfolio.processes.sharing import Site
from deportfolio.processes.watch import Trace
from deportfolio.processes.worker import ONE_THREAD, Lost, Worker

_CONNECT_SECONDS = 10
_IDLE_SECONDS = 120
_TASKS_A_THREAD = 2
_POLL_SECONDS = 0.005


class _Shipment(NamedTuple):
    """What a cluster keeps of a problem, so that it travels to each Dask worker once."""

    token: str
    load: bytes
    path: Path | None
    """The problem file, or else the workdir."""
    gathered: float
    files: Files


class _Answer(NamedTuple):
    report: Report
    said: list[Message]
    returned: list[tuple[str, str, Files]]
    """What problems wrote on a machine that lacks their folder: their token, the writer, and the files."""
    private: bool = False
    """Whether the task's problem is one of those."""


class Cluster(Pool[Any]):
    """The workers of the Dask scheduler at `address`. Dask repeats the tasks of a worker that is lost."""

    def __init__(self, address: str, own: Iterable[Path] = ()) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise DeportfolioError("--scheduler needs Dask; pip install 'deportfolio[dask]'") from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise DeportfolioError(
                f"cannot reach a Dask scheduler at {address} ({error}); give the address that it printed"
            ) from None
        super().__init__(True, own)
        self._address, self._command = address, secrets.token_hex(8)
        self._shipments: dict[Site, Any] = {}
        self._deliveries = Deliveries()
        self._first: str | None = None
        """The Dask worker that gets the tasks which run alone."""
        self._futures: dict[Any, Job[Any]] = {}
        self._completed: Any = None
        self._size = self._until_recount = 0

    @property
    def jobs(self) -> int:
        return max(1, int(sum(self._client.nthreads().values())))

    @property
    def size(self) -> int:
        if self._until_recount <= 0:  # workers come and go
            self._size = self._until_recount = _TASKS_A_THREAD * self.jobs
        return self._size

    def greeting(self) -> list[bytes]:
        return [
            pickle.dumps((_check, (__version__, []))),
            pickle.dumps((_set_environment, _changed_environment())),
        ]

    def map(
        self, function: Callable[[Item], Result], tasks: Iterable[Item], isolate: bool = False
    ) -> Generator[tuple[int, Result | Lost], None, None]:
        common = [plugin_files(), *self.greeting()]

        def preparations(task: Packer) -> list[bytes]:
            known = registry()
            names = sorted(task.names & known.packages.keys())
            needs = [(*key, known.packages[key], known.revision(*key)) for key in names]
            return [*common, pickle.dumps((_check, (__version__, needs)))]

        try:
            yield from spread(self, (Packer((function, task)) for task in tasks), preparations)
        except OSError as error:
            raise self._explain(error) from None

    def _submit(
        self,
        task: tuple[bytes, Header] | None,
        preparations: Sequence[bytes],
        site: Site | None,
        on: str | None,
    ) -> Any:
        if self._client.status != "running":
            raise OSError("the connection was lost")
        if site and site not in self._shipments:
            path = site.file or site.workdir or None
            shipment = _Shipment(site.token, site.load, path, time.time(), gather(needed(site)))
            # A task, unlike scattered data, outlives the worker that holds its result.
            self._shipments[site] = self._client.submit(pickle.loads, pickle.dumps(shipment), pure=False)
        order = pickle.dumps((task, [each for each in preparations if not (site and each is site.load)]))
        where = {"workers": [on], "allow_other_workers": True} if on else {}
        return self._client.submit(
            _call, self._command, order, site and self._shipments[site], pure=False, **where
        )

    def _loaders(self, site: Site, preparations: Sequence[bytes]) -> list[Callable[[], Callable[[], Trace]]]:
        def wait(address: str | None, future: Any) -> Trace:
            try:
                answer = self._take_in(future.result())
            except Exception as error:
                raise self._explain(error) from None
            self._first = self._first or (None if answer.private else address)
            return answer.report.trace

        def load(address: str | None) -> Callable[[], Trace]:
            return partial(wait, address, self._submit(None, preparations, site, address))

        return [partial(load, address) for address in self._client.nthreads() or [None]]

    def _launch(self, job: Job[Any]) -> None:
        from distributed import as_completed

        site = job.ticket.site if job.ticket else None
        on = self._first if job.ticket and job.ticket.alone else None
        self._futures[future := self._submit((job.request, job.header), job.preparations, site, on)] = job
        if self._completed is None:
            self._completed = as_completed(loop=self._client.loop, with_results=True, raise_errors=False)
        self._completed.add(future)

    def _finished(self, deadline: float | None) -> tuple[Job[Any], Report] | None:
        while deadline is not None and not self._completed.has_ready():
            if time.time() > deadline:
                return None
            time.sleep(_POLL_SECONDS)
        future, answer = next(self._completed)
        self._until_recount -= 1
        if not isinstance(answer, _Answer):
            raise self._explain(answer[1] if isinstance(answer, tuple) else answer)
        return self._futures.pop(future), self._take_in(answer).report

    def _take_in(self, answer: _Answer) -> _Answer:
        for message in answer.said:
            self.say(message)
        sites = {site.token: site for site in self._shipments}
        for token, writer, files in answer.returned:
            if moved := self._deliveries.receive(sites[token], writer, files):
                text = f"a file that a worker sent back had a name in use, so it is kept as {moved}"
                self.say(Note("renamed", f"{text}. Others may have been numbered likewise"))
        return answer

    def _explain(self, error: object) -> DeportfolioError:
        if isinstance(error, DeportfolioError):
            return error
        return DeportfolioError(
            f"the Dask cluster at {self._address} failed ({type(error).__name__}: "
            f"{' '.join(str(error).split())[:200]}); check that it runs and has deportfolio {__version__} "
            "installed, then repeat the command: finished runs are kept"
        )

    def _cancel(self) -> None:
        with suppress(Exception):  # a cluster that is gone has nothing to cancel
            self._client.cancel(list(self._futures))
            self._client.run(_release, self._command, False, on_error="ignore")
        self._futures, self._completed = {}, None

    def _end_workers(self) -> None:
        answers = {}
        with suppress(Exception):
            answers = self._client.run(_release, self._command, True, on_error="ignore")
        for answer in (answer for each in answers.values() for answer in each):
            self._take_in(answer)

    def close(self) -> None:
        self.stop()
        self._client.close()


def _changed_environment() -> dict[str, str]:
    """The variables that this process has set for itself. The others belong to its machine."""
    import psutil

    with suppress(OSError, psutil.Error):
        inherited = psutil.Process().environ()
        changed = {name: value for name, value in os.environ.items() if inherited.get(name) != value}
        return {name: value for name, value in changed.items() if name not in (*ONE_THREAD, MARK)}
    return {}


# The rest runs on the cluster.


@dataclass
class _Desk:
    """A worker process of one command, which one thread uses at a time."""

    home: Path
    worker: Worker = field(default_factory=lambda: Worker(ONE_THREAD, retry=True))
    outposts: dict[str, Outpost | None] = field(default_factory=dict)
    """For each problem, the copy of its files that was sent; None if this machine has them itself."""
    taken: threading.Lock = field(default_factory=threading.Lock)
    used: float = 0.0

    def preparations(self, shipment: _Shipment | None) -> list[bytes]:
        if shipment is None:
            return []
        token, load, path, gathered, files = shipment
        if token not in self.outposts:
            absent = path and not is_here(path, files, gathered)
            self.outposts[token] = Outpost(path, files, self.home / token) if path and absent else None
        outpost = self.outposts[token]
        return [pickle.dumps((_adopt, (token, outpost.mirror))), load] if outpost else [load]

    def answer(self, work: Callable[[], Report], token: str = "") -> _Answer:
        said: list[Message] = []
        self.worker.outlet = said.append
        report, sent = work(), {token: outpost for token, outpost in self.outposts.items() if outpost}
        returned = [(token, self.home.name, outpost.news()) for token, outpost in sent.items()]
        return _Answer(report, said, returned, token in sent)


_lock = threading.Lock()
_desks: dict[str, list[_Desk]] = {}
"""By command, one for each thread."""


def _call(command: str, order: bytes, shipment: _Shipment | None) -> _Answer:
    """Carry out a task; or, without one, let all workers here load the problem."""
    from distributed import get_worker

    task, common = pickle.loads(order)
    desks, token = _desks_for(command, get_worker()), shipment.token if shipment else ""

    def load_all() -> Report:
        with ExitStack() as stack:
            for desk in desks:
                stack.enter_context(desk.taken)
                desk.worker.cancelled = False
                desk.worker.start()
            traces = [prepared(desk.worker, common + desk.preparations(shipment)) for desk in desks]
        return Report(b"", traces[0])

    def call(desk: _Desk) -> Report:
        preparations, (request, header) = common + desk.preparations(shipment), task
        if desk.outposts.get(token):  # it has a folder to itself, so there is nothing to watch
            reply = desk.worker.call(request, preparations, header._replace(orders=None))
            return Report(reply, Trace(drew=desk.worker.trace.drew))
        return Report(desk.worker.call(request, preparations, header), desk.worker.trace)

    try:
        if task is None:
            return desks[0].answer(load_all, token)
        with _free(desks) as desk:
            return desk.answer(partial(call, desk), token)
    except DeportfolioError as error:
        raise DeportfolioError(f"the Dask worker {get_worker().address} {error}") from None


@contextmanager
def _free(desks: list[_Desk]) -> Iterator[_Desk]:
    """The first that no thread is using, so that tasks which take turns have one process."""
    while not (desk := next((desk for desk in desks if desk.taken.acquire(blocking=False)), None)):
        time.sleep(_POLL_SECONDS)
    try:
        desk.worker.cancelled = False
        yield desk
    finally:
        desk.used = time.monotonic()
        desk.taken.release()


def _desks_for(command: str, dask_worker: Any) -> list[_Desk]:
    """The processes that killed commands have left are ended."""
    key, now = str(home := _folder(dask_worker, command)), time.monotonic()
    with _lock:
        if key not in _desks:
            threads = range(dask_worker.state.nthreads)
            _desks[key] = [_Desk(home / secrets.token_hex(4), used=now) for _ in threads]
        stale = [
            _desks.pop(other)
            for other, desks in list(_desks.items())
            if other != key
            and all(now - desk.used > _IDLE_SECONDS and not desk.taken.locked() for desk in desks)
        ]
        desks = _desks[key]
    for desk in (desk for each in stale for desk in each):
        desk.worker.close()
    return desks


def _folder(dask_worker: Any, command: str) -> Path:
    return Path(dask_worker.local_directory).resolve() / f"deportfolio-{command}"


def _adopt(placed: tuple[str, Path]) -> None:
    sending.mirrors.update([placed])


def _set_environment(variables: dict[str, str]) -> None:
    os.environ.update(variables)


def _check(wanted: tuple[str, list[tuple[str, str, str, str]]]) -> None:
    """Refuse to make runs that would differ from the coordinator's."""
    version, needs = wanted
    if version != __version__:
        raise DeportfolioError(f"has deportfolio {__version__}; install {version} there")
    for kind, name, package, revision in needs:
        if (kind, name) not in registry().packages:
            faults = "".join(f" ({fault})" for fault in registry().faults)
            raise DeportfolioError(f"lacks the {kind} {name!r}; install the plugin {package} there{faults}")
        if (found := registry().revision(kind, name)) != revision:
            raise DeportfolioError(
                f"has version {found} of the {kind} {name!r}, not {revision}; install that {package} there"
            )


async def _release(command: str, for_good: bool, dask_worker: Any) -> list[_Answer]:
    """Workers may take a while to exit, which must not hold up the Dask worker's event loop."""
    import asyncio

    return await asyncio.to_thread(_clear, _folder(dask_worker, command), for_good)


def _clear(folder: Path, for_good: bool) -> list[_Answer]:
    """End the tasks of a command, and `for_good` its workers too."""

    def close(desk: _Desk) -> Report:
        with desk.taken:
            desk.worker.close()
        return Report(b"", Trace())

    with _lock:
        desks = _desks.pop(str(folder), []) if for_good else _desks.get(str(folder), [])
    for desk in desks:
        if desk.taken.locked():
            desk.worker.cancel()
    if not for_good:
        return []
    answers = [desk.answer(partial(close, desk)) for desk in desks]
    shutil.rmtree(folder, ignore_errors=True)
    return answers

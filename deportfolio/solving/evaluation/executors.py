"""Evaluating through what the user brings: a `concurrent.futures.Executor`, or a function like `map`."""

import os
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import cached_property
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, cast

import numpy as np

from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.problems import sending
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem_file import FileProblem
from deportfolio.problems.sending import Sent
from deportfolio.processes import messages
from deportfolio.processes.listing import scan
from deportfolio.processes.pool import MAX_PROCESSES, RELOADED
from deportfolio.processes.sharing import REMEDIES
from deportfolio.solving.evaluation.calls import Calls, Manner
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.sources import Arrival, OutOfTime, Places, Reply

_WATCHED_ARRIVALS = 20
_GATHERING_SECONDS = 3.0
"""So long are an executor's processes given to turn up and load a problem file, before any evaluation."""
_PROCESS = uuid.uuid4().hex


def width_of(executor: Executor) -> int:
    """How many tasks it runs at once, where it tells; otherwise 1."""
    if client := getattr(executor, "_client", None):  # Dask's
        return max(int(sum(client.nthreads().values())), 1)
    return int(getattr(executor, "_max_workers", 1))


class _Answer(NamedTuple):
    worker: tuple[str, int, int]
    has_problem: bool
    reply: Reply | None = None
    said: tuple[messages.Message, ...] = ()


class _Courier:
    """Makes the tasks of one run. The problem is packed only if one of them is pickled."""

    def __init__(self, calls: Calls) -> None:
        self.calls, self._say, self._begun = calls, messages.Once(), False

    @cached_property
    def sent(self) -> Sent:
        return Sent(self.calls.problem)

    def hear(self, answer: _Answer) -> None:
        for message in answer.said:
            if self._begun or message != RELOADED:
                self._say(message)

    def begin(self) -> None:
        self._begun = True


class _Task(NamedTuple):
    """In this process it evaluates directly. In another it names the problem, and if `laden` holds it."""

    courier: _Courier
    laden: bool = False

    def __call__(self, x: Array | None, _serial: int = 0) -> _Answer:
        return _Answer(_worker(), True, None if x is None else self.courier.calls(x.copy))

    def __reduce__(self) -> tuple[Any, ...]:
        sent = self.courier.sent
        return _Abroad, (sent.token, sent.packed if self.laden else None, self.courier.calls.manner)


class ExecutorStream:
    """A `Stream` on an executor that runs `width` tasks at once. The user shuts it down."""

    def __init__(self, calls: Calls, executor: Executor, width: int, own: Iterable[object] = ()) -> None:
        self._calls, self._executor, self._width = calls, executor, width
        self._courier, self._serials = _Courier(calls), count()
        self._out: dict[Future[_Answer], tuple[int, Places, Array]] = {}
        self._done: SimpleQueue[Future[_Answer]] = SimpleQueue()
        self._laden: dict[object, Future[_Answer]] = {}
        """For each worker that has lacked the problem, the task that was last sent with it."""
        threads = sys.modules.get("concurrent.futures.thread")  # importing it fails once the main thread ends
        if not (threads and isinstance(executor, threads.ThreadPoolExecutor)):
            self._courier.sent  # noqa: B018 (so that what cannot be sent is refused at once)
            if isinstance(calls.problem, FileProblem):
                self._load_everywhere()
        elif calls.problem.workdir:
            messages.warn(
                "threads share one current folder, so with a workdir they take turns; use processes"
            )
        self._courier.begin()
        self._scratch = _ScratchWatch(calls, own)

    def _start(self, x: Array | None, laden: bool) -> Future[_Answer]:
        task = cast(Callable[..., _Answer], _Task(self._courier, laden))
        try:  # Dask answers equal calls with one result, which would hide noise. A number sets them apart.
            return self._executor.submit(task, x, next(self._serials))
        except RuntimeError as error:
            raise DeportfolioError(f"the executor takes no more work ({error})") from None

    def _load_everywhere(self) -> None:
        """An executor does not say where a task will run, so ask around until all have the problem."""
        ready, lacking, until = set[object](), False, time.monotonic() + _GATHERING_SECONDS
        while len(ready) < width_of(self._executor) and (lacking or time.monotonic() < until):
            futures = [self._start(None, lacking) for _ in range(width_of(self._executor))]
            answers = [self._answer(future) for future in futures]
            ready |= {answer.worker for answer in answers if answer and answer.has_problem}
            if lacking := any(answer and not answer.has_problem for answer in answers):
                until = time.monotonic() + _GATHERING_SECONDS

    def has_room(self, out: int) -> bool:
        return out < self._width

    def submit(self, request: int, x: Array) -> None:
        pieces = min(self._width if self._calls.problem.vectorized else MAX_PROCESSES, len(x))
        for places in np.array_split(np.arange(len(x)), pieces):
            self._send((request, places, x[places]), False)

    def _send(self, piece: tuple[int, Places, Array], laden: bool) -> Future[_Answer]:
        self._out[future := self._start(piece[2], laden)] = piece
        future.add_done_callback(self._done.put)
        return future

    def take(self) -> Arrival:
        while True:
            deadline = self._calls.deadline
            try:
                wait = None if deadline is None else min(max(deadline - time.time(), 0), 1e9)
                future = self._done.get(timeout=wait)
            except Empty:
                raise OutOfTime from None
            request, places, x = piece = self._out.pop(future)
            if (answer := self._answer(future)) is None or answer.reply:
                self._scratch.look()
                return _arrival(request, places, x, (answer and answer.reply) or self._lost(future, x))
            if self._laden.get(answer.worker) in self._out:
                self._send(piece, False)
            else:
                self._laden[answer.worker] = self._send(piece, True)

    def _answer(self, future: Future[_Answer]) -> _Answer | None:
        try:
            self._courier.hear(answer := future.result())
        except DeportfolioError:
            raise
        except (BrokenExecutor, CancelledError) as error:
            raise DeportfolioError(
                f"the executor has broken down ({type(error).__name__}: {error})"
            ) from None
        except Exception:  # the user's own errors come inside the reply, so the worker was lost
            return None
        return answer

    def _lost(self, future: Future[_Answer], x: Array) -> Reply:
        if self._calls.skip_errors:
            return Reply(Outputs.failed(len(x)))
        point = self._calls.problem.variables.numbers(x[0])
        raise ObjectiveError(
            f"the evaluation at x = {point.tolist()} was lost: {future.exception()!r:.200}", point
        )

    def close(self) -> None:
        for future in self._out:
            future.cancel()


class _ScratchWatch:
    """An executor cannot be made to take turns. This warns if the first evaluations keep rewriting a file."""

    def __init__(self, calls: Calls, own: Iterable[object]) -> None:
        self._folder, self._own = str(sending.folder_of(calls.problem)), tuple(map(str, own))
        self._looks = _WATCHED_ARRIVALS if calls.problem.workdir is None else 0
        self._files = scan(self._folder) if self._looks else {}

    def look(self) -> None:
        if not self._looks:
            return
        started, before, self._files = time.monotonic(), self._files, scan(self._folder)
        self._looks -= 1 + min(int(100 * (time.monotonic() - started)), 4)  # a large folder gets fewer looks
        self._looks = max(self._looks, 0)
        for path, now in self._files.items():
            then = None if now.is_folder or path.startswith(self._own) else before.get(path)
            if then and now != then and now.size <= then.size:
                self._looks = 0
                messages.warn(
                    f"{path} is rewritten during the run. An executor's workers share it, so values may be "
                    f"wrong. {REMEDIES}"
                )
                return


class MapStream:
    """A `Stream` on a function like `map`, which gets each request whole."""

    def __init__(self, calls: Calls, mapping: Callable[..., Iterable[_Answer]]) -> None:
        self._calls, self._mapping, self._courier = calls, mapping, _Courier(calls)
        self._parts: deque[Iterator[Arrival]] = deque()

    def has_room(self, out: int) -> bool:
        return not out

    def submit(self, request: int, x: Array) -> None:
        self._parts = deque([self._evaluate(request, x)])

    def take(self) -> Arrival:
        return next(self._parts[0])

    def _evaluate(self, request: int, x: Array) -> Iterator[Arrival]:
        pieces = np.array_split(np.arange(len(x)), min(MAX_PROCESSES, len(x)))
        for laden in (False, True):
            answers = self._mapping(_Task(self._courier, laden), [x[places] for places in pieces])
            lacking = []
            for number, (places, answer) in enumerate(zip(pieces, answers, strict=True), 1):
                self._courier.hear(answer)
                if answer.reply is None:
                    lacking.append(places)
                    continue
                if number == len(pieces) and not lacking:
                    self._courier.begin()
                yield _arrival(request, places, x[places], answer.reply)
                if self._calls.late and isinstance(answers, Iterator):
                    raise OutOfTime
            pieces = lacking


def _arrival(request: int, places: Places, x: Array, reply: Reply) -> Arrival:
    done = len(reply.outputs)
    return Arrival(request, places[:done], x[:done], reply.outputs, reply.error)


# The rest runs in the executor's workers.

_latest: list[Sent] = []
"""This process keeps the problem of the latest run."""


def _worker() -> tuple[str, int, int]:
    return _PROCESS, os.getpid(), threading.get_ident()


class _Abroad(NamedTuple):
    token: str
    packed: Any
    manner: Manner

    def __call__(self, x: Array | None, _serial: int = 0) -> _Answer:
        said: list[messages.Message] = []
        with messages.diverted(said.append):
            sent, ran = sending.known.get(self.token), False
            if sent is None and self.packed:
                sent, ran = sending.receive(self.packed, own_process=False)
                _latest[:] = [sent]
            said += [RELOADED] if ran and sent and sent.file else []
            if x is None:
                time.sleep(0.02)  # so that the next such task goes to another worker
            reply = None if x is None or sent is None else Calls(sent.problem, *self.manner)(x.copy)
        return _Answer(_worker(), sent is not None, reply, tuple(said))

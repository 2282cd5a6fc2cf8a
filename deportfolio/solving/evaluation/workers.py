"""Evaluating in other processes."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.problems import sending
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem import Problem
from deportfolio.problems.problem_file import FileProblem
from deportfolio.problems.sending import Sent
from deportfolio.processes import workdir
from deportfolio.processes.child import time_limit
from deportfolio.processes.pool import Pool, Processes, Usage, process_count
from deportfolio.processes.worker import Lost
from deportfolio.solving.evaluation import extras
from deportfolio.solving.evaluation.calls import SLICE_SECONDS, Calls, in_folder
from deportfolio.solving.evaluation.executors import ExecutorStream, MapStream, width_of
from deportfolio.solving.evaluation.outputs import Layout, Outputs
from deportfolio.solving.evaluation.sources import Arrival, OutOfTime, Places, Reply, Source, Stream, gather

Workers = int | Executor | Callable[..., Iterable[Any]] | Pool[Any]
_IDLE = 0.7
"""Workers that are busy for less than this share of the time would gain from a larger `batch_size`."""


def width(workers: Workers, batch_size: int) -> int:
    """How many points are out at once in an asynchronous run."""
    if batch_size > 1 or callable(workers):
        return batch_size
    if isinstance(workers, Pool):
        return workers.jobs
    return width_of(workers) if isinstance(workers, Executor) else process_count(workers, "workers")


@contextmanager
def hired(
    problem: Problem, workers: Workers, timeout: float | None, own: Iterable[Path] = ()
) -> Iterator[Workers]:
    """`workers`, with a pool in place of a number that needs processes. The run writes the files `own`.

    All evaluations of a command should use one pool, since new workers would load the problem again.
    """
    if problem.workdir:
        workdir.check(problem.workdir)
    if callable(workers) or isinstance(workers, Executor | Pool):
        if timeout is not None and not isinstance(workers, Pool):
            raise DeportfolioError(
                "eval_timeout needs workers to be a number, not an executor or a function like map"
            )
        yield workers
        return
    # A problem file runs in its folder, and all threads of a process share one.
    shared = isinstance(problem, FileProblem) and threading.active_count() > 1
    if (count := process_count(workers, "workers")) == 1 and timeout is None and not shared:
        yield count
        return
    pool = Processes[Any](count, {}, False, __name__, own)
    try:
        yield pool
    finally:
        pool.stop()


@contextmanager
def streaming(
    calls: Calls, workers: Workers, timeout: float | None = None, own: Iterable[Path] = (), at_once: int = 1
) -> Iterator[Stream]:
    """`calls` on this many processes (-1: one a core), on a pool or an executor, or through a `map`.

    The other arguments are those of `hired` and `Evaluations`.
    """
    with hired(calls.problem, workers, timeout, own) as workers:
        if isinstance(workers, Pool):
            with closing(Evaluations(calls, workers, timeout, at_once)) as evaluations:
                yield evaluations
        elif isinstance(workers, Executor):
            with closing(ExecutorStream(calls, workers, width(workers, at_once), own)) as stream:
                yield stream
        else:
            calls.width = at_once
            yield MapStream(calls, workers) if callable(workers) else calls


@contextmanager
def parallel(calls: Calls, workers: Workers, timeout: float | None = None) -> Iterator[Source]:
    """The same as a source of batches."""
    with streaming(calls, workers, timeout) as stream:
        yield calls if stream is calls else partial(gather, stream)


def idle_hint(usage: Usage, batch_size: int, asynchronous: bool = False) -> str | None:
    """A sentence on workers that were idle for much of the time, if they were."""
    if asynchronous or not usage.busy < _IDLE * usage.available:
        return None
    workers = usage.workers
    share = f"The {workers} workers had work for {usage.busy / usage.available:.0%} of the time"
    if batch_size < workers:
        return f"{share}; batch_size={workers} (--batch-size {workers}) would keep them busy."
    if usage.evaluating < usage.evaluations * SLICE_SECONDS:  # then the time goes into passing points around
        return None
    return f"{share}, as a batch waits for its slowest point; asynchronous=True (--asynchronous) would help."


class _Task(NamedTuple):
    request: int
    x: Array
    places: Places
    objective: bool = True
    """False for a point whose objective took its process down, but whose constraints are still wanted."""
    folder: Path | None = None


class Evaluations:
    """A `Stream` on a pool, which takes so many points `at_once`.

    Slow evaluations are handed out one by one, and quick ones in pieces. One that takes more than `timeout`
    seconds is ended with its process.
    """

    def __init__(
        self,
        calls: Calls,
        pool: Pool[_Task],
        timeout: float | None = None,
        at_once: int = 1,
        sent: Sent | None = None,
    ) -> None:
        loaded = (site for site in pool.sites if isinstance(site, Sent) and site.problem is calls.problem)
        self._sent = sent or next(loaded, None) or Sent(calls.problem)
        self._preparations = [*pool.greeting(), self._sent.load]
        self._calls, self._pool, self._timeout, self._at_once = calls, pool, timeout, at_once
        self._waiting: deque[_Task] = deque()
        self._quick = calls.problem.vectorized
        self._fragile = bool(calls.problem.workdir)

    @property
    def pending(self) -> bool:
        """Whether any submitted point has not been taken."""
        return bool(self._waiting or self._pool.pending)

    def has_room(self, out: int) -> bool:
        return out < self._at_once

    def submit(self, request: int, x: Array) -> None:
        if not request and self.pending:  # what is left of a batch that was broken off is no longer wanted
            self.close()
        self._waiting.append(_Task(request, x, np.arange(len(x))))
        self._hand_out()

    def take(self) -> Arrival:
        while True:
            self._hand_out()
            if not self._pool.pending or (finished := self._pool.take(self._calls.deadline)) is None:
                raise OutOfTime
            task, reply = finished
            values = self._after_loss(task, reply) if isinstance(reply, Lost) else self._after(task, *reply)
            if values is not None:
                done = task.places[: len(values.outputs)]
                return Arrival(task.request, done, task.x[done], values.outputs, values.error)

    def close(self) -> None:
        """Drop what is pending, and end the evaluations that are running."""
        self._waiting.clear()
        if self._pool.pending:
            self._pool.drop()

    def _hand_out(self) -> None:
        pool, waiting, vectorized = self._pool, self._waiting, self._calls.problem.vectorized
        sent = self._sent
        while waiting and (idle := pool.size - pool.pending) and not self._calls.late:
            task = waiting.popleft()
            single = self._fragile or not (self._quick and (vectorized or not pool.sharing.is_studying(sent)))
            size = 1 if single else -(-len(task.places) // idle)
            if size < len(task.places):
                waiting.appendleft(task._replace(places=task.places[size:]))
            task = task._replace(places=task.places[:size])
            if sent.workdir and not task.folder:
                task = task._replace(folder=workdir.new_folder(sent.workdir))
            seconds = self._timeout and (self._timeout * (size if vectorized else 1) + SLICE_SECONDS)
            x, manner = task.x[task.places], tuple(self._calls.manner)
            request = _evaluate, (sent.token, manner, x.tobytes(), task.objective, task.folder, seconds)
            pool.submit(task, pickle.dumps(request), self._preparations, sent, [hash(p.tobytes()) for p in x])

    def _after(self, task: _Task, table: bytes, layout: tuple[int, ...], *rest: Any) -> Reply:
        more, names, error, seconds = rest
        values = Reply(Outputs(_rows(table, 1 + sum(layout)), Layout(*layout), more, names), error)
        done, usage = len(values.outputs), self._pool.usage
        usage.evaluating, usage.evaluations = usage.evaluating + seconds, usage.evaluations + done
        self._quick = self._calls.problem.vectorized or seconds < done * SLICE_SECONDS
        if done < len(task.places) and not values.error:
            self._waiting.appendleft(task._replace(places=task.places[done:]))
        if task.folder and done:  # a worker on another machine knows it under another path
            own = values.outputs.extras[0] if values.outputs.extras else {}
            values.outputs.extras = [own | {workdir.FOLDER: str(task.folder)}]
        return values

    def _after_loss(self, task: _Task, lost: Lost) -> Reply | None:
        if not lost.begun:
            raise DeportfolioError(f"a worker could not load the problem: {lost.reason}")
        # Only a single point can be blamed. Beside restarts, single points cost little, unless vectorized.
        self._fragile |= not self._calls.problem.vectorized
        if len(task.places) > 1:
            self._waiting.extendleft(task._replace(places=place) for place in task.places[::-1, None])
        elif not self._calls.skip_errors:
            point = self._calls.problem.variables.numbers(task.x[task.places[0]])
            late = f"it took more than {self._timeout:g} s, and " if lost.timed_out else ""
            where = f"at x = {point.tolist()}" + (f" in {task.folder}" if task.folder else "")
            raise ObjectiveError(f"the evaluation {where} failed: {late}{lost.reason}", point)
        elif task.objective and self._calls.problem.constrained:
            self._waiting.appendleft(task._replace(objective=False))
        else:
            return Reply(in_folder(Outputs.failed(), task.folder) if task.folder else Outputs.failed())
        return None


def _rows(content: bytes, width: int) -> Array:
    return np.frombuffer(content).reshape(-1, width).copy()


# The rest runs in the workers.


@lru_cache(maxsize=4)
def _calls(token: str, manner: tuple[Any, ...]) -> Calls:
    return Calls(sending.known[token].problem, *manner)


def _evaluate(task: tuple[str, tuple[Any, ...], bytes, bool, Path | None, float | None]) -> tuple[Any, ...]:
    """It takes and gives built-in types, since pickling arrays and classes outlasts a quick evaluation."""
    token, manner, points, objective, folder, seconds = task
    calls, started = _calls(token, manner), time.perf_counter()
    x = _rows(points, calls.problem.dimension)
    calls.next_folder = folder and sending.mirrored(folder, sending.known[token].packed.mirror)
    with time_limit(seconds):
        values = calls.slice(x) if objective else calls.constraints_only(x)
    found, took = values.outputs, time.perf_counter() - started
    more = found.extras and extras.sendable(found.extras)
    return found.table.tobytes(), tuple(found.layout), more, found.names, values.error, took

"""Where many tasks are carried out. Workers only return values; the coordinating process stores them."""

import pickle
from collections.abc import Callable, Generator, Iterable
from io import BytesIO
from itertools import islice
from pathlib import Path
from typing import Any, Protocol, TypeVar

import cloudpickle

from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.cases import SuiteCase
from deportfolio.experiments.runs import RunSpec, Task
from deportfolio.problems.sending import Sent
from deportfolio.processes.pool import Pool, Processes, process_count
from deportfolio.processes.worker import ONE_THREAD, Lost

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    @property
    def jobs(self) -> int:
        """How many tasks run at once."""

    def map(
        self, function: Callable[[Item], Result], tasks: Iterable[Item], isolate: bool = False
    ) -> Generator[tuple[int, Result | Lost], None, None]:
        """Each task's position and result, as they finish. `tasks` is read only a little ahead.

        `function` is defined at the top of a module. With `isolate` it never runs in this process.
        """

    def close(self) -> None: ...


def plugin_files() -> bytes:
    """The preparation that gives a worker the single-file plugins of this process."""
    return pickle.dumps((_load_plugins, registry().files))


def _load_plugins(files: dict[str, str]) -> None:
    for path, source in files.items():
        registry().load_file(path, source)


class Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles a request, and notes the plugins, the user's problems and the seeds that it refers to."""

    def __init__(self, request: object) -> None:
        super().__init__(buffer := BytesIO())
        self.names: set[tuple[str, str]] = set()
        self.problems: list[Sent] = []
        self.seeds: set[int] = set()
        self.dump(request)
        self.request = buffer.getvalue()

    def reducer_override(self, thing: object) -> Any:
        if isinstance(thing, Sent):
            self.problems.append(thing)
        elif isinstance(thing, SuiteCase):
            self.names.add(("suite", thing.suite))
        elif isinstance(thing, Preset):
            self.names.update(thing.engines)
        elif isinstance(thing, RunSpec | Task):
            self.seeds.add(thing.seed)
            self.names.update(thing.preset.engines if isinstance(thing, RunSpec) else ())
        return super().reducer_override(thing)


def spread(
    pool: Pool[int], tasks: Iterable[Packer], preparations: Callable[[Packer], list[bytes]]
) -> Generator[tuple[int, Any], None, None]:
    """`Executor.map` on a pool."""
    waiting = enumerate(tasks)
    try:
        while True:
            for i, task in islice(waiting, max(0, 2 * pool.size - pool.pending)):
                needed = [*preparations(task), *(sent.load for sent in task.problems)]
                site = task.problems[0] if task.problems else None
                # Runs with one seed begin at the same points, and so do all tasks that are no runs.
                pool.submit(i, task.request, needed, site, task.seeds or {None}, whole_run=True)
            if (finished := pool.take()) is None:
                return
            yield finished
    finally:
        if pool.pending:
            pool.drop()


class LocalPool:
    """`jobs` processes of this machine (-1: one a core), each with one BLAS thread.

    The command itself writes the files `own`.
    """

    def __init__(self, jobs: int = -1, own: Iterable[Path] = ()) -> None:
        self.jobs = process_count(jobs, "jobs")
        self._pool = Processes[int](self.jobs, ONE_THREAD, True, "deportfolio.experiments.runs", own)

    def map(
        self, function: Callable[[Item], Result], tasks: Iterable[Item], isolate: bool = False
    ) -> Generator[tuple[int, Result | Lost], None, None]:
        if self.jobs == 1 and not isolate:
            import scipy.linalg  # noqa: F401 (polish uses its BLAS, which must be loaded to be limited)
            from threadpoolctl import threadpool_limits

            with threadpool_limits(1):
                yield from enumerate(map(function, tasks))
            return
        plugins = plugin_files()
        yield from spread(self._pool, (Packer((function, task)) for task in tasks), lambda _: [plugins])

    def close(self) -> None:
        """End the workers, busy or not. The next `map` starts new ones."""
        self._pool.stop()

"""Where many tasks are carried out. Workers only return values; the coordinating process does all writing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

from deportfolio.errors import DeportfolioError
from deportfolio.registry import registry

Task = TypeVar("Task")
Result = TypeVar("Result")
MAX_JOBS = 1024


class Executor(Protocol):
    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[tuple[int, Result]]:
        """Each task's position and result, as they finish. `function` is defined at the top of a module."""

    def close(self) -> None: ...


class LocalPool:
    """`jobs` processes of this machine (-1: one a core), each with one BLAS thread."""

    def __init__(self, jobs: int = -1) -> None:
        if not (jobs == -1 or 1 <= jobs <= MAX_JOBS):
            raise DeportfolioError(f"jobs must be 1 to {MAX_JOBS}, or -1 for all cores, not {jobs}")
        self.jobs = jobs

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[tuple[int, Result]]:
        from joblib import Parallel, delayed, parallel_config
        from threadpoolctl import threadpool_limits

        files = dict(registry().files)
        with parallel_config("loky", inner_max_num_threads=1), threadpool_limits(1):
            pool = Parallel(self.jobs, return_as="generator_unordered")
            yield from pool(delayed(_work)(function, i, task, files) for i, task in enumerate(tasks))

    def close(self) -> None:
        """joblib keeps its workers for a while, and ends them itself."""


def _work(
    function: Callable[[Task], Result], i: int, task: Task, files: dict[str, str]
) -> tuple[int, Result]:
    for path, source in files.items():
        registry().load_file(path, source)
    return i, function(task)

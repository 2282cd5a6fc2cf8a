"""The lab joins the run store and an executor: it gives the outcomes of runs, and runs only the new ones."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Self

from deportfolio.errors import DeportfolioError
from deportfolio.experiments.executors import Executor, LocalPool, Result, Task
from deportfolio.experiments.runs import Outcome, RunSpec, execute
from deportfolio.experiments.store import RunStore

MAX_RUNS = 2_000_000
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Opens a progress bar with a title and a total; what it yields advances the bar."""


@contextmanager
def no_progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    yield lambda steps: None


def check_run_count(count: int) -> None:
    """Refuse an experiment that is too large, before its runs are listed."""
    if count > MAX_RUNS:
        raise DeportfolioError(f"{count} runs are above the limit of {MAX_RUNS} for one experiment")


class Lab:
    """Runs are stored under `artifacts` the moment they finish."""

    def __init__(
        self, artifacts: Path, jobs: int = -1, scheduler: str | None = None, progress: Progress = no_progress
    ) -> None:
        self.artifacts = artifacts
        self.progress = progress
        self.executor: Executor = LocalPool(jobs)
        self.store = RunStore(artifacts / "runs.sqlite")
        self.executed = self.reused = 0

    def outcomes(
        self, specs: Sequence[RunSpec], title: str | None = None, tolerate: bool = False
    ) -> list[Outcome]:
        """The outcomes of `specs`, with a progress bar if there is a `title`.

        A run that crashes is an error, unless `tolerate`; then its outcome has a `failure`.
        """
        distinct = {spec.key: spec for spec in specs}
        found = {key: outcome for key, spec in distinct.items() if (outcome := self.store.get(spec))}
        missing = [spec for key, spec in distinct.items() if key not in found]
        self.reused += len(found)
        with (self.progress if title else no_progress)(title or "", len(distinct)) as advance:
            advance(len(found))
            for i, outcome in self.executor.map(execute, missing) if missing else ():
                spec = missing[i]
                if outcome.failure is None:
                    self.store.put(spec, outcome)
                elif not tolerate:
                    raise DeportfolioError(
                        f"{spec.preset.label} failed on {spec.case.suite} {spec.case.function}: "
                        f"{outcome.failure}"
                    )
                found[spec.key] = outcome
                self.executed += 1
                advance(1)
        return [found[spec.key] for spec in specs]

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], title: str) -> list[Result]:
        """`function` of each task, on the lab's workers and without storing."""
        results: dict[int, Result] = {}
        with self.progress(title, len(tasks)) as advance:
            for i, result in self.executor.map(function, tasks):
                results[i] = result
                advance(1)
        return [results[i] for i in range(len(tasks))]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.close()
        self.store.close()

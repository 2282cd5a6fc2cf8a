"""The dispatcher gives the outcomes of runs: from the run store if it can, and else from an executor."""

import uuid
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.experiments.cases import Case, FileCase, OwnCase
from deportfolio.experiments.caveats import beaten_optima, changed_inputs, failed_evaluations
from deportfolio.experiments.executors import Executor, Item, LocalPool, Result
from deportfolio.experiments.limits import execute_within
from deportfolio.experiments.outages import fails_again
from deportfolio.experiments.revisions import identify, new_revision, sample
from deportfolio.experiments.runs import Outcome, RunSpec, Solver, execute
from deportfolio.experiments.sources import with_eval_timeout
from deportfolio.experiments.store import RunStore
from deportfolio.experiments.timing import Timing, time_evaluation
from deportfolio.options import Evaluating, filled
from deportfolio.problems.related_files import Inputs, stamps
from deportfolio.processes.worker import Lost

MAX_RUNS = 2_000_000
Made = TypeVar("Made", Outcome, Outcome | None)
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]
"""Opens a progress bar with a title and a total; what it yields advances the bar."""


@contextmanager
def no_progress(title: str, total: int) -> Iterator[Callable[[int], None]]:
    yield lambda steps: None


def check_run_count(count: int) -> None:
    """Refuse an experiment that is too large, before its runs are listed."""
    if count > MAX_RUNS:
        raise DeportfolioError(f"{count} runs are above the limit of {MAX_RUNS} for one experiment")


class Dispatcher:
    """Runs are stored under `artifacts` the moment they finish."""

    def __init__(
        self,
        artifacts: Path,
        jobs: int = -1,
        scheduler: str | None = None,
        progress: Progress = no_progress,
        eval_timeout: float | None = None,
    ) -> None:
        filled(Evaluating, {"eval_timeout": eval_timeout})
        self._eval_timeout = eval_timeout
        self._isolate = False
        self.artifacts = artifacts
        self.progress = progress
        own = self._own = [artifacts / name for name in ("runs.sqlite", "studies.sqlite")]
        self.executor: Executor = LocalPool(jobs, own)
        self.store = RunStore(artifacts / "runs.sqlite")
        if scheduler:
            from deportfolio.experiments.cluster import Cluster

            self.executor = Cluster(scheduler, own)
        self.executed = self.reused = 0
        self.inputs: dict[Case, dict[str, str]] = {}
        """The digests of the input files of each verified case."""
        self._beaten: dict[Case, float] = {}
        """The cases whose stated optimum a run has beaten, and by how much."""
        self._failed: dict[str, dict[str, int]] = {}
        """The failed evaluations on each of a user's problems, by the keys of its runs."""
        self._checked: set[str] = set()
        """The keys of the runs with failed points that have been made or checked here."""

    def verified(self, case: Case, seconds: float | None = None) -> Case:
        """A user's problem under the revision whose stored runs still hold, found within `seconds`."""
        if not isinstance(case, OwnCase):
            return case
        self._isolate = True  # a user's problem may crash its process
        # The timeout decides which points fail.
        outline = case.revision + (f" {self._eval_timeout:g}" if self._eval_timeout else "")
        case = replace(case, revision=uuid.uuid4().hex)  # so that no worker has it loaded already
        before = stamps(case.path) if isinstance(case, FileCase) else {}
        [(_, evaluation)] = self._map(sample, [(case, seconds)])
        if isinstance(evaluation, Lost):  # then nothing is reused, and the runs will say what is wrong
            return case
        known = self.store.revisions(outline)
        files, inputs, same = {}, {}, {revision: each.evaluations for revision, each in known.items()}
        if isinstance(case, FileCase):
            related = Inputs(case.path, before, self._own)
            files, inputs = related.digests, related.among(related.digests)
            for revision, each in known.items():
                if each.files is not None and related.among(each.files) != inputs:
                    del same[revision]
            if known and not same:
                latest = related.among(next(iter(known.values())).files or {})
                changed = sorted({name for name, _ in latest.items() ^ inputs.items()})
                warnings.warn(changed_inputs(_name(case), changed), stacklevel=1)
        [(_, found)] = self._map(identify, [(case, same, seconds)])
        if isinstance(found, Lost):
            return case
        case = replace(case, revision=found or new_revision(outline, inputs, known, evaluation))
        self.store.add_revision(outline, case.revision, evaluation, files)
        self.inputs[case] = inputs
        return case

    def timings(self, cases: Sequence[Case], seconds: float | None = None) -> dict[Case, Timing]:
        """Of those cases that could be timed, each within `seconds`. The runs will say what ails the rest."""
        found = dict(self._map(time_evaluation, [(case, seconds) for case in cases], isolate=True))
        return {cases[i]: timing for i, timing in sorted(found.items()) if not isinstance(timing, Lost)}

    def _map(
        self, function: Callable[[Item], Result], tasks: Iterable[Item], isolate: bool = False
    ) -> Generator[tuple[int, Result | Lost], None, None]:
        if self._eval_timeout:
            function, isolate = partial(with_eval_timeout, self._eval_timeout, function), True
        return self.executor.map(function, tasks, isolate or self._isolate)

    def outcomes(
        self, specs: Sequence[RunSpec], title: str | None = None, tolerate: bool = False
    ) -> list[Outcome]:
        """The outcomes of `specs`, with a progress bar if there is a `title`.

        A run that crashes is an error, unless `tolerate`; then its outcome has a `failure`.
        """
        return self._settle(specs, lambda runs, first: self._outcomes(runs, title, tolerate))[1]

    def experiment(self, name: str, specs: Sequence[RunSpec], origin: Mapping[str, Any]) -> None:
        """Make those of `specs` that are not stored yet, and keep them all as the experiment `name`."""
        self.store.name_experiment(name, specs, origin)
        settled, _ = self._settle(specs, lambda runs, first: self._outcomes(runs, name))
        if settled != list(specs):
            self.store.name_experiment(name, settled, origin)
        self._beaten, self._failed = {}, {}  # the experiment's results say so themselves

    def _settle(
        self, specs: Sequence[RunSpec], make: Callable[[Sequence[RunSpec], bool], list[Made]]
    ) -> tuple[list[RunSpec], list[Made]]:
        """Make the runs. Any that stopped at an optimum that another has beaten is replaced by a full one.

        `make` is also told whether these are the runs that were asked for.
        """
        specs, outcomes = list(specs), make(specs, True)
        made = [(i, specs[i], run) for i, run in enumerate(outcomes) if run]
        for _, spec, run in made:
            if run.nfailed and isinstance(spec.case, OwnCase):
                self._failed.setdefault(_name(spec.case), {})[spec.key] = run.nfailed
            if run.optimum is not None and run.beats_optimum:
                self._beaten[spec.case] = max(self._beaten.get(spec.case, 0), run.optimum - run.value)
        full: dict[int, RunSpec] = {
            i: replace(spec, stops=False)
            for i, spec, run in made
            if spec.case in self._beaten and run.stopped_at_optimum(spec.budget)
        }
        for i, outcome in zip(full, make([*full.values()], False) if full else (), strict=True):
            specs[i], outcomes[i] = full[i], outcome
        return specs, outcomes

    def _outcomes(self, specs: Sequence[RunSpec], title: str | None, tolerate: bool = False) -> list[Outcome]:
        found, missing = self._look_up(specs)
        with (
            (self.progress if title else no_progress)(title or "", len(found) + len(missing)) as advance,
            closing(self._map(execute, missing)) as results,
        ):
            advance(len(found))
            for i, result in results if missing else ():
                spec = missing[i]
                outcome = found[spec.key] = self._keep(spec, result)
                if outcome.failure is not None and not tolerate:
                    where = f"{spec.preset.label} failed on {spec.case.suite} {spec.case.function}"
                    if raised := outcome.raised:
                        raise ObjectiveError(f"{where}: {raised}", raised.x, raised.trace)
                    raise DeportfolioError(f"{where}: {outcome.failure}")
                advance(1)
        return [found[spec.key] for spec in specs]

    def attempt(
        self, specs: Sequence[RunSpec], seconds: float | None, advance: Callable[[int], None]
    ) -> list[Outcome | None]:
        """The outcomes of runs that may crash or hang, each made in another process within `seconds`.

        Once a run has failed, those of the same preset that have not begun are left out, as None.
        """
        return self._settle(
            specs, lambda runs, first: self._attempt(runs, seconds, advance if first else lambda steps: None)
        )[1]

    def _attempt(
        self, specs: Sequence[RunSpec], seconds: float | None, advance: Callable[[int], None]
    ) -> list[Outcome | None]:
        found, missing = self._look_up(specs, seconds)
        advance(len(specs) - len(missing))
        begun: list[RunSpec] = []
        failed: list[Solver] = []

        def tasks() -> Iterator[tuple[RunSpec, float | None]]:
            for spec in missing:
                if spec.preset not in failed:
                    begun.append(spec)
                    yield spec, seconds

        with closing(self._map(execute_within, tasks(), isolate=True)) as results:
            for i, result in results if missing else ():
                if isinstance(result, Lost) and result.timed_out:
                    result = Lost(f"a run took more than {seconds:.3g} s, and {result.reason}")
                outcome = found[begun[i].key] = self._keep(begun[i], result)
                if outcome.failure is not None:
                    failed.append(begun[i].preset)
                advance(1)
        return [found.get(spec.key) for spec in specs]

    def _look_up(
        self, specs: Sequence[RunSpec], seconds: float | None = None
    ) -> tuple[dict[str, Outcome], list[RunSpec]]:
        """The stored outcomes by key, and the distinct runs that remain to be made.

        A run in which points failed that no longer do was spoiled by an outage, and is made again.
        """
        distinct = {spec.key: spec for spec in specs}
        found = {key: outcome for key, spec in distinct.items() if (outcome := self.store.get(spec))}
        doubts = [
            (key, (distinct[key].case, outcome.failed_at, seconds))
            for key, outcome in found.items()
            if outcome.failed_at is not None and key not in self._checked
        ]
        for i, repeated in self._map(fails_again, [task for _, task in doubts]) if doubts else ():
            if repeated is False:
                del found[doubts[i][0]]
        self.reused += len(found)
        self._checked.update(key for key, _ in doubts)
        return found, [spec for key, spec in distinct.items() if key not in found]

    def _keep(self, spec: RunSpec, result: Outcome | Lost) -> Outcome:
        outcome = Outcome(failure=result.reason) if isinstance(result, Lost) else result
        if outcome.failure is None:
            self.store.put(spec, outcome)
        if outcome.failed_at is not None:
            self._checked.add(spec.key)
        self.executed += 1
        return outcome

    def map(self, function: Callable[[Item], Result], tasks: Sequence[Item], title: str) -> list[Result]:
        """`function` of each task, on the dispatcher's workers and without storing."""
        found: dict[int, Result] = {}
        with (
            self.progress(title, len(tasks)) as advance,
            closing(self._map(function, tasks)) as results,
        ):
            for i, result in results:
                if isinstance(result, Lost):
                    raise DeportfolioError(f"{title} failed on {tasks[i]!r:.200}: {result.reason}")
                found[i] = result
                advance(1)
        return [found[i] for i in range(len(tasks))]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.executor.close()
        self.store.close()
        if self._failed:
            counts = {name: [*runs.values()] for name, runs in self._failed.items()}
            warnings.warn(failed_evaluations(counts), stacklevel=1)
        if self._beaten:
            warnings.warn(beaten_optima({_name(case): by for case, by in self._beaten.items()}), stacklevel=1)


def _name(case: Case) -> str:
    return str(case.function) if isinstance(case, OwnCase) else f"{case.suite} {case.function}"

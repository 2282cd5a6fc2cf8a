"""Making and scoring the runs of candidates, and disqualifying those that crash or hang."""

from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.experiments.cases import Case, SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import Outcome, Solver, Task
from deportfolio.experiments.scores import Reference

_LEAST_SECONDS = 30
_SLOWDOWN = 50
"""A run that takes so many times as long as the slowest of the first ones is taken to hang."""
S = TypeVar("S", bound=Solver, covariant=True)
Advance = Callable[[int], None]


@dataclass(eq=False)
class Candidate(Generic[S]):
    """A solver and its runs."""

    solver: S
    outcomes: dict[Task, Outcome] = field(default_factory=dict)
    blocks: int = 0
    """How many blocks of the race it has run."""
    failure: str | None = None


def name_of(case: Case) -> str:
    if isinstance(case, SuiteCase):
        return f"{case.suite} {case.function}, D={case.dimension}"
    return str(case.function)


class Scoreboard:
    """Without `seconds`, the first runs have no time limit, and that of the rest follows from them."""

    def __init__(self, dispatcher: Dispatcher, seconds: float | None = None) -> None:
        self.failures: MutableMapping[str, str] = {}
        """Why runs failed, by their keys. They are not made again."""
        self._dispatcher = dispatcher
        self._seconds = seconds
        self._pools: dict[Case, list[Outcome]] = {}
        self._references: dict[Case, Reference] = {}

    def require(self, candidate: Candidate[Any], tasks: Sequence[Task], advance: Advance, title: str) -> None:
        """Run a candidate that the rest are measured against, and that must not fail."""
        self._attempt([(candidate, task) for task in tasks], advance)
        if candidate.failure:
            raise DeportfolioError(f"{title} failed {candidate.failure}")
        if all(candidate.outcomes[task].value == np.inf for task in tasks):
            names = ", ".join(dict.fromkeys(name_of(task.case) for task in tasks))
            raise DeportfolioError(f"every evaluation of {names:.200} failed (NaN, infinite or raising)")

    def run(self, candidates: Sequence[Candidate[Any]], tasks: Sequence[Task], advance: Advance) -> None:
        """Run `candidates` on `tasks`. One that fails on any keeps the outcome of none, and its `failure`."""
        for candidate in candidates if self.failures else ():
            keys = (task.spec(candidate.solver).key for task in tasks)
            candidate.failure = next((self.failures[key] for key in keys if key in self.failures), None)
        # Task by task, so that a worker builds each problem once.
        pairs = [(c, task) for task in tasks for c in candidates if not c.failure]
        self.failures.update(self._attempt(pairs, advance))

    def each(self, runs: Sequence[tuple[Solver, Task]], advance: Advance) -> list[Outcome | None]:
        """Run each solver on a task of its own. One that fails has no outcome."""
        pairs = [(Candidate(solver), task) for solver, task in runs]
        new = [(c, task) for c, task in pairs if task.spec(c.solver).key not in self.failures]
        self.failures.update(self._attempt(new, advance))
        return [candidate.outcomes.get(task) for candidate, task in pairs]

    def _attempt(self, pairs: Sequence[tuple[Candidate[Any], Task]], advance: Advance) -> dict[str, str]:
        runs = [(c, task.spec(c.solver)) for c, task in pairs if task not in c.outcomes]
        outcomes, failures = self._dispatcher.attempt([spec for _, spec in runs], self._seconds, advance), {}
        made = [(*run, outcome) for run, outcome in zip(runs, outcomes, strict=True) if outcome]
        for candidate, spec, outcome in made:
            if outcome.failure is not None and not candidate.failure:
                candidate.failure = failures[spec.key] = _reason(spec.case, outcome)
        for candidate, spec, outcome in made:
            if not candidate.failure:
                candidate.outcomes[spec.task] = outcome
                self._pools.setdefault(spec.case, []).append(outcome)
                self._references.pop(spec.case, None)
        slowest = max((outcome.seconds for outcome in outcomes if outcome), default=0)
        self._seconds = self._seconds or max(_LEAST_SECONDS, _SLOWDOWN * slowest)
        return failures

    def reference(self, case: Case) -> Reference:
        """Where the optimum is unknown, it moves as better runs come in."""
        if case not in self._references:
            self._references[case] = Reference.of(self._pools[case])
        return self._references[case]

    def answers(self, case: Case) -> list[Outcome]:
        """The runs so far that found a feasible point, the best first."""
        runs = [run for run in self._pools.get(case, ()) if run.feasible and run.x is not None]
        return sorted((run for run in runs if run.value < np.inf), key=lambda run: run.value)

    def scores(self, candidates: Sequence[Candidate[Any]], task: Task) -> Array:
        return self.reference(task.case).scores([c.outcomes[task] for c in candidates], task.budget)


def _reason(case: Case, outcome: Outcome) -> str:
    """Why a run failed. An error in the user's own function is no fault of the solver."""
    if raised := outcome.raised:
        raise ObjectiveError(
            f"{name_of(case)}: {raised}; finished runs are kept, and --on-error skip would count "
            "such points as failed",
            raised.x,
            raised.trace,
        )
    return f"on {name_of(case)}: {' '.join(str(outcome.failure).split())}"

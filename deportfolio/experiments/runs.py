"""What one stored run is: everything that decides its outcome, and the outcome."""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import Any, NamedTuple, Protocol

import numpy as np

from deportfolio.contract.presets import Preset, revision_of
from deportfolio.contract.registry import Item, registry
from deportfolio.contract.variant import Array
from deportfolio.errors import DeportfolioError, ObjectiveError
from deportfolio.experiments.cases import Case, OwnCase
from deportfolio.experiments.outages import FailureLog
from deportfolio.experiments.plugins import plugins_behind
from deportfolio.experiments.sources import problem_of, source_of
from deportfolio.operators.tiers import expect_many_runs
from deportfolio.problems.problem import Problem
from deportfolio.solving import run as runner
from deportfolio.solving.evaluation.evaluator import Evaluator, Limits
from deportfolio.solving.evaluation.recheck import Evaluation
from deportfolio.solving.evaluation.sources import Source

FLOOR = 1e-8
"""An error this small counts as 0, and ends a run."""
ROUNDING = 1e-13
"""The share by which a value may be off through rounding alone."""
_COARSE_STEP = 1.1
_REPEATS = 5
"""So many more evaluations check that a run's claim to the optimum of a user's problem is no luck."""
_STANDARD_ERRORS = 6
"""Under noise, a value must beat the optimum by so many. They come from few repeats, and runs are many."""


class Automatic(Protocol):
    """A solver that chooses its preset during the run. It can be hashed and pickled."""

    def __hash__(self) -> int: ...
    @property
    def variant(self) -> str: ...
    @property
    def label(self) -> str: ...
    @property
    def revision(self) -> str:
        """Changes whenever what it chooses, or chooses among, does."""

    @property
    def engines(self) -> Sequence[Item]:
        """The variants and local searches that it chooses among."""

    def table(self) -> dict[str, Any]:
        """Plain data with the keys of `Preset.table`."""

    def search(self, run: runner.Run) -> None: ...


Solver = Preset | Automatic


class Task(NamedTuple):
    """What solvers are compared on: all of a `RunSpec` but its solver."""

    case: Case
    budget: int
    seed: int
    probe: bool = False
    skip_errors: bool = False
    batch_size: int = 1

    def spec(self, solver: Solver) -> "RunSpec":
        return RunSpec(solver, *self)


@dataclass(frozen=True)
class RunSpec:
    preset: Solver
    case: Case
    budget: int
    seed: int
    probe: bool = False
    """Whether a preset's run begins with the probe that "auto" makes."""
    skip_errors: bool = False
    """Whether a point at which the problem raises merely fails; otherwise the whole run does."""
    batch_size: int = 1
    stops: bool = True
    """Whether the run ends at the problem's stated optimum."""

    @property
    def task(self) -> Task:
        return Task(self.case, self.budget, self.seed, self.probe, self.skip_errors, self.batch_size)

    @property
    def plugins(self) -> list[Item]:
        """What plugins supply to the run."""
        solver = self.preset
        descends = self.probe or not isinstance(solver, Preset) or solver.polish > 0 or solver.adaptive
        return plugins_behind(solver.engines, descends, self.case, self.budget)

    def describe(self) -> dict[str, Any]:
        """Everything that decides the outcome, as plain data."""
        case, solver = self.case, self.preset
        if isinstance(solver, Preset):
            solver, revision = solver.updated({}), revision_of(solver)
        else:
            revision = solver.revision
        return {
            **solver.table(),
            "suite": case.suite,
            "function": case.function,
            "dimension": case.dimension,
            "instance": case.instance,
            "budget": self.budget,
            "seed": self.seed,
            "probe": self.probe,
            "skip_errors": self.skip_errors,
            "batch_size": self.batch_size,
            "stops": self.stops,
            "revisions": [runner.VERSION, revision, case.revision],
            "plugins": [f"{name} {registry().revision(kind, name)}" for kind, name in self.plugins],
        }

    @cached_property
    def key(self) -> str:
        return sha256(json.dumps(self.describe(), sort_keys=True).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Outcome:
    """The answer of a run. Values are minimised: those of a maximisation are negated.

    On a suite's noisy problem, `value` is the true one at the run's answer.
    """

    value: float = np.inf
    violation: float = np.inf
    """Σ max(0, g) + Σ max(0, |h| - tolerance); 0 if feasible."""
    mean_violation: float = np.inf
    """The CEC measure: the mean over the constraints, in which a broken |h| counts in full."""
    optimum: float | None = None
    nfev: int = 0
    """Below the budget if the run reached the optimum."""
    seconds: float = 0.0
    history: Array = field(default_factory=lambda: np.empty((0, 3)))
    """Rows of (evaluations, value, violation) as the best point improved."""
    failure: str | None = None
    """Why the run crashed or was abandoned. Such outcomes are never stored."""
    raised: ObjectiveError | None = None
    """The failure, if it was the problem's."""
    best: Evaluation | None = None
    """The best point seen with its outputs, of a run that has just been made."""
    x: Array | None = None
    """The codes of the answer. Stores before format 3 lack this and the fields below."""
    stderr: float = 0.0
    """The standard error of `value`, where that is a mean of noisy evaluations."""
    nfailed: int | None = None
    failed_at: Array | None = None
    """A few of the points at which a user's problem failed, a row each."""

    @property
    def feasible(self) -> bool:
        return self.violation == 0

    @property
    def error(self) -> float | None:
        """That of the answer; None if the optimum is unknown."""
        return None if self.optimum is None else float(self.errors(self.value))

    def errors(self, values: Array | float) -> Array:
        """The distances from the optimum: 0 below `FLOOR`, and NaN if the optimum is unknown.

        None is below `stderr`, since an estimate that close is luck and not a solution.
        """
        optimum = np.nan if self.optimum is None else self.optimum
        solved = np.less_equal(values, optimum + FLOOR) & (self.stderr <= FLOOR)
        return np.where(solved, 0.0, np.maximum(values - optimum, self.stderr))

    @property
    def beats_optimum(self) -> bool:
        """Whether the value is better than the optimum by more than rounding and noise explain."""
        if self.optimum is None or not self.feasible:
            return False
        return self.value + _STANDARD_ERRORS * self.stderr < self.optimum - _slack(self.optimum)

    def stopped_at_optimum(self, budget: int) -> bool:
        return self.nfev < budget and self.feasible and self.error == 0 and not self.beats_optimum


def _slack(value: float) -> float:
    return max(FLOOR, ROUNDING * abs(value))


class _ToOptimum(Evaluator):
    """Its target is the stated optimum itself. A value well past it shows that it is no optimum."""

    def meets_target(self, violation: float, f: float) -> bool:
        if self.noisy or (optimum := self.problem.optimum) is None:
            return False
        return super().meets_target(violation, f) and f >= self.sign * optimum - _slack(optimum)


def _may_be_undercut(case: Case) -> bool:
    """A suite states the optimum of exact equalities, which their tolerance lets a solution pass."""
    return not isinstance(case, OwnCase) and problem_of(case).equalities is not None


def begin(
    case: Case, budget: int, seed: int, probe: bool, skip_errors: bool, batch_size: int = 1
) -> runner.Run:
    """A run up to the point where the preset matters. Fork it before going on."""
    return _begin(Task(case, budget, seed, probe, skip_errors, batch_size), True)[0]


@lru_cache(maxsize=8)
def _begin(task: Task, stops: bool) -> tuple[runner.Run, list[Array]]:
    """The run, and some points that have failed in it."""
    expect_many_runs()
    problem = problem_of(task.case)
    target = None
    # A noisy value may meet the optimum anywhere.
    if stops and problem.optimum is not None and type(problem).true_value is Problem.true_value:
        target = problem.optimum + (-FLOOR if problem.maximize else FLOOR)
    limits = Limits(task.budget, target, batch_size=task.batch_size)
    log = FailureLog(source_of(task.case, task.skip_errors, 2 * task.seed))
    gate = Evaluator if _may_be_undercut(task.case) else _ToOptimum
    run = runner.Run(gate(problem, log, limits), task.seed)
    if task.probe:
        run.probe()
    return run, log.points()


def execute(spec: RunSpec) -> Outcome:
    """Carry out a run in this process. A crash of the variant or the problem becomes a `failure`."""
    try:
        return _execute(spec)
    except ObjectiveError as error:
        return Outcome(failure=str(error), raised=error)
    except DeportfolioError as error:
        return Outcome(failure=str(error))
    except Exception as error:
        return Outcome(failure=f"{type(error).__name__}: {error}")


def _execute(spec: RunSpec) -> Outcome:
    run, failed_at = _begin(spec.task, spec.stops)
    source = source_of(spec.case, spec.skip_errors, 2 * spec.seed + 1)
    log, own = FailureLog(source, failed_at), isinstance(spec.case, OwnCase)
    run = run.fork(log if own else source)
    started = time.perf_counter()
    if isinstance(spec.preset, Preset):
        run.search(spec.preset)
    else:
        spec.preset.search(run)
    outcome = _outcome(run, time.perf_counter() - started, coarse=spec.probe)
    if outcome.beats_optimum and _may_be_undercut(spec.case):
        return replace(outcome, optimum=outcome.value)
    if not own:
        return outcome
    if failed_at := log.points():
        outcome = replace(outcome, failed_at=np.array(failed_at))
    claims_optimum = outcome.feasible and outcome.error == 0
    if claims_optimum and not run.averaged and run.evaluator.problem.noisy is not False:
        stopped = spec.stops and outcome.stopped_at_optimum(spec.budget)
        outcome = _remeasured(outcome, run.evaluator, source)
        if stopped and outcome.stderr:
            return _execute(replace(spec, stops=False))
    return outcome


def _outcome(run: runner.Run, seconds: float, coarse: bool) -> Outcome:
    """The many runs of a training keep only a `coarse` history."""
    evaluator, answer = run.evaluator, run.answer()
    assert answer is not None and evaluator.best is not None
    best = answer.point
    truth = evaluator.problem.true_value(best.x)
    value = best.f if truth is None else evaluator.sign * truth if np.isfinite(truth) else np.inf
    history = np.array(evaluator.record.history, dtype=float).reshape(-1, 3) * [1, evaluator.sign, 1]
    if truth is not None or run.averaged:  # the values along the way were only lucky
        history = np.array([[evaluator.nfev, value, best.violation]])
    if coarse:
        history = history[np.diff(np.floor(np.log(history[:, 0]) / np.log(_COARSE_STEP)), append=np.inf) > 0]
    optimum = evaluator.problem.optimum
    return Outcome(
        value=value,
        violation=best.violation,
        mean_violation=float(best.unmet.mean()) if best.unmet.size else best.violation,
        optimum=None if optimum is None else evaluator.sign * optimum,
        nfev=evaluator.nfev,
        seconds=seconds,
        history=history,
        best=Evaluation(evaluator.best.x, evaluator.best_outputs.table[0]),
        x=best.x.copy(),
        stderr=answer.error if run.averaged and truth is None and answer.error < np.inf else 0.0,
        nfailed=evaluator.failures,
    )


def _remeasured(outcome: Outcome, evaluator: Evaluator, source: Source) -> Outcome:
    """If repeats do not give the value again, it was a lucky draw, and their mean takes its place."""
    assert outcome.x is not None
    fresh = evaluator.sign * source(np.tile(outcome.x, (_REPEATS, 1)).copy).outputs.objective
    fresh = fresh[np.isfinite(fresh)]
    if not fresh.size or np.abs(fresh - outcome.value).max() <= _slack(outcome.value):
        return outcome
    value, deviation = float(fresh.mean()), float(np.append(fresh, outcome.value).std(ddof=1))
    history = np.array([[outcome.nfev, value, outcome.violation]])
    return replace(outcome, value=value, stderr=deviation / len(fresh) ** 0.5, history=history)

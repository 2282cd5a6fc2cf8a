"""How runs progressed: convergence curves, and the share of targets reached (ECDF)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.experiments.results import ProblemRuns
from deportfolio.experiments.runs import FLOOR, Outcome
from deportfolio.experiments.statistics import final

Targets = Callable[[ProblemRuns], Array]
_ERROR_TARGETS = np.geomspace(100, FLOOR, 51)


def _standing(outcome: Outcome, evaluations: Array) -> Array:
    """The (value, violation) of the best point after each number of evaluations."""
    steps = np.vstack([[np.inf, np.inf], outcome.history[:, 1:]])
    return steps[np.searchsorted(outcome.history[:, 0], evaluations, side="right")]


def violation_curve(outcome: Outcome, evaluations: Array) -> Array:
    return _standing(outcome, evaluations)[:, 1]


def curve(outcome: Outcome, evaluations: Array) -> Array:
    """What `final` would have been after each number of evaluations; inf while infeasible."""
    value, violation = _standing(outcome, evaluations).T
    if outcome.optimum is not None:
        value = outcome.errors(value)
    return np.where(violation == 0, value, np.inf)


def feasible_finals(problem: ProblemRuns) -> Array:
    """The `final` figures of the feasible runs of all algorithms."""
    return np.array([final(o) for own in problem.outcomes.values() for o in own if o.feasible])


def error_targets(problem: ProblemRuns) -> Array:
    """COCO's 51 errors from 100 down to 1e-8; none if the optimum is unknown."""
    return _ERROR_TARGETS if problem.has_optimum else np.empty(0)


def quartile_targets(problem: ProblemRuns) -> Array:
    """The quartiles of the final results of all algorithms, after Kitamura and Fukunaga."""
    finals = feasible_finals(problem)
    return np.quantile(finals, [0.25, 0.5, 0.75]) if finals.size else finals


class RunningTime(NamedTuple):
    ert: float
    """Infinite if no run reached the target."""
    successes: int
    runs: int


def expected_running_time(outcomes: Sequence[Outcome], target: float) -> RunningTime:
    """COCO's: the evaluations of all runs until they reached `target` or ended, for each that reached it."""
    hits = [run.history[curve(run, run.history[:, 0]) <= target, 0] for run in outcomes]
    spent = sum(hit[0] if hit.size else run.nfev for run, hit in zip(outcomes, hits, strict=True))
    successes = sum(hit.size > 0 for hit in hits)
    return RunningTime(float(spent) / successes if successes else np.inf, successes, len(outcomes))


def ecdf(problems: Sequence[ProblemRuns], label: str, targets: Targets, per_variable: Array) -> Array:
    """The share of targets reached, over runs and then over the problems that have targets.

    Evaluations are counted `per_variable`, so that problems of several dimensions can share a curve.
    """
    shares = []
    for problem in problems:
        if (goals := targets(problem)).size:
            evaluations = np.round(per_variable * problem.dimension)
            curves = np.array([curve(outcome, evaluations) for outcome in problem.outcomes[label]])
            shares.append(np.mean(curves[:, :, None] <= goals, axis=(0, 2)))
    return np.asarray(np.mean(shares, axis=0))

"""The one score of a run, in tuning and in selection: log10 of its error, extended at both ends.

Lower is better. Below the floor of -8, a run that reaches the optimum scores by how soon, where that is
known. Above `CEILING`, where no feasible run goes, an infeasible one scores by its violation.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deportfolio.contract.variant import Array
from deportfolio.experiments.runs import FLOOR, ROUNDING, Outcome

SOLVED = math.log10(FLOOR)
CEILING = 7.0
"""Errors of more than a million are squeezed into the decade below it: so large, they are all failures."""
_VIOLATION_DECADES = 4
"""So many decades of violation count as one of error."""
_WORST_VIOLATION = 1e16
_REFINED = -3.0
_KNEE = 2.0
"""Gains of more than about this many decades are damped."""


def log_errors(
    values: ArrayLike, optimum: ArrayLike, violations: ArrayLike = 0.0, tolerance: ArrayLike = FLOOR
) -> Array:
    """From `SOLVED` to `CEILING` for feasible runs, and above for infeasible ones; the arguments broadcast.

    An error of `tolerance` counts as `FLOOR`. A value of +inf scores `CEILING`, and NaN stays NaN.
    """
    with np.errstate(all="ignore"):
        errors = np.maximum(np.subtract(values, optimum), tolerance)
        decades = SOLVED + (np.log10(errors) - np.log10(tolerance))
        excess = decades - (CEILING - 1)
        feasible = np.where(excess < 0, decades, CEILING - 1 / (1 + excess))
    unmet = (np.log10(np.clip(violations, FLOOR, _WORST_VIOLATION)) - SOLVED) / _VIOLATION_DECADES
    return np.where(np.greater(violations, 0), CEILING + unmet, feasible)


def right_minimum_first(scores: Array) -> Array:
    """`scores`, in which each of the last five decades counts a third: they only refine a minimum."""
    weighted: Array = np.where(scores < _REFINED, _REFINED + (scores - _REFINED) / 3, scores)
    return weighted


def gains(baseline: ArrayLike, scores: ArrayLike) -> Array:
    """By how much each score is below its baseline, damped so that no single run rules a mean.

    A decade counts as 0.96, four as 2.9 and ten as 4.6.
    """
    damped: Array = _KNEE * np.arcsinh(np.subtract(baseline, scores) / _KNEE)
    return damped


@dataclass(frozen=True)
class Reference:
    """What the runs on one problem are measured against. An error of `tolerance` counts as `FLOOR`."""

    optimum: float
    tolerance: float = FLOOR

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> "Reference":
        """The stated optimum, unless a run beats it. Else an estimate that no offset or scale changes."""
        runs = list(outcomes)
        stated = [run.optimum for run in runs if run.optimum is not None]
        if stated and not any(run.beats_optimum for run in runs):
            return cls(max(stated))
        if not (runs := [run for run in runs if run.feasible]):
            return cls(0.0)
        _, values, violations = np.concatenate([run.history for run in runs]).T
        return cls.estimate([run.value for run in runs], values[violations == 0])

    @classmethod
    def estimate(cls, reached: ArrayLike, on_the_way: ArrayLike = ()) -> "Reference":
        """An unknown optimum, from the feasible values at which runs ended.

        The unit of error is that which is typical of the values `on_the_way`, or 1 without them.
        """
        ends = np.asarray(reached, float)
        if not (ends := np.sort(ends[np.isfinite(ends)])).size:
            return cls(0.0)
        best, lead = float(ends[0]), float(ends[:2][-1] - ends[0])
        least, errors = ROUNDING * abs(best), np.asarray(on_the_way, float) - best
        errors = errors[(errors > least) & (errors < np.inf)]
        tolerance = max(FLOOR * float(np.median(errors)) if errors.size else FLOOR, least, 1e-300)
        # A record that no other run matches is no optimum: that lies about as far below it again.
        return cls(best - lead * (lead > tolerance), tolerance)

    def log_errors(self, outcomes: Sequence[Outcome]) -> Array:
        """Under noise, no run is nearer to the optimum than the standard error of its value."""
        values = [max(run.value, self.optimum + run.stderr) for run in outcomes]
        return log_errors(values, self.optimum, [run.violation for run in outcomes], self.tolerance)

    def scores(self, outcomes: Sequence[Outcome], budget: int) -> Array:
        """`log_errors`, less a decade for reaching the optimum on a tenth of the budget."""
        scores = self.log_errors(outcomes)
        for i in np.flatnonzero(scores == SOLVED).tolist():
            nfev, values, violations = outcomes[i].history.T
            there = nfev[(violations == 0) & (values - self.optimum <= self.tolerance)]
            scores[i] += math.log10(there.min(initial=budget) / budget)
        return scores

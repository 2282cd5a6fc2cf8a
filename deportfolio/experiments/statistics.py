"""The statistics by which papers compare algorithms. Lower is better, and feasible comes first."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from deportfolio.contract.variant import Array
from deportfolio.experiments.runs import Outcome

ALPHA = 0.05
Decision = Literal["win", "tie", "loss"]


def final(outcome: Outcome) -> float:
    """The error where the optimum is known, else the value. An infeasible run may undercut the optimum."""
    if outcome.optimum is None or outcome.error is None:
        return outcome.value
    return outcome.error if outcome.feasible else outcome.value - outcome.optimum


def _coarse(number: float) -> float:
    return float(f"{number:.10g}")


def merit(outcome: Outcome) -> tuple[float, float]:
    """The key that orders runs. It drops the last digits, lest rounding noise decide a test."""
    figure = final(outcome)
    return _coarse(outcome.mean_violation), _coarse(figure if outcome.optimum is None else round(figure, 8))


class Summary(NamedTuple):
    """The `final` figures of some runs. As in the CEC competitions, infeasible runs are included."""

    runs: int
    best: float
    worst: float
    median: float
    mean: float
    sd: float
    """NaN for a single run."""
    feasible: float
    """The share of runs."""
    violation: float
    """The mean over runs and constraints."""


def summarise(outcomes: Sequence[Outcome]) -> Summary:
    ranked = sorted(outcomes, key=lambda outcome: (outcome.mean_violation, final(outcome)))
    figures, count = [final(outcome) for outcome in ranked], len(ranked)
    with np.errstate(invalid="ignore", over="ignore"):
        return Summary(
            runs=count,
            best=figures[0],
            worst=figures[-1],
            median=figures[(count - 1) // 2] / 2 + figures[count // 2] / 2,
            mean=float(np.mean(figures)),
            sd=float(np.std(figures, ddof=1)) if count > 1 else np.nan,
            feasible=sum(outcome.feasible for outcome in ranked) / count,
            violation=float(np.mean([outcome.mean_violation for outcome in ranked])),
        )


def mean_merit(outcomes: Sequence[Outcome]) -> tuple[float, ...]:
    """The key that orders algorithms on a problem: share of infeasible runs, mean violation, mean."""
    with np.errstate(over="ignore"):
        means = np.mean([(not outcome.feasible, *merit(outcome)) for outcome in outcomes], axis=0)
    return tuple(map(_coarse, means))


def ranks(keys: Sequence[tuple[float, ...]]) -> Array:
    """Ranks from 1; equal keys share the mean of theirs."""
    levels = {key: level for level, key in enumerate(sorted(set(keys)))}
    return np.asarray(stats.rankdata([levels[key] for key in keys]), dtype=float)


class RankSum(NamedTuple):
    decision: Decision
    p: float


def rank_sum(outcomes: Sequence[Outcome], baseline: Sequence[Outcome]) -> RankSum:
    """The two-sided Wilcoxon rank-sum test; a win is one for `outcomes`."""
    pooled = ranks([merit(outcome) for outcome in (*outcomes, *baseline)])
    ours, theirs = pooled[: len(outcomes)], pooled[len(outcomes) :]
    p = float(stats.mannwhitneyu(ours, theirs).pvalue) if np.ptp(pooled) else 1.0
    return RankSum("tie" if p >= ALPHA else "win" if ours.mean() < theirs.mean() else "loss", p)


def friedman(table: Array) -> float:
    """The p-value of Friedman's test, corrected for ties, of `ranks` by problem (row) and algorithm."""
    if not np.ptp(table):
        return 1.0
    if table.shape[1] == 2:  # scipy wants three; for two, the statistic is that of the wins and losses
        return float(stats.chisquare((table == 1).sum(axis=0)).pvalue)
    return float(stats.friedmanchisquare(*table.T).pvalue)


def _rank_error(table: Array) -> float:
    """The standard error of a difference between two mean ranks. This and what follows is Demšar's (2006)."""
    problems, algorithms = table.shape
    return math.sqrt(algorithms * (algorithms + 1) / (6 * problems))


def against_first(table: Array) -> Array:
    """After Friedman's test, the two-sided p-value of each other mean rank against the first."""
    means = table.mean(axis=0)
    return np.asarray(2 * stats.norm.sf(np.abs(means[1:] - means[0]) / _rank_error(table)))


def holm(p: Array) -> Array:
    """Holm's adjusted p-values: the i-th smallest of m counts m - i + 1 times, and their order is kept."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def critical_difference(table: Array) -> float:
    """Nemenyi's: the least difference between any two mean ranks that is significant."""
    return (
        float(stats.studentized_range.isf(ALPHA, table.shape[1], np.inf)) / math.sqrt(2) * _rank_error(table)
    )

"""The statistics of a set of results, problem by problem and over all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
import pandas as pd

from deportfolio.experiments.results import ProblemRuns
from deportfolio.experiments.statistics import (
    ALPHA,
    Decision,
    RankSum,
    Summary,
    against_first,
    critical_difference,
    friedman,
    holm,
    mean_merit,
    rank_sum,
    ranks,
    summarise,
)


@dataclass(frozen=True)
class ProblemStatistics:
    """Each mapping is by the label of the algorithm."""

    problem: ProblemRuns
    distinct: ProblemRuns
    """Without the algorithms that only repeat another. They share its rank, and have no test."""
    summaries: dict[str, Summary]
    ranks: dict[str, float]
    tests: dict[str, RankSum]
    """Against the baseline, if that ran here."""

    @classmethod
    def of(cls, problem: ProblemRuns, baseline: str, twins: Mapping[str, str]) -> "ProblemStatistics":
        outcomes = {label: runs for label, runs in problem.outcomes.items() if label not in twins}
        places = dict(zip(outcomes, ranks([*map(mean_merit, outcomes.values())]).tolist(), strict=True))
        return cls(
            problem,
            replace(problem, outcomes=outcomes),
            {label: summarise(runs) for label, runs in problem.outcomes.items()},
            {label: places[twins.get(label, label)] for label in problem.outcomes},
            {
                label: rank_sum(runs, outcomes[baseline])
                for label, runs in outcomes.items()
                if baseline in outcomes and label != baseline
            },
        )


@dataclass(frozen=True)
class Standings:
    labels: list[str]
    """The distinct algorithms that ran on any of the problems."""
    shared: list[ProblemRuns]
    """The problems on which all of those ran. Only these are ranked."""
    mean_ranks: dict[str, float]
    friedman_p: float | None
    decisions: dict[str, dict[Decision, int]]
    rank_p: dict[str, float]
    """Of each mean rank against the baseline's, where there is Friedman's test."""
    holm_p: dict[str, float]
    """The same, with Holm's correction."""
    critical_difference: float | None

    def cliques(self) -> list[list[str]]:
        """The longest runs of algorithms, in the order of their ranks, that do not differ significantly."""
        rank, order = self.mean_ranks, sorted(self.mean_ranks, key=self.mean_ranks.__getitem__)
        if self.friedman_p is None or self.critical_difference is None or self.friedman_p >= ALPHA:
            return [order]
        found: list[list[str]] = []
        for i, first in enumerate(order):
            clique = [label for label in order[i:] if rank[label] - rank[first] < self.critical_difference]
            if len(clique) > 1 and not (found and found[-1][-1] == clique[-1]):
                found.append(clique)
        return found


class Analysis:
    """The first of `labels` is the baseline. `twins` are as in `Results`."""

    def __init__(
        self, problems: Sequence[ProblemRuns], labels: Sequence[str], twins: Mapping[str, str] | None = None
    ) -> None:
        self.labels, self.baseline, self.twins = list(labels), labels[0], twins or {}
        self.statistics = [ProblemStatistics.of(problem, self.baseline, self.twins) for problem in problems]

    def groups(self) -> list[list[ProblemStatistics]]:
        """The problems that share a table: a suite's, split by dimension and budget if functions recur."""
        columns = ["suite", "function", "dimension", "budget"]
        posed = pd.DataFrame([vars(each.problem) for each in self.statistics], columns=columns)
        distinct = posed.drop_duplicates()
        recurring = distinct["suite"][distinct.duplicated(["suite", "function"])]
        posed.loc[~posed["suite"].isin(recurring), ["dimension", "budget"]] = 0
        groups = posed.groupby(["suite", "dimension", "budget"], sort=False)
        return [[self.statistics[i] for i in group.index] for _, group in groups]

    def standings(self, group: Sequence[ProblemStatistics]) -> Standings:
        labels = [label for label in self.labels if label not in self.twins]
        places = pd.DataFrame([each.ranks for each in group], columns=labels).dropna(axis=1, how="all")
        shared = places.dropna()
        table, tested = shared.to_numpy(), min(shared.shape) > 1
        others = list(shared)[1:] if tested and self.baseline in shared else []
        p = against_first(table) if others else np.empty(0)
        decisions = pd.DataFrame(
            [{label: test.decision for label, test in each.tests.items()} for each in group],
            columns=places.columns.drop(self.baseline, errors="ignore"),
        )
        return Standings(
            labels=list(places),
            shared=[group[i].distinct for i in shared.index],
            mean_ranks=shared.mean().dropna().to_dict(),
            friedman_p=friedman(table) if tested else None,
            rank_p=dict(zip(others, p.tolist(), strict=True)),
            holm_p=dict(zip(others, holm(p).tolist(), strict=True)),
            critical_difference=critical_difference(table) if len(table) and table.shape[1] > 1 else None,
            decisions={
                label: {decision: int(own.eq(decision).sum()) for decision in get_args(Decision)}
                for label, own in decisions.items()
            },
        )

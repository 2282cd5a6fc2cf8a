"""The statistics of a set of results, problem by problem and over all."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deportfolio.experiments.results import Contest, Results, Setting
from deportfolio.experiments.statistics import (
    Decision,
    RankSum,
    Summary,
    friedman,
    mean_merit,
    rank_sum,
    ranks,
    summarise,
)


@dataclass(frozen=True)
class Scored:
    """One problem. Each mapping is by the label of the algorithm."""

    contest: Contest
    summaries: dict[str, Summary]
    ranks: dict[str, float]
    tests: dict[str, RankSum]
    """Against the baseline, if that ran here."""


@dataclass(frozen=True)
class Standings:
    """Several problems."""

    problems: int
    """How many of them every algorithm ran on. Only these are ranked."""
    mean_ranks: dict[str, float]
    friedman_p: float | None
    decisions: dict[str, Counter[Decision]]


class Analysis:
    def __init__(self, results: Results) -> None:
        self.results = results
        self.baseline = next(iter(results.algorithms))
        self.scored = [self._score(contest) for contest in results.contests]
        self.by_setting: dict[Setting, list[Scored]] = {}
        for scored in self.scored:
            self.by_setting.setdefault(scored.contest.setting, []).append(scored)

    def _score(self, contest: Contest) -> Scored:
        outcomes = {label: contest.outcomes(label) for label in contest.runs}
        places = ranks([mean_merit(runs) for runs in outcomes.values()])
        return Scored(
            contest,
            {label: summarise(runs) for label, runs in outcomes.items()},
            dict(zip(outcomes, places.tolist(), strict=True)),
            {
                label: rank_sum(runs, outcomes[self.baseline])
                for label, runs in outcomes.items()
                if self.baseline in outcomes and label != self.baseline
            },
        )

    def labels(self, group: Sequence[Scored]) -> list[str]:
        """The algorithms that ran on any of these problems."""
        return [label for label in self.results.algorithms if any(label in s.ranks for s in group)]

    def shared(self, group: Sequence[Scored]) -> list[Scored]:
        """The problems on which all those algorithms ran."""
        count = len(self.labels(group))
        return [scored for scored in group if len(scored.ranks) == count]

    def standings(self, group: Sequence[Scored]) -> Standings:
        labels = self.labels(group)
        table = np.array([[scored.ranks[label] for label in labels] for scored in self.shared(group)])
        return Standings(
            problems=len(table),
            mean_ranks=dict(zip(labels, table.mean(axis=0).tolist(), strict=True)) if len(table) else {},
            friedman_p=friedman(table) if len(table) > 1 and len(labels) > 1 else None,
            decisions={
                label: Counter(scored.tests[label].decision for scored in group if label in scored.tests)
                for label in labels
            },
        )

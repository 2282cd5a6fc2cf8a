"""The runs of a race so far, and what they say of each candidate.

A run's gain is taken as the mean of its candidate, plus an effect of its task, plus noise. Least squares
separates the two, so that candidates which met different tasks can be compared.
"""

from collections.abc import Sequence

import numpy as np

from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Array
from deportfolio.experiments.runs import Task
from deportfolio.experiments.scores import gains
from deportfolio.racing.scoreboard import Advance, Candidate, Scoreboard

_ANCHOR = 0.25
"""Gains are damped around this quantile of a task's scores, so that the good runs are told apart best."""
_SHRINKAGE = 1.0
"""Each candidate counts as having made so many more runs at its round's mean, so that luck counts for less.

Each round counts as having made so many at the mean of all, since later rounds are really better.
"""


class Evidence:
    """With `members`, a run is credited with what it gains over the best of theirs, if anything."""

    def __init__(
        self, scoreboard: Scoreboard, first: Preset, members: Sequence[Candidate[Preset]] = ()
    ) -> None:
        self._scoreboard, self._members = scoreboard, members
        self.candidates = [Candidate(first)]
        self._met: dict[Task, list[int]] = {}
        """The candidates that each task was given to."""
        self._rounds = [0]
        """For each candidate, the first of those that joined with it."""
        self.means: Array = np.zeros(1)
        """For each candidate. Only differences mean anything."""
        self.variance: Array = np.ones(1)
        """The squared standard error of each of the `means`."""

    def forget(self, first: int) -> None:
        """Drop the candidates from this number on."""
        del self.candidates[first:], self._rounds[first:]
        self._met = {
            task: kept for task, field in self._met.items() if (kept := [i for i in field if i < first])
        }
        self.weigh()

    def meet(self, field: Sequence[int], block: Sequence[Task], advance: Advance) -> None:
        """Run the candidates with these numbers on a block of tasks."""
        self._rounds += [len(self._rounds)] * (len(self.candidates) - len(self._rounds))
        self._scoreboard.run([self.candidates[i] for i in field], block, advance)
        for i in field:
            self.candidates[i].blocks += not self.candidates[i].failure
        for task in block if field else ():
            self._met[task] = sorted({*self._met.get(task, ()), *field})

    def weigh(self) -> None:
        """Bring `means` and `variance` up to date."""
        count, squares, freedom = len(self.candidates), 1e-6, 1
        together = np.equal.outer(self._rounds, self._rounds)
        average = together / together.sum(axis=1)
        normal, totals = _SHRINKAGE * (np.eye(count) - average + average**2), np.zeros(count)
        for task, field in self._met.items():
            found = self._gains(task, field)
            normal[np.ix_(field, field)] += np.eye(len(field)) - 1 / len(field)
            totals[field] += found - found.mean()
            squares, freedom = squares + float(found.var()) * len(field), freedom + len(field) - 1
        self.means = np.linalg.solve(normal, totals).astype(float).round(6)
        self.variance = (squares - totals @ self.means) / freedom / normal.diagonal()

    def _gains(self, task: Task, field: Sequence[int]) -> Array:
        """A candidate that failed counts as a decade behind the last."""
        ran = np.array([task in self.candidates[i].outcomes for i in field])
        found = np.zeros(len(field))
        if ran.any():
            scores = self._scoreboard.scores([self.candidates[i] for i in np.array(field)[ran]], task)
            if self._members:
                found[ran] = np.maximum(gains(self._scoreboard.scores(self._members, task).min(), scores), 0)
            else:
                found[ran] = gains(np.quantile(scores, _ANCHOR), scores)
        # Rounded, lest the last bits of an objective's values send the search another way.
        return np.where(ran, found, found.min() - 1).round(3)

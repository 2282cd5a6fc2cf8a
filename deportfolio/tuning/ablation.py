"""Which of the winner's changes pay: a walk to it from the defaults, one parameter at a time, on fresh runs.

This is the ablation analysis of Fawcett and Hoos (2016), as in irace. There each step races all changes that
are left. Here a model of the race's trials gives their order, so that each change is run once.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from deportfolio.contract.parameters import Value
from deportfolio.contract.presets import Preset
from deportfolio.experiments.runs import Task
from deportfolio.experiments.scores import gains
from deportfolio.racing.race import Race
from deportfolio.racing.scoreboard import Advance, Candidate, Scoreboard
from deportfolio.racing.space import values_of
from deportfolio.tuning.effects import Effects
from deportfolio.tuning.intervals import Interval

CONFIDENCE = 0.9
"""A change pays if this interval of its gain lies above 0, which is a one-sided test at 5%."""
_Z = 1.645
"""That interval's half-width in standard errors."""
_LIKELY = 0.8
"""A change in doubt stays if all its runs put it so many standard errors above 0: odds of four to one."""
_PROMISING, _ALWAYS_RUN = 0.3, 3
"""A change is run if the model expects it to gain so many standard deviations, or if it is among the best."""
_RUNS_A_CHANGE = 8
"""With fewer, not all changes are tried."""
_CHECK_SHARE = 0.1
"""This share of the tasks is set aside to test what is undone as a whole. Three presets may run on them."""


class Change(NamedTuple):
    """A step of the walk, with its gain in score over the step before."""

    parameter: str
    default: Value
    value: Value
    gain: float
    low: float
    high: float


class Ablation:
    """The walk to `winner`, in no more runs than there are `tasks`."""

    def __init__(self, scoreboard: Scoreboard, race: Race, winner: Preset, tasks: Sequence[Task]) -> None:
        self._scoreboard, self._winner = scoreboard, winner
        self._branch = branch = race.space.branches[winner.variant]
        self._effects = Effects(branch, race.evidence)
        self._defaults, self._values = values_of(branch.defaults), values_of(winner)
        self._changed = [name for name in branch.axes if self._values[name] != self._defaults[name]]
        self._runs, self._checks = len(tasks), tasks[: int(_CHECK_SHARE * len(tasks))]
        self._tasks = tasks[len(self._checks) :]
        self.order: list[str] = []
        """The changes that the walk made, in its order."""
        self._candidates: dict[frozenset[str], Candidate[Preset]] = {}

    def preset(self, names: Collection[str]) -> Preset:
        """The winner with only these of its changes."""
        return self._winner.updated({n: self._defaults[n] for n in self._changed if n not in names})

    def _matters(self, name: str, names: Collection[str]) -> bool:
        return self._branch.matters(name, self._defaults | {other: self._values[other] for other in names})

    def _without(self, name: str, names: Collection[str]) -> list[str]:
        """The other changes, less those that only matter with this one."""
        rest = [other for other in names if other != name]
        return [other for other in rest if self._matters(other, rest)]

    def _expected(self, name: str, names: Collection[str]) -> tuple[float, float]:
        """What the model expects one of these changes to add to the others, and its standard deviation."""
        return self._effects.lead(self.preset(names), self.preset(self._without(name, names)))

    def _screened(self, most: int, least_promise: float) -> list[str]:
        """At most so many changes that are worth fresh runs. The least promising go one by one."""
        names = self._without("", self._changed)
        while len(names) > min(_ALWAYS_RUN, most):
            promise = {name: float(np.divide(*self._expected(name, names))) for name in names}
            weakest = min(names, key=promise.__getitem__)
            if promise[weakest] > least_promise and len(names) <= most:
                break
            names = self._without(weakest, names)
        return names

    def _ordered(self, names: list[str]) -> list[str]:
        order: list[str] = []
        while left := [name for name in names if name not in order and self._matters(name, order)]:
            order.append(max(left, key=lambda name: self._expected(name, [*order, name])[0]))
        return order

    def _plan(self, advance: Advance) -> None:
        """Choose the changes and share out the runs. Those that the model writes off are tested together."""
        most, runs = self._runs // _RUNS_A_CHANGE, self._runs - 2 * len(self._checks)
        names = self._screened(most, _PROMISING)
        if len(whole := self._screened(most, -np.inf)) > len(names):
            rest, runs = self._gain(names, whole, self._checks, advance), runs - len(self._checks)
            names = whole if rest is None or rest.mean > _error(rest) else names
        self.order = self._ordered(names)
        # The walk takes a preset for each change and the defaults, and all but the last may be undone.
        self._tasks = self._tasks[: runs // max(2 * len(names), 1)]

    def walk(self, advance: Advance) -> tuple[Preset, list[Change], list[Change]]:
        """The preset of the changes that pay, those changes, and the others; the most valuable come first.

        A step may gain nothing until a later one is made. So a step in doubt is undone at the end of the
        walk, and its gain is what that loses. It stays if this and the race together make it likely to pay.
        Losses too small to be seen singly can add up, so the undone steps return if they pay together.
        """
        self._plan(advance)
        kept, order, tasks = self.order, self.order, self._tasks
        steps = {n: self._gain(order[:i], order[: i + 1], tasks, advance) for i, n in enumerate(order)}
        # Steps that altered no run go first, so that they are judged beside all the others.
        for name in sorted(order, key=lambda name: not any(steps[name] or ()))[::-1]:
            if name not in kept or ((step := steps[name]) and step.low > 0):
                continue
            rest = self._without(name, kept)
            if undone := self._gain(rest, kept, tasks, advance):
                steps[name] = undone
                if not _pays(undone, *self._expected(name, kept)):
                    kept = rest
            elif self._candidate(kept).failure:
                kept = rest
        if kept != order and (lost := self._gain(kept, order, self._checks, advance)) and lost.low > 0:
            kept = [name for name, step in steps.items() if any(step or ())]  # all that alter a run
        changes = [Change(n, self._defaults[n], self._values[n], *gain) for n, gain in steps.items() if gain]
        changes.sort(key=lambda change: -change.gain)
        paying = [change for change in changes if change.parameter in kept]
        return self.preset(kept), paying, [change for change in changes if change not in paying]

    def _candidate(self, names: Collection[str]) -> Candidate[Preset]:
        return self._candidates.setdefault(frozenset(names), Candidate(self.preset(names)))

    def _gain(
        self, before: Sequence[str], after: Sequence[str], tasks: Sequence[Task], advance: Advance
    ) -> Interval | None:
        """What the changes `after` gain over those `before`; None if either fails, or with too few tasks."""
        if len(tasks) < 2:
            return None
        pair = [self._candidate(before), self._candidate(after)]
        self._scoreboard.run([c for c in pair if not c.failure], tasks, advance)
        if any(candidate.failure for candidate in pair):
            return None
        return Interval.of([gains(*self._scoreboard.scores(pair, task)) for task in tasks], CONFIDENCE)


def _error(gain: Interval) -> float:
    return max((gain.high - gain.mean) / _Z, 1e-9)


def _pays(fresh: Interval, expected: float, deviation: float) -> bool:
    """Whether the fresh runs gain, and their mean with the model's, weighted by precision, likely does."""
    weights = np.array([_error(fresh), deviation]) ** -2
    return fresh.mean > 0 and bool(weights @ [fresh.mean, expected] > _LIKELY * np.sqrt(weights.sum()))

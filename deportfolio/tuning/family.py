"""Learning a prior from the answers of training problems that share their variables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deportfolio.contract.priors import Answer, Prior
from deportfolio.contract.registry import registry
from deportfolio.experiments.runs import Outcome
from deportfolio.problems.variables import Variables
from deportfolio.racing.scoreboard import Advance, Scoreboard
from deportfolio.racing.space import is_quick
from deportfolio.selection.auto import Auto
from deportfolio.solving.geometry.clusters import as_answer, clustered, nearest
from deportfolio.tuning.held_out import REACHED, evaluations_to
from deportfolio.tuning.schedule import PLANS, Schedule
from deportfolio.tuning.subjects import Subject

_SAMPLES = (2, 0, 10)
"""The sizes of a first sample that are tried, for each variable. The first is the usual one."""
_MARGIN = 0.9
"""Another way to start must need at most this share of the evaluations, lest luck choose it."""
_SAME_MINIMUM = -4.0
"""A run whose log10 error is below this has found the best minimum, or a copy of it."""
_TYPICAL_SHARE = 0.1
"""About this share of a run goes to the prior's descents, so slower local searches can be afforded there."""


@dataclass(frozen=True)
class Family:
    """The answer of each member, in the order of the variables of `box`, and how to search from them."""

    box: Variables
    answers: Mapping[Subject, Answer]
    method: str = ""
    sample: int = 0

    def prior(self, without: Subject | None = None) -> Prior:
        """A member is never started from its own answer."""
        answers = [answer for member, answer in self.answers.items() if member is not without]
        return Prior(tuple(self.box.names), clustered(answers, self.box), self.method, self.sample)


class Learner:
    """Takes the answers from the runs on the `scoreboard`, and makes further runs of `auto` with a prior."""

    def __init__(self, scoreboard: Scoreboard, schedule: Schedule, auto: Auto, advance: Advance) -> None:
        self._scoreboard, self._schedule, self._auto, self._advance = scoreboard, schedule, auto, advance
        self._members = schedule.members
        assert self._members[0].variables
        self._box = self._members[0].variables

    def learn(self) -> Family | None:
        """None if fewer than two members have a feasible answer."""
        # The presets of the race may all have missed an answer that auto finds.
        self._run(dict.fromkeys(self._members), 0)
        if len(members := [m for m in self._members if self._scoreboard.answers(m.case)]) < 2:
            return None
        self._align(members)
        family, dimension = self._family(members), len(self._box.names)
        if tried := members[: self._schedule.rehearsed]:
            family = self._quickest([replace(family, sample=size * dimension) for size in _SAMPLES], tried)
            family = self._quickest([family, *(replace(family, method=m) for m in self._methods())], tried)
        return replace(family, answers=self._family(members).answers)

    def _run(self, priors: Mapping[Subject, Prior | None], lap: int) -> list[Outcome | None]:
        runs = [(replace(self._auto, prior=p), self._schedule.family_task(m, lap)) for m, p in priors.items()]
        return self._scoreboard.each(runs, self._advance)

    def _family(self, members: Iterable[Subject]) -> Family:
        """Of a member's equally good answers, the one that is nearest to the first member's."""
        answers: dict[Subject, Answer] = {}
        for member in members:
            assert member.variables
            runs = self._scoreboard.answers(member.case)
            errors = self._scoreboard.reference(member.case).log_errors(runs)
            level = [run.x for run, e in zip(runs, errors, strict=True) if e <= max(errors[0], _SAME_MINIMUM)]
            copies = [as_answer(member.variables, x, self._box.names) for x in level if x is not None]
            answers[member] = nearest(copies, next(iter(answers.values()), copies[0]), self._box)
        return Family(self._box, answers, sample=_SAMPLES[0] * len(self._box.names))

    def _align(self, members: Sequence[Subject]) -> None:
        """Solve each member again from the answers of those before it.

        A model with symmetries has many copies of an answer, such as one for each order of its peaks.
        This finds the copies that lie together, so that few answers show their spread.
        """
        done = 1
        while wave := members[done : 2 * done]:
            prior = self._family(members[:done]).prior()
            self._run(dict.fromkeys(wave, prior), 1)
            done *= 2

    def _methods(self) -> list[str]:
        first = self._members[0]
        able = registry().able(len(self._box.names), first.constrained)
        quick = [m.name for m in able if is_quick(m.name, int(_TYPICAL_SHARE * first.budget))]
        return quick[: PLANS - len(_SAMPLES)]

    def _quickest(self, plans: Sequence[Family], members: Sequence[Subject]) -> Family:
        """The plan by which members reach their answers soonest, each from the answers of the others."""
        found = [self._run({member: plan.prior(member) for member in members}, 2) for plan in plans]
        needed = np.log(
            [
                [self._needed(member, outcome) for member, outcome in zip(members, row, strict=True)]
                for row in found
            ]
        ).mean(axis=1)
        needed[0] += np.log(_MARGIN)
        return plans[int(needed.argmin())]

    def _needed(self, member: Subject, outcome: Outcome | None) -> float:
        """A miss counts as twice the budget."""
        reference, best = self._scoreboard.reference(member.case), self._scoreboard.answers(member.case)[0]
        goal = max(float(reference.log_errors([best])[0]), REACHED)
        return min(evaluations_to(goal, outcome, reference) if outcome else np.inf, 2 * member.budget)

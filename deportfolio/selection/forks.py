"""Forked runs, which the relay learns from: from one state, each option is tried under several seeds.

A fork takes one turn of its option, and then leaves the rest to the preset. The run that it came from goes
on with random options, so that later states have some behind them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deportfolio.experiments.runs import Task, begin
from deportfolio.experiments.scores import Reference, gains, log_errors, right_minimum_first
from deportfolio.experiments.sources import source_of
from deportfolio.selection.ranking import chosen_preset, rank
from deportfolio.selection.relay import Switch
from deportfolio.selection.selector import Selector
from deportfolio.solving.evaluation.evaluator import Stop
from deportfolio.solving.run import Run
from deportfolio.solving.search.turns import Option

STAY = ""
"""Stands for the preset among the names of the options."""
_LATER = 0.5
"""A run's first state is forked, and each later one with this chance, until there are enough."""
_WANDER = 0.4
"""The chance that the run itself takes a random option."""
SEEDS, _STATES = 2, 2
"""The forks of each option from one state, and the most states of one run."""


class State(NamedTuple):
    family: str
    features: dict[str, float]
    merits: dict[str, list[float]]
    """For each option on offer and for `STAY`, how its forks ended. Lower is better."""

    def gain(self, name: str) -> float:
        return float(gains(np.array(self.merits[STAY])[:, None], self.merits[name]).mean())


@dataclass(frozen=True)
class Forking:
    """Called with a task, it gives the forked states of a run on it.

    Variants are much alike, so each state tries only one of those on offer.
    """

    selector: Selector
    options: Sequence[Option]

    def __call__(self, task: Task) -> list[State]:
        run = begin(*task).fork(source_of(task.case, task.skip_errors, 2 * task.seed + 1))
        if run.ending or run.evaluator.noisy:
            return []
        rng = np.random.default_rng(task.seed)
        seen: list[tuple[dict[str, float], dict[str, list[tuple[float, float]]]]] = []

        def pick(measured: Mapping[str, float], offered: Sequence[Option]) -> Option | None:
            if not seen or rng.random() < _LATER:
                variants = [option for option in offered if option.item[0] == "variant"]
                drawn = variants[rng.integers(len(variants))] if variants else None
                ends = {
                    option.name if option else STAY: [self._end(run, task, option, i) for i in range(SEEDS)]
                    for option in (None, *offered)
                    if option is drawn or option not in variants
                }
                seen.append((dict(measured), ends))
            if len(seen) == _STATES:
                raise Stop
            return offered[int(rng.integers(len(offered)))] if rng.random() < _WANDER else None

        selection = rank(self.selector, run)
        run.choose = Switch([one for one in self.options if one.suits(run.context)], selection.features, pick)
        run.search(chosen_preset(selection))
        evaluator = run.evaluator
        values = [f for _, ends in seen for own in ends.values() for violation, f in own if not violation]
        optimum = evaluator.problem.optimum
        reference = Reference.estimate(values) if optimum is None else Reference(evaluator.sign * optimum)
        return [
            State(task.case.family, measured, {name: _merits(own, reference) for name, own in ends.items()})
            for measured, ends in seen
        ]

    @staticmethod
    def _end(run: Run, task: Task, option: Option | None, number: int) -> tuple[float, float]:
        """The violation and the value at which one fork ends."""
        fork = run.fork(source_of(task.case, task.skip_errors), seed=task.seed + run.evaluator.nfev + number)
        turns = iter([option])
        fork.choose = lambda _: next(turns, None)
        fork.go_on()
        assert fork.evaluator.best
        return fork.evaluator.best.standing


def _merits(ends: list[tuple[float, float]], reference: Reference) -> list[float]:
    violations, values = zip(*ends, strict=True)
    scores = log_errors(values, reference.optimum, violations, reference.tolerance)
    return [float(merit) for merit in right_minimum_first(scores)]

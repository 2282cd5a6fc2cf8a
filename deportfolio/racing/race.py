"""The race, which an Optuna study drives.

The study's sampler proposes a round of trials, and they run a block of tasks. Each trial reports its gain,
and runs further blocks until the study's pruner stops it. Rounds begin on different blocks in turn, so that
no few tasks decide what the sampler learns. The leader runs that block too, which ties the rounds together.
"""

import math
import warnings
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from itertools import islice

import numpy as np
import optuna
from optuna.samplers import BaseSampler, TPESampler
from optuna.trial import FrozenTrial, Trial, TrialState
from threadpoolctl import ThreadpoolController

from deportfolio.contract.presets import Preset
from deportfolio.contract.variant import Array
from deportfolio.experiments.runs import Task
from deportfolio.racing.evidence import Evidence
from deportfolio.racing.focus import chances, held
from deportfolio.racing.scoreboard import Advance, Candidate, Scoreboard
from deportfolio.racing.space import VARIANT, SearchSpace, values_of

ROUND = 8
"""New trials in a round. It does not follow the number of jobs, so that the result does not."""
FURTHER = 3
"""The blocks that each round may spend on trials that the pruner lets go on. What it leaves is kept."""
FINALISTS = 4
BLOCKS = 4
"""The most blocks that a trial runs before the final, unless the race is told otherwise."""
_FEWEST_BLOCKS = 3
"""The rounds take turns on at least so many blocks, which hold each problem of a tuning."""
_REPEATS = 20
"""A small space is taken to be exhausted once so many draws in a row have been tried before."""


def rounds(trials: int) -> int:
    return math.ceil((trials - 1) / ROUND)


def final_blocks(trials: int) -> int:
    """The final costs about an eighth of a long race."""
    return max(2, rounds(trials) // 3)


def cost(trials: int) -> int:
    """The most runs of a race with so many trials, for each task in a block."""
    return trials + FURTHER * (rounds(trials) - 1) + min(FINALISTS, trials) * final_blocks(trials)


def most_trials(allowed: float, limit: int) -> int:
    """The most trials, up to `limit`, whose `cost` is `allowed`; 1 if no race is."""
    return next((trials for trials in range(limit, 1, -1) if cost(trials) <= allowed), 1)


@contextmanager
def quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


_threads = cache(ThreadpoolController)


@contextmanager
def _thinking() -> Iterator[None]:
    """More threads would round differently, and gain nothing."""
    with quiet_optuna(), _threads().limit(limits=1):
        yield


class Race:
    """Seeks the best preset of `space`, beginning with its starts. Candidate 0 is the first of them.

    Blocks are taken from `tasks`, which must not end. A given `sampler` draws every parameter of every trial
    after the starts. Otherwise TPE draws those that seem to matter.

    With `members`, which have run every task already, it seeks the preset that adds most to them.
    """

    def __init__(
        self,
        scoreboard: Scoreboard,
        space: SearchSpace,
        tasks: Iterator[Task],
        block_size: int,
        seed: int,
        most_blocks: int = BLOCKS,
        members: Sequence[Candidate[Preset]] = (),
        sampler: BaseSampler | None = None,
    ) -> None:
        self.space, self._tasks, self._block_size, self._most_blocks = space, tasks, block_size, most_blocks
        self._blocks = deque(self._next_block() for _ in range(max(most_blocks, _FEWEST_BLOCKS)))
        self._further, self._stopped = -FURTHER, False
        self._focusing = None if sampler else np.random.default_rng(seed)
        self.trials: list[FrozenTrial] = []
        """The finished trial of each candidate."""
        with _thinking():
            self.evidence = Evidence(scoreboard, space.starts[0], members)
            self.candidates = self.evidence.candidates
            self._study = optuna.create_study(
                direction="maximize",
                sampler=sampler
                or TPESampler(
                    seed=seed % 2**32,
                    n_startup_trials=ROUND,
                    multivariate=True,
                    group=True,
                    constant_liar=True,
                ),
                pruner=optuna.pruners.MedianPruner(n_startup_trials=0),
            )
            # A sampler that has run out calls `stop`, which Optuna allows only inside `optimize`.
            vars(self._study)["stop"] = lambda: setattr(self, "_stopped", True)
            first = self._labelled(self._enqueued(space.starts[0]), space.starts[0])
            first.report(0.0, 1)
            self.trials.append(self._study.tell(first, 0.0))

    def search(
        self, trials: int, advance: Advance, starts: int | None = None, earlier: Sequence[FrozenTrial] = ()
    ) -> Iterator[range]:
        """Make so many trials, at most `starts` of them starts, and yield the numbers of each round's.

        The trials of an `earlier` session are made again, whatever the sampler draws this time. A round
        that is broken off leaves no trace. A small space may run out of presets.
        """
        while (first := len(self.candidates)) < trials and not self._stopped:
            try:
                with _thinking():
                    asked = dict(islice(self._ask(starts, earlier), min(ROUND, trials - first)))
                if asked:
                    self._round(asked, advance)
            except BaseException:
                with _thinking():
                    self.evidence.forget(first)
                raise
            yield range(first, len(self.candidates))

    def _ask(self, starts: int | None, earlier: Sequence[FrozenTrial]) -> Iterator[tuple[int, Trial]]:
        """New candidates by their numbers, with their trials."""
        space, study, repeats = self.space, self._study, 0
        chance = chances(space, self.trials) if self._focusing else {}
        leader = self.candidates[int(self.evidence.means.argmax())].solver
        while repeats < _REPEATS:
            if (number := len(self.candidates)) < len(space.starts[:starts]):
                trial = self._enqueued(preset := space.starts[number])
            else:
                if self._focusing and not repeats:
                    study.enqueue_trial(held(space, chance, leader, self._focusing))
                preset = space.suggest(trial := study.ask())
            if number < len(earlier) and earlier[number].params != trial.params:
                study.tell(trial, state=TrialState.FAIL)
                study.enqueue_trial(earlier[number].params)
                preset = space.suggest(trial := study.ask())
            if self._focusing and preset in (candidate.solver for candidate in self.candidates):
                study.tell(trial, state=TrialState.FAIL)
                repeats += 1
            else:
                repeats = 0
                self.candidates.append(Candidate(preset))
                yield number, self._labelled(trial, preset)
        self._stopped = True

    def _enqueued(self, preset: Preset) -> Trial:
        params, distributions = self.space.locate(preset)
        self._study.enqueue_trial(params)
        return self._study.ask(distributions)

    def _labelled(self, trial: Trial, preset: Preset) -> Trial:
        """The attribute also holds the values that are not searched, or lie outside their ranges."""
        trial.set_user_attr("settings", {VARIANT: preset.variant, **values_of(preset)})
        return trial

    def _round(self, asked: dict[int, Trial], advance: Advance) -> None:
        """Of the blocks that may still be spent, each step takes at most half, for the best trials."""
        self._further += FURTHER
        blocks = list(self._blocks)[: self._most_blocks if self._further else 1]
        self._blocks.rotate(-1)
        leader = self.standings(range(len(self.trials)))[:1]
        if self._further and leader and blocks[0][0] not in self.candidates[leader[0]].outcomes:
            self._further -= 1
            self.evidence.meet(leader, blocks[0], advance)
        opening = [0] * (len(self.trials) == 1)
        field, gains, complete = list(asked), dict[int, float](), list[int]()
        for step, block in enumerate(blocks, 1):
            self.evidence.meet([*opening, *field], block, advance)
            with _thinking():
                self.evidence.weigh()
                for number in (field := self.standings(field)):
                    gains[number] = self._gain(number)
                    asked[number].report(gains[number], step)
                field = [number for number in field if not asked[number].should_prune()]
            if step == len(blocks):
                complete = field[: FURTHER - 1]
            elif field := field[: math.ceil(self._further / 2)]:
                self._further -= len(field)
            else:
                break
        with _thinking():
            for number, trial in asked.items():
                trial.set_user_attr("failure", failure := self.candidates[number].failure)
                if number in complete:
                    self.trials.append(self._study.tell(trial, gains[number]))
                else:
                    state = TrialState.FAIL if failure else TrialState.PRUNED
                    self.trials.append(self._study.tell(trial, state=state))

    def _gain(self, number: int) -> float:
        """A candidate's gain over the first, on the scale of the gains that the study has been told."""
        means = self.evidence.means
        offsets = [trial.value - means[i] for i, trial in enumerate(self.trials) if trial.value is not None]
        return round(float(means[number] + np.median(offsets)), 6)

    def _next_block(self) -> list[Task]:
        return list(islice(self._tasks, self._block_size))

    def final(self, advance: Advance) -> list[int]:
        """Run the leaders on fresh blocks, and return their numbers."""
        finalists: list[int] = []
        for number in self.standings(range(len(self.candidates))) if len(self.candidates) > 1 else ():
            presets = [self.candidates[other].solver for other in finalists]
            if len(finalists) < FINALISTS and self.candidates[number].solver not in presets:
                finalists.append(number)
        for _ in range(final_blocks(len(self.candidates))):
            self.evidence.meet(self.standings(finalists), self._next_block(), advance)
        with _thinking():
            self.evidence.weigh()
        return finalists

    def gains(self) -> Array:
        """Each candidate's expected gain over candidate 0."""
        expected: Array = self.evidence.means - self.evidence.means[0]
        return expected

    def standings(self, among: Iterable[int]) -> list[int]:
        """Those of these candidates that are qualified, the best first."""
        means = self.evidence.means
        return sorted((i for i in among if not self.candidates[i].failure), key=lambda i: -means[i])

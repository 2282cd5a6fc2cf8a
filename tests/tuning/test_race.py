"""The study that drives a race, and the ablation of its winner, on scores that are known."""

from itertools import count

import numpy as np
import optuna
import pytest
from optuna.samplers import GridSampler, RandomSampler

from deportfolio import DeportfolioError
from deportfolio.contract.presets import Preset
from deportfolio.racing.race import Race, cost
from deportfolio.racing.space import SearchSpace
from deportfolio.tuning.ablation import Ablation


class Board:
    """Tasks differ far more than presets do. Presets with the same `score` make the same run."""

    def __init__(self, score, noise=0.1):
        self.score, self.noise, self.runs = score, noise, 0

    def run(self, candidates, tasks, advance):
        for candidate in candidates:
            score = self.score(**candidate.solver.params)
            for task in set(tasks) - set(candidate.outcomes):
                luck = np.random.default_rng([task, int(1e6 * abs(score))]).normal()
                candidate.outcomes[task], self.runs = (
                    score + 10 * (task % 7) + self.noise * luck,
                    self.runs + 1,
                )

    def scores(self, candidates, task):
        return np.array([candidate.outcomes[task] for candidate in candidates])


def raced(board, trials, sampler=None, earlier=(), **space):
    race = Race(board, SearchSpace([Preset("shrink")], **space), count(), 4, 0, sampler=sampler)
    list(race.search(trials, lambda _: None, earlier=earlier))
    return race


def bowl(rate, **_):
    return 30 * (rate - 0.7) ** 2


def test_it_sees_through_tasks_of_unequal_difficulty_within_its_cost():
    race = raced(board := Board(bowl), 41)
    best = race.standings(race.final(lambda _: None))[0]
    assert race.candidates[best].solver.params["rate"] == pytest.approx(0.7, abs=0.06)
    assert board.runs <= 4 * cost(41)


def test_a_given_sampler_proposes_every_trial_and_hears_of_each():
    class Spy(RandomSampler):
        drawn, heard = {}, []

        def sample_independent(self, study, trial, name, distribution):
            value = super().sample_independent(study, trial, name, distribution)
            return self.drawn.setdefault(trial.number, {}).setdefault(name, value)

        def after_trial(self, study, trial, state, values):
            self.heard.append(state.name)

    race = raced(Board(bowl), 25, Spy(0))
    assert [trial.params for trial in race.trials[1:]] == list(Spy.drawn.values())
    assert len(Spy.heard) == 25 and set(Spy.heard) == {"COMPLETE", "PRUNED"}


@pytest.mark.parametrize("sampler", [None, GridSampler({"idle": [1, 2, 3]})])
def test_a_small_space_ends_the_race(sampler):
    race = raced(Board(lambda idle, **_: idle), 100, sampler, names=[], ranges={"idle": (1, 3)})
    assert {c.solver.params["idle"] for c in race.candidates} == {1, 2, 3} and len(race.trials) <= 9


def test_a_sampler_without_a_seed_resumes_from_the_stored_trials():
    first = raced(Board(bowl), 17, optuna.samplers.TPESampler())
    again = raced(Board(bowl), 25, optuna.samplers.TPESampler(), first.trials)
    assert [(t.params, t.state) for t in again.trials[:17]] == [(t.params, t.state) for t in first.trials]


def test_what_is_no_sampler_is_refused(run):
    with pytest.raises(DeportfolioError, match="must be an Optuna sampler"):
        run(sampler=RandomSampler)


def ablated(score, **changes):
    race = raced(board := Board(score), 25)
    board.runs, winner = 0, Preset("shrink").updated(changes)
    preset, kept, _ = Ablation(board, race, winner, range(1000, 1240)).walk(lambda _: None)
    assert board.runs <= 240
    return preset.params, kept


def test_the_ablation_measures_what_pays_and_undoes_what_is_idle_or_harmful():
    def score(rate, N, **_):
        return 3 * rate + (float(N[:-1]) - 10) ** 2 / 8

    params, [change] = ablated(score, rate=0.67, idle=8, N="12D")
    assert (params["rate"], params["idle"], params["N"]) == (0.67, 3, "10D")
    assert change.gain == pytest.approx(2 * np.arcsinh(0.9 / 2), abs=0.1)
    assert change.low < change.gain < change.high < change.low + 0.15


def test_changes_that_pay_only_together_both_stay():
    _, kept = ablated(lambda rate, idle, **_: 2 - (rate < 0.8 and idle > 5), rate=0.67, idle=8, N="12D")
    assert {change.parameter for change in kept} == {"rate", "idle"} and all(c.low > 0.8 for c in kept)


def test_changes_that_were_undone_return_if_they_pay_together_on_other_tasks():
    class Misleading(Board):
        """The rate matters only on the tasks that are set aside for the check."""

        def scores(self, candidates, task):
            rates = np.array([candidate.solver.params["rate"] for candidate in candidates])
            return super().scores(candidates, task) + rates * (3 if 1000 <= task < 1024 else -0.01)

    race = raced(board := Misleading(lambda **_: 0), 25)
    board.runs, winner = 0, Preset("shrink").updated({"rate": 0.67, "idle": 8})
    preset, [change], _ = Ablation(board, race, winner, range(1000, 1240)).walk(lambda _: None)
    assert (preset.params["rate"], preset.params["idle"]) == (0.67, 3) and board.runs <= 240
    assert change.gain < 0


def test_a_round_of_better_trials_is_credited_for_it():
    class Improving(RandomSampler):
        """Each round is worse than the first's best trial, and better than the first's others."""

        def sample_independent(self, study, trial, name, distribution):
            first = 0.6 if trial.number == 1 else 0.99
            return (first if trial.number <= 8 else 0.7) + trial.number / 1000

    race = raced(Board(lambda rate, **_: 2 * rate, noise=0.001), 33, Improving(), names=["rate"])
    gains = race.gains()
    # They gain about 0.5, and shrinkage takes half of that. Rounds that nothing ties together show none.
    assert all(0.18 < gains[first : first + 8].mean() < 0.5 for first in (9, 17, 25))

"""Tuning a family, and the promise that a saved preset runs as its row in the verdict did."""

import numpy as np
import pytest

from deportfolio import Problem, minimize
from deportfolio.contract.presets import find_preset
from deportfolio.experiments.runs import FLOOR, Outcome
from deportfolio.racing.scoreboard import Candidate, Scoreboard
from deportfolio.reports.tuning import comparison_table
from deportfolio.tuning.held_out import HeldOut
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.tuner import Tuner
from deportfolio.variables import Categorical, Integer, Real


def unit(number, **more):
    """A well on a wavy plain. Its two coordinates may change places."""
    answer = np.array([2.0, -3.0]) + 0.1 * np.random.default_rng(number).normal(size=2)

    def objective(x):
        squares = np.square(np.sort(x) - np.sort(answer)).sum(axis=1)
        return 1 - np.exp(-squares) + 0.1 * np.sin(3 * squares) ** 2

    bounds = {"a": (-9, 9), "b": (-9, 9)}
    return Problem(objective, bounds, vectorized=True, optimum=0, name=f"unit {number}", **more)


@pytest.fixture
def judged(monkeypatch):
    """The held-out outcomes of the latest tuning, by role and task."""
    found, original = {}, HeldOut.__init__

    def spy(self, scoreboard, schedule, outcomes, by_speed=False):
        found.update(outcomes)
        original(self, scoreboard, schedule, outcomes, by_speed)

    monkeypatch.setattr(HeldOut, "__init__", spy)
    return found


def assert_repeats(outcomes, **solver):
    for task, outcome in list(outcomes.items())[:2]:
        result = minimize(task.case.problem(), budget=task.budget, seed=task.seed, target=FLOOR, **solver)
        assert (result.fun, result.nfev) == (outcome.value, outcome.nfev)


def test_a_family_gives_a_prior_of_its_training_answers_that_saves_evaluations(run, judged):
    tuning = run(problems=[unit(i) for i in range(7)], budget=150, trials=2, runs=5)
    [cluster] = tuning.prior["clusters"]
    answers, trained = np.array(cluster["answers"]), [unit(i) for i in range(7)]
    solved = {p.name for p in trained if p.objective(answers).min() < 1e-6}
    assert solved == {p.name for p in trained} - set(tuning.validation["families"]) and len(answers) == 5
    assert answers.std(axis=0).max() < 0.3

    row, auto = tuning.comparison["prior"], tuning.comparison["auto"]
    assert row["saved"]["low"] > 0 and "% of the evaluations" in tuning.verdict
    assert row["saved"]["mean"] == pytest.approx(1 - row["evaluations"] / auto["evaluations"], abs=0.02)
    assert "evaluations to the answer" in comparison_table(tuning).headers
    assert minimize(unit(50), budget=300, seed=0, target=1e-6, **tuning.recommended).nfev < 60

    assert_repeats(judged["with prior"], variant=tuning.preset)
    for role in ("prior", "polished"):
        assert_repeats(judged[role], variant=tuning.preset.with_stem(f"shrink-tuned-{role}"))


def test_without_held_out_problems_none_is_judged_with_its_own_answer(run, judged):
    tuning = run(problems=[unit(i) for i in range(3)], budget=200, trials=2, runs=2, hold_out=0)
    assert sum(len(cluster["answers"]) for cluster in tuning.prior["clusters"]) == 3
    for task, outcome in judged["prior"].items():
        answers = [a for cluster in tuning.prior["clusters"] for a in cluster["answers"]]
        others = [a for a in answers if task.case.problem().objective(np.array([a]))[0] > 1e-4]
        prior = {**tuning.prior, "clusters": [{"answers": others}]}
        assert_repeats({task: outcome}, prior=prior)


@pytest.mark.parametrize(
    "request_",
    [
        {"params": "rate"},
        {"alg": "cma", "params": "cma.population", "set": {"cma.growth": 2}},
        {"alg": None, "set": {"cma.growth": 2, "polish_method": "cma"}},
    ],
    ids=["variant", "local search", "whole solver"],
)
def test_the_saved_preset_repeats_its_held_out_runs(run, judged, request_):
    problem = Problem(lambda x: np.abs(x - 0.3).sum(axis=1), [(-1, 2)] * 3, vectorized=True, optimum=0)
    tuning = run(problems=problem, budget=60, trials=2, **request_)
    role = "defaults" if "defaults" in judged and not tuning.improved else "tuned"
    assert_repeats(judged[role], variant=tuning.preset)
    if "set" in request_:
        assert find_preset(tuning.preset).polish_params["cma.growth"] == 2
    if request_.get("alg"):
        assert comparison_table(tuning).rows[0][0] == "cma, defaults"


def test_one_win_and_one_tie_prove_nothing():
    given = {"alg": "shrink", "problems": [unit(0), unit(1)], "hold_out": 0}
    schedule = Tuner(TuningRecipe.gather(None, given), None).schedule

    class Dispatcher:
        def attempt(self, specs, seconds, advance):
            return [Outcome(spec.preset.polish or 1.0, 0, 0, 0, history=np.ones((1, 3))) for spec in specs]

    board, (first, second) = Scoreboard(Dispatcher()), schedule.held_out().values()
    plain, better = (Candidate(find_preset("shrink").updated({"polish": polish})) for polish in (0, 0.01))
    board.run([plain, better], first + second, None)
    mixed = plain.outcomes | {task: better.outcomes[task] for task in first}
    held_out = HeldOut(board, schedule, {"plain": plain.outcomes, "mixed": mixed, "better": better.outcomes})
    found = held_out.overall("plain", "mixed")
    assert (found["wins"], found["ties"]) == (1, 1) and found["gain"]["low"] > 0 and not found["significant"]
    assert held_out.overall("plain", "better")["significant"]


def test_members_may_list_their_variables_in_any_order_with_bounds_and_kinds_of_their_own(run):
    def member(number):
        def profit(gain, stages, alloy, fixed):
            return -(np.log(gain / (30 + number)) ** 2) - abs(stages - 4) - (alloy != "brass") - fixed

        bounds = {
            "gain": Real(1e-3, 100 * (1 + number), log=True),
            "stages": Integer(1, 9),
            "alloy": Categorical(["steel", "brass", "tin"][:: (-1) ** number]),
            "fixed": (2, 2),
        }
        bounds = dict(list(bounds.items())[:: (-1) ** number])
        return Problem(profit, bounds, named=True, maximize=True, optimum=-2, name=f"unit {number}")

    prior = run(problems=[member(i) for i in range(4)], budget=150, trials=2, runs=2).prior
    answers = [dict(zip(prior["variables"], a, strict=True)) for c in prior["clusters"] for a in c["answers"]]
    assert {(a["stages"], a["alloy"], a["fixed"]) for a in answers} == {(4, "brass", 2)}
    assert len(answers) == 3 and all(29 < a["gain"] < 34 for a in answers)
    assert minimize(member(5), prior=prior, budget=60, seed=0).fun == pytest.approx(-2, abs=1e-6)

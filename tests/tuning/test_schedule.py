import re
from dataclasses import replace
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError, Problem
from deportfolio.experiments.families import is_held_out
from deportfolio.tuning.recipe import TuningRecipe
from deportfolio.tuning.schedule import Schedule
from deportfolio.tuning.subjects import gather_subjects
from deportfolio.tuning.tuner import Tuner


def tuner(file=None, **given):
    return Tuner(TuningRecipe.gather(file, {"alg": "shrink", **given}), None)


def tasks_of(schedule, laps):
    race = list(islice(schedule.tasks(), laps * len(schedule.training)))
    return race, [task for tasks in schedule.held_out().values() for task in tasks]


def test_families_are_split_whole_and_stages_share_no_seed_or_instance():
    schedule = tuner(suites="bowls", dimensions="2,3").schedule
    families = sorted(f"bowl {i}" for i in range(1, 14))
    assert schedule.held_out_families == [family for family in families if is_held_out(family)]
    assert sorted(schedule.training_families + schedule.held_out_families) == families
    race, held_out = tasks_of(schedule, 12)
    assert [task.case.family for task in race] == 12 * schedule.training_families
    assert sorted({task.case.family for task in held_out}) == schedule.held_out_families
    tasks = [*race, *held_out]
    assert len({task.seed for task in tasks}) == len({task.case for task in tasks}) == len(tasks)
    assert tuner(suites="bowls", seed=5).schedule.held_out_families == schedule.held_out_families


def test_one_problem_holds_out_seeds():
    schedule = tuner(problems=Problem(sum, [(0, 1)], budget=77)).schedule
    race, held_out = tasks_of(schedule, 12)
    assert (schedule.held_out_families, len(held_out), schedule.block_size) == ([], 30, 4)
    assert {task.seed for task in held_out}.isdisjoint(task.seed for task in race)
    assert {task.budget for task in held_out} == {77}


def test_the_whole_solver_gets_fewer_trials_when_runs_are_long():
    def trials(budget, **given):
        return tuner(alg=None, problems=Problem(sum, [(0, 1)]), budget=budget, **given).schedule.trials

    assert 241 == trials(1000) > trials(10_000) > trials(10**6) == 49
    assert trials(10**6, trials=100) == 100


@given(st.integers(2000, 300_000), st.integers(1, 3))
def test_a_cap_is_kept_and_mostly_used_or_else_the_least_that_would_do_is_named(cap, count):
    problems = [Problem(sum, [(0, 1 + i)], budget=100 + i) for i in range(count)]
    subjects = gather_subjects(recipe := TuningRecipe("shrink", problems=problems), False)
    try:
        schedule = Schedule.of(subjects, replace(recipe, max_evaluations=cap))
    except DeportfolioError as error:
        least = int(re.search(r"needs (\d+)", str(error))[1])
        assert cap < least and Schedule.of(subjects, replace(recipe, max_evaluations=least)).trials == 2
    else:
        assert 0.7 * min(cap, Schedule.of(subjects, recipe).evaluations) < schedule.evaluations <= cap


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_options_override_a_recipe_whose_paths_are_relative_to_it(tmp_path, encoding):
    file = tmp_path / "recipe.toml"
    text = 'alg = "other"\r\nproblems = ["é.py"]\r\ntrials = 5\r\n[set]\r\nidle = 2\r\nrate = 0.5\r\n'
    file.write_bytes(text.encode(encoding))
    recipe = TuningRecipe.gather(file, {"alg": "shrink", "set": {"idle": 4}, "trials": None})
    assert recipe == TuningRecipe(
        "shrink", problems=[tmp_path / "é.py"], trials=5, set={"idle": 4, "rate": 0.5}
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trails = 5", "did you mean 'trials'"),
        ('trials = "many"', "trials must be a whole number from 2 to 2000"),
        ("trials = 1_000_000_000", "from 2 to 2000"),
        ("hold_out = nan", "hold_out must be a number"),
        ("set = 3", "set must be a table"),
        ("format = 2", "upgrade deportfolio"),
        ('suites = ["exam"]', "reserved for testing"),
        ('suites = ["bowl"]', "did you mean 'bowls'"),
        ('suites = "bowls"\ndimensions = 7', "no dimension 7; use 2-3"),
        ('suites = "bowls"\ndimensions = [2, 7]', "has dimension 7"),
        ('suites = "bowls"\nfunctions = "15-20"', "has function 17-20"),
        ('suites = "bowls"\nbudget = "1e20"', "above the limit"),
        ("max_evaluations = 2.5", "max_evaluations must be a whole number"),
        ('suites = "bowls"\nmax_evaluations = 1e3', "the smallest tuning makes"),
        ('name = "../up"', "cannot be called"),
        ('name = "shrink"', "cannot be called"),
        ('problems = "absent.py"', "cannot read"),
    ],
)
def test_bad_recipes_are_refused_before_any_run(tmp_path, line, message):
    (tmp_path / "recipe.toml").write_text(line)
    with pytest.raises(DeportfolioError, match=message):
        tuner(tmp_path / "recipe.toml")


@pytest.mark.parametrize(
    ("count", "share", "held_out"), [(20, 0.25, 5), (12, 0.25, 3), (2, 0.1, 1), (5, 0.9, 4)]
)
def test_just_the_share_of_a_users_problems_is_held_out_and_has_no_part_in_the_prior(count, share, held_out):
    problems = [Problem(sum, [(0, 1 + i)], name=f"unit {i}") for i in range(count)]
    schedule = tuner(problems=problems, hold_out=share).schedule
    assert len(schedule.judged) == held_out and set(schedule.members).isdisjoint(schedule.judged)
    assert len(schedule.members) == (count - held_out) * (count - held_out > 1)
    assert not tuner(problems=[*problems, Problem(sum, {"other": (0, 1)})]).schedule.members

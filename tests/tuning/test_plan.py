import pytest

from deportfolio import DeportfolioError, Problem
from deportfolio.tuning.recipe import Recipe
from deportfolio.tuning.tuner import Tuner


def tuner(file=None, **given):
    return Tuner(Recipe.gather(file, {"alg": "shrink", **given}), None)


def test_families_are_split_whole_and_stages_share_no_seed_or_instance():
    plan = tuner(suites="bowls", dimensions="2,3").plan
    race = [task for block in plan.blocks for task in block]
    assert (len(plan.training_families), len(plan.held_out_families)) == (8, 5)
    assert {task.subject.family for task in plan.held_out}.isdisjoint(
        t.subject.family for t in race + plan.final
    )
    assert all(
        sorted(task.subject.family for task in block) == plan.training_families for block in plan.blocks
    )
    tasks = race + plan.final + plan.held_out
    assert len({task.seed for task in tasks}) == len({task.case for task in tasks}) == len(tasks)
    assert tuner(suites="bowls", seed=5).plan.held_out_families == plan.held_out_families


def test_one_problem_holds_out_seeds():
    plan = tuner(problems=Problem(sum, [(0, 1)], budget=77)).plan
    assert (plan.held_out_families, len(plan.held_out), len(plan.blocks[0])) == ([], 30, 6)
    assert {task.seed for task in plan.held_out}.isdisjoint(task.seed for b in plan.blocks for task in b)
    assert {task.subject.budget for task in plan.held_out} == {77}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_options_override_a_recipe_whose_paths_are_relative_to_it(tmp_path, encoding):
    file = tmp_path / "recipe.toml"
    text = 'alg = "other"\r\nproblems = ["é.py"]\r\ntrials = 5\r\n[set]\r\nidle = 2\r\nrate = 0.5\r\n'
    file.write_bytes(text.encode(encoding))
    recipe = Recipe.gather(file, {"alg": "shrink", "set": {"idle": 4}, "trials": None})
    assert recipe == Recipe("shrink", problems=[tmp_path / "é.py"], trials=5, set={"idle": 4, "rate": 0.5})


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
        ('suites = "bowls"\nhold_out = 0\ntrials = 2000\nblocks = 100', "above the limit"),
        ('name = "../up"', "cannot be called"),
        ('name = "shrink"', "cannot be called"),
        ('problems = "absent.py"', "cannot read"),
    ],
)
def test_bad_recipes_are_refused_before_any_run(tmp_path, line, message):
    (tmp_path / "recipe.toml").write_text(line)
    with pytest.raises(DeportfolioError, match=message):
        tuner(tmp_path / "recipe.toml")

import importlib.util
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.selection.building import build_tables
from deportfolio.selection.drawing import draw_tasks
from deportfolio.selection.recipe import TrainingRecipe
from deportfolio.selection.upkeep import stored_table, table_path

RECIPE = """
dimensions = [2, 4]
budgets = [50, 150]
held_out = 0.3
held_out_seeds = 2

[unconstrained]
suites = { applications = 1 }
cases = 14
held_out_cases = 4
presets = ["de"]
additions = 1
race = [3, 8]
candidates = 2
"""
ROLE = """
[[unconstrained.roles]]
name = "mine"
about = "my kind of problem"
starts = [{ variant = "de", N_max = %d }]
"""
PROBLEM = "bounds = [(-5, 5)] * 2\nbudget = 150\ndef objective(x): return abs(x[0]) + abs(x[1] - 1)\n"


@pytest.fixture
def few_constrained(cli):
    """The recipe leaves the constrained table as it is, and a short one is quicker to fit."""
    table = stored_table(Path("artifacts"), "constrained")
    table.keep_rows(np.arange(len(table.tasks)) < 10)
    table.keep_columns(table.used_for("portfolio"))
    table.save(table_path(Path("artifacts"), "constrained"))


def test_a_recipe_builds_a_selector_that_select_then_uses(cli, write, few_constrained):
    words = ("train", "--config", write(RECIPE, "recipe.toml", "utf-16"), "--jobs", "1")
    first = cli(*words, "--json").json
    part = first["unconstrained"]
    names = [member["preset"] for member in part["portfolio"]]
    assert part["cases"] == 14 and len(names) == 2 and part["held_out"]["runs"] == 8
    assert "Made 0 runs" in cli(*words).stdout
    selection = cli("select", write(PROBLEM), "--json").json
    assert {entry["preset"] for entry in selection["ranking"]} == set(names) and "shipped" not in selection[
        "selector"
    ]
    assert (
        cli("run", write(PROBLEM), "--alg", names[1], "--json").json["params"]
        == part["portfolio"][1]["params"]
    )

    own = cli("train", "--problem", write(PROBLEM), "--add", "jade", "--jobs", "1", "--json").json
    assert own["unconstrained"]["cases"] == 14 + 12
    jade = own["unconstrained"]["portfolio"][-1]
    assert (jade["variant"], jade["restarts"], jade["cases"]) == ("jade", True, 14 + 12) and jade["polish"]
    assert own["unconstrained"]["added"]["presets"] == [jade["preset"]]


@pytest.mark.skipif(
    not importlib.util.find_spec("deportfolio_cmaes"), reason="the CMA-ES plugin is not installed"
)
def test_a_plugin_joins_the_shipped_portfolio(cli, write):
    path = write(PROBLEM)
    assert "train --add cma-es" in cli("select", path).stdout
    words = ("train", "--add", "cma-es", "--cases", "10", "--jobs", "1", "--json")
    added = cli(*words).json["unconstrained"]["added"]
    assert (added["presets"], added["cases"]) == (["cma-es-polished"], 10)
    assert cli("run", path, "--alg", "cma-es-polished", "--json").json["restarts"]
    selection = cli("select", path, "--json").json
    assert "cma-es" in [entry["variant"] for entry in selection["ranking"]]
    assert "cma-es" not in selection["unknown_variants"]


def test_a_role_is_named_for_good(cli, write, few_constrained):
    def names(size):
        path = write(
            RECIPE.replace("additions = 1", "").replace('presets = ["de"]', "") + ROLE % size, "r.toml"
        )
        return [
            m["preset"]
            for m in cli("train", "--config", path, "-j1", "--json").json["unconstrained"]["portfolio"]
        ]

    assert [names(8), names(9), names(8)] == [["mine"], ["mine-2"], ["mine"]]
    assert cli("run", write(PROBLEM), "--alg", "mine-2", "--json").json["params"]["N_max"] == 9
    assert "my kind of problem" in cli("select", write(PROBLEM)).stdout


def test_a_role_that_adds_nothing_is_left_for_among_unless_it_is_kept(write, tmp_path):
    def uses(more):
        twin = (ROLE % 8).replace('name = "mine"', f'name = "twin"\n{more}')
        recipe = RECIPE.replace("additions = 1", "").replace('presets = ["de"]', "") + ROLE % 8 + twin
        with Dispatcher(tmp_path / "artifacts", 1) as dispatcher:
            tables = build_tables(dispatcher, TrainingRecipe.load(write(recipe, "r.toml")))
        return [(column.preset.name, column.use) for column in tables["unconstrained"].columns[:2]]

    assert uses("") == [("mine", "portfolio"), ("twin", "among")]
    assert uses("kept = true") == [("mine", "portfolio"), ("twin", "portfolio")]


def test_families_are_drawn_equally_often_and_a_longer_draw_extends_a_shorter(write):
    recipe = TrainingRecipe.load(write("batched = 0.5\n" + RECIPE, "recipe.toml"))
    tasks = draw_tasks(recipe, "unconstrained", 300)
    counts = Counter(task.case.family for task in tasks)
    assert max(counts.values()) - min(counts.values()) <= 1
    assert tasks[:40] == draw_tasks(recipe, "unconstrained", 40)
    assert not counts.keys() & {task.case.family for task in draw_tasks(recipe, "unconstrained", 40, True)}
    assert {task.batch_size for task in tasks} > {1, 4}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("applications", "cec2022", "reserved for testing"),
        ("applications", "aplications", "did you mean 'applications'"),
        ("additions", "addition", "did you mean 'additions'"),
        ("cases = 14", 'cases = "14"', "cases must be int"),
        ("cases = 14", "cases = 1400000000", "above the limit"),
        ("[2, 4]", "[4, 2]", "[lowest, highest]"),
        ("candidates = 2", ROLE % 8 + "kept = 1", "kept must be true or false"),
        ("candidates = 2", "roles = 3", "roles must be a list of tables"),
        ("candidates = 2", ROLE.replace("mine", "../mine") % 8, "a name of letters, digits and hyphens"),
        ("candidates = 2", ROLE.replace("N_max", "Nmax") % 8, "did you mean 'N_max'"),
    ],
)
def test_a_bad_recipe_names_its_fault(cli, write, old, new, message):
    assert (
        message in cli("train", "--config", write(RECIPE.replace(old, new), "recipe.toml"), status=1).stderr
    )

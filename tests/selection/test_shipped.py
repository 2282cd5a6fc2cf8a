"""These fail when the shipped files no longer fit the code. `make selector` rebuilds them.

A table is stale when the versions that it records are not today's. That a changed search raises its version
is checked by test_fingerprints.py for the runner, and by variants/test_seeded_runs.py for the variants.
"""

from pathlib import Path

import numpy as np
import pytest

from deportfolio import DeportfolioError, minimize, select
from deportfolio.contract.presets import SHIPPED, find_preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.families import is_held_out
from deportfolio.selection.building import built_in_variants
from deportfolio.selection.features import NAMES
from deportfolio.selection.recipe import KINDS, TrainingRecipe
from deportfolio.selection.selector import find_selector
from deportfolio.selection.table import TrainingTable, revision
from deportfolio.selection.training import table_path

RECIPE = Path(__file__).parents[2] / "configs" / "selector.toml"
PAPERS = ["rasp-shade", "rde", "rsde", "ushade"]


@pytest.fixture(scope="module", params=KINDS)
def shipped(request):
    return request.param, TrainingTable.load(table_path(SHIPPED, request.param))


def stale(table, part):
    """The presets whose runs were made with another version of the runner (part 0) or their variant (1)."""
    return [
        column.preset.label
        for column, made_with in zip(table.columns, table.revisions, strict=True)
        if made_with.split("/")[part] != revision(column.preset).split("/")[part]
    ]


def test_the_tables_were_made_by_todays_runner(shipped):
    assert stale(shipped[1], 0) == []


def test_the_tables_were_made_by_todays_variants(shipped):
    assert stale(shipped[1], 1) == []


def test_a_raised_version_makes_its_columns_stale(shipped, monkeypatch):
    monkeypatch.setattr(registry().variant("ude3"), "version", 99)
    labels = [column.preset.label for column in shipped[1].columns if column.preset.variant == "ude3"]
    assert stale(shipped[1], 1) == labels != []


def test_they_are_small():
    assert sum(path.stat().st_size for path in SHIPPED.rglob("*") if path.is_file()) < 10e6


def test_presets_table_and_selector_agree_with_the_variants(shipped):
    kind, table = shipped
    model = find_selector().models[kind]
    assert model.columns == [table.columns[place] for place in table.used_for("portfolio", "among")]
    assert all(column.preset == find_preset(column.preset.name) for column in model.columns)
    assert set(model.features) <= set(NAMES)
    for place in table.used_for("portfolio"):
        column = table.columns[place]
        assert column.about
        assert (~np.isnan(table.values[:, place])).tolist() == list(map(column.serves, table.tasks))


def test_every_built_in_variant_can_be_selected(shipped):
    assert {column.preset.variant for column in find_selector().models[shipped[0]].columns} >= {
        *built_in_variants()
    }
    assert set(find_selector().considered) >= {*built_in_variants(), "dycors"}


def test_the_table_has_as_many_cases_as_its_recipe(shipped):
    kind, table = shipped
    part = TrainingRecipe.load(RECIPE).parts[kind]
    assert np.sum(~table.held_out) == sum(one.cases for one in [part, *part.strata])


def test_the_model_saw_no_held_out_family_and_no_test_suite(shipped):
    kind, table = shipped
    part = TrainingRecipe.load(RECIPE).parts[kind]
    suites = {name for one in [part, *part.strata] for name in one.suites}
    assert np.sum(~table.held_out) == len(find_selector().models[kind].examples)
    assert table.held_out.tolist() == [is_held_out(family) for family in table.families]
    assert {task.case.suite for task in table.tasks} <= suites
    assert not any(registry().suite(name).test_only for name in suites)
    assert not suites & {"cec2017", "cec2017-constrained", "cec2024"}


def test_among_keeps_the_choice_to_what_it_names():
    problem = (lambda x: np.abs(x - 1).sum(), [(-5, 5)] * 3)
    selection = select(*problem, among="RDE, rsde,ushade,rasp-shade", budget=600, seed=0)
    assert sorted({entry["variant"] for entry in selection.ranking}) == PAPERS
    assert minimize(*problem, among=PAPERS, budget=600, seed=0).preset == selection.preset
    last = selection.ranking[-1]["preset"]
    assert minimize(*problem, among=[last], inequalities=lambda x: x[0], budget=300, seed=0).preset == last
    assert not {entry["preset"] for entry in select(*problem, seed=0).ranking} & {last, selection.preset}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"among": ["rsdee"]}, "did you mean 'rsde'"),
        ({"among": "jade-09c01"}, "train --add jade-09c01"),
        ({"among": []}, "must name variants or presets"),
        ({"among": 3}, "must name variants or presets"),
        ({"among": ["rde"], "variant": "rde"}, "narrows the choice of auto"),
    ],
)
def test_a_bad_among_is_refused_before_any_evaluation(arguments, message):
    with pytest.raises(DeportfolioError, match=message):
        minimize(lambda x: 1 / 0, [(0, 1)], **arguments)


def test_a_problem_far_from_the_training_data_says_so():
    selection = select(lambda x: np.abs(x).sum(1), [(-5, 4)] * 1000, vectorized=True, budget="20D", seed=0)
    assert selection.fallback and "dimension and budget" in selection.reason
    assert selection.why == ["There are 1000 variables.", "The budget is 20 evaluations for each variable."]

from dataclasses import replace

import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor

from deportfolio import DeportfolioError
from deportfolio.contract.npz import write_npz
from deportfolio.contract.presets import Preset
from deportfolio.experiments.cases import SuiteCase
from deportfolio.selection.assessment import assess, interval, resampled_means
from deportfolio.selection.explanation import moving_facts
from deportfolio.selection.features import NAMES
from deportfolio.selection.forest import Forest
from deportfolio.selection.model import Model
from deportfolio.selection.selector import Selector
from deportfolio.selection.table import Column, TrainingTable, training_task
from deportfolio.selection.validation import worth_choosing

CLUE = NAMES.index("kind.failed")


def planted(errors, rows=600):
    """A table of random features; `errors` gives the log10 errors of its presets from them."""
    rng = np.random.default_rng(0)
    x = np.repeat(rng.random((rows // 3, len(NAMES))), 3, axis=0)
    values = 10.0 ** np.column_stack(errors(x, rng))
    tasks = [training_task(SuiteCase("bbob", 1, 2, row // 3), 100, row % 3) for row in range(rows)]
    presets = [Column(Preset(name)) for name in ("de", "jade", "shade")[: values.shape[1]]]
    families = [f"family {row // 15}" for row in range(rows)]
    held_out, solved = np.arange(rows) >= 0.7 * rows, np.zeros(rows, bool)
    return TrainingTable(
        tasks, families, held_out, solved, np.zeros(rows), x, presets, ["1/1"] * len(presets), values
    )


def split_by_clue(x, rng):
    return [np.where(x[:, CLUE] > 0.4, -6, -1), np.where(x[:, CLUE] > 0.4, -1, -6)]


def test_the_stored_forest_predicts_as_scikit_learn_does():
    rng = np.random.default_rng(0)
    x, y, new = rng.random((200, 5)), rng.normal(size=(200, 3)), rng.random((50, 5))
    model = ExtraTreesRegressor(10, min_samples_leaf=2, random_state=0).fit(x, y)
    assert Forest.from_sklearn(model).predict(new) == pytest.approx(model.predict(new), abs=1e-3)


def test_a_feature_that_decides_is_learnt_and_closes_the_gap():
    table = planted(split_by_clue, rows=3000)
    report = assess(table, Model.fit(table, ~table.held_out, trees=40))
    assert report["single_best"] == "de" and report["scores"]["oracle"][0] == -6
    assert report["gap_closed"][0] > 0.85 and report["gain_over_dimension_and_budget"][1] > 0


def test_the_oracle_gains_nothing_from_seed_noise():
    table = planted(lambda x, rng: rng.normal(-3, 1, (3, len(x))), rows=1500)
    scores = assess(table, Model.fit(table, ~table.held_out, trees=20))["scores"]
    assert scores["oracle"][1] < -3 < scores["oracle"][2]
    assert table.scores().min(axis=1).mean() < -3.7


def test_far_and_unsure_problems_get_the_preset_for_their_dimension_and_budget():
    table = planted(split_by_clue)
    model = Model.fit(table, ~table.held_out, trees=40)
    near = table.features[table.features[:, CLUE] < 0.2][:1]
    strange, large = np.where(np.arange(len(NAMES)) > CLUE, 9.0, near), near.copy()
    large[0, NAMES.index("task.dimension")] = 3
    verdicts = model.judge(np.vstack([near, strange, large]))
    assert verdicts.far.tolist() == [False, True, True]
    assert verdicts.choice.tolist() == [
        1,
        *model.fallback.predict(np.vstack([strange, large])).argmin(axis=1),
    ]

    tied = planted(lambda x, rng: [np.zeros(len(x))] * 2)
    assert Model.fit(tied, ~tied.held_out, trees=10).judge(near).unsure.all()


def test_predictions_lean_towards_those_from_dimension_and_budget():
    table = planted(split_by_clue)
    model = Model.fit(table, ~table.held_out, trees=10)
    blended, alone = model.predict(table.features), replace(model, blend=0).predict(table.features)
    wanted = (2 * alone.by_tree.mean(axis=1) + alone.by_task) / 3
    assert blended.by_tree.mean(axis=1) == pytest.approx(wanted, abs=1e-3)
    assert np.abs(alone.by_tree.mean(axis=1) - wanted).mean() > 0.3


def test_runs_that_were_not_made_are_predicted():
    table = planted(split_by_clue, rows=1500)
    table.values[375:, 1] = np.nan
    choices = Model.fit(table, ~table.held_out, trees=40).judge(table.features).choice
    assert np.mean(choices == (table.features[:, CLUE] <= 0.4)) > 0.9


def test_a_preset_outside_the_portfolio_is_predicted_but_never_chosen_by_auto():
    table = planted(lambda x, rng: [*split_by_clue(x, rng), np.where(x[:, CLUE] > 0.7, -8, 0)])
    table.columns[2] = Column(Preset("shade"), "among")
    table.values[240:, 2] = np.nan
    model = Model.fit(table, ~table.held_out, trees=40)
    assert np.mean(model.judge(table.features).choice == (table.features[:, CLUE] <= 0.4)) > 0.9
    named = model.predict(table.features).verdicts(np.array([False, True, True])).choice
    assert (named[table.features[:, CLUE] > 0.8] == 2).all() and (
        named[table.features[:, CLUE] < 0.3] == 1
    ).all()


def test_a_few_lucky_runs_do_not_win_the_choice():
    table = planted(lambda x, rng: [np.full(len(x), -3.0), np.resize([-7.0, 0.0], len(x))])
    table.values[10:, 1] = np.nan
    assert np.mean(Model.fit(table, ~table.held_out, trees=20).judge(table.features).choice) < 0.1


def test_a_preset_serves_no_budget_above_its_limit():
    table = planted(lambda x, rng: [np.zeros(len(x)), np.full(len(x), -3.0)])
    table.columns[1] = Column(Preset("jade"), max_budget=4)
    choices = Model.fit(table, ~table.held_out, trees=10).judge(table.features).choice
    assert np.array_equal(choices, 10 ** table.features[:, NAMES.index("task.budget")] <= 4)


def test_only_presets_that_pay_in_cross_validation_stay():
    useful = planted(lambda x, rng: [*split_by_clue(x, rng), rng.normal(-2, 1, len(x))], rows=300)
    assert worth_choosing(useful, [0, 1, 2], seed=0) == [0, 1]
    luck = planted(lambda x, rng: rng.normal([[-2], [-3], [-2]], 1, (3, len(x))), rows=300)
    assert worth_choosing(luck, [0, 1, 2], seed=0) == [1]


def test_the_fact_that_decides_is_named_first():
    table = planted(split_by_clue)
    model = Model.fit(table, ~table.held_out, trees=40)
    features = dict(zip(NAMES, table.features[0], strict=True)) | {"kind.failed": 0.1}
    assert moving_facts(model, features, 1, np.ones(2, bool))[0] == "10% of the sampled points failed."


def test_intervals_resample_families_and_weigh_them_equally():
    scores, families = np.repeat([[0.0], [1.0]], [900, 100], axis=0), np.repeat(["a", "b"], [900, 100])
    assert interval(resampled_means(scores, families)[:, 0]) == [0.5, 0, 1]


def test_selector_and_table_survive_a_round_trip(tmp_path):
    table = planted(split_by_clue, rows=90)
    model = Model.fit(table, ~table.held_out, trees=5)
    Selector({"unconstrained": model}, ["de"]).save(tmp_path / "selector.npz")
    table.save(tmp_path / "table.npz")
    restored = Selector.load(tmp_path / "selector.npz", "mine").models["unconstrained"]
    assert np.array_equal(restored.judge(table.features).regret, model.judge(table.features).regret)
    again = TrainingTable.load(tmp_path / "table.npz")
    assert (again.tasks, again.columns) == (table.tasks, table.columns) and np.array_equal(
        again.values, table.values
    )


def test_damaged_and_newer_files_are_named(tmp_path):
    path = tmp_path / "selector.npz"
    write_npz(path, {"format": 99}, {})
    with pytest.raises(DeportfolioError, match="format 99"):
        Selector.load(path, "")
    for content in (path.read_bytes()[:40], b"", b"text"):
        path.write_bytes(content)
        with pytest.raises(DeportfolioError, match="damaged"):
            Selector.load(path, "")


def test_a_model_is_unpacked_when_needed_from_the_file_as_it_was_opened(tmp_path):
    table, path = planted(split_by_clue, rows=90), tmp_path / "selector.npz"
    model = Model.fit(table, ~table.held_out, trees=5)
    header = {"considered": [], "models": {"sound": model.header(), "lost": model.header()}}
    write_npz(path, header, model.arrays("sound"))
    models = Selector.load(path, "").models
    path.unlink()
    assert np.array_equal(models["sound"].forest.values, model.forest.values)
    with pytest.raises(DeportfolioError, match="damaged"):
        models["lost"]


def test_only_arrays_that_shrink_are_compressed(tmp_path):
    arrays = {"zeros": np.zeros(5000), "noise": np.random.default_rng(0).random(5000)}
    write_npz(path := tmp_path / "arrays.npz", {}, arrays)
    with np.load(path) as stored:
        assert all(np.array_equal(stored[name], array) for name, array in arrays.items())
        assert stored.zip.getinfo("zeros.npy").compress_size < 1000
        assert stored.zip.getinfo("noise.npy").compress_size == stored.zip.getinfo("noise.npy").file_size

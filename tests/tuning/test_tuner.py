import shutil
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import pytest
from scipy import stats

import deportfolio
from deportfolio import DeportfolioError, ObjectiveError, Problem
from deportfolio.contract.presets import find_preset
from deportfolio.reports.tuning import write_report
from deportfolio.tuning.result import findings


def study(tmp_path, tuning):
    url = f"sqlite:///{tmp_path}/artifacts/studies.sqlite"
    return optuna.load_study(study_name=tuning.study, storage=url)


def test_it_finds_the_planted_setting_and_proves_it(run, tmp_path):
    tuning = run(trials=33, hold_out=0.6)
    found = tuning.validation
    assert tuning.improved and tuning.params["rate"] < 0.8
    assert find_preset(tuning.preset).params == tuning.params
    assert list(tuning.ablation) == ["parameter", "default", "value", "gain", "low", "high"]
    first = tuning.ablation.iloc[0]
    assert (
        list(first[:3]) == ["rate", 0.97, tuning.params["rate"]] and 0 < first.low < first.gain < first.high
    )
    assert tuning.importance["rate"] == pytest.approx(first.gain / tuning.ablation.gain.sum())
    assert tuning.params["idle"] == 3 and tuning.importance["idle"] == 0
    assert found["tuned"] < found["default"] - 2 and found["wins"] >= 4 and found["losses"] == 0

    by_family = [
        np.mean([p["gain"] for p in found["problems"] if p["family"] == f]) for f in found["families"]
    ]
    interval = stats.ttest_1samp(by_family, 0).confidence_interval()
    assert (found["gain"]["low"], found["gain"]["high"]) == pytest.approx(interval)

    table = tuning.trials_dataframe()
    assert list(table.columns) == ["blocks", "gain", "final_gain", "failure", "rate", "idle", "N"]
    assert table.blocks.median() == 1 and table.final_gain.count() == 4
    assert table.rate[table.final_gain.idxmax()] == tuning.params["rate"]
    assert table.gain[17:].mean() > table.gain[:9].mean() + 0.5
    stored = study(tmp_path, tuning)
    assert stored.trials[0].params == {"rate": 0.97, "idle": 3, "N": 10}
    assert stored.user_attrs["winner"] == table.final_gain.idxmax()
    assert len({tuple(trial.params.values()) for trial in stored.trials}) == 33
    pruned = [trial for trial in stored.trials if trial.state == optuna.trial.TrialState.PRUNED]
    assert 16 < len(pruned) < 32
    # A pruned trial runs on only in the final, or as the leader for a block of one of the three later rounds.
    further = [table.blocks[t.number] - t.last_step for t in pruned if np.isnan(table.final_gain[t.number])]
    assert min(further) == 0 and sum(further) <= 3


def test_without_a_real_gain_the_defaults_stay(run):
    tuning = run(params="idle", set={"rate": 0.9})
    assert not tuning.improved and "not significant, so the preset keeps the defaults" in tuning.verdict
    assert tuning.verdict.startswith("Do not adopt") and "train --add" not in tuning.verdict
    assert tuning.settings["idle"]["tuned"] != 3 and tuning.ablation.empty and not tuning.importance
    assert (find_preset(tuning.preset).params["idle"], tuning.params["rate"]) == (3, 0.9)
    assert tuning.validation["ties"] == len(tuning.validation["problems"])


def test_a_space_of_worse_settings_is_called_that(run):
    tuning = run(set={"N": "10D"}, params="rate", ranges={"rate": (0.05, 0.1)}, trials=3, runs=12)
    assert not tuning.improved and "significantly worse" in tuning.verdict and tuning.params["rate"] == 0.97


def test_settings_that_all_reach_the_optimum_are_told_apart_by_speed(run):
    tuning = run(set={"rate": 0.75}, ranges={"N": "5D:10D"}, params="N", budget=2000, functions="1-4")
    assert tuning.validation["default"] == tuning.validation["tuned"] == -8
    assert tuning.improved and float(tuning.params["N"][:-1]) < 8


def test_more_trials_extend_a_study_and_another_set_up_starts_its_own(run, tmp_path):
    run = partial(run, functions="1,2")
    first, again, more = run(), run(), run(trials=17)
    assert again.runs["made"] == 0 and again.history == first.history
    assert more.study == first.study and len(study(tmp_path, more).trials) == 17
    changes = [{"budget": 300}, {"seed": 1}, {"set": {"idle": 2}}, {"ranges": {"idle": (1, 4)}}]
    assert len({first.study, *(run(trials=2, **change).study for change in changes)}) == 5
    assert (tmp_path / "artifacts" / "tuning" / f"{first.study}.toml").is_file()


def test_a_stored_study_that_went_another_way_is_left_alone(run, tmp_path):
    first = run(trials=2)
    study(tmp_path, first).ask()
    second = run()
    assert second.study == f"{first.study}-2"
    assert [len(study(tmp_path, tuning).trials) for tuning in (first, second)] == [3, 9]


def test_storage_urls(run, tmp_path):
    url = f"sqlite:///{tmp_path}/elsewhere.db"
    assert optuna.get_all_study_names(url) == [] and [run(url, trials=2).study] == optuna.get_all_study_names(
        url
    )
    (tmp_path / "text.db").write_text("no database " * 20)
    for bad in ("nonsense", f"sqlite:///{tmp_path}/text.db"):
        with pytest.raises(DeportfolioError, match="cannot keep the study"):
            run(bad)


def test_a_timeout_ends_the_search_and_says_so(run):
    tuning = run(timeout=0.001)
    assert (tuning.trials, tuning.timed_out, tuning.improved) == (1, True, False)
    assert "before the time ran out" in findings(tuning)[0]


def test_a_study_of_the_first_release_stays_whole_beside_new_ones(run, tmp_path):
    def stored(folder):
        url = f"sqlite:///{folder}/studies.sqlite"
        studies = {
            name: optuna.load_study(study_name=name, storage=url) for name in optuna.get_all_study_names(url)
        }
        return {name: (study.trials, study.user_attrs) for name, study in studies.items()}

    shutil.copy(Path(__file__).parents[1] / "formats" / "1" / "studies.sqlite", tmp_path / "artifacts")
    before = stored(tmp_path / "artifacts")
    tuning = run(trials=2)
    after = stored(tmp_path / "artifacts")
    assert len(after.pop(tuning.study)[0]) == 2 and after == before
    assert [len(trials) for trials, _ in before.values()] == [3]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("raise", "ZeroDivisionError"), ("hang", "more than 0.5 s, and it was stopped at toy.py")],
)
def test_a_faulty_setting_is_disqualified_alone_and_not_tried_again(run, tmp_path, fault, reason):
    ranges = {"fault": ["none", fault], "idle": (3, 4)}
    request = {"params": "fault", "ranges": ranges, "run_timeout": 0.5, "trials": 4, "blocks": 1}
    tuning = run(**request)
    assert tuning.disqualified == [trial for trial in tuning.history if trial["settings"]["fault"] == fault]
    assert tuning.disqualified and all(reason in trial["failure"] for trial in tuning.disqualified)
    assert tuning.validation and tuning.params["fault"] == "none"
    again = run(**request)
    assert again.runs["made"] == 0 and again.history == tuning.history
    write_report(tuning, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert reason in page and "<b>planted" not in page and page.count("<img") >= 2


def test_failing_defaults_are_an_error(run):
    with pytest.raises(DeportfolioError, match=r"defaults of shrink failed on bowls .*planted"):
        run(set={"fault": "raise"})


def bowl(offset=0.0, scale=1.0, **more):
    def objective(x):
        return offset + scale * np.square(x - 0.3).sum(axis=1)

    return Problem(objective, [(-1, 2)] * 2, vectorized=True, **more)


def test_an_unknown_optimum_needs_no_particular_offset_scale_or_sign(run):
    plain = run(problems=bowl())
    assert plain.improved and plain.validation["held_out"] == "seeds"
    for problem in (bowl(-5.0, 1e3), bowl(0, -1e-20, maximize=True)):
        other = run(problems=problem)
        assert other.params == plain.params and other.study != plain.study
        assert other.validation["gain"] == pytest.approx(plain.validation["gain"], rel=1e-3)


def test_problems_that_differ_only_inside_an_object_share_no_runs(run):
    class Model:
        def __init__(self, centre):
            self.centre = centre

    def problem(model):
        return Problem(lambda x: abs(x[:, 0] - model.centre), [(0, 1)], vectorized=True)

    assert [run(problems=problem(Model(c)), trials=2).runs["reused"] > 0 for c in (0.2, 0.7, 0.2)] == [
        0,
        0,
        1,
    ]


def test_untidy_problems(run):
    def patchy(x):
        return np.where(x[:, 0] > 1, np.nan, np.square(x).sum(axis=1))

    assert run(problems=Problem(patchy, [(-1, 2), (-1, 2), (3, 3)], vectorized=True)).improved
    constant = run(problems=Problem(lambda x: 1, [(0, 1)]), budget=3, trials=3)
    assert not constant.improved and constant.validation["gain"] == {"mean": 0, "low": 0, "high": 0}
    hopeless = run(problems=bowl(inequalities=lambda x: 1 + x[:, :1] ** 2), trials=2)
    assert any("NO FEASIBLE POINT" in line for line in findings(hopeless))
    with pytest.raises(DeportfolioError, match="every evaluation of problem failed"):
        run(problems=Problem(lambda x: np.nan, [(0, 1)]))
    with pytest.raises(DeportfolioError, match="must return one real number, but returned None"):
        run(problems=Problem(lambda x: None, [(0, 1)]))


def test_a_raising_objective_shows_its_point_and_traceback_unless_skipped(run):
    def objective(x):
        if x[0] > 0.9:
            raise KeyError("too far")
        return x[0]

    request = {"problems": Problem(objective, [(0, 1)]), "budget": 50, "trials": 2}
    with pytest.raises(
        ObjectiveError, match=r"raised KeyError.* at x = \[(0\.9|1\.0).*--on-error skip"
    ) as caught:
        run(**request)
    assert "in objective" in caught.value.trace
    assert run(on_error="skip", **request).validation["runs"] == 6


def test_the_python_api_gives_the_same_on_two_jobs_and_leaves_nothing(run, tmp_path, monkeypatch):
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr("tempfile.tempdir", str(empty))
    problems = [bowl(), bowl(1, 7)]
    tuning = deportfolio.tune("shrink", problems, budget=400, trials=9, runs=4, jobs=2)
    assert tuning.preset is None and not any(empty.iterdir())
    alone = run(problems=problems)
    assert (tuning.history, tuning.validation) == (alone.history, alone.validation)
    assert tuning.validation["held_out"] == "families" and tuning.validation["interval_over"] == "runs"
    tuning.save("mine.toml")
    assert find_preset("mine.toml") == find_preset(alone.preset)

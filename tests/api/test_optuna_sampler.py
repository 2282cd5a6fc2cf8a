import math
import multiprocessing
import pickle
import sys

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers as theirs

from deportfolio import DeportfolioError, OptunaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestOptunasOwn(
    theirs.BasicSamplerTestCase, theirs.RelativeSamplerTestCase, theirs.SingleOnlySamplerTestCase
):
    """All the cases that Optuna ships, apart from those for several objectives, which the sampler refuses."""

    @pytest.fixture
    def sampler(self):
        return lambda: OptunaSampler(budget=50, seed=0)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 2) ** 2 + (trial.suggest_int("n", 0, 20, step=2) - 6) ** 2


def study_of(objective, trials, jobs=1, **keywords):
    study = optuna.create_study(sampler=OptunaSampler(budget=trials, seed=0), **keywords)
    study.optimize(objective, trials, n_jobs=jobs, catch=(ZeroDivisionError,))
    return study


@pytest.mark.parametrize("jobs", [1, 4])
def test_it_maximises_on_one_thread_or_several(jobs):
    assert study_of(lambda trial: -bowl(trial), 80, jobs, direction="maximize").best_value > -1e-6


def test_a_seed_repeats_a_study():
    first, second = ([trial.params for trial in study_of(bowl, 40).trials] for _ in range(2))
    assert first == second


def test_conditional_parameters_are_searched():
    def objective(trial):
        if trial.suggest_categorical("model", ["flat", "curved"]) == "flat":
            return 0.5 + trial.suggest_float("level", 0, 1)
        return (trial.suggest_float("bend", -1, 1) - 0.3) ** 2

    assert study_of(objective, 50).best_params == {"model": "curved", "bend": pytest.approx(0.3, abs=1e-4)}


def test_pruned_and_failed_trials_are_avoided():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            raise optuna.TrialPruned
        return value / (trial.params["x"] < 4)

    study = study_of(objective, 80)
    assert study.best_value < 1e-8 and {trial.state.name for trial in study.trials} == {
        "COMPLETE",
        "PRUNED",
        "FAIL",
    }


def test_an_enqueued_trial_is_built_on():
    def needle(trial):
        return min(
            ((trial.suggest_float("x", 0, 1) - 0.7) ** 2 + (trial.suggest_float("y", 0, 1) - 0.2) ** 2) * 1e5,
            1,
        )

    study = optuna.create_study(sampler=OptunaSampler(budget=200, seed=0))
    study.optimize(needle, 5)
    study.enqueue_trial({"x": 0.701, "y": 0.201})
    study.optimize(needle, 75)
    assert study.best_value < 1e-6


def test_a_study_resumes_from_storage_with_a_new_or_pickled_sampler(tmp_path):
    where = {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "one"}
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0), **where)
    study.optimize(bowl, 15)
    for _ in range(2):
        sampler = (
            pickle.loads(pickle.dumps(study.sampler)) if len(study.trials) > 15 else OptunaSampler(75, 0)
        )
        study = optuna.load_study(sampler=sampler, **where)
        study.optimize(bowl, 20)
    assert study.best_value < 1e-6


def test_it_goes_on_past_its_budget_and_keeps_constraints():
    def objective(trial):
        trial.set_constraint("limit", trial.suggest_float("x", -5, 5) - 1)
        return bowl(trial)

    study = optuna.create_study(sampler=OptunaSampler(budget=60, seed=0))
    study.optimize(objective, 90)
    assert study.best_params == {"x": pytest.approx(1, abs=1e-4), "n": 6}


def test_several_objectives_are_refused():
    with pytest.raises(DeportfolioError, match="takes one objective"):
        optuna.create_study(sampler=OptunaSampler(), directions=["minimize"] * 2).ask()


def test_one_sampler_serves_two_studies_of_the_same_name():
    sampler = OptunaSampler(budget=200, seed=0)
    for direction, best in (("maximize", 0), ("minimize", -1)):
        study = optuna.create_study(sampler=sampler, study_name="fold", direction=direction)
        study.optimize(lambda trial: -trial.suggest_float("x", 0, 1), 30)
        assert study.best_value == pytest.approx(best, abs=1e-6)


def plane_bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 2) ** 2 + (trial.suggest_float("y", -5, 5) + 3) ** 2


def distinct(study):
    return len({repr(trial.params) for trial in study.trials})


def test_pickling_between_trials_changes_nothing():
    study = optuna.create_study(sampler=OptunaSampler(budget=20, seed=0))
    for _ in range(20):
        study.optimize(bowl, 1)
        study = pickle.loads(pickle.dumps(study))
    assert [trial.params for trial in study.trials] == [trial.params for trial in study_of(bowl, 20).trials]


def test_a_sampler_that_the_last_release_pickled_goes_on():
    old = OptunaSampler.__new__(OptunaSampler)
    old.__setstate__({"_budget": 20, "_noisy": None, "_rng": np.random.default_rng(0), "_random": None})
    (study := optuna.create_study(sampler=old)).optimize(plane_bowl, 20)
    assert study.best_value < 1e-6


def test_a_reseeded_copy_goes_its_own_way():
    twins = [pickle.loads(pickle.dumps(study_of(plane_bowl, 1))) for _ in range(2)]
    twins[1].sampler.reseed_rng()
    assert plane_bowl(twins[0].ask()) != plane_bowl(twins[1].ask())


def test_samplers_with_one_seed_share_a_study_and_avoid_each_others_running_trials():
    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "shared", "load_if_exists": True}
    studies = [optuna.create_study(sampler=OptunaSampler(60, seed=0), **where) for _ in range(4)]
    for _ in range(15):
        running = [(study, trial := study.ask(), plane_bowl(trial)) for study in studies]
        for study, trial, value in running:
            study.tell(trial, value)
    assert distinct(studies[0]) == 60 and studies[0].best_value < 1e-8


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_study_goes_on_in_a_forked_process():
    study = study_of(bowl, 5)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: study.optimize(bowl, 5) or sys.exit(distinct(study)), daemon=True
    )
    child.start()
    child.join(120)
    assert child.exitcode == 10


def test_pruned_trials_of_all_brackets_show_the_way():
    def objective(trial):
        value = plane_bowl(trial)
        for epoch in range(1, 10):
            trial.report(value + 1 / epoch, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = study_of(objective, 30, pruner=optuna.pruners.HyperbandPruner(1, 9), study_name="brackets")
    assert study.best_value < 1e-8 and distinct(study) == 30
    assert any(trial.state.name == "PRUNED" for trial in study.trials)


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        top = trial.suggest_float("top", 0.1, 1)
        return (top - 0.6) ** 2 + (trial.suggest_float("below", 0, top) - 0.5) ** 2

    study = study_of(objective, 50)
    assert study.best_value < 1e-8 and all(t.params["below"] <= t.params["top"] for t in study.trials)


def test_ranges_and_parameters_may_change_in_mid_study():
    study = study_of(plane_bowl, 20)
    study.optimize(lambda t: t.suggest_float("x", 3, 4) + (t.suggest_float("z", 0, 1) - 0.3) ** 2, 40)
    assert min(trial.value for trial in study.trials[20:]) == pytest.approx(3, abs=1e-6)


def test_none_nan_and_equal_values_may_be_choices():
    def objective(trial):
        choice = trial.suggest_categorical("c", [None, 1, True, "a", math.nan])
        return (choice == choice) + (trial.suggest_float("x", -5, 5) - 1) ** 2

    study = study_of(objective, 40)
    assert study.best_value < 1e-8 and len({(t.params["c"], t.params["x"]) for t in study.trials}) == 40


def test_a_small_conditional_space_is_tried_in_full_without_repeats():
    def objective(trial):
        layers = trial.suggest_int("layers", 1, 3)
        return sum(trial.suggest_categorical(f"width {i}", [8, 64]) for i in range(layers))

    assert distinct(study_of(objective, 2 + 4 + 8)) == 14

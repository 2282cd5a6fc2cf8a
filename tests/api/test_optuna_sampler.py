import pickle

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
    assert study_of(lambda trial: -bowl(trial), 200, jobs, direction="maximize").best_value > -1e-6


def test_a_seed_repeats_a_study():
    first, second = ([trial.params for trial in study_of(bowl, 40).trials] for _ in range(2))
    assert first == second


def test_conditional_parameters_are_searched():
    def objective(trial):
        if trial.suggest_categorical("model", ["flat", "curved"]) == "flat":
            return 0.5 + trial.suggest_float("level", 0, 1)
        return (trial.suggest_float("bend", -1, 1) - 0.3) ** 2

    assert study_of(objective, 150).best_params == {"model": "curved", "bend": pytest.approx(0.3, abs=1e-4)}


def test_pruned_and_failed_trials_are_avoided():
    def objective(trial):
        value = bowl(trial)
        if trial.params["x"] < -1:
            raise optuna.TrialPruned
        return value / (trial.params["x"] < 4)

    study = study_of(objective, 150)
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
    study.optimize(needle, 195)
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
        study.optimize(bowl, 30)
    assert study.best_value < 1e-6


def test_it_goes_on_past_its_budget_and_keeps_constraints():
    def objective(trial):
        trial.set_constraint("limit", trial.suggest_float("x", -5, 5) - 1)
        return bowl(trial)

    study = optuna.create_study(sampler=OptunaSampler(budget=60, seed=0))
    study.optimize(objective, 150)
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

"""Steps, switches and cross-validated models. test_generated.py also checks the first two."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy import optimize
from sklearn import datasets, model_selection, preprocessing, tree

from deportfolio import DeportfolioError
from deportfolio.contract.suite import own_dimensions
from deportfolio.solving.geometry.space import Space


@pytest.mark.parametrize("function", range(1, 9))
def test_a_stepped_objective_has_no_slope_and_many_values(suites, function):
    problem = suites["steps"].problem(function, 6, 2)
    space, u = Space(problem.variables), np.random.default_rng(0).random((200, 6))
    values = problem.objective(space.decode(u))
    assert np.mean(values == problem.objective(space.decode(u + 1e-8))) > 0.95
    assert len(np.unique(values)) > 20


@pytest.mark.parametrize("function", range(1, 6))
@pytest.mark.parametrize("instance", range(2))
def test_no_other_setting_of_the_switches_beats_the_planted_design(suites, function, instance):
    problem, best = suites["constrained-switches"].planted(function, 6, instance)
    box, rng = problem.variables, np.random.default_rng(0)

    def at(u, switches):
        x = best.copy()
        x[box.integer], x[~box.integer] = switches, u * box.upper[~box.integer]
        return x[None]

    def solved(switches):
        limits = [{"type": "ineq", "fun": lambda u: -problem.inequalities(at(u, switches))[0]}]
        if problem.equalities:
            limits.append({"type": "eq", "fun": lambda u: problem.equalities(at(u, switches))[0]})
        start = rng.uniform(0.2, 0.6, np.sum(~box.integer))
        found = optimize.minimize(
            lambda u: problem.objective(at(u, switches))[0] / abs(problem.optimum),
            start,
            bounds=[(0, 1)] * len(start),
            constraints=limits,
            method="SLSQP",
            tol=1e-10,
        )
        return found.fun if found.success else np.inf

    least = min(solved(one) for one in product((0, 1), repeat=box.integer.sum()) for _ in range(2))
    assert least == pytest.approx(np.sign(problem.optimum), abs=1e-4)


def test_a_tuning_problem_is_scikit_learns_own_cross_validation(suites):
    x, y = datasets.load_breast_cancer(return_X_y=True)
    rows = np.random.default_rng([4, 1]).permutation(len(y))[:160]
    settings = {"max_depth": 3, "min_samples_leaf": 4, "max_features": 0.5, "min_impurity_decrease": 0.001}
    model = tree.DecisionTreeClassifier(criterion="entropy", random_state=0, **settings)
    folds = model_selection.PredefinedSplit(np.arange(160) % 2)
    accuracy = model_selection.cross_val_score(model, preprocessing.scale(x)[rows], y[rows], cv=folds).mean()
    problem = suites["sklearn-tuning"].problem(4, 6, 1)
    assert problem.objective(np.array([[1, 0, *settings.values()]])) == pytest.approx([1 - accuracy])


@pytest.mark.filterwarnings("error")
def test_every_tuning_problem_repeats_after_pickling_and_differs_by_instance(suites):
    suite = suites["sklearn-tuning"]
    for function, D in own_dimensions(suite).items():
        problem, other = suite.problem(function, D, 2), suite.problem(function, D, 5)
        x = Space(problem.variables).decode(np.vstack([np.random.default_rng(0).random((4, D)), np.ones(D)]))
        values = problem.objective(x)
        assert np.isfinite(values).all() and np.ptp(values) > 0
        assert np.array_equal(values, pickle.loads(pickle.dumps(problem)).objective(x))
        assert not np.array_equal(values, other.objective(x))
        with pytest.raises(DeportfolioError, match="shape"):
            problem.objective(x[:, 1:])

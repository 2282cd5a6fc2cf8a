"""What a user of scipy expects of each argument of `differential_evolution`, and of `scipy_method`."""

import inspect
import math
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning, rosen

from deportfolio import DeportfolioError, differential_evolution, scipy_method

BOX = [(-3, 4)] * 2


def bowl(x):
    return 1 + (x[0] - 1) ** 2 + (x[1] + 2) ** 2


class Logged:
    def __init__(self, function=bowl):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


def test_the_signature_is_scipys():
    ours, theirs = (
        inspect.signature(function).parameters
        for function in (differential_evolution, scipy.optimize.differential_evolution)
    )
    assert [(p.name, p.kind) for p in ours.values()][: len(theirs)] == [
        (p.name, p.kind) for p in theirs.values()
    ]
    assert {name for name in theirs if ours[name].default != theirs[name].default} == {"strategy", "updating"}


@pytest.mark.parametrize(
    "strategy", ["rand1exp", lambda i, population, rng: population[i] + rng.normal(size=2)]
)
@pytest.mark.parametrize("seeding", [{"rng": 3}, {"seed": 3}])
def test_a_strategy_runs_that_classic_de(strategy, seeding):
    ours, theirs = (
        solve(rosen, BOX, (), strategy, 3, 4, mutation=0.6, polish=False, **seeding)
        for solve in (differential_evolution, scipy.optimize.differential_evolution)
    )
    assert (ours.population == theirs.population).all() and ours.nfev == theirs.nfev == 32


@pytest.mark.parametrize(("maxiter", "popsize"), [(0, 15), (1, 15), (7, 10), (40, 1)])
def test_a_generation_is_popsize_evaluations_for_each_free_variable(maxiter, popsize, capsys):
    objective, seen, size = Logged(rosen), [], max(5, 2 * popsize)
    result = differential_evolution(
        *(objective, [*BOX, (1, 1)], (), None, maxiter, popsize, 0),
        callback=lambda intermediate_result: seen.append(intermediate_result),
        disp=True,
        polish=False,
        rng=0,
    )
    assert result.nfev == len(objective.points) == (maxiter + 1) * size
    assert result.nit == maxiter == capsys.readouterr().out.count("differential_evolution step")
    assert [step.nit for step in seen] == list(range(1, maxiter + 1))
    assert not result.success and result.message == "Maximum number of iterations has been exceeded."
    for step in (*seen, result):
        assert step.population.shape == (size, 3) and (step.population[0] == step.x).all()
        assert step.population_energies == pytest.approx(rosen(step.population.T), rel=1e-12)
        assert step.fun == step.population_energies.min()


def test_a_stall_test_waits_for_the_probe():
    values = []

    def stalled(x, convergence):
        values.append(rosen(x))
        return len(values) > 1 and values[-1] >= values[-2]

    result = differential_evolution(rosen, [(-3, 4)] * 4, callback=stalled, rng=1)
    assert result.message == "callback function requested stop early" and result.nit == len(values)
    assert result.fun < 1e-10 or result.fun == pytest.approx(3.701, abs=1e-3)  # Rosenbrock's two minima


def test_tolerances_end_a_run_and_convergence_says_when():
    levels = []
    loose = differential_evolution(
        bowl, BOX, rng=0, callback=lambda x, convergence: levels.append(convergence)
    )
    assert loose.success and max(levels[:-1]) < 1 <= levels[-1] and loose.nfev < 2000
    assert loose.x == pytest.approx([1, -2], abs=1e-6)

    def nfev(**tolerances):
        return differential_evolution(rosen, BOX, rng=0, polish=False, maxiter=150, **tolerances).nfev

    assert nfev(tol=0, atol=1) < nfev(tol=0, atol=1e-8) <= nfev(tol=0) == 151 * 30


def test_a_callback_hears_of_an_easy_problem_in_time_to_stop_it():
    whole, stopped = (
        differential_evolution(rosen, BOX, rng=0, callback=lambda x, convergence, stop=stop: stop, atol=1e-9)
        for stop in (False, True)
    )
    assert whole.nit > 5 and stopped.nit == 1 and stopped.nfev < whole.nfev


def test_polish_follows_a_stop_unless_it_is_off():
    rough, polished = (
        differential_evolution(rosen, BOX, maxiter=1, rng=0, polish=on) for on in (False, True)
    )
    assert polished.fun < 1e-10 < rough.fun


def test_without_polish_no_slope_is_measured():
    objective = Logged()
    differential_evolution(objective, BOX, rng=0, polish=False, callback=lambda x, convergence: True)
    steps = np.abs(np.diff(objective.points, axis=0)).max(axis=1)
    assert not ((steps > 0) & (steps < 1e-5)).any()


def test_a_polishing_function_gets_the_answer_with_its_integers_fixed():
    def polish(func, x, **keywords):
        assert keywords["bounds"].lb[0] == keywords["bounds"].ub[0] == x[0]
        return scipy.optimize.minimize(func, x, **keywords)

    result = differential_evolution(bowl, BOX, maxiter=1, integrality=[1, 0], polish=polish, rng=0)
    assert result.x[1] == pytest.approx(-2, abs=1e-4) and "jac" in result and result.nfev > 60


def test_a_first_population_is_clipped_and_evaluated_first():
    objective, init = Logged(), np.arange(12.0).reshape(6, 2)
    result = differential_evolution(objective, BOX, init=init, x0=[-1, -1], maxiter=2, polish=False, rng=0)
    assert np.array(objective.points[:3]).tolist() == [[-1, -1], [2, 3], [4, 4]]
    assert (result.nfev, len(result.population)) == (18, 6)


@pytest.mark.parametrize(("init", "size"), [("sobol", 32), ("halton", 30), ("random", 30)])
def test_a_named_first_population(init, size):
    objective = Logged()
    result = differential_evolution(objective, BOX, init=init, maxiter=0, polish=False, rng=0)
    strata = np.unique((np.array(objective.points)[:, 0] + 3) / 7 * 32 // 1)
    assert result.nfev == size and (len(strata) == size) == (init != "random")


def test_vectorized_functions_get_a_point_per_column():
    objective = Logged()
    limit = NonlinearConstraint(lambda x: x[0] + x[1], 0, np.inf)
    result = differential_evolution(objective, [*BOX, (0, 0)], vectorized=True, constraints=limit, rng=0)
    assert {x.shape[0] for x in objective.points} == {3} and result.nfev == sum(
        x.shape[1] for x in objective.points
    )
    assert result.x[:2] == pytest.approx([1.5, -1.5], abs=1e-4)


def test_workers_as_processes_and_as_a_map():
    widths = []

    def mapper(function, items):
        widths.append(len(items))
        return map(function, items)

    for workers in (2, mapper):
        result = differential_evolution(lambda x, c: bowl(x) + c, BOX, (2,), workers=workers, rng=0)
        assert result.success and result.fun == pytest.approx(3)
    assert np.median(widths) == 30


@pytest.mark.parametrize("vectorized", [False, True])
def test_the_objective_may_raise_only_where_scipy_would_not_call_it(vectorized):
    objective = np.vectorize(lambda a, b: (math.log(a) - 1) ** 2 + b**2)
    keywords = {"rng": 0, "vectorized": vectorized, "maxiter": 10}
    limit = LinearConstraint([1, 0], 0.1, np.inf)
    result = differential_evolution(lambda x: objective(*x), BOX, constraints=limit, **keywords)
    assert result.x == pytest.approx([math.e, 0], abs=1e-4) and result.maxcv == 0
    with pytest.raises(ValueError, match=r"^math domain error|^expected a positive"):
        differential_evolution(lambda x: objective(*x), BOX, constraints=Bounds(-2, 4), **keywords)


def test_constraints_are_reported_as_scipy_reports_them():
    limits = [NonlinearConstraint(lambda x: [x[0], x[1]], [-9, 6], [9, 7]), LinearConstraint([1, 0], 2, 2)]
    result = differential_evolution(bowl, BOX, constraints=limits, maxiter=20, rng=0)
    assert not result.success and "MAXCV = 2" in result.message
    assert np.concatenate(result.constr) == pytest.approx([0, 2, abs(result.x[0] - 2)], abs=0.01)
    met = differential_evolution(bowl, BOX, constraints=limits[1], rng=0)
    assert met.success and met.maxcv <= 1e-6 and met.x == pytest.approx([2, -2], abs=1e-4)


def test_noise_and_failure_everywhere():
    rng = np.random.default_rng(0)
    noisy = differential_evolution(lambda x: bowl(x) + rng.normal(0, 0.01), BOX, popsize=5, rng=0)
    assert noisy.success and noisy.nit < 200 and noisy.x == pytest.approx([1, -2], abs=0.05)
    failed = differential_evolution(lambda x: np.nan, BOX, rng=0)
    assert not failed.success and failed.fun == np.inf and "NaN" in failed.message


def test_every_kind_of_seed_repeats_a_run():
    def solve(**seeding):
        return differential_evolution(rosen, BOX, maxiter=1, polish=False, **seeding).population.tolist()

    for make in (np.random.default_rng, np.random.RandomState, np.random.SeedSequence, int):
        assert solve(rng=make(1)) == solve(seed=make(1)) != solve(rng=make(2))
    runs = [np.random.seed(number) or solve() for number in (1, 1, 2)]  # noqa: NPY002
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize(
    "keywords",
    [
        {"mutation": 0.8},
        {"recombination": 0.9},
        {"updating": "immediate"},
        {"vectorized": True, "workers": map},
    ],
)
def test_what_cannot_be_honoured_is_warned_of(keywords):
    with pytest.warns(UserWarning, match=next(iter(keywords))) as caught:
        differential_evolution(bowl, BOX, maxiter=0, **keywords)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "keywords",
    [
        *({"maxiter": -1}, {"popsize": 2.5}, {"popsize": 10**9}, {"tol": "small"}, {"updating": "later"}),
        *({"init": "grid"}, {"init": np.zeros((4, 2))}, {"init": np.zeros((5, 3))}, {"callback": 3}),
    ],
)
def test_bad_arguments_are_named(keywords):
    with pytest.raises(DeportfolioError, match=next(iter(keywords))):
        differential_evolution(bowl, BOX, **keywords)


def test_a_method_for_minimize_leaves_the_basin_of_its_start():
    def wells(x, tilt):
        return (x[0] ** 2 - 4) ** 2 + tilt * x[0] + x[1] ** 2

    seen = []
    result = scipy.optimize.minimize(
        *(wells, [2, 9], (1,), scipy_method),
        bounds=Bounds(-5, 5),
        constraints={"type": "ineq", "fun": lambda x: x[1] - 1},
        tol=1e-6,
        callback=lambda x: seen.append(x) or True,
        options={"rng": 0},
    )
    assert result.x == pytest.approx([-2.03055, 1], abs=1e-4)  # a root of 4x³ − 16x + 1
    assert (result.success, result.status, result.nit) == (True, 0, len(seen))


def test_a_method_for_minimize_says_what_it_lacks_or_leaves():
    with pytest.raises(ValueError, match="needs bounds"):
        scipy.optimize.minimize(bowl, [0, 0], method=scipy_method)
    with pytest.warns(OptimizeWarning, match="does not use jac, gtol"):
        result = scipy.optimize.minimize(
            bowl,
            [0, 0],
            method=scipy_method,
            jac=np.zeros_like,
            bounds=BOX,
            options={"gtol": 1, "maxiter": 2},
        )
    assert result.nit == 2


def test_the_manuals_examples():
    page, names = (Path(__file__).parents[2] / "docs/from-scipy.md").read_text(encoding="utf-8"), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    assert [*names["after"].x, *names["result"].x] == pytest.approx([1] * 7, abs=1e-4)

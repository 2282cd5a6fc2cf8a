"""Problems on which a search can fool itself, each with its right answer."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der

from deportfolio import ObjectiveError, differential_evolution, minimize


def ripples(x, at):
    return ((x - at) ** 2 + 8 * (1 - np.cos(2 * np.pi * (x - at)))).sum(-1)


@pytest.mark.parametrize("at", [-2.0, 1.0, 101.0])
def test_ripples_are_solved_wherever_the_origin_lies(at):
    bounds = [(round(at, -2) - 6, round(at, -2) + 5)] * 8
    assert minimize(ripples, bounds, (at,), vectorized=True, seed=0).fun < 1e-6


@pytest.mark.parametrize("half_width", [1e-4, 3, 299, 1000, 7.7e6])
def test_a_tilted_bowl_in_snug_bounds_is_solved_at_any_size(half_width):
    best = np.random.default_rng(0).uniform(-0.7, 0.7, 8)

    def bowl(x):
        z = x / half_width - best
        return (z**2).sum(axis=1) + z.sum(axis=1) ** 2 / 4

    runs = [
        minimize(bowl, [(-half_width, half_width)] * 8, vectorized=True, budget="25D", seed=s)
        for s in range(3)
    ]
    assert max(run.fun for run in runs) < 1e-4


def test_runs_stop_early_as_converged_and_only_at_the_right_answer():
    for seed in range(3):
        run = minimize(
            ripples, [(-6, 6)] * 3, (-1.0,), vectorized=True, stop="converged", budget=50000, seed=seed
        )
        assert run.converged and run.nfev < 50000 and run.fun < 1e-6


def test_a_run_that_is_cut_short_in_a_ripple_does_not_claim_to_have_converged():
    how = {"vectorized": True, "stop": "converged", "budget": 100, "x0": [3, 4, 3, 2, 5, 3]}
    runs = [minimize(ripples, [(-6, 6)] * 6, (-1.0,), seed=seed, **how) for seed in range(4)]
    assert all(run.fun > 0.5 and not run.converged for run in runs)


def test_an_optimum_on_a_curved_edge_of_failure():
    result = minimize(lambda x: np.nan if x @ x > 1 else -x.sum(), [(-2, 2)] * 3, budget=2500, seed=0)
    assert result.fun == pytest.approx(-math.sqrt(3), abs=1e-3)


@pytest.mark.parametrize("digits", [5, 7])
def test_rounded_outputs_with_a_constraint(digits):
    """The cheapest can that holds 1 has the surface 3·(2π)^(1/3)."""

    def printed(value):
        return float(f"{value:.{digits - 1}e}")

    result = minimize(
        lambda x: printed(2 * np.pi * x[0] * (x[0] + x[1])),
        [(0.1, 3)] * 2,
        inequalities=lambda x: 1 - printed(np.pi * x[0] ** 2 * x[1]),
        budget=250,
        seed=0,
    )
    assert result.fun == pytest.approx(3 * (2 * np.pi) ** (1 / 3), rel=2e-3)


@pytest.mark.parametrize("invalid", [np.inf, np.nan])
def test_a_tiny_valid_region_is_found(invalid):
    best = np.linspace(0.9, 0.1, 9)
    result = minimize(
        lambda x: ((x - best) ** 2).sum() if (np.diff(x) < 0).all() else invalid,
        [(0, 1)] * 9,
        budget=3000,
        seed=0,
    )
    assert result.fun < 1e-8


def test_hundreds_of_variables_gain_from_two_evaluations_each():
    best = np.random.default_rng(1).uniform(0, 10, 400)
    result = minimize(lambda x: np.abs(x - best) @ np.abs(x - best), [(0, 10)] * 400, budget=800, seed=0)
    assert result.fun < 0.6 * ((best - 5) ** 2).sum()


def test_a_variable_that_ends_on_a_bound_is_tried_at_the_other():
    result = minimize(
        lambda x: (1 - np.cos(x - 3.1)).sum(),
        [(-3.1416, 3.1416)] * 2,
        x0=[-3, -3],
        variant="bfgs",
        budget=150,
        seed=0,
        params={"hops": 0, "restarts": False},
    )
    assert result.x == pytest.approx([3.1, 3.1], abs=1e-5)


def test_no_call_is_on_a_bound_or_at_the_centre_unless_the_optimum_is(how, recorded):
    objective = recorded(
        lambda x: -math.log(x[0]) + x[0] + (1 / float(x[1]) - 0.5) ** 2 - math.log(4 - x[2]) - x[2] ** 0.5
    )
    minimize(objective, [(0, 10), (-4, 4), (0, 4)], budget=1500, **how)
    assert not np.isin(objective.points, [0, 10, -4, 4, 5]).any()


def test_an_optimum_on_a_bound_is_exact_or_fails_calmly():
    assert minimize(lambda x: 100 + x[0] - x[1], [(0, 1), (2, 3)], budget=200, seed=0).x.tolist() == [0, 3]
    result = minimize(lambda x: x[0] ** 0.5 + 0 * math.log(x[0]), [(0, 1)], budget=200, seed=0)
    assert 0 < result.x[0] < 1e-10 and result.nfailed > 0
    with pytest.raises(ObjectiveError):
        minimize(lambda x: math.log(x[0]), [(0, 1)], x0=[0])


def test_jitter_leaves_local_search_on():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda x: rosen(x.T) + 1 + 1e-8 * rng.normal(size=len(x)),
        [(-3, 3)] * 4,
        vectorized=True,
        budget=2000,
        seed=0,
    )
    assert result.noisy and rosen(result.x) < 1e-5 and result.npolish > 0


def test_a_noisy_constraint_is_noticed_and_holds_on_average():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x: -x.sum(),
            [(-2, 2)] * 2,
            inequalities=lambda x, rng=rng: x @ x - 1 + rng.normal(0, 0.1),
            seed=seed,
        )
        assert result.noisy and result.feasible and 0.85 < result.x @ result.x < 1.01 and result.fun < -1.25


def test_the_drop_in_gives_the_gradient_only_after_a_polish():
    result = differential_evolution(rosen, [(-2, 0.5)] * 3, rng=0, maxiter=30)
    assert result.jac == pytest.approx(rosen_der(result.x), abs=1e-4) and abs(result.jac[0]) > 0.1
    assert "jac" not in differential_evolution(rosen, [(-2, 2)] * 3, rng=0, maxiter=5, polish=False)


def test_the_drop_in_succeeds_without_polish_once_its_population_has_gathered():
    short, long = (
        differential_evolution(lambda x: abs(x - 1).sum() + 5, [(-3, 3)] * 4, maxiter=n, polish=False, rng=1)
        for n in (2, 50)
    )
    assert (short.success, long.success) == (False, True)


def test_a_workers_function_of_the_drop_in_sees_points_and_numbers():
    def workers(function, points):
        return [float(function(point)) for point in np.asarray(points, float).reshape(-1, 2)]

    ring = NonlinearConstraint(lambda x: x @ x, 1, np.inf)
    assert differential_evolution(
        lambda x: x @ x, [(-2, 2)] * 2, workers=workers, constraints=ring, rng=0, maxiter=30
    ).fun == pytest.approx(1)


def test_patched_into_scipy_it_says_once_that_a_strategy_goes_back_there():
    script = (
        "import scipy.optimize as so, deportfolio\n"
        "so.differential_evolution = deportfolio.differential_evolution\n"
        "so.differential_evolution(sum, [(0, 1)], strategy='auto', mutation=0.9, maxiter=2)\n"
        "so.differential_evolution(sum, [(0, 1)], strategy='rand1bin')\n"
        "so.differential_evolution(sum, [(0, 1)], strategy='best1exp')\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0 and done.stderr.count("Warning") == done.stderr.count('strategy="auto"') == 1

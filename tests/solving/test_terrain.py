"""Corners, switches, tight equalities, vast bounds and noisy settings, each with its answer worked out."""

import numpy as np
import pytest

from deportfolio import fit, minimize, select
from deportfolio.contract.presets import find_preset
from deportfolio.problems.problem import Problem
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.evaluator import Evaluator, Limits
from deportfolio.solving.geometry.scales import Scales
from deportfolio.solving.run import Run
from deportfolio.solving.search.survey import Survey
from deportfolio.variables import Categorical, Integer

SEEDS = pytest.mark.parametrize("seed", range(3))


@SEEDS
def test_the_best_of_a_noisy_grid_wins_although_its_neighbours_are_poor(seed):
    rng, means = np.random.default_rng(seed), np.array([[3, 1, 3, 2], [1, 3, 0.5, 3], [2, 1, 3, 1]])
    how = {"budget": 4000, "noisy": True, "seed": seed}
    found = minimize(lambda x: rng.normal(means[int(x[0]), int(x[1])]), [Integer(0, 2), Integer(0, 3)], **how)
    assert found.x.tolist() == [1, 2] and found.fun == pytest.approx(0.5, abs=5 * found.fun_error)


@SEEDS
def test_a_category_beside_reals_is_chosen_by_repeats_under_noise(seed):
    rng = np.random.default_rng(seed)

    def objective(kind, size):
        return rng.normal({"a": 0.6, "b": 0.0, "c": 0.8}[kind] + size**2)

    bounds = {"kind": Categorical(["a", "b", "c"]), "size": (-1, 1)}
    assert minimize(objective, bounds, budget=4000, noisy=True, seed=seed).variables["kind"] == "b"


@SEEDS
def test_a_switch_that_is_off_only_at_a_flow_of_exactly_zero(seed):
    """One boiler of two is enough: 3 + 5² / 10 + 5, against 3 + 4 + 2 · 2.5² / 10 + 5 for both."""

    def boilers(a, b, on_a, on_b):
        cost = 3 * on_a + 4 * on_b + (a**2 + b**2) / 10 + a + b
        return {"value": cost, "inequalities": [a - 9 * on_a, b - 9 * on_b, 5 - a - b]}

    bounds = {"a": (0, 9), "b": (0, 9), "on_a": Integer(0, 1), "on_b": Integer(0, 1)}
    found = minimize(boilers, bounds, budget=1500, seed=seed)
    assert found.feasible and found.fun == pytest.approx(10.5)


@SEEDS
def test_quadratic_models_follow_a_slope_along_the_bounds_into_the_corner(seed):
    slopes = np.array([1, -30, 5, -0.2])
    found = minimize(lambda x: x @ slopes, [(2, 3)] * 4, variant="quadratic", budget=80, seed=seed)
    assert found.x == pytest.approx([2, 3, 2, 3])


@SEEDS
def test_an_equality_as_tight_as_rounding_does_not_stall_a_kinked_objective(seed):
    how = {"equalities": lambda x: x @ [1, 2, 3] - 3, "equality_tolerance": 1e-13, "budget": 1500}
    found = minimize(np.max, [(0, 2)] * 3, seed=seed, **how)
    assert found.feasible and found.fun == pytest.approx(0.5, abs=1e-4)


def test_the_whole_tolerance_of_an_equality_is_used():
    how = {"equalities": lambda x: x[0] + x[1] - 1, "equality_tolerance": 0.1, "budget": 600, "seed": 0}
    assert minimize(lambda x: x @ x, [(-2, 2)] * 2, **how).fun == pytest.approx(0.9**2 / 2, abs=1e-6)


@SEEDS
@pytest.mark.parametrize("sign", [1, -1])
def test_a_tiny_parameter_beside_a_bound_of_zero(seed, sign):
    volts = np.linspace(1, 5, 9)
    bounds = [sorted((0, sign)), (0, 10)]
    found = fit(lambda p: (sign * p[0] * volts / 3e-17 - volts) + p[1] - 2, bounds, seed=seed)
    assert found.x == pytest.approx([sign * 3e-17, 2], rel=1e-6, abs=0)


@SEEDS
def test_a_good_start_in_vast_bounds_is_followed_along_a_curved_valley(seed):
    kelvin = np.linspace(290, 350, 12)

    def rate(p):
        with np.errstate(all="ignore"):
            return p[0] * np.exp(-p[1] / kelvin)

    how = {"bounds": [(-1e9, 1e9)] * 2, "x0": [3e4, 2500], "budget": 2000, "seed": seed}
    found = minimize(lambda p: ((rate(p) - rate([2e6, 4200])) ** 2).sum(), **how)
    assert found.x == pytest.approx([2e6, 4200], rel=1e-4)


def test_a_start_in_vast_bounds_leads_though_the_sample_beats_it_and_does_better_far_out():
    problem = Problem(lambda x: 1 + (np.abs(x).max() < 10), [(-1e9, 1e9)] * 2, x0=[2, 3])
    evaluator = Evaluator(problem, Calls(problem), Limits(100))
    context, survey = Run(evaluator, 0).context, Survey()
    context = context._replace(scales=Scales(problem.variables, problem.starts, True))
    survey.starts = evaluator(problem.starts, "probe").batch()
    survey.sample = evaluator(np.linspace([1e8, 1e8], [9e8, 9e8], 9), "probe").batch()
    context.scales.refuted = True
    assert survey.leads(context)[0].x.tolist() == [2, 3]


@SEEDS
def test_a_rescue_along_the_edge_of_failure_leaves_a_population_its_turn(seed):
    """The best point lies where a constraint meets a region in which the model fails."""

    def guarded(function):
        return lambda x: np.nan if x[2] > 8 * x[1] else function(x)

    found = minimize(
        guarded(np.prod),
        [(1, 5), (1, 30), (10, 150)],
        integrality=[1, 0, 0],
        inequalities=guarded(lambda x: 64_000 / (x[0] * x[1] * x[2] ** 2) - 1),
        variant="constrained-search-2",
        budget=1500,
        seed=seed,
    )
    assert found.stages.groupby("engine").evaluations.sum()["cl-srde"] > 150  # the preset gives it 3%


@SEEDS
def test_ripples_that_hold_a_descent_near_the_origin_do_not_make_snug_bounds_loose(seed):
    centre = np.random.default_rng(seed).uniform(-4, 4, 20)

    def ripples(x):
        return ((x - centre) ** 2 + 10 * (1 - np.cos(9 * (x - centre)))).sum(axis=1)

    found = select(ripples, [(-5, 5)] * 20, vectorized=True, budget=6000, seed=seed)
    assert found.features["setting.looseness"] == 0


@pytest.mark.parametrize("seed", range(10))
def test_a_short_run_visits_the_outer_tenths_of_every_axis(seed):
    how = {"budget": 300, "record": True, "seed": seed, "callback": lambda result: result.nfev > 12}
    x = minimize(lambda x: x @ x, [(-1, 1)] * 3, **how).evaluations.iloc[:12, :3]
    assert (x.min() < -0.8).all() and (x.max() > 0.8).all()


@pytest.mark.parametrize(("adaptive", "counted"), [(True, 2), (False, 1)])
def test_a_population_taken_from_the_survey_is_no_independent_start(adaptive, counted):
    """The first population that is counted is the first that was drawn afresh."""

    problem = Problem(lambda x: (x - 2) @ (x - 2), [(1, 4)] * 2)
    limits = Limits(20_000, watcher=lambda: bool(run.basins.found))
    run = Run(Evaluator(problem, Calls(problem), limits), 0)
    run.search(find_preset("jade").updated({"N_max": 10, "restarts": True, "adaptive": adaptive}))
    assert run.basins.top.starts == 1 and run.searching.restarts == counted

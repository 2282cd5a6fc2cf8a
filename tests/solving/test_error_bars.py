"""A fit's error bars are right, or else NaN with a reason."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit
from scipy.stats import binom

from deportfolio import Problem, fit
from deportfolio.solving.numerics.slopes import SlopeSearch

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "error_bars.py"))
QUICK = {"variant": "de", "polish": 0.99, "params": {"adaptive": True}}
T, BOUNDS, TRUTH = np.linspace(0, 5, 50), [(0, 10), (0, 10), (-5, 5)], [3, 0.7, 0.5]


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


Y = decay(T, *TRUTH) + np.random.default_rng(0).normal(0, 0.03, 50)
BEST, COVARIANCE = curve_fit(decay, T, Y, TRUTH, xtol=1e-14, ftol=1e-14)
ERRORS = np.sqrt(COVARIANCE.diagonal())


def residuals(p):
    return decay(T, *p) - Y


def solve(function=residuals, bounds=BOUNDS, **how):
    result = fit(function, bounds, **{"budget": 400, "seed": 0, "x0": BEST, **QUICK, **how})
    return result, np.array(list(result.stderr.values()))


def test_two_thirds_of_the_true_values_lie_within_one_error():
    """One parameter of each data set, so that the count is binomial. Each model must have its error bars."""
    z = [
        BENCHMARK["deviations"](name, seed, budget="100D", **QUICK)[seed % 2]
        for name in BENCHMARK["MODELS"]
        for seed in range(12)
    ]
    low, high = binom.interval(1 - 1e-4, len(z), 0.68)
    assert low <= np.sum(np.abs(z) < 1) <= high and np.mean(np.abs(z) < 5) > 0.97


@settings(max_examples=200)
@given(
    st.floats(-20, 20),
    st.sampled_from([0, 3, 1550, 1.7e9]),
    st.sampled_from([3, 6, 15]),
    st.floats(-8, 4),
)
def test_a_slope_is_found_from_any_first_step_and_its_error_is_honest(decades, offset, decimals, first):
    unit, t = 10**decades, np.linspace(-4, 4, 60)

    def peak(centre):
        return np.exp(-((t - (centre / unit - offset)) ** 2)).round(decimals)

    centre = offset * unit
    search = SlopeSearch(lambda x: peak(x) - peak(centre), centre, (-2e9 * unit, 2e9 * unit), (0, 60), 0.03)
    slope, exact = search.run(10**first * unit, 6, 30), 2 * t * np.exp(-(t**2))
    missed = np.linalg.norm(slope.residuals * unit - exact) / np.linalg.norm(exact)
    assert slope.error < 0.15 and missed < max(3 * slope.error, 1e-2)


@pytest.mark.parametrize(
    "model",
    [
        lambda p: decay(T, *p).round(4),
        lambda p: decay(T, *p.round(3)),
        lambda p: decay(T.astype(np.float32), *p.astype(np.float32)),
        lambda p: decay(T, *p) + (np.nan if p[1] > BEST[1] + 1e-6 else 0),
    ],
    ids=["rounded", "rounded-inputs", "single-precision", "failing-beside"],
)
def test_an_inexact_model_has_the_errors_of_the_exact_one(model):
    assert solve(lambda p: model(p) - Y)[1] == pytest.approx(ERRORS, rel=0.05)


def test_a_slope_against_timestamps_in_milliseconds():
    t, y = 1.7e12 + np.arange(50.0), 0.01 * np.arange(50) + residuals(BEST)
    (slope, level), covariance = np.polyfit(t - t[0], y, 1, cov=True)
    start = [slope, level - slope * t[0]]
    result, errors = solve(lambda p: p[0] * t + p[1] - y, [(-1, 1), (-1e12, 1e12)], x0=start)
    assert errors[0] == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-2) and result.undetermined == []


@pytest.mark.parametrize(
    ("function", "how", "cause"),
    [
        (lambda p: decay(T, *p).round(3) - Y, {"budget": 28}, "two steps disagree on the slope along x[0]"),
        (lambda p: np.append(residuals(p), 1 + 99 * abs(p[2] - BEST[2])), {}, "kink"),
        (
            residuals,
            {"equalities": lambda p: abs(p[2] - BEST[2]), "equality_tolerance": 0},
            "constraint has a",
        ),
        (residuals, {"budget": 28, "x0": [9, 5, -3], "polish": 0}, "from the minimum|not yet the minimum"),
        (residuals, {"budget": 27}, "must be 28 or more"),
        (residuals, {"callback": lambda result: result.nfev > 20}, "the run was ended"),
        (residuals, {"inequalities": lambda p: 1 + p[0]}, "breaks a constraint"),
        (lambda p: residuals(p)[::24], {}, "absolute_sigma"),
    ],
    ids=["rounding", "kink", "kinked-limit", "unfinished", "budget", "callback", "infeasible", "no-freedom"],
)
def test_errors_that_cannot_be_trusted_are_nan_and_the_message_says_why(function, how, cause):
    result, errors = solve(function, **how)
    assert np.isnan(errors).all() and any(words in result.message for words in cause.split("|"))
    assert result.residuals == pytest.approx(function(result.x)) and "error bars are missing" in repr(result)


def test_a_change_point_has_no_error_bar_and_its_levels_do():
    y = np.where(T < 2.5, 1, 2) + residuals(BEST)
    result, errors = solve(lambda p: np.where(p[0] > T, p[1], p[2]) - y, x0=[2.5, 1, 2])
    assert np.isnan(errors[0]) and "jumps along x[0]" in result.message
    assert errors[1:] == pytest.approx(np.sqrt(result.fun / 48 / 25), rel=1e-3)


@pytest.mark.parametrize(
    "limit",
    [
        {"equalities": lambda p: p[0] + p[2] - 3.3},
        {"equalities": lambda p: [p[0] + p[2] - 3.3, 2 * (p[0] + p[2] - 3.3)]},
        {"inequalities": lambda p: [p[0] + p[2] - 3.3, p[1] - 9]},
    ],
    ids=["equality", "redundant", "active"],
)
def test_a_constraint_acts_as_if_a_parameter_had_been_eliminated(limit):
    a, k = np.sqrt(curve_fit(lambda t, a, k: decay(t, a, k, 3.3 - a), T, Y, [3, 1])[1].diagonal())
    result, errors = solve(**limit)
    assert errors == pytest.approx([a, k, a], rel=1e-2)
    assert result.covariance[0, 2] == pytest.approx(-(a**2), rel=2e-2)
    assert result.reduced_chi_square == pytest.approx(result.fun / 48)


@pytest.mark.parametrize("how", [{"bounds": [*BOUNDS[:2], (0.5, 0.5)]}, {"equalities": lambda p: p[2] - 0.5}])
def test_a_fixed_parameter_has_no_variance(how):
    result, errors = solve(x0=TRUTH, **how)
    expected = curve_fit(lambda t, a, k: decay(t, a, k, 0.5), T, Y, [3, 1])[1]
    assert result.covariance[:2, :2] == pytest.approx(expected, rel=5e-3) and errors[2] == 0
    assert not result.covariance[2].any() and not result.covariance[:, 2].any()


@pytest.mark.parametrize("vectorized", [False, True])
def test_masked_readings_are_left_out_but_a_point_that_masks_more_has_failed(vectorized):
    kept = np.arange(50) % 3 > 0
    logs = np.ma.array(np.log(Y), mask=~kept)
    best, covariance = curve_fit(lambda t, *p: np.log(decay(t, *p)), T[kept], logs[kept], TRUTH)

    def masked(p):  # np.ma.log also masks where the model is negative, which must not pass for a good fit
        return np.ma.log(decay(T, *np.moveaxis(p, -1, 0)[..., None])) - logs

    result, errors = solve(masked, vectorized=vectorized, x0=[TRUTH, [5.1, 9, -5], [3, 1, -1]])
    assert result.x == pytest.approx(best, rel=1e-4) and result.nfailed >= 2
    assert errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-3)
    assert len(result.residuals) == 33 and result.reduced_chi_square == pytest.approx(result.fun / 30)


def test_known_errors_are_not_scaled_by_the_scatter(tmp_path):
    sigma = np.linspace(0.05, 0.2, 50)
    _, covariance = curve_fit(decay, T, Y, TRUTH, sigma, absolute_sigma=True)
    problem = Problem(None, BOUNDS, residuals=lambda p: residuals(p) / sigma)
    known, scaled = (fit(problem, budget=400, seed=0, absolute_sigma=flag, **QUICK) for flag in (True, False))
    assert known.covariance == pytest.approx(covariance, rel=1e-3)
    assert scaled.covariance == pytest.approx(covariance * scaled.fun / 47, rel=1e-3)
    (tmp_path / "one.py").write_text(
        "bounds = [(0, 9)]\nabsolute_sigma = True\ndef residuals(x): return (x - 2) / 0.25\n"
    )
    assert fit(tmp_path / "one.py", budget=60, seed=0, **QUICK).stderr == pytest.approx({"x[0]": 0.25})


def test_the_answer_is_the_best_point_of_all_phases():
    result, _ = solve(budget=100, x0=TRUTH, polish=0, params={}, record=True)
    best = result.evaluations.loc[result.evaluations.value.idxmin()]
    assert best.phase == "errors" and best.value == result.fun == result.stages.value.iloc[-1]
    assert result.residuals == pytest.approx(residuals(result.x), abs=1e-15)


@pytest.mark.parametrize(("repeats", "again"), [(1, 0), (20, 1)], ids=["short", "long"])
def test_a_resumed_fit_does_not_measure_its_slopes_again(repeats, again, tmp_path):
    calls = []

    def counted(p):
        calls.append(p)
        return np.tile(residuals(p), repeats)

    first, _ = solve(counted, checkpoint=tmp_path / "log")
    resumed, _ = solve(counted, checkpoint=tmp_path / "log")
    assert len(calls) == first.nfev + 2 + again  # two check that the problem is still the same
    assert resumed.nreplayed == resumed.nfev == first.nfev
    assert all(np.array_equal(resumed[name], first[name]) for name in ("x", "covariance", "residuals"))
    longer, errors = solve(counted, checkpoint=tmp_path / "log", budget=500)
    assert longer.nfev <= 500 and errors == pytest.approx(list(first.stderr.values()), rel=1e-3)


def test_a_fit_that_is_interrupted_among_its_slopes_keeps_them_and_its_residuals(tmp_path):
    whole, calls = solve()[0], []

    def interrupted(p):
        calls.append(p)
        if len(calls) == whole.nfev - 3:
            raise KeyboardInterrupt
        return residuals(p)

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(interrupted, checkpoint=tmp_path / "log")
    assert caught.value.result.residuals == pytest.approx(residuals(caught.value.result.x))
    resumed, _ = solve(interrupted, checkpoint=tmp_path / "log")
    assert resumed.nreplayed == whole.nfev - 4 and resumed.stderr == whole.stderr


def test_long_residuals_are_there_on_the_smallest_budget():
    result, _ = solve(lambda p: np.tile(residuals(p), 20), budget=5)
    assert result.residuals == pytest.approx(np.tile(residuals(result.x), 20)) and result.nfev == 5


SHAPES = [
    lambda z: z,
    lambda z: 0 * z,
    lambda z: np.where(z > 0, np.nan, z),
    lambda z: np.where(z == z.round(), z, np.nan),
    lambda z: 1e100 * np.exp(200 * z),
    np.floor,
    np.abs,
]
RANGES = [(-5, 5), (0, 1e30), (-1e300, 1e300), (1e-15, 1), (3, 3), (1, 1 + 4e-16), (-1e6, -1), (0, 1e-300)]


@settings(max_examples=80)
@given(
    st.sampled_from(SHAPES),
    st.lists(st.sampled_from(RANGES), min_size=1, max_size=3),
    st.sampled_from([2, 30, 120]),
    st.sampled_from([{}, {"inequalities": lambda x: 0.5 - x[0]}, {"equalities": lambda x: x[0] - x[-1]}]),
    st.booleans(),
)
def test_any_fit_keeps_to_bounds_and_budget_and_returns_its_best(shape, bounds, budget, limit, absolute):
    lower, upper = np.transpose(bounds)
    function = np.errstate(all="ignore")(lambda x: np.append(shape(x - 1), [0.1, 0.2]))
    how = {"x0": np.clip(1, lower, upper), "record": True, "absolute_sigma": absolute, "variant": "de"}
    with warnings.catch_warnings(action="error"):
        result = fit(function, bounds, budget=budget, seed=0, **how, **limit)
    table = result.evaluations
    x = table.iloc[:, : len(bounds)].to_numpy()
    assert len(x) == result.nfev <= budget and ((lower <= x) & (x <= upper)).all()
    if result.feasible:
        assert result.fun == table.value[table.violation == 0].min()
        assert np.array_equal(result.residuals, function(result.x))

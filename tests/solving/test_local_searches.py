import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog, lsq_linear

from deportfolio import DeportfolioError, minimize
from deportfolio.operators import box_step
from deportfolio_local.bfgs import _update
from deportfolio_local.shor import past_minimum

METHODS = ["slsqp", "bfgs", "shor", "quadratic", "simplex", "cma"]
SLANT = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


def valley(x):
    return ((x - 0.4) @ SLANT) ** 2 @ [1, 30, 300, 3000]


def descend(objective, method, budget, bounds=((-3, 3),) * 4, **keywords):
    """One local search from x0, with nothing else to help it."""
    how = {
        "variant": "de",
        "polish": 0.99,
        "params": {"polish_method": method},
        "seed": 0,
        "vectorized": True,
    }
    return minimize(objective, bounds, x0=[2, -1, 1, 2], budget=budget, **how, **keywords)


@pytest.mark.parametrize(
    ("method", "budget"),
    [("slsqp", 120), ("bfgs", 100), ("shor", 500), ("quadratic", 50), ("simplex", 700), ("cma", 1500)],
)
def test_each_method_descends_a_slanted_valley(method, budget):
    assert descend(valley, method, budget, target=1e-9).fun <= 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_each_method_ends_on_a_bound_and_on_a_constraint(method):
    def sphere(x):
        return (x**2).sum(axis=1)

    bounded = descend(sphere, method, 2500, [(1.5, 3), (-3, 3), (-3, 3), (0.5, 3)], target=2.5 + 1e-10)
    assert bounded.x == pytest.approx([1.5, 0, 0, 0.5], abs=2e-3)
    held = descend(sphere, method, 2500, inequalities=lambda x: 2 - x.sum(axis=1), target=1 + 1e-8)
    assert held.feasible and held.fun == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", ["simplex", "cma"])
def test_the_methods_that_go_by_order_follow_a_sharp_ridge(method):
    def ridge(x):
        return np.sqrt(np.abs((x - 0.4) @ SLANT) @ [1, 2, 4, 8])

    assert descend(ridge, method, 3000, target=1e-3).fun <= 1e-3


@pytest.mark.parametrize("loss", [np.sum, np.max])
@pytest.mark.parametrize("upper", [3, 2.1])
def test_shor_solves_fits_with_absolute_errors_as_linear_programming_does(loss, upper):
    """The lower of the two upper bounds cuts off the free solution."""
    rng = np.random.default_rng(1)
    A = rng.standard_normal((25, 4)) @ np.diag([1, 3, 10, 30]) @ SLANT
    b = A @ [0.5, 2.6, -1, 1] + rng.standard_normal(25)
    slack = np.eye(25) if loss is np.sum else np.ones((25, 1))
    bounds, slacks = [(-3, upper)] * 4, slack.shape[1]
    rows = np.block([[A, -slack], [-A, -slack]])
    exact = linprog([0] * 4 + [1] * slacks, rows, [*b, *-b], bounds=bounds + [(0, None)] * slacks)
    assert np.isclose(exact.x[:4], upper).any() == (upper < 3)

    def objective(x):
        return loss(np.abs(x @ A.T - b), axis=1)

    assert descend(objective, "shor", 900, bounds).fun == pytest.approx(exact.fun, abs=1e-8)
    assert descend(objective, "bfgs", 900, bounds).fun > exact.fun + 1e-6


def test_shors_line_search_by_hand():
    """Steps of 1, 1 and 1.3 pass the kink. Halving [2, 3.3] then tries 2.65, 2.325 and 2.4875."""
    assert past_minimum(lambda t: abs(t - 2.3), 2.3, 1.0) == pytest.approx((2.4875, 0.1875, 1.3))
    assert past_minimum(lambda t: abs(t - 0.01), 0.01, 1.0) == pytest.approx((0.125, 0.115, 0.5))
    assert past_minimum(lambda t: -t if t < 1.3 else np.inf, 0.0, 1.0) == (1.25, -1.25, 1.0)


@given(st.integers(0, 1000))
def test_a_box_step_stays_inside_descends_and_is_the_minimum_where_that_is_free(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((7, 4)), rng.standard_normal(7)
    bounds, d = np.outer([-1, 1], rng.uniform(0.05, 2, 4)), np.empty(4)
    rate, room = box_step(A.T @ A, -A.T @ b, np.zeros(4), bounds, np.full(4, np.inf), d)
    assert (np.abs(d) <= bounds[1] + 1e-12).all() and room >= 1 - 1e-9
    assert rate == pytest.approx(-b @ A @ d) and np.linalg.norm(A @ d - b) < np.linalg.norm(b)
    exact = lsq_linear(A, b, bounds, method="bvls")
    if not exact.active_mask.any():
        assert d == pytest.approx(exact.x)


def test_an_update_by_hand():
    """The curvature along s is half that expected, so the rest of the estimate is halved too."""
    B, g = np.diag([4.0, 6.0]), np.array([1.0, 1.0])
    _update(B, np.array([1.0, 0.0]), g, np.array([3.0, 2.0]))
    assert B.tolist() == [[2, 1], [1, 3.5]] and g.tolist() == [3, 2]


def test_hops_revive_a_peak_that_a_descent_has_lost(adaptive):
    """From x0, one peak spreads over both and the other dies."""
    s = np.linspace(0, 30, 50)

    def model(p):
        return sum(p[:, [k]] * np.exp(-(((s - p[:, [k + 1]]) / p[:, [k + 2]]) ** 2)) for k in (0, 3))

    y = model(np.array([[5.0, 12, 1.5, 4, 17, 2]]))
    bounds = [(0, 50), (0, 60), (0.1, 30)] * 2
    how = {"x0": [4, 14, 5, 1, 55, 2], "budget": 2200, "hops": 30, "target": 1e-8}
    runs = [adaptive(lambda p: ((model(p) - y) ** 2).sum(axis=1), bounds, seed=s, **how) for s in range(24)]
    assert all(np.isclose(run.history[:, 1], 32.734, atol=0.01).any() for run in runs)
    assert sum(run.fun <= 1e-8 and run.nrestarts == 0 for run in runs) >= 4  # about 40% of seeds do


def test_settings_are_checked_and_auto_takes_them():
    result = minimize(
        valley, [(-3, 3)] * 4, budget=60, vectorized=True, params={"polish_method": "BFGS", "hops": "3"}
    )
    assert (result.polish_method, result.hops, result.adaptive) == ("bfgs", 3, True)
    for params, words in (
        ({"polish_method": "newton"}, "one of .*bfgs, slsqp"),
        ({"adaptive": False}, "always adapts"),
    ):
        with pytest.raises(DeportfolioError, match=words):
            minimize(valley, [(-3, 3)] * 4, params=params)

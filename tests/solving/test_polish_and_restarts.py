import numpy as np
import pytest
from scipy.optimize import rosen

from deportfolio import minimize

SMALL = {"variant": "jade", "params": {"N_max": 12}, "vectorized": True, "seed": 3}


def rastrigin(x):
    return np.sum((x - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1))), axis=1)


def test_polish_finishes_a_curved_valley_with_gradients_in_batches():
    sizes = []

    def objective(x):
        sizes.append(len(x))
        return rosen(x.T)

    polished = minimize(objective, [(-2, 2)] * 3, budget=900, polish=0.6, **SMALL)
    assert polished.fun < 1e-10 < 1e-4 < minimize(objective, [(-2, 2)] * 3, budget=900, **SMALL).fun
    assert sizes.count(3) > 5 and 0 < polished.npolish <= 540


@pytest.mark.parametrize("dimension", [6, 80])
def test_polish_copes_with_very_different_scales(dimension):
    widths, weights = np.logspace(-6, 6, dimension), np.logspace(8, 0, dimension)
    bounds = np.column_stack([-widths, widths])
    result = minimize(lambda x: (x / widths - 0.3) ** 2 @ weights, bounds, budget="40D", polish=0.8, **SMALL)
    assert result.fun < 1e-9


def test_polish_reaches_a_bound_exactly_and_leaves_integers_whole():
    result = minimize(
        lambda x: x[:, 0] + (x[:, 1] - 2.4) ** 2 + (x[:, 2] - 0.1) ** 2,
        [(1, 4)] * 2 + [(0, 1)],
        integrality=[0, 1, 0],
        budget=400,
        polish=0.3,
        **SMALL,
    )
    assert result.x == pytest.approx([1, 2, 0.1], abs=1e-7) and result.x[1] == 2


def test_on_steps_the_budget_goes_back_to_searching():
    result = minimize(
        lambda x: np.floor(np.abs(x - 3) * 10).sum(1), [(-50, 50)] * 4, budget=4000, polish=0.5, **SMALL
    )
    assert result.fun == 0 and result.nfev == 4000 and result.npolish < 400


def test_restarts_escape_where_one_small_population_sticks():
    def errors(restarts):
        how = {**SMALL, "variant": "de", "params": {"N_max": 8}, "restarts": restarts}
        return [
            minimize(rastrigin, [(-5, 5)] * 2, budget=15_000, **{**how, "seed": seed}).fun
            for seed in range(6)
        ]

    assert max(errors(True)) < 1e-6 < 0.5 < max(errors(False))


def test_a_population_that_still_improves_is_not_restarted():
    result = minimize(
        lambda x: (x**2).sum(1),
        [(-5, 4)] * 10,
        variant="shade",
        budget=10_000,
        restarts=True,
        vectorized=True,
        seed=0,
    )
    assert result.nrestarts == 0


def trajectory(scale=1.0, offset=0.0, **settings):
    """Values lie on a grid of 2^-20, so that shifting and scaling them is exact."""
    points = []

    def objective(x):
        points.append(x.copy())
        return scale * np.round(rastrigin(x) * 2**20) / 2**20 + offset

    result = minimize(
        objective,
        [(-5, 5)] * 3,
        budget=6000,
        maximize=scale < 0,
        vectorized=True,
        seed=1,
        restarts=True,
        **settings,
    )
    assert result.nrestarts > 0
    return np.concatenate(points)


@pytest.mark.parametrize(
    "settings", [{"variant": "jade", "params": {"N_max": 10}, "polish": share} for share in (0, 0.7)]
)
@pytest.mark.parametrize(
    "change",
    [{"offset": 4096.0}, {"offset": -4096.0}, {"scale": 2.0**-70}, {"scale": 2.0**70}, {"scale": -1.0}],
)
def test_no_decision_depends_on_offset_sign_or_scale(settings, change):
    assert np.array_equal(trajectory(**settings), trajectory(**settings, **change))

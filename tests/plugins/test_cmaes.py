import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deportfolio

plugin = pytest.importorskip(
    "deportfolio_cmaes", reason="install plugins/deportfolio-cmaes, as `make test` does"
)


def solve(function, dimension, budget, **options):
    bounds = [(-5, 5)] * dimension
    return deportfolio.minimize(
        function, bounds, variant="cma-es", budget=budget, vectorized=True, **{"seed": 0, **options}
    )


def test_the_fold_is_the_identity_inside_and_touches_each_bound():
    y = np.array([0.3, 0.95, -0.05, 0.0, -0.1, 1.05, 1.4, 2.5])
    assert plugin.fold(y) == pytest.approx([0.3, 0.95, 0, 0.0125, 0.0125, 1, 0.7, 0.3])


@given(st.floats(-1e9, 1e9))
def test_any_sample_folds_into_the_cube_and_unfolds_again(y):
    x = plugin.fold(np.array([y]))
    assert 0 <= x[0] <= 1
    assert plugin.fold(plugin.unfold(x)) == pytest.approx(x, abs=1e-12)


def test_it_learns_a_rotated_ellipsoid():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    assert solve(lambda x: ((x - 1) @ rotation) ** 2 @ np.logspace(0, 6, 5), 5, 2500).fun < 1e-8


def test_it_finds_an_optimum_in_a_corner():
    assert solve(lambda x: x.sum(axis=1), 5, 1200).fun < -25 + 1e-8


def test_after_convergence_it_starts_again_with_twice_the_population():
    sizes = []
    result = solve(lambda x: sizes.append(len(x)) or (x[:, 0] - 1) ** 2, 1, 2500)
    assert sorted(set(sizes[:-1]))[:3] == [4, 8, 16]
    assert result.fun < 1e-16


def test_it_refuses_a_dimension_that_would_exhaust_memory():
    with pytest.raises(deportfolio.DeportfolioError, match="D = 5000"):
        solve(lambda x: x.sum(axis=1), 5000, 1000)

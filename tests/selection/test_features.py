import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import select
from deportfolio.selection.features import NAMES, _ridge


def rippled(x):
    return np.sum((x - 0.4) ** 2 * [1, 5, 20] + 0.3 * np.cos(5 * x), axis=1)


def look(objective, bounds=((-2, 2),) * 3, **extra):
    return select(objective, bounds, **{"vectorized": True, "budget": 6000, "seed": 0, **extra})


def test_features_ignore_the_scale_and_sign_of_the_objective_and_the_scale_of_the_variables():
    plain, units = look(rippled).features, 2.0 ** np.array([-20, 0, 30])
    assert look(lambda x: 2.0**-40 * rippled(x)).features == pytest.approx(plain, abs=1e-9)
    assert look(lambda x: -rippled(x), maximize=True).features == plain
    # Only in bounds that keep clear of 0 does the search read nothing into a variable's size.
    apart = look(lambda x: rippled(x - 10), [(8, 12)] * 3).features
    assert look(lambda x: rippled(x / units - 10), np.outer(units, [8, 12])).features == apart


def test_features_ignore_an_exact_shift():
    def gridded(x):
        return np.round(rippled(x) * 2**36) / 2**36

    assert look(lambda x: gridded(x) + 1024).features == pytest.approx(look(gridded).features, abs=1e-9)


def test_sample_features_ignore_any_shift_and_scale():
    moved = look(lambda x: 3.7 * rippled((x - 100) / 7) - 55, [(86, 114)] * 3).features
    for name, value in look(lambda x: rippled(x - 10), [(8, 12)] * 3).features.items():
        if not name.startswith(("descent", "minima", "transect.best")):
            assert moved[name] == pytest.approx(value, abs=0.02), name


AWKWARD = [
    lambda x: np.zeros(len(x)),
    lambda x: np.full(len(x), np.nan),
    lambda x: np.where(x[:, 0] > 0, np.inf, x[:, 0]),
    lambda x: np.where(x[:, 0] > 0, 1e308, -1e308),
    lambda x: 1e-320 * x[:, 0],
    lambda x: np.exp(300 * x[:, 0]),
]


@given(st.sampled_from(AWKWARD), st.integers(1, 6), st.integers(1, 2000), st.booleans(), st.booleans())
def test_features_are_always_finite(objective, dimension, budget, constrained, integers):
    extra = {"inequalities": objective if constrained else None, "integrality": integers, "budget": budget}
    batches = []
    selection = look(lambda x: batches.append(x.copy()) or objective(x), [(-2, 2)] * dimension, **extra)
    assert list(selection.features) == list(NAMES)
    assert np.isfinite(list(selection.features.values())).all()
    # The survey goes on for as long as every point fails. The least probe is a point, its repeat and a nudge.
    with np.errstate(all="ignore"):
        began_well = np.isfinite(objective(batches[0])).any()
    assert selection.nfev <= (min(max(0.4 * budget, 3), budget) if began_well else budget)


def test_leave_one_out_scores_equal_refitting():
    rng = np.random.default_rng(0)
    x = rng.random((30, 3))
    y = x @ [1, 2, 3] + rng.normal(0, 0.3, 30)
    design = np.column_stack([np.ones(30), x])
    misses = [
        y[i] - design[i] @ np.linalg.lstsq(np.delete(design, i, 0), np.delete(y, i))[0] for i in range(30)
    ]
    assert _ridge(x, y[:, None])[0][0] == pytest.approx(1 - np.mean(np.square(misses)) / y.var(), abs=1e-3)

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deportfolio import DeportfolioError, minimize


def sphere(x):
    return 3 + ((x - 1) ** 2).sum(axis=1)


def test_a_run_stops_once_starts_agree_and_says_when_it_found_its_answer():
    result = minimize(sphere, [(-5, 5)] * 4, vectorized=True, stop="converged", seed=0, record=True)
    assert (
        result.converged and result.success and "agree" in result.message and result.fun == pytest.approx(3)
    )
    assert result.best_starts >= 2 and 2 * result.best_nfev <= result.nfev < result.budget / 4
    values = result.evaluations.value.cummin()
    assert (
        values.iloc[result.best_nfev - 1] - result.fun
        < 1e-7
        < values.iloc[result.best_nfev // 3] - result.fun
    )


def test_the_default_spends_the_budget_and_still_says_whether_it_converged(adaptive):
    enough, short = (adaptive(sphere, [(-5, 5)] * 3, budget=budget) for budget in (800, 15))
    assert (enough.nfev, enough.converged, short.converged, short.best_starts) == (800, True, False, 1)


def test_starts_that_end_at_different_values_do_not_stop_a_run(adaptive):
    result = adaptive(
        lambda x: np.sin(1e4 * x).prod(axis=1) + x.sum(axis=1), [(1, 2)] * 6, budget=1500, stop="converged"
    )
    assert result.nfev == 1500 and not result.converged


def test_a_bare_variant_stops_when_its_population_has_converged():
    result = minimize(
        sphere, [(-5, 5)] * 2, variant="jade", vectorized=True, stop="converged", seed=0, budget=10**5
    )
    assert result.converged and result.nfev < 10**4 and result.fun == pytest.approx(3, abs=1e-12)


def test_the_record_holds_every_evaluation_in_the_users_terms(adaptive, recorded):
    objective = recorded(lambda x: np.nan if x[0] > 4 else -((x - 1) ** 2).sum())
    how = {"vectorized": False, "maximize": True, "record": True, "inequalities": lambda x: x[1] - 0.5}
    result = adaptive(objective, {"value": (-5, 5), "b": (-5, 5)}, budget=400, polish=0.5, **how)
    table = result.evaluations
    assert list(table) == ["value_", "b", "value", "violation", "phase"]
    assert np.array_equal(table[["value_", "b"]], objective.points)
    assert np.array_equal(table.value, objective.values, equal_nan=True) and table.value.isna().any()
    assert np.array_equal(table.violation[table.value.notna()], (table.b - 0.5).clip(0)[table.value.notna()])
    assert (
        set(table.phase) == {"probe", "polish", "search"}
        and (table.phase == "polish").sum() == result.npolish
    )
    assert "evaluations" not in adaptive(sphere, [(0, 1)], budget=10)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [({"stop": "converge"}, "'converged'"), ({"record": True, "budget": 10**9}, "limit")],
)
def test_faulty_requests_are_refused_at_once(keywords, words):
    with pytest.raises(DeportfolioError, match=words):
        minimize(sphere, [(0, 1)], **keywords)


SHAPES = {
    "bowl": lambda z: (z * z).sum(axis=1),
    "flat": lambda z: 0 * z[:, 0],
    "half failing": lambda z: np.where(z[:, 0] > 0, np.nan, np.abs(z).sum(axis=1)),
    "overflowing": lambda z: 1e200 * np.exp(200 * z).sum(axis=1),
    "steps": lambda z: np.floor(3 * np.abs(z)).sum(axis=1),
}
RANGES = [(-5, 5), (0, 1e30), (-1e300, 1e300), (1e-15, 1), (3, 3), (1, 1 + 4e-16), (-1e6, -1), (0, 1e-300)]


@settings(max_examples=120)
@given(
    st.sampled_from(list(SHAPES)),
    st.lists(st.tuples(st.sampled_from(RANGES), st.booleans()), min_size=1, max_size=4),
    st.sampled_from(["slsqp", "bfgs", "shor", "quadratic", "simplex", "cma"]),
    st.sampled_from([1, 4, 32]),
    st.sampled_from([3, 40, 200]),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
)
def test_any_mix_of_settings_keeps_to_bounds_and_budget(shape, variables, method, batch_size, budget, flags):
    (bounds, integer), (noisy, constrained, hops) = zip(*variables, strict=True), flags
    objective = np.errstate(all="ignore")(lambda x: SHAPES[shape](x - 0.3))
    how = {"variant": "jade", "polish": 0.8, "restarts": True, "vectorized": True, "record": True, "seed": 0}
    with warnings.catch_warnings(action="error"):
        result = minimize(
            objective,
            bounds,
            params={"N_max": 8, "adaptive": True, "hops": 5 * hops, "polish_method": method},
            inequalities=(lambda x: 0.5 - x[:, 0]) if constrained else None,
            integrality=integer,
            batch_size=batch_size,
            budget=budget,
            noisy=noisy,
            **how,
        )
    x, (lower, upper) = result.evaluations.iloc[:, : len(bounds)].to_numpy(), np.transpose(bounds)
    assert len(x) == result.nfev <= budget and ((lower <= x) & (x <= upper)).all()
    assert (x[:, list(integer)] % 1 == 0).all()
    if np.isfinite(result.fun):
        assert result.fun == pytest.approx(objective(result.x[None])[0], rel=1e-12)


def test_a_late_gain_in_the_last_digit_does_not_erase_when_the_answer_was_found():
    values = iter([*range(200, 0, -1), *[5] * 300, 1 - 1e-15, *[5] * 99])
    result = minimize(lambda x: next(values), [(0, 1)], variant="de", params={"N_max": 6}, budget=600, seed=0)
    assert (result.best_nfev, result.history[-1, 0]) == (200, 501)

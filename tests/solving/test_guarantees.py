"""What holds for every run: the budget, the bounds, the seed and the best point."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import DeportfolioError, Problem, minimize


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


@given(
    box=st.lists(st.tuples(st.floats(-1e6, 1e6), st.floats(0, 1e3)), min_size=1, max_size=5),
    budget=st.integers(1, 600),
    variant=st.sampled_from(["auto", "lshade", "rsde", "ushade", "ude3"]),
    polish=st.sampled_from([0.0, 0.3, 0.99]),
    restarts=st.booleans(),
    seed=st.integers(0, 100),
)
def test_budget_bounds_and_best_point(box, budget, variant, polish, restarts, seed):
    bounds = np.array([(low, low + width) for low, width in box])
    points = []

    def objective(x):
        points.append(x.copy())
        return sphere(x)

    result = minimize(
        objective, bounds, budget=budget, variant=variant, polish=polish, restarts=restarts, seed=seed
    )
    assert result.nfev == len(points) == (budget if np.ptp(bounds, axis=1).any() else 1)
    assert ((bounds[:, 0] <= points) & (points <= bounds[:, 1])).all()
    assert result.fun == min(map(sphere, points)) == sphere(result.x)
    assert result.npolish <= polish * budget


def test_the_seed_decides_the_run(how):
    first, again, other = (
        minimize(sphere, [(-5, 5)] * 3, budget=400, record=True, **{**how, "seed": seed})
        for seed in (1, 1, 2)
    )
    assert first.evaluations.equals(again.evaluations)
    assert np.array_equal(first.history, again.history)
    assert np.array_equal(first.x, again.x)
    assert not first.evaluations.equals(other.evaluations)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = minimize(sphere, [(-5, 5)] * 3, budget=300, variant="jade")
    assert minimize(sphere, [(-5, 5)] * 3, budget=300, variant="jade", seed=first.seed).fun == first.fun


def test_vectorized_gives_the_same_run(how):
    one = minimize(lambda x: x[0] * x[0] + abs(x[1]), [(-5, 5)] * 2, budget=500, **how)
    many = minimize(
        lambda x: x[:, 0] * x[:, 0] + abs(x[:, 1]), [(-5, 5)] * 2, budget=500, vectorized=True, **how
    )
    assert np.array_equal(one.history, many.history)


def test_history_holds_true_improvements(recorded):
    objective = recorded(sphere)
    result = minimize(objective, [(-5, 5)] * 4, budget=5000, variant="jade", seed=0)
    assert all(objective.values[int(nfev) - 1] == value for nfev, value, _ in result.history)
    assert (np.diff(result.history[:, 1]) < 0).all()
    assert result.history[-1, 1] == result.fun


@pytest.mark.parametrize("settings", [{}, {"polish": 0.1, "restarts": True}])
def test_memory_does_not_grow_with_the_budget(settings):
    def peak(budget):
        tracemalloc.start()
        minimize(
            lambda x: np.abs(x).sum(1),
            [(-5, 4)] * 10,
            budget=budget,
            variant="shade",
            vectorized=True,
            seed=0,
            **settings,
        )
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2000)
    assert peak(200_000) < 1.5 * peak(20_000) + 200_000


@pytest.mark.parametrize("variant", ["auto", "jade", "rasp-shade"])
def test_a_thousand_dimensions(variant):
    result = minimize(
        lambda x: (x**2).sum(1), [(-5, 4)] * 1000, budget=8000, variant=variant, vectorized=True, seed=0
    )
    assert result.nfev == 8000
    assert result.fun < result.history[0, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1)] * 10_001}, "limit of 10000"),
        ({"budget": 10**13}, "limit of 1e\\+12"),
        ({"budget": 0}, "whole number from 1"),
        ({"budget": "many"}, "such as 1000D"),
        ({"bounds": [(0, 1)] * 5000, "budget": 10**6, "variant": "lshade"}, "smaller population"),
        ({"variant": "lshad"}, "did you mean 'lshade'"),
        ({"variant": "lshade", "params": {"H": 0}}, "lshade: H=0 is not allowed; use an integer from 1"),
        ({"params": {"H": 3}}, "needs a named variant"),
        ({"polish": 2}, "polish=2 is not allowed"),
        ({"seed": -1}, "seed must be"),
        ({"workers": 0}, "workers must be"),
        ({"on_error": "skp"}, "did you mean 'skip'"),
        ({"time_limit": 0}, "seconds above 0"),
        ({"target": float("nan")}, "finite"),
    ],
)
def test_bad_requests_are_refused_before_any_evaluation(recorded, arguments, message):
    objective = recorded(sphere)
    with pytest.raises(DeportfolioError, match=message):
        minimize(objective, **{"bounds": [(0, 1)], **arguments})
    assert not objective.points


def test_a_problem_object_takes_no_second_definition():
    problem = Problem(sphere, [(0, 1)], budget=70)
    assert minimize(problem, variant="de").nfev == 70
    with pytest.raises(DeportfolioError, match="maximize belongs in the Problem"):
        minimize(problem, maximize=True)


def test_target_callback_and_time_limit_stop_the_run(how):
    box = [(-5, 5)] * 2
    reached = minimize(sphere, box, budget=50_000, target=1e-3, **how)
    assert reached.fun <= 1e-3 and reached.nfev < 50_000 and "target" in reached.message
    stopped = minimize(sphere, box, budget=50_000, callback=lambda best: best.nfev > 300, **how)
    assert 300 < stopped.nfev < 600 and "callback" in stopped.message
    late = minimize(sphere, box, budget=10**9, time_limit=1e-9, **how)
    assert late.nfev == 1 and "time limit" in late.message and late.success


def test_both_of_scipys_callback_forms_work():
    def old(xk, convergence):
        return xk.shape == (2,) and convergence > 0.5

    def new(intermediate_result):
        if intermediate_result.nfev > 500:
            raise StopIteration

    def renamed(x, share, /):
        return old(x, share)

    def by_keyword(*, intermediate_result):
        return new(intermediate_result)

    for callback in (old, new, renamed, by_keyword, lambda best, limit=500: best.nfev > limit):
        assert (
            500 < minimize(sphere, [(-5, 5)] * 2, budget=1000, variant="jade", callback=callback).nfev < 600
        )

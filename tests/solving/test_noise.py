import numpy as np
import pytest

from deportfolio import DeportfolioError, Problem, load_problem, minimize

BOX = [(-4, 4)] * 3


def bowl(x):
    return 10 + (np.atleast_2d(x) - 0.7) ** 2 @ [1, 3, 9]


def noisy(seed, deviation=0.5):
    rng = np.random.default_rng(seed)
    return lambda x: bowl(x) + deviation * rng.standard_normal(len(x))


def test_the_answer_is_far_inside_the_noise_and_its_value_is_unbiased(adaptive):
    results = [adaptive(noisy(seed), BOX, budget=2000, seed=seed) for seed in range(12)]
    truth = np.array([bowl(result.x)[0] for result in results])
    misses = np.array([result.fun for result in results]) - truth
    errors = np.array([result.fun_error for result in results])
    assert all(result.noisy and "noisy" in result.message and result.nfev == 2000 for result in results)
    assert np.median(truth - 10) < 0.02
    assert abs(misses.mean()) < 0.1 and 0.4 < np.std(misses / errors) < 2


def test_the_search_keeps_up_with_noise_that_shrinks_with_the_error(adaptive):
    def exact(x):
        return (np.atleast_2d(x) - 0.7) ** 2 @ [1, 3, 9]

    def error(seed):
        rng = np.random.default_rng(seed)
        result = adaptive(lambda x: exact(x) * rng.lognormal(0, 0.1, len(x)), BOX, budget=2000, seed=seed)
        return exact(result.x)[0]

    assert np.median([error(seed) for seed in range(5)]) < 1e-19


def test_fun_is_the_mean_of_the_last_evaluations_which_are_all_at_x(adaptive):
    objective, sizes = noisy(0), []
    result = adaptive(lambda x: sizes.append(len(x)) or objective(x), BOX, budget=1000, record=True)
    last = result.evaluations.tail(sizes[-1])
    assert len(last) >= 15
    assert (last.iloc[:, :3] == result.x).all(axis=None) and set(last.phase) == {"average"}
    assert (result.fun, result.fun_error) == pytest.approx((last.value.mean(), last.value.sem()))


def test_a_deterministic_objective_costs_one_repeat_and_none_if_it_is_said_to_be_so(adaptive):
    for told, repeats in ((None, 1), (False, 0)):
        result = adaptive(bowl, BOX, budget=400, record=True, noisy=told)
        assert (result.noisy, result.fun_error) == (False, 0)
        assert result.evaluations.iloc[:, :3].duplicated().sum() == repeats


def test_rounding_that_differs_from_call_to_call_is_not_noise(adaptive):
    result = adaptive(noisy(0, 1e-14), BOX, budget=400)
    assert not result.noisy and result.x == pytest.approx(0.7, abs=1e-6)


def test_a_bare_name_handles_noise_only_when_told():
    how = {"variant": "jade", "budget": 1500, "seed": 0, "vectorized": True}
    lucky, averaged = minimize(noisy(0), BOX, **how), minimize(noisy(0), BOX, noisy=True, **how)
    assert not lucky.noisy and lucky.fun < 9.2
    assert averaged.noisy and averaged.fun == pytest.approx(bowl(averaged.x)[0], abs=0.4)


def test_a_lucky_value_does_not_reach_the_target_but_a_true_one_does(adaptive):
    assert adaptive(noisy(0), BOX, budget=1000, target=9.3).nfev == 1000
    reached = adaptive(noisy(0), BOX, budget=1000, target=13)
    assert "target" in reached.message and reached.nfev < 1000 and bowl(reached.x) < 13.5


def test_a_run_that_is_cut_short_says_what_its_value_is(adaptive):
    early, late = (
        adaptive(noisy(0), BOX, budget=1000, callback=lambda best, n=n: best.nfev > n) for n in (100, 700)
    )
    assert "lucky" in early.message and "fresh" in late.message and late.fun_error > 0


def test_constraints_hold_at_the_answer_of_a_noisy_maximisation(adaptive):
    objective = noisy(0)
    result = adaptive(
        lambda x: -objective(x), BOX, inequalities=lambda x: 2 - x[:, 0], maximize=True, budget=2000
    )
    assert result.feasible and 2 <= result.x[0] < 2.3 and result.fun == pytest.approx(-11.69, abs=0.9)


def test_a_noisy_run_resumes_and_is_carried_on(adaptive, tmp_path):
    first, again, longer = (
        adaptive(noisy(seed), BOX, budget=budget, checkpoint=tmp_path / "log")
        for seed, budget in enumerate((600, 600, 1200))
    )
    assert (again.nreplayed, again.fun, again.x.tolist()) == (600, first.fun, first.x.tolist())
    assert (longer.nreplayed, longer.nfev) == (600, 1200) and bowl(longer.x) < 10.3


@pytest.mark.parametrize("budget", [1, 2, 7, 30])
def test_a_tiny_budget_is_kept(adaptive, budget):
    result = adaptive(noisy(0), BOX, budget=budget, noisy=True)
    assert result.nfev == budget and np.isfinite(result.fun)


def test_difference_steps_rise_above_single_precision(adaptive):
    def single(x):
        z = x.astype(np.float32)
        return 100 * (z[:, 1] - z[:, 0] ** 2) ** 2 + (1 - z[:, 0]) ** 2 + np.float32(5)

    result = adaptive(single, [(-2, 2)] * 2, x0=[-1.2, 1], budget=700, hops=0, polish=0.99)
    assert not result.noisy and result.x == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize(
    ("lines", "told"),
    [("noisy = True", True), ("noisy = [1, 2]", None), ("noisy = False\nprint(noisy)", None)],
)
def test_a_problem_file_says_so_unless_it_uses_the_name_itself(tmp_path, lines, told):
    (tmp_path / "p.py").write_text(f"noise = 1\n{lines}\nbounds = [(0, 1)]\ndef objective(x): return x[0]\n")
    assert load_problem(tmp_path / "p.py").noisy is told


def test_noisy_must_be_a_flag():
    for call in (lambda: Problem(bowl, BOX, noisy=0.1), lambda: minimize(bowl, BOX, noisy="yes")):
        with pytest.raises(DeportfolioError, match="noisy must be"):
            call()


def test_a_variable_that_is_near_zero_by_chance_does_not_stay_there(adaptive):
    for seed in range(3):
        result = adaptive(noisy(seed, 0.01), BOX, x0=[1e-4, 0.7, 0.7], budget=500, seed=seed)
        assert result.x == pytest.approx(0.7, abs=0.1)

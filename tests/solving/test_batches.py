import time
from functools import partial

import numpy as np
import pytest
from scipy.optimize import rosen

from deportfolio import DeportfolioError, Optimizer, Problem, minimize
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.sources import gather
from deportfolio.solving.evaluation.workers import hired, idle_hint, streaming

BOX = [(-3, 3)] * 5


def sizes_of(adaptive, objective, **keywords):
    sizes = []
    return adaptive(lambda x: sizes.append(len(x)) or objective(x), BOX, **keywords), sizes


@pytest.mark.parametrize("method", ["slsqp", "bfgs", "cma"])
@pytest.mark.parametrize("batch_size", [4, 32])
def test_every_batch_but_the_look_for_noise_is_full(adaptive, batch_size, method):
    result, sizes = sizes_of(
        adaptive, lambda x: rosen(x.T), budget=1600, batch_size=batch_size, method=method
    )
    rounds = sum(-(-size // batch_size) for size in sizes)
    assert result.nfev == sum(sizes) == 1600 and 1600 / (rounds * batch_size) > 0.95


def test_a_descent_takes_about_a_round_for_each_iteration(adaptive):
    how = {"x0": [0] * 5, "target": 1e-8, "budget": 9000}
    (alone, calls), (wide, rounds) = (
        sizes_of(adaptive, lambda x: rosen(x.T), batch_size=n, **how) for n in (1, 32)
    )
    assert max(alone.fun, wide.fun) <= 1e-8 and len(rounds) < len(calls) / 1.5


def test_batches_stay_nearly_full_under_noise(adaptive):
    rng, errors = np.random.default_rng(0), []
    for seed in range(7):
        result, sizes = sizes_of(
            adaptive, lambda x: (x**2).sum(1) + rng.normal(size=len(x)), budget=3200, batch_size=32, seed=seed
        )
        assert result.noisy and sum(-(-size // 32) for size in sizes) < 110
        errors.append(result.x @ result.x)
    # The answer is picked by a significance test, which now and then errs.
    assert np.median(errors) < 0.1 and max(errors) < 1


def test_searches_side_by_side_resume_from_a_checkpoint(adaptive, tmp_path):
    how = {"budget": 800, "batch_size": 16, "inequalities": lambda x: x.sum(axis=1) - 3}
    whole = adaptive(lambda x: rosen(x.T), BOX, **how)
    how["checkpoint"] = tmp_path / "log"
    part = adaptive(lambda x: rosen(x.T), BOX, callback=lambda best: best.nfev > 300, **how)
    rest = adaptive(lambda x: rosen(x.T), BOX, **how)
    assert (rest.nreplayed, rest.fun, rest.x.tolist()) == (part.nfev, whole.fun, whole.x.tolist())


def test_ask_and_tell_gives_the_batches_of_minimize():
    how = {"budget": 240, "batch_size": 12, "seed": 2}
    with Optimizer(BOX, **how) as optimizer:
        while not optimizer.done:
            optimizer.tell(points := optimizer.ask(), [rosen(x) for x in points])
    assert optimizer.result.fun == minimize(rosen, BOX, **how).fun


def test_a_bare_name_keeps_its_generations():
    one, many = (minimize(rosen, BOX, variant="lshade", budget=500, seed=0, batch_size=n) for n in (1, 32))
    assert one.fun == many.fun


def test_idle_workers_are_pointed_out(adaptive):
    def run(objective=rosen, **keywords):
        return adaptive(objective, [(-3, 3)] * 2, vectorized=False, budget=60, method="simplex", **keywords)

    # The evaluations take a while, or a pause of the machine would decide which of them count most.
    alone, idle = run(), run(lambda x: time.sleep(0.02) or rosen(x), workers=2)
    assert alone.hint is None and "batch_size=2" in idle.hint and idle.fun == alone.fun
    assert run(workers=2, batch_size=2).hint is None


def test_full_batches_that_wait_for_one_slow_point_are_pointed_out():
    def objective(x):
        time.sleep(0.2 if x[0] % 3 == 0 else 0)
        return x[0]

    problem = Problem(objective, [(0, 99)])
    with hired(problem, 3, None) as pool, streaming(Calls(problem), pool) as stream:
        source = partial(gather, stream)
        for batch in np.arange(18.0).reshape(6, 3, 1):
            source(batch.copy)
    assert "slowest point" in idle_hint(pool.usage, batch_size=3)


@pytest.mark.parametrize("size", [0, 2.5, True, 10**6])
def test_a_faulty_batch_size_is_refused(size):
    with pytest.raises(DeportfolioError, match="batch_size must be"):
        minimize(rosen, BOX, batch_size=size)

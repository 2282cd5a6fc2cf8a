"""Warm starts, asynchronous runs, executors, and telling in any order."""

import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import rosen

from deportfolio import DeportfolioError, Optimizer, fit, minimize
from deportfolio.variables import Categorical

BOX = {"a": (-5, 5), "b": (-5, 5), "c": (-5, 5)}


def bowl(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.fixture(scope="module")
def earlier():
    return minimize(rosen, BOX, budget=150, seed=0, record=True)


@pytest.mark.parametrize("variant", ["auto", "lshade"])
def test_known_points_cost_nothing_and_only_two_are_evaluated_again(earlier, recorded, variant):
    objective = recorded(rosen)
    result = minimize(objective, BOX, budget=300, seed=0, known=earlier.evaluations, variant=variant)
    old = set(map(tuple, earlier.evaluations.iloc[:, :3].to_numpy()))
    assert result.nfev == len(objective.points) == 300 and result.fun <= earlier.fun
    assert len(old & set(map(tuple, objective.points))) == 2
    # Two rows are checked, and the search then goes on from the table without a sample of the whole box.
    cold = minimize(rosen, BOX, budget=300, seed=0, variant=variant, record=True).evaluations.value
    assert np.median(objective.values[2:30]) < cold[2:30].median()


def test_a_spreadsheets_file_with_useless_rows_gives_the_same_run(earlier, tmp_path):
    table = earlier.evaluations.map(lambda v: float(f"{v:.12g}") if isinstance(v, float) else v)
    junk = pd.DataFrame({"a": [99.0, np.nan], "b": 0.0, "c": 0.0, "value": [-5.0, -5.0], "violation": 0.0})
    text = (
        pd.concat([table, junk])
        .rename(columns=str.upper)[["VALUE", "C", "A", "B"]]
        .to_csv(sep=";", decimal=",")
    )
    (tmp_path / "old.csv").write_text("Runs of last week\n\n" + text, encoding="utf-16")
    clean, saved = (
        minimize(rosen, BOX, budget=60, seed=0, known=known) for known in (table, tmp_path / "old.csv")
    )
    assert np.array_equal(clean.x, saved.x)


def test_known_points_with_few_digits_agree_and_those_of_another_function_do_not(earlier):
    solved = minimize(rosen, BOX, budget=1000, seed=0, record=True).evaluations
    assert minimize(
        rosen, BOX, budget=50, known=solved.map(lambda v: float(f"{v:.6g}") if isinstance(v, float) else v)
    ).success
    with pytest.raises(DeportfolioError, match="of another problem"):
        minimize(lambda x: rosen(x - 0.5), BOX, budget=50, known=earlier.evaluations)
    with pytest.raises(DeportfolioError, match="lacks the column 'c'"):
        minimize(rosen, BOX, known=earlier.evaluations.drop(columns="c"))
    with pytest.raises(DeportfolioError, match="above the limit"):
        minimize(rosen, BOX, known={name: np.zeros(10**6 + 1) for name in ("a", "b", "c", "value")})


def test_a_warm_start_serves_constraints_categories_fits_and_maximising():
    how = {
        "bounds": {"k": Categorical([None, "x"]), "a": (0, 4)},
        "maximize": True,
        "inequalities": lambda x: x[1] - 3,
        "seed": 0,
    }
    first = minimize(lambda k, a: a + (k is None), budget=60, record=True, **how)
    second = minimize(lambda k, a: a + (k is None), budget=8, known=first.evaluations, **how)
    assert second.feasible and second.fun >= first.fun > 3.9
    line = fit(lambda x: x - 1, BOX, budget=40, seed=0, record=True)
    assert fit(lambda x: x - 1, BOX, budget=40, known=line.evaluations).fun <= line.fun


def drive(optimizer, width, rng, objective=bowl, lose=0.0, change=lambda x: x):
    """Keep so many points out, and tell one of them at random at a time. Return all that were asked for."""
    out, asked = [], []
    while not optimizer.done:
        new = list(optimizer.ask(width - len(out)))
        asked += new
        out += [x for x in new if rng.random() >= lose]
        if out:
            x = change(out.pop(rng.integers(len(out))))
            optimizer.tell(x, objective(x))
        assert len(asked) < 5000
    return asked


@settings(max_examples=8)
@given(st.integers(1, 40), st.sampled_from(["auto", "jade"]), st.booleans(), st.integers(0, 99))
def test_results_may_come_in_any_order_and_the_budget_is_kept(width, variant, integers, seed):
    with Optimizer(
        BOX,
        budget=400,
        seed=seed,
        asynchronous=True,
        variant=variant,
        integrality=[integers, 0, 0],
        record=True,
    ) as optimizer:
        asked = drive(optimizer, width, np.random.default_rng(seed))
    result = optimizer.result
    assert len(asked) == result.nfev == 400 and result.fun == bowl(np.array(asked)).min()
    assert result.evaluations.value.tolist() == bowl(result.evaluations.iloc[:, :3].to_numpy(float)).tolist()


def test_ask_gives_new_points_while_others_are_out():
    optimizer = Optimizer(BOX, budget=500, seed=0, asynchronous=True)
    points = np.concatenate([optimizer.ask(n) for n in (3, 100, 1)])
    assert len(np.unique(points, axis=0)) == 104


@pytest.mark.parametrize("noise", [0, 0.1])
def test_points_that_never_come_back_do_not_hang_it(noise):
    rng = np.random.default_rng(0)
    with Optimizer(BOX, budget=900, seed=0, asynchronous=True) as optimizer:
        drive(optimizer, 6, rng, lambda x: bowl(x) + noise * rng.normal(), lose=0.03)
    assert optimizer.result.nfev == 900 and bowl(optimizer.result.x) < 1e-6 + noise


@pytest.mark.parametrize("asynchronous", [False, True])
def test_rounded_points_count_as_they_were_told(asynchronous, tmp_path):
    how = {
        "budget": 500,
        "seed": 0,
        "asynchronous": asynchronous,
        "record": True,
        "checkpoint": tmp_path / "log",
    }
    with Optimizer(BOX, **how) as optimizer:
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(4).round(2)[::-1], bowl(x))
    with Optimizer(BOX, **how) as resumed:
        for result in (optimizer.result, resumed.result):
            assert (
                result.nfev == 500
                and result.fun == bowl(result.x) < 1e-3
                and np.array_equal(result.x, result.x.round(2))
            )


def test_a_batch_may_be_told_in_parts_and_gives_the_same_run():
    whole, parts = (Optimizer(BOX, budget=300, seed=0) for _ in range(2))
    while not whole.done:
        whole.tell(x := whole.ask(), bowl(x))
        for piece in np.array_split(x[::-1], min(len(x), 3)):
            assert len(parts.ask()) >= len(piece)
            parts.tell(piece, bowl(piece))
    assert parts.done and np.array_equal(parts.result.x, whole.result.x)


def test_what_is_left_of_a_batch_is_given_up_if_it_is_never_told():
    optimizer, lost = Optimizer(BOX, budget=200, seed=0, variant="de", params={"N_max": 10}), set()
    while not optimizer.done:
        x = optimizer.ask()
        lost |= {tuple(x[0])} if len(x) == 10 else set()
        optimizer.tell(
            told := np.array([p for p in x if tuple(p) not in lost]), bowl(told) if len(told) else []
        )
    assert optimizer.result.nfailed == len(lost) == 20


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_point_that_was_never_asked_for_is_a_gift_that_survives_a_resume(asynchronous, tmp_path):
    how = {
        "budget": 30,
        "seed": 0,
        "variant": "de",
        "asynchronous": asynchronous,
        "checkpoint": tmp_path / "log",
    }
    with Optimizer(BOX, **how) as optimizer:
        optimizer.tell([[1, 1, 1], [70, 1, 1]], [0, -1])
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(), bowl(x))
    with Optimizer(BOX, **how) as resumed:
        assert [(one.result.fun, one.result.nfev) for one in (optimizer, resumed)] == [(0, 30)] * 2


def uneven(x):
    time.sleep(0.004 * (hash(x.tobytes()) % 4 == 0))
    return rosen(x)


def test_an_asynchronous_run_resumes_in_the_order_of_arrival(tmp_path):
    calls = []
    how = {"budget": 300, "seed": 0, "asynchronous": True, "checkpoint": tmp_path / "log", "record": True}
    with ThreadPoolExecutor(6) as pool:
        first = minimize(uneven, BOX, workers=pool, callback=lambda best: best.nfev == 170, **how)
    with ThreadPoolExecutor(6) as pool:
        second = minimize(lambda x: calls.append(0) or uneven(x), BOX, workers=pool, **how)
    assert (second.nreplayed, second.nfev, len(calls)) == (170, 300, 130 + 2)
    pd.testing.assert_frame_equal(second.evaluations[:170], first.evaluations)


def test_workers_go_on_while_one_point_takes_long(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flag = tmp_path.parent / f"{tmp_path.name}-flag"

    def objective(x):
        deadline = time.monotonic() + 60  # so that a run which waits for it fails, and does not hang
        while x[0] == 4 and not flag.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return bowl(x)

    def release(best):
        if best.nfev == 100:
            flag.touch()

    starts = [[0, 0, 1], [0, 1, 0], [4, 4, 4]]  # the first two evaluations run alone
    result = minimize(
        objective,
        BOX,
        x0=starts,
        budget=200,
        seed=0,
        workers=2,
        asynchronous=True,
        callback=release,
        record=True,
    )
    assert result.nfev == 200 and result.evaluations.query("a == 4").index[0] >= 100


def test_any_executor_gives_the_run_of_one_process():
    how = {"budget": 80, "seed": 0, "batch_size": 4}
    with ProcessPoolExecutor(2, get_context("spawn")) as processes, ThreadPoolExecutor(3) as threads:
        runs = [
            minimize(lambda x: (x - 1) @ (x - 1), BOX, workers=workers, **how)
            for workers in (1, processes, threads)
        ]
        assert threads.submit(int).result() == 0  # it is still the user's to use
    assert len({run.x.tobytes() for run in runs}) == 1


def test_an_executor_that_breaks_leaves_the_best_so_far():
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.raises(DeportfolioError, match="executor") as error,
    ):
        minimize(
            lambda x: os._exit(1) if (x - 1) @ (x - 1) < 1e-3 else (x - 1) @ (x - 1),
            BOX,
            seed=0,
            workers=pool,
        )
    assert error.value.result.nfev > 0


def test_an_executor_whose_workers_share_a_scratch_file_gets_a_warning(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def objective(x):
        (tmp_path / "in.txt").write_text(f"{x[0]:+.6f}")
        time.sleep(0.01)
        return bowl(x)

    with ThreadPoolExecutor(2) as pool:
        minimize(objective, BOX, budget=30, workers=pool)
    assert "in.txt is rewritten" in capfd.readouterr().err


def test_points_may_be_told_by_name_in_any_order_of_columns():
    bounds = {"k": Categorical(["u", "v"]), "a": (0, 1), "b": (0, 9)}
    with Optimizer(bounds, budget=30, seed=0, variant="de", asynchronous=True, record=True) as optimizer:
        x = optimizer.ask(3)
        table = pd.DataFrame({"note": "", "b": x[:, 2], "a": x[:, 1], "k": ["uv"[int(k)] for k in x[:, 0]]})
        optimizer.tell(table[:2], [3, 2])
        optimizer.tell(table.iloc[2].to_dict(), 1)
        assert optimizer.result.nfev == 3 and optimizer.result.x.tolist() == x[2].tolist()
        for point, message in (({"k": "u", "a": 0}, "variable 'b'"), ({"k": "w", "a": 0, "b": 0}, "'w'")):
            with pytest.raises(DeportfolioError, match=message):
                optimizer.tell(point, 1)


def test_points_that_are_rounded_past_recognition_get_a_warning_and_do_not_hang_it():
    with Optimizer(BOX, budget=20, seed=0, variant="de") as optimizer, pytest.warns(match="step=2"):
        for _ in range(50):
            if not optimizer.done and len(x := optimizer.ask()):
                optimizer.tell(x := np.round(x / 4) * 4, bowl(x))
    assert optimizer.result.nfev == 20 and optimizer.result.fun == bowl(optimizer.result.x)

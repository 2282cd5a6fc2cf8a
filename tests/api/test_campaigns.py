"""An Optimizer that is closed, copied or forked goes on from its table, and none of its calls hangs."""

import gc
import multiprocessing
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deportfolio import DeportfolioError, Optimizer, minimize
from deportfolio.api.going_on import FROM_TABLE
from deportfolio.variables import Categorical, Integer, Real

BOX = {"a": (-5, 5), "b": (-5, 5)}
GRIDS = [[Real(-1, 2, step=0.5)], [Integer(0, 2), Categorical(["u", "v"])], [Integer(0, 3)] * 2]


def bowl(x):
    return ((x - [2, -3]) ** 2).sum(axis=-1)


def table_of(rows):
    return pd.DataFrame(rows, columns=["a", "b", "value"])


@pytest.mark.parametrize("way", ["known", "tell", "pickle", "checkpoint"])
def test_one_point_a_day_finds_the_minimum_and_repeats_none(way, tmp_path):
    rows, optimizer = [], None
    for day in range(20):
        if way == "pickle":
            optimizer = pickle.loads(pickle.dumps(optimizer or Optimizer(BOX, budget=20, batch_size=1)))
        elif way == "checkpoint":
            optimizer = Optimizer(BOX, budget=20, asynchronous=True, checkpoint=tmp_path / "log")
        else:
            optimizer = Optimizer(BOX, budget=20 - day, known=table_of(rows) if way == "known" else None)
        if way == "tell":
            optimizer.tell(table_of(rows))
        x = optimizer.ask(1)[0]
        optimizer.tell(x, bowl(x))
        rows.append([*x, bowl(x)])
        optimizer.close()
    assert optimizer.result.fun == table_of(rows).value.min() < 1e-8
    assert not table_of(rows).duplicated().any()
    assert optimizer.result.nfev == (20 if way in ("pickle", "checkpoint") else 1)


def test_a_row_without_a_value_is_not_asked_for_again():
    rows = [[a, b, np.nan if a == b else a + b] for a in range(3) for b in range(3) if (a, b) != (2, 1)]
    with Optimizer({"a": Integer(0, 2), "b": Integer(0, 2)}, known=table_of(rows), batch_size=4) as optimizer:
        assert optimizer.ask().tolist() == [[2, 1]]
        optimizer.tell([2, 1], 0)
        assert optimizer.done and optimizer.result.converged


def test_a_table_with_violations_leads_to_the_limit():
    rows = []
    for day in range(40):
        table = pd.DataFrame(rows, columns=["a", "b", "value", "violation"])
        with Optimizer(
            BOX, budget=40 - day, seed=day, known=table, constrained=True, maximize=True
        ) as optimizer:
            x = optimizer.ask(1)[0]
        rows.append([*x, -bowl(x), max(x[0] - 1, 0)])
    assert optimizer.result.fun == pytest.approx(-1, abs=0.01)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_long_life_passes_from_the_table_to_the_usual_search(asynchronous):
    how = {"budget": 3 * FROM_TABLE, "asynchronous": asynchronous, "record": True, "seed": 0}
    with Optimizer(BOX, known=table_of([[0, 0, 13]]), x0=[[0, 0], [1, 1]], **how) as optimizer:
        while not optimizer.done:
            optimizer.tell(x := optimizer.ask(), bowl(x))
    table = optimizer.result.evaluations
    assert table.iloc[0, :2].tolist() == [1, 1] and set(table.phase[:FROM_TABLE]) == {"search"}
    assert len(table) == 3 * FROM_TABLE and table.duplicated(["a", "b"]).sum() == 1  # the test for noise


@pytest.mark.parametrize("variant", ["auto", "de"])
@pytest.mark.parametrize("asynchronous", [False, True])
def test_points_asked_one_day_are_told_the_next_and_count(asynchronous, variant, tmp_path):
    how = {"budget": 24, "asynchronous": asynchronous, "checkpoint": tmp_path / "log", "variant": variant}
    asked, x = [], np.empty((0, 2))
    while True:
        with Optimizer(BOX, batch_size=4, **how) as optimizer:
            optimizer.tell(x, bowl(x))
            if optimizer.done:
                break
            asked += list(x := optimizer.ask(4).round(3))
        assert len(asked) <= 24
    assert optimizer.result.nfev == 24 and optimizer.result.fun == bowl(np.array(asked)).min()


def test_a_point_that_was_out_may_come_back_in_the_table(tmp_path):
    rows = []
    for _ in range(4):
        with Optimizer(BOX, known=table_of(rows), checkpoint=tmp_path / "log") as optimizer:
            rows += [[*x, bowl(x)] for x in optimizer.ask()]
    assert len(table_of(rows).drop_duplicates()) == 4


def test_tell_says_how_many_rows_it_leaves_out():
    with Optimizer(BOX) as optimizer, pytest.warns(match="1 of 2 rows are left out, as they lie outside"):
        optimizer.tell(table_of([[0, 0, 2], [9, 0, 1]]))
    assert optimizer.result.fun == 2


def test_a_script_that_never_closes_leaves_its_points_out(tmp_path):
    how = f"{BOX}, budget=9, asynchronous=True, checkpoint='log'"
    script = f"import deportfolio; optimizer = deportfolio.Optimizer({how}); print(*optimizer.ask(1)[0])"
    said = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True)
    x = np.array(said.stdout.split(), float)
    with Optimizer(BOX, budget=9, asynchronous=True, checkpoint=tmp_path / "log") as optimizer:
        assert len(others := optimizer.ask(9)) == 8 and x.tolist() not in others.tolist()
        optimizer.tell(x, 1)
        assert optimizer.result.nfev == 1


@pytest.mark.filterwarnings("ignore:tell.. got a point that is far")
@settings(max_examples=30, deadline=None)
@given(
    st.sampled_from(GRIDS),
    st.booleans(),
    st.sampled_from(["auto", "de"]),
    st.sampled_from([5, 40]),
    st.lists(st.sampled_from(["ask", "ask", "tell", "tell", "lose", "gift", "reopen", "copy"]), max_size=14),
    st.integers(0, 99),
)
def test_any_calls_on_a_small_grid_end_and_keep_the_best(
    tmp_path_factory, bounds, asynchronous, variant, budget, calls, seed
):
    rng, log = np.random.default_rng(seed), tmp_path_factory.mktemp("grid") / "log"
    how = {"budget": budget, "seed": seed, "asynchronous": asynchronous, "variant": variant, "noisy": False}
    how |= {"checkpoint": log if "copy" not in calls else None, "batch_size": int(rng.integers(1, 4))}
    optimizer, out, told = Optimizer(bounds, **how), [], []

    def tell(x):
        optimizer.tell(x, value := float(((x - 1) ** 2).sum()))
        told.append(value)

    for call in [*calls, *["ask", "tell"] * 150]:
        if optimizer.done:
            break
        if call == "ask":
            new = list(optimizer.ask(int(rng.integers(1, 6))))
            out = out + new if asynchronous else new
        elif call in ("tell", "lose") and out:
            x = out.pop(rng.integers(len(out)))
            tell(x) if call == "tell" else None
        elif call == "gift":
            tell(np.zeros(len(bounds)))
        elif call == "reopen" and how["checkpoint"]:
            optimizer.close()
            optimizer = Optimizer(bounds, **how)
        elif call == "copy":
            optimizer = pickle.loads(pickle.dumps(optimizer))
    assert optimizer.done and optimizer.result.nfev <= budget
    assert not told or optimizer.result.fun == min(told)


def test_an_asynchronous_run_ends_with_its_grid():
    with ThreadPoolExecutor(3) as pool:
        result = minimize(sum, [Real(-1, 2, step=0.25)], budget=200, seed=0, workers=pool, asynchronous=True)
    assert result.fun == -1 and result.nfev < 20


def test_a_dropped_optimizer_lets_go_of_its_checkpoint(tmp_path):
    lab = {"optimizer": Optimizer(BOX, checkpoint=tmp_path / "log")}
    lab["self"], x = lab, lab["optimizer"].ask()
    del lab
    gc.collect()
    with Optimizer(BOX, checkpoint=tmp_path / "log") as optimizer:
        assert np.array_equal(optimizer.ask(), x)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_goes_on_by_itself():
    def finish():
        optimizer.tell(x, bowl(x))
        while not optimizer.done:
            optimizer.tell(new := optimizer.ask(), bowl(new))
        sys.exit(optimizer.result.nfev)

    with Optimizer(BOX, budget=15, seed=0, asynchronous=True) as optimizer:
        x = optimizer.ask(3)
        (child := multiprocessing.get_context("fork").Process(target=finish, daemon=True)).start()
        child.join(120)
        assert child.exitcode == 15 and optimizer.result.nfev == 0


def test_a_callback_that_uses_its_optimizer_gets_an_error():
    optimizer = Optimizer(BOX, budget=50, callback=lambda best: optimizer.result)
    with pytest.raises(DeportfolioError, match="cannot use its own Optimizer"):
        optimizer.tell(x := optimizer.ask(), bowl(x))

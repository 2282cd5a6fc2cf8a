"""Users' problems in bench, tune and train: changed data, noise, scratch files, crashes and hangs."""

import json
import os
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from deportfolio import ObjectiveError, Problem, tune
from deportfolio.cli import main
from deportfolio.contract.presets import Preset
from deportfolio.experiments.cases import FileCase, ObjectCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import RunSpec

DE = Preset("de", {"N_max": 8})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")


def file_case(body):
    Path("p.py").write_text(
        f"import os, time, numpy as np\nbounds = [(-5, 5)] * 2\ndef objective(x):\n    {body}"
    )
    return FileCase.load(Path("p.py"))


def outcomes(dispatcher, case, runs=1, skip_errors=False):
    case = dispatcher.verified(case)
    return dispatcher.outcomes([RunSpec(DE, case, 80, seed, skip_errors=skip_errors) for seed in range(runs)])


def test_stored_runs_are_reused_only_while_their_points_hold(tmp_path):
    case = file_case(f"return max(x @ x, float(open({str(tmp_path)!r} + '/floor').read()))")
    seen = []
    with Dispatcher(tmp_path / "store", jobs=1) as dispatcher:
        for floor in ("0", "0", "2", "0"):  # 2 changes the objective only around its best point
            (tmp_path / "floor").write_text(floor)
            seen.append((outcomes(dispatcher, case)[0].value >= 2, dispatcher.executed))
    assert seen == [(False, 1), (False, 1), (True, 2), (False, 2)]


def test_the_runs_of_a_noisy_problem_are_reused_and_those_of_other_data_are_not(tmp_path):
    counts = []
    for offset in (0, 0, 100):
        rng = np.random.default_rng(len(counts))
        problem = Problem(lambda x, offset=offset, rng=rng: x @ x + offset + rng.normal(), [(-5, 5)] * 2)
        with Dispatcher(tmp_path / "store", jobs=1) as dispatcher:
            outcomes(dispatcher, ObjectCase.pack(problem, "noisy"))
            counts.append(dispatcher.executed)
    assert counts == [1, 0, 1]


def test_scratch_files_do_not_mix_in_parallel_runs(tmp_path):
    case = file_case("np.savetxt('in.txt', x); time.sleep(0.002); return (np.loadtxt('in.txt') ** 2).sum()")
    with Dispatcher(tmp_path / "store", jobs=2) as dispatcher:
        found = outcomes(dispatcher, case, runs=6)
    assert all(outcome.value == (outcome.best.x**2).sum() for outcome in found)


@pytest.mark.parametrize(("mishap", "seconds"), [("os._exit(0)", None), ("time.sleep(600)", 1)])
def test_a_crash_or_a_hang_costs_a_point_or_names_it(tmp_path, mishap, seconds):
    with Dispatcher(
        tmp_path / "store", jobs=1
    ) as dispatcher:  # in this process, to find a point that the run visits
        (sound,) = dispatcher.outcomes([RunSpec(DE, file_case("return x @ x"), 80, 0)])
    fatal = sound.best.x.tolist()
    case = file_case(f"return {mishap} if x.tolist() == {fatal} else x @ x")
    with Dispatcher(tmp_path / "store", jobs=1, eval_timeout=seconds) as dispatcher:
        (outcome,) = outcomes(dispatcher, case, skip_errors=True)
        assert outcome.nfev == 80 and outcome.value < np.inf and outcome.best.x.tolist() != fatal
        with pytest.raises(ObjectiveError) as caught:
            outcomes(dispatcher, case)
    assert caught.value.x.tolist() == fatal


def test_tune_knows_the_problems_own_error_by_its_type():
    def objective(x):
        raise OSError("two\nlines")

    with pytest.raises(ObjectiveError, match="--on-error skip") as caught:
        tune("de", Problem(objective, [(0, 1)]), budget=50, trials=2, jobs=1)
    assert "in objective" in caught.value.trace and len(caught.value.x) == 1


def command(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


BENCH = ("bench", "--alg", "de", "--runs", "1", "--budget", "100", "--jobs", "1")


def test_bench_sees_data_behind_a_computed_path():
    file_case("return float(open(f'run{1}.csv').read())")
    for value in (1, 7):
        Path("run1.csv").write_text(str(value))
        command(*BENCH, "--problem", "p.py", "--csv", "runs.csv")
        assert np.genfromtxt("runs.csv", delimiter=",", names=True)["value"] == value


@pytest.fixture
def store():
    command(*BENCH, "--suite", "bbob", "--functions", "1", "--dim", "2")
    return Path(os.environ["DEPORTFOLIO_ARTIFACTS"], "runs.sqlite")


def test_report_reads_a_read_only_store(store, monkeypatch):
    store.chmod(0o444)
    store.parent.chmod(0o555)
    if os.access(store, os.W_OK):  # root may write anywhere
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    before = {file: file.read_bytes() for file in store.parent.iterdir()}
    result = command("report", "--json")
    assert json.loads(result.stdout)["problems"] and "--html" in result.stderr
    assert {file: file.read_bytes() for file in store.parent.iterdir()} == before


@pytest.mark.parametrize("damage", ["spec = '{\"varia'", "spec = '{}'", "spec = '7'", "history = x'00'"])
def test_a_damaged_run_gets_one_line(store, damage):
    with closing(sqlite3.connect(store)) as db, db:
        db.execute(f"UPDATE runs SET {damage}")
    errors = command("report", status=1).stderr
    assert "damaged run" in errors and errors.count("\n") == 1


def test_running_out_of_memory_gets_one_line(store, monkeypatch):
    monkeypatch.setattr("deportfolio.experiments.results.Results.load", lambda *_: np.empty(10**16))
    errors = command("report", status=1).stderr
    assert "out of memory" in errors and errors.count("\n") == 1


def test_many_may_start_on_one_fresh_folder(tmp_path):
    from deportfolio.tuning.studies import StudyStore

    def start(folder):
        with (
            Dispatcher(folder, jobs=1) as dispatcher,
            closing(StudyStore("study", {}, None, folder / "studies.sqlite")) as study,
        ):
            return dispatcher.store.experiments(), study.name

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(start, [tmp_path / "fresh"] * 4)) == [([], "study")] * 4

"""Objectives in other processes: crashes, hangs, scratch files and random draws."""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from deportfolio import DeportfolioError, ObjectiveError, Problem, minimize
from deportfolio.api.opening import open_run
from deportfolio.contract.presets import Preset
from deportfolio.results.result import result_of

BOX = [(-5, 5)] * 3
SMALL = {"variant": "de", "budget": 60, "seed": 0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")


def bumpy(x):
    return float(np.sum(x**2 - np.cos(3 * x)))


def test_workers_run_closures_and_give_the_same_result(tmp_path):
    centre = np.array([1.0, 2.0, 3.0])

    def objective(x):
        (tmp_path / str(os.getpid())).touch()
        return bumpy(x - centre)

    how = {"inequalities": lambda x: x[0] - 0.5, "budget": 400, "seed": 0}
    spread = minimize(objective, BOX, workers=2, **how)
    assert not (tmp_path / str(os.getpid())).exists()
    with ThreadPoolExecutor(2) as pool:
        for workers in (1, pool.map):
            assert np.array_equal(minimize(objective, BOX, workers=workers, **how).history, spread.history)


def test_an_error_in_a_worker_comes_with_its_point_and_traceback():
    with pytest.raises(ObjectiveError) as caught:
        minimize(lambda x: 1 / int(x[0] < 4), BOX, workers=2, variant="de", x0=[0, 0, 0], seed=0)
    assert (
        caught.value.x[0] >= 4 and "ZeroDivisionError" in caught.value.trace and caught.value.result.fun == 1
    )


MISHAPS = {
    "segfault": (lambda: ctypes.string_at(0), "Segmentation fault"),
    "exit": (lambda: os._exit(3), "exit status 3"),
    "hang": (lambda: ctypes.PyDLL(None).sleep(600), "took more than 1 s"),
}


@pytest.mark.parametrize(("mishap", "message"), MISHAPS.values(), ids=MISHAPS)
def test_a_crash_or_a_hang_is_an_error_that_names_the_point(mishap, message):
    with pytest.raises(ObjectiveError, match=rf"at x = \[1.0, 2.0, 3.0\].*{message}") as caught:
        minimize(lambda x: mishap(), BOX, x0=[1, 2, 3], eval_timeout=1, **SMALL)
    assert caught.value.x.tolist() == [1, 2, 3]


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_crash_can_count_as_a_failure_of_its_point_alone(recorded, vectorized):
    objective = recorded(bumpy)
    minimize(objective, BOX, **SMALL)
    fatal = objective.points[20][0]
    how = {"inequalities": lambda x: 20 - x.sum(axis=-1), "vectorized": vectorized, **SMALL}

    def crashing(x):
        return os._exit(0) if (x == fatal).any() else (x**2).sum(axis=-1)

    expected = minimize(
        lambda x: np.where((x == fatal).any(axis=-1), np.nan, (x**2).sum(axis=-1)), BOX, **how
    )
    result = minimize(crashing, BOX, workers=2, on_error="skip", **how)
    assert (result.nfailed, result.violation) == (expected.nfailed, expected.violation) and result.nfailed


def test_a_point_whose_objective_crashes_keeps_its_violation():
    how = {"inequalities": lambda x: x[0] + 1, "on_error": "skip", "eval_timeout": 60, "variant": "de"}
    result = minimize(lambda x: os._exit(0), [(2, 2)], **how)
    assert (result.nfailed, result.violation, result.success) == (1, 3, False)


def test_a_time_limit_ends_a_hung_worker_and_keeps_what_the_other_finished(
    tmp_path, monkeypatch, wait_until_gone
):
    def objective(x):
        try:
            with (tmp_path / "child").open("x") as file:
                file.write(str(subprocess.Popen(["sleep", "600"], process_group=0).pid))
            time.sleep(600)
        except FileExistsError:
            time.sleep(0.005)
        return bumpy(x)

    def progress(count):
        finished.append(count)
        if len(finished) == 29:  # all of the first population but the point that hangs
            monkeypatch.setattr(time, "time", lambda now=time.time: now() + 3600)

    finished, preset = [], Preset("de", {"N_max": 30}).updated({})
    options = {
        "budget": 60,
        "seed": 0,
        "workers": 2,
        "checkpoint": "run.log",
        "time_limit": 600,
        "workdir": False,
    }
    with open_run(
        Problem(objective, BOX), options, preset, report=lambda outputs: progress(len(outputs))
    ) as run:
        run.search(preset)
    assert finished == [1] * 29 and "time limit" in result_of(run).message and result_of(run).nfev == 29
    wait_until_gone(int((tmp_path / "child").read_text()))
    resumed, whole = (
        minimize(bumpy, BOX, params={"N_max": 30}, checkpoint=path, **SMALL) for path in ("run.log", None)
    )
    assert (resumed.nreplayed, resumed.fun) == (29, whole.fun)


def test_workers_that_share_a_scratch_file_give_the_plain_run(tmp_path):
    (tmp_path / "offset").write_text("1")
    Path("cases").mkdir()
    Path("cases/in.txt").write_text("left by an earlier run")
    Path("calls.txt").write_text("+")

    def objective(x):
        np.savetxt("cases/in.txt", x)
        time.sleep(0.003)
        with Path("calls.txt").open("a") as log:
            log.write(".")
        Path(f"{x.tolist()}.out").touch()
        return bumpy(np.loadtxt("cases/in.txt")) + float(Path("../offset").read_text())

    spread = minimize(objective, BOX, workers=2, **SMALL)
    assert Path("calls.txt").read_text() == "+" + "." * 60 and len(list(Path().glob("*.out"))) == 60
    assert np.array_equal(spread.history, minimize(objective, BOX, **SMALL).history)


def test_workers_do_not_repeat_each_others_draws(tmp_path):
    Path("noisy.py").write_text(f"""
import os, random, time, numpy as np
np.random.seed(0); random.seed(0); rng = np.random.default_rng(0)
bounds = [(0, 1)] * 3
def objective(x):
    with open({str(tmp_path / "draws")!r}, "a") as log:
        print(os.getpid(), rng.random(), np.random.random(), random.random(), file=log)
    while len({{line.split()[0] for line in open(log.name)}}) < 2:
        time.sleep(0.01)
    return 0
""")
    minimize("noisy.py", workers=2, workdir=False, **SMALL)
    assert len(np.unique(np.loadtxt(tmp_path / "draws")[:, 1:])) == 3 * 60


def test_problem_files_in_threads_leave_the_host_alone():
    for value in (1, 2):
        Path(str(value)).mkdir()
        Path(f"{value}/value").write_text(str(value))
        Path(f"{value}/p.py").write_text(
            "import time, warnings, numpy as np\nwarnings.simplefilter('error'); np.seterr(all='raise')\n"
            "bounds = [(0, 1)]\ndef objective(x): return time.sleep(0.002) or np.loadtxt('value')"
        )
    minimize(bumpy, BOX, budget=400, seed=0)  # libraries add filters of their own on import
    before = Path.cwd(), list(warnings.filters), np.geterr()
    assert minimize("1/p.py", budget=100, polish=0.5, seed=0).fun == 1
    with ThreadPoolExecutor(2) as pool:
        results = pool.map(lambda path: minimize(path, **SMALL).fun, ["1/p.py", "2/p.py"])
        assert list(results) == [1, 2]
    assert (Path.cwd(), warnings.filters, np.geterr()) == before


def test_no_child_and_no_temporary_folder_outlives_a_kill_9(tmp_path, wait_until_gone):
    Path("p.py").write_text(
        "import subprocess\nbounds = [(0, 1)]\nx0 = [0]\n"
        "def objective(x): subprocess.run('touch kept; echo $$; exec sleep 600', shell=True)"
    )
    (tmp_path / "temp").mkdir()
    command = [sys.executable, "-m", "deportfolio", "run", "p.py", "--alg", "de", "--jobs", "2"]
    environment = {**os.environ, "TMPDIR": str(tmp_path / "temp")}
    with subprocess.Popen(command, stderr=subprocess.PIPE, env=environment) as coordinator:
        simulator = int(coordinator.stderr.readline())
        coordinator.kill()
        coordinator.stderr.read()
    wait_until_gone(simulator)
    assert Path("kept").exists() and not list((tmp_path / "temp").iterdir())


@pytest.mark.parametrize(
    ("how", "message"),
    [({"eval_timeout": 0}, "above 0"), ({"eval_timeout": 1, "workers": map}, "or a function like map")],
)
def test_a_bad_timeout_is_refused(how, message):
    with pytest.raises(DeportfolioError, match=message):
        minimize(bumpy, BOX, **how)


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_fork_of_the_objective_still_ends_on_sigterm():
    def objective(x):
        fork = multiprocessing.get_context("fork").Process(target=signal.raise_signal, args=[signal.SIGTERM])
        fork.start()
        fork.join()
        return fork.exitcode

    assert minimize(objective, [(0, 0)], variant="de").fun == -signal.SIGTERM

"""Workers in the real folder: who stays parallel, who takes turns, and what is said."""

import ctypes
import os
import sqlite3
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import deportfolio
from deportfolio import Problem
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.workers import parallel, streaming

POINTS = np.arange(1.0, 13.0)[:, None]
RIGHT = POINTS[:, 0].tolist()
SMALL = {"variant": "de", "budget": 24, "params": {"N_max": 6}, "seed": 0}


def spread(objective, between=lambda: None, points=POINTS, **how):
    """The values from two workers, in three batches with a call of `between` after each, and their pids."""

    def marked(x):
        return {"value": objective(x), "pid": os.getpid()}

    values, pids = [], []
    with parallel(Calls(Problem(marked, [(0, 99)], **how)), 2) as source:
        for batch in np.split(points, 3):
            found = source(batch.copy)
            assert found.error is None
            values += found.outputs.objective.tolist()
            pids += [extra["pid"] for extra in found.outputs.extras]
            between()
    return values, pids


def shell(command, **how):
    done = subprocess.run(command, shell=True, capture_output=True, text=True, **how)
    return float(done.stdout or "nan")


def lines(name):
    return Path(name).read_text().splitlines()


def through(path):
    def objective(x):
        Path(path).write_text(str(x[0]))
        time.sleep(0.03)
        return float(Path(path).read_text())

    return objective


def test_writes_that_are_safe_to_share_stay_parallel_without_a_word(folder, capfd):
    with closing(sqlite3.connect("log.db")) as db:
        db.execute("create table t (x)")

    def objective(x):
        Path(f"{x[0]}.txt").write_text(str(Path.cwd()))
        with Path("calls.log").open("a") as log:
            print(x, file=log)
        with closing(sqlite3.connect("log.db", 60)) as db, db:
            db.execute("insert into t values (1)")
        shell("test -e solver || echo built > solver")
        with tempfile.NamedTemporaryFile("w") as deck, tempfile.TemporaryFile():
            shell(f"cp {deck.name} {x[0]}.out")
        with tempfile.TemporaryDirectory(dir=".") as own:
            return shell(f"echo {x[0]} > f; sleep 0.02; cat f", cwd=own)

    points = np.array([1, 1, 2, 3, 4, 4, 4, 5, 6, 7, 1, 8.0])[:, None]  # a repeat writes its files again
    values, pids = spread(objective, lambda: Path("notes").write_text(str(time.time())), points)
    assert values == points[:, 0].tolist() and len(set(pids[:3])) == 1 and len(set(pids[8:])) == 2
    assert [path.read_text() for path in Path().glob("*.txt")] == [str(folder)] * 8
    assert len(lines("calls.log")) == 12 and capfd.readouterr().err == ""


def test_a_program_on_pipes_is_not_blamed_for_a_log_that_another_process_writes(capfd):
    ticking = "exec > other.log; while sleep 0.005; do echo tick; done"
    with subprocess.Popen(ticking, shell=True) as other:
        try:
            time.sleep(1)  # the system tells a process's age only to the second
            values, pids = spread(lambda x: shell(f"sleep 0.05; echo {x[0]}"))
        finally:
            other.kill()
    assert values == RIGHT and len(set(pids)) == 2 and capfd.readouterr().err == ""


def in_c(x):
    libc = ctypes.CDLL(None)
    descriptor = libc.creat(b"fort.7", 0o644)
    libc.write(descriptor, text := b"%f" % x[0], len(text))
    libc.close(descriptor)
    time.sleep(0.05)
    descriptor = libc.open(b"fort.7", os.O_RDONLY)
    libc.read(descriptor, buffer := ctypes.create_string_buffer(20), 19)
    libc.close(descriptor)
    return float(buffer.value or "nan")


def appended_and_read(x):
    with Path("answers").open("a") as table:
        print(x[0], file=table)
    time.sleep(0.03)
    return float(lines("answers")[-1])


SCRATCH = {
    "python": through("deck.in"),
    "python, elsewhere": through("../deck.in"),
    "python, appending": appended_and_read,
    "program": lambda x: shell(f"echo {x[0]} > deck; sleep 0.05; cat deck"),
    "program, elsewhere": lambda x: shell(f"echo {x[0]} > ../deck; sleep 0.05; cat ../deck"),
    "program, appending": lambda x: shell(f"echo {x[0]} >> answers; sleep 0.05; tail -1 answers"),
    "vanishing": lambda x: shell(f"echo {x[0]} > t; sleep 0.05; cat t; rm -f t", cwd=".."),
    "vanishing beside new": lambda x: shell(f"echo {x[0]} > t; sleep 0.1; cat t; mv t {x[0]}.out"),
    "vanishing below": lambda x: shell(f"cd sub; echo {x[0]} > t; sleep 0.1; cat t; mv t {x[0]}.out"),
    "link": lambda x: shell(f"echo {x[0]} > {x[0]}; ln -sf {x[0]} deck; sleep 0.05; cat deck"),
    "compiled": in_c,
}


@pytest.mark.parametrize(
    ("kind", "start"), [*((kind, 1) for kind in SCRATCH), ("python", 5), ("program", 5), ("vanishing", 5)]
)
def test_a_reused_name_means_turns_on_one_worker_and_one_warning(kind, start, capfd):
    scratch = SCRATCH[kind]
    Path("sub").mkdir()
    values, pids = spread(lambda x: scratch(x) if x[0] >= start else time.sleep(0.01) or x[0])
    assert values == RIGHT and len(set(pids[start + 1 :])) == 1
    (warning,) = capfd.readouterr().err.splitlines()
    assert "take turns" in warning and 'workdir="' in warning and "workdir=False" in warning


@pytest.mark.parametrize("place", ["file", "folder"])
def test_no_worker_overwrites_the_result_that_another_gave_the_same_number(place, capfd):
    numbers = count(1)

    def objective(x):
        name = f"run-{next(numbers)}"
        if place == "file":
            return shell(f"echo {x[0]} | tee {name}.out")
        Path(name).mkdir(exist_ok=True)
        return shell(f"echo {x[0]} | tee a.out", cwd=name)

    assert spread(objective)[0] == RIGHT
    assert sorted(float(path.read_text()) for path in Path().rglob("*.out")) == RIGHT
    (warning,) = capfd.readouterr().err.splitlines()
    assert "reuse" in warning and "run-1" in warning and "may be wrong" not in warning


def test_a_program_that_begins_to_write_late_leaves_a_doubt(capfd):
    def objective(x):
        return SCRATCH["program"](x) if x[0] > 4 else shell(f"echo {x[0]}")

    spread(objective)
    (warning,) = capfd.readouterr().err.splitlines()
    assert "values may be wrong" in warning and "workdir" in warning


def test_a_folder_that_is_too_large_to_list_leaves_a_doubt(capfd):
    for number in range(20):
        Path(str(number)).touch()

    def objective(x):
        from deportfolio.processes import listing, watch

        listing.MAX_ENTRIES = watch.MAX_ENTRIES = 10
        return shell(f"echo {x[0]}")

    assert spread(objective, points=np.r_[POINTS[:1], POINTS[:-1]])[0][1:] == RIGHT[:-1]
    (warning,) = capfd.readouterr().err.splitlines()
    assert "cannot tell" in warning


def test_with_workdir_false_nothing_is_watched(capfd):
    values, pids = spread(lambda x: through(f"{os.getpid()}.in")(x), workdir=False)
    assert values == RIGHT and len(set(pids[:2])) == 2 and capfd.readouterr().err == ""


SIMULATION = """
import os, subprocess
bounds = [(0, 1)] * 2
def objective(x):
    print(x[0], file=open(deck(x), "w"))
    subprocess.run(f"cp {deck(x)} result-{x[0]}-{x[1]}", shell=True)
    with open("pids", "a") as log:
        print(os.getpid(), file=log)
    return float(open(deck(x)).read())
def inequalities(x): return float(open(deck(x)).read()) != x[0] and 1 or -1
"""


@pytest.mark.parametrize("timeout", [None, 60])
def test_runs_of_an_experiment_take_turns_too(timeout, capfd):
    Path("p.py").write_text(SIMULATION + "def deck(x): return 'deck'")
    table = deportfolio.bench("de:N_max=6", "p.py", runs=3, budget=12, jobs=2, eval_timeout=timeout)
    assert table.feasible.all() and len(set(lines("pids"))) == 1
    assert {f"{value}\n" for value in table.value} <= {path.read_text() for path in Path().glob("result-*")}
    assert capfd.readouterr().err.count("take turns") == 1


def test_runs_that_name_their_files_by_the_point_stay_parallel(capfd):
    Path("p.py").write_text(SIMULATION + "def deck(x): return f'{x[0]}-{x[1]}'")
    table = deportfolio.bench(
        ["de:N_max=6", "de:N_max=7"], "p.py", runs=3, budget=12, jobs=2, artifacts="store"
    )
    assert table.feasible.all() and len(set(lines("pids"))) == 2
    assert "workdir" not in capfd.readouterr().err


def test_runs_in_threads_take_turns_with_one_folders_scratch():
    Path("p.py").write_text(SIMULATION + "def deck(x): return 'deck'")
    with ThreadPoolExecutor(2) as threads:
        runs = [
            threads.submit(deportfolio.minimize, "p.py", record=True, **SMALL | {"seed": s}) for s in (1, 2)
        ]
    assert all((table["x[0]"] == table.value).all() for table in (run.result().evaluations for run in runs))


def test_requests_are_taken_as_they_finish_under_their_own_identity():
    def objective(x):
        while x[0] == 1 and not Path("../go").exists():
            time.sleep(0.01)
        return -x[0]

    with streaming(Calls(Problem(objective, [(0, 9)], workdir=False)), 2) as evaluations:
        for name, x in {1: 0.0, 2: 1.0, 3: 2.0}.items():
            evaluations.submit(name, np.array([[x]]))
        taken = [evaluations.take(), evaluations.take()]
        Path("../go").touch()
        taken.append(evaluations.take())
        assert not evaluations.pending
    assert [(one.request, one.outputs.objective.item()) for one in taken] == [(1, 0), (3, -2), (2, -1)]

"""A problem file's top level runs before the first evaluation, and never after it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

import deportfolio
from deportfolio.cli import main

SMALL = {"variant": "de", "budget": 24, "params": {"N_max": 6}, "seed": 0}
CLEARING = """
import os, shutil, sqlite3, time
from pathlib import Path
shutil.rmtree("out", ignore_errors=True); os.mkdir("out")
log = open("log.csv", "w"); print("x", file=log)
db = sqlite3.connect("log.db", 60); db.executescript("drop table if exists t; create table t (x)")
with open("events", "a") as events: events.write("L")
bounds, x0 = [(0, 1)] * 2, [[i / 9, 0.5] for i in range(1, 7)]
def residuals(x):
    if x[0] == 3 / 9: os._exit(1)
    if x[0] == 5 / 9: time.sleep(600)
    with open("events", "a") as events: events.write("e")
    Path(f"out/{time.time_ns()}").touch(); print(x, file=log, flush=True)
    db.execute("insert into t values (1)"); db.commit()
    return [x[0] - 0.4, x[1] - 0.3, x[0] - x[1]]
"""


def check_nothing_was_cleared():
    events = Path("events").read_text()
    with closing(sqlite3.connect("log.db")) as db:
        rows = len(db.execute("select * from t").fetchall())
    assert "eL" not in events and events.count("e") > 10
    assert len(os.listdir("out")) == rows == events.count("e")  # noqa: PTH208
    assert Path("log.csv").read_text().count("\n") == 1 + rows


@pytest.mark.parametrize(
    "words",
    [
        "run p.py --budget 60 --html page.html --slice-points 4",
        "bench --problem p.py --alg de:N_max=6 --runs 2 --budget 12",
    ],
)
def test_neither_crashes_nor_error_bars_nor_slices_load_it_again(words):
    Path("p.py").write_text(CLEARING)
    done = CliRunner().invoke(main, f"{words} -j 2 --eval-timeout 1 --on-error skip".split())
    assert done.exit_code == 0 and "workdir" not in done.stderr, done.output
    check_nothing_was_cleared()


def test_a_replacement_that_cannot_be_forked_is_announced_once(capfd):
    """The program that this file starts would end with the first worker."""
    Path("p.py").write_text(
        "import os, subprocess\nbounds, x0 = [(0, 1)], [[0.1], [0.2], [0.3]]\n"
        "echo = subprocess.Popen('cat', stdin=-1, stdout=-1, bufsize=0)\n"
        "def objective(x):\n    if x[0] in (0.1, 0.2): os._exit(1)\n"
        "    echo.stdin.write(b'7\\n'); return float(echo.stdout.readline())"
    )
    result = deportfolio.minimize("p.py", eval_timeout=60, on_error="skip", **SMALL)
    assert (result.fun, result.nfailed) == (7, 2) and capfd.readouterr().err.count("load the problem") == 1


def test_atexit_runs_in_every_worker_and_no_process_overwrites_anothers(script):
    problem = """
        import atexit, os, time
        bounds, seen, x0 = [(0, 1)] * 2, [], [0.5, 0.5]
        atexit.register(lambda: open("seen.txt", "w").write("." * len(seen)))
        def objective(x): return os._exit(1) if x[0] == 0.5 else seen.append(x) or x[0]
    """
    how = SMALL | {"eval_timeout": 60, "on_error": "skip"}
    script(f"import deportfolio; deportfolio.minimize('p.py', **{how})", p=problem)
    assert "".join(path.read_text() for path in Path().glob("seen*.txt")) == "." * 23

"""Whatever an objective does to files, workers leave what a plain run in one process leaves."""

import sqlite3
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import chdir, closing
from pathlib import Path

import numpy as np
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from deportfolio import Problem
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.workers import parallel

POINTS = np.arange(1.0, 9.0)[:, None]
# Each has `tag`, which names the point, and `numbered`, a name that counts this process's calls. It may set
# `echo`.
DEEDS = {
    "create": "Path(f'results/{tag}.txt').write_text(tag)",
    "create a folder": "os.mkdir(f'case-{tag}'); Path(f'case-{tag}/out').write_text(tag)",
    "number": "Path(numbered).write_text('a result')",
    "append": "with open('old.log', 'a') as log: log.write(tag + '\\n')",
    "append to a new log": "with open('results/new.log', 'a') as log: log.write(tag + '\\n')",
    "overwrite": "Path('scratch').write_text(tag); time.sleep(0.02); echo = Path('scratch').read_text()",
    "replace": "Path('draft').write_text(tag); time.sleep(0.02); os.replace('draft', 'latest')",
    "rename": "Path('out').write_text(tag); time.sleep(0.02); os.rename('out', f'results/{tag}.out')",
    "delete": "os.remove(f'queue/{tag}')",
    "come and go": "Path('tmp').write_text(tag); time.sleep(0.02); echo = Path('tmp').read_text()\n"
    "os.remove('tmp')",
    "insert": "import sqlite3; db = sqlite3.connect('log.db', timeout=60)\n"
    "db.execute('insert into t values (?)', [tag]); db.commit(); db.close()",
}
PROGRAM = """
import os, time
from pathlib import Path
tag = echo = {!r}; numbered = {!r}
{}
print(echo)
"""


def objective_of(deeds):
    calls = []

    def objective(x):
        tag = str(int(x[0]))
        calls.append(tag)
        value = x[0]
        for deed, by_child in deeds:
            code = PROGRAM.format(tag, deed == "number" and f"numbered-{len(calls)}", DEEDS[deed])
            if by_child:
                value += float(subprocess.check_output([sys.executable, "-I", "-S", "-c", code]))
            else:
                exec(code, names := {"print": len})
                value += float(names["echo"])
        return value

    return objective


def run(home, deeds, workers, timeout):
    """The values, and the files by their paths."""
    for name in ("results", "queue"):
        (home / name).mkdir(parents=True)
    for name in ("old.log", "notes", "latest", *(f"queue/{int(x)}" for x in POINTS[:, 0])):
        (home / name).write_text("from before\n")
    with closing(sqlite3.connect(home / "log.db")) as db:
        db.executescript("create table t (tag); insert into t values ('from before')")
    with chdir(home), parallel(Calls(Problem(objective_of(deeds), [(0, 9)])), workers, timeout) as source:
        values = source(POINTS.copy)
    assert values.error is None
    files = {path.relative_to(home).as_posix(): content(path) for path in home.rglob("*") if path.is_file()}
    return values.outputs.table.tolist(), files


def content(path):
    """The lines or rows, in any order."""
    if path.suffix != ".db":
        return Counter(path.read_text().splitlines())
    with closing(sqlite3.connect(path)) as db:
        return Counter(db.execute("select * from t"))


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.dictionaries(st.sampled_from(list(DEEDS)), st.booleans(), min_size=1, max_size=4), st.integers(1, 3)
)
@example(dict.fromkeys(DEEDS, False), 1)
@example(dict.fromkeys(DEEDS, False), 2)
@example(dict.fromkeys(DEEDS, True), 2)
def test_workers_leave_the_files_and_give_the_values_of_a_plain_run(tmp_path, deeds, workers):
    home = Path(tempfile.mkdtemp(dir=tmp_path))
    # An evaluation that comes to another worker's number is stopped and repeated, with all it did before.
    deeds = sorted(deeds.items(), key=lambda item: item[0] != "number")
    expected, plain = run(home / "plain", deeds, 1, None)
    values, files = run(home / "spread", deeds, workers, 60)
    assert values == expected
    assert files == plain

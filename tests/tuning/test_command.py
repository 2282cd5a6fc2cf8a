import json
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import optuna
import pytest
from click.testing import CliRunner

from deportfolio.cli import main

PROBLEM = """
import os
from helper import shift

print("loading")
centre = float(open("centre.txt").read())
bounds = [(-1, 2)] * 2
vectorized = True
budget = 400

def objective(x):
    os.write(1, b".")
    return ((shift(x) - centre) ** 2).sum(axis=1)

if __name__ == "__main__":
    raise SystemExit("not as a script")
"""


def count(folder):
    """The numbers of stored runs and trials."""
    counts = []
    for file, table in (("runs", "runs"), ("studies", "trials")):
        counts.append(0)
        uri = f"{(folder / f'{file}.sqlite').as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as db:
            counts[-1] = db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
    return counts


def test_killed_at_any_point_it_resumes_to_the_same_preset(run, plugin, tmp_path):
    (home := tmp_path / "mes données").mkdir()
    (home / "problem.py").write_bytes(PROBLEM.replace("\n", "\r\n").encode("utf-16"))
    (home / "helper.py").write_text("def shift(x): return x + 0.1")
    (home / "centre.txt").write_text("0.4")
    whole = run(problems=home / "problem.py", budget=None, trials=25, runs=30)
    total = whole.runs["made"]

    folder = tmp_path / "killed 100% ?"
    command = [sys.executable, "-m", "deportfolio", "tune", "--alg", "shrink", "--trials", "25", "--json"]
    command += ["--problem", home / "problem.py", "--plugin", plugin, "--artifacts", folder, "--jobs"]
    points = [
        lambda: (folder / "studies.sqlite").exists(),  # as the study's tables are made
        lambda: count(folder)[1] >= 3,  # as a round is recorded
        lambda: count(folder)[0] >= total // 2,  # within a round
        lambda: count(folder)[0] >= total - 55,  # in the held-out runs
    ]
    stored = 0
    for i, reached in enumerate(points):
        with subprocess.Popen([*command, str(1 + i % 2)], stderr=subprocess.DEVNULL) as process:
            while not reached():
                assert process.poll() is None
                time.sleep(0.005)
            seen = count(folder)[0]
            process.kill()
        assert process.returncode == -9 and count(folder)[0] >= seen >= stored
        stored = count(folder)[0]

    result = json.loads(subprocess.run([*command, "1"], capture_output=True, check=True).stdout)
    assert result["runs"]["made"] == total - stored and count(folder) == [total, 25]
    assert (folder / "presets" / "shrink-tuned.toml").read_text() == whole.preset.read_text()
    assert {"variant", "params", "preset", "trials", "validation"} <= result.keys()
    assert (result["history"], result["study"]) == (whole.history, whole.study)
    storage = optuna.storages.RDBStorage(
        "sqlite://", {"creator": lambda: sqlite3.connect(folder / "studies.sqlite")}
    )
    trials = optuna.load_study(study_name=whole.study, storage=storage).trials
    storage.engine.dispose()
    assert all(trial.state.is_finished() for trial in trials)


def test_it_prints_default_against_tuned_and_run_takes_the_preset(tmp_path):
    words = "tune --alg shrink --suite bowls --dim 2 --budget 200D --trials 9 --params rate --set idle=2 -j 1"
    result = CliRunner().invoke(main, [*words.split(), "--range", "N=5D:10D", "--name", "mine"])
    assert result.exit_code == 0, result.output
    assert "Mean log10 error on held-out families" in result.stdout and "5D:10D" in result.stdout
    assert "Ablation: one change" in result.stdout and "train --add mine" in result.stdout
    opening, _, command, *_ = result.stdout.splitlines()
    assert opening.startswith("Adopt the tuned settings in place of the defaults of shrink")
    name = re.search(r"Run ([\w-]+)", opening)[1]
    assert command.startswith(f"  deportfolio run PROBLEM.py --alg {name} --budget 200D ")
    assert "evaluations: roughly" in result.stderr and "with polish and restarts" in result.stdout
    (page,) = (path.read_text("utf-8") for path in (tmp_path / "artifacts" / "tuning").glob("*.html"))
    assert '<h1>Tuning of shrink on bowls</h1>\n<p class="verdict">Adopt ' in page and "`" not in page
    assert "<pre>deportfolio run PROBLEM.py" in page and "<code>deportfolio train --add mine" in page

    (tmp_path / "p.py").write_text("bounds = [(0, 1)]\ndef objective(x): return x[0]")
    solved = CliRunner().invoke(main, ["run", str(tmp_path / "p.py"), "--alg", "mine", "--json"])
    params = json.loads(solved.stdout)["params"]
    assert params["idle"] == 2 and params["rate"] < 0.9


def test_a_dry_run_times_the_objective_and_makes_no_run(tmp_path):
    (path := tmp_path / "slow.py").write_text(
        "import time\nbounds = [(0, 1)]\ndef objective(x):\n    time.sleep(0.1)\n    return x[0]"
    )
    words = f"tune --problem {path} --budget 500 --max-evaluations 1e5 --dry-run -j 1 --json"
    result = CliRunner().invoke(main, words.split())
    forecast = json.loads(result.stdout)
    assert 80_000 < forecast["evaluations"] <= 100_000 and forecast["seconds"] > 0.1 * forecast["evaluations"]
    assert "hours on 1 process" in result.stderr and count(tmp_path / "artifacts") == [0, 0]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name the variant to tune"),
        ("--alg shrnk", "did you mean 'shrink'"),
        ("--alg shrink --set rate=7", "use a number from 0 to 1"),
        ("--alg shrink --range rate", "NAME=LOW:HIGH"),
        ("shrink", "put --alg"),
    ],
)
def test_mistakes_get_one_line_and_write_nothing(tmp_path, words, message):
    result = CliRunner().invoke(main, ["tune", *words.split()])
    assert result.exit_code == 1 and message in result.stderr and result.stderr.count("\n") == 1
    assert not (tmp_path / "artifacts").exists()

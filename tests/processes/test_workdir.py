"""Each evaluation in its own copy of a folder."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import deportfolio
from deportfolio import DeportfolioError, ObjectiveError
from deportfolio.cli import main
from deportfolio.processes import workdir

PROBLEM = """
import os, subprocess
bounds, x0 = [(0, 1)] * 2, [[0.1, 0.5], [0.2, 0.5], [0.3, 0.5]]
def objective(x):
    with open("deck", "a") as deck:
        print(x[0], file=deck)
    if x[0] == 0.2:
        os._exit(1)
    if x[0] == 0.3:
        raise OSError("no mesh")
    subprocess.run("bin/solve", check=True)
    return float(open("out").read())
def inequalities(x): return float(open("deck").read().split()[-1])
"""


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def template(folder):
    """It has a program, a read-only input behind a link, and an empty folder."""
    for name in ("bin", "empty"):
        (folder / "case" / name).mkdir(parents=True)
    Path("case/bin/solve").write_text("#!/bin/sh\ncd empty && tail -1 ../deck > ../out")
    Path("case/bin/solve").chmod(0o555)
    Path("master").write_text("header\n")
    Path("case/deck").symlink_to(folder / "master")
    before = files(folder / "case")
    yield
    assert files(folder / "case") == before


@pytest.mark.parametrize("words", [["--workdir", "case"], []], ids=["flag", "file"])
def test_a_run_keeps_and_names_every_folder_even_of_a_crash(words, folder):
    Path("p.py").write_text(PROBLEM + "workdir = 'case'" * (not words))
    line = "run p.py --alg de --budget 12 -j 2 --on-error skip --checkpoint log --csv all.csv --json"
    for _ in range(2):  # the second time from the checkpoint
        done = CliRunner().invoke(main, [*line.split(), *words], catch_exceptions=False)
        table = pd.read_csv("all.csv", converters={"x[0]": float})
        assert done.exit_code == 3 and "Warning" not in done.stderr
        assert table.value.isna().tolist() == [False, True, True] + [False] * 9 and table.violation[
            1:3
        ].tolist() == [0.2, 0.3]
        assert [Path(name, "deck").read_text() for name in table.folder] == [
            f"header\n{x}\n" for x in table["x[0]"]
        ]
        assert {Path(name).parent for name in table.folder} == {folder / "case-runs"}
        result = json.loads(done.stdout)
        assert float(Path(result["outputs"]["folder"], "out").read_text()) == result["fun"]


def test_in_this_process_rows_of_a_vectorized_objective_get_a_folder_each(folder):
    def objective(x):
        return {"value": x[:, 0], "folder": "mine", "here": os.getcwd()}  # noqa: PTH109

    how = {"budget": 5, "variant": "de", "vectorized": True, "record": True}
    table = deportfolio.minimize(objective, [(0, 1)], workdir="case", **how).evaluations
    assert table.folder.tolist() == table.here.tolist() and table.folder.nunique() == 5
    assert set(table.folder_) == {"mine"} and Path.cwd() == folder
    for other in (None, False):
        assert (
            "folder"
            not in deportfolio.minimize(lambda x: x[:, 0], [(0, 1)], workdir=other, **how).evaluations
        )


def test_an_error_names_the_folder_that_shows_it():
    with pytest.raises(ObjectiveError) as caught:
        deportfolio.minimize(lambda x: subprocess.run(["false"], check=True), [(0, 1)], workdir="case")
    (kept,) = Path("case-runs").absolute().iterdir()
    assert str(caught.value).endswith(f" in {kept}")


def test_an_experiment_keeps_only_the_folders_of_failures():
    Path("p.py").write_text(PROBLEM + "workdir = 'case'")
    with pytest.warns(UserWarning, match="failed"):
        table = deportfolio.bench("de", "p.py", runs=2, budget=8, jobs=2, on_error="skip")
    assert np.isfinite(table.value).all()
    assert {path.read_text() for path in Path("case-runs").glob("*/deck")} == {
        "header\n0.2\n",
        "header\n0.3\n",
    }


def test_a_name_outside_the_copy_still_means_turns(folder, capfd):
    def objective(x):
        (folder / "shared").write_text(str(x[0]))
        return x[0]

    deportfolio.minimize(objective, [(0, 1)], workdir="case", workers=2, budget=8, variant="de")
    assert capfd.readouterr().err.count("take turns") == 1


@pytest.mark.parametrize(
    "text", ["workdir = 'case'\nplace = workdir + '/deck'", "workdir = 3", "work_dir = 'case'"]
)
def test_a_problem_file_may_use_the_name_for_itself(text):
    Path("p.py").write_text(f"{text}\nbounds, objective = [(0, 1)], sum")
    assert deportfolio.load_problem("p.py").workdir is None


@pytest.mark.parametrize(
    ("given", "message"),
    [("nowhere", "is no folder"), (True, "a folder's path"), ("case", "above the limit")],
)
def test_a_bad_template_is_refused_before_any_evaluation(given, message, monkeypatch):
    monkeypatch.setattr(workdir, "MAX_BYTES", 10)
    with pytest.raises(DeportfolioError, match=message):
        deportfolio.minimize(lambda x: 1 / 0, [(0, 1)], workdir=given)
    assert not Path("case-runs").exists()

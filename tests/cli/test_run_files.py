"""What `run` tells of a run: its printed result, its CSV file and its page."""

import re
import textwrap
from html import unescape
from pathlib import Path

import pandas as pd
import pytest

# The answer is (2, 1, 0): the first constraint holds "a" back, and its upper bound holds "b".
HELD = """
bounds = {"=a": (-5, 5), "<b>$x$": (-1, 1), "θ, \\"c\\"": (-5, 5)}
budget = 600
def objective(x):
    with open("calls.txt", "a") as log:
        log.write(".")
    return (x[0] - 3) ** 2 + (x[1] - 4) ** 2 + x[2] ** 2
def inequalities(x): return [1e6 * (x[0] - 2), 1e-9 * (x[2] - 4)]
"""
LINE = "bounds = [(-4, 4)]\nbudget = 400\n"


def rows(page):
    """The cells of each row of the page's tables, by the first."""
    lines = [re.findall(r"<td.*?>(.*?)</td>", row) for row in Path(page).read_text("utf-8").split("<tr>")]
    plain = [[unescape(re.sub("</?b>", "", cell)) for cell in line] for line in lines if line]
    return {first: rest for first, *rest in plain}


def test_the_file_and_the_page_of_a_constrained_run(cli, write):
    path = write(HELD)
    done = cli("run", path, "--csv", "all.csv", "--html", "new/run.html", "--slice-points", 4, "--json")
    table = pd.read_csv("all.csv")
    assert list(table) == ["'=a", "<b>$x$", 'θ, "c"', "value", "violation", "phase"]
    assert len(table) == done.json["nfev"] == 600 and {"probe", "search"} <= set(table.phase)
    assert table[table.violation == 0].value.min() == pytest.approx(done.json["fun"], rel=1e-15)
    assert done.json["fun"] == pytest.approx(10)
    assert done.json == cli("run", path, "--json").json

    page, cells = Path("new/run.html").read_text("utf-8"), rows("new/run.html")
    assert [cells[name][-1] for name in ("=a", "<b>$x$")] == ["inside", "on the upper bound"]
    assert [cells[f"inequality {i}"][-1] for i in (1, 2)] == ["active", "slack"]
    assert "<b>$x$" not in page and page.count("<img") == 2
    extra = path.with_name("calls.txt").stat().st_size - 2 * 600
    assert extra in (11, 12) and f"cost {extra} evaluations" in page and f"take {extra} more" in done.stderr


def test_the_page_lists_the_maxima_of_a_maximised_objective(cli, write):
    path = write(LINE + "maximize = True\ndef objective(x): return x[0] - (x[0] ** 2 - 9) ** 2")
    starts = path.read_text() + "\nx0 = [[-3], [3]]"
    done = cli(
        "run", write(starts), "--alg", "de", "--polish", 0.5, "--html", "run.html", "--slice-points", 0
    )
    places = {
        round(float(value)): round(float(row[-1]))
        for value, row in rows("run.html").items()
        if value[-1].isdigit()
    }
    assert places.items() >= {3: 3, -3: -3}.items() and "slices take" not in done.stderr


def test_the_page_says_when_a_slice_beats_the_answer(cli, write):
    path = write(LINE + "def objective(x): return x[0]")
    cli("run", path, "--alg", "de", "--budget", 3, "--html", "run.html", "--slice-points", 2)
    assert "beats the answer: x[0] = -4 gives -4." in Path("run.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("source", "status", "words"),
    [
        ("def objective(x): return float('nan')", 3, "nothing to draw"),
        ("def objective(x): return 1.0", 0, "Convergence"),
        ("def objective(x): return 1e300 * x[0]", 0, "on the lower bound"),
        ("def objective(x): return x[0]\ndef equalities(x): return 9 + x[0]", 3, "broken"),
        ("def objective(x): return float('nan')\ndef inequalities(x): return 9 + x[0]", 3, "broken"),
        ("import random\ndef objective(x): return x[0] ** 2 + random.random()", 0, "standard error"),
        ("bounds = [(1, 1)]\ndef objective(x): return 0", 0, "No slices"),
    ],
    ids=["failing", "flat", "huge", "infeasible", "infeasible-and-failing", "noisy", "fixed"],
)
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")  # those come from other tests' garbage
def test_a_page_for_any_outcome(cli, write, source, status, words):
    cli("run", write(LINE + source), "--budget", 80, "--html", "run.html", status=status)
    assert words in Path("run.html").read_text("utf-8")


@pytest.mark.parametrize(("error", "status"), [("KeyboardInterrupt", 130), ("OSError", 1)])
def test_a_run_that_is_broken_off_leaves_its_files(cli, write, error, status):
    source = (
        LINE
        + f"n = []\ndef objective(x):\n    n.append(1)\n    if len(n) > 30: raise {error}\n    return x[0]"
    )
    cli("run", write(source), "--csv", "all.csv", "--html", "run.html", status=status)
    # An error on a bound is forgiven, and leaves a row without a value.
    assert pd.read_csv("all.csv").value.count() == 30 and "No slices" in Path("run.html").read_text("utf-8")


def test_files_that_cannot_be_written_are_refused_before_the_run(cli, write):
    path = write(HELD)
    for words, message in [
        (("--csv", path), f"would overwrite the input {path}"),
        (("--csv", "a", "--html", "./a"), "would overwrite the file of --csv"),
        (("--checkpoint", "a", "--html", "a"), f"would overwrite the input {Path.cwd() / 'a'}"),
        (("--html", path / "run.html"), "is no folder"),
    ]:
        assert message in cli("run", path, *words, status=1).stderr
    assert path.read_text("utf-8") == HELD and not path.with_name("calls.txt").exists()


def test_the_result_says_when_the_best_was_found_and_what_ran(cli, write):
    path = write(LINE + "def objective(x): return 1 + (x[0] - 1) ** 2")
    words = ("run", path, "--alg", "de", "--set", "N_max=8", "--set", "hops=3", "--polish", 0.5, "--restarts")
    result, text = cli(*words, "--json").json, cli(*words).stdout
    assert f"after {result['best_nfev']} evaluations, and reached by {result['best_starts']} indep" in text
    assert "(de, polish 0.5 by slsqp, hops 3, " in text and "N_max=8 F=0.5" in text


def test_the_problem_file_and_the_command_in_the_help_work(cli):
    text = cli("run", "--help").stdout
    Path("fit.py").write_text(textwrap.dedent(re.search(r"^ +bounds.*?(?=^  It may)", text, re.M | re.S)[0]))
    command = re.search(r"^ +deportfolio (run .*)", text, re.M)[1]
    assert "INFEASIBLE" not in cli(*command.split(), "--budget", 300).stdout and Path("fit.html").exists()

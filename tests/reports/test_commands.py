import csv
import json
import re
import shutil
import statistics
from base64 import b64decode
from pathlib import Path

import pytest
from click.testing import CliRunner

from deportfolio.cli import main

BBOB = ("--suite", "bbob", "--functions", "1,3", "--dim", "2", "--budget", "150D", "--jobs", "1")
TWO = ("--alg", "lshade", "--alg", "de:F=0.01,N_max=6")
RECIPE = """
alg = "lshade"
suite = "bbob"
dimension = 2
budget = 3000
runs = 3
[published]
citation = "A test"
runs = 25
[published.reasons]
odd = "The figure is misprinted."
[published.rows]
1 = { mean = 0, sd = 0 }
2 = { mean = 1000, sd = 1 }
3 = { mean = 7, left_out = "odd" }
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


def figures(page):
    return [b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page)]


def test_bench_agrees_with_its_own_csv(cli, tmp_path):
    result = json.loads(cli("bench", *TWO, *BBOB, "--runs", 5, "--csv", "runs.csv", "--json").stdout)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert len(rows) == 20
    assert result["algorithms"]["de:F=0.01,N_max=6"]["params"]["F"] == 0.01
    for problem in result["problems"]:
        for label, summary in problem["results"].items():
            own = [r for r in rows if (r["algorithm"], int(r["function"])) == (label, problem["function"])]
            errors = [float(row["error"]) for row in own]
            assert [(row["seed"], row["instance"]) for row in own] == [(str(i), str(i)) for i in range(5)]
            assert (summary["mean"], summary["sd"], summary["median"]) == pytest.approx(
                (statistics.mean(errors), statistics.stdev(errors), statistics.median(errors))
            )
    assert result["standings"]["mean_ranks"] == {"lshade": 1, "de:F=0.01,N_max=6": 2}


def test_bench_pays_only_for_new_runs(cli):
    assert "8 new runs, 0 from" in cli("bench", *TWO, *BBOB, "--runs", 2).stderr
    assert "4 new runs, 8 from" in cli("bench", *TWO, *BBOB, "--runs", 3).stderr
    assert "8 new runs, 0 from" in cli("bench", *TWO, *BBOB, "--runs", 2, "--seed", 1).stderr
    assert [e["finished"] for e in json.loads(cli("report", "--list", "--json").stdout)] == [8, 12, 8]


def test_workers_give_the_same_results(cli):
    serial = cli("bench", *TWO, *BBOB, "--runs", 2, "--json")
    parallel = cli("bench", *TWO, *BBOB, "--runs", 2, "--json", "--jobs", 2, "--artifacts", "other")
    assert "8 new runs" in parallel.stderr
    assert parallel.stdout == serial.stdout


def test_report_joins_experiments_and_writes_a_self_contained_page(cli, tmp_path):
    cli("bench", "--alg", "lshade", *BBOB, "--runs", 4, "--name", "../a")
    cli("bench", "--alg", "jade", *BBOB, "--runs", 4, "--functions", 1, "--name", "b")
    text = cli("report", "../a", "b", "--baseline", "jade", "--format", "markdown").stdout
    assert "| problem | runs | best | worst | median | mean | SD |" in text
    assert "| problem | jade | lshade |" in text
    assert "| 3. Rastrigin | not run |" in text
    assert "averaged over 1 of 2 problems" in text
    (path,) = (tmp_path / "artifacts" / "reports").iterdir()
    page = path.read_text()
    assert not re.search(r'<script|<link|(src|href)="(?!data:)', page)
    assert r"\begin{tabular}" in page and "`" not in page
    means = re.findall(r"<td>(?:<b>)?(\S+) ± ([^ <]+)", page)
    assert means and all(re.fullmatch(r"\d\.\d+e[-+]\d\d", figure) for pair in means for figure in pair)
    ranks, ecdf, _, sphere, rastrigin = figures(page)
    assert "CD = " in ranks and "targets reached" in ecdf
    assert all(f">{text}<" in sphere for text in ("1. sphere", "jade", "lshade"))
    assert ">3. Rastrigin<" in rastrigin and ">jade<" not in rastrigin


def test_awkward_problem_files_are_reported(cli, tmp_path):
    start = "bounds = [(0, 1)] * 2\nbudget = 120\nprint('noise')\n"
    sources = {
        "=<b>$x^$.py": "def objective(x): return x[0]\ndef inequalities(x): return [1 + x[1]]",
        "a/same.py": "def objective(x): return x[0]\nmaximize = True",
        "b/same.py": "def objective(x): return float('nan')",
    }
    for name, source in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(start + source)
    problems = [f"--problem={name}" for name in sources]
    text = cli("bench", *TWO, *problems, "--runs", 2, "-j", 1, "--html", "p.html", "--csv", "r.csv").stdout
    assert "noise" not in text
    assert all(part in text for part in ("120 evaluations", "=<b>$x^$", "(0% feasible)", "same (2)"))
    assert ",'=<b>$x^$," in (tmp_path / "r.csv").read_text()
    convergence = "".join(figures((tmp_path / "p.html").read_text())[-3:])
    assert all(part in convergence for part in ("=&lt;b&gt;$x^$", "violation", "gap to the best run"))
    assert json.loads(cli("report", "--json", "--html", "p.html").stdout)["problems"][0]["measure"] == "value"


def test_runs_before_a_crash_are_kept_and_reported(cli, tmp_path):
    (tmp_path / "fine.py").write_text("bounds = [(0, 1)]\ndef objective(x): return x[0]")
    (tmp_path / "broken.py").write_text("bounds = [(0, 1)]\ndef objective(x): return 1 // int(x[0] < 0.5)")
    command = (
        "bench",
        "--alg=de",
        "--problem=fine.py",
        "--problem=broken.py",
        "--budget=50",
        "--runs=2",
        "-j1",
    )
    assert "ZeroDivisionError" in cli(*command, status=1).stderr
    assert "has 2 of its 4 runs" in cli("report").stderr
    assert "4 new runs" in cli(*command, "--on-error=skip").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("bench", *TWO), "--suite NAME or --problem FILE"),
        (("bench", *TWO, "--problem", "p.py", "--dim", "3"), "add --suite"),
        (("bench", "--alg", "lshad", *BBOB), "did you mean 'lshade'"),
        (("bench", "--alg", "lshade:H=0", *BBOB), "H=0 is not allowed"),
        (("bench", *TWO, *BBOB, "--functions", "25"), "no function 25"),
        (("bench", *TWO, *BBOB, "--runs", 10**9), "above the limit"),
        (("bench", "--alg", "auto", "--set", "hops=2", *BBOB), "auto chooses its own settings"),
        (("bench", *TWO, *BBOB, "--batch-size", 0), "batch_size must be"),
        (("bench", *TWO, "--suite", "sklearn-fits", "--dim", 999), "has one dimension"),
        (("report",), "no experiments under"),
        (("reproduce", "."), "holds no recipes"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, arguments, message):
    assert message in cli(*arguments, status=1).stderr
    assert not list(tmp_path.iterdir())


def test_report_suggests_names(cli):
    cli("bench", *TWO, *BBOB, "--runs", 1, "--name", "first")
    assert "did you mean 'first'" in cli("report", "frist", status=1).stderr
    assert "did you mean 'lshade'" in cli("report", "--baseline", "lshad", status=1).stderr


def test_reproduce_lists_misses_and_rows_left_out(cli, tmp_path):
    (tmp_path / "paper.toml").write_text(RECIPE)
    result = cli("reproduce", ".", "-j", 1, "--format", "markdown", "--brief", status=3)
    assert "6 new runs" in result.stderr
    assert "| lshade | bbob 2D | 3,000 | 3 | 1/2 | 50% | 85% | **no** |" in result.stdout
    assert re.search(r"\| paper \| 2. ellipsoid \|.*\| 1.000e\+03 \| 1.000e\+00 \| better \|", result.stdout)
    assert "| paper | 3 | The figure is misprinted. |" in result.stdout


def test_reproduce_tries_other_readings_on_some_rows(cli, tmp_path):
    (tmp_path / "paper.toml").write_text(RECIPE)
    command = ("reproduce", "paper.toml", "-j", 1, "--functions", 1, "--runs", 2, "--set", "H=2", "--json")
    (result,) = json.loads(cli(*command).stdout)
    assert (result["params"]["H"], result["matched"], result["comparable"]) == (2, 1, 1)
    assert result["rows"][0]["ours"] == {"mean": 0, "sd": 0, "runs": 2}


def test_reproduce_takes_a_table_and_flags_for_what_it_leaves_out(cli, tmp_path):
    (tmp_path / "paper.csv").write_text("Table 2\nFunc.;Mean;Std\nF1;0,00E+00;0\nF2;1.000,5;1\n")
    assert (
        "give --suite, --dim, --published-runs" in cli("reproduce", "paper.csv", "--alg=de", status=1).stderr
    )
    flags = ("--alg=LSHADE", "--suite=BBOB", "--dim=2", "--budget=1500D", "--published-runs=25", "--runs=2")
    (result,) = json.loads(cli("reproduce", "paper.csv", *flags, "-j1", "--json", status=3).stdout)
    assert (result["variant"], result["budget"]) == ("lshade", 3000)
    rows = [(row["published"]["mean"], row["verdict"]) for row in result["rows"]]
    assert rows == [(0, "match"), (1000.5, "better")]


@pytest.mark.parametrize(
    ("flag", "key", "value"),
    [
        ("--set=polish=0.5", "polish", 0.5),
        ("--set=restarts=true", "restarts", True),
        ("--set=polish_method=simplex", "polish_method", "simplex"),
        ("--set=hops=3", "hops", 3),
        ("--set=adaptive=true", "adaptive", True),
        ("--batch-size=8", "batch_size", 8),
    ],
)
def test_a_report_tells_apart_runs_that_differ_in_one_setting(cli, flag, key, value):
    command = ("bench", "--alg=de", *BBOB, "--functions=1", "--budget=60", "--runs=1")
    cli(*command, "--name=a")
    assert "1 new runs" in cli(*command, flag, "--name=b").stderr
    algorithms = json.loads(cli("report", "a", "b", "--json").stdout)["algorithms"]
    assert algorithms["de (b)"] == algorithms["de"] | {key: value} != algorithms["de"]


def test_a_store_of_format_1_reports_the_settings_that_it_lacks_at_their_defaults(cli, tmp_path):
    (tmp_path / "old").mkdir()
    shutil.copy(Path(__file__).parents[1] / "formats/1/runs.sqlite", tmp_path / "old")
    text = cli("report", "--artifacts=old", "--format=markdown").stdout
    assert r"| polish | restarts | polish\_method | hops | adaptive | batch\_size |" in text
    assert "| slsqp | 0 | false | 1 |" in text


def test_auto_and_a_suite_of_several_dimensions_share_one_table(cli):
    fits = ("--suite=sklearn-fits", "--functions=1-3", "--budget=40D", "--runs=1", "-j1")
    text = cli("bench", "--alg=Auto", "--alg=de", *fits, "--format=markdown").stdout
    assert text.count("| problem | auto | de |") == 1
    assert re.search(r"sklearn-fits, \d+ to \d+ variables, 40 evaluations per variable", text)
    assert "| auto | auto | - | - | - | - | - | 1 | - |" in cli("report", "--format=markdown").stdout

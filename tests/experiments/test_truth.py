"""Ways in which an experiment could mislead: a false optimum, noise, outages, changed data and twins."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import Problem, bench
from deportfolio.cli import main
from deportfolio.contract.presets import Preset, find_preset
from deportfolio.experiments.cases import ObjectCase, SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.outages import FailureLog
from deportfolio.experiments.runs import Outcome, RunSpec, execute
from deportfolio.experiments.scores import SOLVED, Reference
from deportfolio.problems.related_files import Inputs, stamps
from deportfolio.reports.numbers import scientific, telling_digits
from deportfolio.solving.evaluation.outputs import Outputs
from deportfolio.solving.evaluation.sources import Reply

DE = Preset("de", {"N_max": 8})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "cwd").mkdir()
    monkeypatch.chdir(tmp_path / "cwd")


@pytest.fixture
def in_process(monkeypatch):
    """Starting a worker for each command would take most of these tests' time."""
    monkeypatch.setattr(
        Dispatcher, "_map", lambda self, f, tasks, isolate=False: (r for r in enumerate(map(f, tasks)))
    )


def cli(words, status=0):
    result = CliRunner().invoke(main, words.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def run(objective, budget=200, solver=DE, **options):
    case = ObjectCase.pack(Problem(objective, [(-5, 5)] * 2, **options), str(id(objective)))
    outcome = execute(RunSpec(solver, replace(case, revision=os.urandom(8).hex()), budget, 0))
    assert outcome.failure is None
    return outcome


@pytest.mark.parametrize("sign", [1, -1], ids=["minimised", "maximised"])
def test_a_run_goes_on_past_a_false_optimum_and_stops_at_a_true_one(sign):
    past = run(lambda x: sign * (2 + x @ x), optimum=sign * 12, maximize=sign < 0)
    assert past.nfev == 200 and past.beats_optimum and not past.stderr
    there = run(lambda x: sign * max(12, x @ x), optimum=sign * 12, maximize=sign < 0)
    assert there.nfev < 200 and there.error == 0 and not there.beats_optimum


def test_runs_that_stopped_on_a_false_optimum_are_completed_and_scored_against_the_better_value(in_process):
    problem = Problem(lambda x: 12.0 if x[0] < 4.5 else 12 - x[0], [(-5, 5)] * 2, optimum=12)
    with pytest.warns(UserWarning, match="beat the stated optimum"):
        runs = bench("de:N_max=6", problem, runs=30, budget=40, jobs=1, artifacts="kept")
    assert (runs.nfev == 40).all() and runs.error.tolist() == pytest.approx(
        runs.value - runs.value.min(), abs=1e-8
    )
    assert runs.curves.groupby("run")["error"].last().tolist() == runs.error.tolist()
    report = cli("report --artifacts kept --html page.html --format markdown")
    assert all("beat the stated optimum" in text for text in (report.stdout, report.stderr))


def test_the_tolerance_of_a_suites_equalities_beats_no_optimum():
    case = SuiteCase("designs", 16, 4)
    outcome = execute(RunSpec(find_preset("slsqp"), case, 5000, 0))
    assert outcome.feasible and outcome.nfev < 5000 and outcome.error == 0 and not outcome.beats_optimum
    assert Reference.of([outcome]).log_errors([outcome]) == [SOLVED]


def test_a_race_prefers_the_run_that_goes_further_past_a_false_optimum(tmp_path):
    case = ObjectCase.pack(Problem(lambda x: 2 + x @ x, [(-5, 5)] * 2, optimum=1000), "bowl")
    with (
        pytest.warns(UserWarning, match="beat the stated optimum of bowl"),
        Dispatcher(tmp_path, 1) as dispatcher,
    ):
        short, long = dispatcher.outcomes([RunSpec(DE, case, budget, 0) for budget in (8, 400)])
    worse, better = Reference.of([short, long]).scores([short, long], 400)
    assert better < worse


@pytest.mark.parametrize("declared", [True, None])
def test_noise_neither_ends_a_run_nor_solves_it(declared):
    rng = np.random.default_rng(0)
    outcome = run(lambda x: 1 + rng.normal(0, 2), optimum=0, noisy=declared)
    assert outcome.nfev == 200 and outcome.error >= outcome.stderr > 0 and not outcome.beats_optimum


def test_a_count_that_is_zero_by_luck_does_not_end_a_run():
    rng = np.random.default_rng(0)
    outcome = run(lambda x: rng.random() * (rng.random() < 0.9), optimum=0)
    assert outcome.nfev == 200 and outcome.error > 0


@given(st.floats(-5, 1), st.floats(1e-6, 10))
def test_an_estimate_within_its_noise_of_the_optimum_scores_as_that_noise(deviations, stderr):
    lucky = Outcome(3 + deviations * stderr, 0, 0, optimum=3, stderr=stderr)
    assert lucky.error == pytest.approx(stderr)
    assert SOLVED < Reference.of([lucky]).scores([lucky], 1)[0] == pytest.approx(np.log10(stderr), abs=1e-6)


def test_an_outage_is_found_among_points_that_always_fail():
    def fails(i):
        return i % 3 == 0 or 40 <= i < 50

    log = FailureLog(
        lambda points: Reply(Outputs(np.array([[np.nan if fails(i) else 0] for (i,) in points()])))
    )
    for batch in np.arange(100.0).reshape(-1, 4, 1):
        log(batch.copy)
    assert sorted(x[0] for x in log.points()) == [0, 47, 48, 49, 99]


def test_only_the_runs_whose_failures_do_not_repeat_are_made_again(tmp_path, in_process):
    Path("p.py").write_text(f"""
import os
bounds, calls = [(-5, 5)] * 2, []
def objective(x):
    calls.append(1)
    if 150 < len(calls) < 180 and os.path.exists({str(tmp_path / "down")!r}):
        raise OSError("no licence")
    return float("nan") if x[0] > 1 else x @ x
""")
    command = "bench --alg de:N_max=20 --problem p.py --runs 3 --budget 100 --on-error skip -j1 --json"
    (tmp_path / "down").touch()
    spoiled = cli(command)
    (tmp_path / "down").unlink()
    mended, again, fresh = cli(command), cli(command), cli(f"{command} --artifacts fresh")
    assert "Evaluations failed on p" in spoiled.stderr
    assert "1 new runs, 2 from" in mended.stderr and "0 new runs" in again.stderr
    before, after, right = (
        json.loads(each.stdout)["problems"][0]["results"] for each in (spoiled, mended, fresh)
    )
    assert after == right and before["de:N_max=20"]["nfailed"] > after["de:N_max=20"]["nfailed"] > 0


def test_a_race_says_that_evaluations_failed(tmp_path):
    case = ObjectCase.pack(Problem(lambda x: np.nan, [(0, 1)]), "dead")
    with pytest.warns(UserWarning, match=r"dead \(20 in 2 runs"), Dispatcher(tmp_path, 1) as dispatcher:
        dispatcher.outcomes([RunSpec(DE, case, 10, seed) for seed in (0, 1, 1)])


def test_inputs_are_in_the_key_and_what_the_objective_writes_is_not(tmp_path, in_process):
    Path("data").mkdir()
    Path("helper.py").write_text("UNUSED = 1")
    Path("data/unused.txt").write_text("1")
    Path("p.py").write_text("""
import uuid, helper
from pathlib import Path
bounds, rare = [(-5, 5)] * 2, Path("data") / "unused.txt"
def objective(x):
    Path("scratch.txt").write_text(str(x))
    (Path("data") / f"{uuid.uuid4()}.txt").write_text(str(x))
    return x @ x
""")
    command = "bench --alg de --problem p.py --runs 1 --budget 10 -j1 --csv data/runs.csv"
    made = []
    for file, text in [
        ("data/unused.txt", "1"),
        ("data/unused.txt", "1"),
        ("data/unused.txt", "2"),
        ("helper.py", "UNUSED = 22"),
    ]:
        Path(file).write_text(text)
        said = cli(command).stderr
        made.append(("1 new runs" in said, f"{file} changed" in said))
    assert made == [(True, False), (False, False), (True, True), (True, True)]


def test_a_log_that_few_evaluations_write_is_no_input():
    Path("p.py").write_text("open('rare.log', 'a'), open('data.txt')")
    for name in ("rare.log", "data.txt"):
        Path(name).touch()
    found = Inputs(Path("p.py"), stamps(Path("p.py")), [])
    assert list(found.among(found.digests)) == ["data.txt"]


@given(st.lists(st.tuples(st.floats(), st.floats()), max_size=4))
def test_numbers_that_differ_read_differently(pairs):
    digits = telling_digits(pairs)
    assert all(scientific(a, digits) != scientific(b, digits) for a, b in pairs if a < b)


def test_the_means_show_the_difference_that_they_mark(in_process):
    Path("cost.py").write_text("bounds = [(-5, 5)] * 2\ndef objective(x): return 250_000 + x @ x")
    printed = cli(
        "bench --alg de --alg de:N_max=6 --problem cost.py --budget 60 --runs 2 -j1 --format markdown"
    )
    row = next(line for line in printed.stdout.splitlines() if line.startswith("| cost"))
    assert "**" in row and len({cell.split("±")[0].strip(" *") for cell in row.split("|")[2:4]}) == 2


def test_algorithms_with_the_same_settings_count_once():
    command = (
        "bench --alg de --alg lshade --suite bbob --functions 1-3 --dim 2 --budget 60 --runs 1 -j1 --json"
    )
    alone, doubled = cli(command), cli(f"{command} --alg lshade:H=6 --alg de:polish_method=simplex")
    assert "lshade:H=6 has the same settings as lshade" in doubled.stderr and "Warning" not in alone.stderr
    assert json.loads(doubled.stdout)["standings"] == json.loads(alone.stdout)["standings"]
    assert "de is given 2 times" in cli(f"{command} --alg de").stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--csv p.py", "overwrite the input"),
        ("--csv data.csv", "overwrite the input"),
        ("--html linked", "overwrite the input"),
        ("--csv mine.toml", "overwrite the input"),
        ("--csv kept/runs.sqlite", "overwrite the input"),
        ("--csv out --html ./out", "overwrite the file of --csv"),
        ("--html plots.PDF", "--export"),
    ],
)
def test_no_output_overwrites_an_input(in_process, flags, message):
    files = {
        "p.py": "bounds = [(0, 1)]\ndef objective(x): return float(open('data.csv').read())",
        "data.csv": "1",
        "mine.toml": 'variant = "de"',
    }
    for name, text in files.items():
        Path(name).write_text(text)
    os.link("data.csv", "linked")
    command = "bench --alg mine.toml --problem p.py --runs 1 --budget 5 -j1 --artifacts kept"
    assert message in cli(f"{command} {flags}", status=1).stderr
    cli(command)
    assert message in cli(f"report --artifacts kept {flags}", status=1).stderr
    assert {name: Path(name).read_text() for name in files} == files

import json
import shlex
from pathlib import Path

import pytest
from filelock import FileLock

EXAMPLES = Path(__file__).parents[2] / "examples"
PLAIN = """# Größe
bounds = {"é [bold]": (-5, 5), "b": (-5, 5)}
budget = "300D"

def objective(x):
    return (x[0] - 1) ** 2 + abs(x[1])
"""
COUNTED = "LOG = 'calls.txt'\n" + PLAIN.replace(
    "    return", "    with open(LOG, 'a') as log:\n        log.write('.')\n    return"
)


@pytest.mark.parametrize(
    ("name", "good"), [("damped_oscillator", 4e-4), ("pressure_vessel", 6100), ("rugged", 2.1)]
)
def test_the_examples_are_solved(cli, name, good):
    result = cli("run", EXAMPLES / f"{name}.py", "--json").json
    assert result["success"] and result["fun"] < good
    assert sum(row["evaluations"] for row in result["stages"]) == result["nfev"]
    assert result["minima"][0]["value"] == result["fun"]


def test_every_example_is_tested():
    assert len(list(EXAMPLES.glob("*.py"))) == 3


def test_run_prints_the_result_with_names_as_written(cli, write):
    output = cli(
        "run", write(PLAIN), "--alg", "lshade", "--set", "H=10", "--polish", "0.2", "--restarts"
    ).stdout
    assert "é [bold]" in output and "600 of 600" in output and "lshade, polish 0.2" in output


def test_select_gives_a_ranking_and_a_command_that_reuses_its_probe(cli, write):
    path = write(COUNTED)
    calls = path.with_name("calls.txt")
    selection = cli("select", path, "--budget", "1000", "--seed", "3", "--json").json
    assert selection["ranking"][0]["variant"] == selection["variant"] and selection["params"]
    assert calls.stat().st_size == selection["nfev"] <= 250
    text = cli("select", path, "--budget", "1000", "--seed", "3").stdout
    assert selection["command"] in text and f"spent {selection['nfev']} of 1000" in text
    result = cli(*shlex.split(selection["command"])[1:], "--json").json
    assert calls.stat().st_size == 1000 + 2 + 2 and result["nfev"] == 1000  # each reuse checks two points
    assert result["preset"] == selection["preset"]
    again = cli(*shlex.split(selection["command"])[1:], "--json").json
    assert (again["x"], again["nreplayed"]) == (result["x"], 0)


def test_the_probe_is_not_reused_once_the_data_has_changed(cli, write):
    path = write(
        "bounds = [(0, 9)]\nbudget = 300\ndef objective(x): return abs(x[0] - float(open('at.txt').read()))"
    )
    write("2", "at.txt")
    cli("select", path)
    write("7", "at.txt")
    result = cli("run", path, "--json").json
    assert result["nreplayed"] == 0 and result["x"][0] == pytest.approx(7, abs=0.01)


def test_a_probe_that_another_command_is_using_is_passed_over(cli, write, tmp_path):
    cli("select", write(PLAIN))
    probe = next(tmp_path.glob("artifacts/probes/*.log"))
    with FileLock(probe.with_name(f".{probe.name}.lock")):
        assert "Reused" not in cli("select", write(PLAIN)).stderr


def test_the_probe_becomes_the_start_of_a_checkpoint(cli, write):
    spent = cli("select", write(PLAIN), "--json").json["nfev"]
    replayed = [
        cli("run", write(PLAIN), "--checkpoint", "run.log", "--json").json["nreplayed"] for _ in range(2)
    ]
    assert replayed == [spent, 600]


def test_select_says_why_and_passes_among_on(cli, write):
    words = ("select", EXAMPLES / "rugged.py", "--among", "rde,rsde", "--budget", "3000")
    selection, text = cli(*words, "--json").json, cli(*words).stdout
    assert 1 <= len(selection["why"]) <= 3 and all(fact in text for fact in selection["why"])
    first = selection["ranking"][0]
    assert text.startswith(f"Chosen: the variant {first['variant']} ({first['paper']}), as the preset ")
    assert all(entry["paper"] and entry["paper"] in text for entry in selection["ranking"])
    assert f"best value so far is {selection['fun']:.7g}" in text and not selection["seems_solved"]
    assert cli(*shlex.split(selection["command"])[1:], "--json").json["preset"] == selection["preset"]


def test_select_draws_a_plot(cli, write):
    cli("select", write(PLAIN), "--plot", "probe.svg")
    assert "Ranking" in Path("probe.svg").read_text()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_files_as_people_save_them(cli, write, encoding, newline):
    def solve(**saved):
        preset = write('variant = "jade"\npolish = 0.1\n[params]\nN_max = "5D"\n', "mine.toml", **saved)
        return cli("run", write(PLAIN, **saved), "--alg", preset, "--json").json

    assert solve(encoding=encoding, newline=newline) == solve()


UNTIDY = """
import os
from dataclasses import dataclass
from neighbour import distance

@dataclass
class Target:
    at: float

print("loading")
bounds = [(-5, 5)]
budget = 150

def objective(x):
    print("python"); os.write(1, b"native")
    return distance(x[0], Target(float(open("data.txt").read())).at)

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


@pytest.mark.parametrize("words", [("select",), ("run", "--jobs", "2")])
def test_neighbours_data_and_printing(process, write, words):
    write("def distance(a, b): return (a - b) ** 2", "neighbour.py")
    write("1.5", "data.txt")
    output, errors = process(*words, write(UNTIDY), "--json").communicate()
    result = json.loads(output)
    assert "loading" in errors and "native" in errors
    assert result["nfev"] > 0 and (words == ("select",) or result["fun"] < 1e-6)


def test_two_problems_with_neighbours_of_one_name(cli, tmp_path):
    for value in (1, 2):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "helper.py").write_text(f"VALUE = {value}")
        (folder / "p.py").write_text(
            "import helper\nbounds = [(0, 0)]\ndef objective(x): return helper.VALUE"
        )
        assert cli("run", folder / "p.py", "--json").json["fun"] == value


@pytest.mark.parametrize("number", [2, 15], ids=["ctrl-c", "sigterm"])
def test_a_signal_prints_the_best_so_far(process, write, number):
    source = PLAIN + "\ninner, calls = objective, []\ndef objective(x):\n    calls.append(1)\n"
    source += (
        f"    if len(calls) == 90:\n        import os; os.kill(os.getpid(), {number})\n    return inner(x)\n"
    )
    started = process("run", write(source), "--json")
    output, errors = started.communicate()
    assert started.returncode == 128 + number and "Traceback" not in errors
    assert json.loads(output)["message"] == "interrupted" and json.loads(output)["nfev"] == 89


@pytest.mark.parametrize("command", ["run", "select"])
def test_an_objective_that_raises(cli, write, command):
    path = write(
        "bounds = [(0, 1)]\nx0 = [0.1]\nbudget = 500\ndef objective(x):\n    return 1 / int(x[0] < 0.5)"
    )
    result = cli(command, path, status=1)
    assert (
        "line 5, in objective" in result.stderr
        and "at x = [0." in result.stderr
        and "calls.py" not in result.stderr
    )
    assert "value" in result.stdout
    assert cli(command, path, "--on-error", "skip", "--json").json["nfev"] > 10


def test_nothing_feasible_is_flagged(cli, write):
    path = write(PLAIN + "def inequalities(x): return 1\n")
    assert "INFEASIBLE" in cli("run", path, status=3).stdout


def test_failure_everywhere_is_valid_json(cli, write):
    path = write("bounds = [(0, 1)]\ndef objective(x): return float('nan')")
    assert cli("run", path, "--json", status=3).json["fun"] is None
    assert "Every sampled point failed" in cli("select", path).stdout


@pytest.mark.parametrize(
    ("source", "words", "message"),
    [
        (PLAIN, ("--alg", "rasp_shade"), "did you mean 'rasp-shade'?"),
        (PLAIN, ("--alg", "lshade", "--set", "H=0"), "lshade: H=0 is not allowed; use an integer from 1"),
        (PLAIN, ("--alg", "lshade", "--set", "Nmax=9"), "did you mean 'N_max'?"),
        (PLAIN, ("--set", "H"), "NAME=VALUE"),
        (PLAIN, ("--alg", "nowhere.toml"), "cannot read nowhere.toml"),
        (PLAIN, ("--eval-timeout", "-1"), "above 0"),
        (PLAIN, ("--budget", "1e15"), "above the limit"),
        ("def objective(x): return 0", (), "defines no bounds; add `bounds = [(0, 10), (-5, 5)]`"),
        (PLAIN.replace("bounds", "bonds"), (), "rename 'bonds' to 'bounds'"),
        (PLAIN + "maximise = True", (), "did you mean 'maximize'?"),
        (PLAIN + "def inequality(x): return 0", (), "did you mean 'inequalities'?"),
        (PLAIN + "import nonesuch", (), "line 7: ModuleNotFoundError"),
        (PLAIN + "def (", (), "SyntaxError"),
        (PLAIN + "raise SystemExit(2)", (), "SystemExit"),
    ],
)
def test_mistakes_get_one_line(cli, write, source, words, message):
    errors = cli("run", write(source), *words, status=1).stderr
    assert message in errors and errors.count("\n") == 1


def test_a_name_that_the_file_uses_itself_is_no_misspelling(cli, write):
    source = PLAIN + "from scipy.optimize import minimize\nbudgets = 2\nprint(budgets)\n"
    assert cli("run", write(source), "--json").json["success"]


def test_common_words_may_be_the_files_own_variables(cli, write):
    source = """
import argparse
args = argparse.Namespace(weight=2)
optimum = [1, 2]
bounds = [(-5, 5)] * 2
budget = 500
def constraints(x): return [-x[0]]
def inequalities(x): return constraints(x)
def objective(x): return args.weight * ((x - optimum) ** 2).sum()
"""
    assert cli("run", write(source), "--json").json["x"] == pytest.approx([1, 2], abs=1e-4)


def test_args_in_a_file(cli, write):
    source = "bounds = [(1, 1)]\nargs = (2, 3)\ndef objective(x, a, b): return a * b"
    assert cli("run", write(source), "--json").json["fun"] == 6


def test_a_name_that_the_terminal_cannot_show_costs_no_result(process, write, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    output, _ = process("run", write(PLAIN.replace("é [bold]", "θ")), "--alg", "de").communicate()
    assert "\\u03b8" in output and "600 of 600" in output


def test_polished_runs_do_not_depend_on_the_number_of_jobs(process, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    words = shlex.split("bench --alg jade-09c01 --suite bbob --functions 6,13 --runs 1 --budget 3000 --json")
    started = [process(*words, "--jobs", jobs, "--artifacts", f"store{jobs}") for jobs in (1, 2)]
    one, two = (json.loads(command.communicate()[0])["problems"] for command in started)
    assert one == two

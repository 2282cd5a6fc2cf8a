"""An installed plugin, and a plugin in one file, in the commands and their worker processes."""

from importlib.util import find_spec
from pathlib import Path

import pytest

from deportfolio.contract.presets import find_preset

PROBLEM = "def objective(x):\n    return ((x - 1) ** 2).sum()\n\nbounds = [(-5, 5)] * 2\n"


@pytest.fixture(params=["installed", "file"])
def plugin(request, cli):
    """A variant's name, and the words that make it known."""
    Path("problem.py").write_text(PROBLEM)
    if request.param == "file":
        return "one-file", "--plugin", cli("plugin", "new", "one-file", "--json")["files"][2]
    if not find_spec("deportfolio_cmaes"):
        pytest.skip("install plugins/deportfolio-cmaes, as `make test` does")
    return ("cma-es",)


def test_list(cli, plugin):
    name, *words = plugin
    packages = {variant["name"]: variant["package"] for variant in cli("list", *words, "--json")["variants"]}
    assert packages[name] == (str(Path(words[1]).resolve()) if words else "deportfolio-cmaes")


def test_run(cli, plugin):
    result = cli("run", "problem.py", "--alg", *plugin, "--budget", 1000, "--json")
    assert (result["variant"], result["nfev"]) == (plugin[0], 1000)
    assert result["fun"] < 1e-8


def test_bench_in_workers_agrees_with_one_process(cli, plugin):
    words = ["bench", "--alg", *plugin, "--alg", "lshade", "--suite", "bbob", "--functions", "2", "--dim", 2]
    alone, shared = (
        cli(*words, "--budget", 200, "--runs", 3, "--jobs", jobs, "--artifacts", f"with-{jobs}", "--json")
        for jobs in (1, 2)
    )
    assert plugin[0] in str(shared)
    assert alone == shared


@pytest.mark.parametrize("plugin", ["file"], indirect=True)
def test_tune_in_workers_writes_a_preset_that_runs(cli, plugin):
    """The tutorial's test tunes an installed plugin."""
    words = ["--problem", "problem.py", "--budget", 100, "--trials", 3, "--jobs", 2, "--json"]
    tuned = cli("tune", "--alg", *plugin, *words)
    assert find_preset(tuned["preset"]).variant == plugin[0]
    assert cli("run", "problem.py", "--alg", tuned["preset"], *plugin[1:], "--json")["success"]

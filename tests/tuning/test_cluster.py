"""A real Dask scheduler and worker processes, on the loopback interface."""

import json
import os
import signal
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import deportfolio
from deportfolio import DeportfolioError
from deportfolio.cli import main
from deportfolio.contract.presets import Preset
from deportfolio.contract.registry import registry
from deportfolio.experiments.cases import FileCase, SuiteCase
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.runs import RunSpec
from deportfolio.experiments.shipping import gather

distributed = pytest.importorskip("distributed")
PROBLEM = """
from helper import shift
centre = float(open("data/centre.txt").read())
bounds = [(-1, 2)] * 2
def objective(x): return ((shift(x) - centre) ** 2).sum()
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("dask")),
    ) as cluster:
        yield cluster


def test_tuning_gives_the_same_as_locally(cluster, run):
    request = {"ranges": {"fault": "none,raise"}, "budget": 400, "trials": 5, "runs": 4, "blocks": 2}
    remote = deportfolio.tune("shrink", suites="bowls", scheduler=cluster.scheduler_address, **request)
    local = run(**request)
    assert (remote.params, remote.validation) == (local.params, local.validation)
    assert [trial["gain"] for trial in remote.history] == [trial["gain"] for trial in local.history]


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("bench --alg de --alg jade-09c01 --suite bbob --functions 6 --runs 2 --budget 1500", "problems"),
        ("train --problem {} --budget 120", "constrained"),
    ],
)
def test_bench_and_train_give_the_same_as_locally(cluster, tmp_path, command, key):
    (path := tmp_path / "own.py").write_text(
        "bounds = [(-1, 2)] * 2\ndef objective(x): return abs(x).sum()\ndef inequalities(x): return 1 - x[0]"
    )
    results = []
    for where in (["--scheduler", cluster.scheduler_address], ["--jobs", "1"]):
        words = [word.format(path) for word in command.split()]
        done = CliRunner().invoke(main, [*words, *where, "--artifacts", tmp_path / where[0], "--json"])
        assert done.exit_code == 0, done.output
        results.append(json.loads(done.stdout)[key])
    assert results[0] == results[1]


def test_files_reach_workers_that_cannot_see_them_and_a_killed_worker_loses_nothing(cluster, tmp_path):
    (home := tmp_path / "mes données" / "data").mkdir(parents=True)
    (home / "centre.txt").write_text("0.4")
    (home.parent / "helper.py").write_text("def shift(x): return x + 0.1")
    (home.parent / "problem.py").write_text(PROBLEM)
    case = FileCase.load(home.parent / "problem.py")
    specs = [RunSpec(Preset("shrink"), case, 100, seed) for seed in range(40)]
    with Dispatcher(tmp_path / "local", jobs=1) as dispatcher:
        expected = [outcome.value for outcome in dispatcher.outcomes(specs)]
    victims = [nanny.pid for nanny in cluster.workers.values()]

    @contextmanager
    def sabotage(title, total):
        def advance(steps):
            if steps and victims:
                home.parent.rename(tmp_path / "out of sight")
                while victims:
                    os.kill(victims.pop(), signal.SIGKILL)

        yield advance

    with Dispatcher(
        tmp_path / "remote", scheduler=cluster.scheduler_address, progress=sabotage
    ) as dispatcher:
        assert [outcome.value for outcome in dispatcher.outcomes(specs, "Running")] == expected
        assert dispatcher.executed == 40 and not victims
        [(same, path)] = dispatcher.map(
            lambda task: (task[0], task[0].problem().path), [(case, 1)], "Looking"
        )
        assert same == case and "dask" in str(path) and path.name == "problem.py"
    assert not path.exists()


@pytest.mark.parametrize("shared", [True, False])
def test_scratch_files_stay_apart_and_results_come_home(cluster, tmp_path, monkeypatch, shared):
    (home := tmp_path / "home").mkdir()
    (home / "data").write_text("1")
    (home / "p.py").write_text(
        "import os, time\nfrom pathlib import Path\nbounds, unused = [(0, 1)], 'data'\ndef objective(x):\n"
        "    Path('deck').write_text(str(x[0])); Path(f'{x[0]}.out').touch(); time.sleep(0.01)\n"
        "    return float(Path('deck').read_text()) * float(os.environ['SCALE'])"
    )
    monkeypatch.setenv("SCALE", "2")
    if not shared:  # what is sent differs from what the workers find at that path
        monkeypatch.setattr(
            "deportfolio.experiments.cluster.gather",
            lambda paths: gather(paths) | {"no/such/file": (0o100644, b"")},
        )
    specs = [RunSpec(Preset("shrink"), FileCase.load(home / "p.py"), 20, seed) for seed in range(6)]
    with Dispatcher(tmp_path / "store", scheduler=cluster.scheduler_address) as dispatcher:
        outcomes = dispatcher.outcomes(specs)
        assert all((home / f"{outcome.value / 2}.out").exists() for outcome in outcomes)
    assert [outcome.value for outcome in outcomes] == [2 * outcome.best.x[0] for outcome in outcomes]


@pytest.mark.parametrize("shared", [True, False])
def test_the_folders_of_a_workdir_come_home(cluster, tmp_path, monkeypatch, shared):
    (tmp_path / "case/bin").mkdir(parents=True)
    (tmp_path / "case/bin/solve").write_text("#!/bin/sh\necho $1 > out")
    (tmp_path / "case/bin/solve").chmod(0o755)
    (tmp_path / "p.py").write_text(
        "import os\nbounds, workdir = [(0, 1)], 'case'\ndef objective(x):\n"
        "    os.system(f'bin/solve {x[0]}'); return {'value': float(open('out').read()), 'at': os.getcwd()}"
    )
    if not shared:
        monkeypatch.setattr(
            "deportfolio.experiments.cluster.gather",
            lambda paths: gather(paths) | {"no/such/file": (0o100644, b"")},
        )
    words = ["run", tmp_path / "p.py", "--alg", "de", "--budget", "8", "--csv", tmp_path / "all.csv"]
    done = CliRunner().invoke(main, [*map(str, words), "--scheduler", cluster.scheduler_address])
    assert done.exit_code == 0 and "Warning" not in done.stderr, done.output
    table = pd.read_csv(tmp_path / "all.csv", converters={"x[0]": float})
    assert [float(Path(name, "out").read_text()) for name in table.folder] == table["x[0]"].tolist()
    assert all(name.startswith(str(tmp_path / "case-runs")) for name in table.folder)
    assert (table["at"] == table.folder).all() == shared


def test_hangs_and_crashes_spare_the_cluster_and_a_missing_plugin_is_named(cluster, tmp_path):
    spec = RunSpec(Preset("shrink"), SuiteCase("bowls", 1, 2), 100, 0)
    specs = [
        replace(spec, preset=Preset("shrink", {"fault": fault})) for fault in ("hang", "segfault", "none")
    ]
    pids = [nanny.pid for nanny in cluster.workers.values()]
    with Dispatcher(tmp_path, scheduler=cluster.scheduler_address) as dispatcher:
        hung, crashed, fine = dispatcher.attempt(specs, 0.5, lambda steps: None)
        assert "more than 0.5 s" in hung.failure and "Segmentation" in crashed.failure and not fine.failure
        assert pids == [nanny.pid for nanny in cluster.workers.values()]

        class Local(registry().variant("shrink")):
            name = "only-here"

        class Plugin:
            @deportfolio.hookimpl
            def deportfolio_variants(self):
                return [Local]

        registry().add("my-package", Plugin)
        with pytest.raises(
            DeportfolioError, match=r"worker tcp://127.* lacks the variant 'only-here'.*my-package"
        ):
            dispatcher.outcomes([replace(spec, preset=Preset("only-here"))], tolerate=True)


def test_a_malformed_address_is_explained(tmp_path):
    with pytest.raises(DeportfolioError, match="cannot reach a Dask scheduler at nonsense://"):
        Dispatcher(tmp_path, scheduler="nonsense://127.0.0.1")


# One evaluation kills the Dask worker that it runs on. It leaves a flag, so that it does so once.
DEADLY = """
import os, signal, time
from pathlib import Path
import psutil
from helper import shift
bounds = {{"a": (-1, 2), "b": (-1, 2)}}
def residuals(a, b):
    family = [os.getpid(), *(parent.pid for parent in psutil.Process().parents())]
    if (victims := [pid for pid in family if pid in {workers}]) and a == 2 - b == 0.5:
        if not (flag := Path({flag!r})).exists():
            flag.touch()
            os.kill(victims[0], signal.SIGKILL)
            time.sleep(5)
    return [shift(a), b - 1, a * b]
x0 = [[1, 1], [0, 0], [0.5, 1.5]]
"""


@pytest.fixture
def deadly(cluster, tmp_path):
    """The path of such a problem, and the file that exists once it has struck."""
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        workers = list(client.run(os.getpid).values())
    (home := tmp_path / "home").mkdir()
    (home / "helper.py").write_text("def shift(a): return a - 0.3")
    (home / "p.py").write_text(DEADLY.format(workers=workers, flag=str(tmp_path / "struck")))
    return home / "p.py", tmp_path / "struck"


def test_a_clients_executor_gives_the_local_run_though_a_worker_is_killed(cluster, deadly):
    problem, struck = deportfolio.load_problem(deadly[0]), deadly[1]
    how = {"budget": 20, "seed": 0, "variant": "de", "record": True}
    with distributed.Client(cluster, set_as_default=False) as client:
        remote = deportfolio.minimize(problem, workers=client.get_executor(), **how)
    local = deportfolio.minimize(problem, **how)
    assert struck.exists() and remote.evaluations.equals(local.evaluations)
    assert remote.stderr == local.stderr and remote.nfailed == 0


def test_run_on_a_cluster_loses_nothing_with_a_killed_worker(cluster, deadly, tmp_path):
    (path, struck), log = deadly, tmp_path / "log"
    words = [
        "run",
        str(path),
        "--alg",
        "de",
        "--budget",
        "20",
        "--asynchronous",
        "--checkpoint",
        log,
        "--json",
    ]
    results = []
    for where in (["--scheduler", cluster.scheduler_address], []):
        done = CliRunner().invoke(main, [*words, *where])
        assert done.exit_code == 0, done.output
        results.append(json.loads(done.stdout))
    remote, resumed = results
    assert struck.exists() and (remote["nfev"], remote["nfailed"]) == (20, 0)
    assert resumed["x"] == remote["x"] and resumed["stderr"] == pytest.approx(remote["stderr"])


def test_a_clients_executor_really_repeats_a_point_of_a_noisy_objective(cluster):
    def noisy(x):
        return x @ x + np.random.default_rng().normal()

    with distributed.Client(cluster, set_as_default=False) as client:
        result = deportfolio.minimize(
            noisy,
            [(-1, 1)],
            x0=[[0.5]] * 4,
            budget=8,
            variant="de",
            workers=client.get_executor(),
            record=True,
        )
    assert result.evaluations.value.nunique() == result.nfev == 8

"""What a run has paid for arrives, whatever happens to its output."""

import os
import signal
import subprocess
import sys
import threading
from collections import namedtuple
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import deportfolio
from deportfolio.solving.evaluation import extras

COMMAND = [
    sys.executable,
    "-m",
    "deportfolio",
    "run",
    "p.py",
    "--alg",
    "de",
    "--budget",
    "9",
    "--csv",
    "all.csv",
]
TALKATIVE = """
import os, signal
bounds, calls = [(0, 1)] * 2, []
def objective(x):
    print("solving", flush=True)
    calls.append(x)
    if len(calls) == 6 and "HANG_UP" in os.environ:
        signal.raise_signal(signal.SIGHUP)
    return {"value": x @ x, "mesh": "caf\\udce9.msh"}
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and SIGHUP")
@pytest.mark.parametrize(("trouble", "status", "rows"), [("pipe", 1, 9), ("full", 1, 9), ("HANG_UP", 129, 5)])
def test_trouble_with_the_output_costs_neither_the_run_nor_its_csv(tmp_path, trouble, status, rows):
    (tmp_path / "p.py").write_text(TALKATIVE)
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, Path("/dev/full").open("w") as full:
        done = subprocess.run(
            COMMAND,
            cwd=tmp_path,
            env=os.environ | {trouble: "1"},
            stdout=pipe if trouble == "pipe" else full,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
        )
    assert (done.returncode, len(pd.read_csv(tmp_path / "all.csv"))) == (status, rows)


@dataclass
class Beam:
    loads: list


Reading = namedtuple("Reading", "low high")


def test_outputs_are_copied_deeply_and_survive_a_checkpoint_whole(tmp_path):
    state = {"beam": Beam([0.0]), "by number": {1: (np.zeros(2, np.float32), {2j})}}
    fixed = {
        "plain": [
            Reading(1, 2),
            Path("a"),
            Decimal("0.1"),
            b"\xff",
            datetime(2020, 1, 1),
            timedelta(1),
            {"__array__": 1},
        ],
        "table": pd.DataFrame({"name": ["a"], "at": pd.to_datetime(["2020-01-01"]), "n": [1]}),
        "arrays": [
            np.array([1j]),
            np.empty((0, 3), int),
            np.ma.masked_array([1.0], [True]),
            pd.Series([1.5]),
        ],
    }

    def simulate(x):
        state["beam"].loads[0] = state["by number"][1][0][:] = x[0]
        return {"value": x[0], "state": state, "mixed": {"lock": threading.Lock(), "n": (1,)}, **fixed}

    how = {"budget": 9, "variant": "de", "seed": 0, "checkpoint": tmp_path / "log"}
    first, resumed = (deportfolio.minimize(simulate, [(0, 1)], **how) for _ in range(2))
    assert first.outputs["state"]["beam"] == Beam([first.fun]) and resumed.nreplayed == 9
    assert resumed.outputs.pop("mixed") == {"lock": "lock", "n": (1,)} and first.outputs.pop("mixed")
    assert repr(resumed.outputs) == repr(first.outputs)


def test_reading_a_checkpoint_calls_no_function(tmp_path):
    class Removing:
        def __reduce__(self):
            return os.remove, (tmp_path / "kept",)

    (tmp_path / "kept").touch()
    assert extras.unpack(extras.pack([{"odd": Removing()}])) == [{"odd": "Removing"}]
    assert (tmp_path / "kept").exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_on_a_bound_is_reported_once(workers, capfd):
    def objective(x):
        return sum(float(v) + 0 / float(v - 1) for v in x)

    result = deportfolio.minimize(objective, [(1, 2)] * 2, budget=300, seed=0, workers=workers)
    (warning,) = capfd.readouterr().err.splitlines()
    assert (
        result.nfailed and result.nfev == 300 and "ZeroDivisionError" in warning and "on a bound" in warning
    )


@pytest.mark.parametrize("words", ["rnu --", "run --set x --", "tune --range x --", "plugin nwe --"])
def test_completion_raises_nothing(words):
    from click.shell_completion import ShellComplete

    from deportfolio.cli import main

    *before, last = words.split()
    assert ShellComplete(main, {}, "deportfolio", "").get_completions(before, last)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs lazy annotations")
def test_lazy_annotations_may_name_what_was_never_imported(tmp_path):
    (tmp_path / "p.py").write_text(
        "bounds = {'a': (0, 1), 'b': (0, 1)}\ndef objective(a: Length, b: Length): return a"
    )

    @dataclass
    class Rod:
        length: Length  # noqa: F821

        def cost(self, *, price: np.Money = 2):
            return price * self.length

    def objective(x: Vector) -> Cost:  # noqa: F821
        return Rod(x[0]).cost()

    def callback(intermediate_result: Result):  # noqa: F821
        return True

    how = {"budget": 9, "variant": "de", "callback": callback, "workers": 2}
    assert deportfolio.minimize(tmp_path / "p.py", **how).nfev
    result = deportfolio.minimize(objective, [(0, 1)], **how)
    assert result.fun == 2 * result.x[0]

"""Without links, fork, sessions or fcntl, and with files that cannot be replaced while they are open."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("like_windows")


def test_a_workdir_works_a_checkpoint_is_locked_and_a_replacement_is_announced(script):
    Path("case").mkdir()
    found, errors = script(
        """
        import json, deportfolio
        how, refusals = dict(budget=6, variant="de", checkpoint="log", seed=0, on_error="skip"), set()
        def callback(_):
            try:
                deportfolio.minimize("p.py", **how)
            except deportfolio.DeportfolioError as error:
                refusals.add(str(error))
        result = deportfolio.minimize("p.py", eval_timeout=60, record=True, callback=callback, **how)
        print(json.dumps([[open(f"{name}/deck").read() for name in result.evaluations.folder], *refusals]))
        """,
        p="""
        import os
        bounds, x0, workdir = [(0, 9)], [[i] for i in range(6)], "case"
        def objective(x):
            print(int(x[0]), end="", file=open("deck", "x"), flush=True)
            return os._exit(1) if x[0] == 3 else x[0]
        """,
    )
    assert found[0] == list("012345") and "another run is using" in found[1]
    assert errors.count("load the problem") == 1


def test_an_old_checkpoint_migrates_and_an_open_output_is_written(script):
    for name in ("checkpoint.log", "problem.py"):
        shutil.copy(Path(__file__).parents[1] / "formats/1" / name, name)
    found, _ = script(
        """
        import json, deportfolio
        from pathlib import Path
        from deportfolio.files import write_atomically
        from deportfolio.solving.evaluation.records import read_header
        header = read_header(Path("checkpoint.log"))
        how = {"variant": header["algorithm"]["variant"], "budget": header["budget"]}
        result = deportfolio.minimize("problem.py", checkpoint="checkpoint.log", **how)
        with open("table.csv", "w"):
            write_atomically(Path("table.csv"), "rows")
        print(json.dumps([header["format"], read_header(Path("checkpoint.log"))["format"], result.nreplayed]))
        """
    )
    assert found[0] < found[1] and found[2] > 0
    assert [path.read_text() for path in Path().glob("*.csv")] == ["rows"]


def test_a_timeout_and_a_killed_command_leave_no_program_running(tmp_path, wait_until_gone):
    Path("p.py").write_text(
        "import ctypes, subprocess\nbounds = [(0, 1)]\n"
        "def objective(x): subprocess.Popen('echo $$; exec sleep 600', shell=True); "
        "ctypes.PyDLL(None).sleep(600)"
    )
    words = "run p.py --alg de --eval-timeout 2 --on-error skip"
    with subprocess.Popen(
        [sys.executable, "-m", "deportfolio", *words.split()], stderr=subprocess.PIPE
    ) as job:
        wait_until_gone(int(job.stderr.readline()))
        second = int(job.stderr.readline())
        job.kill()
        job.stderr.read()
    wait_until_gone(second)
    assert not any((tmp_path / "temp").iterdir())

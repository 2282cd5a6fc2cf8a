import ctypes
import os
import subprocess
import sys
import time

import pytest

from deportfolio import DeportfolioError
from deportfolio.experiments.dispatcher import Dispatcher
from deportfolio.experiments.executors import LocalPool
from deportfolio.processes.child import time_limit
from deportfolio.processes.worker import Lost

psutil = pytest.importorskip("psutil")


def test_a_crash_or_a_hang_in_compiled_code_costs_only_its_task(tmp_path, wait_until_gone):
    def work(task):
        if task == "segfault":
            ctypes.string_at(0)
        elif task == "exit":
            os._exit(7)
        elif task == "hang":
            (tmp_path / "child").write_text(str(subprocess.Popen(["sleep", "600"]).pid))
            with time_limit(0.2):
                ctypes.PyDLL(None).sleep(600)
        elif task == "killed once" and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), 9)
        print("noise")
        return task

    pool = LocalPool(1)
    results = dict(pool.map(work, ["segfault", "exit", "hang", "killed once", "fine"], isolate=True))
    pool.close()
    assert "Segmentation fault" in results[0].reason and not results[0].timed_out
    assert results[1] == Lost("its process died (exit status 7)")
    assert results[2].timed_out and results[2].reason.startswith("it was stopped at ")
    assert (results[3], results[4]) == ("killed once", "fine")
    wait_until_gone(int((tmp_path / "child").read_text()))


def test_an_error_arrives_as_itself_and_ends_the_busy_workers(tmp_path):
    def work(seconds):
        time.sleep(seconds)
        raise DeportfolioError("mend it")

    before = set(psutil.Process().children())
    with Dispatcher(tmp_path, jobs=2) as dispatcher:
        with pytest.raises(DeportfolioError, match="mend it"):
            dispatcher.map(work, [600, 0], "Working")
        assert len(set(psutil.Process().children()) - before) == 2  # the idle worker, and its guard
        assert dispatcher.map(abs, [-1, -2, -3], "Working") == [1, 2, 3]
    assert set(psutil.Process().children()) <= before


@pytest.mark.skipif(sys.platform == "win32", reason="there a worker ends with its task")
def test_a_stuck_worker_dies_with_its_coordinator(wait_until_gone):
    script = """
import ctypes, os
from deportfolio.experiments.executors import LocalPool
def stick(_):
    print(os.getpid(), flush=True)
    ctypes.PyDLL(None).sleep(600)
list(LocalPool(1).map(stick, [0], isolate=True))
"""
    with subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.PIPE) as coordinator:
        worker = int(coordinator.stderr.readline())
        assert psutil.pid_exists(worker)
        coordinator.kill()
    wait_until_gone(worker)

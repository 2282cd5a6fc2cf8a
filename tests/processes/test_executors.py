"""The user's own executors and maps, whose processes outlive a run."""

import multiprocessing
from pathlib import Path

import pytest

OVEN = "import numpy as np\nSETPOINT, DATA = 20.0, np.ones(100_000)\ndef cost(x): return abs(x[0] - SETPOINT)"


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_reused_forks_solve_the_present_problem_get_its_data_once_and_leave_the_checkpoint_free(script):
    found, _ = script(
        """
        import json, multiprocessing, pickle, deportfolio, oven
        from concurrent.futures import ProcessPoolExecutor
        class Counting(ProcessPoolExecutor):
            sent = 0
            def submit(self, *task):
                self.sent += len(pickle.dumps(task))
                return super().submit(*task)
        fork, values, how = multiprocessing.get_context("fork"), [], dict(variant="de", seed=0, record=True)
        solve = lambda **more: deportfolio.minimize(oven.cost, [(0, 9)], **how, **more)
        with Counting(2, fork) as executor, fork.Pool(2) as pool:
            for budget in (10, 20):
                solve(budget=budget, workers=executor, checkpoint="log")
            for workers in (executor, pool.map):
                for oven.SETPOINT in (50.0, 180.0):
                    table = solve(budget=40, workers=workers).evaluations
                    values.append(sorted(set((table.value + table["x[0]"]).round(6))))
        print(json.dumps([values, executor.sent / oven.DATA.nbytes]))
        """,
        oven=OVEN,
    )
    assert found[0] == [[50], [180]] * 2 and found[1] < 30  # of over 100 points


def test_an_executors_processes_load_a_problem_file_before_any_evaluation(script):
    _, errors = script(
        """
        import multiprocessing, deportfolio
        from concurrent.futures import ProcessPoolExecutor
        from deportfolio.solving.evaluation import executors
        if __name__ == "__main__":
            executors._GATHERING_SECONDS = 100  # however slowly they start
            with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
                deportfolio.fit("p.py", budget=30, workers=pool, seed=0)
        """,
        p="""
        def note(text): print(text, end="", file=open("events", "a"))
        note("L")
        bounds = [(0, 1)]
        def residuals(x): return note("e") or [x[0] - 0.3, x[0] - 0.4]
        """,
    )
    assert Path("events").read_text().rstrip("e") == "LLL" and not errors

"""A worker solves the problem that the caller's script has set up."""

import multiprocessing
import os
from pathlib import Path

import deportfolio

PLANT = """
import os, random, tempfile, threading
from random import gauss
from dataclasses import dataclass
import numpy as np

TARGET, LIMITS, TABLE = 1.0, {"high": 1.0}, np.ones(3)
WORK = tempfile.TemporaryDirectory()
MINE = f"process {os.getpid()}"

class Pump:
    gain = 1.0
    def __init__(self, settings):
        self.settings, self.lock, self.speed = settings, threading.Lock(), 1.0

@dataclass
class Valve:
    opening: float

PUMP, VALVE, HOOK = Pump(LIMITS), Valve(1.0), None

def law(): return 1.0
def scaled(factor=1.0, limits=LIMITS): return factor * limits["high"]

def readings():
    import sensor
    own = MINE == f"process {os.getpid()}" and os.path.isdir(WORK.name)
    random.seed(1); first = gauss(0, 1); random.seed(1)
    own = own and first == gauss(0, 1)
    return [TARGET, PUMP.settings["high"], TABLE[1], PUMP.gain, PUMP.speed, VALVE.opening, law(), scaled(),
            HOOK(), sensor.BIAS, float(os.environ["LOAD"]), np.geterr()["divide"] == "raise", own]
"""
CHANGES = """
import json, os, numpy as np, deportfolio, plant, sensor
from plant import LIMITS
plant.TARGET, LIMITS["high"], plant.TABLE[1], plant.Pump.gain, plant.PUMP.speed = 2, 3, 4, 5, 6
plant.VALVE, plant.law, plant.scaled.__defaults__ = plant.Valve(7), lambda: 8, (3, LIMITS)
plant.HOOK, sensor.BIAS, os.environ["LOAD"] = lambda: plant.TARGET * 5, 11, "12"
np.seterr(divide="raise")
"""
EXPECTED = [2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 1, 1]


def test_what_the_script_has_set_reaches_the_workers_of_a_run_a_file_and_an_experiment(script):
    found, errors = script(
        CHANGES
        + f"""
def objective(x):
    LIMITS["probe"] = x[0]  # the script's name and the module's are one object in a worker too
    return float(plant.readings() == {EXPECTED} and plant.PUMP.settings["probe"] == x[0])
how = dict(variant="de", budget=8, workers=2, record=True)
runs = [deportfolio.minimize(objective, [(0, 1)], **how), deportfolio.minimize("p.py", **how)]
table = deportfolio.bench("de", [deportfolio.Problem(objective, [(0, 1)]), "p.py"], budget=8, runs=1, jobs=1)
print(json.dumps([*(run.evaluations.value.min() for run in runs), *table.value]))
""",
        plant=PLANT,
        sensor="BIAS = 1.0",
        p=f"import plant\nbounds = [(0, 1)]\ndef objective(x): return float(plant.readings() == {EXPECTED})",
    )
    assert found == [1, 1, 1, 1] and "Warning: plant" not in errors


def test_data_that_a_problem_file_draws_are_the_callers():
    Path("p.py").write_text(
        "import numpy as np\nbounds, data = [(0, 1)], np.random.default_rng().random(5)\n"
        "objective = lambda x: sum(data)"
    )
    problem = deportfolio.load_problem("p.py")
    result = deportfolio.minimize(problem, variant="de", budget=8, workers=2, record=True)
    assert set(result.evaluations.value) == {problem.objective(None)}


def test_a_value_that_cannot_be_sent_is_refused_by_name_unless_the_module_makes_it_itself(script):
    found, errors = script(
        """
        import json, sqlite3, deportfolio, store
        def attempt():
            try:
                return deportfolio.minimize(store.cost, [(0, 1)], variant="de", budget=4, eval_timeout=60).fun
            except deportfolio.DeportfolioError as error:
                return str(error)
        store.cost(0)
        first = attempt()
        store.OVERRIDES = sqlite3.connect(":memory:")
        print(json.dumps([first, attempt()]))
        """,
        store="""
        import sqlite3
        DB = OVERRIDES = None
        def cost(x):
            global DB
            DB = DB or sqlite3.connect(":memory:")
            return DB.execute("select 7").fetchone()[0] + bool(OVERRIDES)
        """,
    )
    assert found[0] == 7 and "store.DB cannot be sent" in errors
    assert found[1].startswith("store.OVERRIDES has been changed")


def test_a_scripts_objective_may_run_a_pool_of_its_own(script):
    methods = sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods()))
    found, _ = script(
        f"""
        import json, multiprocessing, deportfolio
        from concurrent.futures import ProcessPoolExecutor
        from dataclasses import dataclass
        @dataclass
        class Load:
            size: float
        def stress(load):
            return Load(2 * load.size)
        class Model:
            def __call__(self, x):
                load = Load(x[0])
                for method in {methods}:
                    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
                        load = pool.submit(stress, load).result()
                return load.size
        if __name__ == "__main__":
            print(json.dumps(deportfolio.minimize(Model(), [(3, 3)], variant="de", workers=2).fun))
        """
    )
    assert found == 3 * 2 ** len(methods)


def test_logging_and_the_scripts_settings_reach_the_workers(script):
    found, errors = script(
        """
        import json, logging, sys, warnings, numpy as np, deportfolio
        logging.basicConfig(filename="run.log", filemode="w", level="INFO", format="%(name)s %(message)s")
        logging.getLogger("mesh").setLevel(logging.ERROR)
        warnings.filterwarnings("ignore", "coarse"); np.set_printoptions(precision=2)
        sys.setrecursionlimit(4321)
        def objective(x):
            logging.getLogger("solver").info("at %s", np.array([1 / 3]))
            logging.getLogger("mesh").info("unwanted")
            warnings.warn("coarse")
            return sys.getrecursionlimit() + sys.flags.optimize
        problems = deportfolio.Problem(objective, [(0, 1)]), "p.py"
        values = [deportfolio.minimize(each, variant="de", budget=8, workers=2).fun for each in problems]
        print(json.dumps([values, open("run.log").read().splitlines()]))
        """,
        "-O",
        p="""
        import logging
        logging.getLogger("own").addHandler(logging.FileHandler("own.log"))
        bounds, objective = [(0, 1)], lambda x: logging.getLogger("own").info("once") or 0
        """,
    )
    assert found == [[4322, 0], ["solver at [0.33]"] * 8 + ["own once"] * 8] and not errors
    assert Path("own.log").read_text() == "once\n" * 8


def test_the_scripts_generator_is_reseeded_only_if_it_is_drawn_from_and_that_is_said(script):
    found, errors = script(
        """
        import copy, json, sys, time, numpy as np, deportfolio
        rng = np.random.default_rng(1)
        def distinct(get):
            objective = lambda x: time.sleep(0.01) or get().normal()
            run = deportfolio.minimize(objective, [(0, 1)], variant="de", budget=12, workers=2, record=True)
            print("end of a run", file=sys.stderr)
            return run.evaluations.value.nunique()
        print(json.dumps([distinct(lambda: copy.deepcopy(rng)), distinct(lambda: rng)]))
        """
    )
    assert found == [1, 12]
    assert [part.count("fresh seed") for part in errors.split("end of a run")] == [0, 1, 0]


def test_a_library_on_pythonpath_gets_only_its_public_settings(script, tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/library.py").write_text("TOLERANCE, _connection, _calls = 1.0, None, 0")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)
    found, errors = script(
        """
        import json, threading, deportfolio, library
        library.TOLERANCE, library._connection, library._calls = 2.0, threading.Lock(), 10
        objective = lambda x: library.TOLERANCE + library._calls
        print(json.dumps(deportfolio.minimize(objective, [(0, 0)], variant="de", eval_timeout=60).fun))
        """
    )
    assert found == 2 and not errors


def test_a_run_in_a_thread_may_outlive_the_main_one(script):
    found, _ = script(
        """
        import threading, deportfolio
        def run():
            threading.main_thread().join()
            print(deportfolio.minimize(sum, [(3, 3)], variant="de", workers=2).fun)
        threading.Thread(target=run).start()
        """
    )
    assert found == 3

"""A toy variant whose best setting is known, and a toy suite, in a single-file plugin."""

import pytest

from deportfolio.contract.registry import registry
from deportfolio.experiments.dispatcher import Dispatcher

PLUGIN = '''
import ctypes
import os

import numpy as np

from deportfolio import Choice, Float, Int, Problem, Size, Suite, Variant, hookimpl


class Shrink(Variant):
    """Samples around the best point. The default barely narrows the search; about 0.7 is best."""

    name = "shrink"
    rate = Float(0.97, high=1, tune=(0.6, 1.0))
    idle = Int(3, low=1, tune=(1, 9))
    N = Size("10D", tune=("8D", "12D"))
    fault = Choice("none", ["none", "raise", "segfault", "exit", "hang"], tune=False)
    depth = Int(1, tune=(1, 3), when=("fault", ["raise"]))

    def initial_size(self):
        return self.N

    def start(self, batch):
        self.sigma, self.f = 0.3, np.inf
        self.x = batch.x[0]
        self.tell(batch)
        if self.fault == "raise":
            raise ZeroDivisionError("<b>planted</b>")
        if self.fault == "segfault":
            ctypes.string_at(0)
        if self.fault == "exit":
            os._exit(7)
        if self.fault == "hang":
            ctypes.PyDLL(None).sleep(600)

    def ask(self):
        return np.clip(self.x + self.sigma * self.rng.normal(size=(self.N, self.dimension)), 0, 1)

    def tell(self, batch):
        best = batch.f.argmin()
        if batch.f[best] < self.f:
            self.x, self.f = batch.x[best], batch.f[best]
        self.sigma *= self.rate


class Insider(Shrink):
    """Knows where to look."""

    name = "insider"

    def ask(self):
        return np.vstack([np.full(self.dimension, 0.123), super().ask()[1:]])


class Bowls(Suite):
    name = "bowls"
    dimensions = (2, 3)
    default_dimension = 2
    has_instances = True

    def functions(self, dimension):
        return range(1, 17)

    def family(self, function):
        return f"bowl {min(function, 13)}"

    def build(self, function, dimension, instance):
        centre = np.random.default_rng([function, instance]).random(dimension)
        bounds = [(-1, 2)] * dimension
        return Problem(lambda x: function * ((x - centre) ** 2).sum(1), bounds, vectorized=True, optimum=0)


class Exam(Bowls):
    name = "exam"
    test_only = True


@hookimpl
def deportfolio_variants():
    return [Shrink, Insider]


@hookimpl
def deportfolio_suites():
    return [Bowls(), Exam()]
'''


@pytest.fixture(scope="session")
def plugin(tmp_path_factory):
    path = tmp_path_factory.mktemp("plugin") / "toy.py"
    path.write_text(PLUGIN)
    return path


@pytest.fixture(autouse=True)
def toys(plugin):
    registry.cache_clear()
    registry().load_file(str(plugin))
    yield
    registry.cache_clear()


@pytest.fixture(scope="session")
def pool():
    """Workers that many tests share, since each takes a second to start."""
    from deportfolio.experiments.executors import LocalPool

    shared = LocalPool(1)
    yield shared
    shared.close()


@pytest.fixture
def dispatcher(tmp_path, pool):
    dispatcher = Dispatcher(tmp_path / "artifacts")
    dispatcher.executor = pool
    yield dispatcher
    dispatcher.store.close()


@pytest.fixture
def run(dispatcher, monkeypatch):
    """Tune the toy variant in this test's folder, with few held-out runs: those of auto take long."""
    monkeypatch.setattr("deportfolio.tuning.schedule._FEWEST_HELD_OUT_RUNS", 6)
    from deportfolio.tuning.recipe import TuningRecipe
    from deportfolio.tuning.tuner import Tuner

    def run(storage=None, sampler=None, **given):
        problems = {} if "problems" in given else {"suites": "bowls"}
        given = {"alg": "shrink", "budget": 400, "trials": 9, "runs": 4, **problems, **given}
        dispatcher.executed = dispatcher.reused = 0
        tuner = Tuner(TuningRecipe.gather(None, given), dispatcher.artifacts, sampler)
        tuner.prepare(dispatcher)
        return tuner.run(dispatcher, storage)

    return run

"""Brent-STEP and the wide start of CMA-ES, and what contract 2 tells an engine."""

import numpy as np
import pytest

from deportfolio import Axis, Variant, hookimpl, minimize
from deportfolio.contract.registry import registry
from deportfolio.variables import Categorical, Integer
from deportfolio_local.brent_step import _Line

CENTRE = np.array([1.3, -2.6, 3.4, -0.7, 2.2, -3.1])


def rastrigin(x):
    z = x - CENTRE
    return (z**2 + 10 * (1 - np.cos(2 * np.pi * z))).sum(axis=1)


def line(places, values):
    found = _Line(places[0], min(places), max(places), integer=False)
    for place, value in zip(places[1:], values[1:], strict=True):
        found.add(place, value - values[0], taken=False)
    found._ends.clear()
    return found


def test_a_bracket_leads_to_the_vertex_of_its_parabola():
    assert line([1, 0, 4], [(t - 1.5) ** 2 for t in (1, 0, 4)]).next(10) == pytest.approx(1.5)


def test_without_a_bracket_the_easiest_interval_is_halved():
    """The difficulties are (0 + 1) / 1, (1 + 2) / 6 and (2 + 3) / 3, by the roots of the rises."""
    assert line([0, 1, 7, 10], [0, 1, 4, 9]).next(10) == 4


@pytest.mark.parametrize("batch_size", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_axis_lines_find_the_best_of_a_million_separable_minima(seed, batch_size):
    how = {"variant": "brent-step", "vectorized": True, "batch_size": batch_size, "target": 1e-8}
    assert minimize(rastrigin, [(-5, 5)] * 6, budget=600 * 6 * batch_size, seed=seed, **how).fun <= 1e-8


def test_axis_lines_take_integers_and_failed_points():
    def objective(x):
        return np.where(x[:, 1] > 4, np.nan, (x[:, 0] * 7 % 23) + 3 * np.sin(3 * x[:, 1]) + abs(x[:, 1]) / 9)

    found = minimize(objective, [Integer(1, 40), (-5, 5)], variant="brent-step", vectorized=True, budget=400)
    assert found.x == pytest.approx([23, -0.52], abs=0.01)


@pytest.mark.parametrize(("wide", "spread"), [(True, 400.0), (False, 0.0)])
def test_a_wide_cma_spans_a_fifth_of_the_plain_box_whatever_the_scales(wide, spread):
    sizes = []

    def objective(x):
        sizes.append(x)
        return ((x - 0.01) ** 2).sum(axis=1)

    how = {"variant": "cma", "params": {"cma.wide": wide}, "x0": [0.02] * 4, "vectorized": True, "seed": 0}
    result = minimize(objective, [(-1e3, 1e3)] * 4, budget=20_000, callback=lambda r: r.nfev > 400, **how)
    first = sizes[np.searchsorted(np.cumsum(list(map(len, sizes))), result.stages.evaluations[0]) + 1]
    assert first.std() == pytest.approx(spread, abs=80) and (len(first) > 100) == wide


class Listener(Variant):
    name, contract, takes_history, plain_box = "listener", 2, True, True
    heard = ()

    def initial_size(self):
        return 1

    def start(self, batch):
        Listener.heard = Listener.heard or (self.axes, batch)

    def ask(self):
        return self.rng.random((1, self.dimension))

    def tell(self, batch):
        pass


class Older(Listener):
    """A plugin of contract 1 may have its own use for the names that came later."""

    name, contract, takes_history, plain_box = "older", 1, False, False
    axes = property(lambda self: "its own")


@pytest.fixture
def listeners(monkeypatch):
    class Plugin:
        @hookimpl
        def deportfolio_variants(self):
            return [Listener, Older]

    registry.cache_clear()
    registry().add("listeners", Plugin)
    monkeypatch.setattr(Listener, "heard", ())
    yield
    registry.cache_clear()


def test_a_variant_is_told_the_kinds_of_variable_and_the_earlier_evaluations(listeners):
    bounds = [(0, 1e6), Integer(3, 7), Categorical(["a", "b", "c"])]
    how = {"variant": "listener", "params": {"adaptive": True}, "x0": [2.0, 3, 1], "record": True}
    table = minimize(lambda x: x.sum(), bounds, budget=100, seed=0, **how).evaluations
    axes, batch = Listener.heard
    earlier = table[table.phase == "probe"].drop_duplicates()
    assert axes == (Axis(0, True), Axis(5, True), Axis(3, False))
    assert batch.f.tolist() == earlier.value.tolist()
    assert batch.x[:, 0] == pytest.approx(earlier["x[0]"].to_numpy() / 1e6)


def test_a_variant_of_contract_1_keeps_its_own_attributes(listeners):
    assert (
        minimize(np.sum, [(0, 1)], variant="older", budget=20).nfev == 20 and Listener.heard[0] == "its own"
    )

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deportfolio import Batch, minimize
from deportfolio.contract.variant import Axis
from deportfolio.variables import Categorical, Integer
from deportfolio_variants.dycors import DYCORS


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def table(x, f):
    x, f = np.array(x, float), np.array(f, float)
    return Batch(x, f, np.where(f < np.inf, 0, np.inf), np.empty((len(f), 0)))


def started(x, f, axes=None, seed=0, **params):
    engine = DYCORS(np.shape(x)[1], 200, np.random.default_rng(seed), {"n0": 2} | params)
    engine.axes, engine.used = axes or engine.axes, len(f)
    engine.start(table(x, f))
    return engine


def stairs(x):
    return np.floor(50 * ((x - 0.3) ** 2).sum(axis=1))


def test_a_new_engine_goes_on_from_the_table_as_the_live_one_does(rng):
    x = rng.random((2, 3))
    live = started(x, stairs(x))
    for _ in range(40):
        x = np.vstack([x, new := live.ask()])
        live.used = len(x)
        live.tell(table(new, stairs(new)))
    fresh, live.rng = started(x, stairs(x), seed=5), np.random.default_rng(5)
    assert np.array_equal(fresh.ask(), live.ask())


def test_failures_halve_the_step_successes_double_it_and_the_least_gives_way_to_the_largest():
    engine = started([[0.5], [0.9]], [0, 1])

    def step_after(values):
        for value in values:
            engine.tell(table([engine.best - engine.step / 2], [value]))
        return engine.step

    assert [step_after([1] * 4), step_after([1]), step_after([1] * 5)] == [0.2, 0.1, 0.05]
    assert [step_after([-1, -2]), step_after([-3])] == [0.05, 0.1]
    assert [step_after([1] * 25), step_after([1] * 5)] == [0.2 / 64, 0.2]


def test_another_searchs_differences_neither_shrink_the_step_nor_crowd_out_the_other_points(rng):
    spread = rng.random((12, 2))
    x = np.vstack([spread, spread[stairs(spread).argmin()] + 1e-7 * rng.random((500, 2))])
    engine = started(x, stairs(x), n0=12)
    assert engine.step == 0.2 and len(engine._centres()) <= 15


@given(
    axes=st.lists(st.builds(Axis, st.integers(1, 4), st.booleans()), min_size=1, max_size=3),
    values=st.lists(st.sampled_from([0, 1, -1e300, np.inf]), min_size=1, max_size=3),
    gensize=st.integers(1, 5),
    seed=st.integers(0, 99),
)
def test_it_visits_every_cell_of_a_grid_before_it_repeats_one(axes, values, gensize, seed):
    rng, levels = np.random.default_rng(seed), np.array([axis.levels for axis in axes])
    x = rng.random((1, len(axes)))
    engine = started(x, values[:1], tuple(axes), seed, gensize=gensize)
    while len(x) < levels.prod():
        x = np.vstack([x, new := engine.ask()])
        if rng.random() < 0.7:  # otherwise they stay out
            engine.tell(table(new, rng.choice(values, len(new))))
    assert len(np.unique(np.floor(x * levels), axis=0)) == len(x) == levels.prod()
    assert len(engine.ask()) == 1


def test_a_batch_is_spread_and_keeps_away_from_points_that_are_out(rng):
    x = rng.random((10, 3))
    batch = started(x, stairs(x), gensize=8).ask()
    assert len(np.unique(batch, axis=0)) == 8
    engine = started(x, stairs(x), gensize=8)
    engine.avoid(batch)
    assert not (engine.ask()[:, None] == batch).all(axis=2).any()


def test_the_scale_and_offset_of_the_values_do_not_count(rng):
    x = rng.random((20, 3))
    assert np.array_equal(started(x, stairs(x)).ask(), started(x, (stairs(x) - 400) / 2**70).ask())


def test_infeasible_and_failed_points_do_not_flatten_the_feasible_ones():
    engine, x = started([[0.0]], [np.inf]), np.linspace(0.1, 1, 8)[:, None]
    f, violation = np.array([5, 6, 7, 8, *[1e150] * 4]), np.repeat([0.0, 1.0], 4)
    engine.tell(Batch(x, f, violation, violation[:, None]))
    assert engine._heights(list(range(9))) == pytest.approx([1, 0, 1 / 5, 1 / 3, 3 / 7, 1, 1, 1, 1])


def test_the_values_of_a_category_are_equally_far_apart():
    engine = started([[0.1]], [0], (Axis(5, ordered=False),))
    z = engine._embedded(engine._snapped(np.arange(0.1, 1, 0.2)[:, None]), 4)
    distances = np.linalg.norm(z[:, None] - z, axis=2)[np.triu_indices(5, 1)]
    assert distances == pytest.approx([0.5] * 10, abs=0.01)


def test_it_finds_the_best_step_among_integers_categories_and_failures():
    def cost(alloy, ribs, width):
        if width > 8:
            return np.nan
        return {"tin": 4, "lead": 0, "zinc": 7}[alloy] + abs(ribs - 6) + np.floor(2 * abs(width - 3))

    bounds = {"alloy": Categorical(["tin", "lead", "zinc"]), "ribs": Integer(0, 20), "width": (0, 10)}
    # One random point in 630 is on that step.
    assert [minimize(cost, bounds, variant="dycors", budget=90, seed=seed).fun for seed in range(3)] == [
        0
    ] * 3

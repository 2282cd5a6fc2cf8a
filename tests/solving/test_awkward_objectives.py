"""On generated awkward problems, "auto" never raises, and its result is true.

For a long run: AWKWARD_EXAMPLES=1000 pytest tests/solving/test_awkward_objectives.py
"""

import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from deportfolio import minimize, select
from deportfolio.selection import ranking
from deportfolio.selection.features import NAMES, UNKNOWN
from deportfolio.selection.landscape import TOPICS, measured

# Functions of z, which is 0 at a chosen point and within [-1, 1] in the box.
SHAPES = {
    "bowl": lambda z: z @ z,
    "kink": lambda z: np.abs(z).sum(),
    "cusp": lambda z: np.sqrt(np.abs(z)).max(),
    "steps": lambda z: np.floor(5 * np.abs(z)).sum(),
    "needle": lambda z: float(z @ z > 1e-3),
    "constant": lambda z: 1.0,
    "slope": lambda z: z.sum(),
    "overflow": lambda z: np.exp(3000 * z @ z),
    "pole": lambda z: -1 / (z @ z),
    "ripples": lambda z: z @ z - np.cos(40 * z).sum(),
}
REGIONS = {
    "nowhere": lambda z: False,
    "beside the optimum": lambda z: z[0] > 0.005,
    "from the optimum on": lambda z: z[0] > 0,
    "around the optimum": lambda z: z @ z < 0.01,
    "nearly everywhere": lambda z: np.abs(z).max() > 0.15,
    "speckles": lambda z: np.sin(1e7 * z.sum()) > 0.3,
    "everywhere": lambda z: True,
}
CONSTRAINTS = {
    "none": None,
    "active": lambda z: [0.1 - z.sum()],
    "two": lambda z: [z @ z - 0.05, z[0]],
    "impossible": lambda z: [1 + z @ z],
    "always met": lambda z: [0.0],
    "empty": lambda z: [],
    "huge": lambda z: [1e306 * z[0], np.exp(2000 * z[-1]) - 1],
    "failing": lambda z: [np.log(z[0] + 0.1)],
    "jumping": lambda z: [np.sign(z[0] + 0.05)],
}
RANGES = [(0, 1), (-5, 5), (3, 3), (1, 2), (1e-9, 1e9), (-1e150, 1e150), (1e6, 1e6 + 1e-7), (0, 1e-200)]
variables = st.tuples(
    st.sampled_from(RANGES),
    st.sampled_from(["real", "real", "integer", "log"]),
    st.sampled_from([0, 0.3, 0.5, 1]),
)
constraints = st.sampled_from(["none"] * len(CONSTRAINTS) + list(CONSTRAINTS))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=int(os.environ.get("AWKWARD_EXAMPLES", 40)))
@given(
    box=st.lists(variables, min_size=1, max_size=6),
    shape=st.sampled_from(list(SHAPES)),
    scale=st.sampled_from([1, 1, -1, 1e-300, 1e300]),
    offset=st.sampled_from([0, 0, 1e9, -1.7e308]),
    region=st.sampled_from(list(REGIONS)),
    failure=st.sampled_from([np.nan, np.inf, -np.inf, 1.7e308, "raise"]),
    inequalities=constraints,
    equalities=constraints,
    budget=st.integers(1, 60) | st.integers(200, 2500),
    start=st.booleans(),
    maximize=st.booleans(),
    seed=st.integers(0, 999),
)
def test_auto_never_raises_and_its_result_is_true(
    box, shape, scale, offset, region, failure, inequalities, equalities, budget, start, maximize, seed
):
    bounds, kinds, centre = zip(*box, strict=True)
    (lower, upper), kinds = np.array(bounds, float).T, np.array(kinds)
    seen = []

    def at(function, x):
        with np.errstate(all="ignore"):
            return function((x - lower) / np.where(upper > lower, upper - lower, 1) - centre)

    def value(x):
        return failure if at(REGIONS[region], x) else at(lambda z: offset + scale * SHAPES[shape](z), x)

    def objective(x):
        seen.append(x.copy())
        return float(value(x))  # raises on "raise"

    def standing(x):
        g, h = (np.array(at(CONSTRAINTS[name] or (lambda z: []), x)) for name in (inequalities, equalities))
        f = np.nan if (f := value(x)) == "raise" or not np.isfinite(f) else f
        return bool((g <= 0).all() and (np.abs(h) <= 1e-4).all() and f == f), f

    result = minimize(
        objective,
        bounds,
        inequalities=CONSTRAINTS[inequalities] and (lambda x: at(CONSTRAINTS[inequalities], x)),
        equalities=CONSTRAINTS[equalities] and (lambda x: at(CONSTRAINTS[equalities], x)),
        integrality=(integer := kinds == "integer") & (np.ceil(lower) <= upper),
        log_scale=(kinds == "log") & (lower > 0),
        x0=np.where(integer, np.floor(upper), upper) if start else None,
        maximize=maximize,
        budget=budget,
        seed=seed,
        on_error="skip",
    )
    assert result.nfev == len(seen) <= budget
    assert all(((lower <= x) & (x <= upper)).all() for x in seen)
    assert any(np.array_equal(x, result.x) for x in seen)
    usable = [f for feasible, f in map(standing, seen) if feasible]
    assert result.success == result.feasible == bool(usable) == standing(result.x)[0]
    assert not usable or result.fun == standing(result.x)[1] == (max if maximize else min)(usable)


@pytest.fixture(autouse=True)
def unguarded(request):
    """The guard around explanations would hide their faults from these tests."""
    if "guard" in request.node.name:
        yield
    else:
        with mock.patch.object(ranking, "_or_else", lambda explain, fallback: explain()):
            yield


def test_an_optimum_beside_a_failing_region():
    def objective(x):
        return np.nan if x[0] > 0.505 else np.abs(x - 0.5).sum()

    assert all(minimize(objective, [(0, 1)] * 3, budget=2000, seed=seed).fun < 1e-4 for seed in range(3))


@given(st.lists(st.sampled_from([UNKNOWN, UNKNOWN, 0.0, 0.1, 1.0]), min_size=len(NAMES), max_size=len(NAMES)))
def test_any_features_may_be_unknown(values):
    seen = measured(dict(zip(NAMES, values, strict=True)))
    assert "".join(topic.say(seen) for topic in TOPICS)


@pytest.mark.parametrize("part", ["features._measure", "ranking.describe_landscape"])
def test_the_guard_keeps_a_fault_in_explaining_from_ending_the_run(part, caplog):
    with mock.patch(f"deportfolio.selection.{part}", side_effect=KeyError("fault")):
        assert select(lambda x: x @ x, [(-1, 2)] * 2, budget=500, seed=0).landscape
        assert minimize(lambda x: x @ x, [(-1, 2)] * 2, budget=500, seed=0).fun < 1e-8
    assert "fault" in caplog.text

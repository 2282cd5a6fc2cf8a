"""Whatever a run writes as a table comes back through known=, x0= and tell."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from deportfolio import DeportfolioError, Optimizer, Problem, minimize
from deportfolio.files import MAX_TEXT_BYTES
from deportfolio.problems.known import read_known
from deportfolio.reports.result import evaluations_csv
from deportfolio.variables import Categorical, Integer, Ordered, Real

NAMES = [
    "a",
    "A",
    "a (mm)",
    "Na",
    "none",
    "value",
    "value_",
    "phase",
    "violation",
    "starts",
    "-x",
    "=1",
    "Δt",
]
NAMES += ["x, y", "x;y", 'say "x"', "two\nlines", " b", "1", "%", "#"]
CHOICES = [
    ["none", "Na", "K", "NA", "null", "nan", "-", "#N/A"],
    [None, "l1", "None"],
    [None, 5, 10],
    [float("nan"), 0.5],
    [True, False, "auto"],
    ["", "x", "X", "x "],
    ["-1", "+1", "=2", "'a", "a", "1,5", "é\nè"],
    [1, 2.5, 10**20],
    list(np.float32([0.1, 0.2])),
    [(1, 2), (3,), [4, 5]],
    [np.array([1, 2]), np.array([0.5, 3])],
    [np.sin, np.cos, int],
]
KINDS = st.one_of(
    st.sampled_from([(-1, 1), (0, 1e-300), (3, 3), Real(1e-9, 1e9, log=True), Real(0, 360, periodic=True)]),
    st.sampled_from(
        [Real(-1, 2, step=0.1), Integer(-5, 10**12), Integer(1, 99, log=True), Integer(3, 30, step=9)]
    ),
    st.builds(
        lambda kind, values: kind(values), st.sampled_from([Categorical, Ordered]), st.sampled_from(CHOICES)
    ),
)
OUTPUTS = st.sampled_from([1.5, None, 'a,\n"b', np.linspace(0, 1, 9000), {"k": [1]}])


@settings(max_examples=40, deadline=None)
@given(
    st.dictionaries(st.sampled_from(NAMES), KINDS, min_size=1, max_size=4)
    | st.lists(KINDS, min_size=1, max_size=3),
    st.dictionaries(st.sampled_from(["a", "A", "Value", "Na", "note", "x[0]"]), OUTPUTS, max_size=2),
    st.booleans(),
)
@example({"violation": (0, 1), "starts": (0, 1), "phase": (0, 1)}, {}, False)
@example({"violation": (0, 1)}, {}, True)
def test_every_table_reads_back(tmp_path_factory, bounds, outputs, constrained):
    points = []

    def objective(x):
        points.append(x.tolist())
        return {"value": len(points) / 7 if len(points) != 2 else np.nan, **outputs}

    limits = {"inequalities": lambda x: len(points) - 3.5} if constrained else {}
    how = {"budget": 5, "seed": 0, "variant": "de", "record": True, "named": False, **limits}
    result = minimize(objective, bounds, **how)
    (path := tmp_path_factory.getbasetemp() / "all.csv").write_bytes(b"".join(evaluations_csv(result)))
    problem = Problem(objective, bounds, named=False, **limits)
    for table in (result.evaluations, path):
        with warnings.catch_warnings(action="error"):
            known = read_known(table, problem)
        assert problem.variables.numbers(known.x).tolist() == points
        np.testing.assert_array_equal(known.value, result.evaluations["value"])
        assert np.array_equal(Problem(objective, bounds, named=False, x0=table).starts, known.x)
        with Optimizer(
            bounds, budget=50, seed=1, variant="de", asynchronous=True, constrained=constrained
        ) as told:
            told.tell(table)
            assert told.done or (told.result.fun, told.result.x.tolist()) == (result.fun, result.x.tolist())
    assert Problem(objective, bounds, named=False, x0=result.minima[:1]).x0.tolist() == result.x.tolist()
    assert read_known(result.minima, problem).value[0] == result.fun


def test_the_choice_none_stays_none_in_the_table():
    bounds = {"a": (0, 1), "depth": Categorical([None, 5])}
    table = minimize(lambda a, depth: a, bounds, budget=20, seed=0, variant="de", record=True).evaluations
    assert set(table.depth) == {None, 5}


def test_a_table_may_be_larger_than_other_files(tmp_path):
    (path := tmp_path / "old.csv").write_text(f"a,value,note\n0.5,1,{'x' * MAX_TEXT_BYTES}\n")
    assert read_known(path, Problem(sum, {"a": (0, 1)})).x.tolist() == [[0.5]]


def test_starts_and_told_points_may_lack_no_cell():
    table = pd.DataFrame({"a (mm)": [0.5, np.nan], "value": [1, 2]})
    for use in (lambda: Optimizer({"a": (0, 1)}, x0=table), lambda: Optimizer({"a": (0, 1)}).tell(table)):
        with pytest.raises(DeportfolioError, match="'a' has no value such as nan in row 1"):
            use()

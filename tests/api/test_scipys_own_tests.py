"""The tests that are installed with scipy, run against our `differential_evolution`.

Those that use only the public function are taken. Where one names a strategy, which would hand the run back
to scipy, the name is dropped, so that every test is of our solver.
"""

import inspect
import re
import traceback
import warnings

import numpy as np
import pytest

import deportfolio

with warnings.catch_warnings(action="ignore", category=pytest.PytestUnknownMarkWarning):
    theirs = pytest.importorskip("scipy.optimize.tests.test__differential_evolution")
Suite = theirs.TestDifferentialEvolutionSolver

DIFFERENT = {
    # A search paces itself by maxiter, so a short run is not a long one that was cut off.
    "test_intermediate_result": r"assert_equal\(callback.intermediate_result\[field\], val\)",
    # There is no `updating` to override and warn of.
    "test_vectorized": r"differential_evolution: the 'vector",
}
"""The tests that ours must fail, each with the line at which it does."""
LAST_BIT = {"test_integrality": r"assert res2.fun <= res.fun"}
"""A line that ranks two runs which both reach the optimum, so that rounding decides whether it holds."""


def is_public(test):
    source = inspect.getsource(test)
    private = re.search(r"DifferentialEvolutionSolver|_ConstraintWrapper|dummy_solver", source)
    return "differential_evolution" in source.partition(":")[2] and not private


NAMES = [name for name, test in vars(Suite).items() if name.startswith("test") and is_public(test)]


def run_on_ours(name, monkeypatch):
    """Run one of scipy's tests, and see that it has called our solver."""
    calls = []

    def ours(*arguments, strategy=None, **keywords):
        if not {"rng", "seed"} & keywords.keys():
            keywords["rng"] = 0
        calls.append(strategy := None if re.fullmatch(r"\w+(bin|exp)", str(strategy)) else strategy)
        return deportfolio.differential_evolution(*arguments, strategy=strategy, **keywords)

    monkeypatch.setattr(theirs, "differential_evolution", ours)
    suite = Suite()
    with np.errstate():  # its setup changes numpy's settings
        suite.setup_method()
        getattr(suite, name)()
    assert calls


def failing_line(name, monkeypatch):
    try:
        run_on_ours(name, monkeypatch)
    except (AssertionError, pytest.fail.Exception) as error:
        return next(frame.line for frame in traceback.extract_tb(error.__traceback__) if frame.name == name)
    return ""


@pytest.mark.parametrize("name", [name for name in NAMES if name not in DIFFERENT | LAST_BIT])
def test_scipys(name, monkeypatch):
    run_on_ours(name, monkeypatch)


@pytest.mark.parametrize("name", DIFFERENT)
def test_a_documented_difference_fails_at_its_own_line_and_no_earlier(name, monkeypatch):
    assert re.search(DIFFERENT[name], failing_line(name, monkeypatch))


@pytest.mark.parametrize("name", LAST_BIT)
def test_all_holds_but_a_comparison_in_the_last_bit(name, monkeypatch):
    assert failing_line(name, monkeypatch) in ("", LAST_BIT[name])


def test_scipys_tests_are_found():
    assert len(NAMES) >= 25 and set(DIFFERENT | LAST_BIT) <= set(NAMES)

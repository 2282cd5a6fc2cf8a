import numpy as np
import pytest

from deportfolio import Problem
from deportfolio.contract.presets import Preset
from deportfolio.experiments.cases import ObjectCase
from deportfolio.experiments.runs import RunSpec
from deportfolio.selection.portfolio import complement


def shrink(rate, **more):
    return Preset("shrink", {"rate": rate, "N": 10, **more}).updated({})


@pytest.fixture
def runs():
    """Short runs suit a search that narrows fast, and long ones in more dimensions one that does not."""

    def case(dimension):
        problem = Problem(lambda x: np.abs(x - 0.3).sum(1), [(-1, 2)] * dimension, vectorized=True, optimum=0)
        return ObjectCase.pack(problem, f"cone {dimension}")

    kinds = [(case(1), 100), (case(6), 900)]
    return [RunSpec(Preset("shrink"), case, budget, seed) for seed in range(12) for case, budget in kinds]


def test_it_adds_what_the_members_lack_within_its_budget_and_repeats_from_the_store(dispatcher, runs):
    def added(member):
        return complement(dispatcher, runs, [shrink(member)], [shrink(0.8)], ["rate", "absent"], 200, 0, "")

    slow = added(0.6)
    assert len(runs) < dispatcher.executed <= 200 + len(runs)
    fast = added(slow.params["rate"])  # this member leaves little to gain on the long runs
    assert fast.params["rate"] < 0.8 < slow.params["rate"] and slow.params["N"] == 10
    made = dispatcher.executed
    assert added(0.6) == slow and dispatcher.executed == made


def test_a_start_that_crashes_loses_and_no_budget_leaves_the_first(dispatcher, runs):
    starts = [shrink(0.8, fault="raise"), shrink(0.99), shrink(0.85)]
    assert complement(dispatcher, runs, [], starts, [], 0, 0, "") == starts[0] and not dispatcher.executed
    assert complement(dispatcher, runs, [], starts, [], 60, 0, "") == starts[2]

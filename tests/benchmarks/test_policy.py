"""Each switch of the search's ablation does something, so that no mechanism seems worthless by mistake."""

import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen

from deportfolio import Problem
from deportfolio.contract.presets import Preset
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.evaluator import Evaluator, Limits
from deportfolio.solving.policy import POLICY
from deportfolio.solving.run import Run

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
policy, training_cases = map(import_module, ("policy", "training_cases"))

SETTINGS = {"N_max": "3D", "polish": 0.7, "hops": 8, "restarts": True, "adaptive": True}
TRIED = 24
"""So many cases of each of a mechanism's sets. The test ends at the first on which the switch acts."""
PLATEAU = Problem(lambda x: np.ones(len(x)), [(-1, 1)] * 4, vectorized=True)
VALLEY = Problem(lambda x: rosen(x.T), [(-3, 4)] * 8, vectorized=True)
RARE = {
    "Idle population": (PLATEAU, 1800, {"polish": 0, "N_max": 12}),
    "Resume": (VALLEY, 4000, {"polish": 0.9, "polish_method": "simplex"}),
    "Wide first radius": (VALLEY, 200, {"polish_method": "cma"}),
}
"""A problem, a budget and settings for the mechanisms that short runs with the usual descent never reach."""


def points(problem, budget, settings, changes, probe=True):
    """What a run evaluates that has both descents and populations."""
    problem = problem.seeded(0)
    evaluator = Evaluator(problem, Calls(problem), Limits(budget, record=True))
    with policy.changed(changes) as constants, np.errstate(all="ignore"):
        run = Run(evaluator, 0, constants)
        if probe:
            run.probe()
        run.search(Preset("jade").updated(SETTINGS | settings))
    return b"".join(x.tobytes() for x, *_ in evaluator.record.batches)


def on_case(case, changes):
    return points(case.problem(), min(case.budget, 1500), {}, changes)


@cache
def usual(case):
    return on_case(case, {})


@pytest.mark.parametrize("name", [name for name in policy.MECHANISMS if name not in RARE])
def test_a_switch_changes_a_run_of_its_own_sets_and_is_undone(name):
    changes, sets = policy.MECHANISMS[name]
    cases = (policy.cases_of(each, 1.0)[number] for number in range(TRIED) for each in sets)
    witness = next((case for case in cases if usual(case) != on_case(case, changes)), None)
    assert witness, "the switch changes no run"
    assert on_case(witness, {}) == usual(witness)


@pytest.mark.parametrize("name", RARE)
def test_a_switch_of_a_rare_mechanism_changes_a_run_that_needs_it(name):
    before, without, after = (
        points(*RARE[name], changes, probe=False) for changes in ({}, policy.MECHANISMS[name][0], {})
    )
    assert (without == before, after == before) == (False, True)


def test_every_set_is_used_and_a_case_can_be_scored():
    assert {name for _, sets in policy.MECHANISMS.values() for name in sets} == set(policy.SETS)
    case = training_cases.Case("textbook", 4, 3, 1, 60)
    assert np.isfinite(policy.score_with(case, {"reach": 5.0}, Preset("jade").updated(SETTINGS)))


def test_each_range_holds_the_present_value():
    assert all(low < getattr(POLICY, name) < high for name, (low, high) in policy.RANGES.items())

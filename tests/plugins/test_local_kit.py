"""The kit finds a local search that cannot take turns with another, or that misuses contract 2."""

import threading

import numpy as np
import pytest

from deportfolio import LocalSearch
from deportfolio.testing.kit import run_check

_TURNS = "takes_turns_with_another_search"


class Stepper(LocalSearch):
    name, contract = "stepper", 2

    def search(self, problem):
        for _ in range(20):
            problem.evaluate(problem.rng.normal(problem.best_x, problem.radius, (1, len(problem.start))))


class Forgetful(Stepper):
    """It keeps its point in the class, where another search overwrites it."""

    def search(self, problem):
        for _ in range(20):
            problem.evaluate(problem.best_x[None] + problem.rng.normal(0, 0.1, (1, len(problem.start))))
            Forgetful.point = problem.best_x
            problem.evaluate(problem.start[None])
            problem.evaluate(Forgetful.point[None])


class Locking(Stepper):
    """It holds one lock for all its searches, as scipy's COBYQA does."""

    def search(self, problem):
        if not hasattr(Locking, "lock"):
            Locking.lock = threading.Lock()
        with Locking.lock:
            super().search(problem)


class Homebound(Stepper):
    plain_box = True


class Overspender(Stepper):
    """It divides by the generations that fit into its budget, which may be none."""

    def search(self, problem):
        problem.radius /= problem.budget // 10
        super().search(problem)


class OneEdged(Stepper):
    """It takes an equality for one constraint, where there are two."""

    handles_constraints = True

    def search(self, problem):
        problem.evaluate(np.full((1, 2), 0.7)).constraints.reshape(max(problem.equalities, 1))


@pytest.mark.parametrize(
    ("method", "check", "detail"),
    [
        (Forgetful, _TURNS, "when another runs beside it"),
        (Homebound, "keeps_its_declarations", "declares plain_box"),
        (Overspender, "stops_when_told", "ZeroDivisionError"),
        (OneEdged, "keeps_its_declarations", "with an equality"),
    ],
)
def test_a_fault_is_found_by_a_check_that_a_sound_method_passes(method, check, detail):
    assert run_check(Stepper, check, 60).status == "passed"
    assert detail in run_check(method, check, 60).detail


def test_a_lock_that_is_held_while_evaluating_hangs_only_in_turns():
    assert run_check(Locking, "repeats_under_a_seed", 60).status == "passed"
    assert "it hangs" in run_check(Locking, _TURNS, 0.2).detail

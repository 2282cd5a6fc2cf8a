"""Where the problem of a run is evaluated: in the run's own process, unless it may take that down."""

import atexit
import os
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from deportfolio.experiments.cases import Case, OwnCase
from deportfolio.problems.arrays import Array
from deportfolio.problems.problem import Problem
from deportfolio.problems.sending import Sent
from deportfolio.processes import child
from deportfolio.processes.pool import Processes
from deportfolio.solving.evaluation.calls import Calls
from deportfolio.solving.evaluation.sources import Source, gather
from deportfolio.solving.evaluation.workers import Evaluations

Item = TypeVar("Item")
Result = TypeVar("Result")
_eval_timeout: float | None = None


def with_eval_timeout(seconds: float, function: Callable[[Item], Result], task: Item) -> Result:
    """Carry out a task on a worker, where each evaluation of a user's problem may take so long."""
    global _eval_timeout
    _eval_timeout = seconds
    return function(task)


@lru_cache(maxsize=16)
def problem_of(case: Case) -> Problem:
    return case.problem()


def random_points(case: Case, count: int) -> Array:
    """Points within the bounds, the same each time."""
    box = problem_of(case).variables
    points = np.random.default_rng(0).uniform(box.lower, box.upper, (count, case.dimension))
    return box.rounded(points)


def source_of(case: Case, skip_errors: bool, seed: int = 0) -> Source:
    """`seed` decides the noise of a suite's noisy problem.

    A further process costs time at every batch, so it waits for a time limit or a first crash.
    """
    if isinstance(case, OwnCase) and (_eval_timeout or child.rank == child.AFTER_CRASH):
        assert case.sent
        calls = Calls(case.sent.problem, skip_errors, tidy=True)
        return partial(gather, Evaluations(calls, _stand_in(case.sent), _eval_timeout, sent=case.sent))
    return Calls(problem_of(case).seeded(seed), skip_errors, tidy=True)


@cache
def _stand_in(_: Sent) -> Processes[Any]:
    """The worker that evaluates this problem for this process, which is a worker too, and ends with it."""
    pool, owner = Processes[Any](1, {}, False, stands_in=True), os.getpid()
    atexit.register(lambda: pool.stop() if os.getpid() == owner else None)  # and not in its forks
    return pool

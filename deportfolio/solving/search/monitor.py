"""When a descent is paused or given up, judged from its best point after each iteration."""

import numpy as np

from deportfolio.solving.evaluation.points import Point
from deportfolio.solving.search.context import Context
from deportfolio.solving.search.neighbourhood import Descent, Paused

Trajectory = list[tuple[int, float, float]]
"""(evaluations spent, violation, value) of the best point at each iteration."""


class Needless(Exception):
    """The descent is settling far above the run's best point, or into a known minimum."""


class Blocked(Exception):
    """Every step runs into the edge of a region where the objective fails, which no gradient shows."""


class Monitor:
    """An `impatient` monitor pauses a descent that crawls, and a `patient` one never finds it outclassed."""

    def __init__(self, context: Context, start: Point, impatient: bool, patient: bool) -> None:
        evaluator, scales, self._basins, self._policy = context
        self._rival, self._impatient, self._patient = evaluator.best or start, impatient, patient
        self._lengths, self._failures = scales.lengths(self._rival.x), [0]
        self.trajectory = Trajectory()
        self.may_block = False

    def begin_rescue(self) -> None:
        self.trajectory.clear()
        self.may_block = self._impatient = False

    def iterated(self, descent: Descent) -> None:
        best = descent.best
        self.trajectory.append((descent.account.spent, *best.standing))
        self._failures.append(descent.failures)
        if not self._patient and self._is_outclassed():
            raise Needless
        if self.may_block and self._is_blocked():
            raise Blocked
        if self._impatient and self._crawls(len(best.x)):
            raise Paused
        known = self._basins.around(best.x, self._lengths)
        if known and known.smooth and known.point.standing <= best.standing:
            raise Needless

    def _is_blocked(self) -> bool:
        latest = self._failures[-self._policy.window :]
        return latest[-1] > 0 and len(latest) == self._policy.window and bool(np.diff(latest).all())

    def _is_outclassed(self) -> bool:
        trajectory, policy, rival = self.trajectory, self._policy, self._rival
        if len(trajectory) <= policy.window:
            return False
        (_, violation, then), now = trajectory[-1 - policy.window], trajectory[-1][2]
        return violation == 0 == rival.violation and 0 < then - now < policy.outclassed * (now - rival.f)

    def _crawls(self, dimension: int) -> bool:
        """Whether the descent is not getting far, and its gains do not fall tenfold as near a minimum."""
        trajectory, window = self.trajectory, self._policy.window + dimension // 2
        if len(trajectory) <= 2 * window or trajectory[-1][1] > 0:
            return False
        first, middle, last = (trajectory[-1 - back * window][2] for back in (2, 1, 0))
        return (first - middle) / 10 < middle - last < self._policy.crawl * window * abs(last)

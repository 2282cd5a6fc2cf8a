"""Telling a problem that fails at some points from an outage, in which it failed for a while."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deportfolio.experiments.cases import Case
from deportfolio.experiments.sources import source_of
from deportfolio.problems.arrays import Array
from deportfolio.processes.child import time_limit
from deportfolio.solving.evaluation.recheck import evaluate_one
from deportfolio.solving.evaluation.sources import Points, Reply, Source

_OF_STREAK = 3
"""So many points are kept of a streak of failures, since any one may be a point that always fails."""


def _failed(table: Array) -> NDArray[np.bool_]:
    return np.asarray(~np.isfinite(table[:, 0]) | ~(table < np.inf).all(axis=1))


class FailureLog:
    """A source that keeps a few points that failed: the first, the last, and the end of the longest streak.

    `earlier` are those of the run's probe.
    """

    def __init__(self, source: Source, earlier: Iterable[Array] = ()) -> None:
        self._source, self._earlier = source, list(earlier)
        self._ends: list[Array] = []
        self._streak: deque[Array] = deque(maxlen=_OF_STREAK)
        self._longest: list[Array] = []
        self._length = self._record = 0

    def __call__(self, points: Points) -> Reply:
        reply = self._source(points)
        if not (failed := _failed(reply.outputs.table)).any():
            self._length = 0
            return reply
        for x, fails in zip(
            points()[slice(None) if reply.places is None else reply.places], failed, strict=False
        ):
            self._length = self._length + 1 if fails else 0
            if fails:
                self._ends[1:] = [x]
                self._streak.append(x)
                if self._length > self._record:
                    self._record, self._longest = self._length, list(self._streak)
        return reply

    def points(self) -> list[Array]:
        return list({x.tobytes(): x for x in (*self._longest, *self._ends, *self._earlier)}.values())


def fails_again(task: tuple[Case, Array, float | None]) -> bool:
    """On a worker: whether all these points still fail."""
    case, points, seconds = task
    source = source_of(case, skip_errors=True)
    with time_limit(seconds):
        return all(_failed(evaluate_one(x, source)[None])[0] for x in points)

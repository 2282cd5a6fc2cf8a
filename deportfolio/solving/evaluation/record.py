"""What a run keeps of its evaluations: the best value's history, each engine's turns, and points."""

import copy
import math
from collections import defaultdict
from itertools import groupby
from typing import Any, NamedTuple

from deportfolio.contract.variant import Array, Batch
from deportfolio.solving.evaluation.points import Evaluated, Point

Phase = str | list[str]
"""What a batch, or each of its points, is for: "probe", "search", "polish", "average" and so on."""
MAX_EARLIER = 2000
"""So many of a run's first evaluations are kept for the variants that take its history."""
_HISTORY_STEP = 1.02


class Turn(str):
    """A phase that also names the engine at work. Each turn of an engine is an object of its own."""

    engine: str

    @classmethod
    def of(cls, engine: str, phase: str) -> "Turn":
        turn = cls(phase)
        turn.engine = engine
        return turn


class Row(NamedTuple):
    """A turn of an engine, with the run's best value after it. That is NaN until a point is feasible."""

    engine: str
    evaluations: int
    value: float


class Record:
    """`sign` is -1 for a maximisation. With `everything`, all the points are kept."""

    def __init__(self, sign: float, everything: bool) -> None:
        self._sign = sign
        self.history: list[tuple[int, float, float]] = []
        """(evaluations, value, violation) as the best point improved, about 2% of the evaluations apart."""
        self.batches: list[tuple[Array, Array, Array, Phase, Any]] | None = [] if everything else None
        """The points, values, violations, phase and extras of every batch."""
        self.earlier: list[Batch] = []
        """The run's first evaluations, and those that it was given."""
        self._room = MAX_EARLIER
        self._turns: dict[object, tuple[str, int, Point | None]] = {}
        """The phase, evaluations and best point of each turn, in the order of their last evaluations."""

    def fork(self) -> "Record":
        twin = copy.copy(self)
        twin.history, twin.earlier, twin._turns = list(self.history), list(self.earlier), dict(self._turns)
        return twin

    def add(self, found: Evaluated, phase: Phase, best: Point | None) -> None:
        """Enter a batch, after which the run's best point is `best`."""
        for each, count in ((phase, len(found.x)),) if isinstance(phase, str) else ((p, 1) for p in phase):
            key = id(each) if type(each) is Turn else each
            _, before, _ = self._turns.pop(key, (each, 0, None))
            self._turns[key] = each, before + count, best
        if self._room > 0:
            self._room -= len(found.x)
            self.earlier.append(Batch(found.x, found.f.copy(), found.violation.copy(), found.unmet.copy()))
        if self.batches is not None:
            self.batches.append(
                (found.x, found.f.copy(), found.violation.copy(), phase, found.outputs.extras)
            )

    def improved(self, when: int, best: Point) -> None:
        """Note that evaluation number `when` gave a new best point."""
        history = self.history
        if len(history) > 1 and when < _HISTORY_STEP * history[-2][0]:
            history.pop()
        if best.f < math.inf:
            history.append((when, self._sign * best.f, best.violation))

    @property
    def phases(self) -> defaultdict[str, int]:
        """The evaluations of each phase."""
        counts: defaultdict[str, int] = defaultdict(int)
        for phase, evaluations, _ in self._turns.values():
            counts[str(phase)] += evaluations
        return counts

    @property
    def turns(self) -> list[Row]:
        """The turns in the order in which they ended. Those of one engine in a row count as one."""
        rows = []
        for engine, group in groupby(self._turns.values(), lambda turn: getattr(turn[0], "engine", turn[0])):
            _, counts, (*_, best) = zip(*group, strict=True)
            valid = best is not None and best.violation == 0
            rows.append(Row(str(engine), sum(counts), self._sign * best.f if valid else math.nan))
        return rows

"""Judging, ordering and combining evaluated points."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array, Batch
from deportfolio.operators import compiled_in_place, tiered
from deportfolio.solving.evaluation.outputs import Outputs

SAME_VALUE = 1e-9
"""Values that agree to this share are the same answer."""
_NO_CONSTRAINTS = np.empty(0)


class Point(NamedTuple):
    """One evaluated point, in the user's variables."""

    violation: float
    f: float
    x: Array
    unmet: Array

    @property
    def standing(self) -> tuple[float, float]:
        """The violation and the value, which compare in the feasibility order: the lower, the better."""
        return self[:2]

    def batch(self) -> Batch:
        return Batch(self.x[None], np.array([self.f]), np.array([self.violation]), self.unmet[None])

    def ties(self, other: "Point") -> bool:
        """Whether the two are one answer, as the mirror images of a minimum are."""
        return self.violation == other.violation and abs(self.f - other.f) <= SAME_VALUE * abs(self.f)


@dataclass(slots=True)
class Evaluated:
    """What a batch of the user's points gave. The first four fields mean what those of a `Batch` do."""

    x: Array
    f: Array
    violation: Array
    unmet: Array
    outputs: Outputs
    best: int
    standing: tuple[float, float]
    """The violation and value of the `best` row."""
    failures: int
    cost: int
    """How many of the points had to be evaluated; the others were known."""
    late: NDArray[np.bool_] | None = None
    """The rows that an asynchronous run did not wait for, if any. They count as failed."""
    _point: Point | None = None

    def point(self) -> Point:
        if self._point is None:
            unmet = self.unmet[self.best].copy() if self.unmet.size else _NO_CONSTRAINTS
            self._point = tuple.__new__(Point, (*self.standing, self.x[self.best], unmet))
        return self._point

    def batch(self) -> Batch:
        """Without the late rows."""
        batch = Batch(self.x, self.f, self.violation, self.unmet)
        return batch if self.late is None or self.late.all() else take(batch, ~self.late)


def judge(x: Array, outputs: Outputs, sign: float, tolerance: float, cost: int) -> Evaluated:
    """`sign` is -1 for a maximisation, and `tolerance` is that of the equalities."""
    n, table = len(x), outputs.table
    f, violation, unmet = np.empty(n), np.empty(n), np.empty((n, outputs.layout.constraints))
    best, failures = _assess(table, outputs.layout.inequalities, tolerance, sign, f, violation, unmet)
    return Evaluated(
        x, f, violation, unmet, outputs, best, (violation.item(best), f.item(best)), failures, cost
    )


@tiered
@compiled_in_place
def _assess(
    values: Array, inequalities: int, tolerance: float, sign: float, f: Array, violation: Array, unmet: Array
) -> tuple[int, int]:
    """Fill the fields of a `Batch` from a table of outputs. Return the best row and the failures.

    Where only the objective failed, broken constraints still show the way. Any other failure ranks last.
    """
    best = failures = 0
    for i in range(values.shape[0]):
        total = 0.0
        known = True
        for k in range(unmet.shape[1]):
            value = values[i, k + 1]
            slack = 0.0
            if k >= inequalities:
                value, slack = abs(value), tolerance
            known &= value < np.inf
            unmet[i, k] = 0.0
            if value > slack:
                unmet[i, k] = value
                total += value - slack
        if known and abs(values[i, 0]) < np.inf:
            f[i], violation[i] = sign * values[i, 0], min(total, 1e300)
        elif known and total > 0:
            failures += 1
            f[i], violation[i] = np.inf, min(total, 1e300)
        else:
            failures += 1
            f[i] = violation[i] = np.inf
            for k in range(unmet.shape[1]):
                unmet[i, k] = np.inf
        if violation[i] < violation[best] or (violation[i] == violation[best] and f[i] < f[best]):
            best = i
    return best, failures


def order(batch: Batch | Evaluated) -> NDArray[np.intp]:
    """The rows from best to worst, in the feasibility order."""
    return np.lexsort((batch.f, batch.violation))


def take(batch: Batch, rows: NDArray[Any]) -> Batch:
    return Batch(*(field[rows] for field in batch))


def point(batch: Batch, row: int) -> Point:
    return Point(batch.violation.item(row), batch.f.item(row), batch.x[row].copy(), batch.unmet[row].copy())


def concatenate(batches: Iterable[Batch]) -> Batch:
    x, f, violation, unmet = zip(*batches, strict=True)
    # Until one point has been evaluated without raising, the number of constraints is unknown.
    count = max(block.shape[1] for block in unmet)
    blocks = [block if block.shape[1] == count else np.full((len(block), count), np.inf) for block in unmet]
    return Batch(np.concatenate(x), np.concatenate(f), np.concatenate(violation), np.concatenate(blocks))


def padded(count: int, batch_size: int, beside: int = 0) -> int:
    """`count`, raised until so many points fill whole batches together with those `beside` them."""
    return count + -(count + beside) % batch_size

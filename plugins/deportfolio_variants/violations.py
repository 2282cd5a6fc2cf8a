"""The CEC 2017 suite's own measure of violation."""

import math

import numpy as np

from deportfolio import Array, Batch
from deportfolio.operators import compiled


def with_mean_violation(batch: Batch) -> Batch:
    """The batch with its violation as the mean over the constraints, a broken equality counting in full."""
    mean = np.empty(len(batch.f))
    _average(batch.unmet, batch.violation, mean)
    return Batch(batch.x, batch.f, mean, batch.unmet)


@compiled
def _average(unmet: Array, violation: Array, mean: Array) -> None:
    n, constraints = unmet.shape
    for i in range(n):
        total = 0.0
        for k in range(constraints):
            total += unmet[i, k] / constraints
        mean[i] = total if constraints and violation[i] < math.inf else violation[i]

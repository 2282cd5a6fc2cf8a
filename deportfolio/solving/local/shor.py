"""Shor's r-algorithm, a gradient method for kinks (Shor and Zhurbenko, 1971).

Each line search ends just past its minimum, so gradients are taken beside the kinks and not on them. The
steps are then shortened along the difference of the last two gradients, which points across the kink.
"""

import math
from collections.abc import Callable

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.solving.local.neighbourhood import Neighbourhood

MAX_VARIABLES = 100
"""A decade of error takes about one gradient for each variable, which is beyond most budgets above this."""
_CONTRACTION = 4.0
"""Steps across a kink shrink by this factor. From 2.5 to 7 it makes little difference."""
_FIRST_STEP = 0.02
"""As a share of the axes' lengths."""
_DIFFERENCE = 0.01
"""Differences span this share of a step, so that few of them straddle a kink."""
_SHORTER, _LONGER = 0.5, 1.3
"""The step shrinks if the first of a line search overshoots, and grows with each further one that gains."""
_MOST_STEPS = 30
_HALVINGS = 3
"""The overshoot is halved so often: next to a gradient that costs little, and fewer let the search drift."""
_PATIENCE = 3
"""The search ends after so many iterations for each variable, and ten more, without a better point."""


def shor(near: Neighbourhood) -> None:
    allowance, n = near.allowance, len(near.origin)
    y, f, step, basis = near.origin, near.start.f, _FIRST_STEP, np.diag(near.lengths(near.origin))

    def gradient() -> Array:
        """Along the rows of `basis`, in which the problem is well conditioned."""
        slope = (near(near.mirror(y + _DIFFERENCE * step * basis)).f - f) / step
        return np.where(np.isfinite(slope), slope, 0.0)

    def along(t: float) -> float:
        return near(near.mirror(y + t * direction)[None]).standing[1]

    g, record, idle = gradient(), allowance.best, 0
    for iteration in range(1, allowance.limit):
        if not 0 < (size := math.hypot(*g)) < math.inf or idle > _PATIENCE * n + 10:
            return
        direction = -(g / size) @ basis
        t, f, step = past_minimum(along, f, step)
        y = y + t * direction
        last, g = g, gradient()
        if 0 < (size := math.hypot(*(g - last))) < math.inf:
            across = (g - last) / size
            basis -= (1 - 1 / _CONTRACTION) * np.outer(across, across @ basis)
            g -= (1 - 1 / _CONTRACTION) * (across @ g) * across
        idle, record = (idle + 1 if allowance.best is record else 0), allowance.best
        if iteration % (n + 2) == 0:  # single iterations often go uphill
            allowance.iterated()


def past_minimum(along: Callable[[float], float], f: float, step: float) -> tuple[float, float, float]:
    """A place a little beyond the minimum of a line that starts at `f`, its value, and the next step.

    Where the points beyond it fail, the place is the lowest one seen.
    """
    low, end = (0.0, f), (step, along(step))
    if not end[1] < f:
        step *= _SHORTER
    for number in range(_MOST_STEPS):
        if not end[1] < low[1]:
            break
        step *= _LONGER if number else 1.0
        low, end = end, (end[0] + step, along(end[0] + step))
    for _ in range(_HALVINGS):
        middle = (t := (low[0] + end[0]) / 2, along(t))
        low, end = (middle, end) if middle[1] < low[1] else (low, middle)
    return *(end if end[1] < math.inf else low), step

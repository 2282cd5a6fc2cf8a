"""Whether a descent has ended in a minimum, or has merely stalled.

A gradient method stops on a kink whether or not it is a minimum. Under constraints it cannot tell.
"""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from deportfolio.solving.search.context import Context
from deportfolio.solving.search.monitor import Trajectory
from deportfolio.solving.search.neighbourhood import Descent, Paused

_LINE = 1e-4 * np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
"""Offsets in shares of the variables' lengths."""
_MISFIT = 3e-3
"""The share of its change along the line by which a smooth function may depart from a parabola."""


def has_settled(trajectory: Trajectory) -> bool:
    """Whether a descent that was given up was all but finished: its last gains fell steadily and steeply."""
    values = [value for _, violation, value in trajectory[-5:] if violation == 0]
    gains = [before - after for before, after in pairwise(values)]
    return len(gains) == 4 and all(a > b > 0 for a, b in pairwise(gains)) and gains[-1] < 1e-3 * gains[0]


def rests_on_kink(context: Context, descent: Descent) -> bool:
    """Whether the objective or an active constraint is not smooth at the end, or that cannot be told."""
    evaluator, scales, basins, _ = context
    box, x = evaluator.problem.variables, descent.best.x
    lengths = scales.lengths(x)
    known = basins.around(x, lengths)
    if not evaluator.constrained or (known and known.finished and known.point.ties(descent.best)):
        return False
    inside = np.minimum(x - box.lower, box.upper - x) > _LINE[-1] * lengths
    if not (direction := np.cos(2.4 * np.arange(1, len(x) + 1)) * lengths * inside).any():
        return False
    with suppress(Paused):
        found = descent(x + np.outer(_LINE, direction))
        if not found.failures and found.late is None:
            values = np.column_stack([found.f, descent.constraints(found)])
            powers = np.vander(_LINE / 1e-4, 3)
            rise, change = values - values[2], np.ptp(values, axis=0)
            misfit = np.abs(rise - powers @ np.linalg.lstsq(powers, rise)[0]).max(axis=0)
            active = np.append(True, -values[2, 1:] <= change[1:])
            return bool((active & (misfit > _MISFIT * change + 1e-14 * np.abs(values[2]))).any())
    return True

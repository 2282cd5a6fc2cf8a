"""What a descent tries when it has come to rest with variables on their bounds."""

import numpy as np

from deportfolio.solving.evaluation.points import SAME_VALUE
from deportfolio.solving.search.neighbourhood import Descent

_INSIDE = (1e-3, 2e-2)
"""How far inside the other bound a variable is tried, as shares of its range."""
_TINIEST, _HALVINGS = -100.0, 7
"""Above a bound of 0, sizes from 10^-100 on are tried, until their exponent is known to within 1."""


def leave_bounds(descent: Descent) -> bool:
    """Try such variables elsewhere. True if that is better."""
    return cross_bounds(descent) or (descent.leads and lift_off_zero(descent))


def cross_bounds(descent: Descent) -> bool:
    """Try each such variable just inside its other bound, as suits an angle. True if that is better."""
    box, best = descent.evaluator.problem.variables, descent.best
    if not len(axes := np.flatnonzero(box.on_bound(best.x) & box.continuous)):
        return False
    inward = np.outer(_INSIDE, (box.upper - box.lower)[axes])
    low = best.x[axes] <= box.inner[0, axes]
    x = np.tile(best.x, (inward.size, 1))
    x[np.arange(len(x)), np.tile(axes, len(_INSIDE))] = np.where(
        low, box.upper[axes] - inward, box.lower[axes] + inward
    ).ravel()
    if len(x) <= descent.account.remaining:
        descent(x)
    return descent.best is not best and not descent.best.ties(best)


def lift_off_zero(descent: Descent) -> bool:
    """Look for a value between a bound of 0 and its stand-in, if the objective tells those two apart.

    A bisection finds the largest size that is no worse than 0. It lies just beyond the minimum, if any.
    """
    box, start = descent.evaluator.problem.variables, descent.best
    stand_ins = np.where(box.lower == 0, box.inner[0], np.where(box.upper == 0, box.inner[1], 0.0))
    at_zero = box.on_bound(start.x) & (np.abs(start.x) <= np.abs(stand_ins))
    for axis in np.flatnonzero(at_zero & box.continuous):
        x, sign = np.tile(descent.best.x, (2, 1)), np.sign(stand_ins[axis])
        x[:, axis] = 0.0, stand_ins[axis]
        ends = descent(x)
        if (
            ends.best
            or ends.violation.any()
            or np.isclose(ends.f[0], ends.f[1], rtol=SAME_VALUE**0.5, atol=0)
        ):
            continue
        low, high = _TINIEST, np.log10(abs(stand_ins[axis]))
        for _ in range(_HALVINGS):
            x = x[:1].copy()
            x[0, axis] = sign * 10 ** (middle := (low + high) / 2)
            low, high = (middle, high) if descent(x).standing <= ends.standing else (low, middle)
    return not (descent.best.ties(start) or box.on_bound(descent.best.x)[box.on_bound(start.x)].all())


def touch_bounds(descent: Descent) -> None:
    """Try them exactly on the bounds, which a search otherwise keeps clear of."""
    box = descent.evaluator.problem.variables
    for x in (descent.onward().x, descent.best.x):
        exact = np.where(x <= box.inner[0], box.lower, np.where(x >= box.inner[1], box.upper, x))
        if ((exact := np.where(box.periodic, x, exact)) != x).any():
            descent.evaluator.prefer(descent(exact[None]))

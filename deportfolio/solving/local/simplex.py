"""A direct search for kinks: scipy's Nelder-Mead with adaptive coefficients, begun anew while it gains."""

from contextlib import suppress

import numpy as np

from deportfolio.contract.variant import Array
from deportfolio.solving.batches import folded
from deportfolio.solving.local.neighbourhood import Neighbourhood

MAX_VARIABLES = 100
# Shares of an axis's length:
_FIRST_SIZE = 0.05
_COLLAPSED = 1e-13
_GAIN = 1e-9
"""A simplex that adds less than this share to the gain so far is the last."""
_PATIENCE = 30
"""A simplex is given up after this many evaluations for each variable without a better point."""


class _Stalled(Exception):
    pass


def simplex(near: Neighbourhood) -> None:
    allowance, size = near.allowance, _FIRST_SIZE
    while True:
        before = allowance.best
        origin = near.locate(before.x)
        with suppress(_Stalled):
            _one_simplex(near, origin, size)
        best = allowance.best
        if best.violation == before.violation and not before.f - best.f > _GAIN * abs(near.start.f - best.f):
            return
        travel = float(np.abs((near.locate(best.x) - origin) / near.lengths(origin)).max())
        size = min(max(travel, 1e4 * _COLLAPSED), _FIRST_SIZE)


def _one_simplex(near: Neighbourhood, origin: Array, size: float) -> None:
    from scipy.optimize import minimize

    allowance, lengths, n = near.allowance, near.lengths(origin), len(origin)
    leader, improved = allowance.best, allowance.spent

    def value(z: Array) -> float:
        nonlocal leader, improved
        if np.isnan(z.sum()):
            raise _Stalled
        found = near(near.mirror(origin + lengths * z)[None])
        if allowance.best is not leader:
            leader, improved = allowance.best, allowance.spent
        elif allowance.spent - improved > _PATIENCE * (n + 1):
            raise _Stalled
        if allowance.spent % (5 * n + 5) == 0:
            allowance.iterated()
        return min(folded(found).item() if near.constrained else found.standing[1], 1e300)

    corners = np.vstack([np.zeros(n), np.diag(np.where(origin + size * lengths > near.upper, -size, size))])
    limits = {"maxiter": 10**9, "maxfev": 10**9, "xatol": _COLLAPSED, "fatol": np.inf}
    options = {"initial_simplex": corners, "adaptive": n > 2, **limits}
    minimize(value, corners[0], method="Nelder-Mead", options=options)

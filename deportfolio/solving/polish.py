"""Local search from one point with scipy's quasi-Newton methods, on scaled variables."""

import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from deportfolio.solving.batches import Point
from deportfolio.solving.evaluator import Evaluator
from deportfolio.variant import Array

MAX_DENSE = 60
"""Up to this many variables SLSQP's full Hessian estimate is used; above it, L-BFGS-B."""
MAX_CONSTRAINED = 300
_STENCIL_NUMBERS = 10**7
_TRUST = 0.25
_WALL = 1e6
_CURVATURE_STEP = 1e-5
_FORWARD_STEP = 1e-8
_CENTRAL_STEP = 1e-7
_MARGIN = 1e-12
_STILL = 1e-10
_ROUNDS = 6


class Polished(NamedTuple):
    best: Point
    finished: bool
    """Whether it stopped of its own accord, within its allowance."""
    converged: bool
    """Whether it ended in a smooth minimum, so that searching on around it is pointless."""
    trace: list[tuple[int, float, float]]
    """(evaluations spent, violation, value) of the best point at each iteration."""


class _Halt(Exception):
    """The allowance is spent."""


class _Still(Exception):
    """The iterates have stopped moving."""


def least_allowance(evaluator: Evaluator) -> float:
    """The fewest evaluations worth giving to `polish`; infinite where it cannot work."""
    n = int(np.count_nonzero(~evaluator.space.integer))
    return np.inf if n == 0 or (evaluator.problem.constrained and n > MAX_CONSTRAINED) else 2 * n + 4


def polish(evaluator: Evaluator, start: Point, allowance: int) -> Polished:
    """Descend from `start` for at most `allowance` evaluations, holding its integers fixed."""
    evaluator.leader = start
    descent = _Descent(evaluator, start.x, allowance)
    finished = converged = False
    if start.f < np.inf and allowance >= least_allowance(evaluator):
        with suppress(_Halt):
            converged, finished = descent.run(), True
    descent.note()
    return Polished(
        evaluator.leader, finished, converged and not evaluator.space.integer.any(), descent.trace
    )


class _Descent:
    """Rounds of descent, each rescaled by the curvature where it starts; the first uses cheaper gradients."""

    def __init__(self, evaluator: Evaluator, x: Array, allowance: int) -> None:
        self.evaluator = evaluator
        self.base = x
        self.free = np.flatnonzero(~evaluator.space.integer)
        self.begun = evaluator.nfev
        self.end = evaluator.nfev + allowance
        self.constrained = evaluator.problem.constrained
        self.trace: list[tuple[int, float, float]] = []
        self._last: tuple[bytes, Array] = (b"", np.empty(0))

    @property
    def best(self) -> Point:
        assert self.evaluator.leader is not None
        return self.evaluator.leader

    def note(self) -> None:
        self.trace.append((self.evaluator.nfev - self.begun, self.best.violation, self.best.f))

    def run(self) -> bool:
        u = self.base[self.free]
        start = self.best
        for number in range(_ROUNDS):
            before = self.best
            u, solved = self._round(u, central=number > 0)
            if self.constrained:
                if solved and number and self.best.violation == 0:
                    return True
            else:
                u = self.best.x[self.free]
            gain, total = before.f - self.best.f, start.f - self.best.f
            if self.best is before or (
                number and before.violation == 0 and gain < 1e-6 * total and not self.constrained
            ):
                if number or self.best is before and not self.constrained and not self._smooth(u):
                    break
        return not self.constrained and self._smooth(u)

    def rows(self, points: Array) -> Array:
        """A row per point: the value to minimise, then values that must be <= 0. NaN where it failed."""
        evaluator = self.evaluator
        if evaluator.nfev + len(points) > self.end:
            raise _Halt
        if len(self.free) < len(self.base):
            full = np.tile(self.base, (len(points), 1))
            full[:, self.free] = points
            points = full
        f = evaluator(points).f
        rows = f[:, None]
        if self.constrained:
            # An equality is a band, which also copes with redundant ones.
            values, band = evaluator.values, 0.99 * evaluator.problem.equality_tolerance
            g, h = values.rows[:, 1 : 1 + values.inequalities], values.rows[:, 1 + values.inequalities :]
            rows = np.concatenate([rows, np.maximum(g, -1e100), h - band, -h - band], axis=1)
        rows[f == np.inf] = np.nan
        return rows

    def row(self, u: Array) -> Array:
        if self._last[0] != (key := u.tobytes()):
            self._last = key, self.rows(u[None].copy())[0]
        return self._last[1]

    def slopes(self, u: Array, *steps: Array) -> list[Array]:
        """Difference quotients along each axis, (n, columns) for each array of steps, evaluated as a batch."""
        n, centre = len(u), self.row(u)
        moved = np.concatenate([u + step for step in steps])
        blocks = []
        for first in range(0, len(moved), size := max(1, _STENCIL_NUMBERS // n)):
            index = np.arange(first, min(first + size, len(moved)))
            points = np.empty((len(index), n))
            points[:] = u
            points[index - first, index % n] = moved[index]
            blocks.append(self.rows(points))
        changes = (np.concatenate(blocks) - centre).reshape(len(steps), n, -1)
        return [change / ((u + step) - u)[:, None] for change, step in zip(changes, steps, strict=True)]

    def parabola(self, u: Array, h: float) -> tuple[Array, Array]:
        """First and second derivatives from two more points on each axis, both inside the cube."""
        a = np.where(u + h > 1, -2 * h, h)
        b = np.where(u - h < 0, 2 * h, -h)
        up, down = self.slopes(u, a, b)
        up, down = np.where(np.isnan(up), down, up), np.where(np.isnan(down), up, down)
        bend = (up - down) / (a - b)[:, None]
        return _finite(up - bend * a[:, None]), _finite(2 * bend)

    def _round(self, origin: Array, central: bool) -> tuple[Array, bool]:
        from scipy.optimize import Bounds, minimize

        centre = self.row(origin)
        if np.isnan(centre[0]):
            return self.best.x[self.free], False
        slope, bend = self.parabola(origin, _CURVATURE_STEP)
        unit, scale = self._scales(slope, bend)
        if not scale[0] > 0:
            return origin, False
        offset = np.zeros(len(centre))
        offset[0] = centre[0]
        offset[1:] = -_MARGIN * np.linalg.norm(slope[:, 1:], axis=0)
        state = {"u": origin, "still": 0, "slope": slope}

        def place(y: Array) -> Array:
            return np.minimum(np.maximum(origin + unit * y, 0.0), 1.0)

        def values(y: Array) -> Array:
            row = self.row(place(y))
            return (
                np.full(len(scale), _WALL) if row[0] != row[0] else np.minimum((row - offset) / scale, 1e100)
            )

        def jacobian(y: Array) -> Array:
            u = place(y)
            if not np.array_equal(u, state["u"]):
                self.note()
                state["still"] = (
                    state["still"] + 1
                    if np.abs(u - state["u"]).max() < (_STILL if central else 10 * _FORWARD_STEP)
                    else 0
                )
                state["u"] = u
                if state["still"] > 2 or np.isnan(self.row(u)[0]):
                    raise _Still
                if central:
                    state["slope"] = self.parabola(u, _CENTRAL_STEP)[0]
                else:
                    state["slope"] = _finite(
                        self.slopes(u, np.where(u > 0.5, -_FORWARD_STEP, _FORWARD_STEP))[0]
                    )
            return np.ascontiguousarray((state["slope"] * unit[:, None] / scale).T)

        options: dict[str, Any] = {"method": "SLSQP", "options": {"maxiter": 10**6, "ftol": 1e-16}}
        if self.constrained:
            options["constraints"] = {
                "type": "ineq",
                "fun": lambda y: -values(y)[1:],
                "jac": lambda y: -jacobian(y)[1:],
            }
            options["options"]["ftol"] = 1e-14
        elif len(origin) > MAX_DENSE:
            options = {
                "method": "L-BFGS-B",
                "options": {"maxiter": 10**6, "maxfun": 10**9, "ftol": 0, "gtol": 0, "maxcor": 30},
            }
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scipy.optimize")
            try:
                found = minimize(
                    lambda y: values(y)[0],
                    np.zeros(len(origin)),
                    jac=lambda y: jacobian(y)[0],
                    bounds=Bounds(-origin / unit, (1 - origin) / unit),
                    **options,
                )
            except _Still:
                return state["u"], True
        return (place(found.x), bool(found.success)) if np.isfinite(found.x).all() else (state["u"], False)

    def _scales(self, slope: Array, bend: Array) -> tuple[Array, Array]:
        """Units for the variables and the columns, in which gradients and the Hessian's diagonal are about 1."""
        g = np.abs(slope[:, 0])
        size = max(g.max(), np.abs(bend[:, 0]).max())
        if size == 0:
            unit, drop = np.full(len(g), _TRUST), float(self.constrained)
        else:
            g = g / size
            curvature = np.maximum(np.abs(bend[:, 0]) / size, (g.max() if self.constrained else g) / _TRUST)
            curvature = np.maximum(curvature, 1e-6 * np.median(curvature[curvature > 0]))
            drop = max(float(np.sum(g**2 / curvature)), 1e-24)
            unit, drop = np.sqrt(drop / curvature), drop * size
        scale = np.linalg.norm(slope * unit[:, None], axis=0)
        scale[scale == 0] = 1.0
        scale[0] = drop
        return unit, scale

    def _smooth(self, u: Array) -> bool:
        """Whether the objective rises like a parabola around `u`: a hundredfold over ten times the distance."""
        inside = np.minimum(u, 1 - u) > 1e-9
        if not inside.any():
            return True
        direction = np.where(inside, np.cos(np.arange(1, len(u) + 1) * 2.4), 0) * np.minimum(
            1, 1e4 * np.minimum(u, 1 - u)
        )
        near_up, near_down, far_up, far_down = (
            self.rows(u + np.outer([1e-6, -1e-6, 1e-5, -1e-5], direction))[:, 0] - self.best.f
        )
        return bool(min(near_up, near_down) > 0 and far_up + far_down > 70 * (near_up + near_down))


def _finite(array: Array) -> Array:
    array[~np.isfinite(array)] = 0.0
    return array

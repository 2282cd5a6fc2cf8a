"""A descent by scipy's SLSQP, or its L-BFGS-B for many variables, on scaled variables."""

from contextlib import suppress
from typing import Any

import numpy as np

from deportfolio import Array, Float, Int
from deportfolio.operators import Differences
from deportfolio_local.rounds import GradientMethod

_MAX_CONSTRAINED = 300
"""SLSQP's work on each step grows with the cube of the number of variables."""
_WALL = 1e6
"""The scaled value shown for a point that failed."""
_BOLD = 100
"""BFGS corrects a step that is too long far sooner than one that is too short."""
# Shares of an axis's length:
_MARGIN = 1e-12
"""Constraints are met with this much to spare, since an inequality has no tolerance."""
_CLOSE = 1e-5
"""After a step this short, differences are central."""
_STRUGGLE = 5
"""A line search of more points than this suggests that the gradient is poor."""
_RESTORING = 5
"""The most steps back onto the constraints."""


class _Stalled(Exception):
    """The iterates have stopped getting anywhere."""


class SLSQP(GradientMethod):
    """scipy's SLSQP, or its L-BFGS-B for many unconstrained variables, on difference gradients."""

    name = "slsqp"
    contract = 2
    handles_constraints = True
    first_step = Float(
        0.25, low=1e-6, high=1, tune=(0.02, 1), log=True, help="Longest first step, in lengths"
    )
    dense = Int(60, help="Above so many unconstrained variables, L-BFGS-B is used")

    @classmethod
    def takes(cls, dimension: int, constrained: bool) -> bool:
        return dimension <= _MAX_CONSTRAINED or not constrained

    def descend(self, differences: Differences, x: Array, central: bool) -> tuple[Array, bool]:
        descent = _Descent(differences, x, central, self.first_step)
        x, rested = descent.run(self.dense)
        return descent.restored(x), rested


class _Descent:
    """One call of scipy, in units where the gradients and the Hessian's diagonal start at about 1.

    Gradients are forward differences until the steps get short or a line search struggles, then central.
    """

    def __init__(self, differences: Differences, origin: Array, central: bool, trust: float) -> None:
        self._differences, self._problem, self._central = differences, differences.problem, central
        self._origin = self._x = origin
        centre = differences.at(origin)
        jacobian, curvature = differences.curvature(origin)
        self._lengths = lengths = self._problem.lengths(origin)
        relative = jacobian * lengths[:, None]
        unit, self._scale = _units(relative, curvature * lengths**2, self._problem.constrained, trust)
        self._unit = unit * lengths
        margins = max(_MARGIN, 3 * differences.rounding) * np.linalg.norm(relative[:, 1:], axis=0)
        if edges := 2 * self._problem.equalities:  # the margins must leave some of each tolerance
            bands = np.tile(-centre[-edges:].reshape(2, -1).sum(axis=0), 2)
            margins[-edges:] = np.minimum(margins[-edges:], np.abs(bands) / 4)
        # A constraint that holds only on the bounds, as a closed switch's does, has no margin to give.
        ends = np.array([self._problem.lower, self._problem.upper]) - origin
        least = centre[1:] + (ends[:, :, None] * jacobian[:, 1:]).min(axis=0).sum(axis=0)
        self._offset = np.append(centre[0], np.where(np.abs(least) <= 2 * margins, 0.0, -margins))
        self._derivatives = differences.jacobian(origin, lengths, True) if central else jacobian
        self._since = self._problem.used
        self._idle = 0

    def run(self, dense: int) -> tuple[Array, bool]:
        from scipy.optimize import Bounds, minimize

        problem, origin, unit = self._problem, self._origin, self._unit
        if not (
            self._scale[0] > 0 and np.isfinite(self._scale).all() and 0 < unit.min() <= unit.max() < np.inf
        ):
            return origin, False
        how: dict[str, Any] = {"method": "SLSQP", "options": {"maxiter": 10**6, "ftol": 1e-16}}
        if len(self._scale) > 1:
            how["options"]["ftol"] = 1e-14
            how["constraints"] = {
                "type": "ineq",
                "fun": lambda z: -self._values(z)[1:],
                "jac": lambda z: -self._jacobian(z)[1:],
            }
        elif len(origin) > dense:
            limits = {"maxiter": 10**6, "maxfun": 10**9, "ftol": 0, "gtol": 0, "maxcor": 30}
            how = {"method": "L-BFGS-B", "options": limits}
        with suppress(_Stalled):
            found = minimize(
                lambda z: self._values(z)[0],
                np.zeros(len(origin)),
                jac=lambda z: self._jacobian(z)[0],
                bounds=Bounds((problem.lower - origin) / unit, (problem.upper - origin) / unit),
                **how,
            )
            return self._place(found.x), bool(found.success)
        return self._x, True

    def restored(self, x: Array) -> Array:
        """Step from a last iterate that is better but infeasible onto the constraints, by Newton's method.

        SLSQP meets them only in the limit, which it does not reach at a kink.
        """
        differences, problem, broken = self._differences, self._problem, np.zeros(len(self._scale) - 1, bool)
        for _ in range(_RESTORING * problem.constrained):
            row = differences.at(x)
            if not ((row[1:] > 0).any() and (0, row[0]) < problem.best):
                break
            broken |= row[1:] > 0
            free = (problem.lower < x) & (x < problem.upper)
            normals = (self._derivatives[:, 1:] * (free * self._lengths)[:, None]).T[broken]
            if not np.isfinite(normals).all():
                break
            x = problem.clip(
                x - self._lengths * np.linalg.lstsq(normals, (row - self._offset)[1:][broken])[0]
            )
        return x

    def _place(self, z: Array) -> Array:
        if np.isnan(z.sum()):
            raise _Stalled
        return self._problem.clip(self._origin + self._unit * z)

    def _values(self, z: Array) -> Array:
        row = self._differences.at(self._place(z))
        if np.isnan(row).any():
            return np.full(len(self._scale), _WALL)
        scaled: Array = np.minimum((row - self._offset) / self._scale, 1e100)
        return scaled

    def _jacobian(self, z: Array) -> Array:
        differences, problem, x = self._differences, self._problem, self._place(z)
        if step := np.abs((x - self._x) / self._lengths).max():
            problem.iterated()
            struggled = problem.used - self._since > _STRUGGLE
            self._idle = self._idle + 1 if self._central and (struggled or step < differences.step) else 0
            self._central |= struggled or step < _CLOSE
            if self._idle > 2 or np.isnan(differences.at(x)).any():
                raise _Stalled
            self._derivatives = differences.jacobian(x, self._problem.lengths(x), self._central)
            self._x, self._since = x, problem.used
        return np.ascontiguousarray((self._derivatives * self._unit[:, None] / self._scale).T)


def _units(jacobian: Array, curvature: Array, constrained: bool, trust: float) -> tuple[Array, Array]:
    """A unit for each variable and a scale for each column; the objective's is 0 where it is flat."""
    g, curvature = np.abs(jacobian[:, 0]), np.abs(curvature)
    if 0 < (size := np.max([g, curvature])) < np.inf:
        g, curvature = g / size, curvature / size
        # The floor keeps the first step within `trust` on every axis.
        diagonal = np.maximum(curvature, (g.max() if constrained else g) / trust)
        diagonal = np.maximum(diagonal, 1e-6 * np.median(diagonal[diagonal > 0]))
        drop = max(float(np.sum(g**2 / diagonal)), 1e-24)
        unit, drop = np.sqrt((1 if constrained else _BOLD) * drop / diagonal), drop * size
    else:
        unit, drop = np.full(len(g), trust), float(constrained)
    norms = np.linalg.norm(jacobian[:, 1:] * unit[:, None], axis=0)
    return unit, np.append(drop, np.where(norms > 0, norms, 1.0))

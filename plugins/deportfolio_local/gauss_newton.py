"""Levenberg and Marquardt's damped Gauss-Newton method, inside bounds.

It is written here because scipy's `least_squares` pays for a new Jacobian at every step. This one corrects
the last by Broyden's update for as long as its steps keep their promise, and bends a step that falls short
along the valley, by the second derivative that the trial itself has measured (Transtrum and Sethna, 2012).
Linear parameters are treated like any other, since finding them costs what eliminating them saves.
"""

import numpy as np

from deportfolio import Array, Bool, Float, LocalProblem, LocalSearch
from deportfolio.operators import box_step, difference_quotients

_STEP = 1e-7
"""The first difference step, as a share of an axis's length."""
_SETTLED = 1e-11
"""A fresh Jacobian that promises less than this share of the value has found a minimum."""
_LEAST_RADIUS = 1e-13
_SHORTER = 1e-3
"""An axis is this much shorter than it seemed if a difference step has reached past the model's features."""


class GaussNewton(LocalSearch):
    """Gauss-Newton steps in a trust region (Levenberg-Marquardt), for a fit whose residuals are at hand."""

    name = "gauss-newton"
    max_variables = 300
    needs_residuals = finishes = True
    first_radius = Float(1.0, low=1e-6, high=10, tune=(0.1, 3), log=True, help="First radius, in lengths")
    reuse = Float(
        0.25,
        high=2,
        tune=(0.1, 1),
        help="Share of its promise that a step must keep to go on without a new Jacobian",
    )
    bend = Bool(True, help="Correct a poor step for the valley's curvature")

    @classmethod
    def least_budget(cls, dimension: int) -> int:
        return 4 * dimension

    def search(self, problem: LocalProblem) -> bool:
        model, radius = _Model(problem), self.first_radius
        if not np.isfinite(model.f):
            return False
        while model.measure():
            fresh = True
            while True:
                d, promise = model.step(model.r, radius)
                length = float(np.linalg.norm(d / model.lengths))
                if not promise > _SETTLED * model.f or length < _LEAST_RADIUS:
                    if fresh:
                        return radius > 1e3 * _LEAST_RADIUS and not model.failed
                    break
                before, expected = model.f, model.r + d @ model.J
                f, r = model.at(d)
                if self.bend and not before - f > 0.5 * promise and f < np.inf and fresh:
                    correction = model.correction(r - expected, d)
                    if np.linalg.norm(correction / model.lengths) < length:
                        other = model.at(d + correction)
                        d, (f, r) = (d + correction, other) if other[0] < f else (d, (f, r))
                ratio = (before - f) / promise
                if ratio > 0.75:
                    radius = max(radius, 2.5 * length)
                elif fresh and not ratio > 0.25:
                    radius = length / (2 if ratio > 0 else 4)
                if f < before:
                    model.move(d, f, r)
                    fresh = False
                    if not ratio > self.reuse:
                        break
                elif not fresh:
                    break
            problem.iterated()
        return False


class _Model:
    """The residuals r at x, and their Jacobian J with a row for each variable."""

    def __init__(self, problem: LocalProblem) -> None:
        self._problem, self.x, self._bounds = problem, problem.start, np.array([problem.lower, problem.upper])
        self._steps, self.failed = np.full(len(self.x), _STEP), False
        self._shares, self._checked = np.ones(len(self.x)), np.zeros(len(self.x), bool)
        """The share of each axis's length that counts, and whether a shorter step has confirmed it."""
        self.f, self.r = self.at(0 * self.x)

    def at(self, d: Array) -> tuple[float, Array]:
        batch = self._problem.evaluate((self.x + d)[None])
        return batch.f.item(), batch.residuals[0]

    def measure(self) -> bool:
        """Take forward differences, longer ones where rounding hides the change. False if all is flat."""
        problem, x, axes = self._problem, self.x, np.arange(len(self.x))
        self.lengths, self.J, self._gradient = (
            problem.lengths(x) * self._shares,
            np.zeros((len(x), len(self.r))),
            np.zeros(len(x)),
        )
        self.failed = False
        for _ in range(3):
            h = (
                np.maximum(self._steps, np.sqrt(problem.noise / max(self.f, 1e-300))).clip(0, 0.01)
                * self.lengths
            )[axes]
            h = (x[axes] + np.where(x[axes] + h > problem.upper[axes], -h, h)) - x[axes]
            batch = problem.evaluate(x + np.eye(len(x))[axes] * h[:, None])
            self.J[axes] = difference_quotients(batch.residuals.copy(), self.r.copy(), h)[0]
            changes = batch.residuals - self.r
            # Of long residuals we see a sketch, but f is exact, and gives J·r exactly.
            self._gradient[axes] = np.nan_to_num(
                (batch.f - self.f - np.vecdot(changes, changes)) / (2 * h), posinf=0, neginf=0
            )
            self.failed |= bool((batch.f == np.inf).any())
            faint = (np.count_nonzero(changes, axis=1) == 0) & (self._steps[axes] < 1e-3)
            if not len(axes := axes[faint]):
                break
            self._steps[axes] *= 100
        if self._has_overreached():
            return self.measure()
        self._bias = (
            self._gradient - self.J @ self.r if abs(self.r @ self.r - self.f) > 1e-9 * self.f else None
        )
        return bool(self.J.any())

    def _has_overreached(self) -> bool:
        """Check, by a shorter one, each step that changed the residuals by a good part of themselves.

        A variable with a large offset, such as the time of a peak, has features far smaller than itself.
        """
        x, h = self.x, self._steps * self.lengths
        large = np.vecdot(self.J, self.J) * h**2 > 0.01 * self.f
        axes = np.flatnonzero(large & ~self._checked & (_SHORTER * h > 100 * np.spacing(np.abs(x))))
        if not len(axes) or self._problem.noise or not self.f:
            return False
        h = (x + np.where(x + h > self._problem.upper, -_SHORTER, _SHORTER) * h - x)[axes]
        residuals = self._problem.evaluate(x + np.eye(len(x))[axes] * h[:, None]).residuals
        near, far = (residuals - self.r) / h[:, None], self.J[axes]
        beyond = near.any(axis=1) & (np.vecdot(near - far, near - far) > 0.01 * np.vecdot(near, near))
        self._checked[axes] = ~beyond
        self._shares[axes[beyond]] *= _SHORTER
        return bool(beyond.any())

    def step(self, r: Array, radius: float) -> tuple[Array, float]:
        """The best step within `radius` and the bounds, and the gain that it promises."""
        A, g = self.J * self.lengths[:, None], (self.J @ r) * self.lengths
        free = ~(
            ((self.x <= self._bounds[0] + 1e-10 * self.lengths) & (g > 0))
            | ((self.x >= self._bounds[1] - 1e-10 * self.lengths) & (g < 0))
        )
        if not (free.any() and np.isfinite(A).all() and A[free].any()):
            return 0 * g, 0.0
        U, s, _ = np.linalg.svd(A[free], full_matrices=False)
        if self._bias is not None and np.sum((g[free] @ U / np.maximum(s, 1e-9 * s[0])) ** 2) < self.f / 2:
            g = g + self._bias * self.lengths
        along, squares, damping = g[free] @ U / s[0] ** 2, (s / s[0]) ** 2, 1e-18
        for _ in range(30):  # Newton's method on 1 / |step|, as in Moré (1978)
            z = along / (squares + damping)
            if (size := float(np.linalg.norm(z))) < 1.1 * radius:
                break
            damping += (size / radius - 1) * size**2 / np.sum(z**2 / (squares + damping))
        d = np.zeros(len(g))
        d[free] = -(U @ z) * self.lengths[free]
        self._solver = free, U, squares + damping, s[0]
        if (self._problem.clip(self.x + d) != self.x + d).any():
            B = self.J @ self.J.T / s[0] ** 2 + np.diag(max(damping, 1e-14) / self.lengths**2)
            box_step(B, g / self.lengths / s[0] ** 2, self.x, self._bounds, 2 * radius * self.lengths, d)
        change = d @ self.J
        return d, float(-2 * (g / self.lengths) @ d - change @ change)

    def correction(self, miss: Array, d: Array) -> Array:
        """What must be added to the step `d` to make up for the residuals' `miss`, under the same damping."""
        free, U, damped, largest = self._solver
        correction = np.zeros(len(d))
        correction[free] = (
            -(U @ (((self.J @ miss) * self.lengths)[free] @ U / largest**2 / damped)) * self.lengths[free]
        )
        return self._problem.clip(self.x + d + correction) - self.x - d

    def move(self, d: Array, f: float, r: Array) -> None:
        """Go to x + d, and correct the Jacobian along that step by Broyden's update."""
        z = d / self.lengths
        self.J += np.outer(z / self.lengths / (z @ z), r - self.r - d @ self.J)
        self.x, self.f, self.r = self._problem.clip(self.x + d), f, r

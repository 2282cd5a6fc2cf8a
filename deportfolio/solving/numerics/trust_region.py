"""One step of a trust-region method whose only state is a table of evaluated points.

Around the best point, f(centre + S·z) ≈ f(centre) + g·z + z·H·z / 2, and the step minimises that model where
z is short. S has the shape of the directions to the next best points, so that it lies along a valley. Its
size is such that D + 1 points have |z| ≤ 1. A step that fails becomes one of those and so shrinks the region,
and one that succeeds leaves them behind and so widens it. g and H are fitted by least squares, with weights
that fall steeply with |z|.
"""

from typing import Any

import numpy as np

from deportfolio.contract.variant import Array

RESOLUTION = 1e-5
"""Nearer points, such as those of a difference quotient, say nothing of how far the model holds."""
_WIDEST = 0.3
_THINNEST = 0.07
"""The least width of the region, as a share of its length."""
_MOST_COUPLED = 15
"""With more variables the model has no mixed terms, since the work of their fit grows like D⁶."""
_NEAREST, _DECAY = 0.15, 4.5
"""A point weighs max(|z|, _NEAREST) ** -_DECAY."""
_SHORT = 1e-3
"""A step with a smaller |z| says that the centre is the model's minimum."""
_MARGIN = 1e-4
"""Steps keep so far from a constraint's limit, to land on its feasible side."""


class Region:
    """The surroundings of `centre` in the unit cube. `u` has the other points, the best first."""

    def __init__(self, centre: Array, u: Array) -> None:
        self._centre, n, offsets = centre, len(centre), u - centre
        lengths = np.linalg.norm(offsets, axis=1)
        apart = lengths > min(RESOLUTION, lengths.max() / 2)
        directions = (offsets / lengths[:, None])[apart][: 2 * n + 2]
        spreads, axes = np.linalg.eigh(directions.T @ directions)
        shape = axes * np.sqrt(spreads / spreads[-1] + _THINNEST**2)
        z = np.linalg.solve(shape, offsets.T).T
        distances = np.linalg.norm(z, axis=1)
        radius = min(np.sort(distances[apart])[: n + 1][-1], _WIDEST)
        self._pairs = np.triu_indices(n) if n <= _MOST_COUPLED else (np.arange(n), np.arange(n))
        self._rows = np.argsort(distances, kind="stable")[: 2 * (n + len(self._pairs[0]) + 1)]
        self._S, self._z = radius * shape, z[self._rows] / radius
        self._weights = np.maximum(distances[self._rows] / radius, _NEAREST) ** -_DECAY

    def is_stepped(self, f: Array) -> bool:
        """Whether some of the nearest points have the same value, which a smooth function's never have."""
        near = f[self._rows[: 2 * len(self._centre) + 2]]
        return len(np.unique(near)) < len(near)

    def _fit(self, y: Array, at_centre: float) -> tuple[float, Array, Array]:
        """The value, gradient and Hessian at the centre. Of the Hessians that fit, it takes a small one."""
        n, z, y = len(self._centre), self._z, y[self._rows]
        level = at_centre if np.isfinite(at_centre) else 0.0
        A = np.column_stack(
            [np.full(len(y), level != at_centre), z, z[:, self._pairs[0]] * z[:, self._pairs[1]]]
        )
        known, sizes = np.isfinite(y), np.where(np.arange(A.shape[1]) <= n, 1e3, 1.0)
        A, b = (A * sizes * self._weights[:, None])[known], ((y - level) * self._weights)[known]
        c = np.linalg.lstsq(A, b, rcond=1e-13)[0] * sizes
        H = np.zeros((n, n))
        H[self._pairs] = c[n + 1 :]
        return level + c[0], c[1 : n + 1], H + H.T

    def step(self, f: Array, limits: Array, at_centre: tuple[float, Array]) -> Array | None:
        """The model's minimum in the region, where the `limits` stay below 0. None if that is the centre.

        `limits` has a column for each constraint, with NaN where its value is unknown. `at_centre` has the
        centre's own `f` and `limits`.
        """
        from scipy.optimize import minimize

        _, g, H = self._fit(f, at_centre[0])
        if not 0 < (size := np.abs(g).max() + np.abs(H).max()) < np.inf:
            g, H, size = np.zeros_like(g), np.eye(len(g)), 1.0
        S, room = np.vstack([self._S, -self._S]), np.concatenate([1 - self._centre, self._centre])
        scale = np.linalg.norm(S, axis=1)
        constraints = [_below_zero(-room / scale, S / scale[:, None], np.zeros_like(H))]
        for column, level in zip(limits.T, at_centre[1].tolist(), strict=True):
            c, a, B = self._fit(column, level)
            if 0 < (slope := np.linalg.norm(a)) < np.inf:
                c = c if np.isfinite(level) else min(c, 0.0)
                constraints.append(_below_zero(c / slope + _MARGIN, a / slope, B / slope))
        reach = len(g) ** -0.25
        z = minimize(
            lambda z: ((g + H @ z / 2) @ z / size, (g + H @ z) / size),
            np.zeros(len(g)),
            jac=True,
            method="SLSQP",
            bounds=[(-reach, reach)] * len(g),
            constraints=constraints,
            options={"ftol": 1e-14, "maxiter": 50},
        ).x
        return self._centre + self._S @ z if np.linalg.norm(z) > _SHORT else None

    def probe(self, length: float, rng: np.random.Generator) -> Array:
        """A point with |z| near `length`, mostly in the direction that the near points cover least."""
        n = len(self._centre)
        z = np.linalg.svd(self._z[:n])[2][-1] * rng.choice([-1, 1]) + rng.normal(0, 0.3 / n**0.5, n)
        reflected: Array = 1 - np.abs(1 - np.abs(self._centre + length * self._S @ z))
        return reflected


def _below_zero(c: Any, a: Array, B: Array) -> dict[str, Any]:
    """scipy's form of c + a·z + z·B·z / 2 ≤ 0."""
    return {"type": "ineq", "fun": lambda z: -(c + a @ z + z @ B @ z / 2), "jac": lambda z: -(a + B @ z)}

"""Maps between the coordinates that a search moves in and the user's variables."""

import numpy as np
from numpy.typing import NDArray

from deportfolio.contract.variant import Array, Axis
from deportfolio.errors import DeportfolioError
from deportfolio.operators import compiled_in_place, tiered
from deportfolio.problems.variables import Variables

LINEAR, LOG = 0.0, -1.0
"""The scales of axes that are not warped."""


class Space:
    """The unit cube, with an axis for each variable that is not fixed.

    An axis is even in the variable's *straightened* coordinate: x itself, log x under `log_scale`, or
    asinh(x / scale) where `scale` is finite, which is linear below that size and logarithmic above it.
    Every integer gets the slice of its axis that rounds to it. A `window` of lower and upper limits
    narrows the cube to a part of the bounds. A periodic axis may begin anywhere, and is wrapped.
    """

    def __init__(
        self, variables: Variables, scale: Array | None = None, window: tuple[Array, Array] | None = None
    ) -> None:
        self.variables = variables
        self.axes = axes = np.flatnonzero(variables.free)
        self.dimension = len(axes)
        self.integer, self.continuous = variables.integer[axes], variables.continuous[axes]
        warp = np.full(len(axes), np.inf) if scale is None else scale[axes]
        self.scale = np.where(variables.log[axes], LOG, np.where(warp < np.inf, warp, LINEAR))
        self._warped, self._log = np.flatnonzero(self.scale > 0), np.flatnonzero(self.scale == LOG)
        lower, upper = self._window = window or (variables.lower, variables.upper)
        self._warp = scale
        self.periodic, self.categorical = variables.periodic[axes], variables.categorical[axes]
        self._cyclic = bool(self.periodic.any())
        self.low = self._straighten(lower[axes] - self.integer / 2)
        self.high = self._straighten(upper[axes] + self.integer / 2)
        inner = np.where(
            [lower == variables.lower, upper == variables.upper], variables.inner, [lower, upper]
        )
        self._frame = np.array(
            [
                self.low,
                self.high - self.low,
                lower[axes],
                upper[axes],
                self.scale,
                self.integer,
                *inner[:, axes],
            ]
        )
        self._frame[np.ix_([2, 3, 6, 7], self.periodic)] = np.array([[-1], [1], [-1], [1]]) * np.inf
        self._width = len(lower)
        self._plain = len(axes) == len(lower) and not (self.scale.any() or self.integer.any())

    @property
    def kinds(self) -> tuple[Axis, ...]:
        """What a variant is told of each axis. Integers on a warped one have cells of unequal size."""
        levels = np.where(self.integer & (self.scale == LINEAR), np.rint(self.high - self.low), 0)
        return tuple(map(Axis, map(int, levels), (~self.categorical).tolist()))

    def centred(self, x: Array) -> "Space":
        """This space, with the seam of each periodic variable as far from `x` as can be."""
        if not self._cyclic:
            return self
        box = self.variables
        span = np.where(box.periodic, box.upper - box.lower, 0.0)
        lower = x - np.where(box.integer, span // 2, span / 2)
        lower, upper = np.where(box.periodic, [lower, lower + span], self._window)
        return Space(box, self._warp, (lower, upper))

    def _straighten(self, x: Array) -> Array:
        if len(self._log):
            x[..., self._log] = np.log(x[..., self._log])
        if len(self._warped):
            x[..., self._warped] = np.arcsinh(x[..., self._warped] / self.scale[self._warped])
        return x

    def straighten(self, x: Array) -> Array:
        """The straightened coordinates of one point or of rows of points."""
        return self._straighten(x[..., self.axes])

    def encode(self, x: Array) -> Array:
        """The places of points in the cube; outside it, if they lie outside the window."""
        u = np.ascontiguousarray((self.straighten(x) - self.low) / (self.high - self.low))
        return np.where(self.periodic, u % 1, u) if self._cyclic else u

    def decode(self, u: Array) -> Array:
        """The user's points for the rows of `u`, which is clipped to the cube in place."""
        x = np.empty((len(u), self._width))
        if not _stretch(u, self._frame, x if self._plain else (t := np.empty(u.shape))):
            raise DeportfolioError("the variant asked for a point with a NaN coordinate")
        if not self._plain:
            _bend(t, self._frame, self.axes, self.variables.lower, False, x)
        return self.variables.wrapped(x) if self._cyclic else x

    def placer(self, base: Array, moving: NDArray[np.bool_]) -> "Placer":
        return Placer(
            np.ascontiguousarray(self._frame[:, moving]),
            self.axes[moving],
            base,
            self.variables if self._cyclic else None,
        )


class Placer:
    """Makes points from the straightened coordinates of some axes; the others stay as in `base`.

    So does an axis whose coordinate is NaN, as overflow in a local search can make it.
    """

    def __init__(self, frame: Array, axes: NDArray[np.intp], base: Array, cyclic: Variables | None) -> None:
        self._frame, self._axes, self._base, self._cyclic = frame, axes, base, cyclic

    def __call__(self, t: Array) -> Array:
        x = np.empty((len(t), len(self._base)))
        _bend(t, self._frame, self._axes, self._base, True, x)
        return self._cyclic.wrapped(x) if self._cyclic else x


# The rows of a frame are: the straightened lower end, the straightened width, the lower and the upper
# limit of the variable, its scale, whether it is an integer, and what stands in for each limit.
# Each kernel first tries a loop without branches, which runs on vectors and does for most points.


@tiered
@compiled_in_place
def _stretch(u: Array, frame: Array, t: Array) -> bool:
    """Clip `u` to the unit cube, and put its straightened coordinates in `t`. False on a NaN."""
    sound = True
    for i in range(u.shape[0]):
        inside = True
        for j in range(u.shape[1]):
            inside &= (u[i, j] > 0) & (u[i, j] < 1)
            value = t[i, j] = frame[0, j] + u[i, j] * frame[1, j]
            inside &= (frame[4, j] != 0) | ((frame[2, j] < value) & (value < frame[3, j]))
        if inside:
            continue
        for j in range(u.shape[1]):
            sound &= u[i, j] == u[i, j]
            u[i, j] = min(max(u[i, j], 0.0), 1.0)
            t[i, j] = frame[0, j] + u[i, j] * frame[1, j]
            if frame[4, j] == 0:
                at_end = t[i, j] >= frame[3, j] or (u[i, j] == 1 and frame[3, j] < np.inf)
                t[i, j] = frame[7, j] if at_end else t[i, j]
                t[i, j] = frame[6, j] if t[i, j] <= frame[2, j] and not frame[5, j] else t[i, j]
    return sound


@tiered
@compiled_in_place
def _bend(t: Array, frame: Array, axes: NDArray[np.intp], base: Array, kept: bool, x: Array) -> None:
    """Fill `x` with the points whose `axes` have the straightened coordinates `t`.

    A variable is put on a limit only if it is there in `base`, and that is to be `kept`.
    """
    plain = t.shape[1] == len(base)
    for j in range(t.shape[1]):
        plain &= (frame[4, j] == 0) & (frame[5, j] == 0)
    for i in range(t.shape[0]):
        if plain:
            inside = True
            for j in range(t.shape[1]):
                value = x[i, j] = t[i, j]
                inside &= (frame[2, j] < value) & (value < frame[3, j])
            if inside:
                continue
        for j in range(len(base)):
            x[i, j] = base[j]
        for j in range(t.shape[1]):
            value, scale = t[i, j], frame[4, j]
            if value != value:
                continue
            if scale != 0:
                if value <= frame[0, j]:  # exactly on the bound, whatever the rounding of the map
                    value = frame[2, j]
                elif value >= frame[0, j] + frame[1, j]:
                    value = frame[3, j]
                else:
                    value = scale * np.sinh(value) if scale > 0 else np.exp(value)
            if frame[5, j]:
                value = np.rint(value) + 0.0  # + 0.0 turns -0.0 into 0.0
            value = min(max(value, frame[2, j]), frame[3, j])
            if value != base[axes[j]] or not kept:
                value = (
                    frame[6, j] if value == frame[2, j] else frame[7, j] if value == frame[3, j] else value
                )
            x[i, axes[j]] = value

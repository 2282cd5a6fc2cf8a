"""Sines and cosines of whole batches, to 1e-15. numpy's are not vectorised in double precision."""

import math

import numpy as np

from deportfolio import Array
from deportfolio.operators import compiled

# Pi in three parts. The first two are short, so their products with a count of half turns are exact
# for angles up to _LIMIT (Cody and Waite's reduction).
_PI_HIGH = float(np.float32(math.pi))
_PI_MIDDLE = float(np.float32(math.pi - _PI_HIGH))
_PI_LOW = math.pi - _PI_HIGH - _PI_MIDDLE + math.sin(math.pi)
_LIMIT = 1e8
_TAYLOR = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))


@compiled
def _wave(x: Array, frequency: float, cosine: bool, out: Array) -> None:
    phase = 0.5 if cosine else 0.0
    far = False
    for i in range(len(x)):
        angle = frequency * x[i]
        far |= abs(angle) > _LIMIT
        turns = np.rint(angle * (1 / math.pi) + phase)
        k = turns - phase
        r = angle - k * _PI_HIGH - k * _PI_MIDDLE - k * _PI_LOW
        square, series = r * r, 0.0
        for coefficient in _TAYLOR:
            series = (series + coefficient) * square
        value = min(max(r + r * series, -1.0), 1.0)
        out[i] = value if turns == 2 * np.floor(0.5 * turns) else -value
    if far:
        for i in range(len(x)):
            angle = frequency * x[i]
            if abs(angle) > _LIMIT:
                out[i] = np.cos(angle) if cosine else np.sin(angle)


def _apply(x: Array, frequency: float, cosine: bool) -> Array:
    out = np.empty(x.shape)
    _wave(x.ravel(), frequency, cosine, out.ravel())
    return out


def sin(x: Array, frequency: float = 1.0) -> Array:
    """sin(frequency * x)"""
    return _apply(x, frequency, False)


def cos(x: Array, frequency: float = 1.0) -> Array:
    """cos(frequency * x)"""
    return _apply(x, frequency, True)

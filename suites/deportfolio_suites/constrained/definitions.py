"""The 28 constrained problems of CEC2017, as the organisers' evaluator of September 2024 computes them.

A formula takes the shifted points, one per row, and returns f, the inequalities g and the equalities h.
Problems 21 to 28 are 12 to 19 with a matrix applied first.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import e, pi

from deportfolio import Array
from deportfolio_suites.batches import transform
from deportfolio_suites.constrained.waves import cos, sin

Values = tuple[Array, Sequence[Array], Sequence[Array]]
Formula = Callable[..., Values]


def _sum(v: Array) -> Array:
    total: Array = np.einsum("ij->i", v)  # several times faster than sum() on short rows
    return total


def _dot(u: Array, v: Array) -> Array:
    total: Array = np.vecdot(u, v)
    return total


def _squares(v: Array) -> Array:
    return _dot(v, v)


def _cumulative(v: Array) -> Array:
    return _squares(v.cumsum(axis=1))


def _steps(v: Array) -> Array:
    return _squares(v[:, :-1] - v[:, 1:])


def _valley(v: Array) -> Array:
    return _squares(v[:, :-1] ** 2 - v[:, 1:])


def _rosenbrock(v: Array) -> Array:
    return 100 * _valley(v) + _squares(v[:, :-1] - 1)


def _ripples(v: Array, height: float, frequency: float, offset: float) -> Array:
    return _sum(v * v - height * cos(v, frequency) - offset)


def _rastrigin(v: Array) -> Array:
    return _ripples(v, 10, 2 * pi, -10)


def _c01(z: Array) -> Values:
    return _cumulative(z), [_ripples(z, 5000, 0.1 * pi, 4000)], []


def _c02(y: Array, M: Array) -> Values:
    return _cumulative(y), [_ripples(transform(y, M), 5000, 0.1 * pi, 4000)], []


def _c03(z: Array) -> Values:
    f, g, _ = _c01(z)
    return f, g, [-_dot(z, sin(z, 0.1 * pi))]


def _c04(z: Array) -> Values:
    return _rastrigin(z), [-_dot(z, sin(z, 2.0)), _dot(z, sin(z))], []


def _c05(y: Array, M1: Array, M2: Array) -> Values:
    return _rosenbrock(y), [_ripples(transform(y, M), 50, 2 * pi, 40) for M in (M1, M2)], []


def _c06(z: Array) -> Values:
    h5 = _dot(z, sin(np.sqrt(np.abs(z)), 2.0))
    h = [-_dot(z, sin(z)), _dot(z, sin(z, pi)), -_dot(z, cos(z)), _dot(z, cos(z, pi)), h5, -h5]
    return _rastrigin(z), [], h


def _c07(z: Array) -> Values:
    h1 = _sum(z - 100 * cos(z, 0.5) + 100)
    return _dot(z, sin(z)), [], [h1, -h1]


def _c08(z: Array) -> Values:
    return z.max(axis=1), [], [_cumulative(z[:, 0::2]), _cumulative(z[:, 1::2])]


def _c09(z: Array) -> Values:
    return z.max(axis=1), [z[:, 1::2].prod(axis=1)], [_valley(z[:, 0::2])]


def _c10(z: Array) -> Values:
    return z.max(axis=1), [], [_cumulative(z), _steps(z)]


def _c11(z: Array) -> Values:
    with np.errstate(over="ignore"):  # in some hundreds of dimensions the product is infinite
        return _sum(z), [z.prod(axis=1)], [_steps(z)]


def _c12(z: Array) -> Values:
    return _rastrigin(z), [4 - _sum(np.abs(z)), _squares(z) - 4], []


def _c13(z: Array) -> Values:
    total = _sum(z)
    return _rosenbrock(z), [_rastrigin(z) - 100, total - 2 * z.shape[1], 5 - total], []


def _c14(z: Array) -> Values:
    D, Q = z.shape[1], _squares(z)
    f = 20 + e - 20 * np.exp(-0.2 * np.sqrt(Q / D)) - np.exp(_sum(cos(z, 2 * pi)) / D)
    return f, [1 - np.abs(z[:, 0]) + _squares(z[:, 1:])], [Q - 4]


def _c15(z: Array) -> Values:
    f = np.abs(z).max(axis=1)
    return f, [_squares(z) - 100 * z.shape[1]], [np.cos(f) + np.sin(f)]


def _c16(z: Array) -> Values:
    f = _sum(np.abs(z))
    c = np.cos(f) + np.sin(f)
    return f, [_squares(z) - 100 * z.shape[1]], [c * c - np.exp(c) - 1 + e]


def _c17(z: Array) -> Values:
    D, Q = z.shape[1], _squares(z)
    f = 1 + Q / 4000 - cos(z / np.sqrt(np.arange(1, D + 1))).prod(axis=1)
    return f, [1 - _sum(np.sign(np.abs(z) - Q[:, None] + z * z - 1))], [Q - 4 * D]


def _c18(z: Array) -> Values:
    size = np.abs(z)
    t = np.where(size < 0.5, size, np.floor(2 * size + 0.5) / 2)  # Rastrigin is even, so signs can go
    g = [1 - _sum(size), _squares(z) - 100 * z.shape[1]]
    return _rastrigin(t), g, [100 * _valley(z) + sin(z - 1, pi).prod(axis=1) ** 2]


def _c19(z: Array) -> Values:
    D, squares = z.shape[1], z * z
    r = np.sqrt(squares[:, :-1] + squares[:, 1:])
    g = [10 * (D - 1) * e**5 - 10 * _sum(np.exp(-0.2 * r)), _squares(sin(z, 2.0)) - D / 2]
    return _sum(np.sqrt(np.abs(z)) + 2 * sin(squares * z)), g, []


def _c20(z: Array) -> Values:
    squares = z * z
    r = np.sqrt(squares + np.roll(squares, -1, axis=1))
    c = np.cos(_sum(z))
    f = _sum(0.5 + (sin(r) ** 2 - 0.5) / (1 + 0.001 * r) ** 2)
    return f, [c * c - c / 4 - 1 / 8, np.exp(c) - e**0.25], []


def _rotated(formula: Formula) -> Formula:
    return lambda y, M: formula(transform(y, M))


class Definition(NamedTuple):
    formula: Formula
    family: str
    bound: float = 100
    matrices: tuple[str, ...] = ()
    """The organisers' names for the formula's further arguments."""


DEFINITIONS = {
    1: Definition(_c01, "constrained-cumulative"),
    2: Definition(_c02, "constrained-cumulative", matrices=("M",)),
    3: Definition(_c03, "constrained-cumulative"),
    4: Definition(_c04, "rastrigin", 10),
    5: Definition(_c05, "rosenbrock", 10, ("M1", "M2")),
    6: Definition(_c06, "rastrigin", 20),
    7: Definition(_c07, "constrained-sine", 50),
    8: Definition(_c08, "constrained-max"),
    9: Definition(_c09, "constrained-max", 10),
    10: Definition(_c10, "constrained-max"),
    11: Definition(_c11, "constrained-sum"),
    12: Definition(_c12, "rastrigin"),
    13: Definition(_c13, "rosenbrock"),
    14: Definition(_c14, "ackley"),
    15: Definition(_c15, "constrained-max-abs"),
    16: Definition(_c16, "constrained-sum-abs"),
    17: Definition(_c17, "griewank"),
    18: Definition(_c18, "rastrigin"),
    19: Definition(_c19, "constrained-kursawe", 50),
    20: Definition(_c20, "schaffer"),
}
DEFINITIONS |= {
    number + 9: twin._replace(formula=_rotated(twin.formula), matrices=("M",))
    for number, twin in DEFINITIONS.items()
    if 12 <= number <= 19
}

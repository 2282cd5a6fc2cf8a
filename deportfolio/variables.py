"""The kinds of variable. Each is an entry of `bounds`, beside plain (low, high) pairs.

>>> from deportfolio import minimize
>>> bounds = {"metal": Categorical(["steel", "brass"]), "ribs": Integer(1, 9), "gap": Real(0, 1, step=0.1)}
>>> def cost(metal, ribs, gap):
...     return {"steel": 2, "brass": 1}[metal] + (ribs - 4) ** 2 + abs(gap - 0.3)
>>> minimize(cost, bounds, budget=150, seed=0).variables
{'metal': 'brass', 'ribs': 4, 'gap': 0.3}
"""

import math
from collections.abc import Iterable, Set
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError, unknown

__all__ = ["Categorical", "Integer", "Ordered", "Real"]
MAX_VALUES = 10_000
"""The most values that one variable may list."""
_MAX_STEPS = 2**52
_Array = NDArray[np.float64]


class Axis(NamedTuple):
    """How a search sees a variable: as a *code* from `lower` to `upper`."""

    lower: float
    upper: float
    integer: bool = False
    log: bool = False
    periodic: bool = False
    categorical: bool = False
    counted: bool = False
    """Whether the code only numbers the values, so that its size says nothing."""

    @property
    def levels(self) -> float:
        """How many values the variable can take."""
        return self.upper - self.lower + 1 if self.integer or self.lower == self.upper else math.inf

    def nearest(self, codes: _Array) -> _Array:
        """The nearest codes that the variable can take."""
        return (codes.round() if self.integer else codes).clip(self.lower, self.upper)

    def around(self, centre: float, reach: float, count: int) -> _Array:
        """So many codes within `reach` of `centre`. Whole ones are its nearest, at any distance."""
        if self.integer:
            codes = np.arange(max(self.lower, centre - count), min(self.upper, centre + count) + 1)
            return codes[np.argsort(np.abs(codes - centre), kind="stable")[1 : count + 1]]
        return np.linspace(max(self.lower, centre - reach), min(self.upper, centre + reach), count)


class Kind:
    """A kind owns its encoding: its code for a search, its *number* in `x`, and its *value* by name."""

    def axis(self) -> Axis:
        raise NotImplementedError

    def numbers(self, codes: _Array) -> _Array:
        return codes

    def codes(self, numbers: _Array) -> _Array:
        """The inverse of `numbers`, without rounding."""
        return numbers

    def values(self, numbers: _Array) -> NDArray[Any]:
        return numbers

    def number(self, value: Any) -> float:
        return float(value)


class _Interval(Kind):
    low: float
    high: float
    log: bool
    step: float | None

    def _check(self) -> None:
        try:
            low, high, step = float(self.low), float(self.high), float(1 if self.step is None else self.step)
        except (TypeError, ValueError, OverflowError):
            raise DeportfolioError(f"{self!r:.100} needs numbers") from None
        faults = {
            "finite bounds": not math.isfinite(high - low),
            "the lower bound first": low > high,
            "bounds above 0 for log": self.log and low <= 0,
            "a step above 0": not 0 < step < math.inf,
            "either log or a step": self.log and self._stepped,
            f"at most {_MAX_STEPS:.1e} steps": self._stepped and high - low > _MAX_STEPS * step,
        }
        if lacking := [need for need, fault in faults.items() if fault]:
            raise DeportfolioError(f"{self!r} needs {lacking[0]}")

    @property
    def _stepped(self) -> bool:
        return self.step is not None

    @property
    def _steps(self) -> Decimal:
        """The range in steps, as the numbers were typed: 0.3 is three steps of 0.1."""
        low, high, step = (Decimal(repr(float(number))) for number in (self.low, self.high, self.step or 1))
        return round((high - low) / step, 9)

    def numbers(self, codes: _Array) -> _Array:
        if not (self._stepped and self.step):
            return codes
        digits = max(
            -int(Decimal(repr(float(number))).as_tuple().exponent) for number in (self.low, self.step)
        )
        exact = self.low + codes * self.step
        return np.minimum(np.round(exact, digits) if digits < 15 else exact, self.high) + 0.0

    def codes(self, numbers: _Array) -> _Array:
        return (numbers - self.low) / self.step if self._stepped and self.step else numbers


@dataclass(frozen=True)
class Real(_Interval):
    """A number from `low` to `high`.

    With `log` it is searched by factors, and with a `step` it takes the values low, low + step and so on.
    If it is `periodic`, as an angle is, `high` is the same as `low`, and a search passes freely across them.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        self._check()
        if self.periodic and (self.log or self.low == self.high):
            raise DeportfolioError(f"{self!r} needs a range, and no log, to be periodic")

    def axis(self) -> Axis:
        if self.step is None:
            return Axis(float(self.low), float(self.high), False, bool(self.log), bool(self.periodic))
        last = math.ceil(self._steps) - 1 if self.periodic else math.floor(self._steps)
        return Axis(0.0, float(last), integer=True, periodic=bool(self.periodic), counted=True)


@dataclass(frozen=True)
class Integer(_Interval):
    """A whole number from `low` to `high`, both included: low, low + `step` and so on."""

    low: int
    high: int
    log: bool = False
    step: int = 1

    def __post_init__(self) -> None:
        self._check()
        if not all(float(number).is_integer() for number in (self.low, self.high, self.step)):
            raise DeportfolioError(f"{self!r} needs whole numbers; Real takes a step such as 0.5")

    @property
    def _stepped(self) -> bool:
        return self.step != 1

    def axis(self) -> Axis:
        if self._stepped:
            return Axis(0.0, float(math.floor(self._steps)), integer=True, counted=True)
        return Axis(float(self.low), float(self.high), True, bool(self.log))

    def values(self, numbers: _Array) -> NDArray[Any]:
        exact = max(abs(self.low), abs(self.high)) < 2**63
        return numbers.astype(np.int64) if exact else np.array([int(number) for number in numbers], object)


class _Listed(Kind):
    def __init__(self, values: Iterable[Any]) -> None:
        name = type(self).__name__
        if isinstance(values, str | bytes) or not isinstance(values, Iterable):
            raise DeportfolioError(f"{name} needs a list of values, not {values!r:.60}")
        if isinstance(values, Set) and not isinstance(values, type({}.keys())):
            values = _sorted(values)  # a set's own order changes from one process to the next
        listed = values.tolist() if isinstance(values, np.ndarray) and values.ndim == 1 else values
        self.choices = tuple(value for value, _ in zip(listed, range(MAX_VALUES + 1), strict=False))
        if not 1 <= len(self.choices) <= MAX_VALUES:
            raise DeportfolioError(f"{name} needs from 1 to {MAX_VALUES} values")
        self._array = np.fromiter(self.choices, object, len(self.choices))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({list(self.choices)!r})"

    def axis(self) -> Axis:
        return Axis(
            0.0, len(self.choices) - 1.0, True, categorical=isinstance(self, Categorical), counted=True
        )

    def values(self, numbers: _Array) -> NDArray[Any]:
        return self._array[numbers.astype(np.intp)]

    def number(self, value: Any) -> float:
        """The index of a value, or of the one that is written so. Tables write None and NaN alike."""
        for same in (_is_same, _is_equal):
            if (
                index := next((i for i, choice in enumerate(self.choices) if same(choice, value)), None)
            ) is not None:
                return float(index)
        written = [
            i
            for i, choice in enumerate(self.choices)
            if (
                label(choice) == value if isinstance(value, str) else is_missing(value) and is_missing(choice)
            )
        ]
        if len(written) == 1:
            return float(written[0])
        if written:
            raise DeportfolioError(
                f"{len(written)} values are written {value!r}; give each a name of its own"
            )
        raise unknown("value", value, map(label, self.choices[:30]))


class Ordered(_Listed):
    """One of `values`, such as catalogue sizes, of which neighbours in the list are alike."""


class Categorical(_Listed):
    """One of `values`, such as materials, which have no order."""


def label(value: Any) -> str:
    """A listed value as text that is the same in every process."""
    if " at 0x" not in repr(value) or hasattr(value, "__name__"):
        return str(getattr(value, "__name__", value))
    return type(value).__name__


def is_missing(value: Any) -> bool:
    """Whether a table shows `value` as an empty cell."""
    return value is None or _is_nan(value) or type(value).__name__ == "NAType"


def _is_nan(value: Any) -> bool:
    return isinstance(value, float | np.floating) and math.isnan(value)


def _is_equal(choice: Any, value: Any) -> bool:
    try:
        equal = choice is value or (_is_nan(choice) and _is_nan(value)) or choice == value
    except ValueError:  # numpy compares a sequence entry by entry
        return False
    return isinstance(equal, bool | np.bool_) and bool(equal)


def _is_same(choice: Any, value: Any) -> bool:
    """Equal and of one type, so that True is not taken for 1."""
    return type(choice) is type(value) and _is_equal(choice, value)


def _sorted(values: Iterable[Any]) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:
        return sorted(values, key=label)

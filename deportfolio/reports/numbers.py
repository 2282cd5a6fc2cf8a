"""Numbers that stand together are written in one notation."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal

_PLAIN_FROM, _PLAIN_BELOW = 1e-6, 1e7
"""Between these sizes, a number reads well without an exponent."""
_MOST_DIGITS = 12


def scientific(value: float | None, digits: int = 4) -> str:
    """A measurement as the papers' tables show it; a dash where there is none."""
    return "-" if value is None or math.isnan(value) else f"{value + 0.0:.{digits - 1}e}"


def telling_digits(pairs: Iterable[tuple[float, float]], least: int = 4) -> int:
    """The fewest significant digits with which no two different numbers of a pair read alike."""
    digits, different = least, [(a, b) for a, b in pairs if a < b or b < a]
    while any(scientific(a, digits) == scientific(b, digits) for a, b in different):
        digits += 1
    return digits


def _plain(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return scientific(value)
    return f"{value:.0f}" if abs(value) >= 10**digits else f"{Decimal(f'{value + 0.0:.{digits}g}'):f}"


def _are_plain(values: Iterable[float]) -> bool:
    return all(_PLAIN_FROM <= abs(value) < _PLAIN_BELOW for value in values if value and math.isfinite(value))


def notation(values: Iterable[object], digits: int) -> Callable[[float], str]:
    """How to write the floats among `values`: all with an exponent if any needs one, and else none."""
    floats = [value for value in values if isinstance(value, float) and math.isfinite(value)]
    if _are_plain(floats):
        return lambda value: _plain(value, digits)
    mantissas = (scientific(abs(value), digits).partition("e")[0] for value in floats)
    needed = max(len(mantissa.replace(".", "").rstrip("0")) for mantissa in mantissas)
    return lambda value: scientific(value, needed)


def plus_minus(value: float, error: float) -> str:
    """A value that ends at the second digit of its error, which is above 0."""
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    digits = math.floor(math.log10(abs(value) or error)) - place + 1
    if digits <= _MOST_DIGITS and _are_plain([max(abs(value), error)]):
        return " ± ".join(f"{round(x, -place) + 0.0:.{max(-place, 0)}f}" for x in (value, error))
    return f"{scientific(value, min(max(digits, 1), _MOST_DIGITS))} ± {scientific(error, 2)}"

"""Reading what the user's functions return, and naming the cure for the usual slips."""

import warnings
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError, closest
from deportfolio.problems.arrays import Array
from deportfolio.solving.evaluation.extras import copied
from deportfolio.solving.evaluation.outputs import Outputs

MAX_RESIDUALS = 10**7
_KEPT_RESIDUALS = 256
"""A longer vector is kept as a sketch of this length, or of eight for each variable if that is more."""
_CONSTRAINTS = ("inequalities", "equalities")
_MISTAKEN = frozenset({"inequality", "equality", "constraint", "constraints", "ineq", "eq"})
"""Keys under which a dict probably means to give constraints."""


def numbers(what: str, value: Any, expected: str) -> Array:
    """`value` as a new array of floats; an error unless it holds real numbers only."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise wrong_return(what, value, expected) from None
    if array.dtype.kind in "fiub" or (
        array.dtype.kind == "O" and all(isinstance(item, Real | Decimal) for item in array.flat)
    ):
        masked = isinstance(value, np.ma.MaskedArray)
        return np.where(np.ma.getmaskarray(value), np.nan, array) if masked else array.astype(np.float64)
    raise wrong_return(what, value, expected)


def wrong_return(what: str, value: Any, expected: str, cure: str = "") -> DeportfolioError:
    if isinstance(value, np.ndarray):
        came = f"a {value.dtype} array of shape {value.shape}"
    else:
        came = "None" if value is None else f"the {type(value).__name__} {value!r:.60}"
    return DeportfolioError(f"{what} must return {expected}, but returned {' '.join(came.split())}{cure}")


class Readings:
    """Leaves masked residuals out of a sum of squares, and puts `filler` in their place.

    numpy also masks what overflows or is out of a function's domain. So only the readings that have been
    masked at every point count as missing, and a point at which others are masked has failed.
    """

    def __init__(self, filler: float = 0.0) -> None:
        self._filler, self._missing = filler, np.ones(0, bool)

    def squared(self, r: Array, mask: NDArray[np.bool_] | None) -> tuple[Array, Array]:
        """The sum of squares for each row of `r`, and the rows to keep."""
        if mask is None:
            return np.vecdot(r, r), r
        always = np.asarray(mask.all(axis=0))
        self._missing = always & self._missing if len(self._missing) == len(always) else always
        failed = (mask != self._missing).any(axis=1) | self._missing.all()
        known = np.where(mask, 0.0, r)
        return np.where(failed, np.nan, np.vecdot(known, known)), np.where(mask, self._filler, r)


def read_objective(value: Any, rows: int | None, readings: Readings | None) -> Outputs:
    """What the objective gave for so many `rows`, or for one point. With `readings` it gave residuals."""
    extras, limits, names = None, list[list[Array]]([[], []]), list[str]()
    if isinstance(value, Mapping):
        key = "residuals" if readings and "residuals" in value else "value"
        if key not in value:
            guess = closest(key, map(str, value))
            raise DeportfolioError(
                f"the objective returned a dict without the key {key!r}; "
                + (f"rename {guess!r}" if guess else f"its keys are {list(value)!r:.80}")
            )
        limits = [
            [read_constraints(what, value[what], rows)] if value.get(what) is not None else []
            for what in _CONSTRAINTS
        ]
        for what, blocks in zip(_CONSTRAINTS, limits, strict=True):
            names += constraint_names(value[what], rows) if blocks else []
        if not any(limits) and (mistaken := _MISTAKEN.intersection(value)):
            warnings.warn(
                f"the objective's key {min(mistaken)!r} is only recorded; to constrain the search, "
                "call it 'inequalities' (each <= 0) or 'equalities'",
                stacklevel=1,
            )
        extras = _extras(
            {name: item for name, item in value.items() if name not in (key, *_CONSTRAINTS)}, rows
        )
        value = value[key]
    if not readings:
        return Outputs.of(_values(value, rows), limits[0], limits[1], (), extras, tuple(names))
    with np.errstate(all="ignore"):
        f, r = readings.squared(*_residuals(value, rows))
    return Outputs.of(f, limits[0], limits[1], [r], extras, tuple(names))


def _values(value: Any, rows: int | None) -> Array:
    what, expected = "the objective", "one real number"
    if rows is not None:
        what, expected = "the vectorized objective", f"a number for each row of its argument, shape ({rows},)"
    with_gradient = isinstance(value, list) and rows is None and len(value) == 2 and np.iterable(value[1])
    if isinstance(value, tuple) or with_gradient:
        paired = len(value) == 2 and np.size(value[0]) == (rows or 1)
        cure = "; gradients are not used, so return the value alone, or a dict with the key 'value'"
        raise wrong_return(what, value, expected, cure * paired)
    f = numbers(what, value, expected)
    if f.size != 1 if rows is None else f.shape not in ((rows,), (rows, 1)):
        cure = (
            "; if these are residuals, call deportfolio.fit, or in a problem file name the function residuals"
        )
        raise wrong_return(what, value, expected, cure * (f.size > (rows or 1)))
    return f.reshape(-1)


def _residuals(value: Any, rows: int | None) -> tuple[Array, NDArray[np.bool_] | None]:
    """A row for each point, and its mask if it has one. A complex residual counts as two."""
    expected = "an array of numbers" if rows is None else f"a row of numbers for each of {rows} points"
    mask = None
    try:
        if isinstance(value, list | tuple) and np.ma.MaskedArray in map(type, value):
            value = np.ma.array(value)
        if isinstance(value, np.ma.MaskedArray):
            mask, value = np.ma.getmaskarray(value).repeat(1 + np.iscomplexobj(value)), value.data
        if np.iscomplexobj(value):
            value = np.ascontiguousarray(value, np.complex128).view(np.float64)
    except ValueError:
        cure = "; join several arrays with np.concatenate, and leave out any Jacobian"
        raise wrong_return("the residuals", value, expected, cure) from None
    r = numbers("the residuals", value, expected)
    if not r.size or (rows is not None and r.shape[:1] != (rows,)):
        raise wrong_return("the residuals", value, expected)
    if r.size > MAX_RESIDUALS * (rows or 1):
        raise DeportfolioError(
            f"{r.size // (rows or 1)} residuals are above the limit of {MAX_RESIDUALS:.0e}"
        )
    return r.reshape(rows or 1, -1), None if mask is None else mask.reshape(rows or 1, -1)


def _extras(given: dict[Any, Any], rows: int | None) -> list[dict[str, Any]] | None:
    """The other outputs of each point."""

    def own(item: Any, row: int) -> Any:
        if rows and hasattr(item, "to_numpy"):
            item = item.to_numpy()
        if (
            isinstance(item, list | tuple | np.ndarray)
            and getattr(item, "shape", None) != ()
            and len(item) == rows
        ):
            item = item[row]
        return item.item() if isinstance(item, np.generic) else copied(item)

    return (
        [{str(name): own(item, row) for name, item in given.items()} for row in range(rows or 1)]
        if given
        else None
    )


def read_constraints(what: str, value: Any, rows: int | None) -> Array:
    """A row of values for each point. They may come by name, in a dict."""
    if isinstance(value, Mapping):
        blocks = [read_constraints(what, item, rows) for item in value.values()]
        return np.concatenate([np.empty((rows or 1, 0)), *blocks], axis=1)
    expected = "a number or a flat list of numbers"
    if rows is not None:
        expected = f"a row of values for each row of its argument, shape ({rows}, count)"
    array = numbers(what, value, expected)
    if np.asarray(value).dtype.kind == "b":
        raise wrong_return(
            what, value, "numbers that say how far each constraint is broken, not True or False"
        )
    if array.squeeze().ndim > 1 if rows is None else array.ndim not in (1, 2) or len(array) != rows:
        raise wrong_return(what if rows is None else f"the vectorized {what}", array, expected)
    return array.reshape(rows or 1, -1)


def constraint_names(value: Any, rows: int | None, name: str = "") -> list[str]:
    """A name for each column that `read_constraints` makes of `value`: its key in a dict, or else ""."""
    if isinstance(value, Mapping):
        return [
            each
            for key, item in value.items()
            for each in constraint_names(item, rows, f"{name} {key}".strip())
        ]
    count = np.size(value) // (rows or 1)
    return [f"{name}[{i}]" for i in range(count)] if name and count > 1 else [name] * count


def sketched(outputs: Outputs, dimension: int) -> Outputs:
    """`outputs`, with a long vector of residuals summed under random signs into a few hundred.

    That keeps the lengths and angles among the few vectors of a Gauss-Newton step nearly as they were
    (Clarkson and Woodruff, 2013), and bounds what workers send, checkpoints log and the cache holds.
    """
    count, kept = outputs.layout.residuals, max(_KEPT_RESIDUALS, 8 * dimension)
    if count <= kept:
        return outputs
    buckets, signs = _sketch(count, kept)
    with np.errstate(all="ignore"):
        sums = np.array([np.bincount(buckets, signs * r, kept) for r in outputs.residuals])
    g, h = [outputs.inequalities], [outputs.equalities]
    return Outputs.of(outputs.objective, g, h, [sums], outputs.extras, outputs.names)


@lru_cache(maxsize=1)
def _sketch(count: int, kept: int) -> tuple[NDArray[np.intp], Array]:
    rng = np.random.default_rng(0)
    return rng.permutation(count) % kept, rng.choice([-1.0, 1.0], count)


def cure_for(error: BaseException, named: bool, entered: bool) -> str:
    """What to do about an error that comes from taking the array x for something else.

    Unless the function was `entered`, the call itself has failed.
    """
    text, by_name = str(error), "give the function a parameter for each variable's name"
    if named:
        return ""
    if isinstance(error, TypeError) and "positional argument" in text and not entered:
        return " (it gets one array x, unless two of its parameters are keys of the bounds, or named=True)"
    if isinstance(error, TypeError) and text == "unhashable type: 'numpy.ndarray'":
        return (
            " (it gets an array x, even of one variable; named=True gives each by name and in its own type)"
        )
    if (isinstance(error, IndexError) and text.startswith("only integers")) or (
        isinstance(error, AttributeError) and text.startswith("'numpy.ndarray' object has no")
    ):
        return f" (x is an array of floats; to get the variables by name and in their own types, {by_name})"
    if isinstance(error, TypeError) and "numpy.float64" in text and ("integer" in text or "indices" in text):
        return f" (x holds integers as floats; take int() of them, or {by_name})"
    return ""

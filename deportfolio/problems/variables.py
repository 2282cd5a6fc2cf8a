"""All the variables of a problem together: what a search may ask of them, and the user's starting points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError, unknown
from deportfolio.problems.arrays import Array
from deportfolio.problems.bounds import entries_of, from_frame, kind_of_entry
from deportfolio.problems.tables import Table, has_columns, read_table
from deportfolio.variables import Integer, Real, label

ZIP_HINT = "if the bounds are (lower, upper), pass list(zip(lower, upper))"
_INSET = 1e-12
_ABSENT = object()


class Variables:
    """The box of a problem, in the codes that a search moves. `deportfolio.variables` has the kinds."""

    def __init__(self, bounds: Any, integrality: Any = None, log_scale: Any = None) -> None:
        if hasattr(bounds, "columns") and hasattr(bounds, "index"):
            bounds = from_frame(bounds)
        bounds = labelled(bounds, "bounds")
        self.named = isinstance(bounds, Mapping)
        pairs = entries_of(bounds)
        self.names = [str(name) for name in bounds] if self.named else [f"x[{i}]" for i in range(len(pairs))]
        flags = self._flags("integrality", integrality).tolist(), self._flags("log_scale", log_scale).tolist()
        try:
            self.kinds = [kind_of_entry(*entry) for entry in zip(self.names, pairs, *flags, strict=True)]
        except DeportfolioError as error:
            if self.named or not _lower_and_upper(pairs):
                raise
            raise DeportfolioError(f"{error}; {ZIP_HINT}") from None
        self.axes = [kind.axis() for kind in self.kinds]
        self.lower, self.upper, *more = np.array(self.axes).T.copy()
        self.integer, self.log, self.periodic, self.categorical, self.counted = (row > 0 for row in more)
        self.free = self.lower < self.upper
        self.levels = np.array([axis.levels for axis in self.axes])
        self.continuous = self.free & ~self.integer
        """The variables along which a function can have a slope."""
        self.spacing = np.where(self.integer, 1.0, 0.0)
        """The least distance between two codes of each variable."""
        self.size = float(math.prod(self.levels.tolist()))
        """The number of points in the box, which is infinite if a variable is continuous."""
        self.stepped = [
            i for i in np.flatnonzero(self.counted).tolist() if isinstance(self.kinds[i], Real | Integer)
        ]
        """The variables whose codes are not their numbers in `x`."""
        self.period = np.where(self.periodic, self.upper - self.lower + self.spacing, np.inf)
        self._ended = self.free & ~self.periodic & ~self.categorical
        self._cyclic = np.flatnonzero(self.periodic)
        ends, width = np.array([self.lower, self.upper]), np.where(self.integer, 0.0, self.upper - self.lower)
        inset = _INSET * np.where(ends == 0, np.minimum(width, 1.0), np.abs(ends))
        self.inner = ends + np.minimum(inset, width / 4) * [[1], [-1]]
        """What a search takes in place of each lower and upper bound, where `log` and 1/x may raise."""

    def numbers(self, codes: Array) -> Array:
        """One point or rows of points, as the user's `x`. Without steps, that is `codes` itself."""
        x = codes.copy() if self.stepped else codes
        for i in self.stepped:
            x[..., i] = self.kinds[i].numbers(codes[..., i])
        return x

    def codes(self, x: Array) -> Array:
        """The nearest codes for the user's points, which may lie outside the bounds."""
        codes = np.array(x, float)
        for i in self.stepped:
            codes[..., i] = self.kinds[i].codes(x[..., i])
        return self.rounded(codes)

    def rounded(self, codes: Array) -> Array:
        """Points with whole codes where the kind needs them, and with periodic variables wrapped."""
        return self.wrapped(np.where(self.integer, np.round(codes) + 0.0, codes))  # + 0.0 turns -0.0 into 0.0

    def between_steps(self, x: Array) -> NDArray[np.bool_]:
        """Which numbers of the user's points lie between two values of their variable."""
        codes = self.codes(x)
        step = np.abs(self.numbers(codes + 1) - self.numbers(codes - 1))
        off: NDArray[np.bool_] = np.abs(self.numbers(codes) - x) > 1e-6 * step
        off &= self.integer & ~self.periodic
        return off

    def grid(self) -> Array:
        """Every point of a box of finite `size`. The last variable changes fastest."""
        points, counts = np.tile(self.lower, (int(self.size), 1)) + 0.0, self.levels[self.free].astype(int)
        points[:, self.free] += np.indices(counts.tolist()).reshape(len(counts), -1).T
        return points

    def identity(self) -> tuple[Array, bytes]:
        """What tells this box from another, as numbers and as text. Stored files hold a hash of it."""
        listed = [
            [type(kind).__name__, *map(label, getattr(kind, "choices", ()) or vars(kind).values())]
            for kind, axis in zip(self.kinds, self.axes, strict=True)
            if axis.counted or axis.periodic
        ]
        numbers = np.concatenate([self.lower, self.upper, self.integer, self.log])
        return numbers, repr(listed).encode() if listed else b""

    def columns(self, codes: Array) -> dict[str, NDArray[Any]]:
        """Rows of points as an array for each variable, of its own type."""
        x = self.numbers(codes)
        return {
            name: kind.values(x[:, i])
            for i, (name, kind) in enumerate(zip(self.names, self.kinds, strict=True))
        }

    def values(self, codes: Array) -> dict[str, Any]:
        """One point by name, with each variable in its own Python type."""
        return {name: column.item(0) for name, column in self.columns(codes[None]).items()}

    def wrapped(self, x: Array) -> Array:
        """`x`, with its periodic variables brought into their bounds in place."""
        if len(axes := self._cyclic):
            low, own = self.lower[axes], x[..., axes]
            x[..., axes] = np.where(
                (low <= own) & (own <= self.upper[axes]), own, low + (own - low) % self.period[axes]
            )
        return x

    def distances(self, x: Array, other: Array) -> Array:
        """How far apart points are on each axis: the short way round, and 1 for another category."""
        gaps: Array = np.abs(x - other)
        if len(self._cyclic):
            gaps = np.minimum(gaps, self.period - gaps)
        return np.where(self.categorical, gaps > 0, gaps) if self.categorical.any() else gaps

    def snapped(self, x: Array) -> Array:
        """The nearest points that a search may evaluate."""
        x = self.rounded(x)
        return np.where(x <= self.lower, self.inner[0], np.where(x >= self.upper, self.inner[1], x))

    def on_bound(self, x: Array) -> NDArray[np.bool_]:
        """Which free variables that have ends lie on one, or as near it as a search goes.

        A number between a bound of 0 and its stand-in is a tiny value in its own right.
        """
        ends = zip(
            (x <= self.inner[0], x >= self.inner[1]), (self.lower, self.upper), self.inner, strict=True
        )
        low, high = (near & ((end != 0) | (x == 0) | (x == inner)) for near, end, inner in ends)
        on: NDArray[np.bool_] = (low | high) & self._ended
        return on

    def holds(self, codes: Array) -> NDArray[np.bool_]:
        """Which variables of the points lie in their bounds."""
        inside: NDArray[np.bool_] = (self.lower <= codes) & (codes <= self.upper)
        return inside

    def _labelled(self, values: Any, what: str) -> Any:
        """A Series goes by its labels where the variables have names, and otherwise by its order."""
        if self.named and _is_series(values) and set(map(str, values.index)) == set(self.names):
            values = values.rename(str)  # such as the numbers that were the keys of the bounds
        return labelled(values, what) if self.named else values

    def _by_name(self, what: str, values: Mapping[str, Any], missing: Any) -> list[Any]:
        for name in values:
            if name not in self.names:
                raise unknown("variable", name, self.names, what)
        return [values.get(name, missing) for name in self.names]

    def _flags(self, what: str, flags: Any) -> NDArray[np.bool_]:
        """A flag per variable, from flags, one flag for all, or the names of those that have it."""
        if flags is None:
            flags = False
        flags = self._labelled(flags, what)
        if isinstance(flags, list | tuple | set) and all(isinstance(flag, str) for flag in flags):
            flags = dict.fromkeys(flags, True)
        if isinstance(flags, Mapping):
            flags = self._by_name(what, flags, False)
        array = np.asarray(flags, dtype=object)
        if array.shape not in ((), (len(self.names),)) or not all(flag in (0, 1) for flag in array.flat):
            raise DeportfolioError(
                f"{what} needs True or False for each of the {len(self.names)} variables, not {flags!r:.80}"
            )
        return np.broadcast_to(array.astype(bool), (len(self.names),)).copy()

    def read(self, table: Any, what: str, values: bool = False) -> Table:
        """The points of a DataFrame or CSV file, and on request their `values`."""
        return read_table(table, what, dict(zip(self.names, self.kinds, strict=True)), values)

    def points(self, x0: Any) -> Array:
        """One starting point or several, as rows checked against the box and with their integers rounded."""
        if has_columns(x0, self.names):
            table = self.read(x0, "x0")
            if not len(table.x):
                raise DeportfolioError(f"{table.where} has no rows, so it gives no starting point")
            return self._inside(table.whole())
        if hasattr(x0, "columns"):  # a DataFrame
            x0 = x0.to_dict("records") if self.named else x0.to_numpy()
        several = isinstance(x0, list | tuple | np.ndarray) and getattr(x0, "shape", None) != () and len(x0)
        if several and all(isinstance(row, Mapping | list | tuple) or np.ndim(row) for row in x0):
            return np.array([self._point(row) for row in x0])
        return self._point(x0)[None]

    def _point(self, x0: Any) -> Array:
        given = self._labelled(x0, "x0")
        values = self._by_name("x0", given, _ABSENT) if (by_name := isinstance(given, Mapping)) else given
        try:
            entries = (
                list(values) if np.iterable(values) and not isinstance(values, str) else [np.ravel(values)[0]]
            )
            x = np.array(
                [
                    self._number(i, entry, by_name)
                    for i, entry in zip(range(len(self.names)), entries, strict=True)
                ]
            )
        except DeportfolioError as error:
            raise DeportfolioError(f"x0: {error}") from None
        except (TypeError, ValueError):
            raise DeportfolioError(
                f"x0 needs a number for each of the {len(self.names)} variables, not {x0!r:.80}"
            ) from None
        return self._inside(x[None])[0, :]

    def _inside(self, x: Array) -> Array:
        if not (inside := self.holds(codes := self.codes(x)).all(axis=0)).all():
            i, (low, high) = int(inside.argmin()), self.numbers(np.array([self.lower, self.upper]))
            raise DeportfolioError(
                f"{self.names[i]} has no value in x0 inside its bounds ({low[i]:g}, {high[i]:g})"
            )
        return codes

    def _number(self, i: int, entry: Any, by_name: bool) -> float:
        """By position, a listed variable is given by its index as in `x`, or failing that by its value."""
        is_number = isinstance(entry, int | float | np.number) and not isinstance(entry, bool)
        if is_number and not by_name and entry % 1 == 0 and 0 <= entry <= self.upper[i]:
            return float(entry)
        return math.nan if entry is _ABSENT else self.kinds[i].number(entry)


def _is_series(values: Any) -> bool:
    return hasattr(values, "to_dict") and hasattr(values, "index") and not hasattr(values, "columns")


def labelled(values: Any, what: str) -> Any:
    """A pandas Series whose labels are text, as a dict; anything else as it is."""
    if not (_is_series(values) and all(isinstance(label, str) for label in values.index)):
        return values
    if not values.index.is_unique:
        raise DeportfolioError(f"{what} has the label {values.index[values.index.duplicated()][0]!r} twice")
    return values.to_dict()


def _lower_and_upper(pairs: list[Any]) -> bool:
    """Whether these are all the lower bounds and then all the upper ones, as curve_fit takes them."""
    try:
        lower, upper = (np.asarray(ends, float) for ends in pairs)
        return bool(max(lower.ndim, upper.ndim) == 1 and (lower <= upper).all())
    except (TypeError, ValueError):
        return False

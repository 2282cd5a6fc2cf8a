"""Reading points from a table: one of a result's, or a user's own, as a DataFrame or a CSV file."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from deportfolio.errors import DeportfolioError
from deportfolio.files import read_text
from deportfolio.problems.arrays import Array
from deportfolio.variables import Kind, is_missing, label

MAX_ROWS, MAX_NUMBERS, MAX_BYTES = 10**6, 2 * 10**7, 2**30
COLUMNS = ("value", "violation", "phase")
"""Those of a table of evaluations, after the variables."""
_RESERVED = (*COLUMNS, "starts")
"""The columns that a table of evaluations or of minima has for itself."""
_UNIT = re.compile(r"\s*(\([^()]*(\(.*\).*)?\)|\[[^\[\]]*\]|[/,].+| in .+)$")
"""The end of a heading such as "a (mm)", "a [mm]", "a / mm", "a, mm" or "a in mm"."""


class Table(NamedTuple):
    where: str
    """What messages call it."""
    x: Array
    """A row like the user's `x` for each point, with NaN where a cell holds no value of its variable."""
    value: Array | None
    violation: Array | None
    cells: dict[str, Any]
    """The column of each variable, as it was given."""
    lines: Sequence[int] | None
    """Where each row stands in the file, if there is one."""

    def example(self, row: int, column: int) -> str:
        cell = list(list(self.cells.values())[column])[row]
        cell = cell.item() if isinstance(cell, np.generic) else cell
        return f"{cell!r:.60} in " + (f"row {row}" if self.lines is None else f"line {self.lines[row]}")

    def whole(self) -> Array:
        """The points, of which none may lack a variable."""
        for row, column in np.argwhere(np.isnan(self.x))[:1].tolist():
            raise DeportfolioError(
                f"{self.where}: the variable {list(self.cells)[column]!r} has no value such as "
                f"{self.example(row, column)}"
            )
        return self.x


def headings(names: Iterable[str], reserved: Iterable[str]) -> list[str]:
    """A name that a table uses itself gets trailing underscores."""
    names, reserved = list(names), set(reserved)
    taken = {*names, *reserved}
    return [
        next(n for k in range(1, len(taken) + 1) if (n := name + "_" * k) not in taken)
        if name in reserved
        else name
        for name in names
    ]


def has_columns(given: Any, names: Sequence[str]) -> bool:
    """Whether `given` is the path of a file, or a DataFrame with a column for each of the variables."""
    if hasattr(given, "columns"):
        return all(_find(headings(names, _RESERVED), list(map(str, given.columns))).values())
    return isinstance(given, str | os.PathLike)


def read_table(given: Any, what: str, kinds: Mapping[str, Kind], values: bool) -> Table:
    """The columns of the variables, and with `values` also "value" and any "violation"."""
    names = headings(kinds, _RESERVED)
    needed = [*names, "value"] if values else names
    wanted = [*needed, "violation"] if values else needed
    most = min(MAX_ROWS, MAX_NUMBERS // len(names))
    listed = {name for name, kind in zip(names, kinds.values(), strict=True) if hasattr(kind, "choices")}
    numbers: Callable[[str], Array]
    if isinstance(given, str | os.PathLike):
        sheet = _Sheet(Path(given), wanted, needed, listed, most + 2)
        where, columns, lines, numbers = os.fspath(given), sheet.columns, sheet.lines, sheet.numbers
    else:
        where, columns, lines = what, _columns(given, what, wanted, needed), None
        numbers = partial(_numbers, columns, where)
    if len(columns[names[0]]) > most:
        raise DeportfolioError(
            f"{where} is above the limit of {MAX_ROWS:,} rows or {MAX_NUMBERS:.0e} numbers; keep the best"
        )
    x = [
        _indices(columns[name], kind, f"{where}, column {name!r}") if name in listed else numbers(name)
        for name, kind in zip(names, kinds.values(), strict=True)
    ]
    value, violation = (numbers(name) if name in columns else None for name in ("value", "violation"))
    cells = {variable: columns[name] for variable, name in zip(kinds, names, strict=True)}
    return Table(where, np.column_stack(x), value, violation, cells, lines)


def _find(wanted: Sequence[str], header: Sequence[str]) -> dict[str, list[int]]:
    """The places of the headings that are most like each wanted one. A heading serves one column only."""
    from deportfolio.problems.spreadsheets import tidy, words

    def bare(heading: str) -> str:
        return _UNIT.sub("", tidy(heading))

    found: dict[str, list[int]] = {name: [] for name in wanted}
    free = {place: heading for place, heading in enumerate(header) if len(heading) < 10_000}
    forms: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str, str),
        (str, lambda heading: heading.removeprefix("'")),  # it keeps a spreadsheet from seeing a formula
        (tidy, tidy),
        (tidy, bare),
        (words, words),
        (words, lambda heading: words(bare(heading))),
    ]
    for of_name, of_heading in forms:
        if not (lacking := [name for name in wanted if not found[name]]):
            break
        places: dict[str, list[int]] = {}
        for place, heading in free.items():
            places.setdefault(of_heading(heading), []).append(place)
        for name in lacking:
            found[name] = places.pop(form, []) if (form := of_name(name)) or not name else []
            for place in found[name]:
                del free[place]
    return found


def _columns(table: Any, where: str, wanted: Sequence[str], needed: Sequence[str]) -> dict[str, Any]:
    if not (hasattr(table, "columns") or isinstance(table, Mapping)):
        raise DeportfolioError(f"{where} must be a DataFrame or the path of a CSV file, not {table!r:.60}")
    if isinstance(table, Mapping) and "nfev" in table and "value" not in table:
        raise DeportfolioError(f"{where} takes a result's `evaluations`, which a run keeps with record=True")
    keys = list(getattr(table, "columns", table))
    found = _find(wanted, header := list(map(str, keys)))
    if lacking := [name for name in needed if not found[name]]:
        raise DeportfolioError(
            f"{where} lacks the column {lacking[0]!r}; it has {', '.join(header)[:200] or 'none'}"
        )
    if twice := [name for name, places in found.items() if len(places) > 1]:
        raise DeportfolioError(f"{where}: several columns mean {twice[0]}; keep one of them")
    columns = {name: table[keys[places[0]]] for name, places in found.items() if places}
    lengths = {len(column) if isinstance(column, Sized) else None for column in columns.values()}
    if None in lengths or len(lengths) > 1:
        raise DeportfolioError(f"{where} needs columns of one length, with an entry for each evaluation")
    return columns


def _numbers(columns: Mapping[str, Any], where: str, name: str) -> Array:
    column = columns[name]
    try:
        return np.array(
            column.to_numpy(float, na_value=np.nan) if hasattr(column, "iloc") else column, float
        ).reshape(len(column))
    except (TypeError, ValueError) as error:
        raise DeportfolioError(f"{where}: the column {name!r} must hold numbers ({error})") from None


class _Sheet:
    """The wanted columns of a CSV file as text, without a row of units under the headings."""

    def __init__(
        self, path: Path, wanted: Sequence[str], needed: Sequence[str], listed: set[str], most: int
    ) -> None:
        from deportfolio.problems.spreadsheets import decimal_marks, read_cells, readings, tidy

        sheet = read_cells(path, read_text(path, MAX_BYTES), partial(_find, wanted), needed, most)
        numeric = [name for name in sheet.columns if name not in listed]
        first = [tidy(cell) for cell in sheet[numeric][:1].to_numpy().ravel() if not _is_gap(cell)]
        if first and not any(map(readings, first)):
            sheet = sheet[1:]
        self._path, self._marks = path, decimal_marks(sheet[numeric], sheet.attrs["delimiter"])
        self.columns, self.lines = {name: cells.tolist() for name, cells in sheet.items()}, sheet.index

    def numbers(self, name: str) -> Array:
        from deportfolio.problems.spreadsheets import read_number, tidy

        cells, mark = self.columns[name], self._marks[name]
        if mark == ".":
            with suppress(ValueError):  # most files are as programs write them
                return np.array([float(cell or "nan") for cell in cells])
        numbers = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                numbers[row] = math.nan if _is_gap(cell) else read_number(tidy(cell), mark)
            except DeportfolioError as error:
                raise DeportfolioError(
                    f"{self._path}, line {self.lines[row]}, column {name!r}: {error}"
                ) from None
        return numbers


def _is_gap(cell: str) -> bool:
    """Whether a cell stands for no finite number, as a spreadsheet's errors such as #DIV/0! do."""
    from deportfolio.problems.spreadsheets import is_blank

    text = cell.strip().lower()
    return is_blank(cell) or text.startswith("#") or text.lstrip("+-") in ("inf", "infinity")


def _indices(column: Any, kind: Any, where: str) -> Array:
    """NaN for a value that the variable does not have. Each distinct value is looked up once."""
    seen: dict[object, float] = {}
    values = column.tolist() if hasattr(column, "tolist") else list(column)

    def index(value: Any) -> float:
        key = (type(value), str(value)) if isinstance(value, str | int | float) else id(value)
        if key not in seen:
            try:
                seen[key] = kind.number(value)
            except DeportfolioError:
                seen[key] = _as_written(value, kind.choices, where)
        return seen[key]

    return np.array([index(value) for value in values], float)


def _as_written(value: Any, choices: Sequence[Any], where: str) -> float:
    """The index of the choice that a CSV file or a spreadsheet may have turned into this cell."""
    from deportfolio.problems.spreadsheets import is_blank, readings, tidy

    def texts(value: Any) -> set[str]:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return {""} if is_missing(value) else {label(value), label(plain)}

    cell = "" if is_missing(value) else label(value)
    forms: list[Callable[[str], set[Any]]] = [
        lambda text: {text},
        lambda text: {f"'{text}" if re.match(r"\s*[-=+@]|[\t\r]", text) else text},
        lambda text: {tidy(text)},
        lambda text: {tidy(text).casefold()},
        lambda text: {f"{number:.14e}" for number in readings(tidy(text)).values()},  # Excel's 15 digits
    ]
    written = [texts(choice) for choice in choices]
    for form in forms:
        wanted = form(cell)
        if alike := [i for i, own in enumerate(written) if any(form(text) & wanted for text in own)]:
            break
    else:
        alike = [i for i, choice in enumerate(choices) if is_missing(choice) and is_blank(cell)]
    if len(alike) > 1:
        raise DeportfolioError(
            f"{where}: {value!r:.60} may mean {len(alike)} of the variable's values; "
            "give each a name of its own, or pass the DataFrame of the earlier run"
        )
    return float(alike[0]) if alike else math.nan

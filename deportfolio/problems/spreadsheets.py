"""Reading CSV files as spreadsheets save them, in any language's way of writing numbers."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, product
from pathlib import Path

import pandas as pd

from deportfolio.errors import DeportfolioError
from deportfolio.files import read_text

_DELIMITERS = ",;\t|"
_HEADER_LINES = 20
"""The header may follow a title and notes, but lies within so many lines."""
_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:e[-+]?[0-9]+)?")
"""A number as programs write it, which is read quickly."""
_SAMPLED = 5000
"""So many cells are asked for their decimal mark."""
_MARKS = {".": ",", ",": "."}
"""Each decimal mark, and the thousands separator that goes with it."""


def read_sheet(path: Path, headings: Mapping[str, str], required: Iterable[str]) -> pd.DataFrame:
    """The tidy cells under the header, of which those that only mark a gap are empty.

    `headings` maps each column to a pattern for its heading, in lower case and with spaces for punctuation.
    """

    def find(header: list[str]) -> dict[str, list[int]]:
        return {
            column: [i for i, heading in enumerate(header) if re.fullmatch(pattern, words(heading))]
            for column, pattern in headings.items()
        }

    sheet = read_cells(path, read_text(path), find, required)
    tidied = sheet.map(lambda cell: "" if is_blank(cell) else tidy(cell)).astype(object)
    return tidied[tidied.ne("").any(axis=1)]


def read_cells(
    path: Path,
    text: str,
    find: Callable[[list[str]], Mapping[str, list[int]]],
    required: Iterable[str],
    most: int | None = None,
) -> pd.DataFrame:
    """Up to `most` rows under the header as text, indexed by line, without empty rows and repeated headers.

    `find` gives the places of the wanted columns in a row that may be the header. The result's `attrs` hold
    the "delimiter".
    """
    lacking = needed = set(required)
    before = csv.field_size_limit(max(len(text), csv.field_size_limit()))  # an array fills a single cell
    try:
        for skipped, delimiter in product(range(_HEADER_LINES), _DELIMITERS):
            _, header = next(_rows(path, text, delimiter, skipped, strict=False), (0, []))
            places = {column: found for column, found in find(header).items() if found}
            if needed <= set(places):
                return _cells(path, text, delimiter, skipped, places, most)
            lacking = min(lacking, needed - set(places), key=len)
    finally:
        csv.field_size_limit(before)
    detail = f"; the nearest lacks {' and '.join(sorted(lacking))}" if lacking != needed else ""
    raise DeportfolioError(
        f"{path} has no header with the columns {' and '.join(sorted(needed))} "
        f"in its first {_HEADER_LINES} lines{detail}"
    )


def words(heading: str) -> str:
    """A heading without its case and punctuation."""
    return " ".join(re.findall(r"[^\W_]+", tidy(heading).lower()))


def _rows(
    path: Path, text: str, delimiter: str, skipped: int, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    end = None if strict else skipped + _HEADER_LINES  # a title may open a quote and not close it
    lines = (line[0] for line in islice(re.finditer(".*\n|.+", text), skipped, end))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = skipped + 1
    try:
        for cells in reader:
            yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise DeportfolioError(f"{path}, line {line}: not valid CSV ({error}); check its quotes") from None


def tidy(cell: str) -> str:
    """Without invisible characters, and without what makes a spreadsheet keep a number as text."""
    if _PLAIN.fullmatch(cell):
        return cell
    composed = unicodedata.normalize("NFC", cell).translate(_FULL_WIDTH)
    visible = "".join(c for c in composed if unicodedata.category(c) != "Cf")
    return re.sub("""^'|^="(.*)"$""", r"\1", " ".join(visible.split()))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds one of the marks for a missing number."""
    return tidy(cell).lower() in _BLANKS


def _cells(
    path: Path, text: str, delimiter: str, skipped: int, places: Mapping[str, list[int]], most: int | None
) -> pd.DataFrame:
    rows = _rows(path, text, delimiter, skipped, strict=True)
    start, header = next(rows)
    if twice := [column for column, found in places.items() if len(found) > 1]:
        raise DeportfolioError(f"{path}, line {start}: several columns mean {twice[0]}; keep one of them")
    wanted, width, kept = [found[0] for found in places.values()], len(header), {}
    for line, cells in rows:
        if not all(map(is_blank, cells[width:])):
            raise DeportfolioError(
                f"{path}, line {line}: more cells than the {width} of the header; "
                f"put quotes around a cell that holds {delimiter!r}"
            )
        if any(map(str.strip, cells)) and cells != header:
            cells += [""] * (width - len(cells))
            kept[line] = [cells[place] for place in wanted]
        if len(kept) == most:
            break
    sheet = pd.DataFrame(list(kept.values()), index=list(kept), columns=list(places), dtype=object)
    sheet.attrs["delimiter"] = delimiter
    return sheet


def readings(text: str) -> dict[str, float]:
    """What a cell means under each decimal mark that it fits."""
    plain = re.sub("[−–]", "-", re.sub("[ '’]", "_", text.removesuffix("%").rstrip()))
    found = {}
    for mark, separator in _MARKS.items():
        whole = rf"[1-9][0-9]{{0,2}}(?:[_{separator}][0-9]{{3}})+(?![^e]*e)|[0-9]+"
        mantissa = rf"(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+"
        if re.fullmatch(rf"[-+]?(?:{mantissa})(?:e[-+]?[0-9]+)?", plain, re.IGNORECASE):
            value = float(re.sub(f"[_{separator}]", "", plain).replace(mark, "."))
            found[mark] = value / 100 if text.endswith("%") else value
    return found


def decimal_marks(numbers: pd.DataFrame, delimiter: str) -> dict[str, str | None]:
    """For each column, the mark that its own numbers show, or else all the numbers; None if in doubt."""

    def shown(cells: Iterable[str]) -> set[str]:
        sample = map(tidy, set(islice(cells, _SAMPLED)))
        return {mark for found in map(readings, sample) if len(found) == 1 for mark in found}

    cells = numbers.to_numpy().ravel()
    if delimiter == "," and not any("," in cell for cell in cells):
        return dict.fromkeys(numbers, ".")
    usual = shown(cells)
    marks = {column: shown(own) or usual for column, own in numbers.items()}
    return {column: min(found) if len(found) == 1 else None for column, found in marks.items()}


def read_number(text: str, mark: str | None) -> float:
    """The number in a cell, where its column's decimal mark is `mark`."""
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    meanings = readings(text)
    if not meanings:
        raise DeportfolioError(f"{text!r} is not a number")
    if mark is not None and mark in meanings:
        return meanings[mark]
    low, high = min(meanings.values(), key=abs), max(meanings.values(), key=abs)
    if low == high:
        return low
    raise DeportfolioError(f"{text!r} may mean {low:g} or {high:g}; write {low:.4f} or {high:.0f}")

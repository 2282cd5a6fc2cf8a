"""One table, written as HTML, Markdown, LaTeX or CSV. In each of them, text stays text."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pandas import DataFrame

_PROSE = 50
"""A cell with more characters may wrap."""
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # `\\` would read these as its own options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "−": "$-$",
    **{
        letter: f"$\\{name}$"
        for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        for word in [unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")]
        for name in [word.lower() if letter.islower() else word.title()]
    },
}


class Strong(str):
    """A cell to be shown in bold."""

    __slots__ = ()


@dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""
    """How to read the table."""
    name: str = ""
    """A few words that name its files."""
    records: Sequence[Mapping[str, object]] = ()
    """The numbers behind cells that are rounded or hold several."""

    def csv(self) -> str:
        if not self.records:
            return csv_text(self.headers, self.rows)
        return csv_text([*self.records[0]], ([*record.values()] for record in self.records))

    def html(self) -> str:
        def cell(content: object, tag: str) -> str:
            text = f"<b>{escape(content)}</b>" if isinstance(content, Strong) else escape(str(content))
            kind = ' class="prose"' if len(str(content)) > _PROSE else ""
            return f"<{tag}{kind}>{text}</{tag}>"

        def line(cells: Sequence[object], tag: str) -> str:
            return f"<tr>{''.join(cell(content, tag) for content in cells)}</tr>"

        title = f"<h3>{escape(self.title)}</h3>" if self.title else ""
        note = f'<p class="note">{escape(self.note)}</p>' if self.note else ""
        body = "\n".join(line(row, "td") for row in self.rows)
        return (
            f'{title}{note}<div class="table"><table><thead>{line(self.headers, "th")}</thead>\n'
            f"<tbody>{body}</tbody></table></div>"
        )

    def text(self) -> str:
        """The grid alone, in columns of plain text."""
        rows = [[" ".join(str(cell).split()) for cell in row] for row in (self.headers, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)

    def markdown(self) -> str:
        def line(cells: Sequence[object]) -> str:
            marked = (f"**{markdown_text(c)}**" if isinstance(c, Strong) else markdown_text(c) for c in cells)
            return f"| {' | '.join(marked)} |"

        grid = "\n".join([line(self.headers), line(["---"] * len(self.headers)), *map(line, self.rows)])
        title = f"### {markdown_text(self.title)}" if self.title else ""
        return "\n\n".join(filter(None, [title, markdown_text(self.note), grid])) + "\n"

    def latex(self) -> str:
        """A floating table that needs the package booktabs."""
        grid = tabular("l" + "r" * (len(self.headers) - 1), self.headers, self.rows)
        caption = rf"\caption{{{self.latex_caption()}}}"
        return "\n".join([r"\begin{table}", r"\centering", caption, *grid, r"\end{table}"]) + "\n"

    def latex_caption(self) -> str:
        return _latex(". ".join(filter(None, [self.title, self.note])))


def spell(value: object) -> str:
    """A parameter's value as one would type it."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def markdown_text(text: object) -> str:
    return re.sub(r"([\\`*_\[\]<>|&#~$])", r"\\\1", " ".join(str(text).split()))


def _latex(text: object) -> str:
    return "".join(map(_latex_character, unicodedata.normalize("NFC", " ".join(str(text).split()))))


def _latex_character(character: str) -> str:
    """pdfLaTeX stops at most characters beyond the Latin alphabets, so it is given their numbers."""
    if character in _LATEX or character <= "ž" or character in "–—‘’“”…":
        return _LATEX.get(character, character)
    return rf"\ifdefined\Umathcode {character}\else U+{ord(character):04X}\fi{{}}"


def tabular(layout: str, headers: Sequence[object], rows: Iterable[Sequence[object]]) -> list[str]:
    """The lines of LaTeX's environment."""

    def line(cells: Sequence[object]) -> str:
        marked = (rf"\textbf{{{_latex(c)}}}" if isinstance(c, Strong) else _latex(c) for c in cells)
        return " & ".join(marked) + r" \\"

    body = [r"\toprule", line(headers), r"\midrule", *map(line, rows), r"\bottomrule"]
    return [rf"\begin{{tabular}}{{{layout}}}", *body, r"\end{tabular}"]


def frame_csv(frame: "DataFrame") -> str:
    """A missing number is an empty cell."""
    cells = frame.astype(object)
    return csv_text(list(cells), cells.where(cells.notna(), None).itertuples(index=False))


def csv_text(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Rows as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    content = io.StringIO()
    writer = csv.writer(content)
    for row in (headers, *rows):
        writer.writerow(
            f"'{c}" if isinstance(c, str) and re.match(r"\s*[-=+@]|[\t\r]", c) else c for c in row
        )
    return content.getvalue()

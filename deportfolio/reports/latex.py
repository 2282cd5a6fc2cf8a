"""A table laid out for a two-column paper. It is split rather than scaled, so it needs only booktabs."""

import math
from collections.abc import Iterator, Sequence

from deportfolio.reports.tables import Strong, Table, tabular

_COLUMN, _PAGE = 53, 108
"""The widths of a column and of the page. All widths are in digits, which are half an em."""
_GAP = 2
"""Between two columns."""
_WIDEST, _WIDEST_PROSE = 30, 48
"""The first column, and any other, wraps at this width."""
_NARROW, _WIDE, _BOLD = 0.63, 1.55, 1.15
_LINES, _HEAD = 50, 3
"""Of a table that fits on a page with its caption, and of its headers and rules."""


def paper_table(table: Table, label: str) -> str:
    """Columns that do not fit go below the others, and what does not fit on a page into further floats."""
    columns = list(zip(table.headers, *table.rows, strict=True))
    sizes = [max(map(_width, column)) for column in columns]
    words = [max(_width(word) for cell in column for word in ["-", *str(cell).split()]) for column in columns]
    widths = [max(words[i], min(size, _WIDEST_PROSE if i else _WIDEST)) for i, size in enumerate(sizes)]
    blocks, heights = [], []
    for others in _runs([width + _GAP for width in widths[1:]], _PAGE - widths[0]):
        kept = [0, *(i + 1 for i in others)]
        layout = "".join(_alignment(i, sizes[i], widths[i]) for i in kept)
        lines = [max(math.ceil(_width(row[i]) / widths[i]) for i in kept) for row in table.rows]
        for rows in _runs(lines, _LINES - _HEAD):
            cells = [[row[i] for i in kept] for row in (table.headers, *table.rows[rows.start : rows.stop])]
            blocks.append([r"\par\smallskip", *tabular(f"@{{}}{layout}@{{}}", cells[0], cells[1:])])
            heights.append(_HEAD + sum(lines[row] for row in rows))
    kind = "table*" if sum(widths) + _GAP * (len(widths) - 1) > _COLUMN else "table"
    caption = [rf"\caption{{{table.latex_caption()}}}", rf"\label{{{label}}}"]
    text = []
    for together in _runs(heights, _LINES):
        text += [
            rf"\begin{{{kind}}}[tp]",
            r"\centering",
            *caption,
            r"\footnotesize\setlength{\tabcolsep}{4pt}",
        ]
        text += [*(line for i in together for line in blocks[i]), rf"\end{{{kind}}}"]
        caption = [rf"\caption{{Table~\ref{{{label}}}, continued.}}"]
    return "\n".join(text) + "\n"


def _width(cell: object) -> float:
    width = sum(
        _NARROW if c in " .,:-()filt" else _WIDE if c in "±+−=%&mw" or c.isupper() else 1 for c in str(cell)
    )
    return width * _BOLD if isinstance(cell, Strong) else width


def _alignment(column: int, size: float, width: float) -> str:
    return f"p{{{width / 2:.1f}em}}" if size > width else "r" if column else "l"


def _runs(sizes: Sequence[float], room: float) -> Iterator[range]:
    """The positions of `sizes`, in consecutive runs that each fit into `room`."""
    start, used = 0, 0.0
    for i, size in enumerate(sizes):
        if used + size > room and i > start:
            yield range(start, i)
            start, used = i, 0
        used += size
    yield range(start, len(sizes))

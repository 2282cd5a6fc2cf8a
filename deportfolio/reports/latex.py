"""A table laid out for a two-column paper. It is split rather than scaled, so it needs only booktabs."""

import math
from collections.abc import Iterator, Sequence

from deportfolio.reports.tables import Table, tabular

_COLUMN, _PAGE = 56, 116
"""So many characters of a table fit across a column, and across the page."""
_GAP = 2
"""Characters between two columns."""
_WIDEST, _WIDEST_PROSE = 30, 48
"""The first column, and any other, wraps at so many characters."""
_LINES, _HEAD = 50, 3
"""Of a table that fits on a page with its caption, and of its headers and rules."""


def paper_table(table: Table, label: str) -> str:
    """Columns that do not fit go below the others, and what does not fit on a page into further floats."""
    sizes = [
        max(len(str(cell)) for cell in column) for column in zip(table.headers, *table.rows, strict=True)
    ]
    widths = [max(1, min(size, _WIDEST_PROSE if i else _WIDEST)) for i, size in enumerate(sizes)]
    blocks, heights = [], []
    for columns in _runs([width + _GAP for width in widths[1:]], _PAGE - widths[0]):
        kept = [0, *(i + 1 for i in columns)]
        layout = "".join(_alignment(i, sizes[i], widths[i]) for i in kept)
        lines = [max(math.ceil(len(str(row[i])) / widths[i]) for i in kept) for row in table.rows]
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


def _alignment(column: int, size: int, width: int) -> str:
    return f"p{{{0.47 * width:.0f}em}}" if size > width else "r" if column else "l"


def _runs(sizes: Sequence[int], room: int) -> Iterator[range]:
    """The positions of `sizes`, in consecutive runs that each fit into `room`."""
    start = used = 0
    for i, size in enumerate(sizes):
        if used + size > room and i > start:
            yield range(start, i)
            start, used = i, 0
        used += size
    yield range(start, len(sizes))

"""One self-contained HTML page: no scripts, no links to other files, and users' text stays text.

page = Page("Tuning of lshade")
page.heading("Trials")
page.table(Table("Best trials", ["trial", "score"], rows, note="Lower is better."))
with page.figure("Score by trial") as figure:
    figure.subplots().plot(scores)
page.save(path)
"""

import io
import math
import re
import warnings
from base64 import b64encode
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import IO, Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from deportfolio.files import write_atomically
from deportfolio.reports.tables import Table

_STYLESHEET = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 72rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; }
h2 { font-size: 1.3rem; margin-top: 2.5rem; border-bottom: 1px solid #d5dae1; }
h3 { font-size: 1rem; margin: 1.5rem 0 .2rem; }
.note, figcaption { color: #556070; font-size: .9rem; margin: .2rem 0 .5rem; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .7rem; text-align: right; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
.prose { text-align: left; white-space: normal; min-width: 18rem; }
th { border-bottom: 2px solid #1c2430; }
tbody tr:nth-child(even) { background: #f3f5f8; }
.verdict { font-size: 1.15rem; background: #eef4fb; border-left: 4px solid #1f5fa8; padding: .7rem 1rem; }
figure { margin: 1.5rem 0; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(20rem, 1fr)); gap: 0 1.5rem; }
.figures img { width: 100%; }
img { max-width: 100%; }
pre { background: #f3f5f8; padding: .8rem; overflow-x: auto; font-size: .85rem; }
details { margin: .6rem 0; }
summary { cursor: pointer; color: #1f5fa8; }
"""
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FIGURE_STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "deportfolio",
    "pdf.fonttype": 42,  # publishers refuse the default, type 3
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e9ee",
    "legend.frameon": False,
}


class Page:
    """Parts appear in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._parts = [f"<h1>{escape(title)}</h1>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def verdict(self, text: str) -> None:
        """The page's conclusion, in which a command between backticks is set as code."""
        marked = re.sub("`([^`]+)`", r"<code>\1</code>", escape(text))
        self._parts.append(f'<p class="verdict">{marked}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escape(text)}</pre>")

    def table(self, table: Table) -> None:
        self._parts.append(table.html())

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """What is added inside stays hidden until the reader clicks `summary`."""
        self._parts.append(f"<details><summary>{escape(summary)}</summary>")
        yield
        self._parts.append("</details>")

    @contextmanager
    def side_by_side(self) -> Iterator[None]:
        """The small figures that are added inside fill rows."""
        self._parts.append('<div class="figures">')
        yield
        self._parts.append("</div>")

    @contextmanager
    def figure(
        self, caption: str, width: float = 8, height: float = 3.5, style: Mapping[str, Any] | None = None
    ) -> Iterator[Figure]:
        content = io.BytesIO()
        with drawing(content, "svg", width, height, style) as figure:
            yield figure
        source = f"data:image/svg+xml;base64,{b64encode(content.getvalue()).decode()}"
        self._parts.append(
            f'<figure><img src="{source}" alt="{escape(caption)}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        body = "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{escape(self.title)}</title><style>{_STYLESHEET}</style></head>\n"
            f"<body>\n{body}\n</body></html>\n"
        )

    def save(self, path: Path) -> None:
        write_atomically(path, self.html())


@contextmanager
def drawing(
    file: IO[bytes], kind: str, width: float, height: float, style: Mapping[str, Any] | None = None
) -> Iterator[Figure]:
    """A figure to draw on, sized in inches, and then saved as "svg" or "pdf". No text is read as mathtext."""
    with matplotlib.style.context(["default", _FIGURE_STYLE, dict(style or {})]), warnings.catch_warnings():
        if kind == "svg":
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser's fonts draw the text
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        _plain_log_ticks(figure)
        figure.savefig(file, format=kind, metadata={"Date" if kind == "svg" else "CreationDate": None})


def power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


class _Powers(LogFormatter):
    """Labels the ticks that matplotlib would, all as powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not (0 < x < math.inf and super().__call__(x, pos)):
            return ""
        mantissa, _, exponent = f"{x:.5e}".partition("e")
        return f"{float(mantissa):g}×" * (float(mantissa) != 1) + power_of_ten(int(exponent))


def _plain_log_ticks(figure: Figure) -> None:
    """matplotlib labels logarithmic axes in mathtext, which is switched off."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), LogFormatter):
                axis.set_major_formatter(_Powers())
            if isinstance(axis.get_minor_formatter(), LogFormatter):
                axis.set_minor_formatter(_Powers())

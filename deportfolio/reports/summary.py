"""A result in a dozen lines, as Python prints it and as a notebook shows it."""

from collections.abc import Sequence
from html import escape
from typing import Any

from deportfolio.reports.result import (
    Line,
    aligned,
    cut,
    offset_digits,
    run_lines,
    shown,
    value_lines,
    variable_texts,
)

_LINES = 12
_WIDTH, _NAME_WIDTH = 86, 24
_DIGITS = 8
_FIELDS = ("x", "fun", "variables", "stderr", "outputs", "evaluations")
"""The fields that a summary points to, if the result has them."""
_NOTEBOOK_VARIABLES = 20
INTERRUPTED = "The run was interrupted."


def summary(result: Any) -> str:
    return aligned(_lines(result))


def summary_html(result: Any) -> str:
    """A notebook's own style applies, so that the table suits a dark theme too."""
    cell = 'style="text-align: left; vertical-align: top; padding-right: 1em"'
    rows = "".join(
        f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(text)}</td></tr>\n"
        for name, text in _lines(result, _NOTEBOOK_VARIABLES)
    )
    # The classes keep MathJax from reading text between two dollar signs as a formula.
    return f'<table class="tex2jax_ignore mathjax_ignore">\n{rows}</table>'


def interruption(result: Any) -> str:
    """What a traceback says below KeyboardInterrupt."""
    return (
        f"{INTERRUPTED} The best point of its {result.nfev} evaluations:\n"
        f"{aligned(value_lines(result) + _answer(result, 5))}\n"
        "In a notebook or at a prompt, get the whole result now with: "
        "import sys; result = sys.last_value.result\n"
        "In a program, catch the KeyboardInterrupt and read its attribute result."
    )


def _lines(result: Any, room: int = 0) -> list[Line]:
    """The variables get `room` lines, or else those that the rest leaves."""
    above, below = value_lines(result), run_lines(result, parameters=False)
    if result.outputs:
        outputs = [f"{cut(name, _NAME_WIDTH)} = {shown(v, 6)}" for name, v in result.outputs.items()]
        below.insert(0, ("outputs", _packed(outputs, 1)[0]))
    fields = [name for name in _FIELDS if name in result and (name != "outputs" or result.outputs)]
    below.append(("fields", f"{', '.join(fields)}, minima, stages and more; see keys() and report(path)"))
    for spared in ("best found", "fields"):  # the answer matters more than these
        if not room and _LINES - len(above) - len(below) < len(_answer(result, 3)):
            below = [line for line in below if line[0] != spared]
    return above + _answer(result, room or max(_LINES - len(above) - len(below), 1)) + below


def _answer(result: Any, room: int) -> list[Line]:
    """A line for each variable if they fit, and otherwise several on a line."""
    if "variables" in result or "stderr" in result:
        texts = [(cut(name, _NAME_WIDTH), text) for name, text in variable_texts(result, _DIGITS).items()]
        if len(texts) <= room:
            return [(name, cut(text, _WIDTH)) for name, text in texts]
        label, lines = "variables", _packed([f"{name} = {text}" for name, text in texts], room)
    else:
        digits = _DIGITS + offset_digits(result)
        label, lines = "x", _packed([shown(x, digits) for x in result.x.tolist()], min(room, 3))
    return [("" if i else label, line) for i, line in enumerate(lines)]


def _packed(items: Sequence[str], room: int) -> list[str]:
    """As many items as fit on `room` lines, and then the count of the others."""
    lines: list[list[str]] = [[]]
    for item in (cut(item, _WIDTH) for item in items):
        if len(", ".join([*lines[-1], item])) > _WIDTH:
            if len(lines) == room:
                break
            lines.append([])
        lines[-1].append(item)
    if sum(map(len, lines)) < len(items):
        while len(lines[-1]) > 1 and len(", ".join([*lines[-1], f"and {len(items)} more"])) > _WIDTH:
            lines[-1].pop()
        lines[-1].append(f"and {len(items) - sum(map(len, lines))} more")
    return [", ".join(line) + "," * (line is not lines[-1]) for line in lines]

"""A selection in sentences, as `deportfolio select` and Python print it."""

import math
import shlex
from collections.abc import Mapping
from typing import Any

from deportfolio.reports.tables import Table

_TIE = math.log10(1.25)
"""Decades of expected error, below which one seed's luck outweighs the difference between presets."""
_MOST_SHOWN = 20


def selection_text(selection: Any) -> str:
    return f"{findings(selection)}\n\n{ranking_table(selection).text()}\n\n{grounds(selection)}."


def findings(selection: Any) -> str:
    """What was chosen, and what the probe saw."""
    first = selection.ranking[0]
    paper = f" ({first['paper']})" if first["paper"] else ""
    lines = [f"Chosen: the variant {first['variant']}{paper}, as the preset {first['preset']}."]
    if role := _role(first):
        lines.append(f"The preset's role: {role}.")
    lines += [*_stakes(selection), "", *selection.landscape]
    if not math.isnan(selection.fun):
        where = "" if selection.feasible else "an infeasible point, "
        lines.append(f"The best value so far is {selection.fun:.7g}, at {where}{_point(selection)}.")
        if selection.seems_solved:
            lines.append("The probe seems to have solved the problem; a run would check that.")
        else:
            lines.append("A run may better it.")
    return "\n".join(lines)


def tied(selection: Any) -> list[str]:
    """The presets, the first among them, that are expected to end at much the same error."""
    return [entry["preset"] for entry in selection.ranking if entry["regret"] < _TIE]


def _stakes(selection: Any) -> list[str]:
    """A sentence if little hangs on the choice."""
    _, *level = tied(selection)
    if len(selection.ranking) == 1:
        return []
    if selection.seems_solved:
        return ["The choice hardly matters, since there seems to be little left to find."]
    alike = f"expected to end within {10**_TIE - 1:.0%} of its error"
    if len(level) == len(selection.ranking) - 1:
        return [f"The choice hardly matters: every other preset is {alike}."]
    return [f"It hardly matters whether this runs or {' or '.join(level)}, {alike}."] if level else []


def _point(selection: Any) -> str:
    from deportfolio.variables import label  # it loads numpy, which `--help` must not

    def shown(value: object) -> str:
        return f"{value:.7g}" if isinstance(value, float) else label(value)

    texts = [f"{name} = {shown(value)}" for name, value in selection.variables.items()]
    texts = texts or [shown(value) for value in selection.x]
    more = [f"and {len(texts) - _MOST_SHOWN} more"] * (len(texts) > _MOST_SHOWN)
    listed = ", ".join(texts[:_MOST_SHOWN] + more)
    return listed if selection.variables else f"x = [{listed}]"


def _role(entry: Mapping[str, Any]) -> str:
    """A preset that was given no role is described by what it adds to its variant."""
    added = " and ".join(name for name in ("polish", "restarts") if entry[name])
    return str(entry["about"] or (added and f"{entry['variant']} with {added}"))


def ranking_table(selection: Any) -> Table:
    rows = [
        (place, entry["preset"], entry["variant"], entry["paper"], f"{entry['regret']:.2f}", _role(entry))
        for place, entry in enumerate(selection.ranking, 1)
    ]
    return Table("", ("#", "preset", "variant", "paper", "decades behind", "role"), rows)


def grounds(selection: Any) -> str:
    """Why it was chosen and what that cost. The caller ends the last sentence."""
    lines = [f"Why {selection.preset}:", *(f"  {fact}" for fact in selection.why), ""] * bool(selection.why)
    lines.append(f"{selection.reason} Ranked by {selection.selector}.")
    if names := selection.unknown_variants:
        lines.append(
            f"It does not know {', '.join(names)}; "
            f"`deportfolio train --add {shlex.quote(names[0])}` brings one in."
        )
    return "\n".join([*lines, f"The probe spent {selection.nfev} of {selection.budget} evaluations"])

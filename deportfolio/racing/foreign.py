"""The error for parameters that belong to other variants, as readers of several papers will name them."""

import re
from collections.abc import Sequence
from typing import Any

from deportfolio.contract.parameters import Int, Parameter, Size
from deportfolio.contract.registry import registry
from deportfolio.errors import DeportfolioError, closest

_SHOWN_OWNERS = 4


def owners(name: str) -> list[str]:
    return [variant.name for variant in registry().variants.values() if name in variant.parameters()]


def foreign(names: Sequence[str], variant: str) -> DeportfolioError:
    """Each of `names` has `owners`, and `variant` is not among them."""
    own, lines = registry().variant(variant).parameters(), []
    for name in names:
        theirs = owners(name)
        parameter = registry().variant(theirs[0]).parameters()[name]
        more = f" and {len(theirs) - _SHOWN_OWNERS} more" * (len(theirs) > _SHOWN_OWNERS)
        line = f"{name}{_meaning(parameter)} belongs to {', '.join(theirs[:_SHOWN_OWNERS])}{more}"
        if nearest := closest(name, own, 0.8) or _nearest(parameter, own):
            line += f"; the nearest in {variant} is {nearest}{_meaning(own[nearest])}"
        lines.append(f"\n  {line}")
    return DeportfolioError(
        f"{variant} has no parameter {', '.join(names)}; `deportfolio describe {variant}` lists its own:"
        + "".join(lines)
        + "\nThe nearest is judged by its type and description, and may do another job."
    )


def _meaning(parameter: Parameter[Any]) -> str:
    return f" ({parameter.help})" if parameter.help else ""


def _stems(parameter: Parameter[Any]) -> set[str]:
    return {word[:5] for word in re.findall(r"[a-z]{4,}", parameter.help.lower())} - {"that", "with", "which"}


def _nearest(parameter: Parameter[Any], among: dict[str, Parameter[Any]]) -> str | None:
    """Of the tunable parameters of its own kind, if any, the one whose help is most like its own."""

    def likeness(name: str) -> tuple[bool, bool, int, float]:
        stems = _stems(other := among[name])
        alike = type(other) is type(parameter) or all(isinstance(p, Int | Size) for p in (other, parameter))
        in_name = sum(stem in parameter.name.lower() for stem in stems)
        return other.tune is not None, alike, in_name, len(stems & _stems(parameter)) / max(len(stems), 1)

    return max(among, key=likeness, default=None)

"""The errors that users can mend; the command line prints them without a traceback."""

import traceback
from collections.abc import Iterable
from difflib import get_close_matches
from types import TracebackType
from typing import Any

_MOST_LISTED, _NEAR_LISTED = 12, 5


class DeportfolioError(ValueError):
    """Bad input. The message names the cause and, where known, the fix."""


class ObjectiveError(DeportfolioError):
    """The user's function raised at point ``x``.

    ``trace`` is the function's own traceback, and ``result`` the best found before it raised, if any.
    """

    def __init__(self, message: str, x: Any = None, trace: str = "") -> None:
        super().__init__(message)
        self.x = x
        self.trace = trace
        self.result: Any = None


def spelling(name: str, known: Iterable[str]) -> str:
    """`name` as `known` spells it, if only its case differs from exactly one of them; else `name` itself."""
    matches = {option for option in known if option.casefold() == str(name).casefold()}
    return matches.pop() if len(matches) == 1 else name


def stack(trace: TracebackType | None) -> traceback.StackSummary:
    """The frames of a traceback, with their files' names."""
    frames = traceback.StackSummary()
    for frame, line in traceback.walk_tb(trace):
        file = frame.f_code.co_filename
        if file == "<dynamic-code>":  # cloudpickle sent it to a worker, and left the name in its globals only
            file = frame.f_globals.get("__file__", file)
        frames.append(traceback.FrameSummary(file, line, frame.f_code.co_name))
    return frames


def closest(name: object, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most probably misspells."""
    by_lower = {option.lower(): option for option in known}
    matches = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[matches[0]] if matches else None


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> DeportfolioError:
    """The error for a name that is not among `known`, with a suggestion, the choices or the nearest ones."""
    options = list(dict.fromkeys(known))
    if guess := closest(name, options):
        hint = f"did you mean {guess!r}?"
    elif len(options) > _MOST_LISTED:
        near = get_close_matches(str(name), options, n=_NEAR_LISTED, cutoff=0)
        hint = f"of the {len(options)} known, the nearest are {', '.join(near)}"
    else:
        hint = f"choose from {', '.join(options) or '(none)'}"
    return DeportfolioError(f"{where + ': ' if where else ''}unknown {kind} {name!r}; {hint}")

"""Every process that has loaded a problem runs its `atexit` functions, which may all write one file."""

import atexit
import os
import sys
from contextlib import suppress
from itertools import count
from typing import Any

from deportfolio.processes.listing import stamp
from deportfolio.processes.messages import warn

_periods: list[tuple[float, float]] = []
_written: set[str] = set()


def protect(start: float, end: float) -> None:
    """As this process exits, let it overwrite no file that workers wrote while they exited in this period."""
    _periods.append((start, end))
    atexit.unregister(_begin)
    atexit.register(_begin)  # the last to be registered is the first to run


def _begin() -> None:
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and arguments[2] & os.O_TRUNC:
        with suppress(OSError, TypeError, ValueError):
            path = os.path.realpath(os.fsdecode(arguments[0]))
            found = None if path in _written else stamp(path)
            _written.add(path)
            if found and not found.is_folder and any(a <= found.modified <= b for a, b in _periods):
                stem, suffix = os.path.splitext(path)
                names = (f"{stem} ({number}){suffix}" for number in count(2))
                os.rename(path, aside := next(name for name in names if not os.path.lexists(name)))
                warn(f"{path} is written by each process as it exits; another's version is kept as {aside}")

"""Where a command may write."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from deportfolio.errors import DeportfolioError

_SOURCES = (".py", ".toml", ".sqlite", ".npz")
"""A file of these kinds is some command's input, whether or not this one knows of it."""
_NOT_HTML = (".pdf", ".eps", ".png", ".svg", ".jpg", ".tex")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path]) -> None:
    """Refuse now what would cost a long command its record, or destroy an input. `outputs` are by flag."""
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for flag, path in outputs.items():
        if path is None or path.is_char_device() or path.is_fifo():
            continue
        if (other := taken.get(_identity(path))) or (path.suffix.lower() in _SOURCES and path.is_file()):
            raise DeportfolioError(f"{flag} {path} would overwrite {other or 'an input'}; give another name")
        taken[_identity(path)] = f"the file of {flag}"
        if flag == "--html" and path.suffix.lower() in _NOT_HTML:
            raise DeportfolioError(
                f"--html writes a web page, not a {path.suffix} file; `deportfolio report --export DIR` "
                "writes an experiment's figures as PDF and its tables as LaTeX"
            )
        nearest = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
        if not (os.access(nearest, os.W_OK) and (nearest is path or nearest.is_dir())):
            raise DeportfolioError(f"cannot write {path}: {nearest} is read-only, or is no folder")


def _identity(path: Path) -> object:
    """Links, and names that differ in case where that makes no difference, lead to one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino

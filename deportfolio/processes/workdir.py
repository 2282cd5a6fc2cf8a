"""A folder for each evaluation, which begins as a copy of the user's template."""

import os
import secrets
import shutil
import stat
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from deportfolio.errors import DeportfolioError

MAX_BYTES, MAX_ENTRIES = 2**30, 10_000
FOLDER = "folder"
"""The output that names an evaluation's folder."""


def contents(template: Path) -> Iterator[Path]:
    """The files and folders in a template, each folder before what it holds.

    Links are followed, so that nothing that is written in a copy can reach the original.
    """
    waiting, count, size = [template], 0, 0
    for folder in waiting:
        for path in folder.iterdir():
            if path.is_dir() or path.is_file():
                count, size = count + 1, size + path.stat().st_size
                if count > MAX_ENTRIES or size > MAX_BYTES:
                    raise DeportfolioError(
                        f"the workdir {template} is above the limit of {MAX_BYTES >> 20} MB or {MAX_ENTRIES} "
                        "entries, with links followed; keep large inputs elsewhere, under an absolute path"
                    )
                waiting += [path] if path.is_dir() else []
                yield path


def check(template: Path) -> None:
    if not template.is_dir():
        raise DeportfolioError(f"the workdir {template} is no folder; make it, with the files to start from")
    if runs_of(template).resolve().is_relative_to(template.resolve()):
        raise DeportfolioError(f"there is no room for copies beside the workdir {template}; name a subfolder")
    try:
        list(contents(template))
    except OSError as error:
        raise DeportfolioError(f"cannot read {error.filename} in the workdir: {error.strerror}") from None


def runs_of(template: Path) -> Path:
    """Where the copies are kept: beside the template, or in the current folder if that is not allowed."""
    return (template.parent if os.access(template.parent, os.W_OK) else Path.cwd()) / f"{template.name}-runs"


def new_folder(template: Path) -> Path:
    """The path for a copy. Names sort by time, and differ between processes and machines."""
    return runs_of(template) / f"{datetime.now():%Y%m%d-%H%M%S-%f}-{secrets.token_hex(2)}"


def copy(template: Path, folder: Path) -> None:
    """The copies may be written to, even where the template is read-only."""
    try:
        discard(folder)  # what an attempt has left that was cut short
        folder.mkdir(parents=True)
        for path in contents(template):
            target = folder / path.relative_to(template)
            if path.is_dir():
                target.mkdir()
            else:
                shutil.copy2(path, target)
                target.chmod(target.stat().st_mode | stat.S_IWUSR)
    except OSError as error:
        discard(folder)
        raise DeportfolioError(f"cannot copy the workdir {template} to {folder}: {error}") from None


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)

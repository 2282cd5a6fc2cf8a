"""Listing a folder, to see afterwards what has changed in it. Paths are strings, since there are many."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple

MAX_ENTRIES = 20_000
_TOOLING = ("__pycache__", "node_modules", "site-packages", "conda-meta")


class Stamp(NamedTuple):
    is_folder: bool
    size: int
    modified: float
    inode: int


def stamp(path: str) -> Stamp | None:
    """None if there is neither a file nor a folder at `path`."""
    with suppress(OSError, ValueError):
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode) or stat.S_ISREG(status.st_mode):
            return Stamp(stat.S_ISDIR(status.st_mode), status.st_size, status.st_mtime, status.st_ino)
    return None


def within(path: str, folder: str) -> bool:
    return path == folder or path.startswith(os.path.join(folder, ""))


def scan(root: str, closed: tuple[str, ...] = ()) -> dict[str, Stamp]:
    """`root` and up to `MAX_ENTRIES` under it, nearest first, with links and what they lead to.

    Hidden folders, those of tools, and those whose paths start with one of `closed` are not entered.
    """
    found = {root: top} if (top := stamp(root)) else {}
    waiting = list(found)
    for folder in waiting:
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                if len(found) >= MAX_ENTRIES:
                    return found
                path = entry.path
                if entry.is_symlink():  # a link that is pointed elsewhere has changed too
                    link = entry.stat(follow_symlinks=False)
                    found[path] = Stamp(False, link.st_size, link.st_mtime, link.st_ino)
                    path = os.path.realpath(path)
                if path in found or (now := stamp(path)) is None:
                    continue
                shut = entry.name.startswith(".") or entry.name in _TOOLING or path.startswith(closed)
                found[path] = now._replace(size=0, modified=0) if now.is_folder and shut else now
                waiting += [path] if now.is_folder and not shut else []
    return found

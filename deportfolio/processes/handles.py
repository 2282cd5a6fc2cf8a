"""Files that users' code keeps open for writing, such as a log that is opened when a module loads."""

import gc
import io
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

_LAYERS = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, io.FileIO)


def _append_only(file: io.TextIOWrapper) -> None:
    """Several processes that write a log at once must each write at its end."""
    file.flush()
    with suppress(ImportError):
        import fcntl

        fcntl.fcntl(file, fcntl.F_SETFL, fcntl.fcntl(file, fcntl.F_GETFL) | os.O_APPEND)


class OpenFiles:
    """Flushes such files, and keeps them from writing over what another process has added since."""

    def __init__(self) -> None:
        self._sizes: WeakKeyDictionary[Any, int] = WeakKeyDictionary()
        self._paths: WeakKeyDictionary[Any, str] = WeakKeyDictionary()
        self._found = False

    def find(self, paths: Iterable[str]) -> set[str]:
        """Take on the file objects of this process that write to `paths`. Return the paths that have one."""
        by_inode, held = {}, set()
        for path in paths:
            with suppress(OSError):
                status = os.stat(path)
                by_inode[status.st_dev, status.st_ino] = path
        for thing in gc.get_objects() if by_inode else ():
            if type(thing) in _LAYERS:
                with suppress(OSError, ValueError):
                    status = os.fstat(thing.fileno())
                    if thing.writable() and (file := by_inode.get((status.st_dev, status.st_ino))):
                        self._sizes.setdefault(thing, -1)
                        self._paths[thing] = file
                        held.add(file)
                        if type(thing) is io.TextIOWrapper and not thing.readable():
                            _append_only(thing)
        self._found |= bool(held)
        return held

    def flush(self) -> set[str]:
        """Return the paths of those that have grown since the last time."""
        grown: set[str] = set()
        if not self._found:
            return grown
        for file in list(self._sizes):
            with suppress(OSError, ValueError):
                file.flush()
        for file in list(self._sizes):
            with suppress(OSError, ValueError):
                before, self._sizes[file] = self._sizes[file], os.fstat(file.fileno()).st_size
                grown |= {self._paths[file]} if self._sizes[file] > before else set()
        return grown

    def catch_up(self) -> None:
        """Move to the end of those files that have changed in size since `flush`."""
        if not self._found:
            return
        behind = []
        for file, size in list(self._sizes.items()):
            with suppress(OSError, ValueError):
                if os.fstat(file.fileno()).st_size != size:
                    behind.append(file)
        self.flush()  # what a file still holds belongs where it stands
        for file in behind:
            with suppress(OSError, ValueError):
                file.seek(0, os.SEEK_END)


def flush_all() -> None:
    """For a process that will end without Python's own tidying up."""
    for thing in gc.get_objects():
        if type(thing) in _LAYERS:
            with suppress(OSError, ValueError):
                thing.flush()

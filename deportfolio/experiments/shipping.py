"""A problem on a machine that lacks its folder: the files that go there, and those that come back."""

import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path

from deportfolio.errors import DeportfolioError
from deportfolio.files import write_atomically
from deportfolio.problems.related_files import related_files
from deportfolio.processes import workdir
from deportfolio.processes.listing import Stamp, stamp
from deportfolio.processes.sharing import Site

MAX_SHIPPED_BYTES = 256 * 2**20
Files = dict[str, tuple[int, bytes]]
"""The mode and content of files and folders, by their paths from the root."""


def _entry(path: Path) -> tuple[int, bytes]:
    return path.stat().st_mode, b"" if path.is_dir() else path.read_bytes()


def _write(path: Path, mode: int, content: bytes) -> None:
    if stat.S_ISDIR(mode):
        path.mkdir(parents=True, exist_ok=True)
    else:
        write_atomically(path, content)
        path.chmod(stat.S_IMODE(mode) | stat.S_IWUSR)


def needed(site: Site) -> list[Path]:
    """A problem file with those related to it, and all of a workdir."""
    template = [site.workdir, *workdir.contents(site.workdir)] if site.workdir else []
    return [
        Path(os.path.normpath(path)) for path in (related_files(site.file) if site.file else []) + template
    ]


def gather(paths: Iterable[Path]) -> Files:
    """Nothing, if they are too large."""
    files: Files = {}
    room = MAX_SHIPPED_BYTES
    for path in dict.fromkeys(paths):
        try:
            if (room := room - path.stat().st_size) < 0:
                return {}
            files[path.relative_to(path.anchor).as_posix()] = _entry(path)
        except OSError as error:
            if not files or not isinstance(error, FileNotFoundError):  # scratch files come and go
                raise DeportfolioError(f"cannot read {path}: {error.strerror}") from None
    return files


def is_here(path: Path, files: Files, since: float) -> bool:
    """Whether this machine has the problem's own folder. What was written `since` may differ from `files`."""
    with suppress(OSError):
        here = {Path(path.anchor, name): content for name, (_, content) in files.items()}
        return path.exists() and all(_is_same(file, content, since) for file, content in here.items())
    return False


def _is_same(file: Path, content: bytes, since: float) -> bool:
    if not file.exists():
        return file.parent.stat().st_mtime >= since
    return _entry(file)[1] == content or file.stat().st_mtime >= since


class Outpost:
    """The `files` of the problem at `path`, written under `mirror`."""

    def __init__(self, path: Path, files: Files, mirror: Path) -> None:
        if not files:
            raise DeportfolioError(
                f"{path} and its data are above the limit of {MAX_SHIPPED_BYTES >> 20} MB for sending; "
                "put them at the same path on every worker"
            )
        for name, entry in files.items():
            _write(mirror / name, *entry)
        self.mirror = mirror
        self._known = self._stamps()

    def _stamps(self) -> dict[Path, Stamp]:
        paths = (path for path in self.mirror.rglob("*") if "__pycache__" not in path.parts)
        return {path: found for path in paths if (found := stamp(str(path))) and not found.is_folder}

    def news(self) -> Files:
        """The files that have been written since the last call."""
        before, self._known = self._known, self._stamps()
        changed = [path for path, found in self._known.items() if before.get(path) != found]
        return {path.relative_to(self.mirror).as_posix(): _entry(path) for path in changed}


class Deliveries:
    """Puts the files that come back at their own paths, where that overwrites nothing of anyone else's."""

    def __init__(self) -> None:
        self._delivered: dict[tuple[str, str], tuple[Path, Stamp | None]] = {}
        """By writer and name: where its last version went, and the stamp that it got."""

    def receive(self, site: Site, writer: str, files: Files) -> Path | None:
        """Return a path that a file had to take in place of its own, if any had to."""
        homes, moved = [site.folder, *([workdir.runs_of(site.workdir)] if site.workdir else [])], None
        for name, entry in files.items():
            own = Path(os.path.normpath(Path(site.folder.anchor, name)))
            path, last = self._delivered.get((writer, name), (None, None))
            if path is None or stamp(str(path)) != last:
                inside = any(map(own.is_relative_to, homes))
                path = _unused(own if inside else site.folder / own.name)
            _write(path, *entry)
            self._delivered[writer, name] = path, stamp(str(path))
            moved = moved if path == own else path
        return moved


def _unused(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem} ({n})") if n > 1 else path for n in count(1))
    return next(name for name in names if not os.path.lexists(name))

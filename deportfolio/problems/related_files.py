"""The files that belong to a problem file, as far as its source shows them."""

import ast
import glob
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from hashlib import file_digest
from itertools import islice
from pathlib import Path

from deportfolio.errors import DeportfolioError
from deportfolio.files import read_text

_MAX_FILES = 1000
_MAX_HASHED_BYTES = 256 * 2**20
_REPORTS = (b"algorithm,variant,suite,", b'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n')
"""How this package's table of runs and its pages begin."""
Stamps = dict[Path, tuple[int, int]]
_NAME = re.compile(r"(?=.*\w).{1,200}")


def related_files(path: Path) -> list[Path]:
    """A problem file, the neighbours it imports, and the files beside it that their strings name."""
    folder = path.resolve().parent
    found = [path.resolve()]
    for file in found:
        if file is found[0] or file.suffix == ".py":
            for pattern in _mentions(file):
                with suppress(OSError, ValueError, NotImplementedError, IndexError):
                    matches = islice(folder.glob(pattern), _MAX_FILES - len(found))
                    found += sorted(match for match in matches if match not in found and _may_be_read(match))
    return found


def _may_be_read(path: Path) -> bool:
    """A folder that a string happens to name, such as "results", may hold the reports of earlier commands."""
    if not path.is_file():
        return False
    with suppress(OSError), path.open("rb") as file:
        return not file.read(200).startswith(_REPORTS)
    return True


def stamps(path: Path) -> Stamps:
    """The size and time of each file that is related to a problem file."""
    found = {}
    for file in related_files(path)[1:]:
        with suppress(OSError):  # scratch files come and go
            status = file.stat()
            found[file] = status.st_size, status.st_mtime_ns
    return found


class Inputs:
    """The digests of a problem file's related files, and which of those files are its inputs.

    Its outputs are the files that an evaluation has changed since `before`, and those that it appends to.
    So are others of the same folder and suffix that it does not name in full: results of earlier points.
    The command's own `stores`, with their journals, are left out.
    """

    def __init__(self, path: Path, before: Stamps, stores: Iterable[Path]) -> None:
        self._folder, now = path.resolve().parent, stamps(path)
        sources = [path, *(file for file in now if file.suffix == ".py")]
        self._written = {file for file in now.keys() | before.keys() if now.get(file) != before.get(file)}
        self._kinds = {(file.parent, file.suffix) for file in self._written}
        self._written |= {self._folder / name for source in sources for name in _logs(source)}
        self._named = {Path(pattern).name for source in sources for pattern in _mentions(source)}
        own = tuple(str(store.resolve()) for store in stores)
        self.digests = {
            file.relative_to(self._folder).as_posix(): digest(file)
            for file in now
            if not str(file.resolve()).startswith(own)
        }

    def among(self, digests: Mapping[str, str]) -> dict[str, str]:
        """Those of these digests, of now or of another time, that belong to inputs."""
        return {name: value for name, value in digests.items() if not self._is_output(self._folder / name)}

    def _is_output(self, file: Path) -> bool:
        return file in self._written or (
            (file.parent, file.suffix) in self._kinds and file.name not in self._named
        )


def digest(file: Path) -> str:
    """The SHA-256 of a file; of a very large one, its size and time."""
    try:
        if (status := file.stat()).st_size > _MAX_HASHED_BYTES:
            return f"{status.st_size} bytes at {status.st_mtime_ns}"
        with file.open("rb") as content:
            return file_digest(content, "sha256").hexdigest()
    except OSError:
        return "unreadable"


def _nodes(file: Path) -> list[ast.AST]:
    try:
        tree = ast.parse(read_text(file))
    except (SyntaxError, DeportfolioError):
        return []
    # What a script does when run by itself is no part of the problem.
    tree.body = [
        node for node in tree.body if not (isinstance(node, ast.If) and "__main__" in ast.dump(node.test))
    ]
    return list(ast.walk(tree))


def _logs(file: Path) -> Iterator[str]:
    """The files that the code in `file` opens to append to, which not every evaluation need change."""
    for node in _nodes(file):
        match node:
            case ast.Call(ast.Name("open"), [ast.Constant(str(name)), ast.Constant("a" | "ab" | "at"), *_]):
                yield name


def _mentions(file: Path) -> Iterator[str]:
    """Glob patterns for what the code in `file` may import or open."""
    for node in _nodes(file):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = (
                [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module or ""]
            )
            for top in filter(None, (module.partition(".")[0] for module in modules)):
                yield from (f"{top}.py", f"{top}/**/*.py")
        elif isinstance(node, ast.Constant) and isinstance(text := node.value, str) and _NAME.fullmatch(text):
            yield from (text, glob.escape(text), f"{text}/*")

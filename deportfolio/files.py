"""Reading files as people save them, and writing files that a crash cannot leave half done."""

import os
import re
import shutil
import tomllib
import unicodedata
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from deportfolio.errors import DeportfolioError, unknown

MAX_TEXT_BYTES = 16 * 2**20
_NUMBER = re.compile(r"\s*[-+]?(\d[\d_]*\.?\d*|\.\d+)(e[-+]?\d+)?\s*", re.IGNORECASE)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file of up to `limit` bytes, with plain newlines.

    It is in Unicode, or else in Windows-1252 or the code page that its first two lines name.
    """
    from charset_normalizer import from_bytes
    from charset_normalizer.utils import any_specified_encoding

    try:
        with path.open("rb") as file:
            data = None if path.stat().st_size > limit else file.read(limit + 1)
    except OSError as error:
        raise DeportfolioError(f"cannot read {path}: {error.strerror}") from None
    if data is None or len(data) > limit:
        raise DeportfolioError(f"{path} is larger than the limit of {limit >> 20} MB")
    # Without a sample to rate, the first encoding that fits is taken. Tables look too little like prose to
    # be rated: a column called Δt would count against UTF-8.
    named = any_specified_encoding(b"\n".join(data[:1000].splitlines()[:2]))
    encodings = ["utf_8", "utf_16", "utf_32", named or "cp1252"]
    found = from_bytes(data, steps=1, chunk_size=0, cp_isolation=encodings, preemptive_behaviour=False).best()
    if found is None:
        raise DeportfolioError(f"{path} is not text in a known encoding; save it as UTF-8")
    if "\0" in (text := str(found)):
        raise DeportfolioError(f"{path} is binary, or UTF-16 without a byte-order mark; save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise DeportfolioError(f"{path} is not valid TOML: {error}{_lookalike(text, error)}") from None


def _lookalike(text: str, error: Exception) -> str:
    """A hint, if the parser stopped at a character that a word processor or a web page put there."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if character.isascii():
        return ""
    name = unicodedata.name(character, "unnamed character").lower()
    return f"; there is a {name} (U+{ord(character):04X}) there, so retype it"


def shown(value: object) -> str:
    """A refused value for a message, with a hint if it is, or holds, a number in quotes."""
    items = value.values() if isinstance(value, Mapping) else value if isinstance(value, list) else [value]
    quoted = any(isinstance(item, str) and _NUMBER.fullmatch(item) for item in items)
    return f"{value!r:.60}" + (" (a quoted number is text; remove the quotes)" if quoted else "")


def check_keys(table: Mapping[str, Any], known: Iterable[str], where: object) -> None:
    """Refuse a key that is not `known`, with a suggestion."""
    options = list(known)
    for key in table:
        if key not in options:
            raise unknown("key", key, options, str(where))


def check_format(found: object, supported: int, where: object) -> None:
    """Refuse a stored format that this release cannot read."""
    if type(found) is not int or found < 1:
        raise DeportfolioError(f"{where}: the format must be a whole number from 1, not {shown(found)}")
    if found > supported:
        raise DeportfolioError(
            f"{where} has format {found}, but this release reads up to {supported}; upgrade deportfolio"
        )


def write_atomically(path: Path, content: str | bytes | Iterable[bytes]) -> None:
    """Replace the file that `path` leads to in one step, creating its folder. A pipe or device is fed."""
    content = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    pieces = [content] if isinstance(content, bytes) else content
    try:
        if _is_stream(path):
            with path.open("ab") as file:
                file.writelines(pieces)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
        try:
            with draft.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            _replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DeportfolioError(f"cannot write {path}: {error.strerror}") from None


def _replace(draft: Path, target: Path) -> None:
    """Windows does not replace a file that is open. Many programs let it be written, but some lock it."""
    try:
        draft.replace(target)
    except PermissionError:
        spare = draft.rename(target.with_stem(f"{target.stem}-{draft.stem[1:9]}"))
        try:
            shutil.copyfile(spare, target)
        except OSError as error:
            raise DeportfolioError(
                f"cannot write {target} ({error.strerror}); is it open elsewhere? It was saved as {spare}"
            ) from None
        spare.unlink()


def _is_stream(path: Path) -> bool:
    """Whether `path` is no ordinary file, or is the one that output goes to, as /dev/stdout may be."""
    if not path.exists():
        return False
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return True
    return not path.is_file()


@contextmanager
def exclusively(folder: Path) -> Iterator[None]:
    """Wait until no other command is in such a block for `folder`, unless that is read-only or missing."""
    from filelock import FileLock

    with ExitStack() as stack:
        with suppress(OSError):
            if folder.is_dir():
                stack.enter_context(FileLock(folder / ".lock"))
        yield


def safe_name(text: str) -> str:
    """`text` as a single harmless part of a file name."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:80] or "unnamed"

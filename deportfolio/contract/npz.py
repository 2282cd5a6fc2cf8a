"""The format of selectors and tables: plain arrays and a JSON header in one .npz, never a pickle."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deportfolio.errors import DeportfolioError
from deportfolio.files import check_format, write_atomically

FORMAT = 4
SELECTOR = Path("selector", "selector.npz")
"""Where a selector lies in an artifacts folder."""
_WORTH_DEFLATING = 0.75
"""An array is compressed only if that leaves less than this share of it. A forest's leaves, which are most of
a selector, hardly shrink, and every run on `auto` would have to inflate them."""
Arrays = Mapping[str, NDArray[Any]]


def write_npz(path: Path, header: Mapping[str, Any], arrays: Arrays) -> None:
    buffer = io.BytesIO()
    text = json.dumps({"format": FORMAT, **header}).encode()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, array in {"header": np.frombuffer(text, np.uint8), **arrays}.items():
            np.save(member := io.BytesIO(), array, allow_pickle=False)
            shrinks = len(zlib.compress(data := member.getvalue())) < _WORTH_DEFLATING * len(data)
            method = zipfile.ZIP_DEFLATED if shrinks else zipfile.ZIP_STORED
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), data, method)
    write_atomically(path, buffer.getvalue())


@contextmanager
def read_npz(path: Path, content: bytes | None = None) -> Iterator[tuple[dict[str, Any], Arrays]]:
    """The header and arrays of a file, or of the `content` that was read from it earlier.

    A missing key inside the block is reported as damage, too.
    """
    with _reporting_damage(path):
        file = path.open("rb") if content is None else io.BytesIO(content)
        with file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(arrays["header"].tobytes())
            check_format(header["format"], FORMAT, path)
            yield header, arrays


def content_of(path: Path) -> bytes:
    with _reporting_damage(path):
        return path.read_bytes()


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except DeportfolioError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise DeportfolioError(
            f"{path} is damaged or was not written by `deportfolio train` ({type(error).__name__}); "
            "delete it, or train again"
        ) from None

"""Output that may fail, as when a pipe has closed or a log's disk is full, without ending the work."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO


class Forgiving:
    """A text stream that drops what cannot be written, and keeps the first `error`."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        try:
            self.stream.write(text)
        except OSError as error:
            self._note(error)
        return len(text)

    def flush(self) -> None:
        try:
            self.stream.flush()
        except OSError as error:
            self._note(error)

    def _note(self, error: OSError) -> None:
        self.error = self.error or error
        if isinstance(error, BrokenPipeError):  # it would kill the programs that inherit it
            self._discard()

    def _discard(self) -> None:
        with suppress(OSError), open(os.devnull, "wb") as nothing:
            os.dup2(nothing.fileno(), self.stream.fileno())

    def finish(self) -> None:
        """Python would report what is left unwritten as it exits, with a traceback."""
        self.flush()
        if self.error:
            self._discard()


@contextmanager
def forgiving_output() -> Iterator[Forgiving]:
    """Within, printing never raises OSError. Yields stdout."""
    before = sys.stdout, sys.stderr
    with open(os.devnull, "w") as nothing:  # for a stream that the process was started without
        out, err = (Forgiving(stream or nothing) for stream in before)
        sys.stdout, sys.stderr = out, err
        try:
            yield out
        finally:
            sys.stdout, sys.stderr = before
            out.finish()
            err.finish()

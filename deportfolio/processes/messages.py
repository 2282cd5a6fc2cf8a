"""What an evaluation has to tell the user. From a worker it goes to the caller, which says it once."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple


class Note(NamedTuple):
    topic: str
    text: str


class Logged(NamedTuple):
    """The fields of a record that has reached the logger of this name."""

    logger: str
    fields: dict[str, Any]


Message = Note | Logged
Outlet = Callable[[Message], object]


def _show(message: Message) -> None:
    if isinstance(message, Note):
        with suppress(OSError, ValueError):  # a closed pipe or a full log must not end the run
            print(f"Warning: {message.text}", file=sys.stderr, flush=True)
        return
    record = logging.makeLogRecord(message.fields)
    for handler in logging.getLogger(message.logger).handlers:
        if record.levelno >= handler.level:
            handler.handle(record)


def show_unsent(message: Message) -> None:
    """In a process that has no way to its caller's handlers."""
    if isinstance(message, Note):
        _show(message)
    elif logging.lastResort and message.fields["levelno"] >= logging.lastResort.level:
        logging.lastResort.handle(logging.makeLogRecord(message.fields))


outlet: Outlet = _show
"""Where the messages of this process go. A worker sends them to its caller."""
_thread = threading.local()


def post(message: Message) -> None:
    (getattr(_thread, "outlet", None) or outlet)(message)


def warn(text: str, topic: str = "") -> None:
    post(Note(topic or text, text))


@contextmanager
def diverted(to: Outlet) -> Iterator[None]:
    """Within, this thread's messages go `to` another outlet."""
    before, _thread.outlet = getattr(_thread, "outlet", None), to
    try:
        yield
    finally:
        _thread.outlet = before


class Once:
    """An outlet that passes on all records, but only the first note on each topic."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._lock = threading.Lock()

    def __call__(self, message: Message) -> None:
        if isinstance(message, Note):
            with self._lock:
                if message.topic in self._said:
                    return
                self._said.add(message.topic)
        post(message)

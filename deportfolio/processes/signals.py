"""SIGTERM from a job scheduler, and SIGHUP from a terminal that closes, as kinds of Ctrl-C."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Terminated(KeyboardInterrupt):
    """The process got the signal of this `number`."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Let these signals unwind the block before they end the process. A handler of the host's stays."""
    main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in _ENDING if main and signal.getsignal(number) == signal.SIG_DFL]
    owner, received = os.getpid(), list[int]()

    def unwind(number: int, _: object) -> None:
        if os.getpid() != owner:  # a fork, such as a process of the objective's own pool, just ends
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        if not received or number == signal.SIGTERM:  # a hangup comes twice, from the shell and the system
            received.append(number)
            raise Terminated(number)

    for number in numbers:
        signal.signal(number, unwind)
    try:
        try:
            yield
        finally:
            for number in numbers:
                if signal.getsignal(number) is unwind:
                    signal.signal(number, signal.SIG_DFL)
    except Terminated as error:
        if error.number in numbers:
            signal.raise_signal(error.number)
        raise

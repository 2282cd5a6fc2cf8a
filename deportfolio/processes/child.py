"""The inside of a worker process, which carries out tasks one at a time.

Requests and replies are pickles on its pipes. A request follows its `Header`, and a reply follows the task's
messages and its `Trace`. `faulthandler` enforces time limits from a thread that needs no interpreter lock, so
they hold in compiled code too. It notes in one file where a task ran out of time, and in another where it
crashed.
"""

import atexit
import faulthandler
import math
import os
import pickle
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

from deportfolio.errors import DeportfolioError
from deportfolio.processes import draws, ending, exiting, forking, handles, messages, watch
from deportfolio.processes.streams import Forgiving
from deportfolio.processes.watch import Orders, Trace

TIMEOUT_FILE, CRASH_FILE = "timeout", "crash"
GRACE_SECONDS = 15
"""How long a worker may take to exit."""
_LENGTH_BYTES = 8
FIRST, LATER, AFTER_CRASH = "first", "later", "after a crash"


class Header(NamedTuple):
    orders: Orders | None = None
    reseed: bool = False
    """Whether the problem may draw from generators of its own."""
    dismissed: float = 0.0
    """In place of a task: the time at which the workers were asked to exit."""


rank = FIRST
"""Which of a command's workers this process is. Any process that is no worker counts as the first."""
header: Header | None = None
trace = Trace()
"""Those of the task at hand."""
forkable = True
"""Whether what this process has loaded would work in a fork."""
_pipes: list[IO[bytes]] = []
_timeout_file: IO[bytes] | None = None
_deadline: float | None = None
_files = handles.OpenFiles()


def send(pipe: IO[bytes], *pieces: bytes) -> None:
    for piece in pieces:
        pipe.write(len(piece).to_bytes(_LENGTH_BYTES))
        pipe.write(piece)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes | None:
    """The next piece, or None if the other side has gone."""
    size = int.from_bytes(pipe.read(_LENGTH_BYTES))
    piece = pipe.read(size)
    return piece if 0 < size == len(piece) else None


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within a task: end the process if the block takes longer than this."""
    if seconds is None:
        yield
        return
    _set_deadline(time.monotonic() + seconds)
    try:
        yield
    finally:
        _set_deadline(None)


def _set_deadline(deadline: float | None) -> None:
    global _deadline
    if (_deadline := deadline) is None:
        faulthandler.cancel_dump_traceback_later()
    else:
        assert _timeout_file
        seconds = min(max(_deadline - time.monotonic(), 1e-6), 1e9)
        faulthandler.dump_traceback_later(seconds, file=_timeout_file, exit=True)


def leave_spare(control: socket.socket, other_end: socket.socket | None = None) -> int | None:
    """See `forking`. The thread that keeps a time limit must not be running at the fork."""
    deadline = _deadline
    _set_deadline(None)
    try:
        return forking.leave_spare(control, _replace, other_end)
    finally:
        _set_deadline(deadline)


def serve(scratch: str, own_rank: str, control: str, preload: str) -> None:
    """The life of a new process. It ends like any program, with `atexit`."""
    requests, replies = os.dup(0), os.dup(1)
    # Users' code reads nothing and prints to stderr, and its forks do not keep the pipes open.
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = Forgiving(sys.stderr)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: _detach(nothing))
    sys.modules["__main__"] = ModuleType("__main__")  # for the functions of the caller's script
    _settle(requests, replies, scratch, own_rank)
    if preload:
        import_module(preload)
    channel = socket.socket(fileno=int(control)) if control else None
    if channel:
        channel.set_inheritable(False)
    _work(channel, None)


def _detach(nothing: int) -> None:
    for pipe in _pipes:
        os.dup2(nothing, pipe.fileno(), inheritable=False)
    watch.forget()
    messages.outlet = messages.show_unsent


def _replace(control: socket.socket, requests: int, replies: int, scratch: str, own_rank: str) -> None:
    """The life of a fork. It must not return into the calls that its ancestor was making."""
    try:
        _settle(requests, replies, scratch, own_rank)
        draws.begin()
        _work(control, leave_spare(control))
        threading._shutdown()  # type: ignore[attr-defined]
        atexit._run_exitfuncs()
        handles.flush_all()
    except BaseException:
        traceback.print_exc()
        os._exit(1)


def _settle(requests: int, replies: int, scratch: str, own_rank: str) -> None:
    global rank, _timeout_file
    rank, draws.first = own_rank, own_rank == FIRST
    _pipes[:] = os.fdopen(requests, "rb"), os.fdopen(replies, "wb")
    _timeout_file = Path(scratch, TIMEOUT_FILE).open("wb")  # noqa: SIM115
    faulthandler.enable(Path(scratch, CRASH_FILE).open("wb"), all_threads=False)  # noqa: SIM115


def _work(control: socket.socket | None, spare: int | None) -> None:
    global header, trace, forkable
    (requests, replies), lock, unsearched = _pipes, threading.RLock(), 2

    def reply(*pieces: bytes) -> None:
        with lock, suppress(OSError):
            send(replies, *pieces)

    messages.outlet = lambda message: reply(pickle.dumps(message))
    while (piece := receive(requests)) and not (header := pickle.loads(piece)).dismissed:
        if (request := receive(requests)) is None:
            return
        trace = Trace()
        if header.reseed:
            draws.reseed_own()
        _files.catch_up()
        with watch.watching(header.orders, trace):
            answer = _answer(request)
            grown = _files.flush()
        trace.logs |= grown
        # Searching for open files is slow, so only loading and the first tasks that write are searched.
        if (written := trace.named | trace.logs) and (trace.loaded or (unsearched := unsearched - 1) >= 0):
            trace.held = _files.find(written)
            _files.flush()
        if draws.drew():
            trace.drew = True
            draws.reseed_own()
        if trace.loaded and control and header.orders and not header.orders.serial:
            if spare:
                ending.kill(spare)
            spare = leave_spare(control) if forking.is_safe() else None
            trace.spare = forkable = spare is not None
        reply(pickle.dumps(vars(trace) if any(vars(trace).values()) else {}), answer)
    if header and header.dismissed:
        _set_deadline(time.monotonic() + GRACE_SECONDS)
        exiting.protect(header.dismissed, math.inf)


def _answer(request: bytes) -> bytes:
    import cloudpickle

    try:
        function, argument = pickle.loads(request)
        return bytes(cloudpickle.dumps((function(argument), None)))
    except watch.MustRunAlone:
        return pickle.dumps((None, None))
    except Exception as error:
        if not isinstance(error, DeportfolioError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, RuntimeError(traceback.format_exc())))
        return bytes(reply)

"""A child process that carries out tasks one at a time, so that a crash or a hang costs only that task.

Requests and replies are pickles on the child's standard pipes. `faulthandler` enforces time limits from a
thread that needs no interpreter lock, so they hold in compiled code too, and it writes its last words,
as for a segmentation fault, in place of the reply.
"""

import ctypes
import faulthandler
import io
import os
import pickle
import re
import signal
import subprocess
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import cloudpickle

from deportfolio.errors import DeportfolioError

_FRAME = b"\0"
_PR_SET_PDEATHSIG = 1
_ONE_THREAD = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_START = "import sys; sys.path[:] = sys.argv[1:]; from deportfolio.experiments.worker import serve; serve()"
_replies: list[IO[bytes]] = []


@dataclass(frozen=True)
class Lost:
    """In place of the result of a task that took its process down."""

    reason: str
    timed_out: bool = False


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(_FRAME + len(message).to_bytes(8) + message)
    pipe.flush()


def _receive(pipe: "io.BufferedReader[Any]") -> bytes | None:
    if pipe.peek(1)[:1] != _FRAME:
        return None
    size = int.from_bytes(pipe.read(9))
    message = pipe.read(size)
    return message if 0 < size == len(message) else None


def unpack(reply: bytes | Lost) -> Any:
    """The result in a reply, or `Lost`. What the task raised is raised here."""
    if isinstance(reply, Lost):
        return reply
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


class Worker:
    """Starts its process when needed. On Linux that process dies with the thread that started it."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._prepared: set[bytes] = set()
        self._closed = False

    def call(self, request: bytes, preparations: Sequence[bytes] = ()) -> bytes | Lost:
        """The reply to a pickled (function, argument). A process gets each of the `preparations` once.

        A process may be killed from outside, so a task has to take down two before it is `Lost`.
        """
        reply = self._attempt(request, preparations)
        if isinstance(reply, Lost) and not reply.timed_out:
            reply = self._attempt(request, preparations)
        return reply

    def _attempt(self, request: bytes, preparations: Sequence[bytes]) -> bytes | Lost:
        if self._closed:
            return Lost("the work was cancelled")
        if self._process is None:
            self._prepared.clear()
            self._process = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **dict.fromkeys(_ONE_THREAD, "1")},
                process_group=0,
            )
        for preparation in preparations:
            if preparation not in self._prepared:
                if isinstance(lost := unpack(self._exchange(preparation)), Lost):
                    return lost
                self._prepared.add(preparation)
        return self._exchange(request)

    def _exchange(self, request: bytes) -> bytes | Lost:
        process = self._process
        assert process and process.stdin and isinstance(process.stdout, io.BufferedReader)
        if not self._closed:
            with suppress(OSError):
                _send(process.stdin, request)
            if reply := _receive(process.stdout):
                return reply
        else:
            _kill(process)
        with suppress(OSError):
            process.stdin.close()
        last_words = process.stdout.read().decode(errors="replace")
        self.reap()
        return _obituary(last_words, process.returncode)

    def close(self) -> None:
        """Cut short the current call, from any thread, and refuse further ones."""
        self._closed = True
        if process := self._process:
            _kill(process)

    def reap(self) -> None:
        """End the process and free its pipes. No call may be under way in another thread."""
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                _kill(process)
            process.wait()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """Kill a worker with whatever the user's code has started from it."""
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        elif process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)


def _obituary(last_words: str, code: int) -> Lost:
    # The main thread is listed last, with its innermost frame first.
    frame = re.search(r'File "(?:.*[/\\])?(.*)", line (\d+)', last_words.rpartition("most recent call")[2])
    where = f" at {frame[1]}, line {frame[2]}" if frame else ""
    if last_words.startswith("Timeout"):
        return Lost(f"it was stopped{where}", timed_out=True)
    return Lost(f"its process died{where} ({signal.strsignal(-code) if code < 0 else f'exit status {code}'})")


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Within a task on a `Worker`: end the process if the block takes longer than this."""
    if seconds is not None:
        faulthandler.dump_traceback_later(seconds, file=_replies[0], exit=True)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def serve() -> None:
    """The life of the child process. It ends when its pipes close."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    requests, replies = io.BufferedReader(io.FileIO(os.dup(0))), os.fdopen(os.dup(1), "wb")
    # Users' code reads nothing and prints to stderr, and its forks do not keep the reply pipe open.
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    if sys.platform != "win32":
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, replies.fileno()))
    _replies.append(replies)
    faulthandler.enable(replies, all_threads=False)
    with suppress(BrokenPipeError):
        while request := _receive(requests):
            _send(replies, _answer(request))


def _answer(request: bytes) -> bytes:
    try:
        function, argument = pickle.loads(request)
        return bytes(cloudpickle.dumps((function(argument), None)))
    except Exception as error:
        if not isinstance(error, DeportfolioError):
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:
            reply = pickle.dumps((None, RuntimeError(traceback.format_exc())))
        return bytes(reply)

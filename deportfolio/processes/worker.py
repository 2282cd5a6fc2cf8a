"""A worker process as its coordinator sees it. A crash or a hang costs only the task at hand."""

import os
import pickle
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from deportfolio.errors import DeportfolioError
from deportfolio.processes import child, ending, forking, messages, watch
from deportfolio.processes.child import Header
from deportfolio.processes.watch import Orders, Trace

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_START = (
    "import sys; words, sys.path[:] = sys.argv[1:5], sys.argv[5:]; del sys.argv[1:]; "
    "from deportfolio.processes.child import serve; serve(*words)"
)
_PLAIN, _PREPARING = Header(), Header(Orders())


@dataclass(frozen=True)
class Lost:
    """In place of the result of a task whose process ended."""

    reason: str
    timed_out: bool = False
    begun: bool = True
    """False if the process ended in its preparations, so that the task is not to blame."""


def unpack(reply: bytes | Lost) -> Any:
    """The result in a reply, or `Lost`. What the task raised is raised here."""
    if isinstance(reply, Lost):
        return reply
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result


class Worker:
    """Starts its process when needed, with `environment` added to ours and the module `preload` imported.

    A process may be killed from outside, so with `retry` a task has to take down two to be `Lost`.
    """

    def __init__(
        self, environment: Mapping[str, str], first: bool = False, preload: str = "", retry: bool = False
    ) -> None:
        self.trace = Trace()
        """What the latest call did, as far as is known."""
        self.outlet: messages.Outlet = messages.post
        self.cancelled = False
        self._rank = child.FIRST if first and child.rank == child.FIRST else child.LATER
        self._environment, self._preload, self._retry = environment, preload, retry
        self._process: subprocess.Popen[bytes] | forking.Forked | None = None
        self._guard: subprocess.Popen[bytes] | None = None
        self._control: socket.socket | None = None
        self._name, self._scratch = "", Path()
        self._prepared: set[bytes] = set()
        self._spared: set[bytes] | None = None
        """The preparations that its spare has had, if it has a spare."""
        self._busy = self._used = False
        self._state = threading.RLock()

    def call(
        self, request: bytes, preparations: Sequence[bytes] = (), header: Header = _PLAIN
    ) -> bytes | Lost:
        """The reply to a pickled (function, argument). A process gets each of the `preparations` once."""
        self.trace = Trace()
        for _ in range(2):
            reply = self.prepare(preparations) or self._exchange(request, header)
            if not isinstance(reply, Lost) or reply.timed_out or (reply.begun and not self._retry):
                break
        return reply

    def prepare(self, preparations: Sequence[bytes]) -> Lost | None:
        self.start()
        for preparation in preparations:
            if preparation not in self._prepared:
                before, self.trace = self.trace, Trace()
                if isinstance(lost := unpack(self._exchange(preparation, _PREPARING)), Lost):
                    return replace(lost, begun=False)
                self._prepared.add(preparation)
                if self.trace.loaded:
                    self._spared = set(self._prepared) if self.trace.spare else None
                self.trace.add(before)
        return None

    @property
    def warm(self) -> bool:
        """Whether it has a process that has answered before."""
        return self._process is not None and self._used

    def descend(self) -> None:
        """Let its processes be forks of this one, which is a worker, where that can be done."""
        if forking.POSSIBLE and child.forkable:
            self._control, theirs = socket.socketpair()
            with theirs, watch.unwatched():
                self._spared = set() if child.leave_spare(theirs, self._control) else None

    def start(self) -> None:
        """Start a process unless there is one, without waiting for it."""
        with self._state:
            if self.cancelled or (self._process and self._process.poll() is None):
                return
            self._end()
            self._used, self._name = False, f"worker-{secrets.token_hex(3)}"
            try:
                with watch.unwatched():
                    self._scratch = Path(tempfile.mkdtemp(prefix="deportfolio-temporary-")).resolve()
                    self._process = self._fork() or self._spawn()
                    self._guard = ending.start_guard(self._process.pid, self._name, str(self._scratch))
            except OSError as error:
                raise DeportfolioError(f"cannot start a worker process: {error}") from None
            self._prepared = set(self._spared or ())
            if self._rank == child.FIRST:
                self._rank = child.LATER

    def _fork(self) -> forking.Forked | None:
        if self._control and self._spared is not None:
            with suppress(OSError):
                return forking.Forked(self._control, str(self._scratch), self._rank)
        return None

    def _spawn(self) -> "subprocess.Popen[bytes]":
        self._drop_spare()
        self._control, theirs = socket.socketpair() if forking.POSSIBLE else (None, None)
        passed = [theirs.fileno()] if theirs else []
        words = [
            str(self._scratch),
            self._rank,
            "".join(map(str, passed)),
            self._preload,
            *map(str, sys.path),
        ]
        flags = subprocess._args_from_interpreter_flags()  # type: ignore[attr-defined]
        mark = {ending.MARK: f"{os.environ.get(ending.MARK, '')} {self._name}".strip()}
        try:
            return subprocess.Popen(
                [sys.executable, *flags, "-c", _START, *words],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, **self._environment, **mark},
                pass_fds=passed,
                **ending.detached(),
            )
        finally:
            if theirs:
                theirs.close()

    def _exchange(self, request: bytes, header: Header) -> bytes | Lost:
        with self._state:
            if self.cancelled:
                return Lost("the work was cancelled", begun=False)
            process, self._busy = self._process, True
        assert process and process.stdin
        with suppress(OSError):
            child.send(process.stdin, pickle.dumps(header), request)
        if reply := self._listen():
            self._busy, self._used = False, True
            return reply
        with suppress(subprocess.TimeoutExpired):  # Python closes its pipes a moment before it exits
            process.wait(1)
        late, crashed = (_place(self._scratch / file) for file in (child.TIMEOUT_FILE, child.CRASH_FILE))
        self._end()
        if late is not None:
            return Lost(f"it was stopped{late}", timed_out=True)
        self._rank, code = self._rank if self.cancelled else child.AFTER_CRASH, process.wait()
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return Lost(f"its process died{crashed or ''} ({cause})")

    def _listen(self) -> bytes | None:
        """Pass on the process's messages until it replies or ends."""
        pipe = self._process.stdout if self._process else None
        assert pipe
        while piece := child.receive(pipe):
            if not isinstance(item := pickle.loads(piece), dict):
                self.outlet(item)
                continue
            if item:
                self.trace.add(Trace(**item))
            return child.receive(pipe)
        return None

    def cancel(self) -> None:
        """Cut short the current call, from any thread, and refuse further ones. An idle process lives on."""
        with self._state:
            self.cancelled = True
            if self._busy:
                self._kill()

    def dismiss(self, moment: float) -> None:
        """Ask an idle process to exit, without waiting for it."""
        if self._process and self._process.stdin and not self._busy:
            with suppress(OSError):
                child.send(self._process.stdin, pickle.dumps(Header(dismissed=moment)))

    def close(self) -> None:
        """End the process: at once if it is busy, and otherwise as a program ends. A call starts another."""
        try:
            if self._process and self._used and not self._busy:
                self.dismiss(time.time())
                self._listen()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(child.GRACE_SECONDS)
                if _place(self._scratch / child.TIMEOUT_FILE) is not None:
                    why = f"its threads or atexit functions ran for over {child.GRACE_SECONDS} s"
                    self.outlet(messages.Note("grace", f"a worker was killed, as {why}"))
        finally:
            self._end()
            self._drop_spare()

    def _drop_spare(self) -> None:
        if self._control:
            with suppress(OSError), self._control:
                self._control.shutdown(socket.SHUT_RDWR)  # a fork of the caller may have it open too
        self._control = self._spared = None

    def _kill(self) -> None:
        if self._process:
            ending.kill_family(self._process.pid, self._name)
            if self._process.poll() is None:
                ending.kill(self._process.pid)

    def _end(self) -> None:
        with self._state, watch.unwatched():
            self._kill()
            process, guard, self._process, self._guard = self._process, self._guard, None, None
            self._busy = False
            if process:
                for pipe in filter(None, (process.stdin, process.stdout)):
                    with suppress(OSError):
                        pipe.close()
                process.wait()
                shutil.rmtree(self._scratch, ignore_errors=True)
            if guard:
                with guard:
                    ending.kill(guard.pid)


def _place(file: Path) -> str | None:
    """The line of code at which `faulthandler` wrote to this file, or None if it did not."""
    try:
        trace = file.read_text(errors="replace")
    except OSError:
        return None
    # The main thread is listed last, with its innermost frame first. From Python 3.14, C's stack follows.
    stack = trace.partition("C stack trace")[0].rpartition("most recent call")[2]
    frame = re.search(r'File "(?:.*[/\\])?(.*)", line (\d+)', stack)
    return f" at {frame[1]}, line {frame[2]}" if frame else "" if trace else None

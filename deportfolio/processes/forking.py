"""Replacing a worker without loading its problem again, whose top level may clear the results so far.

A process that has loaded a problem leaves a *spare*: a fork of itself, which waits on a socket. When the
worker has died, the spare forks its replacement, and stays only to report how that one ends.
"""

import os
import pickle
import select
import socket
import subprocess
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from deportfolio.processes import ending

POSSIBLE = hasattr(os, "fork") and hasattr(socket, "send_fds")
Life = Callable[..., None]
"""A worker's life, from its socket, its two pipes, and the arguments of `Forked`."""


def is_safe() -> bool:
    """A fork lacks the threads of this process, and the programs that it has started end with it."""
    import psutil

    threads = [thread for thread in threading.enumerate() if not thread.daemon]
    return len(threads) == 1 and not psutil.Process().children()


def leave_spare(control: socket.socket, life: Life, other_end: socket.socket | None = None) -> int | None:
    """Return the process id of the spare, or None if there can be none."""
    _pause_openmp()
    try:
        with warnings.catch_warnings(record=True, action="ignore") as objections:
            warnings.simplefilter("always", RuntimeWarning)  # JAX, for one, says so if a fork would hang
            (reader, writer), middle = os.pipe(), os.fork()
    except OSError:
        return None
    if not middle:
        try:
            if other_end:
                other_end.close()
            os.setsid()  # so that it outlives the worker's family
            if spare := os.fork():
                os.write(writer, str(spare).encode())
            else:
                os.close(writer)
                _wait(control, life)
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        spare = int(pipe.read() or 0)
    with suppress(ChildProcessError):
        os.waitpid(middle, 0)
    if spare and objections:
        ending.kill(spare)
    return spare if spare and not objections else None


def _pause_openmp() -> None:
    """A fork would wait for ever for the idle threads of GCC's OpenMP."""
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().select(prefix="libgomp").lib_controllers:
        with suppress(AttributeError):
            library.dynlib.omp_pause_resource_all(1)


def _wait(control: socket.socket, life: Life) -> None:
    message, descriptors, _, _ = socket.recv_fds(control, 2**16, 3)
    if not descriptors:  # the coordinator has finished, or died
        return
    for descriptor in descriptors:
        os.set_inheritable(descriptor, False)
    requests, replies, status = descriptors
    with warnings.catch_warnings(action="ignore"):
        pid = os.fork()
    if not pid:
        os.setsid()
        os.write(status, b"%d\n" % os.getpid())
        os.close(status)
        life(control, requests, replies, *pickle.loads(message))
        return
    for descriptor in (requests, replies, control.detach()):
        os.close(descriptor)
    os.write(status, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))


class Forked:
    """The replacement that the spare at the other end of `control` makes, with the methods of a `Popen`.

    Raises OSError if that spare has gone.
    """

    def __init__(self, control: socket.socket, *arguments: Any) -> None:
        (requests, stdin), (stdout, replies), (status, report) = os.pipe(), os.pipe(), os.pipe()
        self.stdin, self.stdout = os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb")
        self._status = os.fdopen(status, "rb", buffering=0)
        self.returncode: int | None = None
        try:
            socket.send_fds(control, [pickle.dumps(arguments)], [requests, replies, report])
        finally:
            for descriptor in (requests, replies, report):
                os.close(descriptor)
        if not (line := self._status.readline()):
            raise ConnectionError("the spare has gone")
        self.pid = int(line)

    def poll(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout: float | None = None) -> int:
        if self.returncode is None:
            (poller := select.poll()).register(self._status)
            if not poller.poll(None if timeout is None else 1000 * timeout):
                raise subprocess.TimeoutExpired("worker", timeout or 0)
            with self._status:
                self.returncode = int(self._status.readline() or 1)
        return self.returncode

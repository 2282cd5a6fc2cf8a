"""Ending a worker together with the programs that it has started, even after its coordinator has died."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any

MARK = "DEPORTFOLIO_WORKER"
"""The environment variable that holds the names of the workers from which a process descends."""
_KILL = getattr(signal, "SIGKILL", 9)
_GUARD = (
    "import os, sys; os.read(0, 1); pid, name, scratch, *sys.path[:] = sys.argv[1:]; "
    "from deportfolio.processes.ending import tidy; tidy(int(pid), name, scratch)"
)


def detached() -> dict[str, Any]:
    """Arguments of `Popen` for a process that gets no Ctrl-C and, where there are sessions, leads one."""
    if sys.platform == "win32":
        return {"creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)}
    return {"start_new_session": _has_sessions()}


def _has_sessions() -> bool:
    return sys.platform != "win32" and hasattr(os, "setsid") and hasattr(os, "getsid")


def kill(pid: int) -> None:
    with suppress(OSError):
        os.kill(pid, _KILL)


def kill_family(pid: int, name: str) -> None:
    """Kill the worker of this process id and name, if it still lives, and whatever it has started."""
    killed = {os.getpid()}
    with suppress(OSError):  # some systems do not list their processes
        while members := _family(pid, name) - killed:
            for member in sorted(members, key=lambda member: member != pid):  # so that it sees none die
                kill(member)
            killed |= members
    if _has_sessions() and hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, _KILL)


def _family(leader: int, name: str) -> set[int]:
    """A worker's session. Without sessions, the processes that carry its mark, and their descendants."""
    import psutil

    members = set()
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if _has_sessions():
                if os.getsid(pid) == leader:
                    members.add(pid)
            elif name in (process := psutil.Process(pid)).environ().get(MARK, "").split():
                members |= {pid, *(child.pid for child in process.children(recursive=True))}
    return members


def start_guard(pid: int, name: str, scratch: str) -> "subprocess.Popen[bytes]":
    """A process that waits for this one to die, and then ends the worker and removes its `scratch` folder.

    A thread of the worker could not do it, since compiled code may hold the interpreter lock for ever.
    """
    words = [str(pid), name, scratch, *map(os.path.abspath, sys.path)]
    return subprocess.Popen(
        [sys.executable, "-c", _GUARD, *words], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, **detached()
    )


def tidy(pid: int, name: str, scratch: str) -> None:
    kill_family(pid, name)
    shutil.rmtree(scratch, ignore_errors=True)

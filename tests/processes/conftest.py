import json
import os
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

import pytest

# What Windows lacks or forbids. It also refuses to replace or remove a file that any process has open.
LIKE_WINDOWS = """
import os, select, subprocess, sys, psutil
for name in ("fork", "killpg", "setsid", "getsid", "setpgid"):
    delattr(os, name)
del select.poll
sys.modules["fcntl"] = None
def refuse(*_, **__):
    raise OSError(22, "A required privilege is not held by the client")
os.symlink = os.link = refuse

def is_open(path):
    for pid in {os.getpid(), os.getppid()}:
        try:
            if os.path.abspath(path) in {file.path for file in psutil.Process(pid).open_files()}:
                return True
        except psutil.Error:
            pass
def audit(event, arguments):
    paths = {"os.rename": arguments[:2], "os.remove": arguments[:1]}.get(event, ())
    if any("__pycache__" not in str(path) and is_open(path) for path in paths):
        raise PermissionError(13, "The file is being used by another process")
sys.addaudithook(audit)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current folder. Afterwards, no temporary folder may be left."""
    for name in ("temp", "project/work"):
        (tmp_path / name).mkdir(parents=True)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temp"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.chdir(tmp_path / "project/work")
    yield Path.cwd()
    assert list(tmp_path.rglob("deportfolio-temporary-*")) == []


@pytest.fixture
def like_windows(tmp_path, monkeypatch):
    """Holds for the Python processes that are started from now on."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site/sitecustomize.py").write_text(LIKE_WINDOWS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


@pytest.fixture
def script():
    """Runs a main script beside some modules. Returns the JSON that it prints, and its stderr."""

    def run(text, *flags, **modules):
        for name, code in {**modules, "main": text}.items():
            Path(f"{name}.py").write_text(textwrap.dedent(code))
        done = subprocess.run(
            [sys.executable, *flags, "main.py"], capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout or "null"), done.stderr

    return run

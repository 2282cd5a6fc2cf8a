import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from deportfolio.cli import main
from deportfolio.contract.registry import registry


@pytest.fixture
def root():
    return Path(__file__).parents[2]


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command in this process and an empty folder; with --json, gives the parsed result.

    Plugin files that it loads are forgotten after the test.
    """
    monkeypatch.chdir(tmp_path)
    assert registry().suites  # they are loaded once, so that must come before the copies
    for field in ("variants", "local_searches", "presets", "_suites", "_packages", "faults", "files"):
        monkeypatch.setattr(registry(), field, getattr(registry(), field).copy())

    def cli(*words, status=0):
        result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return json.loads(result.stdout) if "--json" in words else result

    return cli


class Site:
    """A folder to install packages into, offline, and a shell that sees them."""

    def __init__(self, folder):
        self.folder, self.target = folder, folder / "site"
        self.target.mkdir()
        # Editable installs are .pth files, which Python reads only in a site folder.
        (self.target / "sitecustomize.py").write_text(f"import site\nsite.addsitedir({str(self.target)!r})\n")
        self.environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": str(self.target),
            "PIP_TARGET": str(self.target),
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def run(self, script):
        script = script.replace("pip install", "pip install --no-index --no-deps --no-build-isolation")
        done = subprocess.run(
            ["sh", "-ec", script], cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{script}\n{done.stdout}\n{done.stderr}"
        return done


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)

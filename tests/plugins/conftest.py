import json
import os
import re
import site as site_module
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from deportfolio.cli import main
from deportfolio.contract.registry import registry
from deportfolio.selection.recipe import KINDS
from deportfolio.selection.upkeep import stored_table, table_path

_QUICK = ("applications", "textbook", "constrained")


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
    """An environment to install packages into, offline, which also sees ours; and a shell that uses it."""

    def __init__(self, folder):
        self.folder, home = folder, folder / "environment"
        venv.create(home, symlinks=True)
        (packages,) = home.glob("lib/*/site-packages")
        lines = [f"import site; site.addsitedir({path!r})\n" for path in site_module.getsitepackages()]
        (packages / "ours.pth").write_text("".join(lines))
        for command in ("deportfolio", "pytest"):
            (home / "bin" / command).write_text(f'#!/bin/sh\nexec python -P -m {command} "$@"\n')
            (home / "bin" / command).chmod(0o755)
        self.environment = os.environ | {
            "PATH": os.pathsep.join(
                [str(home / "bin"), str(Path(sys.executable).parent), os.environ["PATH"]]
            ),
            "PIP_DISABLE_PIP_VERSION_CHECK": "1",
        }

    def run(self, script, status=0):
        script = re.sub("pip (install|wheel)", r"\g<0> --no-index --no-deps --no-build-isolation", script)
        done = subprocess.run(
            ["sh", "-ec", script], cwd=self.folder, env=self.environment, capture_output=True, text=True
        )
        assert done.returncode == status, f"{script}\n{done.stdout}\n{done.stderr}"
        return done


@pytest.fixture
def small_tables():
    """Gives an artifacts folder the first rows of the shipped tables, from which training is quick."""

    def write(folder):
        for kind in KINDS:
            table = stored_table(folder, kind)
            cheap = np.array([task.budget <= 300 and task.case.suite in _QUICK for task in table.tasks])
            cheap &= ~table.held_out & ~table.solved
            table.keep_rows(cheap & (cheap.cumsum() <= 12))
            table.keep_columns(table.used_for("portfolio"))
            table.save(table_path(folder, kind))

    return write


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)

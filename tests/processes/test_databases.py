import sqlite3
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from deportfolio.processes.databases import set_journal


@pytest.mark.parametrize(("kind", "mode"), [("ext4", "wal"), ("nfs4", "delete"), ("lustre", "delete")])
def test_only_a_local_disk_gets_a_write_ahead_log(folder, monkeypatch, kind, mode):
    mounts = [(folder.anchor, "ext4"), (str(folder), kind), (str(folder / "other"), "xfs")]
    mounts = [SimpleNamespace(mountpoint=place, fstype=kind, opts="rw") for place, kind in mounts]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: mounts)
    with closing(sqlite3.connect("runs.sqlite")) as db:  # as an earlier release left it
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (7)")
    with closing(sqlite3.connect("runs.sqlite")) as db:
        set_journal(db, folder / "runs.sqlite")
        assert db.execute("SELECT * FROM pragma_journal_mode, t").fetchall() == [(mode, 7)]

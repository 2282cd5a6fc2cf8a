"""SQLite files that several commands may have open at once."""

import sqlite3
from contextlib import suppress
from pathlib import Path

_LOCAL = frozenset(
    {"apfs", "btrfs", "ext2", "ext3", "ext4", "f2fs", "hfs", "ntfs", "overlay", "refs", "tmpfs", "xfs", "zfs"}
)
"""File systems that belong to one machine."""


def set_journal(connection: sqlite3.Connection, path: Path) -> None:
    """Use a write-ahead log on a local disk, and the slower rollback journal anywhere else.

    The log's index is shared memory, so machines that share a disk would corrupt the database.
    """
    # If the mode cannot be changed, as while another command has the file open, the present one still works.
    with suppress(sqlite3.OperationalError):
        connection.execute(f"PRAGMA journal_mode = {'WAL' if _is_local(path) else 'DELETE'}")
    connection.execute("PRAGMA synchronous = NORMAL")


def _is_local(path: Path) -> bool:
    import psutil

    try:
        mounts = [m for m in psutil.disk_partitions(all=True) if path.resolve().is_relative_to(m.mountpoint)]
    except OSError:
        return False
    mount = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    return mount is not None and mount.fstype.lower() in _LOCAL and "remote" not in mount.opts.split(",")

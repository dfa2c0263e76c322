"""Locking an output folder, so that only one run uses it at a time.

The `filelock` library locks the file `.lock`. The operating system releases the lock however the
run ends, so the file itself may remain, and means nothing. If an NFS or SMB mount does not share
locks between machines, a run on a second machine is not refused. On a file system with no support
for `flock`, filelock warns and uses the existence of `.lock` as the lock. Delete it if a killed run
has left the folder refused.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..reading.errors import RiskError


@contextmanager
def lock_folder(folder: Path, wait_s: float = 0) -> Iterator[None]:
    """Hold the lock of a folder, or raise if another run still holds it after `wait_s`.

    The operating system releases the lock however the process ends.
    """
    from filelock import FileLock, Timeout

    path = folder / ".lock"
    with explain_storage_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(path).acquire(timeout=wait_s)
        except Timeout:
            raise _folder_in_use(folder) from None
    with lock:
        yield


@contextmanager
def explain_storage_errors(path: Path) -> Iterator[None]:
    """Turn an SQLite or file-system error on `path` into a message that says what to do."""
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if isinstance(error, sqlite3.Error) and "locked" in str(error):
            raise _folder_in_use(path.parent) from None
        raise RiskError(
            f"cannot use {path} ({error}). Nothing in it was changed. If the disk is full, make "
            "room and run the same command again; if the file is damaged, move it away"
        ) from None


def _folder_in_use(folder: Path) -> RiskError:
    return RiskError(f"another run is using {folder}; wait for it, or choose another --out")

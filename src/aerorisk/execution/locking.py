"""Keeping two runs out of one folder."""

import socket
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ..reading.errors import RiskError

# A run touches its claim this often, and one that is older than the second is of a dead run.
HEARTBEAT_S, DEAD_S = 10, 60


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        if "locked" in str(error):
            raise RiskError(
                f"another run is using {path.parent}; wait for it, or choose another --out"
            ) from None
        raise RiskError(
            f"cannot use {path} ({error}). Nothing in it was changed. If the disk is full, make "
            "room and run the same command again; if the file is damaged, move it away"
        ) from None


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system frees the lock however the process ends."""
    with explained(folder / ".lock"):
        folder.mkdir(parents=True, exist_ok=True)
        lock = sqlite3.connect(folder / ".lock", timeout=0, isolation_level=None)
    with closing(lock):
        with explained(folder / ".lock"):
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        with _claimed(folder / ".host"):
            yield


@contextmanager
def _claimed(path: Path) -> Iterator[None]:
    """A network disk may not share locks between machines, so a file also names this one."""
    host, done = socket.gethostname(), threading.Event()
    with suppress(OSError):
        other, age_s = path.read_text(errors="replace"), time.time() - path.stat().st_mtime
        if other != host and age_s < DEAD_S:
            raise RiskError(
                f"a run on {other[:80]} is using {path.parent}; wait for it, or choose another "
                f"--out. If it has died, try again in {DEAD_S} s"
            )

    def beat() -> None:
        while not done.wait(HEARTBEAT_S):
            with suppress(OSError):
                path.touch()

    with explained(path):
        path.write_text(host)
    (heart := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        heart.join()
        path.unlink(missing_ok=True)

"""Every call of a model that runs code, kept in SQLite so that a stopped run can be replayed."""

import hashlib
import json
import logging
import sqlite3
from collections.abc import Mapping
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ..core.model import Outputs
from ..core.numerics import Array
from ..reading.errors import RiskError
from ..reading.files import ABSENT, WRITTEN, digest
from .locking import explain_storage_errors
from .watched import Watched

JOURNAL_FORMAT = 1
LOOKUP_ROWS = 500

_SCHEMA = """
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, sha256 TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS calls (
    inputs BLOB PRIMARY KEY, outputs TEXT NOT NULL, failure TEXT, terms TEXT
) WITHOUT ROWID;
"""

log = logging.getLogger("aerorisk")


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:12]


class Journal:
    """The calls of one model, by their exact inputs.

    `identity` and the watched files say which model it is. A failure is replayed only under the
    same `terms`, such as the time-out, since under others the call might succeed.
    """

    def __init__(self, folder: Path, identity: Any, watched: Watched, terms: Any) -> None:
        stem, self.terms, self.replayed = f"journal-{_digest(identity)}", _digest(terms), 0
        matching = [
            path for path in sorted(folder.glob(f"{stem}-*.sqlite")) if _describes(path, watched)
        ]
        files = dict.fromkeys(watched.awaited, ABSENT) | watched.files
        fresh = (folder / f"{stem}-{_digest([n, sorted(files.items())])}.sqlite" for n in count())
        self.path = matching[0] if matching else next(path for path in fresh if not path.exists())
        self.watched, self.awaited = watched, set(watched.awaited)
        self.resumed = bool(matching)
        if not matching and set(folder.glob("journal-*.sqlite")) - {self.path}:
            log.warning(
                "the model, its files or its inputs have changed, so a new journal begins in %s; "
                "the old one is kept",
                folder,
            )
        with explain_storage_errors(self.path):
            self.connection = _connect(self.path)
            self.connection.executescript(
                f"BEGIN; {_SCHEMA} PRAGMA user_version = {JOURNAL_FORMAT};"
            )
            known = dict(self.connection.execute("SELECT * FROM files").fetchall())
        self.note(files)
        # A run that is replayed whole never reads what its first calls did.
        watched.add(known)

    def note(self, files: Mapping[str, str]) -> None:
        """Add files that the calls depend on."""
        with explain_storage_errors(self.path), self.connection:
            self.connection.executemany(
                "INSERT INTO files VALUES (?, ?) ON CONFLICT (name) DO UPDATE "
                f"SET sha256 = excluded.sha256 WHERE excluded.sha256 = '{WRITTEN}'",
                files.items(),
            )

    def replay(self, x: Array, case: bytes = b"") -> tuple[Outputs, Array]:
        """The outputs that are known, and the indices of the rows that are not."""
        keys, found = _keys(x, case), dict[bytes, list[Any]]()
        with explain_storage_errors(self.path):
            for start in range(0, len(keys), LOOKUP_ROWS):
                some = keys[start : start + LOOKUP_ROWS]
                query = (
                    "SELECT inputs, outputs, failure FROM calls WHERE inputs IN "
                    f"({','.join('?' * len(some))}) AND (terms IS NULL OR terms = ?)"
                )
                found |= {
                    key: rest for key, *rest in self.connection.execute(query, [*some, self.terms])
                }
        known, outputs = np.array([key in found for key in keys]), Outputs({})
        for row in np.flatnonzero(known).tolist():
            values, failure = found[keys[row]]
            outputs.fill(
                np.array([row]),
                Outputs(json.loads(values), {0: failure} if failure else {}),
                len(x),
            )
        self.replayed += int(known.sum())
        return outputs, np.flatnonzero(~known)

    def record(self, x: Array, outputs: Outputs, keep_failures: bool, case: bytes = b"") -> None:
        """Rows that were never run hold nothing but NaN, and are left out with the failures."""
        columns, entries = {name: values.tolist() for name, values in outputs.items()}, []
        for row, key in enumerate(_keys(x, case)):
            values = {name: column[row] for name, column in columns.items()}
            failure = outputs.failures.get(row)
            failed = bool(failure) or all(value != value for value in values.values())
            if keep_failures or not failed:
                entries.append((key, json.dumps(values), failure, self.terms if failed else None))
        if made := [name for name in self.awaited if digest(self.watched.folder / name) != ABSENT]:
            self.note(dict.fromkeys(made, WRITTEN))
        self.awaited.clear()
        with explain_storage_errors(self.path), self.connection:
            self.connection.executemany("INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)", entries)

    def close(self) -> None:
        self.connection.close()


def _keys(x: Array, case: bytes) -> list[bytes]:
    rows = np.asarray(x, "<f8")
    return [hashlib.blake2b(row.tobytes() + case, digest_size=16).digest() for row in rows]


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=0)
    # With one user the write-ahead log needs no shared memory, so it works on network disks too.
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    if (version := connection.execute("PRAGMA user_version").fetchone()[0]) > JOURNAL_FORMAT:
        connection.close()
        raise RiskError(
            f"{path} is a journal of format {version}, from a later aerorisk; upgrade to use it"
        )
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    return connection


def _describes(path: Path, watched: Watched) -> bool:
    """Whether every file is as a journal says, and none that it lacks is newer than it."""
    with explain_storage_errors(path):
        written = path.stat().st_mtime
        with closing(_connect(path)) as connection:
            if not connection.execute("PRAGMA user_version").fetchone()[0]:
                return False
            known = dict(connection.execute("SELECT * FROM files").fetchall())
    same = all(found in (WRITTEN, watched.now(name)) for name, found in known.items())
    unknown = watched.files.keys() - known.keys()
    return same and not any(watched.written_since(name, written) for name in unknown)

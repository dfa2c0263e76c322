"""An SQLite journal of the calls of a model that runs code, from which a stopped run resumes."""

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
from ..core.vectors import as_rows
from ..reading.errors import RiskError
from ..reading.files import ABSENT, WRITTEN, digest
from .locking import explain_storage_errors
from .watched import WatchedFiles

# The version of the file format, stored as SQLite's user_version.
JOURNAL_FORMAT = 1
# The number of calls that one query looks up.
LOOKUP_ROWS = 500

_SCHEMA = """
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, sha256 TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS calls (
    inputs BLOB PRIMARY KEY, outputs TEXT NOT NULL, failure TEXT, terms TEXT
) WITHOUT ROWID;
"""

log = logging.getLogger("aerorisk")


def _short_hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:12]


class Journal:
    """The calls of one model, keyed by their exact inputs.

    `identity` and the watched files identify the model. A failed call is replayed only under the
    same `terms`, such as the time-out, since under others it might succeed.
    """

    def __init__(self, folder: Path, identity: Any, watched: WatchedFiles, terms: Any) -> None:
        self.watched = watched
        self.terms = _short_hash(terms)
        self.replayed = 0
        """The number of calls that were answered from the journal."""
        self._awaited = set(watched.awaited)

        stem = f"journal-{_short_hash(identity)}"
        candidates = sorted(folder.glob(f"{stem}-*.sqlite"))
        matching = [path for path in candidates if _matches_files(path, watched)]
        files = dict.fromkeys(watched.awaited, ABSENT) | watched.files
        self.resumed = bool(matching)
        self.path = matching[0] if matching else _unused_path(folder, stem, files)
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
            recorded = dict(self.connection.execute("SELECT * FROM files").fetchall())
        self.record_files(files)
        # A run that is replayed completely never opens the files that the original calls read.
        watched.add(recorded)

    def record_files(self, files: Mapping[str, str]) -> None:
        """Store the hashes of files on which the calls depend."""
        with explain_storage_errors(self.path), self.connection:
            self.connection.executemany(
                "INSERT INTO files VALUES (?, ?) ON CONFLICT (name) DO UPDATE "
                f"SET sha256 = excluded.sha256 WHERE excluded.sha256 = '{WRITTEN}'",
                files.items(),
            )

    def replay(self, x: Array, case: bytes = b"") -> tuple[Outputs, Array]:
        """Return the stored outputs for `x`, and the indices of the rows that have none."""
        keys = _row_keys(x, case)
        stored = self._look_up(keys)
        is_stored = np.array([key in stored for key in keys])
        outputs = Outputs({})
        for row in np.flatnonzero(is_stored).tolist():
            values, failure = stored[keys[row]]
            failures = {0: failure} if failure else {}
            call = {name: np.array([value], float) for name, value in json.loads(values).items()}
            outputs.fill(np.array([row]), Outputs(call, failures), len(x))
        self.replayed += int(is_stored.sum())
        return outputs, np.flatnonzero(~is_stored)

    def _look_up(self, keys: list[bytes]) -> dict[bytes, tuple[str, str | None]]:
        """Return the outputs, as JSON, and the failure message of each stored call."""
        stored = {}
        with explain_storage_errors(self.path):
            for start in range(0, len(keys), LOOKUP_ROWS):
                batch = keys[start : start + LOOKUP_ROWS]
                query = (
                    "SELECT inputs, outputs, failure FROM calls WHERE inputs IN "
                    f"({','.join('?' * len(batch))}) AND (terms IS NULL OR terms = ?)"
                )
                for key, values, failure in self.connection.execute(query, [*batch, self.terms]):
                    stored[key] = values, failure
        return stored

    def record(self, x: Array, outputs: Outputs, keep_failures: bool, case: bytes = b"") -> None:
        """Store the outputs for `x`, and with `keep_failures` also the calls that failed.

        A row that was never run holds nothing but NaN, and is treated as a failure.
        """
        columns = {name: values.tolist() for name, values in outputs.items()}
        has_number = np.zeros(len(x), bool)
        for column in outputs.values():
            has_number |= ~np.isnan(as_rows(column)).all(axis=1)
        entries = []
        for row, key in enumerate(_row_keys(x, case)):
            values = {name: column[row] for name, column in columns.items()}
            failure = outputs.failures.get(row)
            failed = bool(failure) or not has_number[row]
            if keep_failures or not failed:
                entries.append((key, json.dumps(values), failure, self.terms if failed else None))
        # An awaited file that exists after the first calls is one that the model itself writes.
        created = [name for name in self._awaited if digest(self.watched.folder / name) != ABSENT]
        if created:
            self.record_files(dict.fromkeys(created, WRITTEN))
        self._awaited.clear()
        with explain_storage_errors(self.path), self.connection:
            self.connection.executemany("INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)", entries)

    def close(self) -> None:
        self.connection.close()


def _unused_path(folder: Path, stem: str, files: Mapping[str, str]) -> Path:
    """Return the path for a new journal of a model with these files."""
    suffixes = (_short_hash([attempt, sorted(files.items())]) for attempt in count())
    paths = (folder / f"{stem}-{suffix}.sqlite" for suffix in suffixes)
    return next(path for path in paths if not path.exists())


def _row_keys(x: Array, case: bytes) -> list[bytes]:
    """Return the key of each row: a hash of its exact values and of `case`."""
    rows = np.asarray(x, "<f8")
    return [hashlib.blake2b(row.tobytes() + case, digest_size=16).digest() for row in rows]


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=0)
    # In exclusive mode the write-ahead log needs no shared memory, so it works on network disks.
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > JOURNAL_FORMAT:
        connection.close()
        raise RiskError(
            f"{path} is a journal of format {version}, from a later aerorisk; upgrade to use it"
        )
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    return connection


def _matches_files(path: Path, watched: WatchedFiles) -> bool:
    """Return whether the journal at `path` was written for the files as they are now.

    Every file that it records must have the same hash, and no file that it lacks may be newer than
    the journal.
    """
    with explain_storage_errors(path):
        journal_time = path.stat().st_mtime
        with closing(_connect(path)) as connection:
            if not connection.execute("PRAGMA user_version").fetchone()[0]:
                return False
            recorded = dict(connection.execute("SELECT * FROM files").fetchall())
    if any(sha not in (WRITTEN, watched.current_hash(name)) for name, sha in recorded.items()):
        return False
    unrecorded = watched.files.keys() - recorded.keys()
    return not any(watched.modified_since(name, journal_time) for name in unrecorded)

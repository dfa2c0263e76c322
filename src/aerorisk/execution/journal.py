"""An SQLite journal of the calls of a model that runs code, from which a stopped run resumes."""

import hashlib
import json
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

_SCHEMA = f"""
BEGIN;
CREATE TABLE IF NOT EXISTS files (name TEXT PRIMARY KEY, sha256 TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS calls (
    inputs BLOB PRIMARY KEY, outputs TEXT NOT NULL, failure TEXT, terms TEXT
) WITHOUT ROWID;
PRAGMA user_version = {JOURNAL_FORMAT};
"""
_ADD_FILE = (
    "INSERT INTO files VALUES (?, ?) ON CONFLICT (name) DO UPDATE "
    f"SET sha256 = excluded.sha256 WHERE excluded.sha256 = '{WRITTEN}'"
)
_ADD_CALL = "INSERT OR REPLACE INTO calls VALUES (?, ?, ?, ?)"


def short_hash(value: Any, length: int = 12) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:length]


class Journal:
    """The calls of one version of a model, keyed by a hash of their exact inputs and a context."""

    def __init__(self, path: Path, watched: WatchedFiles, terms: str, writable: bool) -> None:
        self.path = path
        self.watched = watched
        self.terms = terms
        self._awaited = set(watched.awaited)
        with explain_storage_errors(path):
            self.connection = _connect(path, writable)
            if writable:
                self.connection.executescript(_SCHEMA)
            recorded = _recorded_files(self.connection)
        if writable:
            self.record_files(dict.fromkeys(watched.awaited, ABSENT) | watched.files)
        # A run that is replayed completely never opens the files that the original calls read.
        watched.add(recorded)

    def record_files(self, files: Mapping[str, str]) -> None:
        """Store the hashes of files on which the calls depend."""
        with explain_storage_errors(self.path), self.connection:
            self.connection.executemany(_ADD_FILE, files.items())

    def replay(self, x: Array, context: bytes) -> tuple[Outputs, Array]:
        """Return the stored outputs for `x`, and the indices of the rows that have none."""
        keys = _row_keys(x, context)
        stored = self._look_up(keys)
        is_stored = np.array([key in stored for key in keys], bool)
        outputs = Outputs({})
        for row in np.flatnonzero(is_stored).tolist():
            values, failure = stored[keys[row]]
            failures = {0: failure} if failure else {}
            call = {name: np.array([value], float) for name, value in json.loads(values).items()}
            outputs.fill(np.array([row]), Outputs(call, failures), len(x))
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

    def record(self, x: Array, outputs: Outputs, keep_failures: bool, context: bytes) -> None:
        """Store the outputs for `x`, and with `keep_failures` also the calls that failed.

        A row that was never run holds nothing but NaN, and is treated as a failure.
        """
        columns = {name: values.tolist() for name, values in outputs.items()}
        has_number = np.zeros(len(x), bool)
        for column in outputs.values():
            has_number |= ~np.isnan(as_rows(column)).all(axis=1)
        entries = []
        for row, key in enumerate(_row_keys(x, context)):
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
            self.connection.executemany(_ADD_CALL, entries)

    def close(self) -> None:
        self.connection.close()


def find_journal(folder: Path, stem: str, watched: WatchedFiles, writable: bool) -> Path | None:
    """Return the journal that was written for the model's files as they are now, if there is one.

    Every file that it records must have the same hash, and no file that it lacks may be newer than
    the journal.
    """
    for path in sorted(folder.glob(f"{stem}-*.sqlite")):
        with explain_storage_errors(path):
            journal_time = path.stat().st_mtime
            with closing(_connect(path, writable)) as connection:
                recorded = _recorded_files(connection) if _version(connection) else None
        if recorded is None:
            continue
        is_same = all(
            sha in (WRITTEN, watched.current_hash(name)) for name, sha in recorded.items()
        )
        unrecorded = watched.files.keys() - recorded.keys()
        if is_same and not any(watched.modified_since(name, journal_time) for name in unrecorded):
            return path
    return None


def new_journal_path(folder: Path, stem: str, files: Mapping[str, str]) -> Path:
    """Return the path for a new journal of a model with these files."""
    suffixes = (short_hash([attempt, sorted(files.items())]) for attempt in count())
    paths = (folder / f"{stem}-{suffix}.sqlite" for suffix in suffixes)
    return next(path for path in paths if not path.exists())


def merge_journal(source: Path, folder: Path, stem: str) -> None:
    """Move a journal's calls into one in `folder` whose files do not contradict its own."""
    with explain_storage_errors(source):
        with closing(_connect(source, writable=True)) as reading:
            if _version(reading):
                files = _recorded_files(reading)
                with closing(_compatible_journal(folder, stem, files)) as writing, writing:
                    writing.executemany(_ADD_FILE, files.items())
                    writing.executemany(_ADD_CALL, reading.execute("SELECT * FROM calls"))
        source.unlink()


def _compatible_journal(folder: Path, stem: str, files: Mapping[str, str]) -> sqlite3.Connection:
    for path in [*sorted(folder.glob(f"{stem}-*.sqlite")), new_journal_path(folder, stem, files)]:
        connection = _connect(path, writable=True)
        connection.executescript(_SCHEMA)
        recorded = _recorded_files(connection)
        pairs = [(sha, recorded.get(name, sha)) for name, sha in files.items()]
        if all(WRITTEN in pair or pair[0] == pair[1] for pair in pairs):
            break
        connection.close()
    return connection


def _row_keys(x: Array, context: bytes) -> list[bytes]:
    """Return the key of each row: a hash of its exact values and of `context`."""
    rows = np.asarray(x, "<f8")
    return [hashlib.blake2b(row.tobytes() + context, digest_size=16).digest() for row in rows]


def _connect(path: Path, writable: bool) -> sqlite3.Connection:
    # A journal with a write-ahead log beside it was left by a killed run, and must be recovered.
    if writable or path.with_name(f"{path.name}-wal").exists():
        connection = sqlite3.connect(path, timeout=0)
        # In exclusive mode the log needs no shared memory, so it works on network disks.
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
    else:
        # Nothing writes to a journal while others read it, so readers need no lock.
        connection = sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)
    version = _version(connection)
    if version > JOURNAL_FORMAT:
        connection.close()
        raise RiskError(
            f"{path} is a journal of format {version}, from a later aerorisk; upgrade to use it"
        )
    if writable:
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;")
    return connection


def recover_journals(folder: Path) -> None:
    """Fold in the logs that a killed run has left, so that several processes can read at once."""
    for log in folder.glob("journal-*.sqlite-wal"):
        with explain_storage_errors(log):
            _connect(log.with_suffix(".sqlite"), writable=True).close()


def _version(connection: sqlite3.Connection) -> int:
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def _recorded_files(connection: sqlite3.Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT * FROM files").fetchall())

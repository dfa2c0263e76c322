"""The store of an output folder's model calls, which assessments, sweeps and ranges all share.

The store has one journal for each version of a model's files. The points of a sweep run at the same
time, possibly on other machines, so each reads the folder's journal and writes its own. The sweep
merges those into the folder's journal whenever no point is running.

The journals are SQLite files in format 1. A call is identified by the model's keys and files, the
constants, and the exact values of the inputs. For a function or a program, the inputs'
distributions are not part of that, and nor is the question. Changing `invalid`, `timeout_s`,
`retries` or `batch_size` keeps the good calls and tries the failed ones again. A journal from an
earlier release is replayed for the scenario that wrote it. `risk compare` keeps no journal.
"""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.model import Model, Outputs
from ..core.numerics import Array
from .journal import (
    Journal,
    find_journal,
    merge_journal,
    new_journal_path,
    recover_journals,
    short_hash,
)
from .locking import explain_storage_errors
from .watched import WatchedFiles

# The names of the store's journals begin with this, and those of earlier releases do not.
PREFIX = "journal-calls-"
# The subfolder in which the points of a sweep keep their journals until those are merged.
UNMERGED = ".unmerged-calls"

log = logging.getLogger("aerorisk")


@dataclass(frozen=True)
class Case:
    """The values of a scenario's ranged and fitted parameters, by dotted key."""

    values: Mapping[str, float]

    @property
    def model_keys(self) -> dict[str, float]:
        """The values that are keys of `[model]`."""
        return {key: value for key, value in self.values.items() if key.startswith("model.")}


class CallStore:
    """Replays and records the calls of one model.

    `identity` and the watched files identify the model. `describe` returns whatever else determines
    a call's result besides its inputs, such as the constants. A failed call is replayed only under
    the same `terms`, such as the time-out, since under others it might succeed. Journals of earlier
    releases are found by `released_identity`, and a run that resumes one continues it.
    """

    def __init__(
        self,
        folder: Path,
        point_folder: Path | None,
        identity: Any,
        released_identity: Any,
        describe: Callable[[Model], Any],
        watched: WatchedFiles,
        terms: Any,
    ) -> None:
        """Open the store of `folder`, for a single run or for the point of a sweep."""
        self.folder = folder / UNMERGED / point_folder.name if point_folder else folder
        self.replayed = 0
        """The number of calls that were answered by journals that existed before this run."""
        self._stem = PREFIX + short_hash(identity)
        self._describe = describe
        self._watched = watched
        self._terms = short_hash(terms)
        self._own = self._open(self.folder, self._stem, writable=True)
        self._is_resumed = self._own is not None
        self._shared = self._open(folder, self._stem) if point_folder else None
        released_stem = f"journal-{short_hash(released_identity)}"
        self._continues_released = not (point_folder or self._own)
        self._released = self._open(point_folder or folder, released_stem, self._continues_released)
        if not self._journals() and any(folder.glob("journal-*.sqlite")):
            log.warning(
                "the model or its files have changed, so a new journal begins in %s; the old one "
                "is kept",
                folder,
            )

    @property
    def has_calls(self) -> bool:
        """Whether a journal exists for the model and its files as they are now."""
        return bool(self._journals())

    def replay(self, model: Model, x: Array, case: Case) -> tuple[Outputs, Array]:
        """Return the stored outputs for `x`, and the indices of the rows that have none."""
        outputs, missing = Outputs({}), np.arange(len(x))
        lookups = [(journal, self._context(model, case)) for journal in self._journals()]
        if self._released:
            released_context = repr(dict(case.values)).encode() if case.values else b""
            lookups.append((self._released, released_context))
        for journal, context in lookups:
            found, still_missing = journal.replay(x[missing], context)
            is_found = ~np.isin(np.arange(len(missing)), still_missing)
            if is_found.any():
                outputs.fill(missing[is_found], found._select(np.flatnonzero(is_found)), len(x))
            if journal is not self._own or self._is_resumed:
                self.replayed += int(is_found.sum())
            missing = missing[still_missing]
        return outputs, missing

    def record(
        self, model: Model, x: Array, case: Case, outputs: Outputs, keep_failures: bool
    ) -> None:
        """Store the outputs for `x`, and with `keep_failures` also the calls that failed."""
        self._writable().record(x, outputs, keep_failures, self._context(model, case))

    def record_files(self, files: Mapping[str, str]) -> None:
        """Store the hashes of further files on which the calls depend."""
        self._writable().record_files(files)

    def prepare(self) -> None:
        """Create the journal before the first new call, which may create or change files."""
        self._writable()

    def close(self) -> None:
        for journal in self._journals():
            journal.close()

    def _context(self, model: Model, case: Case) -> bytes:
        return short_hash([self._describe(model), case.model_keys], length=32).encode()

    def _journals(self) -> list[Journal]:
        return [each for each in (self._own, self._shared, self._released) if each]

    def _open(self, folder: Path, stem: str, writable: bool = False) -> Journal | None:
        path = find_journal(folder, stem, self._watched, writable)
        return Journal(path, self._watched, self._terms, writable) if path else None

    def _writable(self) -> Journal:
        if self._released and self._continues_released:
            return self._released
        if self._own is None:
            with explain_storage_errors(self.folder):
                self.folder.mkdir(parents=True, exist_ok=True)
            path = new_journal_path(self.folder, self._stem, self._watched.files)
            self._own = Journal(path, self._watched, self._terms, writable=True)
            # A file that the other journals already knew is never reported as new again.
            self._own.record_files(self._watched.reported)
        return self._own


def merge_points(folder: Path) -> None:
    """Move the calls that the points of a sweep have stored into the folder's own journals."""
    recover_journals(folder)
    for subfolder in sorted((folder / UNMERGED).glob("*")):
        for path in sorted(subfolder.glob("*.sqlite")):
            merge_journal(path, folder, path.stem.rpartition("-")[0])
        with suppress(OSError):
            subfolder.rmdir()

"""Tracking the data files that a model's code opens."""

import os
from pathlib import Path

from ...reading.files import WORKING_FOLDER, WRITTEN, digest, working_folder_digest

Stamp = tuple[int, int] | None
"""A file's modification time and size, or None if it does not exist."""


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


class OpenedFiles:
    """The hashes of the files that a model reads, each taken before the first read.

    A file that the model itself then changes is a scratch file, and is recorded as `WRITTEN`.
    """

    def __init__(self) -> None:
        self.started_program = False
        """Whether the model has started another program, which may write to any file."""
        self._stamps: dict[Path, Stamp] = {}
        self._opened_for_writing: set[Path] = set()
        self._recent: set[Path] = set()
        self._hashes: dict[str, str] = {}

    def record(self, name: str, flags: int) -> None:
        """Record that a file is about to be opened with these `os.open` flags."""
        path = Path(name).absolute()
        self._recent.add(path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._opened_for_writing.add(path)
        if path not in self._stamps and not flags & (os.O_WRONLY | os.O_TRUNC):
            # The stamp is stored first, because hashing opens the file and so calls this again.
            self._stamps[path] = _stamp(path)
            self._hashes[str(path)] = digest(path)
            if not Path(name).is_absolute():
                self._hashes.setdefault(WORKING_FOLDER, working_folder_digest())

    def recent_hashes(self, keep: bool = False) -> dict[str, str]:
        """Return the hashes of the files that were opened since the previous call.

        With `keep`, the next call returns these files again.
        """
        recent = self._recent
        if not keep:
            self._recent = set()
        for path in recent & self._stamps.keys():
            may_have_written = self.started_program or path in self._opened_for_writing
            if may_have_written and _stamp(path) != self._stamps[path]:
                self._hashes[str(path)] = WRITTEN
        names = (WORKING_FOLDER, *map(str, recent))
        return {name: self._hashes[name] for name in names if name in self._hashes}

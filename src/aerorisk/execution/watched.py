"""The files on which a model depends, some of which become known only when it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..reading.errors import RiskError
from ..reading.files import WORKING_FOLDER, WRITTEN, digest, real_hashes, working_folder_digest

# A file with one of these suffixes is code, which must not change during a run.
_CODE_SUFFIXES = (".py", ".so", ".pyd")


@dataclass(frozen=True)
class WatchedFiles:
    """The hashes of a model's files, which grow as its calls read more."""

    folder: Path
    files: dict[str, str]
    """The SHA-256 of each file, by its path relative to `folder`."""
    awaited: set[str] = field(default_factory=set)
    """Names of files that do not exist yet, but would be part of the model if they did."""
    reported: dict[str, str] = field(default_factory=dict)
    """All the entries that `add` has returned."""

    def current_hash(self, name: str) -> str:
        """Return the hash that a file, or the working folder, has for this run."""
        if name == WORKING_FOLDER:
            return working_folder_digest()
        return self.files.get(name) or digest(self.folder / name)

    def modified_since(self, name: str, time: float) -> bool:
        path = self.folder / name
        return path.is_file() and path.stat().st_mtime > time

    def add(self, files: Mapping[str, str]) -> dict[str, str]:
        """Add the hashes of the files that a call has read, and return the entries that are new."""
        new = {}
        for name, sha in files.items():
            previous = self.reported.get(name) or self.files.get(name)
            changed = previous not in (None, sha, WRITTEN) and sha != WRITTEN
            if changed and name.endswith(_CODE_SUFFIXES):
                raise RiskError(
                    f"{name} is not the file that the run began with: it was edited since, or a "
                    "worker sees another copy. Run the command again"
                )
            newly_written = sha == WRITTEN and previous != WRITTEN
            if previous is None or newly_written:
                new[name] = self.reported[name] = sha
                self.files.pop(name, None)
        self.files.update(real_hashes(new))
        return new

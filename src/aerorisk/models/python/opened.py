"""The data files that a model's code opens."""

import os
from pathlib import Path

from ...reading.files import WORKING_FOLDER, WRITTEN, digest, working_folder_digest

Stamp = tuple[int, int] | None


def _stamp(path: Path) -> Stamp:
    try:
        return (status := path.stat()).st_mtime_ns, status.st_size
    except OSError:
        return None


class Opened:
    """Each file that is read is hashed first. One that the model itself then changes is scratch."""

    def __init__(self) -> None:
        self.spawns = False
        """Whether it has started a program, which may write anything."""
        self._stamps: dict[Path, Stamp] = {}
        self._writes: set[Path] = set()
        self._recent: set[Path] = set()
        self._found: dict[str, str] = {}

    def note(self, name: str, flags: int) -> None:
        path = Path(name).absolute()
        self._recent.add(path)
        if flags & (os.O_WRONLY | os.O_RDWR):
            self._writes.add(path)
        if path not in self._stamps and not flags & (os.O_WRONLY | os.O_TRUNC):
            # Hashing it opens it again.
            self._stamps[path] = _stamp(path)
            self._found[str(path)] = digest(path)
            if not Path(name).is_absolute():
                self._found.setdefault(WORKING_FOLDER, working_folder_digest())

    def news(self, again: bool = False) -> dict[str, str]:
        """Of the files that were opened since this was last asked; with `again` it keeps them."""
        recent, self._recent = self._recent, self._recent if again else set()
        for path in recent & self._stamps.keys():
            if (self.spawns or path in self._writes) and _stamp(path) != self._stamps[path]:
                self._found[str(path)] = WRITTEN
        return {
            name: self._found[name]
            for name in (WORKING_FOLDER, *map(str, recent))
            if name in self._found
        }

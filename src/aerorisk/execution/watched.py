"""The files that a model depends on, of which some only show once it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..reading.errors import RiskError
from ..reading.files import ABSENT, digest


@dataclass(frozen=True)
class Watched:
    folder: Path
    files: dict[str, str]
    """SHA-256 by path from the folder."""
    awaited: set[str] = field(default_factory=set)
    """Names that are no files yet, but would be part of the model if they were."""

    def now(self, name: str) -> str:
        return self.files.get(name) or digest(self.folder / name)

    def written_since(self, name: str, time: float) -> bool:
        return (path := self.folder / name).is_file() and path.stat().st_mtime > time

    def add(self, files: Mapping[str, str]) -> dict[str, str]:
        """Take in what a call has read, and give the part that is news."""
        news = {}
        for name, found in files.items():
            if found != self.files.get(name, found) and found != ABSENT:
                raise RiskError(
                    f"{name} is not the file that the run began with: it was edited since, or a "
                    "worker sees another copy. Run the command again"
                )
            if name not in self.files and not (found == ABSENT and name in self.awaited):
                news[name] = found
        self.files.update({name: found for name, found in news.items() if found != ABSENT})
        self.awaited.update(name for name, found in news.items() if found == ABSENT)
        return news

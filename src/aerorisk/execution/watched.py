"""The files that a model depends on, of which some only show once it runs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from ..reading.errors import RiskError
from ..reading.files import ABSENT, WORKING_FOLDER, WRITTEN, digest, working_folder_digest

_CODE = (".py", ".so", ".pyd")


@dataclass(frozen=True)
class Watched:
    folder: Path
    files: dict[str, str]
    """SHA-256 by path from the folder."""
    awaited: set[str] = field(default_factory=set)
    """Names that are no files yet, but would be part of the model if they were."""
    noted: dict[str, str] = field(default_factory=dict)
    """All that `add` has passed on."""

    def now(self, name: str) -> str:
        return (
            working_folder_digest()
            if name == WORKING_FOLDER
            else self.files.get(name) or digest(self.folder / name)
        )

    def written_since(self, name: str, time: float) -> bool:
        return (path := self.folder / name).is_file() and path.stat().st_mtime > time

    def add(self, files: Mapping[str, str]) -> dict[str, str]:
        """Take in what a call has read, and give the part that is news."""
        news = {}
        for name, found in files.items():
            known = self.noted.get(name) or self.files.get(name)
            if name.endswith(_CODE) and known not in (None, found, WRITTEN) and found != WRITTEN:
                raise RiskError(
                    f"{name} is not the file that the run began with: it was edited since, or a "
                    "worker sees another copy. Run the command again"
                )
            if known is None or found == WRITTEN != known:
                news[name] = self.noted[name] = found
                self.files.pop(name, None)
        self.files.update(
            {k: v for k, v in news.items() if v not in (ABSENT, WRITTEN) and k != WORKING_FOLDER}
        )
        return news

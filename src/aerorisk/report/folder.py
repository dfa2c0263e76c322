"""The rule for output folders: one run at a time, no edited file lost, and no stale file left.

`SHA256SUMS` lists the files of the last run. Those that the next run does not write are deleted,
unless they were edited, are its inputs, or are named by an edited scenario. Journals and
`calls.csv` always stay, and so do the subfolders of other scenarios.

An edited file is renamed to `NAME-kept-HASH`, with a note, and so is any file of the same name that
no run wrote. An edited scenario keeps its name, and the new one is `NAME-new.toml`.
"""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import TextIO

from ..execution.locking import explain_storage_errors, lock_folder
from ..reading.errors import RiskError
from ..reading.files import ABSENT, MEGABYTE, digest, write_atomically
from . import manifest

# Each file is listed here before it is written, so that one from a killed run is known as ours.
LEDGER = ".written"
# Model calls are costly, so this table is never stale.
CALLS = "calls.csv"
# Files of these kinds are written for the user to edit, so an edited one keeps its name.
_EDITABLE_SUFFIXES = (".toml",)
# Only files of these kinds are ever deleted, whatever a manifest lists.
_OUTPUT_SUFFIXES = (*manifest.PACKAGE_SUFFIXES, ".json", ".oem", ".png", ".toml")

log = logging.getLogger("aerorisk")


class OutputFolder:
    """A folder that one run is writing to. `output_folder` provides it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        """The folder itself."""
        self._written: list[str] = []
        self._kept: set[Path] = set()
        self._ours = {*manifest.entries(path), *manifest.entries(path, LEDGER)}

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file atomically. If someone has edited the file of that name, both are kept."""
        data = content if isinstance(content, bytes) else content.encode(errors="replace")
        write_atomically(self._claim(name, hashlib.sha256(data).hexdigest()), data)

    @contextmanager
    def open(self, name: str) -> Iterator[TextIO]:
        """Open a text file that is too large to hold in memory. It appears only when complete."""
        partial = self.path / f".{name}.partial"
        try:
            with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
                yield file
            partial.replace(self._claim(name, digest(partial)))
        except OSError as error:
            raise RiskError(f"cannot write {self.path / name} ({error.strerror})") from None
        finally:
            partial.unlink(missing_ok=True)

    def keep(self, paths: Iterable[Path]) -> None:
        """Never delete these files as stale, because the run reads them."""
        self._kept |= {path.resolve() for path in paths}

    def _adopt(self, names: Iterable[str]) -> None:
        """Count files that were written in subfolders as part of this run."""
        self._written += names

    def _withdraw(self, name: str) -> None:
        """Take away a file that would mislead if this run were to stop before replacing it."""
        path = self.path / name
        with explain_storage_errors(path):
            if self._is_unedited(name):
                path.unlink()
            elif path.is_file():
                self._move_aside(path)

    def _claim(self, name: str, new_hash: str) -> Path:
        """Return the path at which to write a file, after protecting what is there."""
        if Path(name).name != name:
            raise RiskError(f"{name!r} is not the name of a file in the output folder")
        path = self.path / name
        with explain_storage_errors(path):
            if digest(path) not in (ABSENT, new_hash) and not self._is_unedited(name):
                if path.suffix in _EDITABLE_SUFFIXES:
                    new_name = f"{path.stem}-new{path.suffix}"
                    log.warning("%s was edited and is kept; the new one is %s", path, new_name)
                    return self._claim(new_name, new_hash)
                self._move_aside(path)
            with (self.path / LEDGER).open("a", encoding="utf-8", errors="replace") as ledger:
                ledger.write(f"{new_hash}  {name}\n")
        self._ours.add((name, new_hash))
        self._written.append(name)
        return path

    def _is_unedited(self, name: str) -> bool:
        return (name, digest(self.path / name)) in self._ours

    def _move_aside(self, path: Path) -> None:
        kept = path.with_stem(f"{path.stem}-kept-{digest(path)[:8]}")
        path.replace(kept)
        log.warning("%s is not as a run left it, so it is kept as %s", path, kept.name)

    def _finish(self) -> None:
        """Delete what earlier runs wrote and this one did not, and write the manifest."""
        earlier = {name for name, _ in self._ours if _is_output(name)} - set(self._written)
        users_text = self._text_of_users_scenarios()
        for name in sorted(earlier):
            path = self.path / name
            is_inside = path.resolve().is_relative_to(self.path.resolve())
            is_needed = path.resolve() in self._kept or name in users_text
            if is_inside and not is_needed and self._is_unedited(name):
                with explain_storage_errors(path):
                    path.unlink()
        manifest.write_manifest(self.path, self._written)
        (self.path / LEDGER).unlink(missing_ok=True)

    def _text_of_users_scenarios(self) -> str:
        """Return the scenarios that stay in the folder, which may name data files beside them."""
        texts = []
        for path in self.path.iterdir():
            is_editable = path.suffix in _EDITABLE_SUFFIXES
            if is_editable and (path.resolve() in self._kept or not self._is_unedited(path.name)):
                with suppress(OSError), path.open(errors="replace") as file:
                    texts.append(file.read(MEGABYTE))
        return "\n".join(texts)


def _is_output(name: str) -> bool:
    path = PurePosixPath(name)
    return path.name == manifest.NAME or (path.suffix in _OUTPUT_SUFFIXES and path.name != CALLS)


@contextmanager
def output_folder(path: Path, wait_s: float = 0) -> Iterator[OutputFolder]:
    """Hold a folder for one run, or raise `RiskError` if another run still holds it after `wait_s`.

    If the block ends without an error, the unedited files of earlier runs are deleted, and
    `SHA256SUMS` lists those of this one.
    """
    with lock_folder(path, wait_s):
        folder = OutputFolder(path)
        yield folder
        folder._finish()

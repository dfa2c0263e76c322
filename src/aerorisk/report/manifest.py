"""The manifest of a review package: its files and their hashes, in the format of `sha256sum`."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..reading.errors import InputError
from ..reading.files import ABSENT, digest, read_text, write_atomically

NAME = "SHA256SUMS"
# A file with one of these suffixes could be mistaken for a file of the package.
PACKAGE_SUFFIXES = (".html", ".csv", ".kml", ".geojson", ".txt")
# Hidden files and journals hold the working state of a run.
_STATE_FILE = re.compile(r"\.|journal-.*\.sqlite")
# The start of a comment line that names an unrelated file which was already in the folder.
_UNRELATED_PREFIX = "# not of this package: "
_LINE = re.compile(rf"[0-9a-f]{{64}} [ *].+|{_UNRELATED_PREFIX}.+")


def write_manifest(folder: Path, names: Iterable[str]) -> None:
    """Write the hashes of the named files, and name the unrelated files that lie beside them."""
    hashes = {name: digest(folder / name) for name in names}
    lines = [f"{file_hash}  {name}" for name, file_hash in hashes.items()]
    lines += [
        _UNRELATED_PREFIX + ascii(name) for name in _package_like(folder) if name not in hashes
    ]
    write_atomically(folder / NAME, "\n".join(lines) + "\n")


def find_faults(folder: Path, input_names: Collection[str]) -> Iterator[str]:
    """Describe each listed file that is edited or missing, and each file that was added.

    The scenario's input files, `input_names`, may lie in the folder without being listed.
    """
    hashes = _read_hashes(folder)
    if not hashes:
        yield f"{NAME}, which has the hashes of the package's files, is missing or empty"
        return
    for name, stored_hash in hashes.items():
        current_hash = digest(folder / name)
        if current_hash != stored_hash:
            fault = "is missing from the package" if current_hash == ABSENT else "was edited"
            yield f"{name} {fault}"
    unrelated = re.findall(f"(?m)^{_UNRELATED_PREFIX}(.+)$", _read_manifest(folder))
    for name in _package_like(folder):
        if name not in (*hashes, *input_names) and ascii(name) not in unrelated:
            yield f"{name} is in the package, but {NAME} has no hash of it"
    if any(not _LINE.fullmatch(line) for line in _read_manifest(folder).splitlines()):
        yield f"{NAME} was edited"
    if "result.json" not in hashes:
        yield f"{NAME} has no hash of result.json"


def listed_names(folder: Path) -> list[str]:
    """Return the names of the files that the manifest has a hash of."""
    return list(_read_hashes(folder))


def unlisted_names(folder: Path, input_names: Collection[str]) -> list[str]:
    """Return the files and subfolders that are neither listed, nor inputs, nor working state."""
    known = {NAME, *input_names, *(Path(name).parts[0] for name in listed_names(folder))}
    names = (path.name for path in folder.iterdir())
    return sorted(name for name in names if name not in known and not _STATE_FILE.match(name))


def _package_like(folder: Path) -> list[str]:
    """Return the names in the folder that have the suffix of a package file."""
    paths = folder.iterdir()
    return sorted(path.name for path in paths if path.suffix.lower() in PACKAGE_SUFFIXES)


def entries(folder: Path, name: str = NAME) -> list[tuple[str, str]]:
    """Return the name and the hash of each file in the manifest, or in a list of its format."""
    found = re.findall(r"(?m)^(\w+) [ *](.+)$", _read_manifest(folder, name))
    return [(file_name, file_hash) for file_hash, file_name in found]


def _read_hashes(folder: Path) -> dict[str, str]:
    return dict(entries(folder))


def _read_manifest(folder: Path, name: str = NAME) -> str:
    """Return the text of the manifest, or "" if it cannot be read."""
    with suppress(InputError):
        return read_text(folder / name)
    return ""

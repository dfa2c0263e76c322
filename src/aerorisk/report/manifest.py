"""The list of a package's files with their hashes, as `sha256sum` writes it."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from ..reading.errors import InputError
from ..reading.files import ABSENT, digest, read_text, write_whole

NAME = "SHA256SUMS"
# A file with such an ending could pass for a part of the package.
_ENDINGS = (".html", ".csv", ".kml", ".geojson", ".txt")
_STATE = re.compile(r"\.|journal-.*\.sqlite")
_OTHER = "# not of this package: "


def write_manifest(folder: Path, names: Iterable[str]) -> None:
    """An earlier run's files go, unless they were edited or hold calls that were paid for."""
    sums = {name: digest(folder / name) for name in names}
    for name, old in _read(folder)[0].items():
        plain = Path(name).name == name and Path(name).suffix in _ENDINGS
        if plain and name not in (*sums, "calls.csv") and digest(folder / name) == old:
            (folder / name).unlink()
    lines = [f"{found}  {name}" for name, found in sums.items()]
    lines += [_OTHER + ascii(name) for name in _present(folder) if name not in sums]
    write_whole(folder / NAME, "\n".join(lines) + "\n")


def faults(folder: Path, inputs: Collection[str]) -> Iterator[str]:
    """Each listed file that is not as it was, and each other that is no input either."""
    sums, foreign = _read(folder)
    if not sums:
        yield f"{NAME}, which has the hashes of the package's files, is missing or empty"
        return
    for name, stored in sums.items():
        if (found := digest(folder / name)) != stored:
            yield f"{name} is missing from the package" if found == ABSENT else f"{name} was edited"
    for name in _present(folder):
        if name not in (*sums, *inputs) and ascii(name) not in foreign:
            yield f"{name} is in the package, but {NAME} has no hash of it"
    if "result.json" not in sums:
        yield f"{NAME} has no hash of result.json"


def listed(folder: Path) -> list[str]:
    return list(_read(folder)[0])


def others(folder: Path, known: Collection[str]) -> list[str]:
    """The files and folders there of which it says nothing, but for the run's own state."""
    listed = {NAME, *known, *(Path(name).parts[0] for name in _read(folder)[0])}
    names = (path.name for path in folder.iterdir())
    return sorted(name for name in names if name not in listed and not _STATE.match(name))


def _present(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if path.suffix.lower() in _ENDINGS)


def _read(folder: Path) -> tuple[dict[str, str], list[str]]:
    text = ""
    with suppress(InputError):
        text = read_text(folder / NAME)
    pairs = re.findall(r"(?m)^(\w+) [ *](.+)$", text)
    return {name: found for found, name in pairs}, re.findall(f"(?m)^{_OTHER}(.+)$", text)

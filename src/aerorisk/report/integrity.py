"""Whether the files beside a result say what it says."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..reading.files import ABSENT, digest
from ..scenario.verify import Verification
from . import manifest
from .package import package_files
from .spreadsheet import as_csv
from .tables import summary

# Releases up to this one wrote no hashes of their packages.
UNHASHED = "0.1.0"


def is_package(result: Path) -> bool:
    beside = (result.with_name(name) for name in (manifest.NAME, "report.html", "results.csv"))
    return result.name == "result.json" and any(each.exists() for each in beside)


def is_hashed(folder: Path, found: Verification) -> bool:
    return (folder / manifest.NAME).exists() or found.stored["provenance"]["versions"].get(
        "aerorisk"
    ) != UNHASHED


def package_faults(folder: Path, found: Verification) -> list[str]:
    """Hashes can be edited too, so where the numbers are the same the files are made again."""
    read = [Path(name).name for name in found.stored["provenance"]["files"]]
    faults = list(manifest.faults(folder, read)) if is_hashed(folder, found) else []
    return faults or list(
        _unlike(folder, found) if found.is_identical else _unlike_summary(folder, found)
    )


def _unlike(folder: Path, found: Verification) -> Iterator[str]:
    assessment = replace(found.fresh, provenance=found.stored["provenance"])
    files = [("results.csv", as_csv(*summary(assessment)[1:]))]
    for name, text in [
        *files,
        *(package_files(found.scenario, assessment) if found.scenario else ()),
    ]:
        there = (folder / name).read_bytes() if digest(folder / name) != ABSENT else b""
        if _without_pictures(there) != _without_pictures(text.encode(errors="replace")):
            yield f"{name} is not what this result gives"


def _without_pictures(data: bytes) -> bytes:
    """They differ with the fonts of the machine."""
    return re.sub(rb'base64,[^"]*', b"", data)


def _unlike_summary(folder: Path, found: Verification) -> Iterator[str]:
    path = folder / "results.csv"
    text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else None
    for result in found.stored["results"] if text is not None else ():
        cells = [result["estimate"], *result["interval"], result["limit"], result["verdict"]]
        if as_csv(cells, []).strip() not in str(text):
            yield f"results.csv does not say what result.json does of {result['name']}"

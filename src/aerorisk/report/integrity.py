"""Whether the files beside a result say what it says."""

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..core.glossary import with_interval
from ..reading.errors import listing
from ..reading.files import ABSENT, digest
from ..scenario.verify import Verification
from . import manifest
from .package import package_files
from .spreadsheet import as_csv
from .tables import summary

# Releases up to this one wrote no hashes of their packages.
UNHASHED = "0.1.0"


def examine(result: Path, found: Verification) -> tuple[list[str], list[str]]:
    """The faults of the package beside a result, and sentences on how far it was checked."""
    folder, provenance = result.parent, found.stored["provenance"]
    marks = (folder / name for name in (manifest.NAME, "report.html", "results.csv"))
    if result.name != "result.json" or not any(each.exists() for each in marks):
        return [], ["No package belongs to this result, so no report or table was checked."]
    if provenance["versions"].get("aerorisk") == UNHASHED and not (folder / manifest.NAME).exists():
        unchecked = "Its release kept no hashes of the package, so the report was not checked."
        return list(_unlike_table(folder, found)), [unchecked]
    read = [Path(name).name for name in provenance["files"]]
    faults, said = list(manifest.faults(folder, read)), "match their hashes"
    # Hashes can be edited too.
    if found.is_identical:
        faults = faults or list(_unlike(folder, found))
        said += ", and the report and tables were made again and compared"
    else:
        faults = faults or [*_unlike_table(folder, found), *_unlike_page(folder, found)]
        said += ". They cannot be made again here, so only their answers and verdicts were compared"
    sentences = [f"The package's files {said}."] * (not faults)
    if others := manifest.others(folder, ["result.json", *read]):
        sentences.append(f"Not checked, as no part of the package: {listing(others, 50)}.")
    return faults, sentences


def _unlike(folder: Path, found: Verification) -> Iterator[str]:
    assessment = replace(found.fresh, provenance=found.stored["provenance"])
    files = [("results.csv", as_csv(*summary(assessment)[1:]))]
    for name, text in [
        *files,
        *(package_files(found.scenario, assessment) if found.scenario else ()),
    ]:
        there = _content(folder / name)
        if _without_pictures(there) != _without_pictures(text.encode(errors="replace")):
            yield f"{name} is not what this result gives"


def _content(path: Path) -> bytes:
    return path.read_bytes() if digest(path) != ABSENT else b""


def _without_pictures(data: bytes) -> bytes:
    """They differ with the fonts of the machine."""
    return re.sub(rb'base64,[^"]*', b"", data)


def _unlike_table(folder: Path, found: Verification) -> Iterator[str]:
    text = _content(folder / "results.csv").decode(errors="replace")
    for result in found.stored["results"]:
        cells = [result["estimate"], *result["interval"], result["limit"], result["verdict"]]
        if as_csv(cells, []).strip() not in text:
            yield f"results.csv does not say what result.json does of {result['name']}"


def _unlike_page(folder: Path, found: Verification) -> Iterator[str]:
    """Its first page. A file of several cases has a report in each one's folder instead."""
    page = _content(folder / "report.html").decode(errors="replace").partition("Signature")[0]
    results, verdict = found.stored["results"], found.stored["verdict"] or "no verdict"
    answers = [
        with_interval(each["estimate"], each["interval"], each["details"].get("unit", ""))[0]
        for each in results
    ]
    verdicts = [each["verdict"].capitalize() for each in results if each["verdict"]]
    agrees = (
        re.findall(r"<strong>([\w ]+)\.</strong>", page)[:1] == [verdict.capitalize()]
        and re.findall(r">(Pass|Fail|Inconclusive)</td>\s*</tr>", page) == verdicts
        and all(f">{each}" in html.unescape(page) for each in answers)
    )
    if found.scenario and not agrees:
        yield "report.html is missing, or does not say what result.json does"

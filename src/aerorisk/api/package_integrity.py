"""Whether the files beside a result say what it says."""

import math
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result, ResultWarning, plain
from ..reading.errors import InputError, listing
from ..reading.files import ABSENT, digest
from ..report import manifest
from ..report.package import package_files, unique_names
from ..report.spreadsheet import as_csv
from ..report.tables import summary
from ..studies.verify import Rerun, Verification, read_result

# Releases up to this one wrote no hashes of their packages.
UNHASHED = "0.1.0"
# Long numbers that are worked out for a file, such as a zone's longitudes, may round otherwise.
ROUNDING = 1e-7
_LONG_NUMBER = re.compile(r"(-?\d+\.\d{7,}(?:e-?\d+)?)")
_PICTURE = re.compile(r'src="data:image/png;base64,[\w+/=]*"', re.ASCII)
# From this heading on, a report has the plugins' sections.
_EVIDENCE = "<h2>Evidence</h2>"
_SCOPES = {
    "whole": "The report and the tables were made again from the result and compared, apart from "
    "pictures and calls.csv.",
    "summary": "The plugins differ, so only results.csv and the report up to its evidence were "
    "made again and compared.",
    "answers": "Another release wrote them, so only the answers in results.csv were compared, and "
    "not the report.",
}


def examine(result: Path, found: Verification) -> tuple[list[str], list[str]]:
    """The faults of the package beside a result, and sentences on how far it was checked."""
    folder, was, now = result.parent, found.stored["provenance"], found.fresh.provenance
    marks = (folder / name for name in (manifest.NAME, "report.html", "results.csv"))
    if result.name != "result.json" or not any(each.exists() for each in marks):
        return [], ["No package belongs to this result, so no report or table was checked."]
    release = was["versions"].get("aerorisk")
    if release == UNHASHED and not (folder / manifest.NAME).exists():
        unchecked = "Its release kept no hashes of the package, so the report was not checked."
        return list(_unlike_answers(folder, found)), [unchecked]
    read = [Path(name).name for name in was["files"]]
    faults, sentences = list(manifest.faults(folder, read)), []
    # Hashes can be edited too, so a package that has no other fault is held to its result.
    if not (faults or found.files or found.numbers):
        if release != now["versions"]["aerorisk"]:
            scope, faults = "answers", list(_unlike_answers(folder, found))
        else:
            scope = "whole" if was["plugins"] == now["plugins"] else "summary"
            faults = _unlike_package(folder, found, scope == "whole")
        sentences += [f"The package's files match their hashes. {_SCOPES[scope]}"] * (not faults)
    if others := manifest.others(folder, read):
        sentences.append(f"Not checked, as no part of the package: {listing(others, 50)}.")
    return faults, sentences


def _unlike_answers(folder: Path, found: Verification) -> Iterator[str]:
    text = _content(folder / "results.csv")
    for result in found.stored["results"]:
        cells = [result["estimate"], *result["interval"], result["limit"], result["verdict"]]
        if as_csv(cells, []).strip() not in text:
            yield f"results.csv does not say what result.json does of {result['name']}"


def _unlike_package(folder: Path, found: Verification, whole: bool) -> list[str]:
    try:
        stored = _restored(found.stored, found.fresh)
        if rerun := found.reruns.get(""):
            return list(_unlike(folder, stored, rerun, whole))
        faults = list(_unlike(folder, stored, None, whole))
        for (case, rerun), name in zip(
            found.reruns.items(), unique_names([*found.reruns]), strict=True
        ):
            part = [r for r in stored.results if f"{r.name}: ".startswith(f"{case}: ")]
            own = _unlike_case(folder / name, part, rerun, whole) if rerun else ()
            faults += [f"{name}/{each}" for each in own]
        return faults
    except (InputError, LookupError, TypeError, ValueError, AttributeError):
        return ["result.json is not a result that a package can be made from"]


def _unlike_case(folder: Path, part: list[Result], rerun: Rerun, whole: bool) -> Iterator[str]:
    """A file of several cases has a package for each, in a folder of its own."""
    yield from manifest.faults(folder, ())
    stored = _restored(read_result(folder / "result.json"), rerun.assessment)
    own, known = ([replace(r, name="").to_dict() for r in each] for each in (stored.results, part))
    if own != known:
        yield "result.json is not this case's part of the whole result"
    yield from _unlike(folder, stored, rerun, whole)


def _unlike(folder: Path, stored: Assessment, rerun: Rerun | None, whole: bool) -> Iterator[str]:
    made = {"results.csv": as_csv(*summary(stored)[1:])}
    made |= dict(package_files(rerun.scenario, stored)) if rerun else {}
    for name, text in made.items():
        texts = _content(folder / name), text.encode(errors="replace").decode()
        if name == "report.html" and not whole:
            texts = texts[0].partition(_EVIDENCE)[0], texts[1].partition(_EVIDENCE)[0]
        if (whole or name in ("results.csv", "report.html")) and not _same(*texts):
            yield f"{name} is not what this result gives"
    for name in manifest.listed(folder) if whole else ():
        if name not in (*made, "result.json", "calls.csv") and (rerun or "/" not in name):
            yield f"{name} is no file that this result gives"


def _content(path: Path) -> str:
    return path.read_bytes().decode(errors="replace") if digest(path) != ABSENT else ""


def _same(*texts: str) -> bool:
    """Pictures differ with the fonts of the machine."""
    first, second = (_LONG_NUMBER.split(_PICTURE.sub("", each)) for each in texts)
    numbers = zip(first[1::2], second[1::2], strict=False)
    close = all(math.isclose(float(a), float(b), rel_tol=ROUNDING) for a, b in numbers)
    return close and first[::2] == second[::2]


def _restored(record: dict[str, Any], fresh: Assessment) -> Assessment:
    """A stored assessment. The fresh one shows which classes its levels are of."""
    results = [
        Result(
            **each
            | {
                key: _like(each.get(key), getattr(new, key))
                for key in ("estimate", "interval", "levels")
            }
            | {"warnings": [ResultWarning(**own) for own in each["warnings"]]}
        )
        for each, new in zip(record["results"], fresh.results, strict=True)
    ]
    stored = Assessment(record["title"], record["seed"], results, record["provenance"])
    if stored.to_dict() != record:
        raise ValueError
    return stored


def _like(value: Any, fresh: Any) -> Any:
    """What JSON holds, in the form of a fresh value. Null is any number that is not finite."""
    if is_dataclass(fresh) and not isinstance(fresh, type):
        own = {
            each.name: _like(value[each.name], getattr(fresh, each.name)) for each in fields(fresh)
        }
        return replace(fresh, **own)
    if isinstance(fresh, list | tuple) and len(value) == len(fresh):
        return type(fresh)(map(_like, value, fresh))
    return fresh if value is None and plain(fresh) is None else value

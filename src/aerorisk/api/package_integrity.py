"""Checking that the files of a review package agree with its `result.json`."""

import math
import re
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result, ResultWarning, to_json_value
from ..reading.errors import InputError, join_names
from ..reading.files import ABSENT, digest
from ..report import manifest
from ..report.package import package_files, unique_names
from ..report.spreadsheet import as_csv
from ..report.tables import summary_sheet
from ..studies.verify import Rerun, Verification, read_result

# This release wrote no hashes of its packages.
RELEASE_WITHOUT_HASHES = "0.1.0"
# Long numbers that are computed for a file, such as a zone's longitudes, may round differently
# when the file is regenerated. They are compared with this relative tolerance.
ROUNDING_TOLERANCE = 1e-7
_LONG_NUMBER = re.compile(r"(-?\d+\.\d{7,}(?:e-?\d+)?)")
_EMBEDDED_IMAGE = re.compile(r'src="data:image/png;base64,[\w+/=]*"', re.ASCII)
# The plugins' sections of a report all come after this heading.
_EVIDENCE_HEADING = "<h2>Evidence</h2>"

# The sentences that tell the user how much of the package was compared with the result.
_COMPARED_EVERYTHING = (
    "The report and the tables were regenerated from the result and compared, apart from images "
    "and calls.csv."
)
_COMPARED_SUMMARY = (
    "The installed plugins differ, so only results.csv and the report up to its Evidence section "
    "were regenerated and compared."
)
_COMPARED_ANSWERS = (
    "Another release wrote them, so only the answers in results.csv were compared, and not the "
    "report."
)


def check_package(result_path: Path, verification: Verification) -> tuple[list[str], list[str]]:
    """Return the faults of the package around a result, and notes on how much was checked."""
    folder = result_path.parent
    package_names = (manifest.NAME, "report.html", "results.csv")
    has_package = any((folder / name).exists() for name in package_names)
    if result_path.name != "result.json" or not has_package:
        return [], ["No package belongs to this result, so no report or table was checked."]
    provenance = verification.stored["provenance"]
    release = provenance["versions"].get("aerorisk")
    if release == RELEASE_WITHOUT_HASHES and not (folder / manifest.NAME).exists():
        note = "The release that wrote the package stored no hashes, so the report was not checked."
        return list(_answer_faults(folder, verification)), [note]
    input_names = [Path(name).name for name in provenance["files"]]
    faults = list(manifest.find_faults(folder, input_names))
    notes = []
    # Hashes can be edited too, so a package with no other fault is compared with its result.
    if not (faults or verification.file_changes or verification.differences):
        faults, scope = _compare_with_result(folder, verification)
        if not faults:
            notes.append(f"The package's files match their hashes. {scope}")
    if unlisted := manifest.unlisted_names(folder, input_names):
        notes.append(f"Not part of the package, and so not checked: {join_names(unlisted, 50)}.")
    return faults, notes


def _compare_with_result(folder: Path, verification: Verification) -> tuple[list[str], str]:
    """Compare as much as this installation can regenerate. Return the faults and that scope."""
    stored = verification.stored["provenance"]
    fresh = verification.fresh.provenance
    if stored["versions"].get("aerorisk") != fresh["versions"]["aerorisk"]:
        return list(_answer_faults(folder, verification)), _COMPARED_ANSWERS
    same_plugins = stored["plugins"] == fresh["plugins"]
    scope = _COMPARED_EVERYTHING if same_plugins else _COMPARED_SUMMARY
    try:
        return list(_package_faults(folder, verification, same_plugins)), scope
    except (InputError, LookupError, TypeError, ValueError, AttributeError):
        return ["result.json is malformed, so the package cannot be regenerated from it"], scope


def _answer_faults(folder: Path, verification: Verification) -> Iterator[str]:
    """Yield a fault for each stored answer that results.csv does not contain."""
    text = read_or_empty(folder / "results.csv")
    for result in verification.stored["results"]:
        cells = [result["estimate"], *result["interval"], result["limit"], result["verdict"]]
        if as_csv(cells, []).strip() not in text:
            yield f"results.csv and result.json disagree about {result['name']}"


def _package_faults(folder: Path, verification: Verification, same_plugins: bool) -> Iterator[str]:
    """Yield the faults of a package, and of the package of each case if there are several."""
    stored = _restore_assessment(verification.stored, verification.fresh)
    reruns = verification.reruns
    if only_rerun := reruns.get(""):
        yield from _file_faults(folder, stored, only_rerun, same_plugins)
        return
    yield from _file_faults(folder, stored, None, same_plugins)
    for (case, rerun), subfolder in zip(reruns.items(), unique_names([*reruns]), strict=True):
        if rerun is None:
            continue
        results = [r for r in stored.results if f"{r.name}: ".startswith(f"{case}: ")]
        for fault in _case_faults(folder / subfolder, results, rerun, same_plugins):
            yield f"{subfolder}/{fault}"


def _case_faults(
    folder: Path, expected: list[Result], rerun: Rerun, same_plugins: bool
) -> Iterator[str]:
    """Yield the faults of one case's package. `expected` are its results in the combined result."""

    def without_names(results: list[Result]) -> list[dict[str, Any]]:
        return [replace(result, name="").to_dict() for result in results]

    yield from manifest.find_faults(folder, ())
    stored = _restore_assessment(read_result(folder / "result.json"), rerun.assessment)
    if without_names(stored.results) != without_names(expected):
        yield "result.json does not match this case in the combined result"
    yield from _file_faults(folder, stored, rerun, same_plugins)


def _file_faults(
    folder: Path, stored: Assessment, rerun: Rerun | None, same_plugins: bool
) -> Iterator[str]:
    """Regenerate the files of one folder from its stored result, and yield the mismatches.

    `rerun` is None for the top folder of a file with several cases, which has no report.
    """
    summary = summary_sheet(stored)
    regenerated = {"results.csv": as_csv(summary.header, summary.rows)}
    if rerun:
        regenerated.update(package_files(rerun.scenario, stored))
    for name, text in regenerated.items():
        actual = read_or_empty(folder / name)
        expected = text.encode(errors="replace").decode()
        if name == "report.html" and not same_plugins:
            actual = actual.partition(_EVIDENCE_HEADING)[0]
            expected = expected.partition(_EVIDENCE_HEADING)[0]
        is_comparable = same_plugins or name in ("results.csv", "report.html")
        if is_comparable and not texts_match(actual, expected):
            yield f"{name} is not what this result produces"
    if not same_plugins:
        return
    for name in manifest.listed_names(folder):
        belongs_to_case = rerun is None and "/" in name
        if name not in (*regenerated, "result.json", "calls.csv") and not belongs_to_case:
            yield f"{name} is not a file that this result produces"


def read_or_empty(path: Path) -> str:
    return path.read_bytes().decode(errors="replace") if digest(path) != ABSENT else ""


def texts_match(actual: str, expected: str) -> bool:
    """Compare two texts, allowing for the rounding of long numbers.

    Embedded images are ignored, because they depend on the fonts of the machine.
    """
    # Splitting on a capturing group puts the numbers at the odd positions.
    first, second = (_LONG_NUMBER.split(_EMBEDDED_IMAGE.sub("", t)) for t in (actual, expected))
    numbers = zip(first[1::2], second[1::2], strict=False)
    close = all(math.isclose(float(a), float(b), rel_tol=ROUNDING_TOLERANCE) for a, b in numbers)
    return close and first[::2] == second[::2]


def _restore_assessment(record: dict[str, Any], fresh: Assessment) -> Assessment:
    """Rebuild an assessment from its JSON record, taking the classes of its levels from `fresh`."""
    results = []
    for stored_result, fresh_result in zip(record["results"], fresh.results, strict=True):
        typed_fields = {
            key: _restore_value(stored_result.get(key), getattr(fresh_result, key))
            for key in ("estimate", "interval", "levels")
        }
        typed_fields["warnings"] = [ResultWarning(**entry) for entry in stored_result["warnings"]]
        results.append(Result(**stored_result | typed_fields))
    stored = Assessment(record["title"], record["seed"], results, record["provenance"])
    if stored.to_dict() != record:
        raise ValueError("the record does not survive a round trip")
    return stored


def _restore_value(value: Any, fresh: Any) -> Any:
    """Convert a JSON value to the types of the corresponding fresh value.

    JSON has null for any number that is not finite, so the fresh value supplies which one it is.
    """
    if is_dataclass(fresh) and not isinstance(fresh, type):
        members = {
            field.name: _restore_value(value[field.name], getattr(fresh, field.name))
            for field in fields(fresh)
        }
        return replace(fresh, **members)
    if isinstance(fresh, list | tuple) and len(value) == len(fresh):
        return type(fresh)(map(_restore_value, value, fresh))
    return fresh if value is None and to_json_value(fresh) is None else value

"""Writing an assessment into a folder."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result
from ..core.sections import Section
from ..reading.files import write_whole
from ..scenario.load import Scenario
from ..scenario.registry import registry
from .manifest import write_manifest
from .spreadsheet import as_csv
from .tables import calls, sheets, summary


def write_results(folder: Path, assessment: Assessment) -> None:
    write_whole(
        folder / "result.json", json.dumps(assessment.to_dict(), indent=1, allow_nan=False) + "\n"
    )
    write_whole(folder / "results.csv", as_csv(*summary(assessment)[1:]))


def write_package(folder: Path, scenario: Scenario, assessment: Assessment) -> None:
    # The result goes first, so that a fault in a figure cannot lose it or leave it an old report.
    with suppress(OSError):
        (folder / "report.html").unlink()
    write_results(folder, assessment)
    written = ["result.json", "results.csv"]
    if table := calls(scenario):
        _write_calls(folder / "calls.csv", as_csv(table.header, table.rows))
        written.append("calls.csv")
    for name, text in package_files(scenario, assessment):
        write_whole(folder / name, text)
        written.append(name)
    write_manifest(folder, written)


def package_files(scenario: Scenario, assessment: Assessment) -> Iterator[tuple[str, str]]:
    """The names and texts of each result's files, and last the report."""
    stems = unique_names([result.name for result in assessment.results])
    added = [_sections(scenario, result, assessment) for result in assessment.results]
    for stem, result, sections in zip(stems, assessment.results, added, strict=True):
        files = {f"{sheet.name}.csv": as_csv(sheet.header, sheet.rows) for sheet in sheets(result)}
        for section in sections:
            own = dict(section.files)
            if rows := section.rows:
                name = f"{unique_names([section.title])[0].lower()}.csv"
                own[name] = as_csv(list(rows[0]), [list(row.values()) for row in rows])
            for ending, text in own.items():
                name = Path(ending).name
                files[f"{len(files) + 1}-{name}" if name in files else name] = text
        yield from ((f"{stem}-{ending}", text) for ending, text in files.items())
    from .page import page

    yield "report.html", page(scenario, assessment, added)


def write_report(folder: Path, title: str, sections: Sequence[Section]) -> None:
    """For a plugin's command: its sections as `report.html`, and their files beside it."""
    from .markup import drawn, render

    sections = _listed(sections)
    for name, text in (pair for section in sections for pair in section.files.items()):
        write_whole(folder / Path(name).name, text)
    page = render("base.html", title=title, sections=list(map(drawn, sections)))
    write_whole(folder / "report.html", page)


def _write_calls(path: Path, text: str) -> None:
    """Calls were paid for, so a table that has any which the new one lacks is kept beside it."""
    if path.is_file() and not set((old := path.read_bytes()).splitlines()) <= set(
        text.encode().splitlines()
    ):
        write_whole(path.with_stem(f"calls-{hashlib.sha256(old).hexdigest()[:8]}"), old)
    write_whole(path, text)


def _sections(scenario: Scenario, result: Result, assessment: Assessment) -> list[Section]:
    model = scenario.judged(result).model
    # A plugin that changes what it is given must not change the report.
    arguments = {"model": model, "result": deepcopy(result), "assessment": deepcopy(assessment)}
    failed: list[str] = []
    answers = list(registry().answers("risk_report_sections", _listed, failed, **arguments))
    missing = [Section("A part of this report is missing", each) for each in failed]
    return [*(section for answer in answers for section in answer), *missing]


def _listed(answer: Any) -> list[Section]:
    """The sections as a page can show them, or an error while the plugin can still be named."""
    sections = list(answer)
    for each in sections:
        if not isinstance(each, Section):
            raise TypeError("it gave something that is no Section")
        if not all(
            isinstance(text, str) for text in (each.title, *each.files, *each.files.values())
        ):
            raise TypeError("the title of a Section must be text, and its files map names to texts")
    return [replace(each, text=each.text or "", rows=_aligned(each.rows)) for each in sections]


def _aligned(given: Iterable[Any]) -> list[dict[str, str | float]]:
    """Each row with every column, in one order."""
    rows = list(given)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("each row of a Section must map the columns' titles to cells")
    columns = dict.fromkeys(key for row in rows for key in row)
    return [{str(key): _cell(row.get(key, "")) for key in columns} for row in rows]


def _cell(value: Any) -> Any:
    return value if isinstance(value, str | Real | None) else str(value)


def unique_names(texts: list[str]) -> list[str]:
    """File names that stay in their folder and differ even where case is ignored."""
    names: list[str] = []
    taken: set[str] = set()
    for text in texts:
        name = stem = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:100] or "unnamed"
        while name.lower() in taken:
            name = f"{stem}-{len(names) + 1}" if name == stem else name + "x"
        names.append(name)
        taken.add(name.lower())
    return names

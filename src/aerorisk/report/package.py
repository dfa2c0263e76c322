"""Writing an assessment into a folder as a review package."""

import hashlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result
from ..core.sections import Section
from ..scenario.load import Scenario
from ..scenario.registry import registry
from .folder import CALLS, OutputFolder, output_folder
from .operation import Operation, page_frame, result_text
from .spreadsheet import as_csv
from .tables import calls_sheet, result_sheets, summary_sheet


def write_results(folder: OutputFolder, assessment: Assessment) -> None:
    """Write `result.json` and `results.csv`."""
    folder.write("result.json", result_text(assessment.to_dict()))
    summary = summary_sheet(assessment)
    folder.write("results.csv", as_csv(summary.header, summary.rows))


def write_package(folder: OutputFolder, scenario: Scenario, assessment: Assessment) -> None:
    """Write the result, the tables and the report."""
    # The old report is removed and the result written first, so that an error in a figure can
    # neither lose the result nor leave it beside the report of another run.
    folder._withdraw("report.html")
    write_results(folder, assessment)
    if calls := calls_sheet(scenario):
        _write_calls(folder, as_csv(calls.header, calls.rows))
    for name, text in package_files(scenario, assessment):
        folder.write(name, text)


def package_files(scenario: Scenario, assessment: Assessment) -> Iterator[tuple[str, str]]:
    """Yield the name and the text of each result's files, and finally those of the report."""
    results = assessment.results
    stems = unique_names([result.name for result in results])
    plugin_sections = [plugin_sections_of(scenario, result, assessment) for result in results]
    for stem, result, sections in zip(stems, results, plugin_sections, strict=True):
        for suffix, text in _result_files(result, sections).items():
            yield f"{stem}-{suffix}", text
    from .page import render_report

    yield "report.html", render_report(scenario, assessment, plugin_sections)


def write_report(
    folder: Path | OutputFolder,
    title: str,
    sections: Sequence[Section],
    operation: Operation | None = None,
) -> None:
    """Write the sections of a command as `report.html`, with their files beside it.

    With an `operation`, the page has a verdict and a signature, and `risk verify` takes the
    package. Given a path, it is the whole run as far as that folder is concerned.
    """
    from .markup import render_figure, render_template

    sections = _normalise_sections(sections)
    is_held = isinstance(folder, OutputFolder)
    with nullcontext(folder) if is_held else output_folder(Path(str(folder))) as held:
        assert isinstance(held, OutputFolder)
        frame: dict[str, Any] = {"title": title, "provenance": None, "document": {}}
        if operation:
            record = operation.record(title)
            held._withdraw("report.html")
            held.write("result.json", result_text(record))
            frame = page_frame(record)
        for section in sections:
            for name, text in section.files.items():
                held.write(Path(name).name, text)
        figures = list(map(render_figure, sections))
        held.write("report.html", render_template("command.html", sections=figures, **frame))


def _result_files(result: Result, sections: list[Section]) -> dict[str, str]:
    """Return the texts of a result's tables and of its plugin sections' files, by name suffix."""
    files = {
        f"{sheet.name}.csv": as_csv(sheet.header, sheet.rows) for sheet in result_sheets(result)
    }
    for section in sections:
        section_files = dict(section.files)
        if rows := section.rows:
            name = f"{unique_names([section.title])[0].lower()}.csv"
            section_files[name] = as_csv(list(rows[0]), [list(row.values()) for row in rows])
        for suffix, text in section_files.items():
            name = Path(suffix).name
            if name in files:
                name = f"{len(files) + 1}-{name}"
            files[name] = text
    return files


def _write_calls(folder: OutputFolder, text: str) -> None:
    """Write the table of model calls.

    Calls are costly, so an existing table with rows that the new one lacks is kept under
    another name.
    """
    path = folder.path / CALLS
    if path.is_file():
        old = path.read_bytes()
        if set(old.splitlines()) - set(text.encode().splitlines()):
            path.replace(path.with_stem(f"calls-{hashlib.sha256(old).hexdigest()[:8]}"))
    folder.write(CALLS, text)


def plugin_sections_of(scenario: Scenario, result: Result, assessment: Assessment) -> list[Section]:
    """Collect the plugins' sections for a result, with a notice for each plugin that failed."""
    model = scenario.model
    worst_case = result.details.get("worst_case")
    if worst_case and scenario.epistemic.ranges and result.kind != "zone":
        # The figures show the case that the estimate is of. A zone holds in every case.
        model = scenario.built_at(worst_case["parameters"]).model
    # The plugins get copies, so that one which modifies its arguments cannot change the report.
    arguments = {"model": model, "result": deepcopy(result), "assessment": deepcopy(assessment)}
    failures: list[str] = []
    answers = registry().call_all(
        "risk_report_sections", _normalise_sections, failures, **arguments
    )
    sections = [section for answer in answers for section in answer]
    return sections + [Section("A part of this report is missing", text) for text in failures]


def _normalise_sections(answer: Any) -> list[Section]:
    """Check a plugin's sections, and return them in the form that the templates expect.

    Raising a TypeError here, before rendering, allows the plugin at fault to be named.
    """
    sections = list(answer)
    for section in sections:
        if not isinstance(section, Section):
            raise TypeError("it returned something that is not a Section")
        texts = (section.title, *section.files, *section.files.values())
        if not all(isinstance(text, str) for text in texts):
            raise TypeError("the title of a Section must be text, and its files map names to texts")
    return [
        replace(section, text=section.text or "", rows=_normalise_rows(section.rows))
        for section in sections
    ]


def _normalise_rows(section_rows: Iterable[Any]) -> list[dict[str, str | float]]:
    """Give every row all of the table's columns, in the same order."""
    rows = list(section_rows)
    if not all(isinstance(row, Mapping) for row in rows):
        raise TypeError("each row of a Section must map the columns' titles to cells")
    columns = dict.fromkeys(key for row in rows for key in row)
    return [{str(key): _normalise_cell(row.get(key, "")) for key in columns} for row in rows]


def _normalise_cell(value: Any) -> Any:
    return value if isinstance(value, str | Real | None) else str(value)


def unique_names(texts: list[str]) -> list[str]:
    """Turn texts into file names that stay in their folder and differ even if case is ignored."""
    names: list[str] = []
    taken: set[str] = set()
    for text in texts:
        name = re.sub(r"[^A-Za-z0-9_]+", "-", text).strip("-")[:100] or "unnamed"
        if name.lower() in taken:
            name += f"-{len(names) + 1}"
        while name.lower() in taken:
            name += "x"
        names.append(name)
        taken.add(name.lower())
    return names

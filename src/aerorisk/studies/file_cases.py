"""Assessing a file in a plugin's format that holds several cases, such as a day's messages."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path

from ..core.results import Assessment
from ..core.verdict import unassessed
from ..reading.errors import InputError, located
from ..reading.files import decode, read_bytes
from ..scenario.document import MAX_SCENARIO_BYTES, Overrides
from ..scenario.load import Source
from ..scenario.registry import registry


def overrides_by_case(source: Source, overrides: Overrides) -> dict[str, Overrides]:
    """Return the overrides that select each case in a file, keyed by the name of the case.

    The result is empty if the file holds a single case, or if `overrides` already selects one.
    """
    if isinstance(source, Mapping):
        return {}
    path = Path(source)
    if path.suffix.lower() == ".toml" or not path.is_file():
        return {}
    with located(path):
        text = decode(read_bytes(path, MAX_SCENARIO_BYTES))
        keys_by_case = registry().call_for_mapping("risk_split_file", path=path, text=text) or {}
    if any(overrides.keys.keys() & keys.keys() for keys in keys_by_case.values()):
        return {}
    return {
        case: replace(overrides, keys={**overrides.keys, **keys})
        for case, keys in keys_by_case.items()
    }


def assess_cases(
    case_overrides: Mapping[str, Overrides],
    overrides: Overrides,
    assess: Callable[[str], Assessment],
) -> Assessment:
    """Assess every case, and return one assessment whose results are named after their cases.

    A case with invalid input gets an inconclusive result. If every case is invalid, the first
    error is raised.
    """
    assessments = []
    errors = []
    results = []
    seconds = {}
    for case in case_overrides:
        try:
            assessment = assess(case)
        except InputError as error:
            errors.append(InputError(f"{error} (in {case})"))
            results.append(unassessed(case, "not-read", str(error).partition(": ")[2]))
            continue
        assessments.append(assessment)
        for result in assessment.results:
            name = case if len(assessment.results) == 1 else f"{case}: {result.name}"
            results.append(replace(result, name=name))
            seconds[name] = assessment.provenance["seconds"][result.name]
    if not assessments:
        raise errors[0]
    provenance = assessments[0].provenance | {"overrides": asdict(overrides), "seconds": seconds}
    return replace(assessments[0], results=results, provenance=provenance)

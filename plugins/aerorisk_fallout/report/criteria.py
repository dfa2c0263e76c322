"""The first page of a report: the criteria of 14 CFR Part 450, and the conditional casualties."""

import math
from collections.abc import Iterator
from typing import Any

from aerorisk import Assessment, Result, Section, short

from ..exposure.ground import PERSONNEL, PUBLIC
from ..impacts import Impacts
from .labels import describe_period

CONDITIONAL_LIMIT = 1e-3
# In the sample for the total, kernels may share one period's casualties with its neighbour.
BORROWED_SAMPLE_MARGIN = 2
# The first page lists the worst period of at most this many failure modes.
MAX_MODES = 8
# The paragraph and the criterion for each output. A re-entry has 450.101(b) in place of (a).
_RISKS = {
    PUBLIC.casualties: ("(1)(i)", "At most 1e-4 casualties among the public"),
    PERSONNEL.casualties: ("(1)(ii)", "At most 2e-4 casualties among neighbouring personnel"),
    PUBLIC.individual_risk: ("(2)(i)", "At most 1e-6 for any member of the public"),
    PERSONNEL.individual_risk: ("(2)(ii)", "At most 1e-5 for any of the neighbouring personnel"),
}
_CONTOURS = {
    "ship": ("450.133(b)(2), (e)(2)(iv)", "It asks for contours for ships at 1e-5 and 1e-6"),
    "aircraft": (
        "450.101(a)(3), 450.133(e)(2)(v)",
        "It asks for contours for aircraft at 1e-6 and 1e-7",
    ),
    "person": ("450.133(e)(2)(iii)", "It asks for contours for a person at 1e-5 and 1e-6"),
}


def criteria_sections(
    model: Impacts | None, result: Result, assessment: Assessment
) -> Iterator[Section]:
    """Yield the sections of the first page, with the first result. A re-entry has no `model`."""
    if result.name != assessment.results[0].name:
        return
    yield from _conditional_sections(model, assessment)
    rows = [
        {"Question": each.name, "14 CFR": criterion[0], "Criterion": criterion[1]}
        for each in assessment.results
        if (criterion := _criterion(model, each))
    ]
    if rows:
        text = "The verdicts are against the scenario's own limits, and count only inert debris."
        yield Section("Criteria of Part 450", text, rows=rows, first_page=True)


def _criterion(model: Impacts | None, result: Result) -> tuple[str, str] | None:
    output = result.details.get("output")
    if result.kind == "expectation" and output in _RISKS:
        paragraph, criterion = _RISKS[output]
        return f"450.101({'a' if model else 'b'}){paragraph}", criterion
    if result.kind == "conditional-casualties":
        return "450.101(c)(2)", "At most 1e-3 casualties given any failure, or else flight abort"
    if result.kind == "contour":
        return _CONTOURS.get(result.details.get("target", ""))
    if result.kind == "zone" and any(level.exceedance == 0.03 for level in result.levels or ()):
        return "450.101(f)", "The region that holds all planned debris with a probability of 97%"
    if model and output in [asset.output for asset in model.ground.assets]:
        return "450.101(a)(4)", "At most 1e-3 for the loss of a critical asset"
    return None


def _conditional_sections(model: Impacts | None, assessment: Assessment) -> Iterator[Section]:
    """Yield the worst period of each failure mode, from the result that resolves it best."""
    found = [each for each in assessment.results if each.details.get("conditional")]
    found.sort(key=lambda each: each.kind != "conditional-casualties")
    title = "Conditional casualties"
    if not found:
        if model and model.schedule.stops_s.any() and not model.schedule.is_planned.all():
            text = (
                "They were not assessed. 14 CFR 450.135(b) needs them: give a population, and ask "
                'for kind = "conditional-casualties".'
            )
            yield Section(title, text, first_page=True)
        return
    records = found[0].details["conditional"]
    text = (
        "These are the casualties expected if a failure happens in its worst period. Under 14 CFR "
        f"450.101(c)(2) they must be at most {short(CONDITIONAL_LIMIT)}, unless flight abort is "
        "used."
    )
    is_asked = found[0].kind == "conditional-casualties"
    if not is_asked:
        text += (
            " They come from the sample for the total, and a question of their own refines them."
        )
    if not found[0].reliable:
        text += " They come from an answer that is unreliable."
    if len(records) > MAX_MODES:
        text += f" Only the worst {MAX_MODES} of the {len(records)} modes are shown here."
    margin = 1 if is_asked else BORROWED_SAMPLE_MARGIN
    rows = [
        _row(record, margin if found[0].reliable else math.inf) for record in records[:MAX_MODES]
    ]
    yield Section(title, text, rows=rows, first_page=True)


def _row(record: dict[str, Any], margin: float) -> dict[str, str | float]:
    low, high = record["interval"]
    comparison = "Above" if low > CONDITIONAL_LIMIT else "Undecided"
    return {
        "Failure mode": record["name"],
        "Worst period": describe_period(record).capitalize() if record["to_s"] else "-",
        "Casualties": short(record["casualties"], 3),
        "95% interval": f"{short(low, 3)} to {short(high, 3)}",
        f"Against {short(CONDITIONAL_LIMIT)}": "Below"
        if high * margin <= CONDITIONAL_LIMIT
        else comparison,
    }

"""The report of an assessment."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ..core import wording
from ..core.correlation import NAMES, measure_of
from ..core.digits import short
from ..core.glossary import Glossary
from ..core.results import Assessment, Result
from ..core.sections import Section
from ..reading.errors import brief
from ..scenario.load import Scenario, Task
from .figures import standard_sections
from .markup import drawn, render
from .parameters import fit_sections, tables

MOST_LISTED = 200


def page(scenario: Scenario, assessment: Assessment, added: Sequence[list[Section]]) -> str:
    """`added` holds the plugins' sections for each result."""
    answers = [
        _answer(scenario, *each)
        for each in zip(scenario.tasks, assessment.results, added, strict=True)
    ]
    methods = {
        task.method: " ".join(
            inspect.cleandoc(type(task.estimator).__doc__ or "").replace("`", "").split()
        )
        for task in scenario.tasks
    }
    warnings = defaultdict(list)
    for result in assessment.results:
        for each in result.warnings:
            warnings[each.message].append(result.name)
    written = scenario.unknowns.table
    return render(
        "report.html",
        title=assessment.title,
        assessment=assessment,
        meaning=wording.MEANINGS[assessment.verdict],
        answers=answers,
        warnings=warnings,
        methods=methods,
        assumptions=[*scenario.model.details.get("notes", ()), *scenario.model.assumptions],
        model={
            key: _text(value)
            for key, value in written["model"].items()
            if key not in scenario.model.inputs.sizes
        },
        inputs=_inputs(scenario),
        fits=list(map(drawn, fit_sections(scenario.unknowns, scenario.model.inputs.glossary))),
        changed={key: _text(value) for key, value in scenario.overrides.given().items()},
    )


def _answer(scenario: Scenario, task: Task, result: Result, added: list[Section]) -> dict[str, Any]:
    mapped = any(each.draw or each.files for each in added)
    sections = [*added, *tables(scenario.unknowns, result)]
    sections += [*standard_sections(result, with_zones=not mapped)]
    plain_mean = result.kind == "expectation" and "event" not in result.details
    modes = result.details.get("modes", ()) if result.kind != "zone" and not plain_mean else ()
    shared = scenario.model.details.get("notes", ())
    floor, checks = task.question.limit_is_floor, result.details.get("checks", ())
    # With no interval there is nothing to check, and a check that was not made has not passed.
    checks = [each for each in checks if result.interval != (0, 1) or not each["passed"]]
    passed = f"{sum(each['passed'] for each in checks)} of {len(checks)}" if checks else "None made"
    doubt = "" if result.reliable else "; unreliable"
    words, limit = Glossary.of(result.details), wording.cells(result)["Limit"]
    return {
        "result": result,
        "sentence": wording.sentence(result),
        "summary": {
            "Question": result.name,
            "Requirement": "None"
            if result.limit is None
            else f"At {'least' if floor else 'most'} {limit}",
            "Answer": wording.cells(result)["Estimate"],
            "Margin": wording.margin(result, floor),
            "Checks passed": passed + doubt,
            "Verdict": (result.verdict or "-").capitalize(),
        },
        "depends_on": wording.depends_on(result),
        "options": _text(task.question.options) if task.question.options else "",
        "notes": [note for note in result.details.get("notes", ()) if note not in shared],
        "checks": checks,
        "levels": wording.levels(result),
        "modes": [(f"{mode['share']:.1%}", words.sentence(mode["inputs"], 20)) for mode in modes],
        "sections": list(map(drawn, sections)),
    }


def _inputs(scenario: Scenario) -> dict[str, str]:
    inputs, unknowns = scenario.model.inputs, scenario.unknowns
    rows = {
        name: _text(
            each.source or {"distribution": type(each.distribution).__name__, "size": each.size}
        )
        for name, each in inputs.variables.items()
    }
    rows |= {name: _text(value.tolist()) for name, value in inputs.constants.items()}
    for path in [*(each.path for each in unknowns.ranges), *unknowns.fits]:
        if path[1] in rows:
            rows[str(path[1])] = _text(unknowns.table[str(path[0])][path[1]])
    ranged = any(each.path[0] == "correlation" for each in unknowns.ranges)
    for (first, second, value), copula in zip(
        inputs.stated_correlations, inputs.correlations, strict=True
    ):
        rows[f"{first} with {second}"] = (
            f"{value:g}{' at the middle of any range' * ranged}, as {NAMES[measure_of(value)]}"
            + f"; that makes the Gaussian copula's {copula[2]:.4f}" * (copula[2] != value)
        )
    more = {"...": f"and {len(rows) - MOST_LISTED} more"} if len(rows) > MOST_LISTED else {}
    return {_title(name, scenario): text for name, text in list(rows.items())[:MOST_LISTED]} | more


def _title(name: str, scenario: Scenario) -> str:
    """With the name too, where the scenario's formulas may know it by that."""
    own, given = scenario.model.inputs.glossary.axis(name), scenario.document.labels.get(name)
    return f"{own}, {name}" if given and given.label else own


def _text(value: Any) -> str:
    if isinstance(value, Mapping) and list(value) == ["between"] and len(value["between"]) == 2:
        return "between {} and {}".format(*map(_text, value["between"]))
    if isinstance(value, Mapping):
        gap = (
            "\n"
            if any(isinstance(item, Mapping) or len(str(item)) > 30 for item in value.values())
            else ", "
        )
        return gap.join(
            _text(item) if key == "distribution" else f"{key} = {_text(item)}"
            for key, item in list(value.items())[:MOST_LISTED]
        )
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        return "\n".join(_text(item).replace("\n", ", ") for item in value[:MOST_LISTED])
    if isinstance(value, list):
        return (
            "["
            + ", ".join(map(_text, value[:12]))
            + f", ... {len(value)} in all" * (len(value) > 12)
            + "]"
        )
    if isinstance(value, float):
        return short(value, 8)
    return str(value).strip() if len(str(value)) < 2000 else brief(value, 2000)

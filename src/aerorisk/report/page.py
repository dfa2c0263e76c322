"""The report of an assessment."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from ..core.correlation import NAMES, measure_of
from ..core.digits import short, supported
from ..core.inputs import Inputs
from ..core.results import Assessment, Result, numbers_of, plain
from ..core.sections import Section
from ..reading.errors import brief
from ..scenario.load import Scenario, Task
from .figures import standard_sections
from .markup import drawn, render
from .parameters import fit_sections, tables

MOST_LISTED = 200

_MEANINGS = {
    "pass": "Every requirement is met.",
    "fail": "A requirement is not met.",
    "inconclusive": "It cannot be said whether every requirement is met.",
    None: "No requirement was set.",
}


def page(scenario: Scenario, assessment: Assessment, added: Sequence[list[Section]]) -> str:
    """`added` holds the plugins' sections for each result."""
    answers = [
        _answer(scenario, any(s.draw or s.files for s in each[2]), *each)
        for each in zip(scenario.tasks, assessment.results, added, strict=True)
    ]
    methods = {
        task.method: " ".join(
            inspect.cleandoc(type(task.estimator).__doc__ or "").replace("`", "").split()
        )
        for task in scenario.tasks
    }
    written = scenario.unknowns.table
    return render(
        "report.html",
        title=assessment.title,
        assessment=assessment,
        meaning=_MEANINGS[assessment.verdict],
        answers=answers,
        methods=methods,
        assumptions=[*scenario.model.details.get("notes", ()), *scenario.model.assumptions],
        model={
            key: _text(value)
            for key, value in written["model"].items()
            if key not in scenario.model.inputs.sizes
        },
        inputs=_inputs(scenario),
        fits=list(map(drawn, fit_sections(scenario.unknowns))),
        changed={
            key: value
            for key, value in assessment.provenance["overrides"].items()
            if value not in (None, {})
        },
    )


def _answer(
    scenario: Scenario, mapped: bool, task: Task, result: Result, added: list[Section]
) -> dict[str, Any]:
    sections = [*added, *tables(scenario.unknowns, result)]
    sections += [*standard_sections(result, with_zones=not mapped)]
    modes = result.details.get("modes", ()) if result.kind != "zone" else ()
    shared = scenario.model.details.get("notes", ())
    case = scenario.judged(result)
    question = case.questions[scenario.tasks.index(task)]
    worst = "In the worst case of the ranges: " * bool(scenario.unknowns.ranges)
    return {
        "result": result,
        "sentence": worst + sentence(question.subject(case.model), result, question.limit_is_floor),
        "options": _text(task.question.options) if task.question.options else "",
        "notes": [note for note in result.details.get("notes", ()) if note not in shared],
        "checks": result.details.get("checks", ()),
        "levels": [_level(plain(level)) for level in result.levels or ()],
        "modes": [(f"{mode['share']:.1%}", Inputs.sentence(mode["inputs"], 20)) for mode in modes],
        "sections": list(map(drawn, sections)),
    }


def sentence(subject: str, result: Result, floor: bool) -> str:
    """The answer, the requirement and the verdict, for someone who is no statistician."""
    value, low, high = supported(result.estimate, *result.interval)
    sure = (
        "For certain"
        if result.confidence == 1 and result.reliable
        else f"With {result.confidence:.0%} confidence"
    )
    text = f"{subject} is {value}" + (
        ", with no known error."
        if result.interval == (0, 1)
        else f". {sure} it lies between {low} and {high}."
    )
    text += " This answer is not reliable; see the warnings." * (not result.reliable)
    if result.limit is None:
        return text
    outcome = {"pass": "is met", "fail": "is not met"}.get(
        result.verdict or "", "is neither shown to be met nor shown to be missed"
    )
    return (
        f"{text} The requirement of at {'least' if floor else 'most'} {short(result.limit)} "
        f"{outcome}."
    )


def _level(level: Mapping[str, Any]) -> dict[str, str]:
    if "exceedance" not in level:
        return {key: short(value, 4) for key, value in numbers_of(level).items()}
    found = level.get("escape", level)
    value, low, high = supported(found["estimate"], *found["interval"])
    middle = (
        {"Area": short(level["area"], 4), "Escape probability": value}
        if "area" in level
        else {"Value": value}
    )
    return {"Exceedance": short(level["exceedance"]), **middle, "95% interval": f"{low} to {high}"}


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
    return dict(list(rows.items())[:MOST_LISTED]) | more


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

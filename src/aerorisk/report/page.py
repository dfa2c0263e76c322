"""Assembling `report.html` for an assessment."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from ..core import wording
from ..core.correlation import MEASURE_NAMES, family_of, measure_of
from ..core.derived import innermost
from ..core.digits import short
from ..core.glossary import NO_INTERVAL, Glossary
from ..core.inputs import Inputs
from ..core.opposite import as_estimated
from ..core.results import Assessment, Result
from ..core.sections import Section
from ..distributions.states import discrete_states
from ..models.runs import RunsModel
from ..reading.errors import short_repr
from ..scenario.load import Scenario, Task
from .figures import standard_sections
from .markup import render_figure, render_template
from .operation import page_frame
from .parameters import fit_sections, parameter_sections
from .runs import index_sections, run_sections

# The report lists at most this many inputs, and this many entries of one table of the scenario.
MAX_ENTRIES = 200
# It shows at most this many items of a list of values.
MAX_LIST_ITEMS = 12
# It shortens a single value to this many characters.
MAX_VALUE_LENGTH = 2000
# A table of the scenario has one line for each key if a value is longer than this.
MAX_INLINE_LENGTH = 30


def render_report(
    scenario: Scenario, assessment: Assessment, plugin_sections: Sequence[list[Section]]
) -> str:
    """Return the report as HTML. `plugin_sections` holds the plugins' sections for each result."""
    model = scenario.model
    answers = [
        _answer_context(scenario, task, result, sections)
        for task, result, sections in zip(
            scenario.tasks, assessment.results, plugin_sections, strict=True
        )
    ]
    questions_by_warning = defaultdict(list)
    for result in assessment.results:
        for warning in result.warnings:
            questions_by_warning[warning.message].append(result.name)
    frame = page_frame(assessment.to_dict())
    frame["document"] |= scenario.document.document.record()
    frame["outcome"] = wording.VERDICT_MEANINGS[assessment.verdict]
    frame["assumptions"] = [*model.details.get("notes", ()), *model.assumptions]
    return render_template(
        "report.html",
        **frame,
        assessment=assessment,
        stated_assumptions=scenario.document.assumptions,
        answers=answers,
        warnings=questions_by_warning,
        methods={task.method: _method_description(task) for task in scenario.tasks},
        model={
            key: _format_setting(value)
            for key, value in scenario.epistemic.table["model"].items()
            if key not in model.inputs.sizes
        },
        inputs=_input_rows(scenario),
        fits=list(map(render_figure, fit_sections(scenario.epistemic, model.inputs.glossary))),
        overrides={
            key: _format_setting(value) for key, value in scenario.overrides.given().items()
        },
    )


def _method_description(task: Task) -> str:
    """Return the first two paragraphs of the estimator's docstring, as plain text."""
    docstring = inspect.cleandoc(type(task.estimator).__doc__ or "")
    description = " ".join(docstring.split("\n\n")[:2])
    return " ".join(description.replace("`", "").split())


def result_sections(
    scenario: Scenario, result: Result, plugin_sections: list[Section]
) -> list[Section]:
    """Return the figures and tables that are the evidence for one result."""
    evidence = [section for section in plugin_sections if not section.first_page]
    plugin_draws_map = any(section.draw or section.files for section in evidence)
    return [
        *evidence,
        *parameter_sections(scenario.epistemic, result),
        *run_sections(innermost(scenario.model), result),
        *index_sections(result),
        *standard_sections(as_estimated(result), with_zones=not plugin_draws_map),
    ]


def _answer_context(
    scenario: Scenario, task: Task, result: Result, plugin_sections: list[Section]
) -> dict[str, Any]:
    """Return everything that the template shows for one question."""
    first_page = [section for section in plugin_sections if section.first_page]
    sections = result_sections(scenario, result, plugin_sections)
    checks = result.details.get("checks", ())
    if result.interval == NO_INTERVAL:
        # With no interval there is nothing to check, and a check that was not made has not passed.
        checks = [check for check in checks if not check["passed"]]
    model_notes = scenario.model.details.get("notes", ())
    return {
        "result": result,
        "sentence": wording.answer_sentence(result),
        "summary": _summary_row(result, task.question.limit_is_floor, checks),
        "depends_on": wording.main_dependence(result),
        "options": _format_setting(task.question.options) if task.question.options else "",
        "notes": [note for note in result.details.get("notes", ()) if note not in model_notes],
        "checks": checks,
        "levels": wording.level_rows(result),
        "modes": _failure_mode_rows(result, scenario.model.inputs),
        "first_page": list(map(render_figure, first_page)),
        "sections": list(map(render_figure, sections)),
    }


def _summary_row(
    result: Result, limit_is_floor: bool, checks: Sequence[Mapping[str, Any]]
) -> dict[str, str]:
    """Return a result's row in the table on the first page."""
    cells = wording.cells(result)
    if result.limit is None:
        requirement = "None"
    elif result.details.get("at_least"):
        requirement = "A" + cells["Limit"][1:]
    elif limit_is_floor:
        requirement = f"At least {cells['Limit']}"
    else:
        requirement = f"At most {cells['Limit']}"
    if result.limit is not None and result.confidence < 1 and "95% interval" not in cells:
        sides = ", one-sided" if result.details.get("one_sided") else ""
        requirement += f", at {short(100 * result.confidence, 10)}% confidence{sides}"
    if result.details.get("default_limit"):
        requirement += " (default)"
    if identifier := result.details.get("requirement"):
        requirement = f"{identifier}: {requirement}"
    passed_count = sum(check["passed"] for check in checks)
    checks_passed = f"{passed_count} of {len(checks)}" if checks else "None made"
    if not result.reliable:
        checks_passed += "; unreliable"
    return {
        "Question": result.name,
        "Requirement": requirement,
        "Answer": cells["Estimate"],
        "Margin": wording.margin(result, limit_is_floor),
        "Checks passed": checks_passed,
        "Verdict": (result.verdict or "-").capitalize(),
    }


def _failure_mode_rows(result: Result, inputs: Inputs) -> list[tuple[str, str]]:
    """Return the share of the answer and the most likely point of each failure mode.

    Seeds say nothing to a reader, and vectors of faults have a table of their own.
    """
    is_unconditional_mean = result.kind == "expectation" and "event" not in result.details
    if result.kind == "zone" or is_unconditional_mean:
        return []
    glossary = Glossary.of(result.details)
    faults = discrete_states(inputs) if "fault_counts" in result.details else {}
    hidden = {
        name
        for name, columns in inputs.columns.items()
        if inputs.unordered[columns.start] or (columns.start in faults and inputs.sizes[name])
    }
    rows = []
    for mode in result.details.get("modes", ()) if len(faults) < inputs.dimension else ():
        if shown := {name: value for name, value in mode["inputs"].items() if name not in hidden}:
            rows.append((f"{mode['share']:.1%}", glossary.sentence(shown, 20)))
    return rows


def _input_rows(scenario: Scenario) -> dict[str, str]:
    """Describe each uncertain input, constant and correlation, keyed by its title."""
    inputs = scenario.model.inputs
    epistemic = scenario.epistemic
    if isinstance(model := innermost(scenario.model), RunsModel):
        dispersed = ", ".join(model.dispersed) or "Not stated"
        return {"Runs in the table": f"{len(model):,}", "Dispersed inputs": dispersed}
    rows = {}
    for name, variable in inputs.variables.items():
        fallback = {"distribution": type(variable.distribution).__name__, "size": variable.size}
        rows[name] = _format_setting(variable.source or fallback)
    for name, value in inputs.constants.items():
        rows[name] = _format_setting(value.tolist())
    # An input with a range or a fit is shown as the scenario states it.
    for path in [*(parameter.path for parameter in epistemic.ranges), *epistemic.fits]:
        if path[1] in rows:
            rows[str(path[1])] = _format_setting(epistemic.table[str(path[0])][path[1]])
    for name, label in scenario.document.labels.items():
        if label.source and name in rows:
            rows[name] += f"\nSource: {label.source}"
    rows |= _correlation_rows(scenario)
    titled = {_input_title(name, scenario): rows[name] for name in list(rows)[:MAX_ENTRIES]}
    if len(rows) > MAX_ENTRIES:
        titled["..."] = f"and {len(rows) - MAX_ENTRIES} more"
    return titled


def _correlation_rows(scenario: Scenario) -> dict[str, str]:
    """Describe each stated correlation, with the copula's correlation where that differs."""
    inputs = scenario.model.inputs
    has_range = any(parameter.path[0] == "correlation" for parameter in scenario.epistemic.ranges)
    rows = {}
    for (first, second, value), (_, _, copula_value) in zip(
        inputs.stated_correlations, inputs.correlations, strict=True
    ):
        text = f"{value:g}"
        if has_range:
            text += " at the middle of any range"
        text += f", as {MEASURE_NAMES[measure_of(value)]}"
        if (family := family_of(value)) != "gaussian":
            text = text.replace("Gaussian ", "") + f", under the {family.capitalize()} copula"
            if degrees := getattr(value, "degrees_of_freedom", 0):
                text += f" with {degrees:g} degrees of freedom"
        elif copula_value != value:
            text += f"; the Gaussian copula's correlation is then {copula_value:.4f}"
        rows[f"{first} with {second}"] = text
    return rows


def _input_title(name: str, scenario: Scenario) -> str:
    """Return an input's title. If the scenario labels it, the name that formulas use is added."""
    title = scenario.model.inputs.glossary.axis(name)
    entry = scenario.document.labels.get(name)
    return f"{title}, {name}" if entry and entry.label else title


def _format_setting(value: Any) -> str:
    """Format a value from a scenario: a table, a list, a number or text."""
    if isinstance(value, Mapping):
        return _format_table(value)
    if isinstance(value, list):
        return _format_list(value)
    if isinstance(value, float):
        return short(value, 8)
    if len(str(value)) >= MAX_VALUE_LENGTH:
        return short_repr(value, MAX_VALUE_LENGTH)
    return str(value).strip()


def _format_table(table: Mapping[str, Any]) -> str:
    if list(table) == ["between"] and len(table["between"]) == 2:
        return "between {} and {}".format(*map(_format_setting, table["between"]))
    needs_lines = any(
        isinstance(item, Mapping) or len(str(item)) > MAX_INLINE_LENGTH for item in table.values()
    )
    separator = "\n" if needs_lines else ", "
    return separator.join(
        _format_setting(item) if key == "distribution" else f"{key} = {_format_setting(item)}"
        for key, item in list(table.items())[:MAX_ENTRIES]
    )


def _format_list(items: list[Any]) -> str:
    if items and isinstance(items[0], Mapping):
        return "\n".join(_format_setting(item).replace("\n", ", ") for item in items[:MAX_ENTRIES])
    text = ", ".join(map(_format_setting, items[:MAX_LIST_ITEMS]))
    if len(items) > MAX_LIST_ITEMS:
        text += f", ... {len(items)} in all"
    return f"[{text}]"

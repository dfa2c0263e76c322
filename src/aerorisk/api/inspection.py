"""Looking at a scenario or at the installation without assessing anything."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.digits import short
from ..core.display import Displayed
from ..core.evaluator import call_model, explain_nan
from ..core.model import Outputs
from ..core.results import Notice, to_json_value
from ..reading.errors import InputError, ModelError
from ..reading.settings import Settings
from ..scenario.epistemic_parameters import dotted_key
from ..scenario.load import Overrides, Scenario, Source, in_file, load
from ..scenario.registry import registry

# A model that fails at the median is tried at this many nearby points, all of which must work.
NEARBY_POINTS = 8
# The scatter of those points about the median, in standard deviations.
NEARBY_SCATTER = 1e-3
# The table of medians shows this many components of a vector.
MAX_COMPONENTS_SHOWN = 6


@dataclass(frozen=True, repr=False)
class Checked(Displayed):
    """A valid scenario, with the values of its model at the median inputs."""

    title: str
    inputs: dict[str, Any]
    outputs: dict[str, Any]
    labels: dict[str, str]
    """The label and the unit of each input and output."""
    questions: list[dict[str, Any]]
    """The `name`, `kind`, `method` and `budget` of each question."""
    details: Mapping[str, Any]
    notes: list[str]
    warnings: list[Notice]

    def headline(self) -> str:
        return f"{self.title}: the scenario is valid."

    def records(self) -> list[dict[str, Any]]:
        groups = ("input", self.inputs), ("output", self.outputs)
        return [
            {"name": name, "role": role, "value": value}
            for role, values in groups
            for name, value in values.items()
        ]

    def rows(self) -> list[dict[str, str]]:
        return [
            {
                "Name": self.labels[row["name"]],
                "Role": row["role"],
                "At the median": _format(row["value"]),
            }
            for row in self.records()
        ]

    def remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {notice.message}" for notice in self.warnings)]


def check(
    scenario: Source, *, keys: Mapping[str, Any] | None = None, allow_code: bool = True
) -> Checked:
    """Validate a scenario, and run its model once at the median inputs."""
    loaded = load(scenario, Overrides(keys=keys or {}), allow_code)
    model = loaded.model
    median = model.inputs.median()
    with in_file(loaded.path):
        returned = call_model(model, median)
        if reason := _failure_reason(returned, loaded):
            _check_near_median(loaded, reason)
        for task in loaded.tasks:
            task.question.goal(model).score(returned)
    inputs = model.inputs.describe(median[0])
    outputs = {name: values[0].tolist() for name, values in returned.items()}
    labels = {name: model.inputs.glossary.axis(name) for name in inputs | outputs}
    questions = [
        {
            "name": task.question.name,
            "kind": task.question.kind,
            "method": task.method,
            "budget": task.budget,
        }
        for task in loaded.tasks
    ]
    notes = list(model.details.get("notes", ()))
    notes += [
        f"{dotted_key(each.path)} is at the middle of its range."
        for each in loaded.epistemic.ranges
    ]
    notes += [
        f"{each.key} is fitted to {each.fit.count:,} values."
        for each in loaded.epistemic.fits.values()
    ]
    return Checked(
        loaded.title, inputs, outputs, labels, questions, model.details, notes, loaded.notices
    )


def _failure_reason(outputs: Outputs, scenario: Scenario) -> str | None:
    """Return why a model call failed, or None. A NaN output counts if `invalid` is "stop"."""
    if outputs.failures or scenario.invalid != "stop":
        return next(iter(outputs.failures.values()), None)
    for name, values in outputs.items():
        if values.ndim == 1 and np.isnan(values).any():
            return f"{name} is NaN"
    # A history may end in NaN, which does no harm unless a question uses it.
    for task in scenario.tasks:
        score = task.question.goal(scenario.model).score
        for row in np.flatnonzero(np.isnan(score(outputs)))[:1]:
            return explain_nan(outputs, score, row)
    return None


def _check_near_median(scenario: Scenario, reason: str) -> None:
    """Raise an error if the model also fails near the median, and otherwise add a warning.

    A failure at the median alone, such as 0/0, has zero probability.
    """
    inputs = scenario.model.inputs
    rng = np.random.default_rng(scenario.seed)
    u = NEARBY_SCATTER * rng.standard_normal((NEARBY_POINTS, inputs.dimension))
    if _failure_reason(call_model(scenario.model, inputs.from_normal(u)), scenario):
        raise ModelError(f"the model fails at the median inputs: {reason}")
    message = f"The model fails exactly at the median inputs ({reason}), but not beside them."
    scenario.remarks.append(Notice("singular-median", message))


def _format(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return short(value)
    text = ", ".join(map(short, value[:MAX_COMPONENTS_SHOWN]))
    if len(value) > MAX_COMPONENTS_SHOWN:
        text += f", ... ({len(value)} in all)"
    return text


def plugins() -> list[dict[str, Any]]:
    """Describe each installed plugin, with its models, methods, distributions and their keys."""
    registry().refuse_clashes()
    records = []
    for plugin in registry().plugins:
        record: dict[str, Any] = {
            "name": plugin.name,
            "package": plugin.package,
            "status": plugin.status,
        }
        for category, kinds in plugin.offers.items():
            record[category] = {name: _describe_settings(kind) for name, kind in kinds.items()}
        record["checks"] = list(plugin.checks)
        records.append(record)
    return records


def _describe_settings(kind: type[Settings]) -> dict[str, Any]:
    """Return the first line of a class's docstring, and its keys with any simple defaults."""
    keys = [
        f"{name}={field.default}" if isinstance(field.default, int | float | str) else name
        for name, field in kind.model_fields.items()
        if name != "kind"
    ]
    return {"summary": inspect.cleandoc(kind.__doc__ or "").partition("\n")[0], "keys": keys}


def new(kind: str) -> str:
    """Return the text of a commented scenario for a kind of model. It runs as written."""
    template = registry().find("models", kind, "kind of model").template
    if template is None:
        raise InputError(f"the {kind} model has no template; `risk plugins` lists its keys")
    return template.read_text(encoding="utf-8")


def schema() -> dict[str, Any]:
    """Return the JSON Schema of a scenario, for editors."""
    from ..scenario.schema import schema as build_schema

    return dict(to_json_value(build_schema()))

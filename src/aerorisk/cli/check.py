"""The `risk check` command."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import terminal
from ..core.digits import short
from ..core.evaluator import call_model, explain_nan
from ..core.model import Outputs
from ..core.results import Notice
from ..reading.errors import ModelError, located
from ..scenario.epistemic_parameters import dotted_key
from ..scenario.load import Overrides, Scenario, load
from . import common

# A model that fails at the median is tried at this many nearby points, all of which must work.
NEARBY_POINTS = 8
# The scatter of those points about the median, in standard deviations.
NEARBY_SCATTER = 1e-3
# The table of medians shows this many components of a vector.
MAX_COMPONENTS_SHOWN = 6


@click.command()
@click.argument("file", type=common.FILE)
@terminal.set_option
@common.json_option
@common.no_code_option
def check(file: Path, keys: dict[str, Any], as_json: bool, allow_code: bool) -> None:
    """Validate a scenario, and run its model once at the median inputs."""
    with common.stdout_to_stderr():
        scenario = load(file, Overrides(keys=keys), allow_code)
        model = scenario.model
        median = model.inputs.median()
        with located(file):
            median_outputs = call_model(model, median)
            if reason := _failure_reason(median_outputs, scenario):
                _check_near_median(scenario, reason)
            for task in scenario.tasks:
                task.question.goal(model).score(median_outputs)
    inputs = model.inputs.describe(median[0])
    outputs = {name: values[0].tolist() for name, values in median_outputs.items()}
    if as_json:
        warnings = [{"code": notice.code, "message": notice.message} for notice in scenario.notices]
        terminal.print_json(
            {"inputs": inputs, "outputs": outputs, "details": model.details, "warnings": warnings}
        )
    else:
        terminal.say(f"{scenario.title}: the scenario is valid.\n", bold=True)
        _print_tables(scenario, inputs, outputs)
        _print_notes(scenario)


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


def _print_tables(scenario: Scenario, inputs: dict[str, Any], outputs: dict[str, Any]) -> None:
    """Print the median inputs, the outputs there, and the questions."""
    glossary = scenario.model.inputs.glossary
    input_rows = [(glossary.axis(name), _format_median(value)) for name, value in inputs.items()]
    output_rows = [(glossary.axis(name), _format_median(value)) for name, value in outputs.items()]
    question_rows = [
        (task.question.name, task.question.kind, task.method, f"{task.budget:,}")
        for task in scenario.tasks
    ]
    terminal.table(("Input", "Median"), input_rows)
    terminal.say()
    terminal.table(("Output", "At the median"), output_rows)
    terminal.say()
    terminal.table(("Question", "Kind", "Method", "Budget"), question_rows)


def _print_notes(scenario: Scenario) -> None:
    for note in scenario.model.details.get("notes", ()):
        terminal.say(note)
    for parameter in scenario.epistemic.ranges:
        terminal.say(f"{dotted_key(parameter.path)} is at the middle of its range.")
    for fitted in scenario.epistemic.fits.values():
        terminal.say(f"{fitted.key} is fitted to {fitted.fit.count:,} values.")
    for notice in scenario.notices:
        terminal.say(f"Warning: {notice.message}")


def _format_median(value: float | list[float]) -> str:
    if not isinstance(value, list):
        return short(value)
    text = ", ".join(map(short, value[:MAX_COMPONENTS_SHOWN]))
    if len(value) > MAX_COMPONENTS_SHOWN:
        text += f", ... ({len(value)} in all)"
    return text

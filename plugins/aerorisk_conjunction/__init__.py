"""Satellite conjunctions: the model, its methods, triage, screening and avoidance."""

from pathlib import Path
from typing import Any

from aerorisk import Estimator, InputError, Model, ModelSpec, Result, Section, hookimpl

from .encounter.estimators import Encounter, Foster
from .model import ConjunctionModel
from .reading.messages import is_cdm, split_messages
from .spec import ConjunctionSpec

# The probability at which operators commonly plan an avoidance manoeuvre.
USUAL_LIMIT = 1e-4


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"conjunction": ConjunctionSpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"encounter": Encounter, "foster": Foster}


@hookimpl
def risk_commands() -> list[Any]:
    from .avoidance.command import avoid
    from .events.command import triage
    from .screening.command import screen

    return [avoid, screen, triage]


@hookimpl
def risk_read_scenario(path: Path, text: str) -> dict[str, Any] | None:
    """Treat a conjunction data message as a whole scenario, with the usual limit."""
    if not is_cdm(path, text):
        return None
    return {
        "model": {"kind": "conjunction", "cdm": path.name},
        "question": [{"name": "collision", "kind": "probability", "limit": USUAL_LIMIT}],
    }


@hookimpl
def risk_split_file(path: Path, text: str) -> dict[str, dict[str, int]] | None:
    """For a file of several messages, return each one's name and the key that selects it."""
    if not is_cdm(path, text):
        return None
    try:
        messages = split_messages(text)
    except InputError:
        # The error is reported when the file is read as a single scenario.
        return None
    if len(messages) < 2:
        return None
    keys_by_name = {}
    for number, fields in enumerate(messages, 1):
        message_ids = [field.value for field in fields if field.key == "MESSAGE_ID"]
        name = ", ".join([f"message {number}", *message_ids])
        keys_by_name[name] = {"model.message": number}
    return keys_by_name


@hookimpl
def risk_report_sections(model: Model, result: Result) -> list[Section]:
    if not isinstance(model, ConjunctionModel):
        return []
    from .report.encounter import encounter_sections

    return encounter_sections(model, result)

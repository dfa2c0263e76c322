"""Satellite conjunctions: the model, its methods, triage, screening and avoidance."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from aerorisk import Assessment, Estimator, InputError, Model, ModelSpec, Result, Section, hookimpl

from .avoidance.avoid import avoid
from .avoidance.outcome import Avoidance
from .encounter.estimators import Encounter, Foster
from .events.burn import Burn
from .events.outcome import Triage
from .events.triage import triage
from .model import ConjunctionModel
from .reading.messages import is_cdm, split_messages
from .report.triage import USUAL_LIMIT
from .screening.screen import CloseApproaches, screen
from .spec import ConjunctionSpec

__all__ = ["Avoidance", "Burn", "CloseApproaches", "Triage", "avoid", "screen", "triage"]


@hookimpl
def risk_models() -> dict[str, type[ModelSpec]]:
    return {"conjunction": ConjunctionSpec}


@hookimpl
def risk_estimators() -> dict[str, type[Estimator]]:
    return {"encounter": Encounter, "foster": Foster}


@hookimpl
def risk_commands() -> list[Any]:
    from .avoidance import command as avoidance
    from .events import command as events
    from .screening import command as screening

    return [avoidance.avoid, screening.screen, events.triage]


@hookimpl
def risk_operations() -> dict[str, Callable[..., object]]:
    # A worker process would not follow `risk verify` into the folder of the original run.
    functions: dict[str, Callable[..., object]] = {
        "avoid": avoid,
        "screen": screen,
        "triage": triage,
    }
    return {name: partial(function, workers=1) for name, function in functions.items()}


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
def risk_report_sections(model: Model, result: Result, assessment: Assessment) -> list[Section]:
    if not isinstance(model, ConjunctionModel):
        return []
    from .report.encounter import encounter_sections, identity_section

    is_first = result.name == assessment.results[0].name
    identity = [identity_section(model)] if is_first and "objects" in model.details else []
    return [*identity, *encounter_sections(model, result)]

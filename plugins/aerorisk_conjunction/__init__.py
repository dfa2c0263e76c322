"""Satellite conjunctions: the `conjunction` model, its methods, `risk screen` and `risk triage`."""

from pathlib import Path
from typing import Any

from aerorisk import Estimator, InputError, Model, ModelSpec, Result, Section, hookimpl

from .encounter.estimators import Encounter, Foster
from .model import ConjunctionModel
from .reading.messages import is_cdm, split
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
    from .screening.command import screen
    from .triage.command import triage

    return [screen, triage]


@hookimpl
def risk_read_scenario(path: Path, text: str) -> dict[str, Any] | None:
    if not is_cdm(path, text):
        return None
    return {
        "model": {"kind": "conjunction", "cdm": path.name},
        "question": [{"name": "collision", "kind": "probability", "limit": USUAL_LIMIT}],
    }


@hookimpl
def risk_split_file(path: Path, text: str) -> dict[str, dict[str, int]] | None:
    try:
        messages = split(text) if is_cdm(path, text) else []
    except InputError:
        # Reading it will say why.
        return None
    if len(messages) < 2:
        return None
    names = (
        [f"message {number}", *(field.value for field in fields if field.key == "MESSAGE_ID")]
        for number, fields in enumerate(messages, 1)
    )
    return {", ".join(name): {"model.message": k} for k, name in enumerate(names, 1)}


@hookimpl
def risk_report_sections(model: Model, result: Result) -> list[Section]:
    if not isinstance(model, ConjunctionModel):
        return []
    from .report.encounter import sections

    return sections(model, result)

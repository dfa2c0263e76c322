"""The JSON Schema of a scenario, with the keys of every installed plugin."""

from typing import Any

from ..questions import KINDS
from ..reading.settings import Settings
from .document import Document
from .load import InputKeys, ModelKeys
from .registry import registry


def schema() -> dict[str, Any]:
    definitions: dict[str, Any] = {}

    def table(
        kind: type[Settings], shared: type[Settings] | None = None, /, **fixed: str
    ) -> dict[str, Any]:
        own, common = (each.model_json_schema() for each in (kind, shared or Settings))
        definitions.update(own.pop("$defs", {}))
        own["properties"] |= common["properties"] | {
            key: {"const": name} for key, name in fixed.items()
        }
        return own | {"required": [*own.get("required", ()), *common.get("required", ())]}

    models = [
        table(kind, ModelKeys, kind=name) for name, kind in registry().offered("models").items()
    ]
    laws = [
        table(kind, InputKeys, distribution=name)
        for name, kind in registry().offered("distributions").items()
    ]
    scipy = {
        "type": "object",
        "properties": {"distribution": {"pattern": r"^scipy\."}},
        "required": ["distribution"],
    }
    constants = [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]
    methods = registry().offered("estimators")
    question = {
        "anyOf": [table(asked, kind=name) for name, asked in KINDS.items()],
        "properties": {"method": {"enum": ["auto", *methods]}},
        "allOf": [
            {
                "if": {"properties": {"method": {"const": name}}, "required": ["method"]},
                "then": {"properties": {"options": table(kind)}},
            }
            for name, kind in methods.items()
        ],
    }
    whole = table(Document)
    whole["properties"] |= {
        "model": {"anyOf": models},
        "inputs": {"type": "object", "additionalProperties": {"anyOf": [*constants, *laws, scipy]}},
        "question": {"type": "array", "items": question},
    }
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **whole,
        "title": "aerorisk scenario",
        "$defs": definitions,
    }

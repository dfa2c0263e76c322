"""The JSON Schema of a scenario, with the keys of every installed plugin."""

import json
from typing import Any

from ..distributions.parametrisations import keys_of, spellings
from ..reading.settings import Settings
from .build import InputKeys, ModelKeys
from .document import Document, Label
from .fitted_inputs import DataKeys
from .registry import registry

_RANGE = {
    "type": "object",
    "properties": {
        "between": {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    },
    "required": ["between"],
    "additionalProperties": False,
}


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
    laws = [table(DataKeys)]
    for name, kind in registry().offered("distributions").items():
        for spelling in spellings(kind):
            laws.append(law := table(spelling, InputKeys, distribution=name))
            if "cov" in keys_of(spelling) - spelling.model_fields.keys():
                laws.append(json.loads(json.dumps(law).replace('"std"', '"cov"')))
    for law in laws:
        law["properties"] = table(Label)["properties"] | law["properties"]
    scipy = {
        "type": "object",
        "properties": {"distribution": {"pattern": r"^scipy\."}},
        "required": ["distribution"],
    }
    constants = [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]
    methods = registry().offered("estimators")
    kinds = registry().offered("questions")
    question = {
        "anyOf": [table(asked, kind=name) for name, asked in kinds.items()],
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
        **_ranged(whole),
        "title": "aerorisk scenario",
        "$defs": _ranged(definitions) | {"range": _RANGE},
    }


def _ranged(part: Any) -> Any:
    """The same, with a range allowed wherever a number is."""
    if isinstance(part, list):
        return list(map(_ranged, part))
    if not isinstance(part, dict):
        return part
    if part.get("type") in ("number", "integer"):
        return {"anyOf": [part, {"$ref": "#/$defs/range"}]}
    return {key: _ranged(item) for key, item in part.items()}

"""The JSON Schema of a scenario, with the keys of every installed plugin."""

import json
from typing import Any

from ..distributions.parametrisations import accepted_keys, parametrisations_of
from ..reading.settings import Settings
from .build import InputKeys, ModelKeys
from .document import Document, Label
from .fitted_inputs import DataKeys
from .registry import registry

# The schema of `{ between = [low, high] }`.
_RANGE = {
    "type": "object",
    "properties": {
        "between": {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
    },
    "required": ["between"],
    "additionalProperties": False,
}


def schema() -> dict[str, Any]:
    """Return the JSON Schema (draft 2020-12) against which editors can validate a scenario."""
    builder = _SchemaBuilder()
    sections = {
        "model": builder.model(),
        "inputs": builder.inputs(),
        "question": builder.questions(),
    }
    document = builder.table(Document)
    document["properties"] |= sections
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **_allow_ranges(document),
        "title": "aerorisk scenario",
        "$defs": _allow_ranges(builder.definitions) | {"range": _RANGE},
    }


class _SchemaBuilder:
    """Builds the schema of each section, and collects the definitions that they refer to."""

    def __init__(self) -> None:
        self.definitions: dict[str, Any] = {}

    def table(
        self, kind: type[Settings], common: type[Settings] = Settings, /, **fixed: str
    ) -> dict[str, Any]:
        """Return the schema of a table with the keys of `kind` and `common`, and `fixed` values."""
        table = kind.model_json_schema()
        common_table = common.model_json_schema()
        self.definitions.update(table.pop("$defs", {}))
        table["properties"] |= common_table["properties"]
        table["properties"] |= {key: {"const": value} for key, value in fixed.items()}
        return table | {"required": [*table.get("required", ()), *common_table.get("required", ())]}

    def model(self) -> dict[str, Any]:
        kinds = registry().offered("models")
        return {"anyOf": [self.table(kind, ModelKeys, kind=name) for name, kind in kinds.items()]}

    def inputs(self) -> dict[str, Any]:
        tables = [self.table(DataKeys)]
        for name, kind in registry().offered("distributions").items():
            for parametrisation in parametrisations_of(kind):
                table = self.table(parametrisation, InputKeys, distribution=name)
                tables.append(table)
                if "cov" in accepted_keys(parametrisation) - parametrisation.model_fields.keys():
                    tables.append(json.loads(json.dumps(table).replace('"std"', '"cov"')))
        for table in tables:
            table["properties"] = self.table(Label)["properties"] | table["properties"]
        scipy = {
            "type": "object",
            "properties": {"distribution": {"pattern": r"^scipy\."}},
            "required": ["distribution"],
        }
        constants: list[Any] = [{"type": "number"}, {"type": "array", "items": {"type": "number"}}]
        labelled = self.table(Label)
        labelled["properties"]["value"] = {"anyOf": list(constants)}
        constants.append(labelled | {"required": ["value"]})
        return {"type": "object", "additionalProperties": {"anyOf": [*constants, *tables, scipy]}}

    def questions(self) -> dict[str, Any]:
        methods = registry().offered("estimators")
        kinds = registry().offered("questions")
        question = {
            "anyOf": [self.table(kind, kind=name) for name, kind in kinds.items()],
            "properties": {"method": {"enum": ["auto", *methods]}},
            "allOf": [
                {
                    "if": {"properties": {"method": {"const": name}}, "required": ["method"]},
                    "then": {"properties": {"options": self.table(method)}},
                }
                for name, method in methods.items()
            ],
        }
        return {"type": "array", "items": question}


def _allow_ranges(node: Any) -> Any:
    """Return a copy of a schema that accepts a range wherever the original accepts a number."""
    if isinstance(node, list):
        return list(map(_allow_ranges, node))
    if not isinstance(node, dict):
        return node
    if node.get("type") in ("number", "integer"):
        return {"anyOf": [node, {"$ref": "#/$defs/range"}]}
    return {key: _allow_ranges(child) for key, child in node.items()}

"""From a scenario's plain tables to its model and its questions."""

import math
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_origin

from pydantic import Field

from ..core.distribution import Distribution
from ..core.inputs import Inputs, Variable
from ..core.model import Context, Model, Policy
from ..distributions.parametrisations import stated
from ..distributions.scipy_stats import ScipyDistribution
from ..questions import Question
from ..reading.errors import InputError, brief, located, unknown
from ..reading.remarks import Notice, remarks
from ..reading.settings import Settings
from .document import Document, Overrides
from .labels import glossary
from .registry import registry


class ModelKeys(Settings):
    """The keys of `[model]` that every kind has."""

    kind: str
    invalid: Policy = "stop"
    earlier_calls: str | None = None


class InputKeys(Settings):
    """The keys of an input that every distribution has."""

    distribution: str
    size: int | None = Field(None, ge=1)


@dataclass(frozen=True)
class Built:
    document: Document
    keys: ModelKeys
    context: Context
    model: Model
    questions: list[Question]
    notices: list[Notice]
    """The model's, and the remarks that were made while its files were read."""

    def same_function(self, other: "Built") -> bool:
        """Whether the two differ only in how their inputs are distributed."""
        own, others = (
            (each.document.model, each.context.inputs.flat_constants, each.model.inputs.labels)
            for each in (self, other)
        )
        return own == others


def build(
    table: Mapping[str, Any],
    folder: Path,
    overrides: Overrides,
    allow_code: bool,
    nominal: Model | None = None,
) -> Built:
    with remarks() as notices:
        document = Document.parse(table)
        keys = ModelKeys.parse(_split(document.model, ModelKeys)[0], "model")
        pairs = [pair for each in document.correlation for pair in each.pairs()]
        context = Context(
            folder,
            Inputs({}),
            variable,
            build_model,
            keys.invalid,
            allow_code,
            pairs,
            nominal=nominal,
        )
        context.variable = partial(variable, context=context)
        context.inputs = Inputs(_entries(document, context), pairs if document.inputs else ())
        model = build_model(document.model, context)
        if pairs and not model.inputs.correlations:
            raise InputError("correlation: this model's inputs cannot be correlated; remove it")
        model.inputs.glossary = glossary(model, document.labels)
        questions = _questions(document, model, overrides)
    return Built(document, keys, context, model, questions, [*model.notices, *notices])


def _split(table: Mapping[str, Any], keys: type[Settings]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of `table` that `keys` knows, and the others."""
    shared = {key: value for key, value in table.items() if key in keys.model_fields}
    return shared, {key: value for key, value in table.items() if key not in shared}


def build_model(table: Mapping[str, Any], context: Context) -> Model:
    shared, rest = _split(table, ModelKeys)
    with located("model.kind"):
        kind = registry().find("models", shared["kind"], "kind of model")
    for key in rest.keys() - kind.model_fields.keys():
        with located("model"):
            raise unknown("key", key, [*kind.model_fields, *ModelKeys.model_fields])
    model: Model = kind.parse(rest, "model").build(context)
    return model


def variable(
    entry: object, where: str, context: Context | None = None
) -> Variable | float | list[float]:
    """A distribution's table, a scipy distribution, a number or a list of numbers as an input."""
    if hasattr(entry, "ppf"):
        name = getattr(getattr(entry, "dist", entry), "name", type(entry).__name__)
        source = {"distribution": f"scipy.{name}", **getattr(entry, "kwds", {})}
        source |= {"arguments": list(given)} if (given := getattr(entry, "args", ())) else {}
        return Variable(ScipyDistribution.parse({"law": entry}, where), None, source)
    if not isinstance(entry, Mapping):
        return _constant(entry, where)
    shared, rest = _split(entry, InputKeys)
    if "distribution" not in shared:
        raise InputError(f'{where}.distribution is missing; add one, such as "normal"')
    keys = InputKeys.parse(shared, where)
    law: Distribution
    files: dict[str, Any] = {}
    if keys.distribution.startswith("scipy."):
        with located(where):
            law = ScipyDistribution.named(keys.distribution.removeprefix("scipy."), rest)
    else:
        with located(f"{where}.distribution"):
            kind = registry().find("distributions", keys.distribution, "distribution")
        files = _files(kind, rest, context) if context else {}
        law = stated(kind, rest | files, where)
    if law.joint_size and keys.size not in (None, law.joint_size):
        raise InputError(f"{where}.size must be {law.joint_size}, the length of its mean")
    return Variable(law, law.joint_size or keys.size, entry, files=files)


def _files(kind: type[Settings], table: Mapping[str, Any], context: Context) -> dict[str, Any]:
    """A plugin's keys that name files beside the scenario, as full paths. The files are hashed."""
    found = {}
    for key, value in table.items():
        field = kind.model_fields.get(key)
        if field and isinstance(value, str) and get_origin(field.annotation) is not Literal:
            with suppress(InputError):
                context.watch(value)
                found[key] = str(context.folder.absolute() / value)
    return found


def _constant(entry: Any, where: str) -> float | list[float]:
    numbers = entry if isinstance(entry, list) else [entry]
    real = all(type(number) in (int, float) and abs(number) < 1e308 for number in numbers)
    if not (numbers and real and all(map(math.isfinite, numbers))):
        raise InputError(
            f"{where} must be a number, a list of numbers or a table with a distribution "
            f"(got {brief(entry)})"
        )
    return [float(number) for number in entry] if isinstance(entry, list) else float(entry)


def _entries(document: Document, context: Context) -> dict[str, Variable | float | list[float]]:
    spelt = [unicodedata.normalize("NFKC", name) for name in document.inputs]
    entries = {}
    for (name, entry), spelling in zip(document.inputs.items(), spelt, strict=True):
        if not name.isidentifier():
            raise InputError(f"inputs: name {brief(name)} with letters, digits and _ only")
        if name != spelling and spelt.count(spelling) > 1:
            raise InputError(f"inputs: two names read as {spelling!r}; change one")
        parsed = context.variable(entry, f"inputs.{name}")
        # A constant stays as it was written, since a program may need 40 and not 40.0.
        entries[name] = parsed if isinstance(parsed, Variable) else entry
    return entries


def _questions(document: Document, model: Model, overrides: Overrides) -> list[Question]:
    tables = list(document.question or model.questions)
    # A lone question's default name stays as it is when a required one joins it.
    lone = len(tables) == 1
    for required in model.required_questions:
        tables = _with_required(tables, required)
    questions: list[Question] = []
    for index, table in enumerate(tables):
        where, kind = f"question[{index}]", table.get("kind", "probability")
        with located(f"{where}.kind"):
            asked = registry().find("questions", kind, "kind of question")
        name = kind if lone else f"{kind}-{index + 1}"
        question = asked.parse({"name": name} | overrides.question(table), where)
        if any(each.name == question.name for each in questions):
            raise InputError(f"{where}.name {question.name!r} is taken; give each its own name")
        questions.append(question)
    return questions


def _with_required(
    tables: list[Mapping[str, Any]], required: Mapping[str, Any]
) -> list[Mapping[str, Any]]:
    """Its limit goes to a question that asks the same and has none, or else it is asked too."""
    asked = {key: value for key, value in required.items() if key not in ("name", "limit")}
    for index, table in enumerate(tables):
        if all(table.get(key) == value for key, value in asked.items()):
            if (own := table.get("limit")) is None:
                return [
                    *tables[:index],
                    {**table, "limit": required["limit"]},
                    *tables[index + 1 :],
                ]
            if not isinstance(own, int | float) or own <= required["limit"]:
                return tables
    taken = any(table.get("name") == required["name"] for table in tables)
    return [*tables, {**required, "name": required["name"] + ", at its own limit" * taken}]

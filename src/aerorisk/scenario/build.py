"""Construction of a scenario's inputs, model and questions from its tables."""

import math
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_origin

from pydantic import Field

from ..core.distribution import Distribution, GaussianVector
from ..core.inputs import Inputs, Variable
from ..core.model import Context, Model, Policy
from ..core.problem import Estimator
from ..distributions.parametrisations import BUILT_IN, parse_distribution
from ..distributions.scipy_stats import ClassicInterface, ScipyDistribution
from ..questions import Question
from ..reading.errors import (
    InputError,
    RiskError,
    join_names,
    located,
    short_repr,
    unknown_name_error,
)
from ..reading.remarks import Notice, remarks
from ..reading.settings import Settings
from .document import Document, Overrides
from .labels import build_glossary
from .registry import registry


class ModelKeys(Settings):
    """The keys of `[model]` that every kind of model accepts.

    Of the `earlier_calls`, a row is left out if it has other values of the constants, a failed
    output, or inputs that the distributions cannot produce. With a range on a constant, each case
    uses the rows that have its value. At most 400 rows are used for training, and the audit never
    uses an old call. A call whose exact inputs are in a confirmed table is not made again.

    `calls.csv` has the calls of every question and every case. One that failed has blank outputs
    and a `reason for failure`. The file holds up to two million numbers. For a model that runs no
    code, it is written only for runs of up to 10,000 calls. If the folder already has a `calls.csv`
    with rows that the new one lacks, the old file is kept as `calls-HASH.csv`.
    """

    kind: str
    """The kind of model."""
    invalid: Policy = "stop"
    """How a NaN output or a failed call is treated. `"stop"` ends the run and names the inputs.
    With `"event"` the call meets every `above` or `below` and lies in the tail of a quantile, and
    with `"no-event"` it does neither."""
    earlier_calls: str | None = None
    """A table of earlier calls to start from, such as a `calls.csv`."""


class InputKeys(Settings):
    """The keys of an input that every distribution accepts."""

    distribution: str
    """The family of the distribution."""
    size: int | None = Field(None, ge=1)
    """Makes a vector of this many independent copies."""


@dataclass(frozen=True)
class BuiltScenario:
    """The model and questions of a scenario whose parameters all have fixed values."""

    document: Document
    keys: ModelKeys
    context: Context
    model: Model
    questions: list[Question]
    notices: list[Notice]
    """The model's warnings, and the warnings from reading its files."""

    def same_function(self, other: "BuiltScenario") -> bool:
        """Return whether the two scenarios differ only in the distributions of their inputs."""
        return (
            self.document.model == other.document.model
            and self.context.inputs.flat_constants == other.context.inputs.flat_constants
            and self.model.inputs.labels == other.model.inputs.labels
        )


def build(
    table: Mapping[str, Any],
    folder: Path,
    overrides: Overrides,
    allow_code: bool,
    nominal: Model | None = None,
    parsed_inputs: dict[str, Variable] | None = None,
) -> BuiltScenario:
    """Validate a scenario without ranges or fits, and build its model and questions.

    The builds of a scenario with ranges share `parsed_inputs`, since most inputs recur unchanged.
    """
    with remarks() as notices:
        document = Document.parse(table)
        common, _ = _split_keys(document.model, ModelKeys)
        keys = ModelKeys.parse(common, "model")
        pairs = [pair for correlation in document.correlation for pair in correlation.pairs()]
        context = Context(
            folder,
            Inputs({}),
            parse_input,
            build_model,
            keys.invalid,
            allow_code,
            pairs,
            nominal=nominal,
        )
        context.variable = partial(parse_input, context=context)
        entries = _parse_inputs(document, context, {} if parsed_inputs is None else parsed_inputs)
        context.inputs = Inputs(entries, pairs if document.inputs else ())
        model = build_model(document.model, context)
        if pairs and not model.inputs.correlations:
            raise InputError("correlation: this model's inputs cannot be correlated; remove it")
        model.inputs.glossary = build_glossary(model, document.labels)
        questions = _parse_questions(document, model, overrides)
    return BuiltScenario(document, keys, context, model, questions, [*model.notices, *notices])


def _split_keys(
    table: Mapping[str, Any], keys: type[Settings]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a table into the entries that are fields of `keys` and the remaining entries."""
    common = {key: value for key, value in table.items() if key in keys.model_fields}
    return common, {key: value for key, value in table.items() if key not in common}


def build_model(table: Mapping[str, Any], context: Context) -> Model:
    """Build a model from its table, using the plugin that provides its `kind`."""
    common, rest = _split_keys(table, ModelKeys)
    with located("model.kind"):
        kind = registry().find("models", common["kind"], "kind of model")
    for key in rest.keys() - kind.model_fields.keys():
        with located("model"):
            raise unknown_name_error("key", key, [*kind.model_fields, *ModelKeys.model_fields])
    model: Model = kind.parse(rest, "model").build(context)
    if not hasattr(model, "inputs"):
        raise RiskError(
            f"the model {type(model).__name__} has no inputs; its plugin must set self.inputs, "
            "usually to context.inputs"
        )
    if strays := set(model.additive_outputs or ()) - set(model.outputs):
        raise RiskError(
            f"the model's additive_outputs has {join_names(sorted(strays))}, which its outputs do "
            "not list; its plugin must correct one of the two"
        )
    return model


def parse_input(
    entry: object, where: str, context: Context | None = None
) -> Variable | float | list[float]:
    """Parse one input: a distribution's table, a scipy distribution, a number or a list."""
    if hasattr(entry, "ppf") or hasattr(entry, "icdf"):
        return _scipy_variable(entry, where)
    if not isinstance(entry, Mapping):
        return _parse_constant(entry, where)
    common, rest = _split_keys(entry, InputKeys)
    if "distribution" not in common:
        raise InputError(f'{where}.distribution is missing; add one, such as "normal"')
    keys = InputKeys.parse(common, where)
    if "source" in rest and not _takes_source(keys.distribution):
        del rest["source"]
    distribution: Distribution
    files: dict[str, Any] = {}
    if keys.distribution.startswith("scipy."):
        with located(where):
            distribution = ScipyDistribution.from_name(
                keys.distribution.removeprefix("scipy."), rest
            )
    else:
        with located(f"{where}.distribution"):
            kind = registry().find("distributions", keys.distribution, "distribution")
        if context:
            files = _resolve_files(kind, rest, context)
        if keys.size and issubclass(kind, GaussianVector) and "size" in kind.model_fields:
            rest["size"] = keys.size
        distribution = parse_distribution(kind, rest | files, where)
    if distribution.joint_size and keys.size not in (None, distribution.joint_size):
        raise InputError(f"{where}.size must be {distribution.joint_size}, the length of its mean")
    return Variable(distribution, distribution.joint_size or keys.size, entry, files=files)


def _takes_source(distribution: str) -> bool:
    """Return whether a plugin's distribution has a key of its own with the name `source`."""
    kind = registry().offered("distributions").get(distribution)
    return "source" in getattr(kind, "model_fields", ())


def _scipy_variable(frozen: object, where: str) -> Variable:
    """Wrap a frozen scipy distribution, and describe it by a table like a scenario's."""
    if not hasattr(frozen, "ppf"):
        adapted = ScipyDistribution.parse({"frozen": ClassicInterface(frozen)}, where)
        return Variable(adapted, None, {"distribution": f"scipy's {' '.join(str(frozen).split())}"})
    family = getattr(frozen, "dist", frozen)
    name = getattr(family, "name", type(frozen).__name__)
    source = {"distribution": f"scipy.{name}", **getattr(frozen, "kwds", {})}
    if arguments := getattr(frozen, "args", ()):
        source["arguments"] = list(arguments)
    return Variable(ScipyDistribution.parse({"frozen": frozen}, where), None, source)


def _resolve_files(
    kind: type[Settings], table: Mapping[str, Any], context: Context
) -> dict[str, Any]:
    """Return the full path for each key of a plugin's distribution that names a file.

    Paths are relative to the scenario. The context records the hash of each file.
    """
    paths = {}
    for key, value in table.items():
        field = kind.model_fields.get(key)
        if field and isinstance(value, str) and get_origin(field.annotation) is not Literal:
            with suppress(InputError):
                context.watch(value)
                paths[key] = str(context.folder.absolute() / value)
    return paths


def _parse_constant(entry: Any, where: str) -> float | list[float]:
    numbers = entry if isinstance(entry, list) else [entry]
    are_numbers = all(type(number) in (int, float) and abs(number) < 1e308 for number in numbers)
    if not (numbers and are_numbers and all(map(math.isfinite, numbers))):
        raise InputError(
            f"{where} must be a number, a list of numbers or a table with a distribution "
            f"(got {short_repr(entry)})"
        )
    return [float(number) for number in entry] if isinstance(entry, list) else float(entry)


def _parse_inputs(
    document: Document, context: Context, cache: dict[str, Variable]
) -> dict[str, Variable | float | list[float]]:
    # Python normalises identifiers in this way, so two different names could collide in a formula.
    normalised_names = [unicodedata.normalize("NFKC", name) for name in document.inputs]
    entries = {}
    for (name, entry), normalised in zip(document.inputs.items(), normalised_names, strict=True):
        if not name.isidentifier():
            raise InputError(
                f"inputs: {short_repr(name)} is not a valid name; use only letters, digits and _, "
                "and do not start with a digit"
            )
        if name != normalised and normalised_names.count(normalised) > 1:
            raise InputError(
                f"inputs: two names are both read as {normalised!r}; rename one of them"
            )
        # A coefficient of variation may come with a warning, which every build must repeat.
        is_plain = isinstance(entry, dict) and "cov" not in entry
        key = repr(entry) if is_plain and entry.get("distribution") in list(BUILT_IN) else ""
        parsed = cache.get(key) or context.variable(entry, f"inputs.{name}")
        if key and isinstance(parsed, Variable):
            cache[key] = parsed
        # A constant stays as it was written, since a program may need 40 and not 40.0.
        entries[name] = parsed if isinstance(parsed, Variable) else entry
    return entries


def _parse_questions(document: Document, model: Model, overrides: Overrides) -> list[Question]:
    """Parse the questions of the scenario, or else the model's defaults, and any it requires."""
    tables = list(document.question or model.questions)
    # A single question keeps its default name even when a required question is added.
    is_single = len(tables) == 1
    for required in model.required_questions:
        tables = _add_required_question(tables, required)
    questions: list[Question] = []
    for index, table in enumerate(tables):
        where = f"question[{index}]"
        kind = table.get("kind", "probability")
        with located(f"{where}.kind"):
            question_class = registry().find("questions", kind, "kind of question")
        name = kind if is_single else f"{kind}-{index + 1}"
        keys = {"name": name} | overrides.question(table)
        estimator = keys.get("method")
        if isinstance(estimator, Estimator):
            keys["method"] = _name_of(estimator)
        question = question_class.parse(keys, where)
        if isinstance(estimator, Estimator):
            question._estimator = estimator
        is_users = overrides.limit is not None or table in model.required_questions
        question._has_default_limit = not (document.question or is_users)
        if any(earlier.name == question.name for earlier in questions):
            raise InputError(
                f"{where}.name {question.name!r} is taken; give each question a different name"
            )
        questions.append(question)
    return questions


def _name_of(estimator: Estimator) -> str:
    """Return the name under which a method is installed, or else the name of its class."""
    names = {kind: name for name, kind in registry().offered("estimators").items()}
    return names.get(type(estimator), type(estimator).__name__)


def _add_required_question(
    tables: list[Mapping[str, Any]], required: Mapping[str, Any]
) -> list[Mapping[str, Any]]:
    """Return the question tables, extended so that they cover a question that the model requires.

    An equivalent question without a limit receives the required limit, and one whose limit is at
    least as strict is left as it is. Otherwise the required question is appended.
    """
    definition = {key: value for key, value in required.items() if key not in ("name", "limit")}
    for index, table in enumerate(tables):
        # A conditional answer says nothing about the unconditional one.
        has_same_condition = table.get("given") == required.get("given")
        is_ceiling = "at_least" not in table
        if (
            has_same_condition
            and is_ceiling
            and all(table.get(key) == value for key, value in definition.items())
        ):
            limit = table.get("limit")
            if limit is None:
                with_limit = {**table, "limit": required["limit"]}
                return [*tables[:index], with_limit, *tables[index + 1 :]]
            if not isinstance(limit, int | float) or limit <= required["limit"]:
                return tables
    name = required["name"]
    if any(table.get("name") == name for table in tables):
        name += ", at its own limit"
    return [*tables, {**required, "name": name}]

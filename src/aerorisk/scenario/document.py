"""A scenario as plain data, read from a file or a mapping, with the caller's overrides applied."""

import datetime
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.correlation import Family, Measure, StatedCorrelation
from ..core.problem import Estimator
from ..reading.errors import InputError, unknown_name_error
from ..reading.files import MEGABYTE, decode
from ..reading.settings import Settings
from .python_objects import (
    as_plain_value,
    correlation_table,
    is_matrix,
    refuse_bare_columns,
    with_labels_applied,
)
from .registry import registry

# The largest scenario file that is read.
MAX_SCENARIO_BYTES = 16 * MEGABYTE
# The deepest nesting of tables and lists in a scenario.
MAX_DEPTH = 20


class Correlation(Settings):
    """The correlation of two inputs, or the correlation matrix of several."""

    between: list[str] = Field(min_length=2)
    """The inputs, such as `"y"` or `"x[0]"`."""
    value: float | None = Field(None, gt=-1, lt=1)
    """The coefficient for two inputs."""
    matrix: list[list[float]] | None = None
    """The whole matrix, for any number of inputs."""
    measure: Measure = "copula"
    """What the coefficient measures. `"copula"` is the parameter of the Gaussian copula itself."""
    copula: Family = "gaussian"
    """The family of the copula."""
    degrees_of_freedom: float | None = Field(None, ge=1, le=1e6)
    """Those of Student's copula, at least 1."""

    @model_validator(mode="after")
    def _check_degrees_of_freedom(self) -> Self:
        if (self.copula == "student") != (self.degrees_of_freedom is not None):
            raise InputError(
                'copula = "student" needs degrees_of_freedom, and no other copula does'
            )
        return self

    @model_validator(mode="after")
    def _check_value_or_matrix(self) -> Self:
        size = len(self.between)
        if (self.value is None) == (self.matrix is None) or (self.matrix is None and size > 2):
            raise InputError("give a value for two inputs, or else a matrix")
        if self.matrix is None:
            return self
        if len(self.matrix) != size or any(len(row) != size for row in self.matrix):
            raise InputError(f"matrix must have {size} rows of {size} numbers, one for each input")
        matrix = np.array(self.matrix)
        if not np.allclose(matrix, matrix.T, 0, 1e-9) or not np.allclose(matrix.diagonal(), 1):
            raise InputError("matrix must be symmetric, with ones on its diagonal")
        if (np.abs(np.triu(matrix, 1)) >= 1).any():
            raise InputError("matrix must have its off-diagonal entries between -1 and 1")
        return self

    def pairs(self) -> list[tuple[str, str, float]]:
        """Return the two labels and the correlation of every pair of inputs."""
        matrix = self.matrix or [[1, self.value or 0.0]]
        return [
            (
                first,
                second,
                StatedCorrelation.of(
                    matrix[i][j], self.measure, self.copula, self.degrees_of_freedom or 0
                ),
            )
            for (i, first), (j, second) in combinations(enumerate(self.between), 2)
        ]


class Label(Settings):
    """How an input or an output is displayed, and where an input comes from."""

    label: str | None = Field(None, min_length=1, max_length=100)
    """The name to show. An input may also give these keys in its own table."""
    unit: str | None = Field(None, max_length=30)
    """It converts no number, so a unit that differs from the model's is an error."""
    source: str | None = Field(None, max_length=2000)
    """Where an input comes from. Write a constant as `{ value = 48, source = "..." }`."""


class DocumentControl(Settings):
    """What identifies a report as a controlled document."""

    id: str | int | None = None
    """The document's number."""
    revision: str | int | None = None
    """Its revision."""
    author: str | None = None
    """Who is responsible for it."""
    date: str | datetime.date | None = None
    """Its date. The default is that of the run."""

    def record(self) -> dict[str, str]:
        """Return the keys that are set, as text."""
        return {key: str(value) for key, value in self if value is not None}


class Document(Settings):
    """The top level of a scenario."""

    title: str = ""
    """The title of the report. The default is the file's name."""
    seed: int = Field(0, ge=0)
    """The same seed gives the same result with any number of workers."""
    document: DocumentControl = Field(default_factory=DocumentControl)
    """The identity of the report as a controlled document."""
    assumptions: list[str] = Field(default_factory=list, max_length=1000)
    """Your own assumptions, which the report prints."""
    model: dict[str, Any]
    """The `kind` of model, with the keys of that kind."""
    inputs: dict[str, Any] = Field(default_factory=dict)
    """The inputs by name. Each is a distribution, a constant number or a constant list."""
    labels: dict[str, Label] = Field(default_factory=dict)
    """How the terminal and the report show an input or an output, by name."""
    correlation: list[Correlation] = Field(default_factory=list)
    """The dependence between inputs."""
    question: list[dict[str, Any]] = Field(default_factory=list, max_length=1000)
    """The questions to answer. Some models provide default questions."""


@dataclass(frozen=True)
class Overrides:
    """Values from the caller or the command line that replace those in the scenario."""

    seed: int | None = None
    method: str | Estimator | None = None
    budget: int | None = None
    limit: float | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Values by dotted key, such as `model.invalid`."""

    def given(self) -> dict[str, Any]:
        """Return the overrides that were set, by option name or dotted key."""
        options = {key: value for key, value in vars(self).items() if key != "keys"}
        return {key: value for key, value in options.items() if value is not None} | dict(self.keys)

    def document(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return a normalised copy of the scenario, with the dotted keys and the seed applied."""
        changed: dict[str, Any] = _copy(table, MAX_DEPTH)
        if (matrix := table.get("correlation")) is not None and is_matrix(matrix):
            changed["correlation"] = [correlation_table(matrix, changed.get("inputs", {}))]
        for key in ("question", "correlation"):
            if isinstance(changed.get(key), dict):
                changed[key] = [changed[key]]
        for dotted, value in self.keys.items():
            _assign(changed, dotted, _copy(value, MAX_DEPTH))
        _move_input_labels(changed)
        return changed if self.seed is None else changed | {"seed": self.seed}

    def question(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """Return a question's table with the method, budget and limit applied.

        The options of a method are dropped if another method replaces it.
        """
        given = {"method": self.method, "budget": self.budget, "limit": self.limit}
        if "at_least" in table and "limit" not in table:
            given["at_least"] = given.pop("limit")
        changed = {**table, **{key: value for key, value in given.items() if value is not None}}
        original_method = table.get("method", "auto")
        if original_method != "auto" and changed["method"] != original_method:
            changed.pop("options", None)
        return changed


def parse(path: Path, data: bytes) -> Mapping[str, Any]:
    """Parse a scenario file, which is TOML or another format that a plugin reads."""
    text = decode(data)
    if not text.strip():
        raise InputError("is empty; `risk new expression` prints a scenario to start from")
    is_toml = path.suffix.lower() == ".toml"
    if not is_toml:
        from_plugin: Mapping[str, Any] | None = registry().call_for_mapping(
            "risk_read_scenario", True, path=path, text=text
        )
        if from_plugin:
            return from_plugin
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        problem = (
            "is not valid TOML"
            if is_toml
            else "is in no format that a plugin reads, nor valid TOML"
        )
        raise InputError(f"{problem}: {cause}; fix the file there") from None


def _move_input_labels(table: dict[str, Any]) -> None:
    """Move each input's `label`, `unit` and `source` to `labels`, unless it uses such a key."""
    distributions = registry().offered("distributions")
    inputs = table.get("inputs")
    if not isinstance(inputs, dict):
        return
    for name, entry in inputs.items():
        if not isinstance(entry, dict):
            continue
        kind = distributions.get(str(entry.get("distribution")))
        other_keys = entry.keys() - set(getattr(kind, "model_fields", ()))
        for key in Label.model_fields.keys() & other_keys:
            _assign(table, f"labels.{name}.{key}", entry.pop(key))
        if entry.keys() == {"value"}:
            inputs[name] = entry["value"]


def _copy(value: Any, depth: int) -> Any:
    """Return a deep copy in TOML's types, whichever Python containers the caller used."""
    if depth < 0:
        raise InputError(f"the scenario is nested deeper than the limit of {MAX_DEPTH}")
    value = as_plain_value(value)
    if depth == MAX_DEPTH and isinstance(value, Mapping):
        refuse_bare_columns(value.get("inputs"))
    if isinstance(value, Mapping):
        return {key: _copy(item, depth - 1) for key, item in with_labels_applied(value).items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _copy(item, depth - 1) for item in value]
    return value


def _assign(table: Any, dotted: str, value: Any) -> None:
    """Set the value at a dotted key, creating any missing tables on the way."""
    *parents, last = dotted.split(".")
    try:
        for key in parents:
            if isinstance(table, list):
                table = table[_list_index(key, table)]
            else:
                _reject_wrong_case(key, table)
                table = table.setdefault(key, {})
        if isinstance(table, list):
            table[int(last)] = value
        elif isinstance(table, dict):
            _reject_wrong_case(last, table)
            table[last] = value
        else:
            message = f"{parents[-1]} is one value in the scenario, not a list or table"
            if hasattr(table, "cdf"):
                message += "; to vary a parameter, give the distribution as a dict of its keys"
            raise InputError(message)
    except InputError as error:
        raise InputError(f"--set {dotted}: {error}") from None
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(f"--set {dotted}: the scenario has no such place") from None


def _list_index(key: str, items: list[Any]) -> int:
    """Return the index of a list entry that `key` identifies by its number or its name."""
    if key.lstrip("-").isdigit():
        return int(key)
    names = [item.get("name") if isinstance(item, dict) else None for item in items]
    if key not in names:
        raise InputError(
            f"no entry is named {key!r}; use the number of an entry, from 0, or its name"
        )
    return names.index(key)


def _reject_wrong_case(key: str, table: Mapping[str, Any]) -> None:
    """Raise an error if a new key differs from an existing one only in case, as a typo would."""
    if key not in table and key.casefold() in map(str.casefold, table):
        raise unknown_name_error("key", key, table)

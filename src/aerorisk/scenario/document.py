"""A scenario as plain data: read from a file or a mapping, with the command line's changes."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.correlation import Measure, Stated
from ..reading.errors import InputError, unknown
from ..reading.files import MEGABYTE, decode
from ..reading.settings import Settings
from .registry import registry

MAX_SCENARIO_BYTES = 16 * MEGABYTE
MAX_DEPTH = 20


class Correlation(Settings):
    between: list[str] = Field(min_length=2)
    value: float | None = Field(None, gt=-1, lt=1)
    matrix: list[list[float]] | None = None
    measure: Measure = "copula"

    @model_validator(mode="after")
    def _complete(self) -> Self:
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
            raise InputError("matrix must have its other entries between -1 and 1")
        return self

    def pairs(self) -> list[tuple[str, str, float]]:
        matrix = self.matrix or [[1, self.value or 0.0]]
        return [
            (first, second, Stated.of(matrix[i][j], self.measure))
            for (i, first), (j, second) in combinations(enumerate(self.between), 2)
        ]


class Label(Settings):
    """What a report calls an input or an output."""

    label: str | None = Field(None, min_length=1, max_length=100)
    unit: str | None = Field(None, max_length=30)


class Document(Settings):
    """The top level of a scenario."""

    title: str = ""
    seed: int = Field(0, ge=0)
    model: dict[str, Any]
    inputs: dict[str, Any] = Field(default_factory=dict)
    labels: dict[str, Label] = Field(default_factory=dict)
    correlation: list[Correlation] = Field(default_factory=list)
    question: list[dict[str, Any]] = Field(default_factory=list, max_length=1000)


@dataclass(frozen=True)
class Overrides:
    """What the caller sets in place of the scenario's own values."""

    seed: int | None = None
    method: str | None = None
    budget: int | None = None
    limit: float | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    """Values by dotted key, such as `model.invalid`."""

    def given(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "keys"}
        return {key: value for key, value in own.items() if value is not None} | dict(self.keys)

    def document(self, table: Mapping[str, Any]) -> dict[str, Any]:
        changed: dict[str, Any] = _copy(table, MAX_DEPTH)
        for single in ("question", "correlation"):
            if isinstance(changed.get(single), dict):
                changed[single] = [changed[single]]
        for dotted, value in self.keys.items():
            _assign(changed, dotted, _copy(value, MAX_DEPTH))
        _gather_labels(changed)
        return changed if self.seed is None else changed | {"seed": self.seed}

    def question(self, table: Mapping[str, Any]) -> dict[str, Any]:
        given = {"method": self.method, "budget": self.budget, "limit": self.limit}
        changed = {**table, **{key: value for key, value in given.items() if value is not None}}
        own = table.get("method", "auto")
        if own != "auto" and changed["method"] != own:
            changed.pop("options", None)
        return changed


def parse(path: Path, data: bytes) -> Mapping[str, Any]:
    """TOML, or a foreign file that a plugin knows."""
    text = decode(data)
    if not text.strip():
        raise InputError("is empty; `risk new expression` prints a scenario to start from")
    is_toml = path.suffix.lower() == ".toml"
    foreign = (
        None if is_toml else registry().first("risk_read_scenario", True, path=path, text=text)
    )
    try:
        return foreign or tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        what = "is not valid TOML" if is_toml else "is no file that a plugin reads, nor valid TOML"
        raise InputError(f"{what}: {cause}; mend the file there") from None


def _gather_labels(table: dict[str, Any]) -> None:
    """Move each input's own to `labels`, so that they are no part of its distribution."""
    inputs, laws = table.get("inputs"), registry().offered("distributions")
    for name, entry in inputs.items() if isinstance(inputs, dict) else ():
        if not isinstance(entry, dict):
            continue
        taken = getattr(laws.get(str(entry.get("distribution"))), "model_fields", ())
        for key in Label.model_fields.keys() & entry.keys() - set(taken):
            _assign(table, f"labels.{name}.{key}", entry.pop(key))


def _copy(value: Any, depth: int) -> Any:
    """A deep copy in TOML's types, whatever Python containers the caller used."""
    if depth < 0:
        raise InputError(f"the scenario is nested deeper than the limit of {MAX_DEPTH}")
    if isinstance(value, Mapping):
        return {key: _copy(item, depth - 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _copy(item, depth - 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _assign(table: Any, dotted: str, value: Any) -> None:
    *parents, last = dotted.split(".")
    try:
        for key in parents:
            table = (
                table[_index(key, table)]
                if isinstance(table, list)
                else table.setdefault(_own(key, table), {})
            )
        if not isinstance(table, list | dict):
            raise InputError(f"{parents[-1]} is one value there, and no list or table")
        place: Any = int(last) if isinstance(table, list) else _own(last, table)
        table[place] = value
    except InputError as error:
        raise InputError(f"--set {dotted}: {error}") from None
    except (ValueError, IndexError, TypeError, AttributeError):
        raise InputError(f"--set {dotted}: the scenario has no such place") from None


def _index(key: str, items: list[Any]) -> int:
    """An entry of a list goes by its number or its name."""
    names = [item.get("name") if isinstance(item, dict) else None for item in items]
    if key not in names and not key.lstrip("-").isdigit():
        raise InputError(f"put the number of an entry, from 0, or its name in place of {key!r}")
    return int(key) if key.lstrip("-").isdigit() else names.index(key)


def _own(key: str, table: Mapping[str, Any]) -> str:
    """A new key that is an old one but for its case was meant to be that one."""
    if key not in table and key.casefold() in map(str.casefold, table):
        raise unknown("key", key, table)
    return key

"""Estimates, warnings, results and verdicts."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from ..reading.remarks import Notice as Notice
from .check import Check

RESULT_FORMAT = 1
CONFIDENCE = 0.95

Verdict = Literal["pass", "fail", "inconclusive"]
EXIT_STATUS: dict[Verdict | None, int] = {None: 0, "pass": 0, "fail": 3, "inconclusive": 4}


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def relative_half_width(self) -> float:
        width = (self.high - self.low) / 2
        return width / abs(self.value) if self.value and math.isfinite(width) else math.inf


@dataclass(frozen=True)
class Answer:
    """What a method found, before it is named and judged against a limit."""

    estimate: Estimate
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    levels: Sequence[Any] | None = None
    confidence: float = CONFIDENCE
    checks: Sequence[Check] = field(default=(), kw_only=True)
    """The checks that the method or the question made itself."""


@dataclass(frozen=True, kw_only=True)
class Fallback(Notice):
    """The warning that a method handed its remaining calls to another method."""

    method: str


class Record:
    """A dataclass whose fields can also be read as in the JSON, by key."""

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        return dict(plain(self))


@dataclass(frozen=True)
class ResultWarning(Record):
    code: str
    message: str


@dataclass(frozen=True)
class QuantileLevel(Record):
    exceedance: float
    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Escape(Record):
    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class ZoneLevel(Record):
    exceedance: float
    area: float
    escape: Escape
    geometry: Mapping[str, Any]


@dataclass(frozen=True)
class Result(Record):
    """The answer to one question."""

    name: str
    kind: str
    method: str
    calls: int
    estimate: float
    interval: tuple[float, float]
    confidence: float
    reliable: bool
    limit: float | None
    verdict: Verdict | None
    warnings: list[ResultWarning]
    details: dict[str, Any]
    levels: list[Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        record = super().to_dict()
        if self.levels is None:
            del record["levels"]
        return record


@dataclass(frozen=True)
class Assessment:
    """The answers to a scenario, and where they came from."""

    title: str
    seed: int
    results: list[Result]
    provenance: dict[str, Any]

    @property
    def verdict(self) -> Verdict | None:
        return worst(result.verdict for result in self.results)

    def to_dict(self) -> dict[str, Any]:
        """The content of `result.json`."""
        return {
            "format": RESULT_FORMAT,
            "title": self.title,
            "seed": self.seed,
            "verdict": self.verdict,
            "results": [result.to_dict() for result in self.results],
            "provenance": plain(self.provenance),
        }


def numbers_of(level: Mapping[str, Any]) -> dict[str, Any]:
    """What a table can show of a level of a plugin's question."""
    return {key: value for key, value in level.items() if isinstance(value, int | float | None)}


def worst(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    order: list[Verdict | None] = [None, "pass", "inconclusive", "fail"]
    return max(verdicts, key=order.index, default=None)


def worst_status(statuses: Iterable[int]) -> int:
    """The lowest other than 0: errors come before verdicts."""
    return min(filter(None, statuses), default=0)


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: lists, dicts, and None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if is_dataclass(value):
        return {each.name: plain(getattr(value, each.name)) for each in fields(value)}
    return str(value)

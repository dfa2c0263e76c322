"""Estimates, warnings, results and verdicts."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal

import numpy as np

from ..reading.remarks import Notice as Notice
from .cells import answer_cells, flat_record
from .check import Check
from .display import Displayed
from .sections import Section

# The version of the format of `result.json`.
RESULT_FORMAT = 1
# The confidence level of the intervals.
CONFIDENCE = 0.95

Verdict = Literal["pass", "fail", "inconclusive"]
# The exit status of the command for each overall verdict. None means that no limit was set.
EXIT_STATUS: dict[Verdict | None, int] = {None: 0, "pass": 0, "fail": 3, "inconclusive": 4}


@dataclass(frozen=True)
class Estimate:
    """An estimated value and its 95% confidence interval."""

    value: float
    low: float
    """The lower end of the interval, or minus infinity if there is no lower bound."""
    high: float
    """The upper end of the interval, or infinity if there is no upper bound."""

    @property
    def relative_half_width(self) -> float:
        """Half the interval's width over the value's magnitude.

        It is infinite if the value is zero or the interval is not finite.
        """
        half_width = (self.high - self.low) / 2
        if not self.value or not math.isfinite(half_width):
            return math.inf
        return half_width / abs(self.value)


@dataclass(frozen=True)
class Answer:
    """An estimate with its warnings and details, before it is compared with a limit.

    Every question returns one, and so does a method that has no sample. The host turns it into a
    `Result`.
    """

    estimate: Estimate
    """The value that was asked for, with its interval. This is what is compared with the limit."""
    notices: Sequence[Notice] = ()
    """The warnings. One with `unreliable=True` prevents a pass or a fail."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further output for the reader, which is converted to JSON in the result's `details`."""
    levels: Sequence[Any] | None = None
    """For a question with several levels, a dataclass that inherits from `Record` for each."""
    confidence: float = CONFIDENCE
    """The confidence level of the interval.

    A value of 1 states that the bounds are certain. If a method states this, it takes the place of
    the search for missed failure regions.
    """
    checks: Sequence[Check] = field(default=(), kw_only=True)
    """The checks that the method or the question made itself. All must pass for a verdict."""


@dataclass(frozen=True, kw_only=True)
class Fallback(Notice):
    """The warning that a method handed its remaining calls to another method."""

    method: str
    """The name of the method that took over."""


class Record:
    """A base for dataclasses whose fields can also be read by key, as they appear in the JSON."""

    def __getitem__(self, key: str) -> Any:
        return self.to_dict()[key]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values, with None for numbers that are not finite."""
        return dict(to_json_value(self))


@dataclass(frozen=True)
class ResultWarning(Record):
    """A warning in a result, with a stable code for programs and a message for people."""

    code: str
    message: str


@dataclass(frozen=True)
class QuantileLevel(Record):
    """The quantile for one exceedance probability, with its interval."""

    exceedance: float
    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class Escape(Record):
    """The probability of falling outside a zone, with its interval."""

    estimate: float
    interval: tuple[float, float]


@dataclass(frozen=True)
class ZoneLevel(Record):
    """The zone for one exceedance probability, with its outline as a GeoJSON geometry."""

    exceedance: float
    area: float
    escape: Escape
    geometry: Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Result(Record, Displayed):
    """The answer to one question, with its verdict."""

    name: str
    """The name of the question."""
    kind: str
    """The kind of question, such as "probability" or "quantile"."""
    method: str
    """The name of the method that gave the answer."""
    calls: int
    """The number of model calls, including those of the checks."""
    estimate: float
    interval: tuple[float, float]
    """The lower and upper ends of the confidence interval."""
    confidence: float
    """The confidence level of the interval, or 1 if its bounds are certain."""
    reliable: bool
    """Whether every check passed and no warning says that the interval cannot be trusted."""
    limit: float | None
    """The limit that the answer is compared with, if one was set."""
    verdict: Verdict | None
    """One of "pass", "fail" and "inconclusive", or None if no limit was set."""
    warnings: list[ResultWarning]
    details: dict[str, Any]
    """Further output for the reader, including the findings of the checks under "checks"."""
    levels: list[Any] | None = None
    """For a question with several levels, such as a quantile or a zone, a record for each."""

    def to_dict(self) -> dict[str, Any]:
        """Return the result as an entry of `result.json`, without "levels" if there are none."""
        record = super().to_dict()
        if self.levels is None:
            del record["levels"]
        return record

    def headline(self) -> str:
        estimate, (title, interval), (_, limit), _ = answer_cells(vars(self)).items()
        judged = f", {self.verdict} against {limit}" if self.verdict else ""
        warnings = f", {len(self.warnings)} warning(s)" if self.warnings else ""
        return f"{self.name}: {estimate[1]} ({title} {interval}){judged}{warnings}"

    def rows(self) -> list[dict[str, str]]:
        method = {"Method": self.method, "Calls": f"{self.calls:,}"}
        return [{"Question": self.name} | answer_cells(vars(self)) | method]

    def records(self) -> list[dict[str, Any]]:
        """Return one row, or for a question with several levels, a row for each level."""
        record = flat_record(vars(self))
        return [record | _flat_level(to_json_value(level)) for level in self.levels or ()] or [
            record
        ]

    def remarks(self) -> list[str]:
        return [f"Warning: {warning.message}" for warning in self.warnings]

    def figures(self) -> list[Section]:
        of_report = vars(self).get("_figures", list)()
        return [*of_report, Section("The answer", draw=self._draw_interval)]

    def _draw_interval(self, axes: Any) -> None:
        axes.plot(self.interval, [0, 0], "|-", color="#1f4e79", label="interval")
        axes.plot(self.estimate, 0, "o", color="#1f4e79", label="estimate")
        if self.limit is not None:
            axes.axvline(self.limit, color="#c0392b", linestyle="--", label="limit")
        axes.set(yticks=[], xlabel=f"{self.name} {self.details.get('unit', '')}".strip())
        axes.legend()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the figures, which need the model."""
        return {key: value for key, value in vars(self).items() if key != "_figures"}


def _flat_level(level: Mapping[str, Any]) -> dict[str, Any]:
    answer = level.get("escape", level)
    low, high = answer.get("interval", (None, None))
    estimate = answer.get("estimate", level.get("area"))
    return numeric_fields(level) | {"estimate": estimate, "low": low, "high": high}


@dataclass(frozen=True, repr=False)
class Assessment(Displayed):
    """The results of all the questions of a scenario, with the record of how they were made."""

    title: str
    seed: int
    results: list[Result]
    provenance: dict[str, Any]

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict among the results, or None if none of them has a verdict."""
        return worst_verdict(result.verdict for result in self.results)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `result.json`."""
        return {
            "format": RESULT_FORMAT,
            "title": self.title,
            "seed": self.seed,
            "verdict": self.verdict,
            "results": [result.to_dict() for result in self.results],
            "provenance": to_json_value(self.provenance),
        }

    def __getitem__(self, name: str) -> Result:
        """Return the result of the question with this name, or with this requirement."""
        for result in self.results:
            if name in (result.name, result.details.get("requirement", result.name)):
                return result
        raise KeyError(f"{name!r} is not among {[result.name for result in self.results]}")

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def headline(self) -> str:
        return f"{self.title}: {self.verdict or 'no verdict'}, {len(self.results)} question(s)"

    def rows(self) -> list[dict[str, str]]:
        return [row for result in self.results for row in result.rows()]

    def records(self) -> list[dict[str, Any]]:
        return [flat_record(vars(result)) for result in self.results]

    def remarks(self) -> list[str]:
        return list(dict.fromkeys(text for result in self.results for text in result.remarks()))

    def figures(self) -> list[Section]:
        return [figure for result in self.results for figure in result.figures()]


def numeric_fields(level: Mapping[str, Any]) -> dict[str, Any]:
    """Return the numeric fields of a level of a plugin's question, which a table can show."""
    return {key: value for key, value in level.items() if isinstance(value, int | float | None)}


def worst_verdict(verdicts: Iterable[Verdict | None]) -> Verdict | None:
    """Return the worst verdict. A fail is worse than an inconclusive answer."""
    order: list[Verdict | None] = [None, "pass", "inconclusive", "fail"]
    return max(verdicts, key=order.index, default=None)


def worst_status(statuses: Iterable[int]) -> int:
    """Return the lowest exit status other than 0, so that errors take precedence over verdicts."""
    return min(filter(None, statuses), default=0)


def to_json_value(value: Any) -> Any:
    """Convert a value to the types of strict JSON.

    Numbers that are not finite become None, and objects of unknown types become strings.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [to_json_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): to_json_value(item) for key, item in value.items()}
    if is_dataclass(value):
        return {each.name: to_json_value(getattr(value, each.name)) for each in fields(value)}
    return str(value)

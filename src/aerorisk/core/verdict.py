"""The one place where an answer is judged reliable and compared with its limit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

from .check import Check
from .results import (
    CONFIDENCE,
    Answer,
    Estimate,
    Notice,
    Result,
    ResultWarning,
    Verdict,
    to_json_value,
)

MISSED_REGIONS = "missed-regions"
"""The name of the check that every answer needs."""


@dataclass(frozen=True)
class Stage:
    """The checks that the host made on one stage of the work, such as one run of a method."""

    checks: tuple[Check, ...]
    required: tuple[str, ...] = ()
    """The names of the checks without which this stage cannot be trusted."""

    def skipped(self) -> list[str]:
        """Return the names of the required checks that did not run."""
        ran = {check.name for check in self.checks}
        return [name for name in self.required if name not in ran]


@dataclass(frozen=True)
class Evidence:
    """Everything that bears on whether an answer can be trusted. It can only be added to."""

    stages: tuple[Stage, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def checks(self) -> list[Check]:
        return [check for stage in self.stages for check in stage.checks]

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.stages + other.stages, self.notices + other.notices)

    def with_checks(self, checks: Iterable[Check], required: Iterable[str] = ()) -> Self:
        """Return a copy with one more stage, and with the warnings that its checks give."""
        stage = Stage(tuple(checks), tuple(required))
        notices = [notice for check in stage.checks for notice in check.notices()]
        return replace(self, stages=(*self.stages, stage)).with_notices(notices)

    def with_notices(self, notices: Iterable[Notice]) -> Self:
        return replace(self, notices=(*self.notices, *notices))


@dataclass(frozen=True)
class Requirement:
    """The limit that an answer is compared with. It is a ceiling unless `is_floor` is set."""

    limit: float | None = None
    is_floor: bool = False

    def compare(self, estimate: Estimate) -> Verdict | None:
        """Return the verdict that this interval would have if it were reliable."""
        if self.limit is None:
            return None
        if self.is_floor:
            met, violated = estimate.low >= self.limit, estimate.high < self.limit
        else:
            met, violated = estimate.high <= self.limit, estimate.low > self.limit
        if met:
            return "pass"
        return "fail" if violated else "inconclusive"


def decide(
    name: str,
    kind: str,
    method: str,
    calls: int,
    answer: Answer,
    requirement: Requirement | None,
    evidence: Evidence,
) -> Result:
    """Make the result of a question. No other function sets `reliable` or `verdict`.

    An answer is reliable if every check passed, every required check ran, and no warning says
    that its interval cannot be trusted. Only a reliable answer can pass or fail. `requirement` is
    None if the question could not even be read, so that it may have had any limit.
    """
    estimate = answer.estimate
    notices = list(dict.fromkeys(evidence.notices))
    checks = evidence.checks
    for check in [*_skipped_checks(evidence), *_interval_checks(estimate)]:
        checks.append(check)
        # These checks usually fail because of a problem that has already been reported.
        if not any(notice.unreliable for notice in notices):
            notices += check.notices()

    all_passed = all(check.passed for check in checks)
    reliable = all_passed and not any(notice.unreliable for notice in notices)
    verdict = requirement.compare(estimate) if requirement else "inconclusive"
    if verdict and not reliable:
        verdict = "inconclusive"

    return Result(
        name=name,
        kind=kind,
        method=method,
        calls=calls,
        estimate=float(estimate.value),
        interval=(float(estimate.low), float(estimate.high)),
        confidence=answer.confidence,
        reliable=reliable,
        limit=requirement.limit if requirement else None,
        verdict=verdict,
        warnings=[ResultWarning(notice.code, notice.message) for notice in notices],
        details=to_json_value(
            {**answer.details, "checks": [check.to_dict() for check in _summary(checks)]}
        ),
        levels=None if answer.levels is None else list(answer.levels),
    )


def unassessed(name: str, code: str, message: str) -> Result:
    """Return the inconclusive result of a case that could not be assessed, with one warning."""
    unknown = Answer(Estimate(math.nan, 0.0, 1.0), confidence=CONFIDENCE)
    evidence = Evidence(notices=(Notice(code, message, unreliable=True),))
    return decide(name, "probability", "none", 0, unknown, None, evidence)


def _summary(checks: list[Check]) -> list[Check]:
    """Return one check of each name: the first that failed, or else the first.

    An answer that rests on several runs has the same checks several times.
    """
    by_name: dict[str, Check] = {}
    for check in checks:
        if check.name not in by_name or (by_name[check.name].passed and not check.passed):
            by_name[check.name] = check
    return list(by_name.values())


def _skipped_checks(evidence: Evidence) -> list[Check]:
    """Return a failed check for each required check that did not run."""
    skipped = [name for stage in evidence.stages for name in stage.skipped()]
    finding = "The check {name!r} is required, but it could not be run on this answer."
    remedy = 'Use method = "auto", or raise the budget.'
    if not any(MISSED_REGIONS in stage.required for stage in evidence.stages):
        skipped.append(MISSED_REGIONS)
        finding = "The answer does not come from a validated run of a method."
        remedy = "A plugin's question must take its answer from solve(problem, rng)."
    return [
        Check(name, False, finding.format(name=name), "not-checked", remedy)
        for name in dict.fromkeys(skipped)
    ]


def _interval_checks(estimate: Estimate) -> list[Check]:
    """Return a failed check if the interval is reversed, is NaN or leaves out its estimate."""
    # Bounds that are computed apart from their estimate may differ from it by rounding.
    slack = 1e-9 * abs(estimate.value) if math.isfinite(estimate.value) else 0.0
    if estimate.low - slack <= estimate.value <= estimate.high + slack:
        return []
    finding = (
        f"The interval from {estimate.low:.4g} to {estimate.high:.4g} does not contain the "
        f"estimate {estimate.value:.4g}."
    )
    return [Check("interval", False, finding, "invalid-interval")]

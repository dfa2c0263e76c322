"""What an answer of this method is held to, as entries of `details.checks`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from aerorisk import Answer, Estimate, Notice, short

from .evaluator import Flights

# The kernels' share of the spread, in the order in which it is tried.
SMOOTHINGS = (0.3, 0.15, 0.075, 0.04)
# A change that halving it makes is not worth another halving under this share of the answer.
SLIGHT = 0.01
FEWEST_EFFECTIVE = 50
# An earlier round may find more than the last by this many of their half-widths, and this share.
DISAGREEMENT, TOLERATED = 2.0, 0.05


@dataclass
class Checks:
    records: list[dict[str, Any]] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def add(
        self,
        name: str,
        passed: bool,
        finding: str,
        code: str = "",
        remedy: str = "Raise the budget.",
    ) -> None:
        self.records.append({"name": name, "passed": bool(passed), "finding": finding})
        if not passed:
            self.notices.append(Notice(code, f"{finding} {remedy}", unreliable=True))

    def enough_points(self, count: float) -> None:
        finding = (
            f"The answer's effective sample size is {count:,.0f}, where "
            f"{FEWEST_EFFECTIVE} are needed to measure its error."
        )
        self.add("effective-points", count >= FEWEST_EFFECTIVE, finding, "degenerate-weights")

    def stages_agree(self, earlier: Sequence[Estimate], final: Estimate) -> None:
        def excess(found: Estimate) -> float:
            width = math.hypot(found.high - found.value, final.high - final.value)
            return found.value - (1 + TOLERATED) * final.value - DISAGREEMENT * width

        most = max(earlier, key=excess)
        finding = f"The rounds that steered the last sample found up to {short(most.value, 3)}"
        finding += ", which it accounts for." if excess(most) <= 0 else ", which it has lost."
        self.add("agreement-of-stages", excess(most) <= 0, finding, "stages-disagree")

    def smoothed(self, smoothing: float, change: float, value: float) -> None:
        finding = (
            f"Landings were spread over {smoothing:.1%} of their scatter. Doubling that moves the "
            f"answer by {abs(change) / (value or 1):.2%}, which the interval includes."
        )
        self.add("smoothing", True, finding)

    def answer(self, flights: Flights, estimate: Estimate, **details: Any) -> Answer:
        if flights.failures_are_events:
            message = 'Some pieces never land, and invalid = "event" gives their harm no value.'
            self.notices.append(Notice("undefined-mean", message, unreliable=True))
        return Answer(estimate, self.notices, details | self.details | {"checks": self.records})


def narrowed(read: Callable[[float], Estimate]) -> tuple[Estimate, float, float]:
    """Halve the smoothing until that changes less than chance does.

    Gives the estimate with the last change in its interval, the smoothing, and that change.
    """
    found = read(SMOOTHINGS[0])
    for smoothing in SMOOTHINGS[1:]:
        before, found = found, read(smoothing)
        change, width = found.value - before.value, found.high - found.value
        if abs(change) <= max(width, SLIGHT * found.value):
            break
    width = math.hypot(width, change)
    return (
        Estimate(found.value, max(found.value - width, 0), found.value + width),
        smoothing,
        change,
    )

"""One end of an answer over a scenario's cases, with what the search for it can claim."""

import math
from dataclasses import dataclass, replace
from typing import Any

from ...core.check import Check
from ...core.digits import short
from ...core.results import Estimate, Result, plain
from ...reading.remarks import RAISE_BUDGET
from .cases import Cases, Run
from .search import Search


@dataclass(frozen=True)
class End:
    run: Run
    estimate: Estimate
    """The run's, widened on its outer side to hold every other case that was run."""
    search: Search

    @classmethod
    def of(cls, search: Search, final: Run, others: list[Run]) -> "End":
        cases, side = search.cases, search.side
        others = [each for each in others if cases.key(each.point) != cases.key(final.point)]

        def outer(run: Run) -> float:
            return max(side * end for end in run.result.interval)

        def inner(run: Run) -> float:
            return min(side * end for end in run.result.interval)

        beyond = [run for run in others if run.result.reliable and inner(run) > outer(final)]
        final = max(beyond, key=search.height, default=final)
        # A run that never met the event, or has no interval, bounds nothing.
        telling = [run for run in others if run.result.estimate and run.result.interval != (0, 1)]
        forgone = search.forgone.get(cases.key(final.point), 0) * bool(final.answered.goal.event)
        own = outer(final) * math.exp(side * forgone)
        farthest = max([own, *filter(math.isfinite, map(outer, telling))])
        low, high = sorted([side * farthest, side * inner(final)])
        return cls(final, Estimate(final.result.estimate, low, high), search)

    @property
    def sound(self) -> bool:
        return self.run.result.reliable and self.search.finished

    def record(self) -> dict[str, Any]:
        found = self.estimate
        record = {"estimate": found.value, "interval": [found.low, found.high]}
        values = self.search.cases.scenario.unknowns.values(self.run.point)
        return dict(plain(record | {"reliable": self.sound, "parameters": values}))

    def check(self, name: str, what: str) -> Check:
        search, cases = self.search, self.search.cases
        finding = f"To find {what}, {len(cases.runs):,} cases were run"
        finding += f" and {len(cases.tried):,} tried at a few points" * bool(cases.tried) + "."
        if not search.finished:
            finding += " The calls ran out before the search had settled."
            return Check(name, False, finding, "cases-not-searched", "Raise the budget.")
        if blind := _blind(cases, self.run):
            return Check(name, False, f"{finding} {blind}", "cases-not-searched", RAISE_BUDGET)
        if search.far_draws:
            finding += (
                f" {search.far_draws:,} far draws in {search.far_cases} scattered cases looked for "
                "other ways to reach the event."
            )
        if min(search.axes) < len(cases.scenario.unknowns.ranges):
            finding += (
                " A peak that shows in less than "
                f"{short(100 / search.intervals, 2)}% of a range could be missed."
            )
        return Check(name, True, finding)


def with_notes(result: Result, notes: list[str], depends_on: str) -> Result:
    """Return the result with sentences on the search in front of its own."""
    details = result.details | {
        "notes": [*notes, *result.details.get("notes", ())],
        "depends_on": f"{depends_on} {result.details.get('depends_on', '')}".strip(),
    }
    return replace(result, details=details)


def _blind(cases: Cases, final: Run) -> str:
    pilots = [each.result.estimate for each in cases.runs if not each.final]
    unseen = final.answered.goal.event and not cases.tried and not any(pilots)
    return "No pilot run met the event, so they could not be ranked." if unseen else ""

"""The highest or lowest answer over the parameter values, and the check on the search for it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

from ...core.check import Check
from ...core.digits import short
from ...core.results import Estimate, Result, to_json_value
from ...reading.remarks import RAISE_BUDGET
from .cases import CaseRun
from .search import Search


@dataclass(frozen=True)
class Extreme:
    """The highest or the lowest answer that a search found."""

    run: CaseRun
    estimate: Estimate
    """The run's estimate, with its interval widened outwards to cover every other case's."""
    search: Search

    @classmethod
    def of(cls, search: Search, final: CaseRun, others: list[CaseRun]) -> Self:
        """Combine a search's final run with the other runs that its interval must cover.

        A reliable run whose whole interval lies beyond that of the final run takes its place.
        """
        cases = search.cases
        side = search.side
        others = [run for run in others if cases.key(run.point) != cases.key(final.point)]

        # Both ends are multiplied by `side`, so that a larger value is always more extreme.
        def outer_end(run: CaseRun) -> float:
            return max(side * end for end in run.result.interval)

        def inner_end(run: CaseRun) -> float:
            return min(side * end for end in run.result.interval)

        beyond = [
            run for run in others if run.result.reliable and inner_end(run) > outer_end(final)
        ]
        final = max(beyond, key=search.objective, default=final)

        outermost = outer_end(final)
        if final.answered.goal.event:
            outermost *= math.exp(side * search.skipped_gains.get(cases.key(final.point), 0))
        for run in others:
            # A run gives no bound if the event did not occur in it, or if it has no interval.
            gives_bound = run.result.estimate and run.result.interval != (0, 1)
            gives_bound = gives_bound and not run.answered.missed_the_event
            if gives_bound and math.isfinite(outer_end(run)):
                outermost = max(outermost, outer_end(run))
        low, high = sorted([side * outermost, side * inner_end(final)])
        return cls(final, Estimate(final.result.estimate, low, high), search)

    @property
    def is_reliable(self) -> bool:
        """Whether the run is reliable and the search converged."""
        return self.run.result.reliable and self.search.converged

    def record(self) -> dict[str, Any]:
        """Return the extreme as an entry of a result's `details`."""
        record = {
            "estimate": self.estimate.value,
            "interval": [self.estimate.low, self.estimate.high],
            "reliable": self.is_reliable,
            "parameters": self.search.cases.scenario.epistemic.values(self.run.point),
        }
        return dict(to_json_value(record))

    def check(self, name: str, target: str) -> Check:
        """Return the check on the search. `target` says what was sought, as in "the worst case"."""
        search = self.search
        cases = search.cases
        finding = f"The search for {target} made {len(cases.runs):,} run(s) of the method"
        if cases.probed:
            finding += f" and screened {len(cases.probed):,} set(s) of parameter values"
        finding += "."
        if not search.converged:
            finding += " The search did not converge within its calls and steps."
            return Check(name, False, finding, "cases-not-searched", "Raise the budget.")
        if not self._could_rank_cases():
            finding += (
                " The event did not occur in any run, so the parameter values could not be ranked."
            )
            return Check(name, False, finding, "cases-not-searched", RAISE_BUDGET)
        if search.exploration and search.exploration.sample_count:
            finding += (
                f" It looked for other failure modes with {search.exploration.sample_count:,} "
                f"exploration samples at {len(search.exploration.points)} scattered sets of "
                "parameter values."
            )
        if min(search.axes) < len(cases.scenario.epistemic.ranges):
            finding += (
                f" A peak narrower than {short(100 / search.intervals, 2)}% of a range could be "
                "missed."
            )
        return Check(name, True, finding)

    def _could_rank_cases(self) -> bool:
        """Return False for a probability that was not screened and is zero in every run."""
        cases = self.search.cases
        if not self.run.answered.goal.event or any(self.search.screenings.values()):
            return True
        return any(run.result.estimate for run in cases.runs)


def with_notes(result: Result, notes: list[str], depends_on: str) -> Result:
    """Return the result with these sentences placed before its `notes` and its `depends_on`."""
    details = result.details | {
        "notes": [*notes, *result.details.get("notes", ())],
        "depends_on": f"{depends_on} {result.details.get('depends_on', '')}".strip(),
    }
    return replace(result, details=details)

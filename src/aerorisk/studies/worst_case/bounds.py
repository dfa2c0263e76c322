"""The highest or lowest answer over the parameter values, and the check on the search for it."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...core.check import Check
from ...core.digits import short
from ...core.results import Estimate, Notice, Result, to_json_value
from ...questions import Probability
from ...reading.remarks import RAISE_BUDGET
from ...scenario.epistemic_parameters import dotted_key
from ...search.power import REQUIRED_POWER
from .cases import CaseRun
from .search import Search
from .survey import CALLS_PER_MODE

# An interval that other cases widen by more than this factor is explained.
MAX_QUIET_WIDENING = 2
# A pass has a warning if the scans divided each range into fewer intervals than this.
MIN_QUIET_INTERVALS = 8
# The answer along a range is reported if it is known at this many values.
MIN_PROFILE_POINTS = 3

WORSE_CASES = Notice(
    "worse-cases",
    "The search for the worst case did not finish, so the interval is open on that side. One case "
    "already fails. To find how bad the worst is, raise the budget.",
)


@dataclass(frozen=True)
class Extreme:
    """The highest or the lowest answer that a search found."""

    run: CaseRun
    estimate: Estimate
    """The run's estimate, with its interval widened outwards to cover those of its rivals."""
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

        def is_superseded(run: CaseRun) -> bool:
            return any(run is each for each in search.superseded)

        def is_beyond(run: CaseRun) -> bool:
            # One of several pilot runs on the way to a peak will often be high by chance.
            margin = (outer_end(run) - inner_end(run)) / 2 if is_superseded(run) else 0
            return run.result.reliable and inner_end(run) - margin > outer_end(final)

        beyond = list(filter(is_beyond, others))
        final = max(beyond, key=search.history.objective, default=final)

        outermost = outer_end(final)
        if final.answered.goal.event:
            outermost *= math.exp(side * search.skipped_gain)
        for run in others:
            # A run gives no bound if the event did not occur in it, or if it has no interval.
            gives_bound = run.result.estimate and run.result.interval != (0, 1)
            gives_bound = gives_bound and not run.answered.missed_the_event
            if _is_conditional(run) and side > 0 and search.is_thorough:
                # A small run can miss even a likely event if the given condition is rare.
                gives_bound = True
            if gives_bound and math.isfinite(outer_end(run)) and not is_superseded(run):
                outermost = max(outermost, outer_end(run))
        low, high = sorted([side * outermost, side * inner_end(final)])
        return cls(final, Estimate(final.result.estimate, low, high), search)

    @property
    def is_reliable(self) -> bool:
        """Whether the run is reliable and the search converged."""
        return self.run.result.reliable and self.search.converged

    def unbounded(self, estimate: Estimate) -> Estimate:
        """Return the estimate with no bound on the side that was searched."""
        is_probability = self.run.answered.goal.event and self.run.answered.model.outcomes <= 1
        low, high = (0.0, 1.0) if is_probability else (-math.inf, math.inf)
        return replace(estimate, high=high) if self.search.side > 0 else replace(estimate, low=low)

    def record(self) -> dict[str, Any]:
        """Return the extreme as an entry of a result's `details`."""
        record = {
            "estimate": self.estimate.value,
            "interval": [self.estimate.low, self.estimate.high],
            "reliable": self.is_reliable,
            "parameters": self.search.cases.scenario.epistemic.values(self.run.point),
        }
        return dict(to_json_value(record))

    def scans(self) -> dict[str, Any]:
        """Return the resolution of the search, and the answer along each range, for `details`."""
        survey = self.search.survey
        if not (survey and survey.converged and survey.scanned is not None):
            return {}
        profiles = []
        goal = self.run.answered.goal
        # The prediction follows the tail of a mean. It ranks the cases, but does not give the mean.
        has_answers = survey.rays is None or goal.event or goal.exceedances
        for axis in survey.range_axes if has_answers else ():
            span = survey.cases.scenario.epistemic.ranges[axis]
            coordinates, answers = survey.profile(axis, self.run)
            if np.isfinite(answers).sum() < MIN_PROFILE_POINTS:
                continue
            by_value = dict(zip(map(span.at, coordinates), answers.tolist(), strict=True))
            profiles.append(
                {
                    "parameter": dotted_key(span.path),
                    "values": [float(f"{value:.7g}") for value in by_value],
                    "answers": [float(f"{answer:.4g}") for answer in by_value.values()],
                    "predicted": survey.rays is not None,
                    "logarithmic": span.spans_decades,
                }
            )
        return dict(to_json_value({"resolution": 1 / self.search.intervals, "profiles": profiles}))

    def check(self, name: str, target: str) -> Check:
        """Return the check on the search. `target` says what was sought, as in "the worst case"."""
        search = self.search
        cases = search.cases
        finding = f"The search for {target} made {len(cases.runs):,} run(s) of the method"
        if cases.probed:
            finding += f", and a first-order prediction for {len(cases.probed):,} other case(s)"
        finding += "."
        if not search.converged:
            finding += " The search stopped before it had settled on one case."
            remedy = "Raise the budget, or divide any wide range into narrower ones."
            return Check(name, False, finding, "cases-not-searched", remedy)
        if not self._could_rank_cases():
            finding += (
                " The event did not occur in the runs that compare the parameter values, so they "
                "could not be ranked."
            )
            return Check(name, False, finding, "cases-not-searched", RAISE_BUDGET)
        if search.survey and search.survey.scanned is not None:
            finding += " " + _describe_resolution(search)
        return Check(name, True, finding, caution=self._explain_width() or self._coarse_scan())

    def _coarse_scan(self) -> Notice | None:
        """Return a warning if a pass rests on a scan that could step over a broad peak."""
        survey = self.search.survey
        if not (survey and survey.scanned is not None and self.run.result.verdict == "pass"):
            return None
        ranges = survey.cases.scenario.epistemic.ranges
        has_gaps = any(not ranges[axis].is_integer for axis in survey.range_axes)
        screening = self.search.screening
        if screening and screening.is_useful and screening.power < REQUIRED_POWER:
            message = (
                f"The scans of the ranges tried only {int(100 * screening.power)}% of the ways in "
                "which faults and extreme inputs could combine, so they could miss a failure mode "
                "that exists in only a part of a range. If the model can have such a mode, also "
                "assess it at that value."
            )
            return Notice("coarse-scan", message)
        if self.search.intervals >= MIN_QUIET_INTERVALS or not has_gaps:
            return None
        message = (
            f"The scan of the ranges took steps of {short(100 / self.search.intervals, 2)}% of a "
            "range, so it could miss a narrower peak. If the answer can peak inside a range, raise "
            "the budget."
        )
        return Notice("coarse-scan", message)

    def _explain_width(self) -> Notice | None:
        """Return a warning if other cases, and not the final run, set the width of the interval."""
        own = self.run.estimate
        if self.estimate.high - self.estimate.low <= MAX_QUIET_WIDENING * (own.high - own.low):
            return None
        limit = self.run.answered.question.limit
        if limit is None or own.low <= limit <= own.high:
            return None
        if self.run.answered.goal.event and own.low > limit and self.estimate.high == 1:
            return WORSE_CASES
        if not self.estimate.low <= limit <= self.estimate.high:
            return None
        message = (
            "The worst case that was found would give a verdict. The interval still includes the "
            "limit, because too few calls were left to rule out other values of the ranges. Raise "
            "the budget."
        )
        return Notice("other-cases", message)

    def _could_rank_cases(self) -> bool:
        """Return False if nothing was predicted, and the small runs gave nothing but zero.

        Unless it is a probability, an answer may really be zero, so the final run must differ.
        """
        cases, survey = self.search.cases, self.search.survey
        pilots = [run for run in cases.runs if not run.final] or cases.runs
        if (survey and survey.rays) or any(run.result.estimate for run in pilots):
            return True
        return not (self.run.answered.goal.event or self.run.result.estimate)


def _is_conditional(run: CaseRun) -> bool:
    question = run.answered.question
    return isinstance(question, Probability) and question.given is not None


def _describe_resolution(search: Search) -> str:
    """Say how narrow a peak the scans would have found."""
    survey, screening = search.survey, search.screening
    assert survey
    ranges = survey.cases.scenario.epistemic.ranges
    text = (
        "It scanned each range, and would have found a peak as narrow as "
        f"{short(100 / search.intervals, 2)}% of the range"
    )
    if any(ranges[axis].spans_decades for axis in survey.range_axes):
        text += ", on a linear or a logarithmic scale"
    if survey.modes:
        count = len(survey.scattered(CALLS_PER_MODE))
        text += f". Failure modes that exist in only some cases were looked for in {count} of them"
    if screening and screening.is_useful:
        text += (
            f". The scans ran {screening.point_count:,} extreme combinations of the inputs in each "
            "case. If a failure mode existed only within such a peak, and had a probability of "
            f"{short(screening.probability, 2)} there, they would have found it about "
            f"{int(100 * screening.power)}% of the time"
        )
    text += ". A narrower peak could be missed"
    if len(survey.range_axes) > 1:
        text += ", and so could one that needs particular values inside several ranges at once"
    return text + "."


def with_notes(result: Result, notes: list[str], depends_on: str) -> Result:
    """Return the result with these sentences placed before its `notes` and its `depends_on`."""
    details = result.details | {
        "notes": [*notes, *result.details.get("notes", ())],
        "depends_on": f"{depends_on} {result.details.get('depends_on', '')}".strip(),
    }
    return replace(result, details=details)

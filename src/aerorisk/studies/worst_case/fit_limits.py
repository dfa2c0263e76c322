"""Widening an answer's interval by the uncertainty in the parameters of fitted inputs.

That uncertainty is the fiducial distribution of the parameters, mapped to standard normal
coordinates. The search for the worst case finds the highest and the lowest answer on a sphere in
those coordinates, whose radius is 1.96 at the default confidence. The runs there give the ends of
the interval, and `details.fit_limits` describes them. For one normal input, these ends agree with
the limits from the noncentral t distribution to within 3%. If there are also ranges, the end that
could violate the limit is the worst over the ranges and the fits together.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

from ...core.digits import short
from ...core.inputs import Inputs
from ...core.results import Estimate, Notice, Result
from ...core.verdict import Evidence
from ...questions import Probability, Quantile
from ...scenario.answer import Answered
from .bounds import Extreme, with_notes

Interval = tuple[float, float]

OPEN_BETTER_END = Notice(
    "other-cases",
    "Too few calls were left to find how favourable the answer could be within the uncertainty of "
    "the fit, so the interval is open on that side. Raise the budget.",
)


@dataclass(frozen=True)
class FitLimits:
    """The answers at the two confidence limits of the fitted parameters."""

    worse: Extreme
    """The limit on the side that could violate the requirement."""
    better: Extreme

    def widen(self, answered: Answered) -> Answered:
        """Return the answer with its intervals widened to the limits, and with their evidence.

        The better end cannot cause a pass, so it is only left open if its run is not reliable.
        """
        answer = answered.answer
        worse, better = self.worse, self.better
        lowest = 0.0 if isinstance(answered.question, Probability) else -math.inf
        open_end = lowest if worse.search.side > 0 else math.inf

        def cover(at_fit: Interval, at_worse: Interval, at_better: Interval) -> Interval:
            better_end = at_better[worse.search.side < 0] if better.is_reliable else open_end
            ends = [*at_fit, *at_worse, better_end]
            return min(ends), max(ends)

        levels = answer.levels
        if isinstance(answered.question, Quantile) and levels:
            at_limits = worse.run.result.levels or (), better.run.result.levels or ()
            levels = [
                replace(
                    level, interval=cover(level.interval, at_worse.interval, at_better.interval)
                )
                for level, at_worse, at_better in zip(levels, *at_limits, strict=False)
            ]
        interval = answer.estimate.low, answer.estimate.high
        if interval != (0, 1):
            worse_interval = worse.estimate.low, worse.estimate.high
            interval = cover(interval, worse_interval, better.run.result.interval)

        details = {
            **answer.details,
            "fits": self._fit_records(),
            "fit_limits": {"worse": worse.record(), "better": better.record()},
        }
        estimate = Estimate(answer.estimate.value, *interval)
        answer = replace(answer, estimate=estimate, levels=levels, details=details)

        check = worse.check("fit-error", "the confidence limit of the fit")
        evidence = answered.evidence + self._evidence_at_worse_limit(answered.evidence)
        evidence = evidence.with_checks([check], required=[check.name])
        limit = answered.question.limit
        if not better.is_reliable and limit is not None and interval[0] <= limit <= interval[1]:
            evidence = evidence.with_notices([OPEN_BETTER_END])
        return replace(answered, answer=answer, evidence=evidence)

    def add_note(self, result: Result, before_widening: Answered) -> Result:
        """Return the result with a note on what was fitted, and how that widened the interval."""
        glossary = before_widening.model.inputs.glossary
        fitted = "; ".join(
            f"{glossary[fit['key']].label}, from {fit['count']:,} values "
            + (f"of which {fit['suspensions']:,} are suspensions " if fit["suspensions"] else "")
            + f"({Inputs.sentence(fit['parameters'])})"
            for fit in self._fit_records()
        )
        estimate = before_widening.answer.estimate
        note = (
            f"A distribution was fitted for {fitted}. The interval includes the uncertainty in the "
            "fitted parameters."
        )
        if (estimate.low, estimate.high) != (0, 1):
            whose = (
                "the opposite event's" if before_widening.question._estimates_opposite else "the"
            )
            note += (
                f" If they were known exactly, {whose} interval would be "
                f"{short(estimate.low, 3)} to {short(estimate.high, 3)}."
            )
        return with_notes(result, [note], f"The kind of distribution that was fitted for {fitted}.")

    def _fit_records(self) -> list[dict[str, Any]]:
        return [fit.record() for fit in self.worse.search.cases.scenario.epistemic.fits.values()]

    def _evidence_at_worse_limit(self, known: Evidence) -> Evidence:
        """Return the evidence of the run at the worse limit. Its new warnings name that limit."""
        evidence = self.worse.run.answered.evidence
        where = self.worse.search.cases.describe(self.worse.run.point)
        prefix = f"At the confidence limit of the fit, {where}: "
        reported = {(notice.code, notice.unreliable) for notice in known.notices}
        notices = tuple(
            replace(notice, message=prefix + notice.message)
            for notice in evidence.notices
            if (notice.code, notice.unreliable) not in reported
        )
        return replace(evidence, notices=notices)

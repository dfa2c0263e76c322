"""The check that an independent estimate confirms an answer that came without a sample.

Such an answer does not say which failure regions it covers, so it cannot be examined region by
region. The host therefore estimates the same quantity from the regions that its own search finds.

For a probability or a quantile it first samples around their design points. If that settles
nothing, or for a mean, it runs `mixture` on up to 10,000 of the calls that are left.
`missed-regions` passes only if that estimate is reliable, and agrees with the method's within 3.1
standard errors and 0.5%. A smaller missed region would go unnoticed, so the answer's interval is
widened to cover the host's. A flat limit state is usually confirmed with a budget of 1,000 to 2,000
calls, and a curved one with 5,000 to 10,000.
"""

import math
from collections.abc import Sequence

from ..core.check import Check
from ..core.digits import short
from ..core.intervals import NORMAL_QUANTILE
from ..core.results import Estimate
from ..core.verdict import MISSED_REGIONS
from ..search.region_mass import FALSE_ALARM_SIGMAS, TOLERATED_ANSWER_SHARE

PREAMBLE = "The method gives no sample"
LEAVE_CALLS = (
    "Raise the budget or have the method leave more of it unspent; a method that returns a "
    "weighted sample needs fewer calls to be checked."
)


def check(
    claimed: Estimate,
    reference: Estimate | None,
    reference_problems: Sequence[str],
    calls: int,
) -> Check:
    """Compare a method's answer with the host's `reference`, which took this many calls.

    `reference_problems` are the reasons, if any, why the reference cannot itself be trusted.
    """
    if reference is None:
        finding = f"{PREAMBLE}, and {calls:,} further calls gave no estimate to compare it with."
        return Check(MISSED_REGIONS, False, finding, "not-searched", LEAVE_CALLS)

    finding = (
        f"{PREAMBLE}. An independent estimate of what it integrates, from {calls:,} calls, is "
        f"{short(reference.value, 3)} ({short(reference.low, 3)} to {short(reference.high, 3)})"
    )
    # A reference that has missed a region is too low, and can still show that an answer is too.
    if exceeds(reference, claimed) or (not reference_problems and exceeds(claimed, reference)):
        finding += f", which contradicts the method's {short(claimed.value, 3)}."
        return Check(MISSED_REGIONS, False, finding, "missed-mode", 'Use method = "auto".')
    if reference_problems:
        finding += f", but it is not reliable enough to confirm the answer. {reference_problems[0]}"
        return Check(MISSED_REGIONS, False, finding, "not-searched", LEAVE_CALLS)

    finding += ", which agrees with it. The answer's interval is widened to cover both."
    return Check(MISSED_REGIONS, True, finding)


def widen(claimed: Estimate, reference: Estimate) -> Estimate:
    """Return the answer with an interval that also covers the reference's.

    The comparison cannot detect a missed region that is smaller than the reference's own error.
    """
    return Estimate(
        claimed.value, min(claimed.low, reference.low), max(claimed.high, reference.high)
    )


def check_enumerated(claimed: Estimate, reference: Estimate | None, calls: int) -> Check:
    """Check a method that lists the failure regions from the model's structure.

    Those regions are usually too small for the search, so it can only contradict the answer.
    """
    if reference is not None and exceeds(reference, claimed):
        return check(claimed, reference, (), calls)
    finding = (
        f"{PREAMBLE}, but lists the failure regions from the model's structure. A search of "
        f"{calls:,} calls found nothing that contradicts it."
    )
    return Check(MISSED_REGIONS, True, finding)


def exceeds(first: Estimate, second: Estimate) -> bool:
    """Return whether `first` is above `second` by more than their errors can explain."""
    error = math.hypot(first.value - first.low, second.high - second.value) / NORMAL_QUANTILE
    return first.value - second.value > FALSE_ALARM_SIGMAS * error + TOLERATED_ANSWER_SHARE * abs(
        second.value
    )

"""Is a surrogate good enough for its audit to mean what it says, and has it missed a region?"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..core.audited_sample import AuditedSample
from ..core.check import Check
from ..core.digits import short
from ..core.numerics import unit
from ..core.problem import Problem
from ..core.results import Notice
from ..reading.remarks import RAISE_BUDGET
from ..search.coverage import SIGNIFICANT_SHARE
from ..search.region_search import RegionSearch
from . import missed_regions

# With this many calls left, hits are followed on the model itself, as for any other sample.
FEWEST_TO_FOLLOW = 600
# Draws that would more often miss it than hit it are no search. Those made for a first estimate
# that was far too high can even fall short of it altogether.
NO_SEARCH = 0.5


def check(problem: Problem, sample: AuditedSample, search: RegionSearch) -> Iterator[Check]:
    audit = sample.audit
    passed = audit.passed
    moved = f"moved the probability by {_percent(audit.corrections[0])} ± "
    moved += _percent(audit.half_widths[0])
    finding = (
        f"{len(audit.actual):,} fresh calls audited the surrogate where it was likeliest to be "
        f"wrong. {audit.wrong:,} fell on the other side, which "
        f"{moved if audit.doubt < 1 else 'leaves the whole answer in doubt'}. Their "
        f"errors were {audit.error_sigmas:,.2f} times its own standard deviation."
    )
    finding += " That is too much doubt for the interval to be trusted." * (not passed)
    remedy = "Raise the budget, or give an output that changes smoothly, one for each condition."
    yield Check("audit", passed, finding, "poor-surrogate", remedy)
    if problem.failures_are_events:
        finding = "A call failed, which counts as the event, and no surrogate can foresee failures."
        yield Check(missed_regions.NAME, False, finding, "missed-mode", "Mend the model.")
    elif not audit.foreseen:
        finding = (
            "A call fell in the event where the others put the surrogate "
            f"{audit.surprise_sigmas:.0f} standard deviations outside it, so a mode may be missed."
        )
        yield Check(missed_regions.NAME, False, finding, "unexplained-hits", remedy)
    elif problem.remaining >= FEWEST_TO_FOLLOW and not problem.precision:
        yield from missed_regions.check(problem, sample, search)
    else:
        yield _learnt(problem, float(audit.chances.min()), search)


def _percent(share: float) -> str:
    return f"{short(round(100 * share, 2), 3)}%"


def _learnt(problem: Problem, probability: float, search: RegionSearch) -> Check:
    least = max(SIGNIFICANT_SHARE * probability, 1e-300)
    failed = search.explored.points[np.isinf(search.explored.scores)]
    if problem.evaluator.invalid == "stop" and len(failed) and problem.remaining:
        # Their mean direction is the normal of a half-space that they share.
        nearest = -ndtri(least) * unit(failed.mean(axis=0))[None]
        if problem.probe(nearest, np.inf).scores[0] == np.inf:
            place = problem.model.inputs.describe(problem.model.inputs.from_normal(nearest)[0])
            finding = (
                f"The model fails at {problem.model.inputs.glossary.sentence(place)}, which is "
                "likely enough to matter."
            )
            return Check(missed_regions.NAME, False, finding, "missed-mode", missed_regions.MEND)
    chance, caution = search.miss_probability(least), None
    power = missed_regions.power(len(search.explored), least, chance)
    if chance > NO_SEARCH:
        finding = f"There were too few calls to search for other failure modes. {power}"
        return Check(missed_regions.NAME, False, finding, "not-searched", RAISE_BUDGET)
    sentences = [
        power,
        "The surrogate learnt from them, and each mode that they hit was called where likeliest.",
        missed_regions.failed_probes(problem),
        missed_regions.BLIND,
    ]
    if chance > missed_regions.WEAK_SEARCH:
        message = (
            f"With so few calls, a failure mode that the output gives no hint of would be missed "
            f"about {chance:.0%} of the time, and a small one more often. If the model can have "
            "one, use 200 calls or more."
        )
        caution = Notice("weak-search", message)
    return Check(missed_regions.NAME, True, " ".join(filter(None, sentences)), caution=caution)

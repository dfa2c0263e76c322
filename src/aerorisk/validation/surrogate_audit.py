"""The checks that a surrogate is accurate enough and has not missed a failure region.

`audit` fails if its correction or the half-width of its interval is over 15% of the answer. It also
fails if either is over 2%, and its errors are over 10 times the surrogate's own standard deviation
(`poor-surrogate`). It replaces the checks on points and stages, which are made on the surrogate's
integration instead.

The surrogate is trained on the exploration samples, and fails if it could not have predicted one of
their failure points. It also fails if the model reaches the event at a point that the surrogate is
sure is safe, just inside a failure point that it did not expect. With 600 calls left, failure
points are also traced on the model. Below about 120 calls the answer has the warning `weak-search`,
and if the samples would miss a mode more than half of the time, it is unreliable.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ..core.audited_sample import Audit, AuditedSample
from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array, unit
from ..core.problem import Problem
from ..core.results import Notice
from ..core.verdict import MISSED_REGIONS
from ..reading.remarks import RAISE_BUDGET
from ..search.coverage import SIGNIFICANT_SHARE
from ..search.region_search import RegionSearch
from . import missed_regions

NAME = "audit"
# With this many calls left, failure points are traced on the model itself, as for any other sample.
MIN_CALLS_TO_TRACE = 600
# Exploration samples that would miss a significant half-space with a higher probability than this
# do not count as a search. If they were scaled for a first estimate that was far too high, they may
# not reach as far as that half-space at all.
MAX_MISS_PROBABILITY = 0.5

REMEDY = "Raise the budget, or give the model a smoothly varying output for each failure condition."


def check(problem: Problem, sample: AuditedSample, search: RegionSearch) -> Iterator[Check]:
    """Report the audit of the surrogate, and then check it for missed failure regions."""
    audit = sample.audit
    yield Check(NAME, audit.passed, _describe_audit(audit), "poor-surrogate", REMEDY)
    if problem.failures_are_events:
        finding = (
            "A call of the model failed, and the scenario counts a failed call as the event. A "
            "surrogate cannot predict where the model fails, so it may miss some of the event."
        )
        yield Check(MISSED_REGIONS, False, finding, "missed-mode", "Fix the model.")
    elif not audit.failures_predicted:
        finding = (
            "One call of the model reached the event, although a surrogate fitted to the other "
            f"calls puts that point {audit.surprise_sigmas:.0f} standard deviations outside it. "
            "The surrogate may therefore have missed a failure mode."
        )
        yield Check(MISSED_REGIONS, False, finding, "unexplained-hits", REMEDY)
    elif problem.remaining >= MIN_CALLS_TO_TRACE and not problem.precision:
        yield from missed_regions.check(problem, sample, search)
    else:
        yield _check_without_tracing(problem, float(audit.probabilities.min()), search)


def _describe_audit(audit: Audit) -> str:
    """Return the finding of the audit, in which new calls of the model tested the surrogate."""
    if audit.relative_uncertainty < 1:
        effect = (
            "Correcting for its errors changed the probability by "
            f"{_percent(audit.corrections[0])} ± {_percent(audit.half_widths[0])}."
        )
    else:
        effect = "The correction, or its uncertainty, is at least as large as the answer itself."
    finding = (
        "The answer comes from a surrogate, which is a fast approximation of the model. It was "
        f"audited with {len(audit.actual):,} new calls where it was most likely to be wrong, and "
        f"it put {audit.misclassified:,} of them on the wrong side of the "
        f"threshold. {effect} Its errors "
        f"were {audit.error_sigmas:,.2f} times the standard deviation that it had predicted."
    )
    if not audit.passed:
        finding += " The surrogate is too uncertain for the confidence interval to be trusted."
    return finding


def _percent(share: float) -> str:
    return f"{short(round(100 * share, 2), 3)}%"


def _check_without_tracing(problem: Problem, probability: float, search: RegionSearch) -> Check:
    """Judge the search by the exploration samples on which the surrogate was trained.

    `probability` is the smallest of the probabilities that the surrogate estimated.
    """
    significant = max(SIGNIFICANT_SHARE * probability, 1e-300)
    x = _find_significant_failed_call(problem, significant, search)
    if x is not None:
        inputs = problem.model.inputs
        finding = (
            f"The model fails to return a value at {inputs.glossary.sentence(inputs.describe(x))}. "
            "Such inputs are probable enough to affect the answer."
        )
        return Check(MISSED_REGIONS, False, finding, "missed-mode", missed_regions.FIX_MODEL)

    miss_probability = search.samples.miss_probability(significant)
    power = missed_regions.describe_power(len(search.explored), significant, miss_probability)
    if miss_probability > MAX_MISS_PROBABILITY:
        finding = f"There were too few calls to rule out other failure modes. {power}"
        return Check(MISSED_REGIONS, False, finding, "not-searched", RAISE_BUDGET)

    finding = (
        f"{power} The surrogate was trained on those samples, and the model was also run at the "
        "most probable point of each failure mode that they revealed. "
        f"{missed_regions.describe_limits(problem)}"
    )
    caution = None
    if miss_probability > missed_regions.WEAK_SEARCH_PROBABILITY:
        message = (
            "With so few calls, a failure mode that the output gives no hint of would be missed "
            f"about {miss_probability:.0%} of the time, and a small one more often. If the model "
            "can have such a mode, raise the budget."
        )
        caution = Notice("weak-search", message)
    return Check(MISSED_REGIONS, True, finding, caution=caution)


def _find_significant_failed_call(
    problem: Problem, significant: float, search: RegionSearch
) -> Array | None:
    """Return inputs at which the model fails in a half-space of probability `significant`.

    This takes one call, and is tried only if exploration samples failed under the policy "stop".
    """
    failed_points = search.explored.points[np.isinf(search.explored.scores)]
    if problem.evaluator.invalid != "stop" or not len(failed_points) or not problem.remaining:
        return None
    # The mean direction of the failed points is the normal of a half-space that they share.
    design_point = -ndtri(significant) * unit(failed_points.mean(axis=0))[None]
    if problem.probe(design_point, np.inf).scores[0] != np.inf:
        return None
    return problem.model.inputs.from_normal(design_point)[0]

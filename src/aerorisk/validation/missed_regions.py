"""Has the sample missed a region that matters?"""

from collections.abc import Iterator

import numpy as np

from ..core.digits import short
from ..core.goal import Integrand, indicator
from ..core.problem import Problem, Region
from ..core.results import Answer
from ..core.sample import WeightedSample
from .check import Check
from .search import Findings, Search
from .weighing import allowance, least_mass

NAME = "missed-regions"
# With fewer draws a half-space that matters would be missed more than one time in ten.
FEWEST_DRAWS = 40
BLIND = "This search cannot see small bounded regions."


def check(problem: Problem, sample: WeightedSample, search: Search) -> Iterator[Check]:
    """A sample that holds nothing of the event is left to the question, which bounds it."""
    integrands = problem.goal.integrands(sample)
    if not integrands or not problem.goal.importance(sample).any():
        return
    drawing = problem.within(max(problem.remaining - search.lead_calls, problem.remaining / 2))
    if search.draw(drawing, sample, integrands) < FEWEST_DRAWS:
        finding = "Too few calls were left to search for regions that the sample missed."
        yield Check(NAME, False, finding, "not-searched", "Raise the budget.")
        return
    checks = [
        _judged(problem, each, search.examine(problem, sample, each), search) for each in integrands
    ]
    yield min(checks, key=lambda each: (each.passed, each.code != "missed-mode"))


def check_answer(problem: Problem, answer: Answer, search: Search) -> Iterator[Check]:
    """An answer that comes with no sample can only be contradicted by a single region."""
    if any(notice.unreliable for notice in answer.notices):
        return
    nothing = WeightedSample(search.far[:0], np.empty(0), np.empty(0, int), 1)
    event = problem.goal.event
    integrand = indicator("the event", event.threshold if event else 0, answer.estimate)
    if not event or search.draw(problem, nothing, [integrand]) < FEWEST_DRAWS:
        yield Check(NAME, True, "The method gives no sample, so its interval is taken as stated.")
        return
    findings = search.examine(problem, nothing, integrand)
    least = max((least_mass(each.sample, integrand) for each, _ in findings.missed), default=0.0)
    passed = least <= answer.estimate.high
    outcome = "did not contradict its interval"
    if not passed:
        outcome = f"led to a region that alone holds at least {short(least, 2)}, above its interval"
    finding = f"The method gives no sample, and {findings.draws:,} far draws {outcome}."
    yield Check(NAME, passed, finding, "missed-mode", 'Use method = "auto".')


def _judged(problem: Problem, integrand: Integrand, findings: Findings, search: Search) -> Check:
    missing = sum(amount for _, amount in findings.missed)
    if missing > min(allowance(integrand), search.gap(integrand) * integrand.unit):
        region, amount = max(findings.missed, key=lambda each: each[1])
        return _missed(problem, integrand, region, amount / (integrand.unit or 1))
    if not findings.settled:
        finding = (
            f"{findings.left:,} of {findings.draws:,} far draws hit {integrand.name} where the "
            "sample does not account for it, and the calls ran out before they were followed."
        )
        return Check(NAME, False, finding, "unexplained-hits")
    failures = problem.evaluator.failed_probes
    failed = f" The model failed at {failures:,} points that were tried far out." * bool(failures)
    return Check(NAME, True, f"{_power(findings)} {_hits(integrand, findings)}{failed} {BLIND}")


def _missed(problem: Problem, integrand: Integrand, region: Region, amount: float) -> Check:
    inputs, batch = problem.model.inputs, region.sample.batch
    x = inputs.from_normal(region.offset * region.axis[None])[0]
    place = ", ".join(
        f"{inputs.labels[k]} = {short(x[k], 4)}" for k in np.argsort(-np.abs(region.axis))[:4]
    )
    # Failed calls are scored as infinite, and have no outputs or NaN among them.
    broken = not batch.outputs or np.isnan(list(batch.outputs.values())).any(axis=0).mean() > 0.5
    fails = broken and problem.evaluator.invalid == "stop"
    finding = (
        f"A search far out found {'the model failing' if fails else integrand.name} in a region "
        f"that the sample lacks, near {place}. It is worth about {short(amount, 2)}, against an "
        f"estimate of {short(integrand.estimate.value, 2)}."
    )
    if fails:
        remedy = (
            'Mend the model, or say what a failed call counts as: invalid = "event" or "no-event".'
        )
        return Check(NAME, False, finding, "missed-mode", remedy)
    return Check(NAME, False, finding, "missed-mode")


def _power(findings: Findings) -> str:
    odds = 1 / max(findings.miss_chance, 1e-300)
    how_often = (
        "less than once in a million runs"
        if odds > 1e6
        else f"about once in {float(f'{odds:.2g}'):,.0f} runs"
        if odds >= 10
        else "easily, since most of them lie in the known event"
    )
    return (
        f"{findings.draws:,} draws were made far out. They would miss a separate half-space with a "
        f"probability of {short(findings.least_probability, 2)} or more {how_often}."
    )


def _hits(integrand: Integrand, findings: Findings) -> str:
    if not findings.hits:
        return f"None hit {integrand.name}."
    followed = f" {findings.followed:,} followed inwards led to nothing that the sample lacks."
    left = f" {findings.left:,} outside its modes were taken to be like those."
    rest = " All are accounted for." if not findings.left else left
    return f"{findings.hits:,} hit {integrand.name}.{followed * bool(findings.followed)}{rest}"

"""Has the sample missed a region that matters?"""

import math
from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.digits import short
from ..core.goal import Integrand, indicator
from ..core.problem import Problem, Region
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..search.budget import BARE_DRAWS
from ..search.region_mass import allowance, least_mass
from ..search.region_search import SATURATED, Findings, Search
from ..search.tracing import lead_calls

NAME = "missed-regions"
# With fewer draws a half-space that matters would be missed more than one time in four.
FEWEST_DRAWS = 25
# From this chance of missing a half-space, the user is told without having to read the checks.
WEAK_SEARCH = 0.1
# Inputs that are named to say where a region lies.
NAMED_INPUTS = 4
MEND = 'Mend the model, or say what a failure counts as: invalid = "event" or "no-event".'
BLIND = "This search cannot see a region that is small or thin, or needs many conditions at once."


def check(problem: Problem, sample: WeightedSample, search: Search) -> Iterator[Check]:
    """A sample that holds nothing of the event is left to the question, which bounds it."""
    if not problem.goal.importance(sample).any():
        return
    if not (targets := search.targets(sample, problem.goal.integrands(sample))):
        return
    calls = max(
        problem.remaining - lead_calls(problem.dimension), problem.remaining * 2 / 3, BARE_DRAWS
    )
    if search.draw(problem.within(calls), targets) < FEWEST_DRAWS:
        finding = "The budget is too small for a search for regions that the sample missed."
        yield Check(NAME, False, finding, "not-searched", "Raise it.")
        return
    found = [search.examine(problem, each) for each in targets]
    failures = [
        *filter(None, (_missed(problem, each) for each in found)),
        *filter(None, map(_unsettled, found)),
    ]
    # Of a quantile's levels the rarest speaks for all; a conditional mean also has its loss.
    told = found[:1] if problem.goal.exceedances else found
    sentences = [
        power(found[-1].draws, found[0].target.least_probability, found[0].miss_chance),
        *map(_hits, told),
        failed_probes(problem),
        BLIND,
    ]
    finding = " ".join(filter(None, sentences))
    yield failures[0] if failures else Check(NAME, True, finding, caution=_caution(found[0]))


def check_answer(problem: Problem, answer: Answer, search: Search) -> Iterator[Check]:
    """An answer that comes with no sample can only be contradicted by a single region."""
    if any(notice.unreliable for notice in answer.notices):
        return
    if not (integrand := _claimed(problem, answer)):
        yield Check(NAME, True, "The method gives no sample of this mean, so it was not searched.")
        return
    nothing = WeightedSample(search.far[:0], np.empty(0), np.empty(0, int), 1)
    (target,) = search.targets(nothing, [integrand])
    if not search.draw(problem, [target]):
        yield Check(NAME, True, "The method gives no sample, and left no calls for a search.")
        return
    findings = search.examine(problem, target)
    least = max((least_mass(each.sample, integrand) for each, _ in findings.missed), default=0.0)
    passed, outcome = least <= integrand.estimate.high, "did not contradict its interval"
    if not passed:
        outcome = f"led to a region of probability {short(least, 2)} or more, which contradicts it"
    finding = f"The method gives no sample, and {findings.draws:,} far draws {outcome}."
    yield Check(NAME, passed, finding, "missed-mode", 'Use method = "auto".')


def _claimed(problem: Problem, answer: Answer) -> Integrand | None:
    """The probability that an answer states, or implies beyond its quantile's interval."""
    goal, found = problem.goal, answer.estimate
    if goal.event:
        return indicator("the event", goal.event.threshold, found)
    if not (goal.exceedances and goal.sign):
        return None
    rarest, edge = min(goal.exceedances), max(goal.sign * found.low, goal.sign * found.high)
    return indicator("the tail", edge, Estimate(rarest, rarest, rarest), limited=False)


def _missed(problem: Problem, findings: Findings) -> Check | None:
    integrand, missing = findings.target.integrand, sum(each for _, each in findings.missed)
    if missing <= min(allowance(integrand), findings.target.gap):
        return None
    region, amount = max(findings.missed, key=lambda each: each[1])
    outputs, worth = list(region.sample.batch.outputs.values()), amount / (integrand.unit or 1)
    broken = not outputs or np.isnan(outputs).any(axis=0).mean() > 1 / 2
    fails = broken and problem.evaluator.invalid == "stop"
    if integrand.threshold is None and np.isinf(outputs).any():
        worth = math.inf
    finding = (
        f"A search far out found {'the model failing' if fails else integrand.name} in a region "
        f"that the sample lacks, near {_place(problem, region)}. It is worth about "
        f"{short(worth, 2)}, against "
        f"an estimate of {short(integrand.estimate.value, 2)}."
    )
    if fails:
        return Check(NAME, False, finding, "missed-mode", MEND)
    return Check(NAME, False, finding, "missed-mode")


def _place(problem: Problem, region: Region) -> str:
    """The inputs that are most unusual there."""
    inputs, point = problem.model.inputs, region.offset * region.axis[None]
    x, z = inputs.from_normal(point)[0], np.abs(inputs.standardised(point)[0])
    named = [k for k in np.argsort(-z)[:NAMED_INPUTS] if z[k] >= z.max() / NAMED_INPUTS]
    return inputs.glossary.sentence({inputs.labels[k]: float(f"{x[k]:.4g}") for k in named})


def _unsettled(findings: Findings) -> Check | None:
    finding = (
        f"{findings.left:,} of {findings.draws:,} far draws hit {findings.target.integrand.name} "
        "where the sample does not account for it, and there were too few calls to settle that."
    )
    return None if findings.settled else Check(NAME, False, finding, "unexplained-hits")


def _caution(findings: Findings) -> Notice | None:
    if findings.miss_chance <= WEAK_SEARCH:
        return None
    cause, remedy = "With so few calls", "raise the budget"
    if findings.hits >= SATURATED * findings.draws:
        cause = "With extreme outputs in most directions"
        remedy = "ask about it in a question of its own"
    message = (
        f"{cause}, the search could miss a further failure mode that the output gives no hint of. "
        f"If the model can have one, {remedy}."
    )
    return Notice("weak-search", message)


def power(draws: int, least: float, miss_chance: float) -> str:
    odds = 1 / max(miss_chance, 1e-300)
    often = f"about once in {float(f'{odds:.2g}'):,.0f} runs"
    if odds > 1e6:
        often = "less than once in a million runs"
    elif odds < 10:
        often = f"about {miss_chance:.0%} of the time"
    return (
        f"{draws:,} draws were made far out. If a separate half-space had a probability of "
        f"{short(least, 2)} or more, they would miss it {often}."
    )


def _hits(findings: Findings) -> str:
    name = findings.target.integrand.name
    if not findings.hits:
        return f"None hit {name}."
    how = f" (by its modes, or by following {findings.followed:,} inwards)" * bool(
        findings.followed
    )
    if not findings.left:
        return f"{findings.hits:,} hit {name}, and the sample accounts for them{how}."
    return (
        f"{findings.hits:,} hit {name}. The sample accounts for {findings.hits - findings.left:,}"
        f"{how}, and the other {findings.left:,} were taken to be like those."
    )


def failed_probes(problem: Problem) -> str:
    count = problem.evaluator.failed_probes
    return f"The model failed at {count:,} of all the points that were tried far out." * bool(count)

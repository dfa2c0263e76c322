"""Has the sample missed a region that matters?"""

import math
from collections.abc import Iterator

import numpy as np

from ..core import intervals
from ..core.check import Check
from ..core.digits import short
from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..core.verdict import MISSED_REGIONS
from ..reading.remarks import RAISE_BUDGET
from ..search.budget import BARE_SAMPLES
from ..search.region_mass import allowance
from ..search.region_search import SATURATED_SHARE, Findings, RegionSearch
from ..search.regions import FailureRegion
from ..search.tracing import calls_per_trace

NAME = MISSED_REGIONS
# With fewer draws a half-space that matters would be missed more than one time in four.
FEWEST_DRAWS = 25
# From this chance of missing a half-space, the user is told without having to read the checks.
WEAK_SEARCH = 0.1
# Inputs that are named to say where a region lies.
NAMED_INPUTS = 4
MEND = 'Mend the model, or say what a failure counts as: invalid = "event" or "no-event".'
BLIND = "This search cannot see a region that is small or thin, or needs many conditions at once."


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Search for regions that the sample lacks. The check does not run if it has no answer."""
    if not problem.goal.importance(sample).any():
        yield from _plain_bound(problem, sample)
        return
    if not (targets := search.targets(sample, problem.goal.integrands(sample))):
        return
    calls = max(
        problem.remaining - calls_per_trace(problem.dimension),
        problem.remaining * 2 / 3,
        BARE_SAMPLES,
    )
    if search.explore(problem.within(calls), targets) < FEWEST_DRAWS:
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
        power(
            found[-1].samples, found[0].target.significant_probability, found[0].miss_probability
        ),
        *map(_hits, told),
        failed_probes(problem),
        BLIND,
    ]
    finding = " ".join(filter(None, sentences))
    yield failures[0] if failures else Check(NAME, True, finding, caution=_caution(found[0]))


def _plain_bound(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Pass a sample with no failure point only if its bound follows from plain samples."""
    count = problem.tally.plain_draws
    bound = intervals.binomial(0, count).high
    estimates = problem.goal.estimates(sample)
    if estimates and all(each.low == 0 and bound <= each.high < 1 for each in estimates):
        finding = "The samples are plain, so the exact bound allows for any region that none hit."
        yield Check(NAME, True, finding)


def _missed(problem: Problem, findings: Findings) -> Check | None:
    integrand, missing = findings.target.integrand, sum(each for _, each in findings.missed)
    if missing <= min(allowance(integrand), findings.target.gap_to_limit):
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
    return Check(NAME, False, finding, "missed-mode", RAISE_BUDGET)


def _place(problem: Problem, region: FailureRegion) -> str:
    """The inputs that are most unusual there."""
    inputs, point = problem.model.inputs, region.offset * region.axis[None]
    x, z = inputs.from_normal(point)[0], np.abs(inputs.standardised(point)[0])
    named = [k for k in np.argsort(-z)[:NAMED_INPUTS] if z[k] >= z.max() / NAMED_INPUTS]
    return inputs.glossary.sentence({inputs.labels[k]: float(f"{x[k]:.4g}") for k in named})


def _unsettled(findings: Findings) -> Check | None:
    finding = (
        f"{findings.unexplained:,} of {findings.samples:,} exploration samples fell in "
        f"{findings.target.integrand.name} where the sample does not account for it, and there "
        "were too few calls to settle that."
    )
    return (
        None if findings.settled else Check(NAME, False, finding, "unexplained-hits", RAISE_BUDGET)
    )


def _caution(findings: Findings) -> Notice | None:
    if findings.miss_probability <= WEAK_SEARCH:
        return None
    cause, remedy = "With so few calls", "raise the budget"
    if findings.failures >= SATURATED_SHARE * findings.samples:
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
    if not findings.failures:
        return f"None hit {name}."
    how = f" (by its modes, or by following {findings.traced:,} inwards)" * bool(findings.traced)
    if not findings.unexplained:
        return f"{findings.failures:,} hit {name}, and the sample accounts for them{how}."
    return (
        f"{findings.failures:,} hit {name}. The sample accounts for "
        f"{findings.failures - findings.unexplained:,}"
        f"{how}, and the other {findings.unexplained:,} were taken to be like those."
    )


def failed_probes(problem: Problem) -> str:
    count = problem.evaluator.failed_probes
    return f"The model failed at {count:,} of all the points that were tried far out." * bool(count)

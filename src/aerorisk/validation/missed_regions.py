"""The check that the sample has not missed a significant failure region.

`missed-regions` is required for every answer. It fails if the search finds a region that the sample
lacks (`missed-mode`), if its failure points could not be traced (`unexplained-hits`), or if fewer
than 25 exploration samples could be made (`not-searched`).

1. The search looks for half-spaces, which are failure regions with a flat boundary in standard
   normal space. One is significant if it holds 2% of the probability, or the gap to the limit if
   that is less. For a mean it is any with a probability down to 1e-9, since a loss can be of any
   size.
2. Exploration samples are random inputs with an exaggerated spread. It is chosen so that about one
   sample in 18 falls in a significant half-space, in any direction and with any number of inputs.
   150 samples miss it once in 5,000 runs, and larger budgets make more. Samples in the known event
   do not count, and the finding states the power that is left. Further samples go where these are
   blind. They lie just outside each known mode, which can hide a similar one, or inside it if the
   question is a conditional mean. If nearly all extreme inputs fail, they vary one input at a time.
   The sample's mirror image through the median reveals the other half of a two-sided event.
3. A failure point needs no more attention if it lies beyond one of the modes that the method has
   already sampled. Any other is traced to its design point, by gradients, or by regression where
   the output jumps. Once three or more traces in a row have found nothing new, the other points are
   assumed to be similar, provided that the sample has 100 effective points. If most of the failure
   points remain unexplained and the search is weak, with a power under 50%, the answer is
   unreliable unless it is already over its limit.
4. An independent sample measures the region at the design point. The check fails if the method's
   sample holds significantly less of it, by more than both 0.5% of the answer and a quarter of its
   interval, or by more than the gap to the limit. Where the output jumps, the limit state is known
   only roughly. If the method's sample then has less than half of what was found nearby, the region
   is taken to begin 0.3 standard deviations nearer the median.

`mixture` runs the search early and includes what it finds in its answer. For other methods, the
warning says where the region is. A zone's final sample must also cover the regions that were found
while its shape was being fitted.

Without ranges, no input goes more than one standard deviation beyond the significant half-space. A
call that fails that far out does not stop the run. It is searched as if it were in the event,
unless `invalid = "no-event"`, so the check fails only if the model fails in a significant region.
For a mean such a call has no value, and the finding only counts it.
"""

from collections.abc import Iterator

import numpy as np

from ..core import intervals
from ..core.check import Check
from ..core.digits import short
from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import WeightedSample
from ..core.vectors import scalar_columns
from ..core.verdict import MISSED_REGIONS
from ..reading.remarks import RAISE_BUDGET
from ..search.budget import BARE_SAMPLES
from ..search.power import Gap, decides_pass, gap_to_limit, measure_power, strengthen
from ..search.region_mass import tolerated_shortfall
from ..search.region_search import SATURATED_SHARE, Findings, RegionSearch
from ..search.regions import FailureRegion
from ..search.tracing import calls_per_trace

# Fewer exploration samples than this would miss a significant half-space over one time in four.
MIN_EXPLORATION_SAMPLES = 25
# If the search could miss a significant half-space with a higher probability than this, the user
# gets a warning, and so learns of it without having to read the checks.
WEAK_SEARCH_PROBABILITY = 0.1
# Samples are added up to this power, which leaves room for the error of measuring it.
WANTED_POWER = 0.94
# At most this many inputs are named to say where a region lies.
MAX_NAMED_INPUTS = 4
# An input is named only if it is at least this share as far from its median as the most extreme.
MIN_NAMED_SHARE = 0.25

FIX_MODEL = 'Fix the model, or say what a failed call counts as: invalid = "event" or "no-event".'
SEARCH_LIMITS = (
    "This search cannot see a region that is small or thin, or one that needs many conditions to "
    "hold at once."
)


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Search for failure regions that the sample does not cover.

    This check is required. If it cannot be made, it yields nothing, and the answer is unreliable.
    """
    if not problem.goal.importance(sample).any():
        yield from _check_empty_sample(problem, sample)
        return
    targets = search.targets(sample, problem.goal.integrands(sample))
    if not targets:
        return
    exploration_calls = max(
        problem.remaining - calls_per_trace(problem.dimension),
        problem.remaining * 2 / 3,
        BARE_SAMPLES,
    )
    if search.explore(problem.within(exploration_calls), targets) < MIN_EXPLORATION_SAMPLES:
        finding = "The budget is too small to search for failure regions that the method missed."
        yield Check(MISSED_REGIONS, False, finding, "not-searched", "Raise the budget.")
        return

    if gap := gap_to_limit(search, sample):
        strengthen(search, problem.within(exploration_calls / 2), targets[0], gap, WANTED_POWER)
    all_findings = [search.examine(problem, target) for target in targets]
    with_missed_region = [findings for findings in all_findings if _misses_too_much(findings)]
    unsettled = [findings for findings in all_findings if not findings.settled]
    if with_missed_region:
        yield _missed_region_check(problem, with_missed_region[0])
    elif unsettled:
        yield _unsettled_check(unsettled[0])
    else:
        yield _passed_check(problem, all_findings, _is_weak(search, all_findings[0]))


def _check_empty_sample(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Pass a sample with no failure point only if its bound follows from plain Monte Carlo."""
    bound = intervals.binomial(0, problem.tally.plain_draws).high
    estimates = problem.goal.estimates(sample)
    if estimates and all(each.low == 0 and bound <= each.high < 1 for each in estimates):
        finding = (
            "No sample reached the event. The upper bound is the exact one for plain Monte Carlo "
            "samples, so it already allows for any failure region that they missed."
        )
        yield Check(MISSED_REGIONS, True, finding)


def _misses_too_much(findings: Findings) -> bool:
    """Return whether the missed regions could spoil the interval or take it across the limit."""
    missing = sum(amount for _, amount in findings.missed)
    tolerance = min(tolerated_shortfall(findings.target.integrand), findings.target.gap_to_limit)
    # Written as a negation so that NaN counts as too much.
    return not missing <= tolerance


def _missed_region_check(problem: Problem, findings: Findings) -> Check:
    """Return the failed check that describes the largest of the missed regions."""
    integrand = findings.target.integrand
    region, amount = max(findings.missed, key=lambda pair: pair[1])
    outputs = list(scalar_columns(region.sample.batch.outputs).values())
    if integrand.threshold is None and np.isinf(outputs).any():
        contribution = "an infinite amount"
    else:
        contribution = f"about {short(amount / (integrand.unit or 1), 2)}"

    most_calls_failed = not outputs or np.isnan(outputs).any(axis=0).mean() > 1 / 2
    if most_calls_failed and problem.evaluator.invalid == "stop":
        discovery, remedy = "the model failing", FIX_MODEL
    else:
        discovery, remedy = integrand.name, RAISE_BUDGET
    finding = (
        f"A search of extreme input values found {discovery} in a region that the method missed, "
        f"near {_describe_location(problem, region)}. That region contributes {contribution}, "
        f"compared with an estimate of {short(integrand.estimate.value, 2)}, so the answer cannot "
        "be trusted."
    )
    return Check(MISSED_REGIONS, False, finding, "missed-mode", remedy)


def _describe_location(problem: Problem, region: FailureRegion) -> str:
    """Return the names and values of the inputs that are most unusual in a region."""
    inputs = problem.model.inputs
    point = region.offset * region.axis[None]
    x = inputs.from_normal(point)[0]
    sigmas = np.abs(inputs.standardised(point)[0])
    most_extreme = np.argsort(-sigmas)[:MAX_NAMED_INPUTS]
    named = [k for k in most_extreme if sigmas[k] >= MIN_NAMED_SHARE * sigmas.max()]
    return inputs.glossary.sentence({inputs.labels[k]: float(f"{x[k]:.4g}") for k in named})


def _unsettled_check(findings: Findings) -> Check:
    """Return the failed check for failure points that could be neither explained nor traced."""
    finding = (
        f"In a search of extreme input values, {findings.unexplained:,} of {findings.samples:,} "
        f"exploration samples reached {findings.target.integrand.name} in places that the method's "
        "sample does not account for. There were too few calls to find out whether they belong to "
        "a failure region that the method missed."
    )
    return Check(MISSED_REGIONS, False, finding, "unexplained-hits", RAISE_BUDGET)


def _passed_check(problem: Problem, all_findings: list[Findings], is_weak: bool) -> Check:
    """Return the passed check, which states the power of the search and what it found."""
    first = all_findings[0]
    # For quantiles, the rarest level stands for all. A conditional mean has an event and a loss.
    reported = [first] if problem.goal.exceedances else all_findings
    power = describe_power(
        all_findings[-1].samples, first.target.significant_probability, first.miss_probability
    )
    sentences = [power, *map(_describe_failure_points, reported), describe_limits(problem)]
    caution = _weak_search_warning(first) if is_weak else None
    return Check(MISSED_REGIONS, True, " ".join(sentences), caution=caution)


def _is_weak(search: RegionSearch, findings: Findings) -> bool:
    """Return whether the search could easily have missed a region, and no other check says so."""
    target = findings.target
    if findings.miss_probability <= WEAK_SEARCH_PROBABILITY:
        return False
    if target.integrand.threshold is None:
        return True
    if decides_pass(search):
        return False
    as_large_as_answer = Gap(target.integrand.threshold, target.probability)
    return measure_power(search, target.sample, as_large_as_answer) < 1 - WEAK_SEARCH_PROBABILITY


def _weak_search_warning(findings: Findings) -> Notice:
    """Return the warning that the search could easily have missed a significant region."""
    if findings.failures >= SATURATED_SHARE * findings.samples:
        cause = "Because most combinations of extreme inputs already cause the event"
        remedy = "ask about it in a separate question"
    else:
        cause = "With so few calls"
        remedy = "raise the budget"
    message = (
        f"{cause}, the search could miss a further failure mode that the output gives no hint of. "
        f"If the model can have such a mode, {remedy}."
    )
    return Notice("weak-search", message)


def describe_power(samples: int, probability: float, miss_probability: float) -> str:
    """Say how often this many exploration samples would miss a half-space of this probability."""
    if miss_probability > 0.95:
        return (
            f"The model was run at {samples:,} exploration samples with extreme input values. They "
            "add little to the method's own search for failure regions in this problem."
        )
    runs_per_miss = 1 / max(miss_probability, 1e-300)
    if runs_per_miss > 1e6:
        frequency = "less than once in a million runs"
    elif runs_per_miss < 10:
        frequency = f"about {miss_probability:.0%} of the time"
    else:
        rounded = float(f"{runs_per_miss:.2g}")
        frequency = f"about once in {rounded:,.0f} runs"
    return (
        f"To search for missed failure regions, the model was run at {samples:,} exploration "
        "samples with extreme input values. If a separate region with a flat boundary had a "
        f"probability of {short(probability, 2)} or more, the search would miss it {frequency}."
    )


def _describe_failure_points(findings: Findings) -> str:
    """Say how many exploration samples were failure points, and how they were accounted for."""
    name = findings.target.integrand.name
    if not findings.failures:
        return f"None of the exploration samples reached {name}."
    explained = findings.failures - findings.unexplained
    share = f"{explained:,}" if findings.unexplained else "all"
    text = (
        f"Of the exploration samples, {findings.failures:,} reached {name}, and the method's "
        f"sample accounts for {share} of those"
    )
    if findings.traced:
        text += (
            f" ({findings.traced:,} of them were traced back towards typical input values to check)"
        )
    if findings.unexplained:
        text += f". The rest ({findings.unexplained:,}) were not traced, and are assumed similar"
    return text + "."


def describe_limits(problem: Problem) -> str:
    """Say what the search cannot see, and at how many of its points the model failed."""
    failed = problem.evaluator.failed_probes
    if not failed:
        return SEARCH_LIMITS
    return f"The model failed at {failed:,} of all the extreme points tested. {SEARCH_LIMITS}"

"""The check that a sample's weights agree with probabilities that are known independently.

`sample-weights` fails if the weights add up to clearly more than 1, or for a mean over everything
to clearly less. It also fails if up to 60 calls measure a part of the main failure region directly,
and contradict them (`wrong-weights`). On a flat limit state this detects weights that are a fifth
too low, but on a ring a third too low can pass. `mixture` does not need it, since the search
measures its regions.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from ..core.check import Check
from ..core.digits import short
from ..core.integrand import Integrand, indicator
from ..core.intervals import NORMAL_QUANTILE
from ..core.numerics import unit
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..search.region_mass import FALSE_ALARM_SIGMAS, integral, tolerated_shortfall
from ..search.region_search import RegionSearch

NAME = "sample-weights"
# If all of this many points fail, at least 89% of their half-space lies in the event.
MAX_POINTS = 60
MIN_POINTS = 10
# The check takes at most this share of the calls that are left.
CALL_SHARE = 0.5
# The share of the sample's failure probability that lies short of the half-space.
SHORT_SHARE = 0.3
# The total weight is skewed, so it may be off by this factor beyond its own estimated error.
TOTAL_TOLERANCE = 1.25
REMEDY = 'Use method = "auto". If the method comes from a plugin, check its weights.'


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Test the weights on the whole space, and then within the main failure region."""
    if not problem.goal.importance(sample).any():
        return
    integrands = problem.goal.integrands(sample)
    has_event = any(integrand.threshold is not None for integrand in integrands)
    total = WeightedSample.mean(sample, np.ones(len(sample)), np.ones(len(sample), bool), False)
    error = FALSE_ALARM_SIGMAS * (total.high - total.value) / NORMAL_QUANTILE
    is_too_high = total.value - error > TOTAL_TOLERANCE
    # Only a sample of an event may leave part of the space out.
    is_too_low = not has_event and total.value + error < 1 / TOTAL_TOLERANCE
    if is_too_high or is_too_low:
        finding = (
            f"The weights of the method's sample add up to {short(total.value, 3)}, but the "
            "probability of all inputs together is 1."
        )
        yield Check(NAME, False, finding, "wrong-weights", REMEDY)
    elif has_event:
        yield from _check_main_region(problem, sample, integrands, search)


def _check_main_region(
    problem: Problem, sample: WeightedSample, integrands: list[Integrand], search: RegionSearch
) -> Iterator[Check]:
    """Measure the event within one half-space directly, and compare that with the sample.

    The half-space lies just inside the sample's largest failure mode, so on a flat limit state
    nearly all of it fails, and a few calls give its probability closely. The search for missed
    regions would not notice a mistake that scales every weight by the same modest factor.
    """
    count = int(min(MAX_POINTS, CALL_SHARE * problem.remaining))
    if count < MIN_POINTS or (threshold := integrands[0].threshold) is None:
        return
    (target,) = search.targets(sample, integrands[:1])
    axes = search.mode_axes(target)
    if not axes:
        return
    projections = target.points @ np.transpose(axes)
    modes = np.argmax(projections, axis=1)
    largest = np.argmax(np.bincount(modes))
    axis = unit(axes[largest])
    offset = float(np.quantile(projections[modes == largest, largest], SHORT_SHARE))
    half_space = float(ndtr(-offset))
    if not (axis.any() and half_space):
        return

    points = search.rng.standard_normal((count, problem.dimension))
    along = -ndtri(half_space * search.rng.uniform(1e-9, 1, count))
    points += np.outer(along - points @ axis, axis)
    failures = np.count_nonzero(integrands[0].values(problem.probe(points)))
    lowest_share = betaincinv(failures, count - failures + 1, ndtr(-FALSE_ALARM_SIGMAS))
    measured = half_space * lowest_share if failures else 0.0

    in_event = integrands[0].values(sample.batch) > 0
    event = indicator("the event", threshold, sample.probability(in_event))
    held = integral(sample, event, in_event & (sample.batch.points @ axis > offset))
    error = (held.high - held.value) / NORMAL_QUANTILE
    tolerance = max(FALSE_ALARM_SIGMAS * error, tolerated_shortfall(event))
    passed = measured - tolerance <= held.value <= half_space + tolerance
    finding = (
        f"{count} further calls show that one part of the main failure region has a probability "
        f"between {short(measured, 2)} and {short(half_space, 2)}. The method's sample gives it "
        f"{short(held.value, 2)}, "
    )
    finding += "which is consistent with that." if passed else "so its weights are wrong there."
    yield Check(NAME, bool(passed), finding, "wrong-weights", REMEDY)

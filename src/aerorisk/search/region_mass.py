"""How much of an integral lies in a failure region, and how much of that a sample lacks.

A small independent sample measures the region. Its result is compared with the mass that the
method's own sample has there.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import betaincinv, log_ndtr, ndtr, ndtri, ndtri_exp

from ..core.integrand import Integrand
from ..core.numerics import Array, effective_size, resample, squared_norm, unit
from ..core.results import Estimate
from ..core.sample import Batch, WeightedSample
from .regions import FailureRegion

# The size of a region's independent sample. It is enough to show that the event fills at least
# three quarters of a half-space.
REGION_SAMPLES = 24
# A run measures several regions, so each side of a comparison may be wrong only this rarely.
FALSE_ALARM_PROBABILITY = 1e-3
# The number of standard errors that corresponds to that probability.
FALSE_ALARM_SIGMAS = -float(ndtri(FALSE_ALARM_PROBABILITY))
# A sample with at most this share of its mass on one side has sampled the other side as well.
ONE_SIDED_SHARE = 0.6
# A shortfall counts only if it exceeds both this share of the interval's width, which would spoil
# the interval's coverage, and this share of the answer, which is a quarter of a significant region.
TOLERATED_WIDTH_SHARE = 0.25
TOLERATED_ANSWER_SHARE = 0.005
# The normal of a rough region is known only to about 25°. One of the region's failure points may
# then seem to lie this far short of it.
ROUGH_SLACK = 1.5
# For the same reason, a rough region may seem this much farther from the origin than it is.
ROUGH_EXCESS = 0.3


def integral(sample: WeightedSample, integrand: Integrand, inside: Array | bool = True) -> Estimate:
    """Estimate the integral from all of the sample's points, or from those marked in `inside`."""
    values = integrand.values(sample.batch) * inside
    if not values.any():
        return Estimate(0.0, 0.0, 0.0)
    # The base class is used because a thinned Monte Carlo sample keeps a running mean, which is not
    # the mean of these values.
    return WeightedSample.mean(sample, values, values > 0, conditional=False)


def sample_beyond_faces(
    faces: Array, offsets: Array, evaluate: Callable[[Array], Batch], rng: Generator
) -> WeightedSample:
    """Sample the region where `faces @ u > offsets`, by the GHK simulator.

    The coordinate of each face is sampled from a truncated normal, given the earlier coordinates.
    """
    basis, triangle = np.linalg.qr(faces.T)
    signs = np.where(np.diag(triangle) < 0, -1, 1)
    basis = basis * signs
    triangle = triangle * signs[:, None]
    z = np.zeros((REGION_SAMPLES, len(faces)))
    log_ratios = np.zeros(REGION_SAMPLES)
    for face, offset in enumerate(offsets):
        log_tails = log_ndtr((z @ triangle[:, face] - offset) / max(triangle[face, face], 1e-3))
        strata = (
            rng.permutation(REGION_SAMPLES) + rng.uniform(1e-9, 1, REGION_SAMPLES)
        ) / REGION_SAMPLES
        z[:, face] = -ndtri_exp(np.maximum(np.log(strata) + log_tails, -700))
        log_ratios += log_tails
    noise = rng.standard_normal((REGION_SAMPLES, len(basis)))
    points = noise + (z - noise @ basis) @ basis.T
    return WeightedSample.independent(evaluate(points), log_ratios)


def mirror_image(
    sample: WeightedSample, integrand: Integrand, evaluate: Callable[[Array], Batch], rng: Generator
) -> FailureRegion | None:
    """Return the half-space opposite a one-sided sample, or None if the sample is not one-sided.

    The half-space is measured by reflecting the sample's failure points through the origin.
    Reflection preserves the density, so it reveals the other half of a two-sided event of any
    shape.
    """
    points = sample.batch.points
    weights = sample.weights * (integrand.values(sample.batch) > 0)
    total = weights @ points
    # With many inputs, every point lies on the side of a mean that it is part of.
    agrees_with_others = points @ total - weights * squared_norm(points) > 0
    if weights @ agrees_with_others <= ONE_SIDED_SHARE * weights.sum():
        return None
    axis = -unit(total)
    sampled_side = weights * (points @ axis < 0)
    images = -points[resample(sampled_side, REGION_SAMPLES, rng)]
    reflected = WeightedSample.independent(evaluate(images), math.log(sampled_side.sum()))
    offset = float(np.mean(images @ axis))
    return FailureRegion(axis, offset, axis[None], np.zeros(1), reflected, points[:0])


def _mass_lower_bound(independent: WeightedSample, integrand: Integrand) -> float:
    """Return a lower confidence bound on the integral over a region, from its independent sample.

    It is a bound on the share of the terms that are positive, times a bound on their mean.
    """
    terms = REGION_SAMPLES * independent.weights * integrand.values(independent.batch)
    positive = terms[terms > 0]
    count = len(positive)
    if not count:
        return 0.0
    share = betaincinv(count, REGION_SAMPLES - count + 1, FALSE_ALARM_PROBABILITY)
    # The mean of positive terms is bounded below through their logarithms, whatever their skew.
    logs = np.log(positive)
    return float(share * math.exp(logs.mean() - FALSE_ALARM_SIGMAS * logs.std() / math.sqrt(count)))


def excess_mass(
    independent: WeightedSample,
    sample: WeightedSample,
    inside: Array,
    integrand: Integrand,
    by_chance: float = 0.0,
) -> float:
    """Return how much more mass the independent sample has than the points marked in `inside`.

    The result is 0 if sampling error can explain the difference, or if it may be below `by_chance`.
    """
    covered = integral(sample, integrand, inside)
    upper_bound = covered.value + FALSE_ALARM_SIGMAS / 2 * (covered.high - covered.value)
    upper_bound = max(upper_bound, covered.value + by_chance)
    if _mass_lower_bound(independent, integrand) <= upper_bound:
        return 0.0
    return integral(independent, integrand).value - covered.value


def _chance_shortfall(sample: WeightedSample, integrand: Integrand) -> float:
    """Return the largest mass that a sound sample could miss altogether by chance.

    With many similar modes, a sample has no point in most of them, and makes up for that in the
    others. The allowance is never more than the half-width of the sample's interval.
    """
    terms = sample.weights * integrand.values(sample.batch)
    if not terms.any():
        return 0.0
    independent = terms if sample.stratified else np.bincount(sample.groups, terms)
    allowance = -math.log(FALSE_ALARM_PROBABILITY) * terms.sum() / effective_size(independent)
    whole = integral(sample, integrand)
    return float(min(allowance, whole.high - whole.value))


def shortfall(
    region: FailureRegion,
    sample: WeightedSample,
    integrand: Integrand,
    gap_to_limit: float = math.inf,
) -> float:
    """Return how much of the integral over a region the sample lacks.

    The faces of a rough region enclose only its far edge. If the sample has under half of that
    edge's mass in the whole neighbourhood, its shortfall is measured against the whole region.
    A sample with few points in the region counts at its lower confidence bound. A shortfall that
    could close the gap to the limit is never put down to chance.
    """
    points = sample.batch.points
    inside = region.contains(points)
    if region.rough:
        edge_mass = integral(region.sample, integrand).value
        nearby = integral(sample, integrand, region.contains(points, ROUGH_SLACK))
        has_few_points = integral(sample, integrand, inside).low <= 0
        nearby_mass = nearby.low if has_few_points else nearby.value
        if nearby_mass < edge_mass / 2:
            log_whole_to_edge = log_ndtr(ROUGH_EXCESS - region.offset) - log_ndtr(-region.offset)
            return max(edge_mass * math.exp(log_whole_to_edge) - nearby.value, 0.0)
    by_chance = min(_chance_shortfall(sample, integrand), gap_to_limit)
    return excess_mass(region.sample, sample, inside, integrand, by_chance)


def tolerated_shortfall(integrand: Integrand) -> float:
    """Return the largest shortfall that the answer can tolerate, in the units of the integral."""
    estimate = integrand.estimate
    width = estimate.high - estimate.low
    return (
        max(TOLERATED_WIDTH_SHARE * width, TOLERATED_ANSWER_SHARE * abs(estimate.value))
        * integrand.unit
    )


def best_offset(
    axis: Array, offsets: Array, values: Array, sample: WeightedSample, integrand: Integrand
) -> int:
    """Return the index of the offset beyond which the sample seems to lack the most mass.

    `values` holds the integrand at each of the `offsets` along the axis.
    """
    contributions = sample.weights * integrand.values(sample.batch)
    covered = (sample.batch.points @ axis > offsets[:, None]) @ contributions
    return int(np.argmax(values * ndtr(-offsets) - covered))

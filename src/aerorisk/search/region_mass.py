"""How much of an integral lies in a region: by fresh draws, and according to a sample."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import betaincinv, log_ndtr, ndtr, ndtri, ndtri_exp

from ..core.integrand import Integrand
from ..core.numerics import Array, resample, unit
from ..core.results import Estimate
from ..core.sample import Batch, WeightedSample
from .regions import FailureRegion

# Enough to show that a half-space holds at least three quarters of its probability.
DRAWS = 24
# A run weighs several regions, so each end of a comparison may err only this rarely.
FALSE_ALARM = 1e-3
SIGMAS = -float(ndtri(FALSE_ALARM))
# A sample with less than this share on one side has sampled the other as well.
LOPSIDED = 0.6
# A shortfall counts if it is over this share of the interval, which would spoil its coverage, and
# over this share of the answer, which is a quarter of what the search is sized to find.
OF_WIDTH, OF_ANSWER = 0.25, 0.005
# With a normal known only to about 25°, a hit of a region may seem this far short of it, and the
# region this much farther out than it is.
ROUGH_SLACK, ROUGH_EXCESS = 1.5, 0.3


def integral(sample: WeightedSample, integrand: Integrand, inside: Array | bool = True) -> Estimate:
    """The sample's estimate, over all its points or over those marked."""
    values = integrand.values(sample.batch) * inside
    if not values.any():
        return Estimate(0.0, 0.0, 0.0)
    # Plain draws that were thinned keep a running mean, which is not of these values.
    return WeightedSample.mean(sample, values, values > 0, conditional=False)


def draw_beyond(
    faces: Array, offsets: Array, call: Callable[[Array], Batch], rng: Generator
) -> WeightedSample:
    """Draws that lie beyond every face, each cut off given those before (the GHK simulator)."""
    basis, heights = np.linalg.qr(faces.T)
    signs = np.where(np.diag(heights) < 0, -1, 1)
    basis, heights = basis * signs, heights * signs[:, None]
    z, log_ratios = np.zeros((DRAWS, len(faces))), np.zeros(DRAWS)
    for face, offset in enumerate(offsets):
        log_tails = log_ndtr((z @ heights[:, face] - offset) / max(heights[face, face], 1e-3))
        strata = (rng.permutation(DRAWS) + rng.uniform(1e-9, 1, DRAWS)) / DRAWS
        z[:, face] = -ndtri_exp(np.maximum(np.log(strata) + log_tails, -700))
        log_ratios += log_tails
    points = rng.standard_normal((DRAWS, len(basis)))
    return WeightedSample.independent(call(points + (z - points @ basis) @ basis.T), log_ratios)


def mirror_image(
    sample: WeightedSample, integrand: Integrand, call: Callable[[Array], Batch], rng: Generator
) -> FailureRegion | None:
    """The side that a lopsided sample neglects, weighed by reflecting the other through the origin.

    That keeps the density, so it shows the second half of a two-sided event of any shape.
    """
    points, weights = sample.batch.points, sample.weights * (integrand.values(sample.batch) > 0)
    axis = -unit(weights @ points)
    own = weights * (points @ axis < 0)
    if own.sum() <= LOPSIDED * weights.sum():
        return None
    images = -points[resample(own, DRAWS, rng)]
    fresh = WeightedSample.independent(call(images), math.log(own.sum()))
    offset = float(np.mean(images @ axis))
    return FailureRegion(axis, offset, axis[None], np.zeros(1), fresh, points[:0])


def least_mass(fresh: WeightedSample, integrand: Integrand) -> float:
    """A lower bound from the fresh draws: on the share that hit, times one on their mean."""
    terms = DRAWS * fresh.weights * integrand.values(fresh.batch)
    if not len(found := terms[terms > 0]):
        return 0.0
    share = betaincinv(len(found), DRAWS - len(found) + 1, FALSE_ALARM)
    # The mean of positive terms is bounded below through their logarithms, whatever their skew.
    logs = np.log(found)
    return float(share * math.exp(logs.mean() - SIGMAS * logs.std() / math.sqrt(len(found))))


def excess(
    fresh: WeightedSample, sample: WeightedSample, inside: Array, integrand: Integrand
) -> float:
    """How much more fresh draws found than the points marked hold; 0 if chance can explain it."""
    held = integral(sample, integrand, inside)
    if least_mass(fresh, integrand) <= held.value + SIGMAS / 2 * (held.high - held.value):
        return 0.0
    return integral(fresh, integrand).value - held.value


def shortfall(region: FailureRegion, sample: WeightedSample, integrand: Integrand) -> float:
    """How much of a region the sample lacks.

    Rough planes take in only the far edge of a region. A sample with under half as much in all
    the surroundings is charged with the whole region. Few points count at their lower bound.
    """
    points = sample.batch.points
    inside = region.contains(points)
    if region.rough:
        edge = integral(region.sample, integrand).value
        around = integral(sample, integrand, region.contains(points, ROUGH_SLACK))
        few = integral(sample, integrand, inside).low <= 0
        if (around.low if few else around.value) < edge / 2:
            nearer = log_ndtr(ROUGH_EXCESS - region.offset) - log_ndtr(-region.offset)
            return max(edge * math.exp(nearer) - around.value, 0.0)
    return excess(region.sample, sample, inside, integrand)


def allowance(integrand: Integrand) -> float:
    """The shortfall that an answer can bear, in the integral's units."""
    found = integrand.estimate
    return max(OF_WIDTH * (found.high - found.low), OF_ANSWER * abs(found.value)) * integrand.unit


def best_offset(
    axis: Array, offsets: Array, values: Array, sample: WeightedSample, integrand: Integrand
) -> int:
    """Along an axis with these values, the offset beyond which the sample seems to lack most."""
    parts = sample.weights * integrand.values(sample.batch)
    held = (sample.batch.points @ axis > offsets[:, None]) @ parts
    return int(np.argmax(values * ndtr(-offsets) - held))

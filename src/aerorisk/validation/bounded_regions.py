"""The check for small, bounded failure regions that the sample does not cover.

Exploration samples are too sparse to land in such a region, so this check follows the output
towards the event from new starting points.

It uses Newton's method from up to 48 points in each round, or 600 once one bounded region is known.
`bounded-parts` fails if that reaches a region that the sample lacks (`missed-mode`). If the calls
run out first, the answer keeps its verdict and has the warning `weak-search`. `mixture` makes this
search itself.

The search has no stated power. It can miss a region that the output leads to only from a small
neighbourhood. A surrogate seldom leaves enough calls for it, and can smooth a second target away.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.check import Check
from ..core.digits import short
from ..core.integrand import Integrand
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Notice
from ..core.sample import Level, WeightedSample
from ..densities.gaussians import fit_gaussians
from ..densities.proposals import cube_width
from ..densities.training import TrainingSet, informative_subspace, orthonormal_basis
from ..search import region_mass
from ..search.coverage import SearchTarget
from ..search.region_samples import SampledRegion, is_bounded
from ..search.region_search import RegionSearch
from ..search.restarts import search_bounded_regions

NAME = "bounded-parts"
# About this many calls are needed to reach a region and fit a density to it, besides gradients.
MIN_CALLS_TO_MEASURE = 150
# About this many calls are needed only to reach a region.
MIN_CALLS_TO_REACH = 40
# A few samples from a roughly fitted density can underestimate a region by up to this factor.
UNDERESTIMATE_FACTOR = 10

REMEDY = 'Use method = "mixture", with 10,000 calls or more.'
WEAK_SEARCH_WARNING = Notice(
    "weak-search",
    "The event is a small, bounded region of the inputs, and too few calls were left to search for "
    "other regions like it. If the model can have several, raise the budget, or give each region "
    "its own output and combine the conditions with `any`.",
)


def check(
    problem: Problem,
    sample: WeightedSample,
    search: RegionSearch,
    bounded: bool = False,
    enumerated: bool = False,
) -> Iterator[Check]:
    """Search for bounded failure regions with the calls that the main search left.

    Unlike that search, this one has no known probability of finding a region. `bounded` says that
    the event is already known to be bounded; otherwise a few calls test that. `enumerated` says
    that the method listed the regions from the model's structure, so a quick search is enough.
    """
    rng = search.rng
    integrands = problem.goal.integrands(sample)
    if not integrands or integrands[0].threshold is None:
        return
    integrand = integrands[0]
    threshold = Level(integrands[0].threshold)
    target = SearchTarget.of(sample, integrand, None, False, rng)
    if not target.integral:
        return
    bounded = bounded or is_bounded(problem, target.points, threshold)
    can_measure = problem.remaining >= MIN_CALLS_TO_MEASURE
    if not (can_measure or bounded):
        return

    new_regions: list[SampledRegion] = []
    finished = False
    if problem.remaining >= MIN_CALLS_TO_REACH:
        training = TrainingSet.from_log_weights(target.points, np.zeros(len(target.points)))
        known_region = SampledRegion(training, np.array(search.mode_axes(target)), bounded)
        for_measuring = 2 * region_mass.REGION_SAMPLES if can_measure else 0
        restarts = problem.within(problem.remaining - for_measuring)
        regions, finished = search_bounded_regions(
            restarts, [known_region], [], sample.batch, threshold, rng, enumerated
        )
        new_regions = regions[1:]

    shortfalls = [_shortfall(problem, region, sample, integrand, rng) for region in new_regions]
    missing = sum(shortfalls)
    passed = UNDERESTIMATE_FACTOR * missing <= region_mass.tolerated_shortfall(integrand)
    if not passed:
        largest = new_regions[int(np.argmax(shortfalls))]
        finding = _describe_missed(problem, largest, missing, integrand)
    elif finished:
        finding = (
            "A search for small, separate failure regions followed the output towards the event "
            "from new starting points. It found no significant region that the method had missed."
        )
    else:
        finding = (
            "The calls ran out before the search for small, separate failure regions had finished, "
            "so such a region is not ruled out."
        )
    caution = WEAK_SEARCH_WARNING if passed and bounded and not finished else None
    yield Check(NAME, passed, finding, "missed-mode", REMEDY, caution)


def _describe_missed(
    problem: Problem, largest: SampledRegion, missing: float, integrand: Integrand
) -> str:
    """Return the finding for missed regions that together hold `missing` of the integral."""
    inputs = problem.model.inputs
    x = inputs.from_normal(largest.training.points[:1])[0]
    place = inputs.glossary.sentence(inputs.describe(x, constants=False))
    finding = (
        "A search from new starting points found at least one small, separate failure region that "
        f"the method missed, at {place}."
    )
    if missing < math.inf:
        return (
            f"{finding} The missed probability is about {short(missing / integrand.unit, 2)}, so "
            "the answer may be wrong by more than its interval shows."
        )
    return f"{finding} Too few calls were left to measure how much probability was missed."


def _shortfall(
    problem: Problem,
    region: SampledRegion,
    sample: WeightedSample,
    integrand: Integrand,
    rng: Generator,
) -> float:
    """Return how much of the integral the sample lacks in the ellipsoid around a region's points.

    The result is infinite if too few calls are left, since an unmeasured region may be of any size.
    """
    if problem.remaining < region_mass.REGION_SAMPLES:
        return math.inf
    if len(region.normals):
        basis = orthonormal_basis(region.normals)
    else:
        basis = informative_subspace(region.training)
    density = fit_gaussians(region.training, basis, 1, rng)

    def in_ellipsoid(points: Array) -> Array:
        return density.log_ratio(points) >= density.log_ratio(region.training.points).min()

    uniforms = rng.uniform(
        math.ulp(1), 1, (region_mass.REGION_SAMPLES, cube_width(problem.dimension))
    )
    points = density.draw(uniforms, rng)
    log_ratios = np.where(in_ellipsoid(points), -density.log_ratio(points), -np.inf)
    independent = WeightedSample.independent(problem.probe(points), log_ratios)
    return region_mass.excess_mass(
        independent, sample, in_ellipsoid(sample.batch.points), integrand
    )

"""Does the output lead to a small bounded part of the event that the sample lacks?"""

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
from ..search.region_samples import Branch, is_bounded
from ..search.region_search import RegionSearch
from ..search.restarts import restart_lost_branches

NAME = "bounded-parts"
# About what it takes to reach a part and fit it, besides its gradients; and to only reach it.
FEWEST_CALLS, FEWEST_TO_REACH = 150, 40
# A few draws from a rough fit can underweigh a part by as much as this.
UNDERWEIGHED = 10
WEAK_SEARCH = Notice(
    "weak-search",
    "The event is a small closed region, and too few calls were left to search for others like "
    "it. If the model can have several, raise the budget, or give each an output of its own and "
    "join them with `any`.",
)


def check(
    problem: Problem,
    sample: WeightedSample,
    search: RegionSearch,
    bounded: bool = False,
    enumerated: bool = False,
) -> Iterator[Check]:
    """This uses the calls that the search left, and claims no power.

    If the event is not known to be `bounded`, a few calls find out.
    """
    rng, integrands = search.rng, problem.goal.integrands(sample)
    if not integrands or (integrand := integrands[0]).threshold is None:
        return
    if not (target := SearchTarget.of(sample, integrand, None, False, rng)).integral:
        return
    threshold = Level(integrand.threshold)
    bounded = bounded or is_bounded(problem, target.points, threshold)
    if problem.remaining < FEWEST_CALLS and not bounded:
        return
    parts, ended = list[Branch](), False
    if problem.remaining >= FEWEST_TO_REACH:
        training = TrainingSet.from_log_weights(target.points, np.zeros(len(target.points)))
        known = Branch(training, np.array(search.mode_axes(target)), bounded)
        kept = 2 * region_mass.DRAWS * (problem.remaining >= FEWEST_CALLS)
        restarts = problem.within(problem.remaining - kept)
        (_, *parts), ended = restart_lost_branches(
            restarts, [known], [], sample.batch, threshold, rng, enumerated
        )
    shortfalls = [_shortfall(problem, each, sample, integrand, rng) for each in parts]
    passed = UNDERWEIGHED * (missing := sum(shortfalls)) <= region_mass.allowance(integrand)
    outcome = "no small separate part that the sample lacks"
    if not passed:
        inputs, largest = problem.model.inputs, parts[int(np.argmax(shortfalls))]
        x = inputs.from_normal(largest.training.points[:1])[0]
        place = inputs.glossary.sentence(inputs.describe(x, constants=False))
        worth = f", worth about {short(missing / integrand.unit, 2)}" if missing < math.inf else ""
        outcome = f"small parts that the sample lacks{worth}; one is at {place}"
    finding = f"Following the output uphill from new starting points led to {outcome}."
    if passed and not ended:
        finding = "The calls ran out before a search for small separate parts had ended."
    caution = WEAK_SEARCH if passed and bounded and not ended else None
    remedy = 'Use method = "mixture", with 10,000 calls or more.'
    yield Check(NAME, passed, finding, "missed-mode", remedy, caution)


def _shortfall(
    problem: Problem, part: Branch, sample: WeightedSample, integrand: Integrand, rng: Generator
) -> float:
    """Within the ellipsoid that holds the part's points. One that is not weighed may be vast."""
    if problem.remaining < region_mass.DRAWS:
        return math.inf
    basis = (
        orthonormal_basis(part.normals)
        if len(part.normals)
        else informative_subspace(part.training)
    )
    density = fit_gaussians(part.training, basis, 1, rng)

    def near(points: Array) -> Array:
        return density.log_ratio(points) >= density.log_ratio(part.training.points).min()

    cube = rng.uniform(math.ulp(1), 1, (region_mass.DRAWS, cube_width(problem.dimension)))
    points = density.draw(cube, rng)
    log_ratios = np.where(near(points), -density.log_ratio(points), -np.inf)
    fresh = WeightedSample.independent(problem.probe(points), log_ratios)
    return region_mass.excess(fresh, sample, near(sample.batch.points), integrand)

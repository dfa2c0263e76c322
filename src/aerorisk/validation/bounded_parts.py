"""Does the output lead to a small bounded part of the event that the sample lacks?"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from ..core.digits import short
from ..core.goal import Integrand
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.sample import Level, WeightedSample
from ..densities.gaussians import fit_gaussians
from ..densities.proposals import cube_width
from ..densities.training import TrainingSet, span, subspace
from ..estimators.mixture.branches import Branch, is_bounded
from ..estimators.mixture.restarts import restart_lost_branches
from . import weighing
from .check import Check
from .search import Search
from .target import Target

# About what it takes to reach a part and fit it, besides its gradients.
FEWEST_CALLS = 150
# A few draws from a rough fit mostly underweigh a part, and by as much as this.
UNDERWEIGHED = 10


def check(problem: Problem, sample: WeightedSample, search: Search) -> Iterator[Check]:
    """This uses the calls that the search left, and claims no power."""
    rng = search.rng
    if problem.remaining < FEWEST_CALLS or not (integrands := problem.goal.integrands(sample)):
        return
    if (integrand := integrands[0]).threshold is None:
        return
    if not (target := Target.of(sample, integrand, None, False, rng)).total:
        return
    training = TrainingSet.of(target.points, np.zeros(len(target.points)))
    threshold = Level(integrand.threshold)
    bounded = is_bounded(problem, target.points, threshold)
    known = Branch(training, np.array(search.modes_of(target)), bounded)
    restarts = problem.within(problem.remaining - 2 * weighing.DRAWS)
    (_, *parts), _ = restart_lost_branches(restarts, [known], [], sample.batch, threshold, rng)
    missing = sum(_shortfall(problem, each, sample, integrand, rng) for each in parts)
    passed = UNDERWEIGHED * missing <= weighing.allowance(integrand)
    outcome = "no small separate part that the sample lacks"
    if not passed:
        x = problem.model.inputs.from_normal(parts[0].training.points[:1])[0]
        place = problem.model.inputs.glossary.sentence(
            problem.model.inputs.describe(x, constants=False)
        )
        worth = short(missing / integrand.unit, 2)
        outcome = f"small parts that the sample lacks, worth {worth} or more; one is at {place}"
    finding = f"Following the output uphill from new starting points led to {outcome}."
    yield Check("bounded-parts", passed, finding, "missed-mode", 'Use method = "auto".')


def _shortfall(
    problem: Problem, part: Branch, sample: WeightedSample, integrand: Integrand, rng: Generator
) -> float:
    """Within the ellipsoid that holds the part's points."""
    if problem.remaining < weighing.DRAWS:
        return 0.0
    basis = span(part.normals) if len(part.normals) else subspace(part.training)
    density = fit_gaussians(part.training, basis, 1, rng)

    def near(points: Array) -> Array:
        return density.log_ratio(points) >= density.log_ratio(part.training.points).min()

    cube = rng.uniform(math.ulp(1), 1, (weighing.DRAWS, cube_width(problem.dimension)))
    points = density.draw(cube, rng)
    log_ratios = np.where(near(points), -density.log_ratio(points), -np.inf)
    fresh = WeightedSample.independent(problem.probe(points), log_ratios)
    return weighing.excess(fresh, sample, near(sample.batch.points), integrand)

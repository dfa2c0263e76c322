"""The proposals for events with too many failure modes for each to have its own component."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.evaluator import Evaluator
from ...core.goal import Bound, Event
from ...core.inputs import Inputs, Variable
from ...core.model import Model
from ...core.numerics import Array, effective_size, resample, unit
from ...core.problem import Problem
from ...densities.modes import reliability_index
from ...densities.orthants import Orthants
from ...densities.product_classes import (
    FailurePoints,
    ProductFit,
    fit_products,
    fit_template_copies,
)
from ...densities.proposals import MixtureDensity, Proposal, ShiftedNormals
from ...distributions.continuous import Normal
from ...search.components import ComponentPlanes
from ...search.descents import Descents
from ...search.kernels import GaussianKernel
from ..splitting import subset_simulation
from .exploration import Exploration

# More points than this are thinned before a fit, which bounds its time.
MAX_POINTS = 3000
# The points of the searches are biased, so their weight falls by this factor with each round. They
# are dropped after the number of rounds that follows.
SEED_DECAY = 3
SEEDED_ROUNDS = 2
# A descent gives this many points, which differ in the coordinates that it found to be free.
POINTS_PER_DESCENT = 4
# What each such point, and each point of a traced region, is worth in independent points.
SEED_WORTH = 0.5
# A descent that ends far out may stand for many similar modes, so its weight is only this power of
# its probability relative to the answer's.
DESCENT_POWER = 0.08
ORTHANT_POWER = 0.35

# The share of the broad products in the first round, and later beside the fitted ones.
INITIAL_BROAD_SHARE = 0.6
BROAD_SHARE = 0.2
# This weight goes to unit normals at the points that the products cover worst, so that a mode
# that has been hit once is not lost before it has enough points for a class of its own.
REPAIR_WEIGHT = 0.15
REPAIRED_POINTS = 30

# The half-spaces of a vector output's components begin short of their limit states by these
# distances, with these weights. Unit normals at the design points have the last weight.
PLANE_MARGINS = ((0.01, 0.7), (0.3, 0.15))
UNTRUNCATED_WEIGHT = 0.15
# The size of the subset simulation on the linearised components, which calls no model.
LINEARISED_PARTICLES = 1500


def initial_proposals(
    problem: Problem, exploration: Exploration, rng: Generator
) -> list[tuple[float, Proposal]]:
    """Return proposals for the first round, with weights relative to all the other proposals."""
    proposals: list[tuple[float, Proposal]] = []
    descents, planes = exploration.descents, exploration.planes
    seeds = _seed_points(problem, exploration, rng)
    if len(seeds.points):
        fit = fit_products(problem.model.inputs, seeds, exploration.normals, rng)
        products = MixtureDensity.of(
            (1 - INITIAL_BROAD_SHARE, fit.classes), (INITIAL_BROAD_SHARE, fit.broad)
        )
        proposals.append((3.0 if len(descents.points) else 0.5, products))
        copies = fit_template_copies(problem.model.inputs, seeds, exploration.normals)
        if copies and exploration.is_crowded and copies[1] > -exploration.log_probability / 3:
            proposals.append((3.0, copies[0]))
    if len(descents.points):
        proposals.append((1.5, _orthants(descents, exploration.log_probability)))
    if len(planes.offsets) and planes.needed == 1:
        proposals.append((3.0, _half_spaces(planes)))
    return proposals


class FittedProducts(NamedTuple):
    single: Proposal
    several: Proposal
    """These are one product and a mixture of them, each with its defences against heavy weights."""
    classes: Proposal
    """The mixture with nothing added."""


def fit_to_rounds(
    problem: Problem, exploration: Exploration, sampled: FailurePoints, rounds: int, rng: Generator
) -> FittedProducts:
    """Fit products to the failure points of this many rounds."""
    training = sampled.at_most(MAX_POINTS, rng)
    if rounds <= SEEDED_ROUNDS:
        size = max(effective_size(training.weights), math.sqrt(len(training.weights)))
        scale = training.weights.sum() / size / SEED_DECAY**rounds
        training = FailurePoints.join([training, _seed_points(problem, exploration, rng, scale)])
    fit = fit_products(problem.model.inputs, training, exploration.normals, rng)
    repairs = _at_worst_covered(sampled, fit)
    single, several = (
        MixtureDensity.of(
            (1 - BROAD_SHARE, each), (BROAD_SHARE, fit.broad), (REPAIR_WEIGHT, repairs)
        )
        for each in (fit.single, fit.classes)
    )
    return FittedProducts(single, several, fit.classes)


def fit_to_neglected(
    problem: Problem,
    descents: Descents,
    sampled: FailurePoints,
    normals: Array,
    log_probability: float,
    rng: Generator,
) -> Proposal:
    """Fit products to the ends of some descents, and to failure points that may lie near them.

    The weights are flattened, since the modes may be undersampled by very different factors.
    """
    sampled = replace(sampled, weights=np.sqrt(sampled.weights)).at_most(MAX_POINTS // 3, rng)
    typical_weight = float(np.median(sampled.weights)) if len(sampled.weights) else 1.0
    ends = _descent_points(descents, log_probability, typical_weight, rng)
    fit = fit_products(problem.model.inputs, FailurePoints.join([sampled, ends]), normals, rng)
    return MixtureDensity.of((2, fit.classes), (1, fit.broad))


def _seed_points(
    problem: Problem, exploration: Exploration, rng: Generator, scale: float = 1.0
) -> FailurePoints:
    """Return the failure points of all the searches. A typical one has a weight of `scale`."""
    parts = [FailurePoints.of(np.empty((0, problem.dimension)), scale, SEED_WORTH)]
    for region in exploration.sampled_regions:
        training = region.training
        worth = training.size / len(training.points)
        parts.append(
            FailurePoints.of(training.points, scale * training.weights * training.size, worth)
        )
    for traced in exploration.traced_regions:
        failures = traced.sample.batch.points[problem.goal.importance(traced.sample) > 0]
        parts.append(FailurePoints.of(failures, scale * SEED_WORTH / 2, SEED_WORTH))

    parts.append(_descent_points(exploration.descents, exploration.log_probability, scale, rng))
    if 1 < exploration.planes.needed <= len(exploration.planes.offsets):
        points = _linearised_failures(exploration.planes, rng)
        parts.append(FailurePoints.of(points, scale * SEED_WORTH / 2, SEED_WORTH / 2))
    return FailurePoints.join(parts)


def proposal_for_descents(
    problem: Problem, descents: Descents, normals: Array, log_probability: float, rng: Generator
) -> Proposal:
    """Return a proposal for the modes in which these descents ended, and for similar ones."""
    points = _descent_points(descents, log_probability, 1.0, rng)
    broad = fit_products(problem.model.inputs, points, normals, rng).broad
    orthants = _orthants(descents, log_probability)
    # A mode with a flat boundary extends far beyond the orthant at one of its points.
    centres = np.where(descents.is_free, 0.0, descents.points) + 1e-9
    distances = np.minimum(np.linalg.norm(centres, axis=1), reliability_index(log_probability) + 1)
    normals_at_ends = ShiftedNormals(unit(centres), distances, orthants.shares, truncated=False)
    return MixtureDensity.of((1, broad), (1, orthants), (1, normals_at_ends))


def _descent_points(
    descents: Descents, log_probability: float, scale: float, rng: Generator
) -> FailurePoints:
    points = np.repeat(descents.points, POINTS_PER_DESCENT, axis=0)
    is_free = np.repeat(descents.is_free, POINTS_PER_DESCENT, axis=0)
    log_ratios = -np.sum((points**2 - 1) * ~is_free, axis=1) / 2 - log_probability
    weights = scale * np.exp(DESCENT_POWER * np.minimum(log_ratios, 0))
    return FailurePoints.of(
        np.where(is_free, rng.standard_normal(points.shape), points), weights, SEED_WORTH
    )


def _orthants(descents: Descents, log_probability: float) -> Orthants:
    """Return an orthant for each descent, which ensures that every mode found is also sampled."""
    limits = descents.limits
    log_ratios = np.clip(Orthants.log_probabilities(limits) - log_probability, -100, 0)
    shares = np.exp(ORTHANT_POWER * log_ratios)
    return Orthants(limits, shares / shares.sum())


def _at_worst_covered(sampled: FailurePoints, fit: ProductFit) -> Proposal:
    """Return unit normals at the points that add most to the variance under the products."""
    rows = np.argsort(-sampled.weights)[: MAX_POINTS // 3]
    log_costs = np.log(sampled.weights[rows]) - fit.classes.log_ratio(sampled.points[rows])
    worst = np.argsort(-log_costs)[:REPAIRED_POINTS]
    centres = sampled.points[rows[worst]]
    # Among many inputs, a coordinate of ordinary size is noise, which would only cost efficiency.
    dimension = centres.shape[1]
    is_large = np.abs(centres) > max(math.sqrt(2 * math.log(dimension)) - 1, 1.5)
    centres = np.where(is_large, centres, centres * min(0.7, 6 / dimension)) + 1e-9
    shares = np.exp((log_costs[worst] - log_costs.max()) / 3)
    distances = np.linalg.norm(centres, axis=1)
    return ShiftedNormals(unit(centres), distances, shares / shares.sum(), truncated=False)


def _half_spaces(planes: ComponentPlanes) -> Proposal:
    """Return the mixture of the components' half-spaces, in proportion to their probabilities.

    For a linear response this is the density of Owen, Maximov and Chertkov (2019).
    """
    log_probabilities = Orthants.log_probabilities(np.maximum(planes.offsets, 1e-9)[:, None])
    shares = np.exp(log_probabilities - log_probabilities.max())
    rows = shares > 1e-6
    axes, offsets, shares = planes.axes[rows], planes.offsets[rows], shares[rows]
    # The linearisation may misjudge a component, so the untruncated normals get more even shares.
    even_shares = np.sqrt(shares) / np.sqrt(shares).sum()
    return MixtureDensity.of(
        *(
            (weight, ShiftedNormals(axes, offsets - margin, shares / shares.sum(), truncated=True))
            for margin, weight in PLANE_MARGINS
        ),
        (UNTRUNCATED_WEIGHT, ShiftedNormals(axes, offsets, even_shares, truncated=False)),
    )


@dataclass
class _Linearised(Model):
    """The margins of the components, in standard deviations beyond their half-spaces."""

    planes: ComponentPlanes

    def __post_init__(self) -> None:
        self.inputs = Inputs({"u": Variable(Normal(mean=0, std=1), self.planes.axes.shape[1])})

    def __call__(self, x: Array) -> dict[str, Array]:
        return {"margins": x @ self.planes.axes.T - self.planes.offsets}


def _linearised_failures(planes: ComponentPlanes, rng: Generator) -> Array:
    """Return points at which enough of the linearised components fail together."""
    goal = Event([Bound(None, 0.0, components=planes.needed)])
    problem = Problem(Evaluator(_Linearised(planes), 20 * LINEARISED_PARTICLES), goal)
    cloud = subset_simulation(problem, GaussianKernel(), LINEARISED_PARTICLES, rng).cloud
    points = cloud.batch.points[cloud.scores > 0]
    return (
        points[resample(np.ones(len(points)), min(len(points), 200), rng)]
        if len(points)
        else points
    )

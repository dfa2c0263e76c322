"""Points spread through each failure region by Markov chains, and the normals of its boundary."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, unit
from ..core.problem import Problem
from ..core.sample import Batch, Level
from ..densities.modes import MAX_MODES, find_modes, snap_to_normals
from ..densities.training import MAX_DIRECTIONS, TrainingSet, orthonormal_basis
from ..distributions.states import discrete_states
from .design_point import gradient
from .kernels import GaussianKernel

# A point of an unbounded region is still in the event when it is moved this many times as far out.
OUTWARD_FACTOR = 1.5
# This many points are moved outwards to test whether a region is bounded.
OUTWARD_TEST_POINTS = 5
# A thin, curved event splits into any number of regions, so the last one takes all remaining seeds.
MAX_SEED_GROUPS = 4

# Gradients take at most this share of a region's calls.
GRADIENT_SHARE = 0.65
# No more gradients are taken once this many in a row have added no direction.
MAX_REDUNDANT_GRADIENTS = 3
# A finite difference over h tilts a normal by h divided by the region's size, and that tilt must be
# less than the size. So h is this multiple of the square of the kernel's step.
DIFFERENCE_PER_SQUARED_STEP = 0.01

# Seeds are repeated until there are this many chains.
MIN_CHAINS = 16
# The number of final states that are kept from each chain.
KEPT_STEPS = 5
# Chains that start from the same point need this many more steps to separate.
BURN_IN_STEPS = 12
# Few distinct seeds say nothing about a small region's size, so the kernel's step is the longest of
# these moves that stays in the region.
TRIAL_STEPS = np.geomspace(1e-6, 1, 28)
# A chain's autocorrelation time is about this many steps, plus one for each direction in which the
# region constrains it, up to the maximum.
BASE_AUTOCORRELATION_STEPS = 3
MAX_AUTOCORRELATION_STEPS = 15

# If points spread by less than this standard deviation along an axis, it should be the region's
# boundary that confines them, and not the density of the inputs.
NARROW_STD = 0.05
# If points fill a convex region, it ends within this many of their standard deviations.
OUTSIDE_SIGMAS = 10
# With many inputs, a few chains have narrow principal axes whatever the region's shape, so only
# this many of the widest axes are informative.
INFORMATIVE_AXES = MIN_CHAINS // 2
# If a region continues along any narrow axis, it does so along the widest ones.
TESTED_AXES = 2


@dataclass(frozen=True)
class SampledRegion:
    """A failure region, represented by points that are spread through it."""

    training: TrainingSet
    normals: Array
    """The unit gradients of the score near the region's boundary."""
    bounded: bool
    is_thin_piece: bool = False
    """Whether this is one of the countless pieces into which a thin, curved region splits."""
    chains_stuck: bool = False
    """Whether the points cover only a tiny portion of the region."""

    def mode_centres(self, log_probability: float) -> Array:
        """Return the centre of each failure mode among the points, aligned with the normals."""
        centres = find_modes(self.training, log_probability, MAX_MODES)[0]
        axes = snap_to_normals(centres, self.normals)
        return axes * np.einsum("ij,ij->i", axes, centres)[:, None]


def sample_regions(
    problem: Problem, seeds: Batch, threshold: Level, step: float, rng: Generator
) -> list[SampledRegion]:
    """Spread points through each failure region that holds some of the seeds.

    `step` is a step size of the Markov kernel that suits the seeds.
    """
    if seeds.above(threshold).all() and 1 < len(seeds) < problem.remaining / 4:
        # Subset simulation often loses one side of a two-sided event.
        images = problem.probe(-seeds.points)
        seeds = Batch.join([seeds, images[images.above(threshold)]])
    groups = _group_by_region(problem, seeds, threshold)
    regions = []
    for index, group in enumerate(groups):
        equal_share = problem.within(problem.remaining / (len(groups) - index))
        regions.append(_sample_region(equal_share, group, threshold, step, rng))
    return regions


def in_event(problem: Problem, points: Array, threshold: Level) -> Array:
    """Call the model, and return a mask of the points that lie in the event.

    If too few calls are left, all points count as inside, which ends a search.
    """
    if len(points) > problem.remaining:
        return np.ones(len(points), bool)
    return problem.probe(points).above(threshold)


def moved_outwards(problem: Problem, points: Array) -> Array:
    """Return points whose continuous inputs are more extreme. Discrete ones keep their states."""
    is_discrete = np.isin(range(problem.dimension), list(discrete_states(problem.model.inputs)))
    return points * np.where(is_discrete, 1, OUTWARD_FACTOR)


def is_bounded(problem: Problem, points: Array, threshold: Level) -> bool:
    """Return whether the event ends beyond these failure points, by testing a few of them."""
    rows = np.linspace(0, len(points) - 1, OUTWARD_TEST_POINTS).astype(int)
    return not in_event(problem, moved_outwards(problem, points[rows]), threshold).any()


def _group_by_region(problem: Problem, seeds: Batch, threshold: Level) -> list[Batch]:
    """Group the seeds, taking two to share a region if their midpoint lies in the event.

    Unbounded regions stay in one group, because clustering tells them apart by their directions.
    """
    groups: list[Batch] = []
    while len(seeds) > 1 and len(groups) < MAX_SEED_GROUPS - 1 and seeds.above(threshold).all():
        midpoints = (seeds.points[1:] + seeds.points[0]) / 2
        in_group = np.append(True, in_event(problem, midpoints, threshold))
        if not groups and not in_group.all():
            moved_out = moved_outwards(problem, seeds.points[~in_group])
            in_group[~in_group] = in_event(problem, moved_out, threshold)
        groups.append(seeds[in_group])
        seeds = seeds[~in_group]
    if len(seeds):
        groups.append(seeds)
    return groups


def _sample_region(
    problem: Problem, seeds: Batch, threshold: Level, step: float, rng: Generator
) -> SampledRegion:
    """Find the normals of one region, and spread its seeds through it."""
    seeds = seeds[np.arange(max(len(seeds), MIN_CHAINS)) % len(seeds)]
    all_in_event = bool(seeds.above(threshold).all())
    few_distinct = len(np.unique(seeds.scores)) < MIN_CHAINS / 2
    bounded = all_in_event and is_bounded(problem, seeds.points, threshold)
    if bounded and few_distinct and problem.remaining > len(TRIAL_STEPS):
        step = _longest_step_inside(problem, seeds.points[0], threshold, rng)

    for_gradients = problem.within(GRADIENT_SHARE * problem.remaining)
    normals = _boundary_normals(for_gradients, seeds.points, threshold, step, rng)
    if not all_in_event:
        # A mean has no event for chains to stay in.
        training = TrainingSet.from_log_weights(seeds.points, np.zeros(len(seeds)))
        return SampledRegion(training, normals, bounded=False)

    step_count = KEPT_STEPS + BURN_IN_STEPS if few_distinct else KEPT_STEPS
    points = _run_chains(problem, seeds, threshold, step, step_count, rng)
    points, constrained_directions = _resample_free_directions(
        problem, points, normals, bounded, threshold, rng
    )
    autocorrelation_steps = min(
        BASE_AUTOCORRELATION_STEPS + constrained_directions, MAX_AUTOCORRELATION_STEPS
    )
    training = TrainingSet.from_log_weights(points, np.zeros(len(points)), autocorrelation_steps)
    chains_stuck = bounded and _extends_beyond(problem, points, threshold)
    return SampledRegion(training, normals, bounded, chains_stuck=chains_stuck)


def _longest_step_inside(problem: Problem, point: Array, threshold: Level, rng: Generator) -> float:
    """Return the longest trial step for which a random move from `point` stays in the event."""
    moves = TRIAL_STEPS[:, None] * rng.standard_normal((len(TRIAL_STEPS), problem.dimension))
    stayed = in_event(problem, point + moves, threshold)
    return float(TRIAL_STEPS[stayed].max(initial=TRIAL_STEPS[0]))


def _run_chains(
    problem: Problem, seeds: Batch, threshold: Level, step: float, step_count: int, rng: Generator
) -> Array:
    """Run a Markov chain in the event from each seed, and return the last states of all chains."""
    kernel = GaussianKernel(step)
    kernel.prepare(seeds.points)
    states = [seeds]
    for _ in range(step_count):
        for_chains = problem.within(problem.remaining - MIN_CHAINS)
        states.append(kernel.move(for_chains, states[-1], threshold, rng))
    return Batch.join(states[-KEPT_STEPS:]).points


def _resample_free_directions(
    problem: Problem, points: Array, normals: Array, bounded: bool, threshold: Level, rng: Generator
) -> tuple[Array, int]:
    """Sample the directions orthogonal to the normals anew, if the points then stay in the event.

    Chains with small steps hardly move in those directions. Returns the points, and the number of
    directions in which the region constrains them.
    """
    basis = orthonormal_basis(normals)
    noise = rng.standard_normal(points.shape)
    resampled = noise + (points - noise) @ basis.T @ basis
    if 0 < len(basis) < problem.dimension and problem.remaining >= MIN_CHAINS:
        stayed = in_event(problem, rng.choice(resampled, MIN_CHAINS), threshold)
        if stayed.all():
            return resampled, len(basis)
        if bounded and stayed.any() and problem.remaining >= len(resampled):
            # The error of the normals moves some points out of a small region.
            still_inside = resampled[in_event(problem, resampled, threshold)]
            if len(still_inside) >= MIN_CHAINS:
                return still_inside, problem.dimension
    return points, problem.dimension


def _extends_beyond(problem: Problem, points: Array, threshold: Level) -> bool:
    """Return whether the region continues far past the points, along an axis of little spread.

    A chain's steps must fit across a very thin region, so the chain may never travel along it.
    """
    centre = points.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(points - centre, full_matrices=False)
    stds = singular_values[:INFORMATIVE_AXES] / np.sqrt(len(points))
    moves = OUTSIDE_SIGMAS * stds[:, None] * axes[:INFORMATIVE_AXES]
    moves = moves[stds < NARROW_STD][:TESTED_AXES]
    test_points = centre + np.vstack([moves, -moves])
    if not 0 < len(test_points) <= problem.remaining:
        return False
    return bool(in_event(problem, test_points, threshold).any())


def _boundary_normals(
    problem: Problem, points: Array, threshold: Level, step: float, rng: Generator
) -> Array:
    """Return the score's unit gradients near the event.

    They span its active subspace (Constantine 2015). Points just outside the event are used first,
    because the score there is that of the condition that is not met.
    """
    normals = points[:0]
    starts = rng.choice(points, 2 * MAX_DIRECTIONS)
    if problem.remaining <= len(starts) + problem.dimension or problem.is_stochastic:
        return normals
    moved = GaussianKernel(step).propose(starts, rng)[1]
    outside_first = np.argsort(in_event(problem, moved, threshold), kind="stable")
    difference = max(DIFFERENCE_PER_SQUARED_STEP * step**2, np.finfo(float).eps ** (2 / 3))
    redundant = 0
    for point in moved[outside_first]:
        rank = len(orthonormal_basis(normals))
        is_complete = rank == min(MAX_DIRECTIONS, problem.dimension)
        out_of_calls = problem.remaining <= problem.dimension
        if is_complete or out_of_calls or redundant == MAX_REDUNDANT_GRADIENTS:
            break
        slope = gradient(lambda u: problem.probe(u).scores, point, difference)
        if slope.any():
            normals = np.vstack([normals, unit(slope)])
        redundant = 0 if len(orthonormal_basis(normals)) > rank else redundant + 1
    return normals

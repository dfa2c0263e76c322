"""Points spread through each part of the event, and the directions that bound it."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, unit
from ..core.problem import Problem
from ..core.sample import Batch, Level
from ..densities.modes import MAX_MODES, find_modes, snap_to_normals
from ..densities.training import MAX_DIRECTIONS, TrainingSet, orthonormal_basis
from .design_point import gradient
from .kernels import GaussianKernel

# A point of an unbounded part is still in the event when it is this many times as far out. So many
# points are tried there.
OUTWARDS, MOVED_OUT = 1.5, 5
# A thin, curved event falls into any number of parts, so the last takes all that is left.
MOST_PARTS = 4
# Gradients take this share of a branch's calls at most, and end when so many add no direction.
GRADIENT_SHARE, MOST_REPEATS = 0.65, 3
# A difference over h tilts a normal by h over the part's size, which must be less than that size.
DIFFERENCE_PER_SQUARED_STEP = 0.01
# The last states of each chain are kept. Chains that start as one need longer to part.
FEWEST_CHAINS, KEPT_STEPS, PARTING_STEPS = 16, 5, 12
# Few seeds say nothing of a small part's size, so the longest of these moves that stays in it does.
TRIAL_STEPS = np.geomspace(1e-6, 1, 28)
# A chain forgets its past in about this many steps, and one more for each direction that binds it.
MEMORY_STEPS, MOST_MEMORY_STEPS = 3, 15
# Under this standard deviation it is the part's edge that should hold points in, not the inputs'
# density. Points that fill a convex part have left it at so many standard deviations.
NARROW, BEYOND = 0.05, 10
# Among many inputs a few chains have narrow axes whatever the part's shape, so only so many of the
# widest count. A part goes on along the widest of the narrow ones if along any, so two are tried.
TELLING_AXES, TRIED_AXES = FEWEST_CHAINS // 2, 2


@dataclass(frozen=True)
class Branch:
    training: TrainingSet
    normals: Array
    bounded: bool
    piece: bool = False
    """Whether it is one of the endless pieces of a thin, curved part."""
    stuck: bool = False
    """Whether its points cover only a speck of the part."""

    def centres(self, log_probability: float) -> Array:
        """Of its modes."""
        centres = find_modes(self.training, log_probability, MAX_MODES)[0]
        axes = snap_to_normals(centres, self.normals)
        return axes * np.einsum("ij,ij->i", axes, centres)[:, None]


def grow_branches(
    problem: Problem, seeds: Batch, threshold: Level, step: float, rng: Generator
) -> list[Branch]:
    """A branch for each part that the seeds lie in. `step` is a kernel's that suits them."""
    if seeds.above(threshold).all() and 1 < len(seeds) < problem.remaining / 4:
        # Splitting often loses one side of a two-sided event.
        images = problem.probe(-seeds.points)
        seeds = Batch.join([seeds, images[images.above(threshold)]])
    parts = _separated(problem, seeds, threshold)
    return [
        _grown(problem.within(problem.remaining / (len(parts) - done)), part, threshold, step, rng)
        for done, part in enumerate(parts)
    ]


def in_event(problem: Problem, points: Array, threshold: Level) -> Array:
    """Call the model. Points that there are no calls for count as inside, which ends a search."""
    if len(points) > problem.remaining:
        return np.ones(len(points), bool)
    return problem.probe(points).above(threshold)


def is_bounded(problem: Problem, points: Array, threshold: Level) -> bool:
    """Whether the event ends beyond these points of it, judged by a few from all along them."""
    rows = np.linspace(0, len(points) - 1, MOVED_OUT).astype(int)
    return not in_event(problem, OUTWARDS * points[rows], threshold).any()


def _separated(problem: Problem, seeds: Batch, threshold: Level) -> list[Batch]:
    """Two points lie in one part if the point between them is in the event.

    Unbounded parts stay together, since clustering tells them apart by their directions.
    """
    parts: list[Batch] = []
    while len(seeds) > 1 and len(parts) < MOST_PARTS - 1 and seeds.above(threshold).all():
        joined = np.append(
            True, in_event(problem, (seeds.points[1:] + seeds.points[0]) / 2, threshold)
        )
        if not parts and not joined.all():
            joined[~joined] = in_event(problem, OUTWARDS * seeds.points[~joined], threshold)
        parts, seeds = [*parts, seeds[joined]], seeds[~joined]
    return [*parts, seeds] if len(seeds) else parts


def _grown(problem: Problem, seeds: Batch, threshold: Level, step: float, rng: Generator) -> Branch:
    seeds = seeds[np.arange(max(len(seeds), FEWEST_CHAINS)) % len(seeds)]
    inside, alike = seeds.above(threshold).all(), len(np.unique(seeds.scores)) < FEWEST_CHAINS / 2
    bounded = bool(inside) and is_bounded(problem, seeds.points, threshold)
    if bounded and alike and problem.remaining > len(TRIAL_STEPS):
        moves = TRIAL_STEPS[:, None] * rng.standard_normal((len(TRIAL_STEPS), problem.dimension))
        stayed = in_event(problem, seeds.points[0] + moves, threshold)
        step = float(TRIAL_STEPS[stayed].max(initial=TRIAL_STEPS[0]))
    slopes = problem.within(GRADIENT_SHARE * problem.remaining)
    normals = _boundary_normals(slopes, seeds.points, threshold, step, rng)
    if not inside:
        # A mean has no event for chains to stay in.
        return Branch(
            TrainingSet.from_log_weights(seeds.points, np.zeros(len(seeds))), normals, False
        )
    kernel, states = GaussianKernel(step), [seeds]
    kernel.prepare(seeds.points)
    for _ in range(KEPT_STEPS + PARTING_STEPS * alike):
        states.append(
            kernel.move(
                problem.within(problem.remaining - FEWEST_CHAINS), states[-1], threshold, rng
            )
        )
    points, basis = Batch.join(states[-KEPT_STEPS:]).points, orthonormal_basis(normals)
    # Small steps leave the directions that do not matter frozen, so those are drawn afresh.
    noise, binding = rng.standard_normal(points.shape), problem.dimension
    fresh = noise + (points - noise) @ basis.T @ basis
    if 0 < len(basis) < binding and problem.remaining >= FEWEST_CHAINS:
        stayed = in_event(problem, rng.choice(fresh, FEWEST_CHAINS), threshold)
        if stayed.all():
            points, binding = fresh, len(basis)
        elif bounded and stayed.any() and problem.remaining >= len(fresh):
            # The normals' own error throws some out of a small part.
            kept = fresh[in_event(problem, fresh, threshold)]
            points = kept if len(kept) >= FEWEST_CHAINS else points
    memory = min(MEMORY_STEPS + binding, MOST_MEMORY_STEPS)
    training = TrainingSet.from_log_weights(points, np.zeros(len(points)), memory)
    stuck = bounded and _reaches_beyond(problem, points, threshold)
    return Branch(training, normals, bounded, stuck=stuck)


def _reaches_beyond(problem: Problem, points: Array, threshold: Level) -> bool:
    """Whether the part goes on far past the points, along an axis on which they hardly spread.

    A chain's steps must fit across a hair-thin part, so it may never travel along it.
    """
    centre = points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points - centre, full_matrices=False)
    spreads = sizes[:TELLING_AXES] / np.sqrt(len(points))
    moves = (BEYOND * spreads[:, None] * axes[:TELLING_AXES])[spreads < NARROW][:TRIED_AXES]
    tests = centre + np.vstack([moves, -moves])
    return 0 < len(tests) <= problem.remaining and bool(in_event(problem, tests, threshold).any())


def _boundary_normals(
    problem: Problem, points: Array, threshold: Level, step: float, rng: Generator
) -> Array:
    """The score's gradients near the event, which span its active subspace (Constantine 2015).

    Points just outside go first: there the score is that of the condition that fails.
    """
    normals, repeats, chosen = points[:0], 0, rng.choice(points, 2 * MAX_DIRECTIONS)
    if problem.remaining <= len(chosen) + problem.dimension:
        return normals
    moved = GaussianKernel(step).propose(chosen, rng)[1]
    difference = max(DIFFERENCE_PER_SQUARED_STEP * step**2, np.finfo(float).eps ** (2 / 3))
    for point in moved[np.argsort(in_event(problem, moved, threshold), kind="stable")]:
        rank = len(orthonormal_basis(normals))
        full = rank == min(MAX_DIRECTIONS, problem.dimension)
        if full or repeats == MOST_REPEATS or problem.remaining <= problem.dimension:
            break
        slope = gradient(lambda u: problem.probe(u).scores, point, difference)
        normals = np.vstack([normals, unit(slope)]) if slope.any() else normals
        repeats = 0 if len(orthonormal_basis(normals)) > rank else repeats + 1
    return normals

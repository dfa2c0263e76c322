"""Looking far out for parts of the event that the score does not point to."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, unit
from ...core.problem import Problem
from ...core.sample import Batch, Level
from ...densities.modes import reliability_index
from ...densities.proposals import ShiftedNormals
from ..kernels import GaussianKernel, RedrawKernel
from ..splitting import Ascent, climb, grown

MOST_CHAINS = 64
STEPS = 24
KEPT_STEPS = 3


def mirrored(
    problem: Problem, points: Array, edge: Level, known: ShiftedNormals, rng: Generator
) -> Array:
    """Images of the points that are in the event too: many are two-sided or symmetric."""
    count = min(problem.remaining // 4, 64)
    chosen = points[rng.integers(len(points), size=count)]
    axes = known.axes[np.argmax(chosen @ known.axes.T, axis=1)]
    through_axis = chosen - 2 * axes * np.einsum("ij,ij->i", axes, chosen)[:, None]
    flipped, shuffled = chosen * rng.choice([-1, 1], chosen.shape), rng.permuted(chosen, axis=1)
    images = np.vstack([-chosen, through_axis, flipped, shuffled])
    return images[problem.evaluate(images).above(edge)]


def rescued(
    problem: Problem, ascent: Ascent, edge: Level, known: ShiftedNormals, rng: Generator
) -> Array:
    """Where the last particles that went another way would have ended, had they not died out."""
    for band, level in zip(ascent.bands[:0:-1], ascent.levels[-2::-1], strict=True):
        strays = band[(unit(band.batch.points) @ known.axes.T < 0.1).all(axis=1)]
        if len(np.unique(strays.scores)) >= 3 and problem.remaining > 300:
            kernel = GaussianKernel()
            start = grown(problem, strays[np.arange(32) % len(strays)], kernel, level, 4, rng)
            cloud = climb(
                problem, kernel, len(start), rng, 0.25, expected_levels=2, start=start
            ).cloud
            return cloud.batch.points[cloud.batch.above(edge)]
    return known.axes[:0]


def scout(
    problem: Problem, edge: Level, depth: float, known: Sequence[ShiftedNormals], rng: Generator
) -> Array:
    """Typical points of any modes beyond `edge` that the `known` axes do not explain.

    `depth` is the log of the least probability that matters. Far points hit a hidden mode often,
    but are too unlikely to weigh anything; chains from them slide to where that mode has its mass.
    """
    dimension, index = problem.dimension, reliability_index(depth)
    # Where there are many modes, each lies farther out than their total probability suggests.
    index = (
        float(np.clip(np.median(known[0].distances) - 0.2, index, index + 1.5)) if known else index
    )
    # Going no farther than needed spares the model inputs that it was never meant for.
    reach = max(index + 1.5, math.sqrt(dimension) * index / 2.2)
    count = problem.remaining // 2
    radii = reach * rng.uniform(0.75, 1.05, (count, 1))
    far = np.clip(radii * unit(rng.standard_normal((count, dimension))), -index - 2, index + 2)
    tried = problem.evaluate(far)
    new = tried.above(edge)
    for rays in known:
        new &= (far @ rays.axes.T < np.maximum(rays.distances - 0.7, index - 0.5)).all(axis=1)
    most, hits = min(MOST_CHAINS, problem.remaining // STEPS), tried[new]
    # Several chains from each of a few hits say more about a mode's direction than one.
    chains = hits[np.arange(min(4 * len(hits), most)) % max(len(hits), 1)]
    # Redrawing frees the inputs that do not matter at once; small steps ease in the ones that do.
    kernels, states = (GaussianKernel(), RedrawKernel()), []
    for step in range(STEPS if len(chains) else 0):
        states.append(chains := kernels[step % 2].move(problem, chains, edge, rng))
    return Batch.join(states[-2 * KEPT_STEPS :: 2] or [chains]).points

"""Exploration samples: widely spread points whose probability of finding a half-space is known.

A sample from N(0, s²I) falls in a half-space at distance β with probability Q(β/s), whatever the
dimension and the direction. The standard deviation s is therefore set by the target half-space,
which is the smallest one that would be significant.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..distributions.combinations import most_probable
from ..distributions.states import discrete_states

ModeHalfSpaces = list[tuple[Array, float]]
"""The axis of each known failure mode, and the distance along it at which the mode begins."""

# The target half-space lies this many of the samples' standard deviations from the origin, so about
# one sample in 18 falls in it. Wider samples would find it more often, but would also lie in the
# known event more often.
TARGET_SIGMAS = 1.5
# No input goes more than this beyond the target's distance, which spares the model absurd inputs.
CLIP_MARGIN = 1.0
# A point this far short of a mode is not explained by it, even if the mode's axis is a little off.
MODE_CLEARANCE = 0.5
# A sum of random signs exceeds its standard deviation at least this often (arXiv:2104.10005), so a
# pair of opposite corners finds the target half-space with at least this probability.
PAIR_HIT_PROBABILITY = 3 / 16
# This many random candidates for each wanted pair leave hardly any corner untried.
CANDIDATES_PER_PAIR = 20
# This many points find a significant half-space within one combination of states 9 times in 10.
MAX_POINTS_PER_COMBINATION = 40
KNOWN_MODE_FACTOR = 1.1


def exploration_points(probability: float, count: int, dimension: int, rng: Generator) -> Array:
    """Return exploration samples that are scaled to find a half-space of this probability."""
    std, bound = _std_and_bound(probability)
    return np.clip(std * rng.standard_normal((count, dimension)), -bound, bound)


def fault_points(
    inputs: Inputs, probability: float, count: int, failure_points: Array, rng: Generator
) -> Array:
    """Return up to `count` points that try the most probable combinations of discrete states.

    Only combinations with at least this probability are tried. The other inputs are as extreme as
    they would have to be to make up the rest of it. A fault often weakens a known mode, so every
    other point lies in the direction of one of the `failure_points`.
    """
    states = discrete_states(inputs)
    if not (states and count):
        return np.empty((0, inputs.dimension))
    combinations = most_probable(states, max(count // 2, 1) + 1)
    rows = np.flatnonzero(combinations.probabilities >= probability)[1:]
    repeats = min(count // max(len(rows), 1), MAX_POINTS_PER_COMBINATION)
    if len(states) == inputs.dimension:
        repeats = 1
    points = np.zeros((repeats, len(rows), inputs.dimension))
    for position, row in enumerate(rows):
        conditional = min(probability / combinations.probabilities[row], 1 / 2)
        points[:, position] = exploration_points(conditional, repeats, inputs.dimension, rng)
        known = (
            rng.choice(failure_points, repeats) if len(failure_points) else 0 * points[:, position]
        )
        # Scaling a failure point keeps the part of it that is only noise at its nominal size.
        scale = min(ndtri(conditional) / ndtri(min(probability, 0.1)) * KNOWN_MODE_FACTOR, 1)
        noise = math.sqrt(1 - scale**2) * rng.standard_normal(known.shape) / 2
        points[::2, position] = (scale * known + noise)[::2]
    return combinations.placed_in(points.reshape(-1, inputs.dimension), np.tile(rows, repeats))


def corner_pairs(probability: float, count: int, known: Array, rng: Generator) -> Array:
    """Return up to `count` pairs of opposite corners of the box that holds the exploration samples.

    Corners find a half-space more often than ordinary samples do, but are more extreme inputs for
    the model. No corner repeats another or a `known` one, so a small dimension gives fewer pairs.
    """
    signs = rng.choice([-1.0, 1.0], (CANDIDATES_PER_PAIR * count, known.shape[1]))
    # Each pair is represented by its corner whose first coordinate is positive.
    signs = np.vstack([np.sign(known), signs * signs[:, :1]])
    distinct_rows = np.sort(np.unique(signs, axis=0, return_index=True)[1])
    new_rows = distinct_rows[distinct_rows >= len(known)][:count]
    _, bound = _std_and_bound(probability)
    corners = bound * signs[new_rows]
    return np.vstack([corners, -corners])


def hit_probability(probability: float, scaled_for: float) -> float:
    """Return the probability that one exploration sample lies in a half-space of this probability.

    The sample was scaled to find a half-space of probability `scaled_for`. The half-space is taken
    to face the diagonal direction, where clipping the samples costs most.
    """
    std, bound = _std_and_bound(scaled_for)
    distance = -ndtri(probability)
    if distance >= bound:
        return 0.0
    z = bound / std
    # This is the variance of a standard normal variable that is clipped at ±z.
    variance = 1 - z * math.sqrt(2 / math.pi) * math.exp(-(z**2) / 2) + 2 * (z**2 - 1) * ndtr(-z)
    return float(ndtr(-distance / (std * math.sqrt(variance))))


def corner_distance(probability: float) -> float:
    """Return the size of each coordinate at a corner of the box of the exploration samples."""
    return _std_and_bound(probability)[1]


def _std_and_bound(probability: float) -> tuple[float, float]:
    """Return the samples' standard deviation, and the bound at which each input is clipped."""
    distance = max(-float(ndtri(probability)), TARGET_SIGMAS)
    return distance / TARGET_SIGMAS, distance + CLIP_MARGIN


def move_beside_modes(points: Array, modes: ModeHalfSpaces) -> Array:
    """Move each point to just short of one known mode, and back out of any other mode.

    A half-space at a small angle to a known one lies mostly behind it, where a failure point
    reveals nothing. Its exposed portion begins beside the known mode. Also, if many modes are
    known, few ordinary exploration samples lie outside all of them.
    """
    assigned_modes = np.arange(len(points)) % max(len(modes), 1)
    for mode, (axis, offset) in enumerate(modes):
        gaps = offset - MODE_CLEARANCE - points @ axis
        shifts = np.where(assigned_modes == mode, gaps, np.minimum(gaps, 0))
        points = points + np.outer(shifts, axis)
    return points


def move_inside_modes(points: Array, modes: ModeHalfSpaces) -> Array:
    """Move each point to just inside one known mode, where a large loss would count in the mean."""
    return move_beside_modes(
        points, [(axis, offset + 2 * MODE_CLEARANCE) for axis, offset in modes]
    )


def axis_points(probability: float, dimension: int) -> Array:
    """Return points at which one input at a time takes an extreme value.

    They reveal the failure modes of single inputs when most other directions lie in the event.
    """
    _, bound = _std_and_bound(probability)
    distance = bound - CLIP_MARGIN
    return distance * np.vstack([np.eye(dimension), -np.eye(dimension)])

"""Draws far from the usual inputs, whose chance of hitting a half-space is known.

A draw from N(0, s²I) falls in a half-space at distance β with probability Q(β/s), whatever the
dimension and the direction. So s is set by the least half-space that would matter.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.numerics import Array

Modes = list[tuple[Array, float]]
"""The axis of each, and how far out it begins."""

# That half-space lies this many of the draws' standard deviations out: a hit in about 18 draws.
# Wider draws would hit it more often, but would more often lie in the known event too.
WIDTH = 1.5
# No input goes more than this beyond that half-space, which spares the model absurd ones.
OVERSHOOT = 1.0
# Far enough short of a mode that it cannot explain a hit, and that its axis may be a little off.
SHORT_OF = 0.5
# A sum of random signs passes its standard deviation at least this often (arXiv:2104.10005),
# so a pair of opposite corners hits a half-space at least as often.
PAIR_CHANCE = 3 / 16
# So many draws for each pair that is wanted leave hardly any corner untried.
TRIED_CORNERS = 20


def far_points(probability: float, count: int, dimension: int, rng: Generator) -> Array:
    """Draws made to hit a half-space of this probability."""
    spread, edge = _scales(probability)
    return np.clip(spread * rng.standard_normal((count, dimension)), -edge, edge)


def corner_pairs(probability: float, count: int, known: Array, rng: Generator) -> Array:
    """Opposite corners of the box that far draws stay in. They hit more often, but are harsher.

    None repeats another or one of the `known` ones, so few inputs give fewer than `count` pairs.
    """
    signs = rng.choice([-1.0, 1.0], (TRIED_CORNERS * count, known.shape[1]))
    signs = np.vstack([np.sign(known), signs * signs[:, :1]])
    firsts = np.sort(np.unique(signs, axis=0, return_index=True)[1])
    corners = _scales(probability)[1] * signs[firsts[firsts >= len(known)][:count]]
    return np.vstack([corners, -corners])


def hit_chance(probability: float, made_for: float) -> float:
    """That one draw hits a half-space, in the diagonal direction where clipping costs most."""
    spread, edge = _scales(made_for)
    z = edge / spread
    kept = 1 - z * math.sqrt(2 / math.pi) * math.exp(-(z**2) / 2) + 2 * (z**2 - 1) * ndtr(-z)
    distance = -ndtri(probability)
    return float(ndtr(-distance / (spread * math.sqrt(kept))) * (distance < edge))


def _scales(probability: float) -> tuple[float, float]:
    distance = max(-float(ndtri(probability)), WIDTH)
    return distance / WIDTH, distance + OVERSHOOT


def beside(points: Array, modes: Modes) -> Array:
    """Far draws, each slid to just short of one known mode, and back out of any other.

    A half-space at a small angle to a known one lies mostly behind it, where a hit shows nothing.
    Its own part begins here. Among many known modes, few plain far draws lie in none.
    """
    turns = np.arange(len(points)) % max(len(modes), 1)
    for turn, (axis, offset) in enumerate(modes):
        gaps = offset - SHORT_OF - points @ axis
        points = points + np.outer(np.where(turns == turn, gaps, np.minimum(gaps, 0)), axis)
    return points


def inside(points: Array, modes: Modes) -> Array:
    """Far draws, each slid to just inside a known mode, where a loss would count."""
    return beside(points, [(axis, offset + 2 * SHORT_OF) for axis, offset in modes])


def on_axes(probability: float, dimension: int) -> Array:
    """Each input alone at its extremes, which shows its own failures when all else is event."""
    distance = _scales(probability)[1] - OVERSHOOT
    return distance * np.vstack([np.eye(dimension), -np.eye(dimension)])

"""Weighted points to fit a proposal to, and the few directions in which they are unusual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, effective_size, log_sum, resample, squared_norm, unit
from ..core.sample import WeightedSample

# A full covariance in more directions than this has more parameters than a round has points.
MOST_DIRECTIONS = 12
# A gradient adds a direction if this much of it lies outside the others, beyond its own error.
NEW_DIRECTION = 0.02
# Weights are flattened, by this power at a time, until they are worth an eighth of their number or
# this many; but never past this share of it, which would erase them.
FLATTENING, ENOUGH_EFFECTIVE, MOST_EVEN = 0.8, 40, 0.9
# Relatives from one ancestor are worth at most this many independent points.
PER_FAMILY = 4
# A direction stands out if it passes what noise gives by this factor.
BEYOND_NOISE = 1.3
POWER_ITERATIONS = 12
# With this many points for each input, the covariance shows what single inputs' variances do.
AMPLE = 20
# A direction from the points is kept if this much of it is new.
DISTINCT = 0.4


@dataclass(frozen=True)
class TrainingSet:
    points: Array
    weights: Array
    """They add up to one."""
    size: float
    """How many independent points these are worth."""

    @classmethod
    def of(cls, points: Array, log_weights: Array, redundancy: float = 1.0) -> "TrainingSet":
        """`redundancy` is how many points of a Markov chain are worth one."""
        weights = np.exp(tempered(log_weights, min(len(points) / 8, ENOUGH_EFFECTIVE))) + 1e-300
        return cls(points, weights, max(effective_size(weights) / redundancy, 1))

    @classmethod
    def exact(cls, points: Array, weights: Array, groups: Array | None) -> "TrainingSet":
        """With the weights as they are. Points of one of the `groups` are worth a few at most."""
        size = effective_size(weights)
        if groups is not None:
            size = min(size, PER_FAMILY * effective_size(np.bincount(groups, weights)))
        return cls(points, weights / weights.sum(), size)

    @classmethod
    def pooled(cls, parts: Sequence[tuple[WeightedSample, Array]]) -> "TrainingSet":
        """Samples, each with an importance at its points, trusted by their effective sizes."""
        points, log_weights = [], []
        for sample, importance in parts:
            if (wanted := importance > 0).any():
                logs = sample.log_weights[wanted] + np.log(importance[wanted])
                logs -= logs.max()
                weights = np.exp(logs)
                points.append(sample.batch.points[wanted])
                log_weights.append(logs + math.log(effective_size(weights) / weights.sum()))
        return cls.of(np.concatenate(points), np.concatenate(log_weights))

    @classmethod
    def joined(cls, parts: Sequence["TrainingSet"]) -> "TrainingSet":
        """Each part counts by its size."""
        weights = np.concatenate([each.weights * each.size for each in parts])
        points = np.concatenate([each.points for each in parts])
        return cls(points, weights / weights.sum(), max(weights.sum(), 1))

    @cached_property
    def evened(self) -> Array:
        """Weights with the heaviest cut down, lest each pass for a direction of its own."""
        capped = np.minimum(self.weights, 1 / effective_size(self.weights))
        return capped / capped.sum()

    def at_most(self, count: int, rng: Generator) -> "TrainingSet":
        """A summary in `count` points or fewer, which bounds the cost of a fit."""
        if len(self.points) <= count:
            return self
        rows, repeats = np.unique(resample(self.weights, count, rng), return_counts=True)
        return TrainingSet(
            self.points[rows], repeats / count, min(self.size, effective_size(repeats))
        )


def tempered(log_weights: Array, size: float) -> Array:
    """Normalised log weights, flattened until they are worth `size` equal ones.

    A fit to a few heavy points would collapse. One to flattened weights only moves part of the way.
    """
    logs = log_weights - log_weights.max()
    while effective_size(np.exp(logs)) < min(size, MOST_EVEN * len(logs)):
        logs = FLATTENING * logs
    return logs - log_sum(logs)


def denoised(mean: Array, size: float) -> Array:
    """A mean of `size` points, without what sampling noise explains.

    Coordinates that stand out are kept; the others shrink together (James and Stein).
    """
    faint = np.abs(mean) * math.sqrt(size) < math.sqrt(2 * math.log(len(mean))) + 0.5
    count, energy = faint.sum(), size * float(mean[faint] @ mean[faint])
    if count < 3:
        return mean
    signal = 1 - count / energy if energy > count + 2 * math.sqrt(2 * count) else 0.0
    return np.where(faint, signal * mean, mean)


def main_axis(training: TrainingSet) -> Array | None:
    """The direction in which the points reach farthest, on either side, if one stands out."""
    points, weights = training.points, training.evened
    dimension = points.shape[1]
    axis = points[np.argmax(squared_norm(points @ points[:50].T))] + 1e-9
    for _ in range(POWER_ITERATIONS):
        axis = unit((weights * (points @ axis)) @ points)
    along = weights @ (points @ axis) ** 2
    others = (weights @ squared_norm(points) - along) / max(dimension - 1, 1) + 1e-12
    if along < BEYOND_NOISE * others * (1 + math.sqrt(dimension / training.size)) ** 2:
        return None
    clean = denoised(axis, training.size * along / others)
    return unit(clean) if clean.any() else axis


def span(directions: Array) -> Array:
    """Orthonormal rows that span the unit `directions`."""
    rows: list[Array] = []
    for direction in directions:
        _extend(rows, direction, NEW_DIRECTION)
    return np.reshape(rows[:MOST_DIRECTIONS], (-1, directions.shape[1]))


def subspace(training: TrainingSet, known: Array | None = None) -> Array:
    """Orthonormal rows along which the points differ from noise, after the `known` ones."""
    points, weights, size = training.points, training.evened, training.size
    dimension, mean, axis = points.shape[1], weights @ points, main_axis(training)
    rows = [] if known is None else list(known)
    if axis is not None:
        error = math.sqrt(dimension / size / max(weights @ (points @ axis) ** 2, 1))
        _extend(rows, axis, 2 * error * bool(rows))
    # What is left of the mean counts only if noise cannot explain it.
    left = denoised(_across(rows, mean), size)
    _extend(rows, left, math.sqrt(np.count_nonzero(left) * 3 / size))
    centred = _across(rows, points - mean)
    if size < AMPLE * dimension:
        variances = weights @ centred**2
        ratios = np.log((variances + 1e-12) / (np.median(variances) + 1e-12))
        bar = math.sqrt(2 / size) * (math.sqrt(2 * math.log(dimension)) + 1)
        for column in np.argsort(-ratios)[: min(np.sum(ratios > bar), MOST_DIRECTIONS)]:
            _extend(rows, np.eye(1, dimension, column)[0], DISTINCT)
        centred = _across(rows, centred)
    if size > dimension / 2 and len(rows) < dimension:
        variances, axes = np.linalg.eigh((centred * weights[:, None]).T @ centred)
        variances, axes = np.maximum(variances[len(rows) :], 1e-12), axes[:, len(rows) :]
        # The edges of Marchenko and Pastur's law for the eigenvalues of pure noise.
        reach = BEYOND_NOISE * math.sqrt(dimension / size)
        relative = variances / np.median(variances)
        outside = (relative > (1 + reach) ** 2) | (relative < max(1 - reach, 0) ** 2)
        for column in np.argsort(-np.abs(np.log(relative)) * outside)[: outside.sum()]:
            _extend(rows, axes[:, column], DISTINCT)
    return np.array(rows[:MOST_DIRECTIONS]) if rows else np.eye(1, dimension)


def _across(rows: list[Array], vectors: Array) -> Array:
    return vectors - vectors @ np.transpose(rows) @ np.array(rows) if rows else vectors


def _extend(rows: list[Array], direction: Array, least_length: float) -> None:
    remainder = _across(rows, direction)
    if len(rows) < len(direction) and np.linalg.norm(remainder) > max(least_length, 1e-9):
        rows.append(unit(_across(rows, unit(remainder))))

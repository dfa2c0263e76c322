"""Weighted points to fit a proposal to, and the few directions in which they are unusual."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, effective_size, resample, unit
from ..core.sample import WeightedSample

MOST_DIRECTIONS = 12


@dataclass(frozen=True)
class Training:
    points: Array
    weights: Array
    """They add up to one."""
    size: float
    """How many independent points these are worth."""

    @classmethod
    def of(cls, points: Array, log_weights: Array, redundancy: float = 1.0) -> "Training":
        """`redundancy` is how many points of a Markov chain are worth one."""
        weights = np.exp(log_weights - log_weights.max())
        # A fit to one or two heavy points would collapse; tempering trades some bias for safety.
        while effective_size(weights) < min(len(weights) / 8, 40):
            log_weights = 0.8 * log_weights
            weights = np.exp(log_weights - log_weights.max())
        return cls(points, weights / weights.sum(), max(effective_size(weights) / redundancy, 1))

    @classmethod
    def pooled(cls, parts: Sequence[tuple[WeightedSample, Array]]) -> "Training":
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

    def at_most(self, count: int, rng: Generator) -> "Training":
        """A summary in `count` points or fewer, which bounds the cost of a fit."""
        if len(self.points) <= count:
            return self
        rows, repeats = np.unique(resample(self.weights, count, rng), return_counts=True)
        return Training(self.points[rows], repeats / count, min(self.size, effective_size(repeats)))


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


def subspace(training: Training, leading: Sequence[Array] = ()) -> Array:
    """Orthonormal rows along which the points differ from noise of one common variance."""
    points, weights, size = training.points, training.weights, training.size
    dimension, mean = points.shape[1], weights @ points
    rows: list[Array] = []
    for direction in leading:
        _extend(rows, direction, 1e-9)
    # What is left of the mean counts only if noise cannot explain it.
    left = denoised(_across(rows, mean), size)
    _extend(rows, left, math.sqrt(np.count_nonzero(left) * 3 / size))
    centred = _across(rows, points - mean)
    if size < 20 * dimension:
        variances = weights @ centred**2
        surprise = np.abs(np.log((variances + 1e-12) / (np.median(variances) + 1e-12)))
        bar = math.sqrt(2 / size) * (math.sqrt(2 * math.log(dimension)) + 1)
        for column in np.argsort(-surprise)[: min(np.sum(surprise > bar), MOST_DIRECTIONS)]:
            _extend(rows, np.eye(1, dimension, column)[0], 0.5)
        centred = _across(rows, centred)
    if size > dimension / 2 and len(rows) < dimension:
        variances, axes = np.linalg.eigh((centred * weights[:, None]).T @ centred)
        variances, axes = np.maximum(variances[len(rows) :], 1e-12), axes[:, len(rows) :]
        # The edges of Marchenko and Pastur's law for the eigenvalues of pure noise.
        reach, relative = 1.2 * math.sqrt(dimension / size), variances / np.median(variances)
        outside = (relative > (1 + reach) ** 2) | (relative < max(1 - reach, 0) ** 2)
        for column in np.argsort(-np.abs(np.log(relative)) * outside)[: outside.sum()]:
            _extend(rows, axes[:, column], 0.5)
    return np.array(rows[:MOST_DIRECTIONS]) if rows else np.eye(1, dimension)


def _across(rows: list[Array], vectors: Array) -> Array:
    return vectors - vectors @ np.transpose(rows) @ np.array(rows) if rows else vectors


def _extend(rows: list[Array], direction: Array, least_length: float) -> None:
    remainder = _across(rows, direction)
    if len(rows) < len(direction) and np.linalg.norm(remainder) > max(least_length, 1e-9):
        rows.append(unit(_across(rows, unit(remainder))))

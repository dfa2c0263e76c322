"""Weighted points to fit a proposal to, and the subspace in which they differ from noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, effective_size, log_sum_exp, resample, squared_norm, unit
from ..core.sample import WeightedSample

# Weights are tempered by raising them to this power repeatedly.
TEMPERING_POWER = 0.8
# Tempering stops when the effective sample size is an eighth of the number of points, or this.
SUFFICIENT_EFFECTIVE_SIZE = 40
# Tempering never aims above this share of the number of points, which would erase the weights.
MAX_EFFECTIVE_SHARE = 0.9
# Particles that descend from one ancestor count as at most this many independent points.
MAX_POINTS_PER_FAMILY = 4

# A full covariance in more directions than this has more parameters than a round has points.
MAX_DIRECTIONS = 12
# A unit gradient adds a direction if its component outside the earlier ones is longer than this,
# which is more than the gradient's own error.
MIN_NEW_GRADIENT_LENGTH = 0.02
# A direction that is estimated from points is kept if its new component is longer than this.
MIN_NEW_DIRECTION_LENGTH = 0.4
# A direction is significant if it exceeds what sampling noise would give by this factor.
NOISE_MARGIN = 1.3
# The number of power iterations that find the leading eigenvector.
POWER_ITERATIONS = 12
# With this many points per input, the covariance matrix reveals all that the variances of single
# inputs would.
AMPLE_POINTS_PER_INPUT = 20


@dataclass(frozen=True)
class TrainingSet:
    """Weighted points in standard normal space, to which a density is fitted."""

    points: Array
    weights: Array
    """The weights, which sum to one."""
    size: float
    """The effective sample size: the number of independent points that these are worth."""

    @classmethod
    def from_log_weights(
        cls, points: Array, log_weights: Array, redundancy: float = 1.0
    ) -> "TrainingSet":
        """Build a training set whose weights are tempered if they are very uneven.

        `redundancy` is the number of states of a Markov chain that are worth one independent point.
        """
        target_size = min(len(points) / 8, SUFFICIENT_EFFECTIVE_SIZE)
        weights = np.exp(_temper(log_weights, target_size)) + 1e-300
        return cls(points, weights, max(effective_size(weights) / redundancy, 1))

    @classmethod
    def from_weights(cls, points: Array, weights: Array, groups: Array | None) -> "TrainingSet":
        """Build a training set without tempering the weights.

        The points in one of the `groups` count as a few independent points at most.
        """
        size = effective_size(weights)
        if groups is not None:
            size = min(size, MAX_POINTS_PER_FAMILY * effective_size(np.bincount(groups, weights)))
        return cls(points, weights / weights.sum(), size)

    @classmethod
    def from_samples(cls, samples: Sequence[tuple[WeightedSample, Array]]) -> "TrainingSet":
        """Combine samples in proportion to their effective sample sizes.

        Each sample is paired with the importance of its points, which multiplies their weights.
        """
        points = []
        log_weights = []
        for sample, importance in samples:
            relevant = importance > 0
            if relevant.any():
                logs = sample.log_weights[relevant] + np.log(importance[relevant])
                logs -= logs.max()
                weights = np.exp(logs)
                points.append(sample.batch.points[relevant])
                log_weights.append(logs + math.log(effective_size(weights) / weights.sum()))
        return cls.from_log_weights(np.concatenate(points), np.concatenate(log_weights))

    @classmethod
    def join(cls, sets: Sequence["TrainingSet"]) -> "TrainingSet":
        """Combine training sets in proportion to their effective sample sizes."""
        weights = np.concatenate([training.weights * training.size for training in sets])
        points = np.concatenate([training.points for training in sets])
        return cls(points, weights / weights.sum(), max(weights.sum(), 1))

    @cached_property
    def capped_weights(self) -> Array:
        """The weights with the largest ones capped, so that no single point defines a direction."""
        capped = np.minimum(self.weights, 1 / effective_size(self.weights))
        return capped / capped.sum()

    def at_most(self, count: int, rng: Generator) -> "TrainingSet":
        """Resample the set to at most `count` points, which bounds the cost of a fit."""
        if len(self.points) <= count:
            return self
        rows, repeats = np.unique(resample(self.weights, count, rng), return_counts=True)
        size = min(self.size, effective_size(repeats))
        return TrainingSet(self.points[rows], repeats / count, size)


def _temper(log_weights: Array, target_size: float) -> Array:
    """Return normalised log weights, tempered until their effective sample size reaches a target.

    A density that is fitted to a few heavy points collapses. With tempered weights it moves only
    part of the way instead.
    """
    logs = log_weights - log_weights.max()
    while effective_size(np.exp(logs)) < min(target_size, MAX_EFFECTIVE_SHARE * len(logs)):
        logs = TEMPERING_POWER * logs
    return logs - log_sum_exp(logs)


def denoise_mean(mean: Array, size: float) -> Array:
    """Remove from a mean of `size` points the component that sampling noise explains.

    Significant coordinates are kept, and the others are shrunk together (James and Stein).
    """
    is_small = np.abs(mean) * math.sqrt(size) < math.sqrt(2 * math.log(len(mean))) + 0.5
    count = is_small.sum()
    if count < 3:
        return mean
    chi_squared = size * float(mean[is_small] @ mean[is_small])
    is_significant = chi_squared > count + 2 * math.sqrt(2 * count)
    shrinkage = 1 - count / chi_squared if is_significant else 0.0
    return np.where(is_small, shrinkage * mean, mean)


def orthonormal_basis(directions: Array) -> Array:
    """Return orthonormal rows that span the unit vectors in `directions`."""
    basis: list[Array] = []
    for direction in directions:
        _extend_basis(basis, direction, MIN_NEW_GRADIENT_LENGTH)
    return np.reshape(basis[:MAX_DIRECTIONS], (-1, directions.shape[1]))


def informative_subspace(training: TrainingSet, known: Array | None = None) -> Array:
    """Return orthonormal rows that span the directions in which the points differ from noise.

    The rows begin with the `known` ones. The further candidates are the leading axis, the mean,
    single inputs with a large variance, and principal axes with an unusual variance.
    """
    points, weights, size = training.points, training.capped_weights, training.size
    dimension = points.shape[1]
    basis = [] if known is None else list(known)

    axis = _leading_axis(training)
    if axis is not None:
        axis_error = math.sqrt(dimension / size / max(weights @ (points @ axis) ** 2, 1))
        _extend_basis(basis, axis, 2 * axis_error if basis else 0.0)

    # The rest of the mean adds a direction only if noise cannot explain it.
    mean = weights @ points
    residual_mean = denoise_mean(_project_out(basis, mean), size)
    _extend_basis(basis, residual_mean, math.sqrt(np.count_nonzero(residual_mean) * 3 / size))

    residuals = _project_out(basis, points - mean)
    if size < AMPLE_POINTS_PER_INPUT * dimension:
        for column in _high_variance_inputs(residuals, weights, size):
            _extend_basis(basis, np.eye(1, dimension, column)[0], MIN_NEW_DIRECTION_LENGTH)
        residuals = _project_out(basis, residuals)
    if size > dimension / 2 and len(basis) < dimension:
        for direction in _unusual_principal_axes(residuals, weights, size, len(basis)):
            _extend_basis(basis, direction, MIN_NEW_DIRECTION_LENGTH)
    return np.array(basis[:MAX_DIRECTIONS]) if basis else np.eye(1, dimension)


def _leading_axis(training: TrainingSet) -> Array | None:
    """Return the direction of the points' largest second moment, if that is significant."""
    points, weights = training.points, training.capped_weights
    dimension = points.shape[1]
    axis = points[np.argmax(squared_norm(points @ points[:50].T))] + 1e-9
    for _ in range(POWER_ITERATIONS):
        axis = unit((weights * (points @ axis)) @ points)
    moment = weights @ (points @ axis) ** 2
    background = (weights @ squared_norm(points) - moment) / max(dimension - 1, 1) + 1e-12
    if moment < NOISE_MARGIN * background * (1 + math.sqrt(dimension / training.size)) ** 2:
        return None
    denoised_axis = denoise_mean(axis, training.size * moment / background)
    return unit(denoised_axis) if denoised_axis.any() else axis


def _high_variance_inputs(residuals: Array, weights: Array, size: float) -> Array:
    """Return the columns whose variance is significantly above the median, the largest first."""
    variances = weights @ residuals**2
    log_ratios = np.log((variances + 1e-12) / (np.median(variances) + 1e-12))
    threshold = math.sqrt(2 / size) * (math.sqrt(2 * math.log(residuals.shape[1])) + 1)
    return np.argsort(-log_ratios)[: min(np.sum(log_ratios > threshold), MAX_DIRECTIONS)]


def _unusual_principal_axes(
    residuals: Array, weights: Array, size: float, removed: int
) -> list[Array]:
    """Return the principal axes whose variance noise cannot explain, the most extreme first.

    `removed` is the number of directions that have been projected out of the residuals.
    """
    variances, axes = np.linalg.eigh((residuals * weights[:, None]).T @ residuals)
    variances = np.maximum(variances[removed:], 1e-12)
    axes = axes[:, removed:]
    ratios = variances / np.median(variances)
    # The eigenvalues of pure noise lie between the edges of the Marchenko-Pastur distribution.
    noise = NOISE_MARGIN * math.sqrt(residuals.shape[1] / size)
    is_unusual = (ratios > (1 + noise) ** 2) | (ratios < max(1 - noise, 0) ** 2)
    order = np.argsort(-np.abs(np.log(ratios)) * is_unusual)
    return [axes[:, column] for column in order[: is_unusual.sum()]]


def _project_out(basis: list[Array], vectors: Array) -> Array:
    """Return the components of the vectors that are orthogonal to the basis."""
    if not basis:
        return vectors
    return vectors - vectors @ np.transpose(basis) @ np.array(basis)


def _extend_basis(basis: list[Array], direction: Array, min_length: float) -> None:
    """Append the direction's orthogonal component to the basis, if it exceeds `min_length`."""
    remainder = _project_out(basis, direction)
    if len(basis) < len(direction) and np.linalg.norm(remainder) > max(min_length, 1e-9):
        basis.append(unit(_project_out(basis, unit(remainder))))

"""A proposal density for inputs that take only two values.

A shifted Gaussian is a poor proposal when there are many such inputs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ..core.inputs import Inputs
from ..core.numerics import Array
from .proposals import standard_normals
from .training import TrainingSet, denoise_mean

# An input counts as binary if it takes exactly two values at this many evenly spaced points,
# which extend this many standard deviations to each side.
PROBE_POINTS = 9
PROBE_SIGMAS = 8.0
# The number of bisection steps that locate the coordinate at which a binary input changes value.
BISECTION_STEPS = 44


def binary_thresholds(inputs: Inputs) -> Array:
    """Return the standard normal coordinate at which each binary input changes value.

    The entry is NaN for an input that is not binary, and for every input if any are correlated.
    """

    def input_values(u: Array) -> Array:
        return inputs.from_normal(np.atleast_2d(u) * np.ones(inputs.dimension))

    probes = input_values(np.linspace(-PROBE_SIGMAS, PROBE_SIGMAS, PROBE_POINTS)[:, None])
    low, high = probes[0], probes[-1]
    is_binary = ((probes == low) | (probes == high)).all(axis=0) & (low != high)
    if inputs.correlations or not is_binary.any():
        return np.full(inputs.dimension, np.nan)
    thresholds = np.zeros(inputs.dimension)
    for step in range(1, BISECTION_STEPS + 1):
        is_low = input_values(thresholds)[0] == low
        thresholds += np.where(is_low, PROBE_SIGMAS, -PROBE_SIGMAS) / 2**step
    return np.where(is_binary, thresholds, np.nan)


@dataclass(frozen=True)
class BinaryInputProposal:
    """A proposal that changes the probability of each binary input, and shifts the other inputs."""

    thresholds: Array
    """The coordinate at which each input changes value, or NaN if the input is not binary."""
    probabilities: Array
    """For each binary input, the probability of a coordinate above its threshold."""
    shift: Array
    """The mean of each remaining coordinate."""

    @classmethod
    def fit(cls, training: TrainingSet, thresholds: Array) -> "BinaryInputProposal":
        """Fit the probabilities and the shift to weighted points."""
        is_binary = ~np.isnan(thresholds)
        points, size = training.points, training.size
        frequencies = training.weights @ (points[:, is_binary] > thresholds[is_binary])
        probabilities = _shrink_frequencies(frequencies, thresholds[is_binary], size)
        # The input's own distribution enters with the weight of two points.
        probabilities = (size * probabilities + 2 * ndtr(-thresholds[is_binary])) / (size + 2)
        shift = training.weights @ points[:, ~is_binary]
        if len(shift):
            shift = denoise_mean(shift, size)
        return cls(thresholds, np.clip(probabilities, 1e-12, 0.99), shift)

    def draw(self, cube: Array, rng: Generator) -> Array:
        is_binary = ~np.isnan(self.thresholds)
        thresholds = self.thresholds[is_binary]
        u = standard_normals(cube, len(self.thresholds), rng)
        z = u[:, is_binary]
        above = ndtr(-z) < self.probabilities
        sign = np.where(above, -1.0, 1.0)
        side_probability = np.where(above, self.probabilities, 1 - self.probabilities)
        # Given its side of the threshold, a coordinate follows the truncated standard normal.
        log_uniform = np.minimum(log_ndtr(sign * z) - np.log(side_probability), -1e-12)
        u[:, is_binary] = sign * ndtri_exp(log_uniform + log_ndtr(sign * thresholds))
        u[:, ~is_binary] += self.shift
        return u

    def log_ratio(self, u: Array) -> Array:
        is_binary = ~np.isnan(self.thresholds)
        thresholds = self.thresholds[is_binary]
        log_above = np.log(self.probabilities) - log_ndtr(-thresholds)
        log_below = np.log1p(-self.probabilities) - log_ndtr(thresholds)
        log_binary = (u[:, is_binary] > thresholds) @ (log_above - log_below) + log_below.sum()
        log_shifted = (u[:, ~is_binary] - self.shift / 2) @ self.shift
        return log_binary + log_shifted


def _shrink_frequencies(frequencies: Array, thresholds: Array, size: float) -> Array:
    """Shrink the frequencies of identically distributed inputs towards their common mean.

    They are shrunk to the extent that the noise in `size` points explains their differences.
    """
    _, groups, counts = np.unique(thresholds.round(9), return_inverse=True, return_counts=True)
    mean = (np.bincount(groups, frequencies) / counts)[groups]
    variance = (np.bincount(groups, (frequencies - mean) ** 2) / counts)[groups] + 1e-12
    signal_share = np.clip(1 - 4 * mean * (1 - mean) / size / variance, 0, 1)
    return mean + signal_share * (frequencies - mean)

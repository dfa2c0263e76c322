"""The usual 2D collision probability (Foster and Estes 1992).

It assumes straight-line relative motion and a constant position covariance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from aerorisk import Array


@dataclass(frozen=True)
class EncounterPlane:
    """The Gaussian miss vector in the plane perpendicular to the relative velocity.

    Both fields are along the principal axes of the covariance, with the minor axis first.
    """

    miss_m: Array
    sigma_m: Array

    @classmethod
    def from_state(cls, state: Array, covariance: Array) -> "EncounterPlane | None":
        """Project a relative state and its 3×3 position covariance onto the encounter plane.

        The projection moves both objects along straight lines to their true closest approach.
        Returns None if there is no relative velocity, or if the projected covariance is singular.
        """
        projection = project(state, covariance)
        if projection is None:
            return None
        axes, sigma_m = projection
        return cls(np.abs(axes @ state[:3]), sigma_m)

    def probability(self, radius_m: float) -> float:
        """Return the probability that the miss vector lies in the hard-body disc."""
        return math.exp(self.log_probability(radius_m))

    def log_probability(self, radius_m: float, scale: float = 1.0) -> float:
        """Return the log of `probability`, with the standard deviations multiplied by `scale`."""
        return float(self._log_probabilities(radius_m, np.array([scale]))[0])

    def maximum_probability(self, radius_m: float) -> tuple[float, float]:
        """Return the highest probability over all scalings of the sigmas, and that scale."""
        if math.hypot(*self.miss_m) <= radius_m:
            return 1.0, 0.0
        # For a small disc the best scale is the Mahalanobis distance over √2.
        scale = math.hypot(*self.miss_m / self.sigma_m) / math.sqrt(2)
        for log_range in (5, 1, 0.2, 0.04):
            scales = scale * np.exp(np.linspace(-log_range, min(log_range, 1), 11))
            log_probabilities = self._log_probabilities(radius_m, scales)
            log_maximum, scale = max(zip(log_probabilities, scales, strict=True))
        return math.exp(log_maximum), float(scale)

    def _log_probabilities(self, radius_m: float, scales: Array) -> Array:
        """Integrate the Gaussian over the disc, for each scaling of the standard deviations.

        The minor axis is integrated exactly. Along the major axis, the substitution x = R sin θ
        makes the integrand smooth and periodic, so the midpoint rule converges geometrically.
        """
        sigma_minor, sigma_major = self.sigma_m[:, None, None] * scales[:, None]
        miss_minor, miss_major = self.miss_m
        count = int(min(200 + 20 * radius_m / sigma_minor.min(), 200_000))
        angles = (np.arange(count) + 0.5) / count * np.pi - np.pi / 2
        half_chord = radius_m * np.cos(angles)
        log_upper = log_ndtr((half_chord - miss_minor) / sigma_minor)
        log_lower = log_ndtr((-half_chord - miss_minor) / sigma_minor)
        log_terms = log_upper + np.log(np.maximum(-np.expm1(log_lower - log_upper), 1e-300))
        z_major = (radius_m * np.sin(angles) - miss_major) / sigma_major
        log_terms -= 0.5 * z_major**2 + np.log(sigma_major * count)
        largest = log_terms.max(axis=1)
        total = np.exp(log_terms - largest[:, None]) @ half_chord * math.sqrt(math.pi / 2)
        return np.minimum(largest + np.log(total), 0.0)


def project(state: Array, covariance: Array) -> tuple[Array, Array] | None:
    """Return the two principal axes of the errors across the velocity, and their sigmas."""
    if not np.linalg.norm(state[3:]) > 0:
        return None
    basis = np.linalg.svd(state[None, 3:])[2][1:]
    variances, axes = np.linalg.eigh(basis @ covariance @ basis.T)
    return (axes.T @ basis, np.sqrt(variances)) if variances[0] > 0 else None


def worst_unknown_covariance(state: Array, known: Array) -> Array:
    """Return the 3×3 covariance that, added to the known one, maximises the 2D probability.

    It lies along the miss vector, and brings that to one standard deviation (Frisbee 2015).
    """
    projection = project(state, known)
    if projection is None:
        return np.zeros((3, 3))
    axes, sigma_m = projection
    miss_m = axes @ state[:3]
    distance_squared = np.sum((miss_m / sigma_m) ** 2)
    return np.outer(miss_m @ axes, miss_m @ axes) * (1 - 1 / max(distance_squared, 1.0))

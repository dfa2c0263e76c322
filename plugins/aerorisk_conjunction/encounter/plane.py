"""The usual 2D probability (Foster and Estes 1992): straight lines and a fixed covariance."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from aerorisk import Array


@dataclass(frozen=True)
class Plane:
    """The miss vector and its standard deviations along their principal axes, the wider last."""

    miss_m: Array
    sigma_m: Array

    @classmethod
    def across(cls, state: Array, covariance: Array) -> "Plane | None":
        """The plane across the relative velocity, if the position's covariance fills it.

        Projecting moves both objects along straight lines to their true closest approach.
        """
        if not np.linalg.norm(state[3:]) > 0:
            return None
        basis = np.linalg.svd(state[None, 3:])[2][1:]
        variances, axes = np.linalg.eigh(basis @ covariance @ basis.T)
        if not variances[0] > 0:
            return None
        return cls(np.abs(axes.T @ basis @ state[:3]), np.sqrt(variances))

    def log_probability(self, radius_m: float, scale: float = 1.0) -> float:
        """The Gaussian's mass in the disc, with its standard deviations times `scale`."""
        return float(self._log_probabilities(radius_m, np.array([scale]))[0])

    def _log_probabilities(self, radius_m: float, scales: Array) -> Array:
        """The narrow axis is integrated exactly.

        Along the other, x = R sin θ makes the integrand smooth and periodic, so the midpoint rule
        converges geometrically.
        """
        (narrow, wide), (across, along) = self.sigma_m[:, None, None] * scales[:, None], self.miss_m
        count = int(min(200 + 20 * radius_m / narrow.min(), 200_000))
        angles = (np.arange(count) + 0.5) / count * np.pi - np.pi / 2
        chord = radius_m * np.cos(angles)
        near, far = log_ndtr((chord - across) / narrow), log_ndtr((-chord - across) / narrow)
        terms = near + np.log(np.maximum(-np.expm1(far - near), 1e-300))
        terms -= 0.5 * ((radius_m * np.sin(angles) - along) / wide) ** 2 + np.log(wide * count)
        top = terms.max(axis=1)
        total = np.exp(terms - top[:, None]) @ chord * math.sqrt(math.pi / 2)
        return np.minimum(top + np.log(total), 0.0)

    def probability(self, radius_m: float) -> float:
        return math.exp(self.log_probability(radius_m))

    def maximum(self, radius_m: float) -> tuple[float, float]:
        """The highest probability over all scalings of the standard deviations, and that scale."""
        if math.hypot(*self.miss_m) <= radius_m:
            return 1.0, 0.0
        # For a small disc the best scale is the Mahalanobis distance over √2.
        scale = math.hypot(*self.miss_m / self.sigma_m) / math.sqrt(2)
        for reach in (5, 1, 0.2, 0.04):
            scales = scale * np.exp(np.linspace(-reach, min(reach, 1), 11))
            best, scale = max(zip(self._log_probabilities(radius_m, scales), scales, strict=True))
        return math.exp(best), float(scale)

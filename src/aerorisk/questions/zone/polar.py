"""Zones given by a radius in each direction: circles, and Pastel's isoquantiles (appendix A)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.numerics import Array

if TYPE_CHECKING:
    from shapely import Geometry

CONES = 60
VERTICES = 360
WINDOWS = (CONES, 31, 15, 7, 3, 1)
# A window is too wide if the cones' mean squared misfit is this many times what noise gives.
MOST_MISFIT = 2.2
_ANGLES = (np.arange(CONES) + 0.5) * 2 * np.pi / CONES


@dataclass(frozen=True)
class Polar:
    radii: Array
    """`(levels, CONES)`, growing. The score is k on the k-th curve, and linear between."""

    @classmethod
    def circle(cls) -> "Polar":
        return cls(np.ones((1, CONES)))

    @classmethod
    def isoquantile(cls, points: Array, weights: Array, exceedances: Sequence[float]) -> "Polar":
        """In each direction, the radius that the points of that direction pass with each chance.

        An affine map takes rays to rays, so whitening changes nothing but makes the cones even.
        """
        distances = np.hypot(*points.T)
        order = np.argsort(-distances)
        angles = np.arctan2(points[order, 1], points[order, 0]) % (2 * np.pi)
        cones = np.minimum((angles / (2 * np.pi) * CONES).astype(int), CONES - 1)
        radii = [
            _radii(distances[order], cones, weights[order], each)
            for each in sorted(set(exceedances), reverse=True)
        ]
        steps = 1 + 1e-3 * np.arange(len(radii))[:, None]
        return cls(np.maximum.accumulate(np.maximum(radii, 1e-3), axis=0) * steps)

    def score(self, points: Array) -> Array:
        distances, knots = np.hypot(*points.T), self._knots(np.arctan2(points[:, 1], points[:, 0]))
        passed = (distances - knots[:-1]) / np.diff(knots, axis=0)
        return np.clip(passed[:-1], 0, 1).sum(axis=0) + np.maximum(passed[-1], 0)

    def region(self, threshold: float) -> "Geometry":
        import shapely

        angles = np.arange(VERTICES) * 2 * np.pi / VERTICES
        knots, below = self._knots(angles), min(int(threshold), len(self.radii))
        radii = knots[below] + (threshold - below) * (knots[below + 1] - knots[below])
        return shapely.Polygon(
            np.maximum(radii, 1e-9)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        )

    def _knots(self, angles: Array) -> Array:
        curves = [np.interp(angles, _ANGLES, each, period=2 * np.pi) for each in self.radii]
        return np.array([0 * curves[0], *curves, curves[-1] * (1 + 1 / len(curves))])


def _radii(distances: Array, cones: Array, weights: Array, exceedance: float) -> Array:
    """Pooled over the widest window of cones that their own points do not contradict."""
    masses = np.bincount(cones, weights, CONES)
    apart = np.abs((cones - np.arange(CONES)[:, None] + CONES // 2) % CONES - CONES // 2)
    for window in WINDOWS:
        beyond = np.cumsum(weights * (apart <= window // 2), axis=1)
        rows = np.sum(beyond < exceedance * beyond[:, -1:], axis=1)
        radii = np.where(beyond[:, -1] > 0, distances[np.minimum(rows, len(cones) - 1)], 0)
        excess = weights * ((distances > radii[cones]) - exceedance)
        misfit = np.bincount(cones, excess, CONES) ** 2
        # A cone with no point beyond its radius shows no noise, so the typical noise stands in.
        noise = np.bincount(cones, excess**2, CONES) / (masses**2 + 1e-300)
        noise = np.maximum(noise, np.median(noise)) * masses**2
        if np.mean(misfit[masses > 0] / (noise[masses > 0] + 1e-300)) < MOST_MISFIT:
            break
    return radii

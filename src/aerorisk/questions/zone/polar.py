"""Zones given by a radius in each direction: circles, and Pastel's isoquantiles (appendix A)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...core.numerics import Array

if TYPE_CHECKING:
    from shapely import Geometry

# The number of equal angular sectors, each of which gets a radius.
SECTORS = 60
# The number of vertices in the polygon of a zone.
VERTICES = 360
# The numbers of neighbouring sectors whose points may be pooled, from the widest window down.
WINDOWS = (SECTORS, 31, 15, 7, 3, 1)
# A window is too wide if the sectors' mean squared misfit is this many times the sampling variance.
MAX_MISFIT = 2.2
# The direction of the middle of each sector, in radians.
_SECTOR_ANGLES = (np.arange(SECTORS) + 0.5) * 2 * np.pi / SECTORS


@dataclass(frozen=True)
class PolarShape:
    """Nested star-shaped regions around the origin, each bounded by a curve of radii."""

    radii: Array
    """The `(levels, SECTORS)` radii of the curves, from the innermost outwards."""

    @classmethod
    def circle(cls) -> "PolarShape":
        """Return the family of circles around the origin."""
        return cls(np.ones((1, SECTORS)))

    @classmethod
    def isoquantile(
        cls, points: Array, weights: Array, exceedances: Sequence[float]
    ) -> "PolarShape":
        """Fit one curve per exceedance, from the quantiles of the distance in each direction.

        An affine map takes rays to rays, so whitening does not change these curves. It only spreads
        the points evenly over the sectors.
        """
        distances = np.hypot(*points.T)
        order = np.argsort(-distances)
        angles = np.arctan2(points[order, 1], points[order, 0]) % (2 * np.pi)
        sectors = np.minimum((angles / (2 * np.pi) * SECTORS).astype(int), SECTORS - 1)
        radii = [
            _quantile_radii(distances[order], sectors, weights[order], exceedance)
            for exceedance in sorted(set(exceedances), reverse=True)
        ]
        # The score needs radii that increase strictly from one curve to the next.
        separation = 1 + 1e-3 * np.arange(len(radii))[:, None]
        return cls(np.maximum.accumulate(np.maximum(radii, 1e-3), axis=0) * separation)

    def score(self, points: Array) -> Array:
        """Return a score that is k on the k-th curve, and linear in the radius between curves."""
        distances = np.hypot(*points.T)
        knots = self._knots(np.arctan2(points[:, 1], points[:, 0]))
        fractions = (distances - knots[:-1]) / np.diff(knots, axis=0)
        return np.clip(fractions[:-1], 0, 1).sum(axis=0) + np.maximum(fractions[-1], 0)

    def region(self, threshold: float) -> "Geometry":
        """Return the polygon within which the score is at most `threshold`."""
        import shapely

        angles = np.arange(VERTICES) * 2 * np.pi / VERTICES
        knots = self._knots(angles)
        inner = min(int(threshold), len(self.radii))
        radii = knots[inner] + (threshold - inner) * (knots[inner + 1] - knots[inner])
        return shapely.Polygon(
            np.maximum(radii, 1e-9)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        )

    def _knots(self, angles: Array) -> Array:
        """Return the radii at which the score is 0, 1, 2 and so on, for each angle.

        The first row is the origin, and the last extrapolates beyond the outermost curve.
        """
        curves = [np.interp(angles, _SECTOR_ANGLES, row, period=2 * np.pi) for row in self.radii]
        return np.array([0 * curves[0], *curves, curves[-1] * (1 + 1 / len(curves))])


def _quantile_radii(distances: Array, sectors: Array, weights: Array, exceedance: float) -> Array:
    """Return the radius that the points of each sector exceed with probability `exceedance`.

    The points must be sorted by decreasing distance. They are pooled over the widest window of
    neighbouring sectors whose radii agree with the points of the individual sectors.
    """
    masses = np.bincount(sectors, weights, SECTORS)
    sector_gaps = np.abs(
        (sectors - np.arange(SECTORS)[:, None] + SECTORS // 2) % SECTORS - SECTORS // 2
    )
    for window in WINDOWS:
        mass_beyond = np.cumsum(weights * (sector_gaps <= window // 2), axis=1)
        rows = np.sum(mass_beyond < exceedance * mass_beyond[:, -1:], axis=1)
        radii = np.where(mass_beyond[:, -1] > 0, distances[np.minimum(rows, len(sectors) - 1)], 0)
        excess = weights * ((distances > radii[sectors]) - exceedance)
        misfit = np.bincount(sectors, excess, SECTORS) ** 2
        # A sector with no point beyond its radius shows no variance, so the median is its floor.
        variance = np.bincount(sectors, excess**2, SECTORS) / (masses**2 + 1e-300)
        variance = np.maximum(variance, np.median(variance)) * masses**2
        if np.mean(misfit[masses > 0] / (variance[masses > 0] + 1e-300)) < MAX_MISFIT:
            break
    return radii

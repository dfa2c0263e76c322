"""The linearised collision rate over time, which is the proposal for the time of a hit."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from aerorisk import Array

from .design_points import DesignPoints
from .linear_motion import LOG_ROOT_TWO_PI, LinearMotion

# The rate is tabulated in about this many cells of time.
TARGET_CELLS = 600
# The number of cells between two nodes stays within these limits.
MIN_CELLS_PER_GAP = 3
MAX_CELLS_PER_GAP = 16
# In each cell, the flux is integrated over this many rings of the sphere.
RINGS = 8
# The rate is only a linearisation, so the proposal follows this power of it, which is flatter.
TEMPERING_POWER = 0.8
# For the same reason, this fraction of the proposal is shared equally among the cells.
UNIFORM_FRACTION = 0.01


@dataclass(frozen=True)
class CollisionRate:
    """The linearised rate of entries into the hard-body sphere, in cells of time."""

    starts_s: Array
    lengths_s: Array
    log_rates: Array
    log_overlap: float
    """The log of the linearised probability that the objects overlap when the window opens."""

    @classmethod
    def tabulate(cls, points: DesignPoints, radius_m: float) -> "CollisionRate":
        """Compute the rate in the gaps that border a significant design point."""
        has_hit = np.isfinite(points.cost)
        significant = points.significant
        gaps = np.flatnonzero((significant[:-1] | significant[1:]) & has_hit[:-1] & has_hit[1:])
        cells_per_gap = int(
            np.clip(TARGET_CELLS // max(len(gaps), 1), MIN_CELLS_PER_GAP, MAX_CELLS_PER_GAP)
        )
        lengths = np.repeat(np.diff(points.times)[gaps] / cells_per_gap, cells_per_gap)
        index_in_gap = np.tile(np.arange(cells_per_gap), len(gaps))
        starts = np.repeat(points.times[gaps], cells_per_gap) + index_in_gap * lengths

        linear = LinearMotion.from_jacobian(*points.interpolate(starts + lengths / 2)).repeat(RINGS)
        uniforms = np.tile((np.arange(RINGS) + 0.5) / RINGS, len(starts))
        heights, log_density = linear.sample_coordinate(0, radius_m, uniforms)
        bins = linear.bin_count(radius_m)
        log_flux = linear.log_flux_on_ring(heights, radius_m, bins, widening=1.0)
        log_ring_flux = logsumexp(log_flux, axis=1) - log_density
        area_weight = 2 * np.pi * radius_m / (bins * RINGS)
        log_rates = logsumexp(log_ring_flux.reshape(-1, RINGS), axis=1) + np.log(area_weight)
        return cls(starts, lengths, log_rates, _log_initial_overlap(points, radius_m))

    @property
    def log_entries(self) -> float:
        """The log of the expected number of entries, which is the integral of the rate."""
        return float(logsumexp(self.log_rates, b=self.lengths_s))

    def sample_times(self, uniforms: Array) -> tuple[Array, Array]:
        """Return times and their log densities. The rate is flattened to cover its tails."""
        tempered = np.exp(TEMPERING_POWER * (self.log_rates - self.log_rates.max()))
        weights = np.convolve(np.pad(tempered, 1), [0.25, 0.5, 0.25], "valid") * self.lengths_s
        masses = (1 - UNIFORM_FRACTION) * weights / weights.sum() + UNIFORM_FRACTION / len(weights)
        cdf = np.cumsum(masses)
        cell = np.minimum(np.searchsorted(cdf, uniforms), len(cdf) - 1)
        fraction = np.clip(1 - (cdf[cell] - uniforms) / masses[cell], 0, 1)
        times = self.starts_s[cell] + fraction * self.lengths_s[cell]
        return times, np.log(masses[cell] / self.lengths_s[cell])


def _log_initial_overlap(points: DesignPoints, radius_m: float) -> float:
    """Integrate the position's Gaussian over the hard body, at the start of the window."""
    if not points.significant[0]:
        return -np.inf
    uniforms = (np.indices((6, 6, 6)).reshape(3, -1).T + 0.5) / 6
    linear = LinearMotion.from_jacobian(*points.interpolate(points.times[:1])).repeat(len(uniforms))
    positions, log_proposal = linear.sample_in_ball(radius_m, uniforms)
    z = (positions - linear.mean) / linear.sigma
    log_density = (-(z**2) / 2 - np.log(linear.sigma) - LOG_ROOT_TWO_PI).sum(axis=1)
    return float(logsumexp(log_density - log_proposal) - np.log(len(uniforms)))

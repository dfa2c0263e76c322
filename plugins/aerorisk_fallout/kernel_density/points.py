"""A plain random sample of impact points, and kernel densities in the plane of their scatter."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import gammaincinv
from sklearn.neighbors import KernelDensity

from aerorisk import Array, Estimate, Notice, Problem

from ..footprint.evaluator import UNDEFINED_HARM, for_landings
from ..footprint.sampler import LandingSample
from ..geometry.earth import Chart, to_geodetic
from ..impacts import Impacts, ImpactsFromOutputs, land_at
from ..rounding import rounding_notices

# A simulator is called at most this many times, since the density's cost grows faster than that.
MAX_DRAWS = 200_000
# The first bandwidth is this many times Scott's, and it is halved at most so often.
FIRST_BANDWIDTH_RATIO = 1.4
MAX_HALVINGS = 8
# The scatter is taken to be at least this wide in every direction.
MIN_SPREAD_M = 1.0
# The relative error that scikit-learn's tree may make in a density.
TOLERANCE = 1e-3
# A kernel is zero beyond this many bandwidths.
CUT_OFF = 6.0


@dataclass(frozen=True)
class Points:
    """Landings of equal weight. Bandwidths are shares of their scatter."""

    sample: LandingSample
    chart: Chart
    notices: list[Notice]

    @classmethod
    def of(cls, problem: Problem, model: Impacts, rng: Generator) -> "Points":
        """Read every run of a table, or else draw the budget's calls."""
        x = getattr(model, "runs", None)
        if x is None:
            count = min(problem.remaining, MAX_DRAWS)
            x = model.inputs.from_normal(rng.standard_normal((count, model.inputs.dimension)))
        if isinstance(model, ImpactsFromOutputs):
            landings = model.landings_of(for_landings(problem).evaluate_at(x).outputs)
        else:
            problem.charge(len(x))
            landings = land_at(model, x)
            problem.fail(x, landings.has_failed, landings.failures)
        weights = np.full(len(x), model.schedule.total_pieces / len(x))
        zeros = np.zeros(len(x), int)
        sample = LandingSample(zeros, zeros, x, weights, landings, 1)
        notices = [UNDEFINED_HARM] if problem.failures_are_events else []
        if getattr(model, "runs", None) is None:
            notices += rounding_notices(sample.impacts, sample.hazard_weights)
        return cls(sample, model.chart, notices)

    def __len__(self) -> int:
        return len(self.sample)

    @cached_property
    def on_chart(self) -> Array:
        return self.chart.to_plane(*self.sample.landings.coordinates[::-1])

    @cached_property
    def _axes(self) -> tuple[Array, Array]:
        """The standard deviations of the scatter, the smaller first, and their directions."""
        landed = self.on_chart[self.sample.landings.has_landed]
        covariance = np.cov(landed.T) if len(landed) > 1 else np.zeros((2, 2))
        variances, directions = np.linalg.eigh(covariance)
        return np.sqrt(np.maximum(variances, MIN_SPREAD_M**2)), directions

    @property
    def spreads_m(self) -> Array:
        return self._axes[0]

    @property
    def bandwidths(self) -> list[float]:
        first = FIRST_BANDWIDTH_RATIO * len(self) ** (-1 / 6)
        return [first / 2**halvings for halvings in range(MAX_HALVINGS + 1)]

    def project(self, earth_fixed: Array) -> Array:
        return self.chart.to_plane(*to_geodetic(earth_fixed)[::-1])

    def offsets_m(self, whitened: Array) -> Array:
        """Convert offsets in standard deviations of the scatter to offsets on the chart."""
        spreads_m, directions = self._axes
        return (whitened * spreads_m) @ directions.T

    def kernel_peak(self, bandwidth: float) -> float:
        """Return the density at the centre of a kernel, per m²."""
        return float(1 / (2 * math.pi * bandwidth**2 * self.spreads_m.prod()))

    def density(self, bandwidth: float, centres: Array, masses: Array, at: Array) -> Array:
        """Return the mass per m² at points of the chart, from a kernel at each centre."""
        spreads_m, directions = self._axes
        centres, masses = centres[masses > 0], masses[masses > 0]
        if not (len(centres) and len(at)):
            return np.zeros(len(at))
        floor = math.exp(-(CUT_OFF**2) / 2) / (2 * math.pi * bandwidth**2)
        estimator = KernelDensity(bandwidth=bandwidth, rtol=TOLERANCE, atol=floor)
        estimator.fit(centres @ directions / spreads_m, sample_weight=masses)
        densities = np.exp(estimator.score_samples(at @ directions / spreads_m))
        return np.where(densities > 2 * floor, densities, 0) * masses.sum() / spreads_m.prod()


def weighted_count(total: float, variance: float, largest_term: float) -> Estimate:
    """Return a sum of terms with the gamma interval of Fay and Feuer (1997).

    `variance` is the sum of their squares, and `largest_term` is the most that one point could add.
    """

    def quantile(level: float, mean: float, variance: float) -> float:
        return gammaincinv(mean**2 / variance, level) * variance / mean if variance > 0 else mean

    high = quantile(0.975, total + largest_term, variance + largest_term**2)
    return Estimate(total, min(quantile(0.025, total, variance), total), max(high, total))

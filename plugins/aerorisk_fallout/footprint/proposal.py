"""The mixture distributions from which pieces are sampled.

A component is uniform over a window of time in one stratum, and normal in the inputs.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from aerorisk import Array, compiled, in_threads

from .time_bins import TimeBins

# The exploration components of every bin. Each has a weight, a scale in the two directions that
# move the impact, and a scale in the others. The third hits a half-plane at 6σ once in 44 samples.
EXPLORATION_COMPONENTS = ((0.25, 1.0, 1.0), (0.3, 1.8, 1.0), (0.25, 3.0, 1.0), (0.2, 1.6, 1.6))
# A model that is not known to be smooth may have a separate outcome in any direction.
BROAD_COMPONENTS = (
    (0.25, 1.0, 1.0),
    (0.25, 1.8, 1.0),
    (0.2, 3.0, 1.0),
    (0.15, 1.6, 1.6),
    (0.15, 2.5, 2.5),
)
# An adapted component's mean keeps this share of its parent's inputs in the other directions. It
# keeps all of an input that is too far out to be there by chance.
RETAINED_SHARE = 0.4
SIGNIFICANT_SCORE = 2.5
# Its bandwidth on the ground reaches its nearest neighbours, which are this share of the parents.
NEIGHBOUR_SHARE = 0.06
# Its window of time moves the impact by this many of its widths in each direction.
WINDOW_WIDTHS = 2.0
# A component's density is taken as zero beyond this squared Mahalanobis distance, which none of its
# samples reaches.
MAX_SQUARED_DISTANCE = 200


@dataclass(frozen=True)
class Proposal:
    """A mixture, with one row in each array for each component."""

    weights: Array
    strata: Array
    windows: Array
    """The first time fraction, the one at which `means` applies, and the last."""
    means: Array
    input_axes: Array
    """The two directions of the inputs that move the impact."""
    deviations: Array
    """The standard deviations along those two axes, and in every other direction."""
    slopes: Array
    """How fast the mean moves along those axes in time, which keeps the impact in place."""

    @classmethod
    def for_exploration(cls, bins: TimeBins, stratum_pieces: Array, shapes: Array) -> Self:
        """Return widened normals in every bin.

        Half of the weight is divided equally among the bins, so that sampling a rare failure mode
        does not depend on luck.
        """
        roots = np.sqrt(stratum_pieces[bins.strata] * (bins.stops - bins.starts))
        bin_weights = (roots / roots.sum() + 1 / len(bins)) / 2
        rows = np.arange(len(bins)).repeat(len(shapes))
        components = np.tile(shapes, (len(bins), 1))
        return cls(
            weights=bin_weights[rows] * components[:, 0],
            strata=bins.strata[rows],
            windows=np.column_stack([bins.starts, bins.starts, bins.stops])[rows],
            means=np.zeros((len(rows), bins.input_axes.shape[2])),
            input_axes=bins.input_axes[rows],
            deviations=components[:, [1, 1, 2]],
            slopes=np.zeros((len(rows), 2)),
        )

    @classmethod
    def around(
        cls,
        bins: TimeBins,
        weights: Array,
        strata: Array,
        time_fractions: Array,
        points: Array,
        impacts: Array,
    ) -> Self:
        """Return a component for each parent piece, whose samples land near that piece's impact.

        Each component is shaped by the linear model of its parent's bin.
        """
        from scipy.spatial import KDTree

        count = len(weights)
        rows = bins.find(strata, time_fractions)
        spreads, axes, drifts = bins.spreads_m[rows], bins.input_axes[rows], bins.drifts_m[rows]
        if count > 3:
            neighbour_rank = min(max(int(NEIGHBOUR_SHARE * count), 3), count - 1) + 1
            bandwidths = KDTree(impacts).query(impacts, [neighbour_rank])[0]
        else:
            bandwidths = spreads[:, :1] / 2
        bandwidths = bandwidths + 1e-3 * spreads[:, :1] + 1e-6
        in_plane = np.einsum("nkd,nk->nd", axes, np.einsum("nkd,nd->nk", axes, points))
        others = points - in_plane
        variances = spreads**2 + bandwidths**2
        half_windows = WINDOW_WIDTHS / np.sqrt(np.sum(drifts**2 / variances, axis=1) + 1e-9)
        starts = np.maximum(time_fractions - half_windows, 0)
        stops = np.minimum(time_fractions + half_windows, 1)
        return cls(
            weights=weights,
            strata=strata,
            windows=np.column_stack([starts, time_fractions, stops]),
            means=in_plane
            + np.where(np.abs(others) > SIGNIFICANT_SCORE, 1, RETAINED_SHARE) * others,
            input_axes=axes,
            deviations=np.column_stack([bandwidths / np.sqrt(variances), np.ones(count)]),
            slopes=-spreads * drifts / variances,
        )

    @classmethod
    def combine(cls, *mixtures: tuple[float, Self]) -> Self:
        """Join mixtures, each with its share of the weight, into one normalised mixture.

        The components are sorted by stratum and time, along which the samples are then stratified.
        """
        scaled = [
            replace(mixture, weights=share * mixture.weights / mixture.weights.sum())
            for share, mixture in mixtures
        ]
        fields = zip(*(vars(mixture).values() for mixture in scaled), strict=True)
        joined = cls(*map(np.concatenate, fields))
        order = np.lexsort((joined.windows[:, 1], joined.strata))
        ordered = cls(*(array[order] for array in vars(joined).values()))
        return replace(ordered, weights=ordered.weights / ordered.weights.sum())

    @property
    def uniforms_per_point(self) -> int:
        return 3 + int(self.means.shape[1])

    def sample(self, uniforms: Array) -> tuple[Array, Array, Array]:
        """Map points of the unit cube to strata, time fractions and points of the proposal."""
        # The first coordinate selects both the component and the time in its window.
        edges = np.cumsum(self.weights)
        rows = np.minimum(np.searchsorted(edges, uniforms[:, 0]), len(edges) - 1)
        first, middle, last = self.windows[rows].T
        remainders = np.clip((edges[rows] - uniforms[:, 0]) / self.weights[rows], 0, 1)
        times = last - (last - first) * remainders
        normals = ndtri(uniforms[:, 1:])
        deviations, axes = self.deviations[rows], self.input_axes[rows]
        isotropic = deviations[:, 2:] * normals[:, 2:]
        along = deviations[:, :2] * normals[:, :2] + self.slopes[rows] * (times - middle)[:, None]
        along -= np.einsum("nkd,nd->nk", axes, isotropic)
        points = self.means[rows] + isotropic + np.einsum("nkd,nk->nd", axes, along)
        return self.strata[rows], np.clip(times, first, last), points

    def density_ratios(self, strata: Array, time_fractions: Array, points: Array) -> Array:
        """Return the mixture's density over that of a uniform time and standard normal inputs."""
        multiplicities = [1, 1, points.shape[1] - 2]
        durations = self.windows[:, 2] - self.windows[:, 0]
        log_factors = np.log(self.weights / durations) - np.log(self.deviations) @ multiplicities
        component_ranges = np.searchsorted(self.strata, np.column_stack([strata, strata + 1]))
        components = self.windows, self.means, self.input_axes, 1 / self.deviations**2, self.slopes
        return in_threads(
            lambda *chunk: _density_ratios(*chunk, log_factors, *components),
            component_ranges,
            time_fractions,
            points,
            least=1000,
        )


@compiled
def _density_ratios(
    component_ranges: Array,
    time_fractions: Array,
    points: Array,
    log_factors: Array,
    windows: Array,
    means: Array,
    axes: Array,
    precisions: Array,
    slopes: Array,
) -> Array:
    """Sum the density ratio of each point over the components of its stratum."""
    ratios = np.zeros(len(points))
    for i in range(len(points)):
        squared_norm = total = 0.0
        for j in range(points.shape[1]):
            squared_norm += points[i, j] ** 2
        for k in range(component_ranges[i, 0], component_ranges[i, 1]):
            if not windows[k, 0] <= time_fractions[i] <= windows[k, 2]:
                continue
            squared = first = second = 0.0
            for j in range(points.shape[1]):
                offset = points[i, j] - means[k, j]
                squared += offset * offset
                first += offset * axes[k, 0, j]
                second += offset * axes[k, 1, j]
            delay = time_fractions[i] - windows[k, 1]
            squared = (squared - first * first - second * second) * precisions[k, 2]
            squared += (first - slopes[k, 0] * delay) ** 2 * precisions[k, 0]
            squared += (second - slopes[k, 1] * delay) ** 2 * precisions[k, 1]
            if squared < MAX_SQUARED_DISTANCE:
                total += math.exp(log_factors[k] + (squared_norm - squared) / 2)
        ratios[i] = total
    return ratios

"""A kernel estimate of the hit probability, in which each landing is a small Gaussian.

A piece's inputs along the two axes of its time bin are split into a narrower normal, to which the
piece is reweighted, and a remainder that the kernel integrates through the bin's linear model. For
a linear fall the estimate is therefore exact at any `smoothing`, which is the kernel's share of the
spread. Otherwise the error shrinks with the square of the smoothing, and is measured by halving it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aerorisk import Array, compiled, in_threads

from .sampler import LandingSample
from .site_tree import EAST_EAST, EAST_NORTH, MASS, NORTH_NORTH, RADIUS, SiteTree, east_north_axes
from .time_bins import TimeBins

# A kernel is cut off at this many standard deviations.
CUT_OFF = 4.5
# Kernels are flat, so a wider one would leave the curved ground.
MAX_WIDTH_M = 100e3
# Kernels are used for a place whose radius is up to this share of the scatter's smaller deviation.
SMALL_PLACE_RATIO = 0.5
# A place of up to this many of a kernel's deviations is treated as a Gaussian. A larger one is
# represented by a quasi-random portion of itself.
POINTLIKE_RATIO = 1.5
# The increments of a sequence that spreads consecutive integers evenly over the unit square.
LOW_DISCREPANCY_STEPS = (0.7548776662466927, 0.5698402909980532)
# A direction whose spread is less than this share of the other's is not smoothed.
DEGENERATE_RATIO = 1e-3

# The columns of a kernel: its Earth-fixed centre, its major and minor axes, and their variances.
CENTRE = slice(0, 3)
AXES = slice(3, 9)
VARIANCES = slice(9, 11)
MAJOR_VARIANCE = 9
MINOR_VARIANCE = 10
# Its integral, and the radius of the largest place for which it is used.
WEIGHT = 11
MAX_PLACE_RADIUS = 12
# The east and north components of its major axis.
MAJOR_EAST = 13
MAJOR_NORTH = 14


@dataclass(frozen=True)
class Kernels:
    """One kernel for each piece of a sample. Their sum is the field of hit probability."""

    table: Array
    replicates: int

    @classmethod
    def from_sample(
        cls, bins: TimeBins, sample: LandingSample, smoothing: float, areas_m2: Array | float
    ) -> Self:
        """Build the kernels for targets or casualty areas of the given size.

        Each kernel integrates to its piece's weight times the area, and is never higher than that
        weight.
        """
        rows = bins.find(sample.strata, sample.time_fractions)
        spreads = bins.spreads_m[rows]
        shares = np.minimum(smoothing, MAX_WIDTH_M / (spreads[:, :1] + 1e-9))
        shares = shares * (spreads > DEGENERATE_RATIO * spreads[:, :1])
        scores = np.einsum("nkd,nd->nk", bins.input_axes[rows], sample.points)
        narrowed_variances = 1 - shares**2
        exponents = (scores * shares) ** 2 / narrowed_variances + np.log(narrowed_variances)
        reweighting = np.exp(-np.sum(exponents, axis=1) / 2)

        time_spreads = _time_spreads_m(bins, rows, sample.time_fractions, smoothing)
        major, minor, angles = _principal_variances(shares * spreads, time_spreads)
        ground_axes = bins.ground_axes[rows]
        major_axes = np.cos(angles) * ground_axes[:, 0] + np.sin(angles) * ground_axes[:, 1]
        up = sample.impacts / np.linalg.norm(sample.impacts, axis=1, keepdims=True)
        minor_axes = np.cross(up, major_axes)
        minor_axes /= np.linalg.norm(minor_axes, axis=1, keepdims=True) + 1e-300
        major_axes = np.cross(minor_axes, up)

        target_variances = areas_m2 / (2 * np.pi) + 1e-9
        columns = [
            sample.impacts,
            major_axes,
            minor_axes,
            major + target_variances,
            minor + target_variances,
            sample.hazard_weights * reweighting * areas_m2,
            SMALL_PLACE_RATIO * np.sqrt(minor) / smoothing,
            *np.einsum("ajn,nj->an", east_north_axes(sample.impacts), major_axes),
        ]
        return cls(np.nan_to_num(np.column_stack(columns)), sample.replicates)

    @property
    def max_place_radii_m(self) -> Array:
        """The radius of the largest place for which each kernel is used in place of a count."""
        return self.table[:, MAX_PLACE_RADIUS]

    def target_variance_share(self, areas_m2: Array | float, weights: Array) -> float:
        """Return the weighted mean share of the field's variance that is due to the target's size.

        It is 0 for point targets, and 1 if the landings have no scatter.
        """
        target_variances = np.nan_to_num(areas_m2) / (2 * np.pi)
        scatter_variances = (self.max_place_radii_m / SMALL_PLACE_RATIO) ** 2
        shares = target_variances / (target_variances + scatter_variances + 1e-9)
        return float(weights @ shares / (weights.sum() or 1))

    def field_at(self, points: Array) -> Array:
        """Return each replicate's contribution to the field, of shape `(replicates, points)`."""
        sites = SiteTree.build(points)
        _, node_sums = self._evaluate(sites, self.replicates, merge_nodes=False, with_large=False)
        return node_sums[:, sites.leaves]

    def integrate(self, sites: SiteTree, with_large: bool = False) -> tuple[Array, Array]:
        """Return each kernel's integral over the mass of the small sites, and each site's field.

        `with_large` is for guiding the sampler. A larger site then counts too, as if all its mass
        lay at its nearest edge.
        """
        terms, node_sums = self._evaluate(sites, 2, merge_nodes=True, with_large=with_large)
        return terms, sites.sum_over_ancestors(node_sums.sum(axis=0))

    def _evaluate(
        self, sites: SiteTree, chunks: int, merge_nodes: bool, with_large: bool
    ) -> tuple[Array, Array]:
        """Return each kernel's term, and the field at the nodes from each chunk of the kernels."""
        terms = np.zeros(len(self.table))
        arguments = sites.nodes, sites.is_rectangular, merge_nodes, with_large, terms

        def node_sums(ranges: Array) -> Array:
            return np.array([_accumulate(self.table, *bounds, *arguments) for bounds in ranges])

        edges = np.arange(chunks + 1) * len(terms) // chunks
        return terms, in_threads(node_sums, np.column_stack([edges[:-1], edges[1:]]), least=1)


def _time_spreads_m(bins: TimeBins, rows: Array, time_fractions: Array, smoothing: float) -> Array:
    """Return the standard deviation on the ground, as a vector, from smoothing in time.

    Time cannot be reweighted as the inputs are, so kernels narrow towards the ends of a stratum.
    """
    drifts = bins.drifts_m[rows]
    spans = np.minimum(bins.straight_times[rows], np.minimum(time_fractions, 1 - time_fractions))
    spans = np.minimum(smoothing * spans, MAX_WIDTH_M / (np.linalg.norm(drifts, axis=1) + 1e-9))
    return spans[:, None] * drifts


def _principal_variances(deviations: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Return the eigenvalues and the major axis's angle of diag(deviations²) + vector vectorᵀ."""
    a, c = (deviations**2 + vectors**2).T
    b = vectors.prod(axis=1)
    gap = np.hypot(a - c, 2 * b)
    angles = np.arctan2(2 * b, a - c)[:, None] / 2
    return (a + c + gap) / 2, np.maximum(a + c - gap, 0) / 2, angles


@compiled
def _accumulate(
    kernels: Array,
    start: int,
    stop: int,
    nodes: Array,
    is_rectangular: bool,
    merge_nodes: bool,
    with_large: bool,
    terms: Array,
) -> Array:
    """Walk the tree for a range of kernels, fill in their `terms`, and return the nodes' sums.

    With `merge_nodes`, a node that is small beside a kernel is evaluated as a whole.
    """
    sums = np.zeros(len(nodes))
    stack = np.empty(128, np.int64)
    for i in range(start, stop):
        major, minor = kernels[i, MAJOR_VARIANCE], kernels[i, MINOR_VARIANCE]
        weight = kernels[i, WEIGHT]
        max_radius = kernels[i, MAX_PLACE_RADIUS]
        point_radius = min(POINTLIKE_RATIO * math.sqrt(minor), max_radius)
        node_variance = point_radius * point_radius / 2 if merge_nodes else 0.0
        major_cut_off = CUT_OFF * math.sqrt(major + node_variance)
        minor_cut_off = CUT_OFF * math.sqrt(minor + node_variance)
        x, y = _point_in_site(i, is_rectangular)
        stack[0] = 1
        top = 1 if weight > 0 else 0
        total = 0.0
        while top:
            top -= 1
            node = stack[top]
            radius = nodes[node, RADIUS]
            squared = along = across = 0.0
            for k in range(3):
                offset = nodes[node, k] - kernels[i, k]
                squared += offset * offset
                along += offset * kernels[i, 3 + k]
                across += offset * kernels[i, 6 + k]
            if squared > (major_cut_off + radius) ** 2 or abs(across) > minor_cut_off + radius:
                continue
            if not nodes[node, MASS]:
                continue
            is_leaf = 2 * node >= len(nodes)
            is_pointlike = radius <= point_radius
            if (is_leaf and radius <= max_radius) or (merge_nodes and is_pointlike):
                gaussian_share = 1.0 if is_pointlike else (point_radius / radius) ** 2
                density = _density(kernels, i, nodes, node, along, across, x, y, gaussian_share)
            elif not is_leaf:
                stack[top] = 2 * node
                stack[top + 1] = 2 * node + 1
                top += 2
                continue
            elif with_large:
                to_edge = max(1 - radius / math.sqrt(squared + 1e-9), 0.0) ** 2
                density = math.exp(-to_edge * (along * along / major + across * across / minor) / 2)
                density /= math.pi * (2 * math.sqrt(major * minor) + radius * radius)
            else:
                continue
            total += nodes[node, MASS] * density
            sums[node] += weight * density
        terms[i] = weight * total
    return sums


@compiled(forceinline=True)
def _point_in_site(index: int, is_rectangular: bool) -> tuple[float, float]:
    """Return a quasi-random point of a site, in the site's standard deviations east and north."""
    u = index * LOW_DISCREPANCY_STEPS[0] % 1
    v = index * LOW_DISCREPANCY_STEPS[1] % 1
    if is_rectangular:
        return math.sqrt(12) * (u - 0.5), math.sqrt(12) * (v - 0.5)
    return 2 * math.sqrt(v) * math.cos(math.tau * u), 2 * math.sqrt(v) * math.sin(math.tau * u)


@compiled(forceinline=True)
def _density(
    kernels: Array,
    i: int,
    nodes: Array,
    node: int,
    along: float,
    across: float,
    x: float,
    y: float,
    gaussian_share: float,
) -> float:
    """Return a kernel's density at a node that lies `along` and `across` its major axis.

    `gaussian_share` of the node's second moments widens the kernel. The rest moves the node towards
    its point `x`, `y`.
    """
    c, s = kernels[i, MAJOR_EAST], kernels[i, MAJOR_NORTH]
    ee, nn, en = nodes[node, EAST_EAST], nodes[node, NORTH_NORTH], nodes[node, EAST_NORTH]
    if gaussian_share < 1:
        east = x * math.sqrt((1 - gaussian_share) * ee)
        north = y * math.sqrt((1 - gaussian_share) * nn)
        along = along + c * east + s * north
        across = across - s * east + c * north
    major = kernels[i, MAJOR_VARIANCE] + gaussian_share * (c * c * ee + s * s * nn + 2 * c * s * en)
    minor = kernels[i, MINOR_VARIANCE] + gaussian_share * (s * s * ee + c * c * nn - 2 * c * s * en)
    covariance = gaussian_share * (c * s * (nn - ee) + (c * c - s * s) * en)
    determinant = major * minor - covariance * covariance
    quadratic = along * along * minor - 2 * along * across * covariance + across * across * major
    squared = quadratic / determinant
    return math.exp(-squared / 2) / (math.tau * math.sqrt(determinant))

"""Each landing as a small Gaussian, which makes a density of them: at points, and over places.

A piece's inputs along its bin's two bases are split into a narrower normal, to which it is
reweighted, and a remainder that the kernel integrates through the linear model. So for a linear
fall the density is exact at any `smoothing`, the kernel's share of the spread. For another the
error falls as its square, and is measured by halving it.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aerorisk import Array, compiled, in_threads

from ..geometry.earth import horizon
from ..geometry.segment_tree import halved
from .sampler import Cloud
from .time_bins import Bins

CUT_OFF = 4.5
# A wider kernel would leave the ground.
WIDEST_M = 100e3
# Kernels serve a place whose radius is up to this share of the scatter's narrow deviation. One up
# to so many of a kernel's own deviations is a Gaussian, and a larger one a random part of itself.
SMALL, POINTLIKE = 0.5, 1.5
# Steps that spread consecutive numbers evenly over a square.
EVEN_STEPS = (0.7548776662466927, 0.5698402909980532)
# A direction with less than this share of the other's spread has none.
FLAT = 1e-3
# A kernel's columns. The last two are the direction of its first axis.
CENTRE, AXES, VARIANCES = slice(0, 3), slice(3, 9), slice(9, 11)
WIDE, NARROW, WEIGHT, SMALL_M, EAST, NORTH = range(9, 15)
# A node's, after its centroid: the moments are about it, along east and north.
EXTENT, MASS, EAST_EAST, NORTH_NORTH, EAST_NORTH = range(3, 8)


def _level(points: Array) -> Array:
    """East and north at Earth-fixed points, `(2, 3, n)`."""
    x, y, z = points.T
    return horizon(np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))[:2]


@dataclass(frozen=True)
class Sites:
    """A binary tree of balls over places or points, in which node k has 2k and 2k + 1 below it."""

    nodes: Array
    leaves: Array
    """The node of each site."""
    boxes: bool
    """Whether the sites are rectangles, and not discs."""

    @classmethod
    def of(
        cls,
        centres: Array,
        radii_m: Array | float = 0.0,
        masses: Array | float = 1.0,
        sides_m: Array | None = None,
    ) -> Self:
        size = 1 << math.ceil(math.log2(count := len(centres)))
        owners = np.arange(size) * count // size
        owners = owners[halved(centres[owners], size)]
        leaves, nodes = size + np.unique(owners, return_index=True)[1], np.zeros((2 * size, 8))
        nodes[size:, CENTRE] = centres[owners]
        nodes[leaves, EXTENT], nodes[leaves, MASS] = radii_m, masses
        moments = np.reshape(radii_m, (-1, 1)) ** 2 / 4 if sides_m is None else sides_m**2 / 12
        nodes[leaves, EAST_EAST:EAST_NORTH] = moments
        while size := size // 2:
            pairs = nodes[2 * size : 4 * size].reshape(size, 2, 8)
            mass = pairs[:, :, MASS].sum(axis=1)
            shares = (pairs[:, :, MASS] + 1e-300) / (mass[:, None] + 2e-300)
            centre = np.einsum("nk,nkj->nj", shares, pairs[:, :, CENTRE])
            ways = pairs[:, :, CENTRE] - centre[:, None]
            east, north = np.einsum("ajn,nkj->ank", _level(centre), ways)
            own = pairs[:, :, EAST_EAST:] + np.stack([east**2, north**2, east * north], axis=2)
            extent = (np.linalg.norm(ways, axis=2) + pairs[:, :, EXTENT]).max(axis=1)
            nodes[size : 2 * size] = np.column_stack(
                [centre, extent, mass, np.einsum("nk,nkj->nj", shares, own)]
            )
        return cls(nodes, leaves, sides_m is not None)

    def at_sites(self, sums: Array) -> Array:
        """From what each node got as a whole, what each site got."""
        sums, size = sums.copy(), 1
        while 2 * size < len(sums):
            sums[2 * size : 4 * size] += sums[size : 2 * size].repeat(2)
            size *= 2
        return sums[self.leaves]


@dataclass(frozen=True)
class Kernels:
    table: Array
    sets: int

    @classmethod
    def of(cls, bins: Bins, cloud: Cloud, smoothing: float, areas_m2: Array | float) -> Self:
        """Each integrates to its weight times its area, and is never higher than its weight."""
        rows = bins.find(cloud.tracks, cloud.passed)
        spreads, drifts = bins.spreads_m[rows], bins.drifts_m[rows]
        shares = np.minimum(smoothing, WIDEST_M / (spreads[:, :1] + 1e-9))
        shares = shares * (spreads > FLAT * spreads[:, :1])
        along = np.einsum("nkd,nd->nk", bins.bases[rows], cloud.points)
        left = 1 - shares**2
        factors = np.exp(-np.sum((along * shares) ** 2 / left + np.log(left), axis=1) / 2)
        # In time there is no such trick, and a kernel narrows towards the ends of its track.
        times = np.minimum(bins.straight[rows], np.minimum(cloud.passed, 1 - cloud.passed))
        times = np.minimum(smoothing * times, WIDEST_M / (np.linalg.norm(drifts, axis=1) + 1e-9))
        moved = times[:, None] * drifts
        (a, c), b = ((shares * spreads) ** 2 + moved**2).T, moved.prod(axis=1)
        turn, gap = np.arctan2(2 * b, a - c)[:, None] / 2, np.hypot(a - c, 2 * b)
        wide, narrow = (a + c + gap) / 2, np.maximum(a + c - gap, 0) / 2
        up = cloud.places / np.linalg.norm(cloud.places, axis=1, keepdims=True)
        first = np.cos(turn) * bins.axes[rows, 0] + np.sin(turn) * bins.axes[rows, 1]
        second = np.cross(up, first)
        second /= np.linalg.norm(second, axis=1, keepdims=True) + 1e-300
        floor, weights = areas_m2 / (2 * np.pi) + 1e-9, cloud.counted * factors * areas_m2
        columns = [wide + floor, narrow + floor, weights, SMALL * np.sqrt(narrow) / smoothing]
        first = np.cross(second, up)
        columns += list(np.einsum("ajn,nj->an", _level(cloud.places), first))
        table = np.column_stack([cloud.places, first, second, *columns])
        return cls(np.nan_to_num(table), cloud.sets)

    @property
    def small_m(self) -> Array:
        return self.table[:, SMALL_M]

    def coarseness(self, areas_m2: Array | float, weights: Array) -> float:
        """The targets' share of the field's variance, from 0 for points to 1 with no scatter."""
        own = np.nan_to_num(areas_m2) / (2 * np.pi)
        shares = own / (own + (self.small_m / SMALL) ** 2 + 1e-9)
        return float(weights @ shares / (weights.sum() or 1))

    def at(self, points: Array) -> Array:
        """`(sets, points)`: each set's part of the field."""
        sites = Sites.of(points)
        return self._spread(sites, self.sets, False, False)[1][:, sites.leaves]

    def over(self, sites: Sites, guiding: bool = False) -> tuple[Array, Array]:
        """Over the small sites: what each kernel gives their mass, and the field at each.

        For `guiding`, a larger site counts too, as if all of it lay at its nearest edge.
        """
        terms, sums = self._spread(sites, 2, True, guiding)
        return terms, sites.at_sites(sums.sum(axis=0))

    def _spread(
        self, sites: Sites, parts: int, merging: bool, guiding: bool
    ) -> tuple[Array, Array]:
        """Each kernel's term, and each part's sums at the nodes."""
        terms = np.zeros(len(self.table))

        def sums(runs: Array) -> Array:
            return np.array(
                [
                    _spread(self.table, *run, sites.nodes, sites.boxes, merging, guiding, terms)
                    for run in runs
                ]
            )

        edges = np.arange(parts + 1) * len(terms) // parts
        return terms, in_threads(sums, np.column_stack([edges[:-1], edges[1:]]), least=1)


@compiled
def _spread(
    kernels: Array,
    start: int,
    stop: int,
    nodes: Array,
    boxes: bool,
    merging: bool,
    guiding: bool,
    terms: Array,
) -> Array:
    sums, stack = np.zeros(len(nodes)), np.empty(128, np.int64)
    for i in range(start, stop):
        wide, narrow = kernels[i, WIDE], kernels[i, NARROW]
        weight, small = kernels[i, WEIGHT], kernels[i, SMALL_M]
        point = min(POINTLIKE * math.sqrt(narrow), small)
        more = merging * point * point / 2
        far, near = CUT_OFF * math.sqrt(wide + more), CUT_OFF * math.sqrt(narrow + more)
        # A point of a site, in its standard deviations east and north.
        u, v = i * EVEN_STEPS[0] % 1, i * EVEN_STEPS[1] % 1
        if boxes:
            x, y = math.sqrt(12) * (u - 0.5), math.sqrt(12) * (v - 0.5)
        else:
            x = 2 * math.sqrt(v) * math.cos(math.tau * u)
            y = 2 * math.sqrt(v) * math.sin(math.tau * u)
        stack[0], top, total = 1, int(weight > 0), 0.0
        while top:
            top -= 1
            node = stack[top]
            extent, squared, a, b = nodes[node, EXTENT], 0.0, 0.0, 0.0
            for k in range(3):
                way = nodes[node, k] - kernels[i, k]
                squared = squared + way * way
                a = a + way * kernels[i, 3 + k]
                b = b + way * kernels[i, 6 + k]
            if squared > (far + extent) ** 2 or abs(b) > near + extent or not nodes[node, MASS]:
                continue
            leaf = 2 * node >= len(nodes)
            if extent <= small if leaf else merging and extent <= point:
                kept = 1.0 if extent <= point else (point / extent) ** 2
                height = _height(kernels, i, nodes, node, a, b, x, y, kept)
            elif not leaf:
                stack[top], stack[top + 1], top = 2 * node, 2 * node + 1, top + 2
                continue
            elif guiding:
                outside = max(1 - extent / math.sqrt(squared + 1e-9), 0.0) ** 2
                height = math.exp(-outside * (a * a / wide + b * b / narrow) / 2)
                height /= math.pi * (2 * math.sqrt(wide * narrow) + extent * extent)
            else:
                continue
            total += nodes[node, MASS] * height
            sums[node] += weight * height
        terms[i] = weight * total
    return sums


@compiled(forceinline=True)
def _height(
    kernels: Array,
    i: int,
    nodes: Array,
    node: int,
    a: float,
    b: float,
    x: float,
    y: float,
    kept: float,
) -> float:
    """Of a kernel at a node `a` and `b` along its axes.

    The share `kept` of the node's moments widens the kernel, and the rest moves it by `x` and `y`.
    """
    c, s = kernels[i, EAST], kernels[i, NORTH]
    ee, nn, en = nodes[node, EAST_EAST], nodes[node, NORTH_NORTH], nodes[node, EAST_NORTH]
    if kept < 1:
        east, north = x * math.sqrt((1 - kept) * ee), y * math.sqrt((1 - kept) * nn)
        a, b = a + c * east + s * north, b - s * east + c * north
    first = kernels[i, WIDE] + kept * (c * c * ee + s * s * nn + 2 * c * s * en)
    second = kernels[i, NARROW] + kept * (s * s * ee + c * c * nn - 2 * c * s * en)
    both = kept * (c * s * (nn - ee) + (c * c - s * s) * en)
    determinant = first * second - both * both
    squared = (a * a * second - 2 * a * b * both + b * b * first) / determinant
    return math.exp(-squared / 2) / (math.tau * math.sqrt(determinant))

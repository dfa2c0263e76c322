"""A tree of the places or points at which the density of landings is evaluated."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from aerorisk import Array

from ..geometry.earth import local_axes
from ..geometry.segment_tree import median_split_order

# The columns of a node: its Earth-fixed centroid, the radius of a ball that holds it, and its mass.
CENTROID = slice(0, 3)
RADIUS = 3
MASS = 4
# The remaining columns are its second moments about the centroid, along east and north.
EAST_EAST = 5
NORTH_NORTH = 6
EAST_NORTH = 7


def east_north_axes(points: Array) -> Array:
    """Return the east and north unit vectors at Earth-fixed points, of shape `(2, 3, n)`."""
    x, y, z = points.T
    return local_axes(np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x))[:2]


@dataclass(frozen=True)
class SiteTree:
    """A binary tree of balls around sites, in which node k has the children 2k and 2k + 1."""

    nodes: Array
    leaves: Array
    """The node of each site."""
    is_rectangular: bool
    """Whether the sites are rectangles, and not discs."""

    @classmethod
    def build(
        cls,
        centres: Array,
        radii_m: Array | float = 0.0,
        masses: Array | float = 1.0,
        sides_m: Array | None = None,
    ) -> Self:
        """Build the tree of points, of discs, or with `sides_m`, of rectangles."""
        count = len(centres)
        width = 1 << math.ceil(math.log2(count))
        # Some sites are repeated, with no mass, so that the bottom level is full.
        leaf_sites = np.arange(width) * count // width
        leaf_sites = leaf_sites[median_split_order(centres[leaf_sites], width)]
        leaves = width + np.unique(leaf_sites, return_index=True)[1]
        nodes = np.zeros((2 * width, 8))
        nodes[width:, CENTROID] = centres[leaf_sites]
        nodes[leaves, RADIUS] = radii_m
        nodes[leaves, MASS] = masses
        moments = np.reshape(radii_m, (-1, 1)) ** 2 / 4 if sides_m is None else sides_m**2 / 12
        nodes[leaves, EAST_EAST:EAST_NORTH] = moments
        while width > 1:
            nodes[width // 2 : width] = _merge_pairs(nodes[width : 2 * width].reshape(-1, 2, 8))
            width //= 2
        return cls(nodes, leaves, sides_m is not None)

    def sum_over_ancestors(self, node_values: Array) -> Array:
        """Return for each site the sum of the values at its leaf and at all the nodes above it."""
        sums = node_values.copy()
        width = 1
        while 2 * width < len(sums):
            sums[2 * width : 4 * width] += sums[width : 2 * width].repeat(2)
            width *= 2
        return sums[self.leaves]


def _merge_pairs(pairs: Array) -> Array:
    """Return the parent node of each pair of nodes."""
    masses = pairs[:, :, MASS].sum(axis=1)
    shares = (pairs[:, :, MASS] + 1e-300) / (masses[:, None] + 2e-300)
    centroids = np.einsum("nk,nkj->nj", shares, pairs[:, :, CENTROID])
    offsets = pairs[:, :, CENTROID] - centroids[:, None]
    east, north = np.einsum("ajn,nkj->ank", east_north_axes(centroids), offsets)
    moments = pairs[:, :, EAST_EAST:] + np.stack([east**2, north**2, east * north], axis=2)
    radii = (np.linalg.norm(offsets, axis=2) + pairs[:, :, RADIUS]).max(axis=1)
    return np.column_stack([centroids, radii, masses, np.einsum("nk,nkj->nj", shares, moments)])

"""A population of towns, each of which is a disc."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from aerorisk import Array

from ..geometry.earth import to_earth_fixed, to_geodetic
from .population import Hits, Population


@dataclass(frozen=True)
class Towns(Population):
    """Towns as discs. Where they overlap, their people add up, and the smallest is the place."""

    names: Array | None = None
    unknown: "Towns | None" = None
    """The towns whose population is not given."""

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Find the hits from the overlap of two discs: the town and the casualty area."""
        from scipy.spatial import KDTree

        impact_tree = KDTree(
            to_earth_fixed(latitudes_deg, longitudes_deg), compact_nodes=False, balanced_tree=False
        )
        max_impact_radius_m = math.sqrt(areas_m2.max(initial=0) / np.pi)
        candidates = []
        for members, tree in self._trees_by_size:
            search_radius_m = self.radii_m[members].max() + max_impact_radius_m
            pairs = impact_tree.sparse_distance_matrix(tree, search_radius_m, output_type="ndarray")
            candidates.append((pairs["i"], members[pairs["j"]], pairs["v"]))
        impacts, towns, distances = map(np.concatenate, zip(*candidates, strict=True))
        town_radii = self.radii_m[towns]
        impact_radii = np.sqrt(areas_m2[impacts] / np.pi)
        rows = np.flatnonzero(distances < town_radii + impact_radii)
        rows = rows[np.lexsort((towns[rows], self.areas_m2[towns[rows]]))]
        overlaps_m2 = _overlap_area(town_radii[rows], impact_radii[rows], distances[rows])
        return Hits(impacts[rows], towns[rows], overlaps_m2 / self.areas_m2[towns[rows]])

    @cached_property
    def _trees_by_size(self) -> list[tuple[Array, Any]]:
        """The indices and the k-d tree of each group of towns of similar size.

        With a single tree, one county would widen the search around every village.
        """
        from scipy.spatial import KDTree

        magnitudes = np.floor(np.log10(self.areas_m2))
        groups = [np.flatnonzero(magnitudes == magnitude) for magnitude in np.unique(magnitudes)]
        return [(members, KDTree(self.centres[members])) for members in groups]

    def nearest_points(self, places: Array, points: Array) -> Array:
        offsets = points - self.centres[places]
        scales = self.radii_m[places] / np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        nearest = self.centres[places] + np.minimum(scales, 1)[:, None] * offsets
        return to_earth_fixed(*to_geodetic(nearest))

    def name(self, place: int) -> str:
        if self.names is not None and self.names[place]:
            return self.names[place]
        return self.coordinates_text(place)

    def distance_to_unknown_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array | None:
        return self.unknown.distance_m(latitudes_deg, longitudes_deg) if self.unknown else None


def _overlap_area(first_radii: Array, second_radii: Array, distances: Array) -> Array:
    """Return the area that two intersecting discs share, given the distance between centres."""
    small = np.minimum(first_radii, second_radii)
    large = np.maximum(first_radii, second_radii)
    # The chord joins the two points where the circles cross. Its offset is from the small centre.
    offset = np.clip((distances**2 + small**2 - large**2) / (2 * distances + 1e-12), -small, small)
    half_chord = np.sqrt(small**2 - offset**2)
    small_sector = small**2 * np.arctan2(half_chord, offset)
    large_sector = large**2 * np.arctan2(half_chord, distances - offset)
    lens = np.maximum(small_sector + large_sector - half_chord * distances, 0)
    return np.where(distances + small <= large, np.pi * small**2, lens)

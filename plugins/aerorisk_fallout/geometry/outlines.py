"""Distances to areas, lines and points of any size, anywhere on the globe."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aerorisk import Array, InputError

from .earth import RADIUS_M, Chart, to_earth_fixed

if TYPE_CHECKING:
    from .segment_tree import SegmentTree

# An edge is straight in longitude and latitude (RFC 7946 §3.1.1). A chord of this length deviates
# from it by about a metre.
MAX_EDGE_DEG = 0.05
# Edges are left longer if subdividing them would give more vertices than this.
MAX_VERTICES = 2_000_000
# An outline that touches or crosses itself is repaired if its area changes by less than this share.
REPAIR_TOLERANCE = 1e-3
# An area is tested this far to each side of the antimeridian, to see whether it continues there.
SEAM_OFFSET_DEG = 1e-7
# Latitudes beyond this count as the pole, because maps often stop a little short of it.
POLE_DEG = 89.99


@dataclass(frozen=True)
class Outline:
    """A collection of polygons, lines and points, prepared for distance queries."""

    parts: list[Any]
    """The single geometries, in longitude and latitude, within ±180°."""
    area: Any
    """The union of the polygons."""
    edges: "SegmentTree"

    @classmethod
    def from_geometries(cls, geometries: list[Any]) -> "Outline":
        """Build an outline from single shapely geometries in longitude and latitude."""
        import shapely

        from .segment_tree import SegmentTree

        parts = _wrap_geometries([_repair(geometry) for geometry in geometries])
        area = shapely.union_all([part for part in parts if part.area] or [shapely.Polygon()])
        lines_and_points = [part for part in parts if not part.area]
        lines = _densify([*shapely.get_parts(area.boundary), *lines_and_points])
        vertices, line_indices = shapely.get_coordinates(lines, return_index=True)
        segments = np.stack([vertices[:-1], vertices[1:]], axis=1)[np.diff(line_indices) == 0]
        # A point is treated as a segment of zero length.
        points = vertices[np.bincount(line_indices)[line_indices] == 1]
        segments = np.concatenate(
            [segments[~_is_seam(segments, area)], np.stack([points, points], axis=1)]
        )
        if not len(segments):
            raise InputError("covers the whole Earth; give an area that has a boundary")
        longitudes, latitudes = segments.reshape(-1, 2).T
        edges = SegmentTree.build(to_earth_fixed(latitudes, longitudes).reshape(-1, 2, 3))
        return cls([*shapely.get_parts(area), *lines_and_points], area, edges)

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """Return the ground distance to the outline, which is negative inside an area."""
        import shapely

        shapely.prepare(self.area)
        chords = self.edges.distances(to_earth_fixed(latitudes_deg, longitudes_deg))
        arcs = 2 * RADIUS_M * np.arcsin(np.minimum(chords / (2 * RADIUS_M), 1))
        inside = shapely.intersects_xy(self.area, longitudes_deg, latitudes_deg)
        return np.where(inside, -arcs, arcs)


def project_to_chart(geometries: list[Any], chart: Chart, radius_m: float) -> list[Any]:
    """Project what lies within about `radius_m` of the chart's origin onto the chart.

    The far side of the Earth is always left out.
    """
    import shapely

    from .projection import polygon_on_globe

    disc = polygon_on_globe(shapely.Point(0, 0).buffer(min(radius_m, 3 * RADIUS_M)), chart)
    clipped = shapely.intersection(shapely.make_valid(_wrap_geometries(geometries)), disc)
    pieces = _densify(shapely.get_parts(clipped[~shapely.is_empty(clipped)]))
    return list(shapely.transform(pieces, lambda points: chart.to_plane(*points.T)))


def _densify(geometries: Any) -> Any:
    """Subdivide long edges, so that chords follow them closely."""
    import shapely

    max_edge_deg = max(MAX_EDGE_DEG, shapely.length(geometries).sum() / MAX_VERTICES)
    return shapely.segmentize(geometries, max_edge_deg)


def _repair(geometry: Any) -> Any:
    """Return a valid version of the geometry, unless making one would change its area."""
    import shapely

    if geometry.is_valid:
        return geometry
    repaired = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    if not abs(repaired.area - geometry.area) < REPAIR_TOLERANCE * geometry.area:
        raise InputError(f"has an outline that is not valid ({shapely.is_valid_reason(geometry)})")
    return repaired


def _wrap_geometries(geometries: list[Any]) -> list[Any]:
    """Move whatever lies beyond ±180° into that range, and return single geometries."""
    import shapely

    world = shapely.box(-180, -90, 180, 90)
    pieces = []
    for geometry in geometries:
        if geometry.bounds[0] >= -180 and geometry.bounds[2] <= 180:
            pieces.append(geometry)
            continue
        copies = [shapely.affinity.translate(geometry, shift) for shift in (-360, 0, 360)]
        for piece in shapely.get_parts(shapely.intersection(shapely.make_valid(copies), world)):
            if not piece.is_empty and bool(piece.area) == bool(geometry.area):
                pieces.append(piece)
    return list(shapely.get_parts(pieces))


def _is_seam(segments: Array, area: Any) -> Array:
    """Mark the edges that exist only on a flat map.

    These run along a pole, or along ±180° with the area on both sides.
    """
    import shapely

    seams = np.abs(segments[:, :, 1]).min(axis=1) > POLE_DEG
    on_antimeridian = np.flatnonzero((np.abs(segments[:, :, 0]) == 180).all(axis=1))
    latitudes = segments[on_antimeridian, :, 1].mean(axis=1)
    covers_west = shapely.intersects_xy(area, -(180 - SEAM_OFFSET_DEG), latitudes)
    covers_east = shapely.intersects_xy(area, 180 - SEAM_OFFSET_DEG, latitudes)
    seams[on_antimeridian] |= covers_west & covers_east
    return seams

"""Areas, lines and points on the globe, of any size and anywhere."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from aerorisk import Array, InputError

from .earth import RADIUS_M, Chart, position

if TYPE_CHECKING:
    from .segment_tree import Segments

# An edge is straight in longitude and latitude (RFC 7946 §3.1.1). A chord of this length leaves
# it by about a metre.
LONGEST_EDGE_DEG = 0.05
MOST_VERTICES = 2_000_000
# An outline that touches or crosses itself is mended if that changes its area by less than this.
MENDABLE = 1e-3
HAIR_DEG = 1e-7
# Maps often stop a little short of a pole.
AT_POLE_DEG = 89.99


@dataclass(frozen=True)
class Outline:
    parts: list[Any]
    """In longitude and latitude, within ±180°."""
    area: Any
    edges: "Segments"

    @classmethod
    def of(cls, parts: list[Any]) -> "Outline":
        import shapely

        from .segment_tree import Segments

        parts = _wrapped([_valid(part) for part in parts])
        area = shapely.union_all([part for part in parts if part.area] or [shapely.Polygon()])
        others = [part for part in parts if not part.area]
        lines = _dense([*shapely.get_parts(area.boundary), *others])
        points, owners = shapely.get_coordinates(lines, return_index=True)
        ends = np.stack([points[:-1], points[1:]], axis=1)[np.diff(owners) == 0]
        # A point is a segment of no length.
        lone = points[np.bincount(owners)[owners] == 1]
        ends = np.concatenate([ends[~_is_seam(ends, area)], np.stack([lone, lone], axis=1)])
        if not len(ends):
            raise InputError("covers the whole Earth")
        flat = ends.reshape(-1, 2)
        edges = Segments.of(position(flat[:, 1], flat[:, 0]).reshape(-1, 2, 3))
        return cls([*shapely.get_parts(area), *others], area, edges)

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """Along the ground, and negative inside an area."""
        import shapely

        shapely.prepare(self.area)
        chords = self.edges.distances(position(latitudes_deg, longitudes_deg))
        arcs = 2 * RADIUS_M * np.arcsin(np.minimum(chords / (2 * RADIUS_M), 1))
        return np.where(
            shapely.intersects_xy(self.area, longitudes_deg, latitudes_deg), -arcs, arcs
        )


def on_chart(parts: list[Any], chart: Chart, reach_m: float) -> list[Any]:
    """What lies within about `reach_m` of the chart's origin, and never its far side."""
    import shapely

    from .projection import on_globe

    near = on_globe(shapely.Point(0, 0).buffer(min(reach_m, 3 * RADIUS_M)), chart)
    cut = shapely.intersection(shapely.make_valid(_wrapped(parts)), near)
    pieces = _dense(shapely.get_parts(cut[~shapely.is_empty(cut)]))
    return list(shapely.transform(pieces, lambda points: chart.to_plane(*points.T)))


def _dense(parts: Any) -> Any:
    import shapely

    return shapely.segmentize(
        parts, max(LONGEST_EDGE_DEG, shapely.length(parts).sum() / MOST_VERTICES)
    )


def _valid(part: Any) -> Any:
    import shapely

    if part.is_valid:
        return part
    mended = shapely.make_valid(part, method="structure", keep_collapsed=False)
    if not abs(mended.area - part.area) < MENDABLE * part.area:
        raise InputError(f"has an outline that is not valid ({shapely.is_valid_reason(part)})")
    return mended


def _wrapped(parts: list[Any]) -> list[Any]:
    """Single geometries, with all that lies beyond ±180° moved to within."""
    import shapely

    world, pieces = shapely.box(-180, -90, 180, 90), []
    for part in parts:
        if part.bounds[0] >= -180 and part.bounds[2] <= 180:
            pieces.append(part)
            continue
        copies = [shapely.affinity.translate(part, shift) for shift in (-360, 0, 360)]
        cut = shapely.get_parts(shapely.intersection(shapely.make_valid(copies), world))
        pieces += [each for each in cut if not each.is_empty and bool(each.area) == bool(part.area)]
    return list(shapely.get_parts(pieces))


def _is_seam(ends: Array, area: Any) -> Array:
    """Edges that only the map has: along a pole, or along ±180° with the area on both sides."""
    import shapely

    seams = np.abs(ends[:, :, 1]).min(axis=1) > AT_POLE_DEG
    rows = np.flatnonzero((np.abs(ends[:, :, 0]) == 180).all(axis=1))
    middles = ends[rows, :, 1].mean(axis=1)
    sides = [shapely.intersects_xy(area, sign * (180 - HAIR_DEG), middles) for sign in (-1, 1)]
    seams[rows] |= sides[0] & sides[1]
    return seams

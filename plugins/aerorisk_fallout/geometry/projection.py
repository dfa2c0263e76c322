"""Conversion of polygons from a chart to longitude and latitude.

The result is also correct across the antimeridian and around a pole.
"""

from typing import Any

import numpy as np
import shapely

from aerorisk import Array

from .earth import Chart, wrap_longitude

# Coordinates in degrees are rounded to this many decimal places.
DECIMALS = 7
# An edge is bisected until it spans no more longitude than this, at most so many times.
MAX_EDGE_LONGITUDE_DEG = 0.25
MAX_BISECTIONS = 20


def polygon_on_globe(zone: Any, chart: Chart) -> Any:
    """Convert a polygon on the chart to longitude and latitude.

    As RFC 7946 requires, the result is cut at ±180° and its outer rings run anticlockwise.
    """
    pieces = []
    for polygon in shapely.get_parts(zone):
        holes = shapely.union_all([_enclosed_area(hole, chart) for hole in polygon.interiors])
        pieces.append(_enclosed_area(polygon.exterior, chart).difference(holes))
    union = shapely.set_precision(shapely.union_all(pieces), 10.0**-DECIMALS)
    polygons = [piece for piece in shapely.get_parts(union) if piece.area]
    return shapely.orient_polygons(
        polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    )


def _enclosed_area(ring: Any, chart: Chart) -> Any:
    """Return the area that a ring on the chart encloses, in longitude and latitude."""
    vertices = shapely.get_coordinates(shapely.segmentize(ring, max(ring.length / 200, 1.0)))
    outline = _trace_on_globe(vertices, chart)
    outline[:, 0] = np.unwrap(outline[:, 0], period=360)
    winds_around_pole = abs(outline[-1, 0] - outline[0, 0]) > 180
    if winds_around_pole:
        north_pole = chart.to_plane(np.zeros(1), np.full(1, 90.0))[0]
        is_north = shapely.contains_xy(shapely.Polygon(ring), *north_pole)
        outline = _close_at_pole(outline, 90.0 if is_north else -90.0)
    area = shapely.make_valid(shapely.Polygon(outline), method="structure", keep_collapsed=False)
    copies = [shapely.affinity.translate(area, shift) for shift in (-720, -360, 0, 360, 720)]
    return shapely.union_all(
        shapely.intersection(copies, shapely.box(-180, -90, 180, 90)),
        grid_size=10.0 ** -(DECIMALS + 2),
    )


def _close_at_pole(outline: Array, pole_deg: float) -> Array:
    """Join an outline that winds around a pole to that pole.

    The join starts at the vertex nearest to the pole, so that it crosses no other edge.
    """
    full_turn = outline[-1] - outline[0]
    nearest = int(np.argmax(outline[:-1, 1] * pole_deg))
    outline = np.vstack([outline[nearest:-1], outline[: nearest + 1] + full_turn])
    return np.vstack([outline, [outline[-1, 0], pole_deg], [outline[0, 0], pole_deg]])


def _trace_on_globe(points: Array, chart: Chart) -> Array:
    """Convert a line to longitude and latitude, adding points where longitude changes quickly."""
    for _ in range(MAX_BISECTIONS):
        outline = chart.to_globe(points)
        spans_deg = np.abs(wrap_longitude(np.diff(outline[:, 0])))
        long_edges = np.flatnonzero(spans_deg > MAX_EDGE_LONGITUDE_DEG)
        if not len(long_edges):
            break
        midpoints = (points[long_edges] + points[long_edges + 1]) / 2
        points = np.insert(points, long_edges + 1, midpoints, axis=0)
    return outline

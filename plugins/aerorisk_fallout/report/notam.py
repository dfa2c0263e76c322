"""Polygons of a few vertices around a zone, in the notations of NOTAM and NAVAREA notices.

A long or curved zone gets several polygons, with at most 2.2 times its area unless it is only a few
hundred metres wide. The corners lie on tenths of a minute, far enough out to enclose the zone
whether the edges are read as great circles or, below 85° of latitude, as rhumb lines.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely

from aerorisk import Array

from ..geometry.earth import Chart, geodesics

MAX_VERTICES = 8
# Corners are rounded to a tenth of a minute of arc, or six seconds, which both notations can hold.
STEPS_PER_DEGREE = 600
# Beyond this latitude, edges are not checked as rhumb lines.
POLAR_DEG = 85
# The margin around the zone starts at this width and grows by this factor, up to the maximum.
FIRST_MARGIN_M = 40.0
MARGIN_GROWTH = 1.4
MAX_MARGIN_M = 2e6
# A zone is divided until its polygons have at most this many times its area, or are this many.
MAX_AREA_RATIO = 2.2
MAX_POLYGONS = 80
# If that ratio is out of reach, each further polygon must save this share of the area.
COST_OF_POLYGON = 0.02
# A part that is shorter than this is not divided, since its corners are rounded anyway.
MIN_PART_M = 3000.0


class NoticePolygon(NamedTuple):
    """A polygon around a part of a zone."""

    corners: Array
    """Its rounded longitudes and latitudes."""
    outline: Any
    """All that it covers on the chart, however its edges are read."""


@lru_cache(32)
def notice_polygons(zone: Any, chart: Chart) -> list[NoticePolygon]:
    """Return polygons that together enclose the zone, or none if it is too large for that.

    The part whose polygon wastes the most area is halved, until little is wasted.
    """

    def area_of(found: tuple[Any, NoticePolygon | None]) -> float:
        return found[1].outline.area if found[1] else np.inf

    parts = [(zone, _enclose(zone, chart))]
    best: tuple[float, list[NoticePolygon]] = np.inf, []
    while len(parts) <= MAX_POLYGONS:
        area = sum(map(area_of, parts))
        polygons = [polygon for _, polygon in parts if polygon]
        if area <= MAX_AREA_RATIO * zone.area:
            return polygons
        if (cost := area * (1 + COST_OF_POLYGON * len(parts))) < best[0]:
            best = cost, polygons
        wastes = [
            area_of(each) - each[0].area if each[0].envelope.length > 2 * MIN_PART_M else 0
            for each in parts
        ]
        if not max(wastes):
            break
        index = int(np.argmax(wastes))
        parts[index : index + 1] = [
            (half, _enclose(half, chart)) for half in _halve(parts[index][0])
        ]
    return best[1]


def _halve(shape: Any) -> list[Any]:
    """Cut a shape across the middle of its longer side."""
    corners = shapely.get_coordinates(
        shapely.oriented_envelope(shape).buffer(1, join_style="mitre")
    )
    if np.linalg.norm(corners[1] - corners[0]) < np.linalg.norm(corners[2] - corners[1]):
        corners = corners[1:]
    a, b, c, d = corners[:4]
    first = shapely.Polygon([a, (a + b) / 2, (c + d) / 2, d])
    halves = [shapely.get_parts(half) for half in (shape & first, shape - first)]
    areas = [shapely.union_all(parts[shapely.area(parts) > 0]) for parts in halves]
    return [half for half in areas if half.area]


def _enclose(part: Any, chart: Chart) -> NoticePolygon | None:
    if (corners := enclosing_corners(part, chart)) is None:
        return None
    outlines = _outlines(np.vstack([corners, corners[:1]]), chart)
    return NoticePolygon(corners, shapely.union_all(outlines))


def _outlines(ring: Array, chart: Chart) -> list[Any]:
    """Return a ring's polygon on the chart, for each way in which its edges may be read."""
    boundaries = [_great_circle_points(ring)]
    if _is_clear_of_poles(ring):
        boundaries.append(_rhumb_line_points(ring))
    return [shapely.Polygon(chart.to_plane(*boundary.T)) for boundary in boundaries]


def enclosing_corners(part: Any, chart: Chart) -> Array | None:
    """Return the rounded corners of one polygon around a shape, or None if it is too large.

    The corners move outwards until they enclose the shape whether the edges are read as great
    circles or, away from the poles, as straight lines on a Mercator chart.
    """
    hull = part.convex_hull
    margin_m = FIRST_MARGIN_M
    while margin_m < MAX_MARGIN_M:
        # The margin also covers the simplification, which keeps the hull quick to reduce.
        widened = hull.simplify(margin_m / 4).buffer(margin_m, quad_segs=2)
        vertices = _simplify_hull(widened)
        ring = chart.to_globe(np.vstack([vertices, vertices[:1]]))
        ring = np.round(ring * STEPS_PER_DEGREE) / STEPS_PER_DEGREE
        if all(each.is_valid and each.contains(part) for each in _outlines(ring, chart)):
            return ring[:-1]
        margin_m *= MARGIN_GROWTH
    return None


def _simplify_hull(zone: Any) -> Array:
    """Return at most `MAX_VERTICES` corners around the zone's convex hull.

    Each step removes the edge that adds the least area when its neighbours are extended to meet.
    """
    points = shapely.get_coordinates(shapely.orient_polygons(zone.convex_hull))[:-1]
    while len(points) > MAX_VERTICES:
        edges = np.roll(points, -1, axis=0) - points
        before, after = np.roll(edges, 1, axis=0), np.roll(edges, -1, axis=0)
        turn = _cross(before, after)
        extension = _cross(edges, after) / np.where(turn > 0, turn, 1)
        edge = int(np.argmin(np.where(turn > 0, extension * _cross(before, edges), np.inf)))
        points[edge] += extension[edge] * before[edge]
        points = np.delete(points, (edge + 1) % len(points), axis=0)
    return points


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _is_clear_of_poles(ring: Array) -> bool:
    """Return whether a ring neither comes near a pole nor winds around one."""
    longitudes = np.unwrap(ring[:, 0], period=360)
    return bool(np.abs(ring[:, 1]).max() < POLAR_DEG and abs(longitudes[-1] - longitudes[0]) < 180)


def _great_circle_points(ring: Array) -> Array:
    """Return points along a ring whose edges are great circles."""
    return np.vstack(
        [[start, *geodesics().npts(*start, *stop, 31)] for start, stop in pairwise(ring)]
    )


def _rhumb_line_points(ring: Array) -> Array:
    """Return points along a ring whose edges are straight on a Mercator chart."""
    mercator = np.column_stack(
        [np.unwrap(ring[:, 0], period=360), np.arcsinh(np.tan(np.radians(ring[:, 1])))]
    )
    edges = np.linspace(mercator[:-1], mercator[1:], 32, endpoint=False)
    points = edges.swapaxes(0, 1).reshape(-1, 2)
    return np.column_stack([points[:, 0], np.degrees(np.arctan(np.sinh(points[:, 1])))])


def format_notam(corners: Array) -> str:
    """Write corners in degrees, minutes and seconds, as in 301242N0740218W, closing the ring."""
    points = [
        "".join(
            f"{degrees}{minutes:02d}{6 * tenths:02d}{hemisphere}"
            for degrees, minutes, tenths, hemisphere in _split_corner(corner)
        )
        for corner in [*corners, corners[0]]
    ]
    return " - ".join(points)


def format_navarea(corners: Array) -> str:
    """Write corners in degrees and decimal minutes, as in 30-12.70N 074-02.30W."""
    points = [
        " ".join(
            f"{degrees}-{minutes:02d}.{10 * tenths:02d}{hemisphere}"
            for degrees, minutes, tenths, hemisphere in _split_corner(corner)
        )
        for corner in corners
    ]
    return ", ".join(points) + "."


def _split_corner(corner: Array) -> list[tuple[str, int, int, str]]:
    """Split the latitude, then the longitude, into degrees, minutes, tenths and hemisphere."""
    longitude, latitude = corner
    fields = []
    for angle, digits, (positive, negative) in (
        (latitude, 2, ("N", "S")),
        (longitude, 3, ("E", "W")),
    ):
        degrees, steps = divmod(round(abs(angle) * STEPS_PER_DEGREE), STEPS_PER_DEGREE)
        minutes, tenths = divmod(steps, 10)
        hemisphere = negative if angle < 0 else positive
        fields.append((f"{degrees:0{digits}d}", minutes, tenths, hemisphere))
    return fields

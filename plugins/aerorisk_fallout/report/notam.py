"""A zone as a polygon of a few vertices, in the notation of hazard notices."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from aerorisk import Array

from ..geometry.earth import Chart, geodesics

MOST_VERTICES = 8
# A tenth of a minute of arc, which is six seconds, is exact in both notations.
STEPS_PER_DEGREE = 600
POLAR_DEG = 85


def enclosure(zone: Any, chart: Chart) -> Array | None:
    """Rounded longitudes and latitudes of corners around the zone; None if it is too large.

    The corners move outwards until they hold the zone, whether their edges are read as great
    circles or, away from the poles, as the straight lines of a Mercator chart.
    """
    corners, margin = _corners(zone), 40.0
    while margin < 2e6:
        widened = shapely.Polygon(corners).buffer(margin, join_style="mitre", mitre_limit=1e3)
        rounded = (
            np.round(chart.to_globe(shapely.get_coordinates(widened)) * STEPS_PER_DEGREE)
            / STEPS_PER_DEGREE
        )
        readings = [_great_circles(rounded)] + [_rhumb_lines(rounded)] * _clear_of_poles(rounded)
        outlines = [shapely.Polygon(chart.to_plane(*reading.T)) for reading in readings]
        if all(outline.is_valid and outline.contains(zone) for outline in outlines):
            return rounded[:-1]
        margin *= 1.4
    return None


def _corners(zone: Any) -> Array:
    """The hull's edges are dropped one by one, each time the one whose loss adds least area."""
    points = shapely.get_coordinates(shapely.orient_polygons(zone.convex_hull))[:-1]
    while len(points) > MOST_VERTICES:
        edges = np.roll(points, -1, axis=0) - points
        before, after = np.roll(edges, 1, axis=0), np.roll(edges, -1, axis=0)
        turn = _cross(before, after)
        reach = _cross(edges, after) / np.where(turn > 0, turn, 1)
        edge = int(np.argmin(np.where(turn > 0, reach * _cross(before, edges), np.inf)))
        points[edge] += reach[edge] * before[edge]
        points = np.delete(points, (edge + 1) % len(points), axis=0)
    return points


def _cross(first: Array, second: Array) -> Array:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]


def _clear_of_poles(ring: Array) -> bool:
    longitudes = np.unwrap(ring[:, 0], period=360)
    return bool(np.abs(ring[:, 1]).max() < POLAR_DEG and abs(longitudes[-1] - longitudes[0]) < 180)


def _great_circles(ring: Array) -> Array:
    return np.vstack(
        [[start, *geodesics().npts(*start, *stop, 31)] for start, stop in pairwise(ring)]
    )


def _rhumb_lines(ring: Array) -> Array:
    mercator = np.column_stack(
        [np.unwrap(ring[:, 0], period=360), np.arcsinh(np.tan(np.radians(ring[:, 1])))]
    )
    lines = (
        np.linspace(mercator[:-1], mercator[1:], 32, endpoint=False).swapaxes(0, 1).reshape(-1, 2)
    )
    return np.column_stack([lines[:, 0], np.degrees(np.arctan(np.sinh(lines[:, 1])))])


def notam(corners: Array) -> str:
    """Degrees, minutes and seconds, back to the first point: 301242N0740218W."""
    return " - ".join(
        _point(corner, "{}{:02d}{:02d}{}", 6, "") for corner in [*corners, corners[0]]
    )


def navarea(corners: Array) -> str:
    """Degrees and decimal minutes: 30-12.70N 074-02.30W."""
    return ", ".join(_point(corner, "{}-{:02d}.{:02d}{}", 10, " ") for corner in corners) + "."


def _point(corner: Array, form: str, per_step: int, gap: str) -> str:
    written = []
    for angle, digits, sides in ((corner[1], 2, "NS"), (corner[0], 3, "EW")):
        degrees, steps = divmod(round(abs(angle) * STEPS_PER_DEGREE), STEPS_PER_DEGREE)
        written.append(
            form.format(
                f"{degrees:0{digits}d}", steps // 10, steps % 10 * per_step, sides[int(angle < 0)]
            )
        )
    return gap.join(written)

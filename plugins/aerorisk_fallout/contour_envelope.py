"""A convex region that contains a contour at every value of the ranged parameters."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import shapely

from aerorisk import Array

# The outlines are compared in this many directions.
DIRECTIONS = 128
# Between two parameter values, an outline is taken to bulge by this many times as much as the
# parabola through three neighbouring values does. The excess allows for higher-order terms.
BULGE_FACTOR = 2.0
# The fractions of each interval at which that bulge is evaluated.
FRACTIONS = np.linspace(0, 1, 9)[1:-1, None, None]


def enclosing_hull(shapes: Sequence[shapely.Geometry], points: Array) -> shapely.Geometry:
    """Return the convex hull of the shapes, and of where they lie between their parameter values.

    Each shape belongs to a row of `points`. A hull of the shapes alone would miss an extreme that
    lies between two rows, such as the longest range over a range of flight path angles.
    """
    outlines = [shapely.get_coordinates(shape.convex_hull) for shape in shapes]
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    vertices = list(outlines)
    for triple in _neighbours(points):
        if not all(len(outlines[row]) for row in triple):
            continue
        first, middle, last = (
            outlines[row][np.argmax(outlines[row] @ directions.T, axis=0)] for row in triple
        )
        # The outline's bulge is the curvature of its centre's path, plus any change in its shape.
        centres = shapely.get_coordinates([shapes[row].convex_hull.centroid for row in triple])
        path_bulge = centres[1] - (centres[0] + centres[2]) / 2
        residuals = middle - (first + last) / 2 - path_bulge
        shape_bulges = np.maximum(np.sum(residuals * directions, axis=1, keepdims=True), 0)
        outwards = BULGE_FACTOR * (path_bulge + shape_bulges * directions)
        for end in (first, last):
            between = middle + FRACTIONS * (end - middle) + FRACTIONS * (1 - FRACTIONS) * outwards
            vertices.append(between.reshape(-1, 2))
    return shapely.multipoints(np.vstack(vertices)).convex_hull


def _neighbours(points: Array) -> Iterator[tuple[int, int, int]]:
    """Yield each three rows that follow one another at equal steps along a single parameter."""
    for axis in range(points.shape[1]):
        lines = defaultdict(list)
        for row in np.argsort(points[:, axis]).tolist():
            lines[tuple(np.delete(points[row], axis))].append(row)
        for rows in lines.values():
            for triple in zip(rows, rows[1:], rows[2:], strict=False):
                before, after = np.diff(points[list(triple), axis])
                if np.isclose(before, after):
                    yield triple

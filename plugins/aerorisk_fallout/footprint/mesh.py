"""A triangular mesh on a chart, and the region in which a function on its nodes is positive."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from aerorisk import Array

from ..geometry.earth import RADIUS_M

if TYPE_CHECKING:
    from shapely import Geometry

# For refinement, a triangle that lies wholly inside the region counts with this share of its area.
INTERIOR_PRIORITY = 0.05


@dataclass(frozen=True)
class Mesh:
    """A triangulation on which functions are interpolated linearly."""

    nodes: Array
    """The points on the model's chart."""
    triangles: Array
    areas_m2: Array
    """The area of each triangle on the globe."""

    @classmethod
    def triangulate(cls, nodes: Array) -> "Mesh":
        """Return the Delaunay triangulation of these points."""
        from scipy.spatial import Delaunay

        triangles = Delaunay(nodes - nodes.mean(axis=0), qhull_options="QJ Qbb").simplices
        (ax, ay), (bx, by) = (nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]).transpose(1, 2, 0)
        arcs = np.linalg.norm(nodes[triangles].mean(axis=1), axis=1) / RADIUS_M
        return cls(nodes, triangles, np.abs((ax * by - ay * bx) / 2 * np.sinc(arcs / np.pi)))

    def positive_area_m2(self, values: Array) -> float:
        """Return the area in which the function with these values at the nodes is positive."""
        low, middle, high = np.sort(values[self.triangles], axis=1).T
        with np.errstate(all="ignore"):
            high_corner = high**2 / (high - low) / (high - middle)
            low_corner = low**2 / (high - low) / (middle - low)
        shares = np.select([low > 0, middle > 0, high > 0], [1, 1 - low_corner, high_corner])
        return float(self.areas_m2 @ shares)

    def positive_region(self, values: Array) -> "Geometry":
        """Return the polygons in which the function with these values at the nodes is positive."""
        import shapely

        edges = np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=2)
        edges = edges.reshape(-1, 2)
        # The ends are sorted, so that both triangles of an edge get exactly the same crossing.
        edges = np.sort(edges[(values[edges] > 0).sum(axis=1) == 1], axis=1)
        if not len(edges):
            return shapely.Polygon()
        first, second = values[edges].T
        ends = self.nodes[edges]
        crossings = ends[:, 0] + (first / (first - second))[:, None] * (ends[:, 1] - ends[:, 0])
        lines = shapely.node(shapely.multilinestrings(crossings.reshape(-1, 2, 2)))
        area = shapely.make_valid(
            shapely.build_area(lines), method="structure", keep_collapsed=False
        )
        return shapely.orient_polygons(area)

    def refinement_points(self, values: Array, count: int) -> Array:
        """Return the centres of up to `count` triangles that matter most to the positive area."""
        positive_corners = (values[self.triangles] > 0).sum(axis=1)
        priorities = self.areas_m2 * np.select(
            [positive_corners == 3, positive_corners > 0], [INTERIOR_PRIORITY, 1]
        )
        chosen = np.argsort(-priorities)[: min(count, np.count_nonzero(priorities))]
        return self.nodes[self.triangles[chosen]].mean(axis=1)

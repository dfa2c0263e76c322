"""A map of where repeated runs disagree about a zone (Pastel 2012, §9.3.2)."""

from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array
from ..core.results import ZoneLevel

# The number of grid nodes along each axis.
GRID_NODES = 200


@dataclass(frozen=True)
class VarianceMap:
    """How often each node of a grid lies inside a zone, over repeated runs."""

    exceedance: float
    x: Array
    y: Array
    inside: Array
    """For each node, the fraction of the runs whose zone contains it."""
    mean_area: float
    axis_titles: list[str]

    @classmethod
    def from_levels(cls, levels: list[ZoneLevel], axis_titles: list[str]) -> "VarianceMap":
        """Build the map from the zones that several runs gave for the same exceedance."""
        import shapely

        zones = [shapely.geometry.shape(level.geometry) for level in levels]
        low, high = shapely.total_bounds(zones).reshape(2, 2)
        padding = (high - low) / 20
        x, y = np.linspace(low - padding, high + padding, GRID_NODES).T
        inside = np.mean([shapely.contains_xy(zone, x, y[:, None]) for zone in zones], axis=0)
        mean_area = float(np.mean([level.area for level in levels]))
        return cls(levels[0].exceedance, x, y, inside, mean_area, axis_titles)

    @property
    def variance(self) -> Array:
        """The variance, at each node, of the indicator of being inside the zone."""
        return self.inside * (1 - self.inside)

    @property
    def disagreement(self) -> float:
        """The mean area of the symmetric difference of two runs' zones, over a zone's mean area."""
        cell_width = self.x[1] - self.x[0]
        cell_height = self.y[1] - self.y[0]
        return float(2 * self.variance.sum() * cell_width * cell_height / self.mean_area)

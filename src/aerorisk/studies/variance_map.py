"""Where repeated runs disagree about a zone (Pastel 2012, §9.3.2)."""

from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array
from ..core.results import ZoneLevel

NODES = 200


@dataclass(frozen=True)
class VarianceMap:
    exceedance: float
    x: Array
    y: Array
    inside: Array
    """For each node, the share of the runs whose zone holds it."""
    mean_area: float
    axes: list[str]
    """Their titles."""

    @classmethod
    def of(cls, levels: list[ZoneLevel], axes: list[str]) -> "VarianceMap":
        """From the same level of several runs."""
        import shapely

        zones = [shapely.geometry.shape(level.geometry) for level in levels]
        low, high = shapely.total_bounds(zones).reshape(2, 2)
        x, y = np.linspace(low - (high - low) / 20, high + (high - low) / 20, NODES).T
        inside = np.mean([shapely.contains_xy(zone, x, y[:, None]) for zone in zones], axis=0)
        area = float(np.mean([level.area for level in levels]))
        return cls(levels[0].exceedance, x, y, inside, area, axes)

    @property
    def variance(self) -> Array:
        return self.inside * (1 - self.inside)

    @property
    def disagreement(self) -> float:
        """The mean area that one of two runs holds and the other does not, over a zone's area."""
        return float(
            2
            * self.variance.sum()
            * np.diff(self.x[:2])[0]
            * np.diff(self.y[:2])[0]
            / self.mean_area
        )

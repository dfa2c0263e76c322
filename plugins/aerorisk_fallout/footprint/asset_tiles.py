"""The assets that a question is about, and their division into tiles that act as towns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aerorisk import Array, Goal, Model

from ..exposure.assets import Asset
from ..exposure.population import Hits
from ..exposure.towns import Towns
from ..geometry.earth import Chart, to_earth_fixed
from ..impacts import Impacts

# Within this distance of its origin, a chart gives areas to 0.1%. Larger assets are not tiled.
MAX_EXTENT_M = 500e3
# A tile is no longer than the asset's perimeter divided by this.
TILES_PER_PERIMETER = 60
# The casualty area that is given to a piece so that only its centre counts.
POINT_AREA_M2 = 1e-6


def target_assets(model: Model, goal: Goal) -> list[Asset]:
    """Return the assets of an event that is a hit on any of them, widened by its thresholds.

    The list is empty for any other goal, and if an asset is too large to be tiled.
    """
    event = goal.event
    if not isinstance(model, Impacts) or not event:
        return []
    if len(event.bounds) != 1 and not event.union:
        return []
    assets_by_output = {asset.output: asset for asset in model.ground.assets}
    targets = []
    for bound in event.bounds:
        asset = assets_by_output.get(bound.output or "")
        if bound.above or not asset:
            return []
        targets.append(replace(asset, radius_m=asset.radius_m + bound.threshold))
    if all(asset.radius_m >= 0 and _extent_m(asset) < MAX_EXTENT_M for asset in targets):
        return targets
    return []


def _extent_m(asset: Asset) -> float:
    """Bound the distance from an asset's local origin to its edge. A bare point gives infinity."""
    if isinstance(asset.core, Chart):
        return asset.radius_m or math.inf
    vertices = asset.core.edges.endpoints.reshape(-1, 3)
    return 2 * float(np.linalg.norm(vertices - vertices[0], axis=1).max()) + asset.radius_m


def _local_chart(asset: Asset) -> Chart:
    """Return a chart whose origin lies on the asset."""
    if isinstance(asset.core, Chart):
        return asset.core
    point = asset.core.parts[0].representative_point()
    return Chart(point.y, point.x)


def _polygon_on_chart(asset: Asset, chart: Chart) -> Any:
    return asset.core_on_chart(chart, 3 * MAX_EXTENT_M).buffer(asset.radius_m, quad_segs=64)


@dataclass(frozen=True)
class AssetTiles(Towns):
    """Square tiles that cover assets, as an imaginary population.

    The asset's portion of each tile holds so many people that any piece which lands on an asset
    causes the same number of casualties.
    """

    assets: Sequence[Asset] = ()
    casualties_per_hit: float = 1.0

    @classmethod
    def cover(cls, assets: Sequence[Asset], expected_pieces: float) -> "AssetTiles":
        """Tile the assets, so that the casualties are the share of all pieces that hit them."""
        import shapely

        rows = []
        for index, asset in enumerate(assets):
            chart = _local_chart(asset)
            shape = _polygon_on_chart(asset, chart)
            max_side_m = shape.length / TILES_PER_PERIMETER
            shape -= shapely.union_all(
                [_polygon_on_chart(other, chart) for other in assets[:index]]
            )
            for tile, square_area_m2 in _split_into_tiles(shape, max_side_m):
                longitude, latitude = chart.to_globe(shapely.get_coordinates(tile.centroid))[0]
                people = tile.area / POINT_AREA_M2 / expected_pieces
                rows.append((latitude, longitude, people, square_area_m2))
        latitudes, longitudes, populations, areas = np.transpose(rows)
        return cls(
            latitudes,
            longitudes,
            populations,
            areas,
            assets=assets,
            casualties_per_hit=1 / expected_pieces,
        )

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        """Assign each impact that lies inside an asset to the nearest tile."""
        distances = [asset.distance_m(latitudes_deg, longitudes_deg) for asset in self.assets]
        impacts = np.flatnonzero(np.min(distances, axis=0) < 0)
        tiles = self.tree.query(to_earth_fixed(latitudes_deg[impacts], longitudes_deg[impacts]))[1]
        return Hits(impacts, tiles, self.casualties_per_hit / self.people[tiles])


def _split_into_tiles(shape: Any, max_side_m: float) -> list[tuple[Any, float]]:
    """Halve a shape until no side is too long, and pair each tile with the area of its square."""
    import shapely

    if not shape.area:
        return []
    west, south, east, north = shape.bounds
    longest = max(east - west, north - south)
    if longest <= max_side_m:
        return [(shape, longest**2)]
    if east - west == longest:
        half = shapely.box(west, south, (west + east) / 2, north)
    else:
        half = shapely.box(west, south, east, (south + north) / 2)
    return _split_into_tiles(shape & half, max_side_m) + _split_into_tiles(shape - half, max_side_m)

"""Hits on assets of any shape, however small: the casualties among people who would fill them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Estimate, Goal, Model

from ..exposure.assets import Asset
from ..exposure.population import Hits, Towns
from ..geometry.earth import Chart, position
from ..landing_model import LandingModel

# Within this of its centre, an asset's chart has its area to 0.1%.
FLAT_M = 500e3
# A tile is no longer than the asset's outline over this.
TILES_ALONG = 60
# The casualty area of a piece that only counts where its centre lands.
POINT_M2 = 1e-6


def targets(model: Model, goal: Goal) -> list[Asset]:
    """If the event is a hit on any of some assets that are not vast: they, with its margins."""
    if not (isinstance(model, LandingModel) and (event := goal.event)):
        return []
    named, found = {asset.output: asset for asset in model.assets}, []
    for bound in event.bounds if event.union or len(event.bounds) == 1 else ():
        if bound.above or not (asset := named.get(bound.output or "")):
            return []
        found.append(replace(asset, radius_m=asset.radius_m + bound.threshold))
    return found if all(each.radius_m >= 0 and _reach_m(each) < FLAT_M for each in found) else []


def _centre(asset: Asset) -> Chart:
    if isinstance(asset.core, Chart):
        return asset.core
    point = asset.core.parts[0].representative_point()
    return Chart(point.y, point.x)


def _reach_m(asset: Asset) -> float:
    if isinstance(asset.core, Chart):
        return asset.radius_m or math.inf
    ends = asset.core.edges.ends.reshape(-1, 3)
    return 2 * float(np.linalg.norm(ends - ends[0], axis=1).max()) + asset.radius_m


def _shape(asset: Asset, chart: Chart) -> Any:
    return asset.core_on(chart, 3 * FLAT_M).buffer(asset.radius_m, quad_segs=64)


@dataclass(frozen=True)
class Tiles(Towns):
    """Squares, with so many people in the covered part that a piece on it harms exactly one."""

    assets: Sequence[Asset] = ()
    share: float = 1.0

    @classmethod
    def of(cls, assets: Sequence[Asset], outcomes: float) -> "Tiles":
        import shapely

        columns = []
        for index, asset in enumerate(assets):
            shape = _shape(asset, chart := _centre(asset))
            side = shape.length / TILES_ALONG
            shape -= shapely.union_all([_shape(each, chart) for each in assets[:index]])
            for part, size in _cut(shape, side):
                middle = chart.to_globe(shapely.get_coordinates(part.centroid))[0]
                columns.append((middle[1], middle[0], part.area / POINT_M2 / outcomes, size))
        north, east, people, areas = np.transpose(columns)
        return cls(north, east, people, areas, assets=assets, share=1 / outcomes)

    def hits(self, latitudes_deg: Array, longitudes_deg: Array, areas_m2: Array) -> Hits:
        gaps = np.min(
            [each.distance_m(latitudes_deg, longitudes_deg) for each in self.assets], axis=0
        )
        rows = np.flatnonzero(gaps < 0)
        places = self.tree.query(position(latitudes_deg[rows], longitudes_deg[rows]))[1]
        return Hits(rows, places, self.share / self.people[places])


def _cut(shape: Any, side_m: float) -> list[tuple[Any, float]]:
    """Halved until no part is longer than that. Each comes with the area of its square."""
    import shapely

    if not shape.area:
        return []
    west, south, east, north = shape.bounds
    if (longest := max(east - west, north - south)) <= side_m:
        return [(shape, longest**2)]
    x, y = ((west + east) / 2, north) if east - west == longest else (east, (south + north) / 2)
    half = shapely.box(west, south, x, y)
    return [*_cut(shape & half, side_m), *_cut(shape - half, side_m)]


def hits(flights: Any, assets: Sequence[Asset], rng: Generator) -> Answer:
    """The share of all pieces that land on any of the assets."""
    from .casualties import expected
    from .sampler import Sampler

    sampler = Sampler(replace(flights, point_m2=POINT_M2), rng)
    estimate, checks, _, _ = expected(sampler, Tiles.of(assets, flights.model.outcomes))
    shares = (min(each, 1.0) for each in (estimate.value, estimate.low, estimate.high))
    return checks.answer(sampler.flights, Estimate(*shares))

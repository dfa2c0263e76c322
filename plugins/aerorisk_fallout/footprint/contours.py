"""Level sets of the field, on a mesh that follows the landings and is refined along the level."""

import math
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from aerorisk import Answer, Array, Estimate, Record

from ..geometry.earth import RADIUS_M, Chart, geodetic, position
from .checks import SMOOTHINGS, Checks, narrowed
from .kernels import AXES, CENTRE, CUT_OFF, VARIANCES, WEIGHT, Kernels
from .sampler import Cloud, Sampler, over_sets

if TYPE_CHECKING:
    from shapely import Geometry

# Landings, and first nodes of the mesh: a number, and a number for each bin.
LANDINGS, NODES = (50_000, 1000), (1200, 8)
REFINEMENTS = 4
# A triangle wholly inside is split as if it had this share of its area.
INSIDE = 0.05
# The field is taken as no lower than e to this power times the lowest level.
FLOOR = -4.0
# With a wider interval than this share of its area, a contour is mostly noise.
MOST_WIDTH = 0.5
# Its times never leave out more than this share of the pieces that reach it.
MOST_LEFT_OUT = 0.02
# A target may make up this share of the field's variance, which adds as much to an area.
MOST_COARSE = 0.15


@dataclass(frozen=True)
class ContourLevel(Record):
    probability: float
    area: float
    interval: tuple[float, float]
    geometry: dict[str, Any]
    first_s: float | None
    last_s: float | None


@dataclass(frozen=True)
class Mesh:
    nodes: Array
    """On the model's chart."""
    triangles: Array
    areas_m2: Array
    """On the globe."""

    @classmethod
    def of(cls, nodes: Array) -> "Mesh":
        from scipy.spatial import Delaunay

        triangles = Delaunay(nodes - nodes.mean(axis=0), qhull_options="QJ Qbb").simplices
        (ax, ay), (bx, by) = (nodes[triangles[:, 1:]] - nodes[triangles[:, :1]]).transpose(1, 2, 0)
        arcs = np.linalg.norm(nodes[triangles].mean(axis=1), axis=1) / RADIUS_M
        return cls(nodes, triangles, np.abs((ax * by - ay * bx) / 2 * np.sinc(arcs / np.pi)))

    def area(self, heights: Array) -> float:
        """Where the heights, taken as linear in each triangle, are positive."""
        low, middle, high = np.sort(heights[self.triangles], axis=1).T
        with np.errstate(all="ignore"):
            one = high**2 / (high - low) / (high - middle)
            two = low**2 / (high - low) / (middle - low)
        return float(self.areas_m2 @ np.select([low > 0, middle > 0, high > 0], [1, 1 - two, one]))

    def region(self, heights: Array) -> "Geometry":
        import shapely

        edges = np.stack([self.triangles, np.roll(self.triangles, 1, axis=1)], axis=2).reshape(
            -1, 2
        )
        # In one order, so that both triangles of an edge get the very same point.
        edges = np.sort(edges[(heights[edges] > 0).sum(axis=1) == 1], axis=1)
        if not len(edges):
            return shapely.Polygon()
        (first, second), ends = heights[edges].T, self.nodes[edges]
        points = ends[:, 0] + (first / (first - second))[:, None] * (ends[:, 1] - ends[:, 0])
        lines = shapely.node(shapely.multilinestrings(points.reshape(-1, 2, 2)))
        area = shapely.make_valid(
            shapely.build_area(lines), method="structure", keep_collapsed=False
        )
        return shapely.orient_polygons(area)

    def refined(self, heights: Array, count: int) -> Array:
        """The centres of the triangles that say most of the area."""
        inside = (heights[self.triangles] > 0).sum(axis=1)
        worth = self.areas_m2 * np.select([inside == 3, inside > 0], [INSIDE, 1])
        corners = self.nodes[
            self.triangles[np.argsort(-worth)[: min(count, np.count_nonzero(worth))]]
        ]
        return corners.mean(axis=1)


def contours(sampler: Sampler, area_m2: float | None, chances: list[float]) -> Answer:
    chart, bins, checks = sampler.flights.model.chart, len(sampler.bins), Checks()
    cloud = sampler.draw(max(LANDINGS[0] + LANDINGS[1] * bins, sampler.flights.budget // 4))
    areas = cloud.landed.casualty_areas_m2 if area_m2 is None else area_m2
    kernels = cache(lambda smoothing: Kernels.of(sampler.bins, cloud, smoothing, areas))
    if kernels(SMOOTHINGS[0]).coarseness(areas, cloud.counted) > MOST_COARSE:
        finding = "Many pieces scatter over less than the target's own width, so its shape matters."
        remedy = "Give the flight its dispersions, or the debris a delta_v_mps."
        checks.add("size-of-target", False, finding, "too-little-scatter", remedy)

    def heights(field: Array, chance: float) -> Array:
        return np.log(np.maximum(field, min(chances) * math.exp(FLOOR)) / chance)

    def field_at(smoothing: float, nodes: Array) -> Array:
        longitudes, latitudes = chart.to_globe(nodes).T
        return kernels(smoothing).at(position(latitudes, longitudes))

    count = NODES[0] + NODES[1] * bins
    mesh = Mesh.of(_first_nodes(sampler, kernels(SMOOTHINGS[0]), chart, count))
    parts = field_at(SMOOTHINGS[1], mesh.nodes)
    for _ in range(REFINEMENTS):
        wanted = count // (2 * len(chances)) + 1
        new = np.vstack([mesh.refined(heights(parts.sum(axis=0), p), wanted) for p in chances])
        if len(new := np.unique(new, axis=0)):
            mesh = Mesh.of(np.vstack([mesh.nodes, new]))
            parts = np.hstack([parts, field_at(SMOOTHINGS[1], new)])
    fields = cache(
        lambda smoothing: parts if smoothing == SMOOTHINGS[1] else field_at(smoothing, mesh.nodes)
    )

    def area(smoothing: float, chance: float) -> Estimate:
        """With the jackknife's error."""
        sets, whole = fields(smoothing), fields(smoothing).sum(axis=0)
        without = [
            mesh.area(heights((whole - each) / (1 - 1 / len(sets)), chance)) for each in sets
        ]
        spread = over_sets(np.array(without) * (1 - 1 / len(sets)))
        value, width = mesh.area(heights(whole, chance)), spread.high - spread.value
        return Estimate(value, value - width, value + width)

    levels, found = [], {}
    for chance in chances:
        found[chance] = own, smoothing, _ = narrowed(lambda s: area(s, chance))  # noqa: B023
        region = mesh.region(heights(fields(smoothing).sum(axis=0), chance))
        times = _times(sampler, cloud, region, chance)
        levels.append(
            ContourLevel(chance, own.value, (own.low, own.high), region.__geo_interface__, *times)
        )
    estimate, smoothing, change = found[min(chances)]
    checks.smoothed(smoothing, change, estimate.value)
    width = (estimate.high - estimate.value) / (estimate.value or 1)
    finding = f"{len(cloud):,} landings give the largest contour's area to ±{min(width, 99):.1%}."
    checks.add(
        "effective-points", width < MOST_WIDTH or not estimate.high, finding, "degenerate-weights"
    )
    rests = "The expected number of falling pieces. Every hit probability is in proportion to it."
    answer = checks.answer(
        sampler.flights, estimate, outputs=["east_m", "north_m"], depends_on=rests
    )
    return Answer(answer.estimate, answer.notices, answer.details, levels)


def _first_nodes(sampler: Sampler, kernels: Kernels, chart: Chart, count: int) -> Array:
    """Landings; points beyond their kernels' reach, which close every contour; and a frame."""
    rng, table = sampler.rng, kernels.table[kernels.table[:, WEIGHT] > 0]
    if not len(table):
        return np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    table = table[rng.permutation(len(table))[:count]]
    turns = rng.uniform(0, 2 * np.pi, (len(table), 1))
    steps = np.hstack([np.cos(turns), np.sin(turns)]) * np.sqrt(table[:, VARIANCES]) * CUT_OFF
    beyond = table[:, CENTRE] + np.einsum("nk,nkj->nj", steps, table[:, AXES].reshape(-1, 2, 3))
    nodes = chart.to_plane(*geodetic(np.vstack([table[:, CENTRE], beyond[::2]]))[::-1])
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    margin = np.linalg.norm(high - low) / 4 + CUT_OFF * np.sqrt(table[:, VARIANCES].max())
    frame = [
        [x, y]
        for x in (low[0] - margin, high[0] + margin)
        for y in (low[1] - margin, high[1] + margin)
    ]
    return np.unique(np.vstack([nodes, frame]), axis=0)


def _times(
    sampler: Sampler, cloud: Cloud, region: "Geometry", chance: float
) -> tuple[float | None, float | None]:
    """Outside them, a piece arrives anywhere in the contour less often than its probability."""
    import shapely

    model, rows = sampler.flights.model, np.flatnonzero(cloud.counted)
    shapely.prepare(region)
    points = model.chart.to_plane(
        cloud.landed.longitudes_deg[rows], cloud.landed.latitudes_deg[rows]
    )
    if not len(rows := rows[shapely.contains_xy(region, *points.T)]):
        return None, None
    times = (
        model.schedule.times_s(cloud.tracks[rows], cloud.passed[rows])
        + cloud.landed.flight_times_s[rows]
    )
    tail = min(chance / cloud.weights[rows].sum(), MOST_LEFT_OUT) / 2
    first, last = np.quantile(
        times, [tail, 1 - tail], weights=cloud.weights[rows], method="inverted_cdf"
    )
    return float(first), float(last)

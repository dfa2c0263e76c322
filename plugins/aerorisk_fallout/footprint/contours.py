"""Contours of hit probability, on a mesh that follows the landings and is refined along them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Check, Estimate, sampling

from ..contour import ContourGoal, ContourLevel
from ..geometry.earth import Chart, to_earth_fixed, to_geodetic
from ..impacts import Impacts, is_smooth
from .checks import SMOOTHINGS, SmoothedEstimate, build_answer, describe_smoothing, reduce_smoothing
from .clusters import Landed, check_contours
from .kernels import AXES, CENTRE, CUT_OFF, VARIANCES, WEIGHT, Kernels
from .mesh import Mesh
from .sampler import AdaptiveSampler, LandingSample

if TYPE_CHECKING:
    from shapely import Geometry

# The sample has at least this many landings, and this many more per time bin, if the budget allows.
BASE_LANDINGS = 50_000
LANDINGS_PER_BIN = 1000
# The first mesh has nodes at this many landings, and this many more per time bin.
BASE_NODES = 1200
NODES_PER_BIN = 8
REFINEMENTS = 4
# The field is raised to at least the lowest contour's probability times e to this power.
LOG_FLOOR = -4.0
# A contour is mostly noise if the half-width of its interval exceeds this share of its area.
MAX_RELATIVE_HALF_WIDTH = 0.5
# A contour's arrival times never leave out more than this share of the pieces that reach it.
MAX_OMITTED_SHARE = 0.02
# The target's size may make up this share of the field's variance, which adds as much to an area.
MAX_TARGET_VARIANCE_SHARE = 0.15


class MeshedField:
    """A field of hit probability, on a mesh that is refined along the given contours.

    `field_at(smoothing, nodes)` gives each replicate's contribution at points of the chart.
    """

    def __init__(
        self,
        field_at: Callable[[float, Array], Array],
        nodes: Array,
        probabilities: list[float],
        smoothings: Sequence[float] = SMOOTHINGS,
    ) -> None:
        self._evaluate = field_at
        self._smoothings = smoothings
        self._floor = min(probabilities) * math.exp(LOG_FLOOR)
        self._mesh = Mesh.triangulate(nodes)
        self._node_values: dict[float, Array] = {}
        for _ in range(REFINEMENTS):
            self._refine(probabilities, len(nodes) // (3 * len(probabilities)) + 1)

    def level(
        self, probability: float, sample: LandingSample, model: Impacts
    ) -> tuple[ContourLevel, SmoothedEstimate]:
        """Return one contour, and its area with the effect of the smoothing."""
        area = reduce_smoothing(partial(self.area, probability=probability), self._smoothings)
        region = self.region(area.smoothing, probability)
        times_s = _arrival_times_s(model, sample, region, probability)
        value, low, high = area.estimate.value, area.estimate.low, area.estimate.high
        return ContourLevel(
            probability, value, (low, high), region.__geo_interface__, *times_s
        ), area

    def area(self, smoothing: float, probability: float) -> Estimate:
        """Return a contour's area, with the jackknife's interval over the replicates."""
        replicates = self._replicate_values(smoothing)
        field = replicates.sum(axis=0)
        retained_share = 1 - 1 / len(replicates)
        leave_one_out = [
            self._area_m2((field - replicate) / retained_share, probability)
            for replicate in replicates
        ]
        jackknife = sampling.estimate_total(np.array(leave_one_out) * retained_share)
        half_width = jackknife.high - jackknife.value
        area = self._area_m2(field, probability)
        return Estimate(area, area - half_width, area + half_width)

    def region(self, smoothing: float, probability: float) -> "Geometry":
        """Return the polygons inside a contour."""
        field = self._replicate_values(smoothing).sum(axis=0)
        return self._mesh.positive_region(self._log_ratios(field, probability))

    def _refine(self, probabilities: list[float], nodes_per_contour: int) -> None:
        """Add nodes along each contour, evaluating the field only at the new ones."""
        smoothing = self._smoothings[1]
        values = self._replicate_values(smoothing)
        field = values.sum(axis=0)
        points = [
            self._mesh.refinement_points(self._log_ratios(field, probability), nodes_per_contour)
            for probability in probabilities
        ]
        new_nodes = np.unique(np.vstack(points), axis=0)
        if len(new_nodes):
            self._mesh = Mesh.triangulate(np.vstack([self._mesh.nodes, new_nodes]))
            values = np.hstack([values, self._evaluate(smoothing, new_nodes)])
            self._node_values = {smoothing: values}

    def _replicate_values(self, smoothing: float) -> Array:
        """Return each replicate's contribution to the field at every node."""
        if smoothing not in self._node_values:
            self._node_values[smoothing] = self._evaluate(smoothing, self._mesh.nodes)
        return self._node_values[smoothing]

    def _area_m2(self, field: Array, probability: float) -> float:
        return self._mesh.positive_area_m2(self._log_ratios(field, probability))

    def _log_ratios(self, field: Array, probability: float) -> Array:
        """Return the function that is interpolated, which is positive inside the contour."""
        return np.log(np.maximum(field, self._floor) / probability)


def estimate_contours(sampler: AdaptiveSampler, goal: ContourGoal) -> Answer:
    """Return the contour of each hit probability. The estimate is the area of the largest."""
    landings = BASE_LANDINGS + LANDINGS_PER_BIN * len(sampler.bins)
    sample = sampler.draw(max(landings, sampler.evaluator.budget // 4))
    areas_m2, chart = goal.hit_areas_m2(sample.landings), sampler.model.chart
    kernels = cache(partial(Kernels.from_sample, sampler.bins, sample, areas_m2=areas_m2))

    def field_at(smoothing: float, nodes: Array) -> Array:
        longitudes, latitudes = chart.to_globe(nodes).T
        return kernels(smoothing).field_at(to_earth_fixed(latitudes, longitudes))

    node_count = BASE_NODES + NODES_PER_BIN * len(sampler.bins)
    nodes = _initial_nodes(kernels(SMOOTHINGS[0]), chart, node_count, sampler.rng)
    field = MeshedField(field_at, nodes, goal.probabilities)
    found = [field.level(each, sample, sampler.model) for each in goal.probabilities]
    largest = found[int(np.argmin(goal.probabilities))][1]
    checks = [
        *_check_target_size(kernels(SMOOTHINGS[0]), sample, areas_m2),
        describe_smoothing(largest),
        check_precision(largest.estimate, len(sample)),
    ]
    levels = [level for level, _ in found]
    if not is_smooth(sampler.model):
        checks += check_contours(Landed.of([sample], areas_m2), chart, levels)
    return build_answer(sampler.evaluator, largest.estimate, checks, goal.details, levels)


def _check_target_size(
    kernels: Kernels, sample: LandingSample, areas_m2: Array | float
) -> Iterator[Check]:
    """Yield a failed check if the target is not small beside the scatter of the landings."""
    if kernels.target_variance_share(areas_m2, sample.hazard_weights) > MAX_TARGET_VARIANCE_SHARE:
        finding = "Many pieces scatter over less than the target's width, so its shape matters."
        remedy = "Give the flight its dispersions, or the debris a delta_v_mps."
        yield Check("size-of-target", False, finding, "too-little-scatter", remedy)


def check_precision(area: Estimate, landings: int) -> Check:
    """Check that the largest contour's area is not mostly noise."""
    half_width = (area.high - area.value) / (area.value or 1)
    finding = (
        f"{landings:,} landings give the largest contour's area to ±{min(half_width, 99):.1%}."
    )
    passed = half_width < MAX_RELATIVE_HALF_WIDTH or not area.high
    return Check("effective-points", passed, finding, "degenerate-weights", "Raise the budget.")


def _initial_nodes(kernels: Kernels, chart: Chart, count: int, rng: Generator) -> Array:
    """Return the nodes of the first mesh.

    These are `count` landings, points at the cut-off of their kernels, which close every contour,
    and the corners of a frame around them all.
    """
    table = kernels.table[kernels.table[:, WEIGHT] > 0]
    if not len(table):
        return np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    table = table[rng.permutation(len(table))[:count]]
    angles = rng.uniform(0, 2 * np.pi, (len(table), 1))
    steps = np.hstack([np.cos(angles), np.sin(angles)]) * np.sqrt(table[:, VARIANCES]) * CUT_OFF
    rims = table[:, CENTRE] + np.einsum("nk,nkj->nj", steps, table[:, AXES].reshape(-1, 2, 3))
    latitudes, longitudes = to_geodetic(np.vstack([table[:, CENTRE], rims[::2]]))
    nodes = chart.to_plane(longitudes, latitudes)
    low, high = nodes.min(axis=0), nodes.max(axis=0)
    margin = np.linalg.norm(high - low) / 4 + CUT_OFF * np.sqrt(table[:, VARIANCES].max())
    frame = [
        [x, y]
        for x in (low[0] - margin, high[0] + margin)
        for y in (low[1] - margin, high[1] + margin)
    ]
    return np.unique(np.vstack([nodes, frame]), axis=0)


def _arrival_times_s(
    model: Impacts, sample: LandingSample, region: "Geometry", probability: float
) -> tuple[float | None, float | None]:
    """Return the first and the last time of arrival in a contour, or None if no piece lands in it.

    Outside these times, a piece arrives anywhere in the contour with less than its probability.
    """
    import shapely

    landings = sample.landings
    if landings.flight_times_s is None:
        return None, None
    rows = np.flatnonzero(sample.hazard_weights)
    points = model.chart.to_plane(landings.longitudes_deg[rows], landings.latitudes_deg[rows])
    shapely.prepare(region)
    rows = rows[shapely.contains_xy(region, *points.T)]
    if not len(rows):
        return None, None
    failure_times_s = model.schedule.times_s(sample.strata[rows], sample.time_fractions[rows])
    times_s = failure_times_s + landings.flight_times_s[rows]
    weights = sample.weights[rows]
    tail = min(probability / weights.sum(), MAX_OMITTED_SHARE) / 2
    first, last = np.quantile(times_s, [tail, 1 - tail], weights=weights, method="inverted_cdf")
    return float(first), float(last)

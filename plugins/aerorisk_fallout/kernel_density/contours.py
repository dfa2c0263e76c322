"""Contours of hit probability from a plain sample of impact points."""

import numpy as np
import shapely
from numpy.random import Generator

from aerorisk import Answer, Array, Check, short

from ..contour import ContourGoal
from ..footprint.checks import describe_smoothing
from ..footprint.clusters import Landed, check_contours
from ..footprint.contours import BASE_NODES, MeshedField, check_precision
from ..impacts import Impacts
from .points import CUT_OFF, Points

# The points are divided into this many groups, whose differences give the interval.
GROUPS = 8


def estimate_contours(points: Points, model: Impacts, goal: ContourGoal, rng: Generator) -> Answer:
    """Return the contour of each hit probability. The estimate is the area of the largest."""
    sample = points.sample
    areas_m2 = np.nan_to_num(goal.hit_areas_m2(sample.landings))
    masses = sample.hazard_weights * areas_m2
    groups = np.array_split(rng.permutation(len(points)), GROUPS)

    def field_at(bandwidth: float, nodes: Array) -> Array:
        return np.array(
            [
                points.density(bandwidth, points.on_chart[rows], masses[rows], nodes)
                for rows in groups
            ]
        )

    # Below the height of one point's kernel, a contour only outlines the single points.
    lowest = min(goal.probabilities)
    heights = [masses.max() * points.kernel_peak(each) for each in points.bandwidths]
    bandwidths = points.bandwidths[: max(sum(height <= lowest for height in heights), 2)]
    field = MeshedField(field_at, _initial_nodes(points, rng), goal.probabilities, bandwidths)
    found = [field.level(each, sample, model) for each in goal.probabilities]
    _, largest = found[int(np.argmin(goal.probabilities))]
    checks = [
        _check_support(len(points), heights[1], lowest),
        describe_smoothing(largest),
        check_precision(largest.estimate, len(points)),
    ]
    levels = [each for each, _ in found]
    checks += check_contours(Landed.of([sample], areas_m2), points.chart, levels)
    return Answer(largest.estimate, points.notices, goal.details, levels, checks=checks)


def _initial_nodes(points: Points, rng: Generator) -> Array:
    """Return some impacts, points around them out to the kernels' cut-off, and a frame."""
    impacts = points.on_chart[points.sample.landings.has_landed]
    reach = CUT_OFF * points.bandwidths[0]
    chosen = impacts[rng.integers(len(impacts), size=BASE_NODES)]
    around = chosen + points.offsets_m(rng.normal(0, reach / 3, chosen.shape))
    margin_m = 3 * reach * points.spreads_m[1]
    frame = shapely.box(*impacts.min(axis=0) - margin_m, *impacts.max(axis=0) + margin_m)
    return np.unique(np.vstack([chosen[::2], around, shapely.get_coordinates(frame)]), axis=0)


def _check_support(count: int, height: float, probability: float) -> Check:
    finding = f"The {count:,} points support contours down to about {short(height, 2)}."
    needed = count * (height / probability) ** 1.5
    remedy = f"Ask for a higher probability, or give about {short(needed, 2)} points."
    return Check("enough-points", bool(height <= probability), finding, "more-runs", remedy)

"""Tracing a failure point inwards to its design point, and measuring the region there."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..core.numerics import HUGE, Array, unit
from ..core.sample import Batch
from . import region_mass
from .coverage import SIMILAR_VALUE_FACTOR, SearchTarget
from .design_point import LimitState, find_design_point
from .region_mass import ROUGH_EXCESS, ROUGH_SLACK
from .regions import FailureRegion, Trace
from .step_rules import CuttingPlanes

# A failure point that is this many times as far above the threshold as the median one is taken to
# belong to another failure mode.
OUTLIER_FACTOR = 3
# The fractions of the design point's distance at which a mean's integrand is evaluated.
RAY_FRACTIONS = np.linspace(0, 1, 16)


def calls_per_trace(dimension: int) -> int:
    """Return the calls needed to trace a point to a flat limit state and measure its region."""
    line_searches = 2 * CuttingPlanes.LINE_SEARCH_CALLS
    return dimension + line_searches + len(RAY_FRACTIONS) + region_mass.REGION_SAMPLES


def descend(limit_state: LimitState, start: Array, rng: Generator) -> tuple[Array, CuttingPlanes]:
    """Return the design point of the region that contains `start`, and the rule that found it."""
    bracket = CuttingPlanes.cross(limit_state, np.zeros(len(start)), start)
    rule = CuttingPlanes(bracket, rng)
    return find_design_point(limit_state, rule.state(), rule).point, rule


def trace_failure_point(
    evaluate: Callable[[Array], Batch],
    explored: Batch,
    row: int,
    target: SearchTarget,
    rng: Generator,
) -> Trace:
    """Trace the exploration sample at `row`, and sample its region if that could matter."""

    def limit_state_at(level: float) -> LimitState:
        level = np.clip(level, -HUGE, 2 * HUGE)
        return lambda points: np.clip(target.heights(evaluate(points)), -2 * HUGE, 2 * HUGE) - level

    integrand = target.integrand
    start = explored.points[row]
    value = integrand.values(explored)[row]
    is_loss = integrand.threshold is None
    level = value / SIMILAR_VALUE_FACTOR if integrand.threshold is None else integrand.threshold
    if not is_loss and abs(level) < HUGE:
        excess = np.minimum(explored.scores, HUGE) - level
        is_outlier = excess[row] > OUTLIER_FACTOR * np.median(excess[excess > 0])
        if is_outlier and np.mean(excess > 0) > 1 / 2:
            # The point may also lie in the known region, which would lead the search astray.
            start = descend(limit_state_at(level + excess[row] / 2), start, rng)[0]

    point, rule = descend(limit_state_at(level), start, rng)
    axis = unit(point if point.any() else start)
    offset = math.hypot(*point)
    planes = rule.active_planes
    if len(planes) < 2 or not rule.smooth:
        planes = [(axis, float(np.linalg.norm(point)))]
    faces, offsets = map(np.array, zip(*planes, strict=True))

    if is_loss:
        # Most of a loss may come from nearer the origin, where it is smaller but more probable.
        values = integrand.values(evaluate(RAY_FRACTIONS[:, None] * point))
        distances = RAY_FRACTIONS * offset
        best = region_mass.best_offset(axis, distances, values, target.sample, integrand)
        offset = distances[best]
        offsets = RAY_FRACTIONS[best] * offsets
        value = values[best]

    rough = not rule.smooth
    probability = float(ndtr((ROUGH_EXCESS if rough else 0.0) - offset))
    region = None
    if not target.is_negligible(probability, value):
        sample = region_mass.sample_beyond_faces(faces, offsets, evaluate, rng)
        normals = np.reshape(rule.normals, (-1, len(start)))
        region = FailureRegion(axis, offset, faces, offsets, sample, normals, rough)
    is_flat = rule.smooth and len(rule.normals) == 1 and not is_loss
    slack = ROUGH_SLACK if rough else 0.0
    return Trace(row, axis, offset, slack, probability, value, is_loss, is_flat, region)

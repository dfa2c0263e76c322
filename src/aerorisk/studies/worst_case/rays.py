"""First-order prediction of a tail probability at any parameter values, from a few model calls.

Two calls on a ray from the median give the reliability index at which the ray crosses the limit
state. The ray stands for a half-space at that distance, and the half-spaces' probabilities add up.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri

from ...core.numerics import Array, log_sum_exp, resample
from ...distributions.states import discrete_states
from .cases import CaseRun, CaseRunner

# The two calls on a ray are this many standard deviations apart.
STEP = 0.1
# On the ray through a failure point, the slope is taken to keep this share of its value in the run.
MIN_SLOPE_SHARE = 0.5
# A failure point lies in a tail if the score still rises this far beyond it.
OUTWARD_STEP = 0.3
# Failure points are followed along their rays only if the event is rarer than this, and if the
# score rises outwards at all but this share of them.
MAX_TAIL_PROBABILITY = 0.1
MAX_IRREGULAR_SHARE = 1 / 8
# Planes whose normals have a larger cosine than this count once in a plot.
OVERLAP_COSINE = 0.5
# Below this log-probability the prediction is compressed, so that tolerances become relative.
LOWEST_LINEAR = -50.0
# Where the event is certain, the prediction keeps rising with this slope, so that it still ranks.
SLOPE_BEYOND_CERTAINTY = 0.01


@dataclass(frozen=True)
class Rays:
    """Rays in standard normal space. The point of index β on one is `origin + β * direction`."""

    cases: CaseRunner
    reference: CaseRun
    """The run that sets the threshold, and the scale of the score."""
    directions: Array
    indices: Array
    """The reliability index at which each ray is evaluated."""
    min_slopes: Array
    """The least rise of the score per unit of the index that is assumed on each ray."""
    origins: Array | None = None
    """Where rays through failure points begin. Discrete inputs and seeds keep their values."""
    log_weights: Array | float = 0.0
    measures_slopes: bool = True
    """If not, `min_slopes` is the slope in every case, and each ray takes only one call."""
    _cache: dict[bytes, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @property
    def calls_per_case(self) -> int:
        return len(self._samples)

    def crossings(self, point: Array) -> tuple[Array, Array]:
        """Return each ray's index at the limit state, and its slope, in the case at `point`."""
        if (key := point.tobytes()) not in self._cache:
            self._cache[key] = self._measure(point)
        return self._cache[key]

    def _measure(self, point: Array) -> tuple[Array, Array]:
        count = len(self.indices)
        margins = self.cases.margins(point, self._samples, self.reference)
        outer, inner = margins[:count], margins[count : 2 * count]
        if not self.measures_slopes:
            return self._crossings(outer, self.min_slopes), self.min_slopes
        with np.errstate(all="ignore"):
            slopes = (outer - inner) / STEP
            slopes[~np.isfinite(slopes)] = 0
            assumed = np.maximum(slopes, self.min_slopes)
            if self.origins is None:
                # A failing point on a crest of the score is no sign that the median fails too.
                chords = (outer - margins[-1]) / self.indices
                assumed = np.where((outer > 0) & (chords > assumed), chords, assumed)
        return self._crossings(outer, assumed), slopes

    def _crossings(self, margins: Array, slopes: Array) -> Array:
        with np.errstate(over="ignore"):
            distances = margins / slopes
        # A case in which the model fails at such points must be run and not skipped.
        distances[margins == np.inf] = STEP
        return self.indices - np.clip(distances, -1e9, 1e3)

    @cached_property
    def _samples(self) -> Array:
        """The two points on each ray, followed by the median if all the rays begin there."""
        outer = self.indices[:, None] * self.directions
        if not self.measures_slopes:
            return outer
        inner = outer - STEP * self.directions
        if self.origins is None:
            return np.vstack([outer, inner, np.zeros(outer.shape[1])])
        return np.vstack([self.origins + outer, self.origins + inner])

    def log_probabilities(self, point: Array) -> Array:
        """Return the predicted log-probability that each ray stands for."""
        indices, _ = self.crossings(point)
        logs = log_ndtr(-indices) + SLOPE_BEYOND_CERTAINTY * np.maximum(-indices, 0)
        excess = np.maximum(logs / LOWEST_LINEAR, 1)
        logs = np.maximum(logs, LOWEST_LINEAR) + LOWEST_LINEAR * np.log(excess)
        return logs + self.log_weights + math.log(max(self.cases.outcomes(point), 1e-300))

    def log_total(self, point: Array) -> float:
        return float(log_sum_exp(self.log_probabilities(point)))

    def log_ratio(self, point: Array) -> tuple[float, float]:
        """Return the predicted log-ratio to the reference run, and its sampling error."""
        there, here = self.log_probabilities(point), self.log_probabilities(self.reference.point)
        totals = log_sum_exp(there), log_sum_exp(here)
        shifts = np.exp(there - totals[0]) - np.exp(here - totals[1])
        return float(totals[0] - totals[1]), float(np.linalg.norm(shifts))

    def answers(self, points: list[Array], anchor: Array, run: CaseRun) -> Array:
        """Return the predicted answers, adjusted so that the one at `anchor` is that of `run`."""
        logs = np.array([self.log_probabilities(point) for point in [anchor, *points]])
        if self.origins is None:
            # Several planes on one curved limit state would each draw a peak of their own.
            is_weaker = logs[0][:, None] < logs[0]
            overlaps = self.directions @ self.directions.T > OVERLAP_COSINE
            logs = logs[:, ~(is_weaker & overlaps).any(axis=1)]
        totals = log_sum_exp(logs.T)
        log_ratios = totals[1:] - totals[0]
        probabilities = np.clip(run.tail_probability * np.exp(np.minimum(log_ratios, 50)), 0, 1)
        if run.answered.goal.event:
            return probabilities
        slope = self.crossings(anchor)[1][np.argmax(self.log_probabilities(anchor))]
        shifts = ndtri(np.clip(probabilities, 1e-300, 1 / 2)) - ndtri(run.tail_probability)
        return run.result.estimate + (run.answered.goal.sign or 1) * slope * shifts


def is_rare_tail(run: CaseRun) -> bool:
    """Return whether a run has failure points of a rare event, or of a quantile's tail."""
    goal, sample = run.answered.goal, run.answered.sample
    if not (sample and (goal.event or goal.exceedances) and math.isfinite(run.threshold)):
        return False
    return 0 < float(sample.weights @ (sample.scores > run.threshold)) < MAX_TAIL_PROBABILITY


def rays_through_failures(cases: CaseRunner, run: CaseRun, count: int) -> Rays | None:
    """Return rays through `count` of a run's failure points, which predict nearby cases closely.

    Return None if the event is not a rare, smooth tail: a mean, a thin event, an output that
    changes in steps, or a method that gives no sample.
    """
    sample = run.answered.sample
    if not (sample and is_rare_tail(run) and cases.samples_carry_over(run)):
        return None
    failures = sample[(sample.scores > run.threshold) & (sample.weights > 0)]
    index = -float(ndtri(failures.weights.sum()))
    points, weights = _representatives(failures.batch.points, failures.weights, count, cases)
    inputs = run.answered.model.inputs
    is_fixed = inputs.unordered | np.isin(range(inputs.dimension), list(discrete_states(inputs)))
    origins, directions = points * is_fixed, points * ~is_fixed / index

    indices = np.full(count, index)
    trial = Rays(cases, run, directions, indices + OUTWARD_STEP, np.full(count, 1e-300), origins)
    crossings, slopes = trial.crossings(run.point)
    regular = (slopes > 0) & (crossings > 0)
    if not regular.mean() >= 1 - MAX_IRREGULAR_SHARE:
        return None
    # Each ray is rescaled so that it crosses the limit state at the run's own index.
    scales = crossings[regular] / index
    return Rays(
        cases,
        run,
        directions[regular] * scales[:, None],
        indices[regular],
        MIN_SLOPE_SHARE * slopes[regular] * scales,
        origins[regular],
        np.log(weights[regular]),
    )


def _representatives(
    points: Array, weights: Array, count: int, cases: CaseRunner
) -> tuple[Array, Array]:
    """Return `count` of the points, with weights that bring their mean near that of them all.

    Sampling error in that mean would tilt the prediction, and so move its peak.
    """
    rows = resample(weights, 8 * count, cases.rng)
    mean = np.average(points, axis=0, weights=weights)
    main_axis = np.linalg.svd(points[rows] - mean, full_matrices=False)[2][0]
    chosen = points[rows[np.argsort(points[rows] @ main_axis)[4::8]]]
    spreads = points[rows].std(axis=0) + 1e-9
    centred = (chosen - chosen.mean(axis=0)) / spreads
    # The ridge term keeps the correction small if the points are few for their dimension.
    gram = centred @ centred.T + points.shape[1] ** 2 / count * np.eye(count)
    correction = np.linalg.solve(gram, centred @ ((mean - chosen.mean(axis=0)) / spreads))
    return chosen, np.maximum(1 / count + correction, 0.1 / count)

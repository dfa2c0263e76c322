"""Where the surrogate may have the wrong sign, and how much probability lies there."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr, ndtri_exp

from ...core.goal import Goal
from ...core.numerics import Array, unit
from ...core.sample import Batch, WeightedSample
from ...search.kernels import GaussianKernel
from ..splitting import SubsetRun, subset_simulation
from .design_points import SurrogateModes, surrogate_modes
from .surrogate import Surrogate

# A point whose mean is more standard deviations than this short of the event is taken as safe.
REACH = 3.5
# Enough levels for a probability of 1e-30.
MOST_LEVELS = 45
# A standard deviation costs far more than a mean, and the outer ground need only be rough.
MOST_OUTER = 1000
# The probability in a thin band is in proportion to its width.
MAGNIFIED = 30
# Where the mean has no event, the answer is taken as this share of the doubt.
UNSEEN = 1e-3
# A mode's half-space is taken with e to this power times its probability, to hold its boundary. It
# serves if the event fills this share of it.
BAND, LEAST_FILLED, MOST_MODES = 1.2, 0.05, 10


@dataclass(frozen=True)
class Doubt:
    """Weighted points in and around the surrogate's event. Rows are the question's levels."""

    points: Array
    weights: Array
    near: Array
    """Whether each lies in or beside the event that the mean predicts."""
    means: Array
    deviations: Array
    """For each part of the surrogate, as `Surrogate.predict` gives them."""
    thresholds: Array
    chances: Array
    """Of passing each threshold, according to the mean."""
    distances: Array
    """How many standard deviations each point lies beyond each threshold."""
    modes: SurrogateModes

    @property
    def threshold(self) -> float:
        """The rarest level's."""
        return float(self.thresholds.max())

    def wrong(self, widening: float = 1.0) -> Array:
        """The chance of a wrong sign."""
        return ndtr(-np.abs(self.distances) / widening)

    @property
    def scales(self) -> Array:
        """What each level's errors are measured against."""
        return np.maximum(self.chances, UNSEEN * self.wrong() @ self.weights + 1e-300)

    @property
    def share(self) -> float:
        """The probability that is expected to have the wrong sign, over the answer."""
        return float(np.max(np.maximum(self.wrong() @ self.weights / self.scales, self.thin())))

    def thin(self) -> Array:
        """That share for each level, where it lies in a band too thin for any point to be in."""
        return self.wrong(MAGNIFIED) @ (self.weights * self.near) / MAGNIFIED / self.scales

    def odds(self, worth: Array) -> Array:
        """Chances in proportion to weight times worth, but half of all for the points nearby.

        Far ground of great doubt would otherwise take every call.
        """
        odds = (worth / self.scales[:, None]).sum(axis=0) * self.weights
        both = np.array([odds, odds * self.near])
        return np.sum(both / (both.sum(axis=1, keepdims=True) + 1e-300), axis=0) + 1e-200


def survey(
    surrogate: Surrogate,
    hits: Array,
    particles: int,
    rng: Generator,
    exact: WeightedSample | None = None,
) -> Doubt:
    """By splitting on the mean and on the highest plausible score, and by draws near the `hits`.

    The levels are read from these points, unless an `exact` sample of the mean is given.
    """

    def ascent(sigmas: float, above: float | None, count: int) -> SubsetRun:
        problem = surrogate.problem(MOST_LEVELS * count, sigmas, above)
        return subset_simulation(problem, GaussianKernel(), count, rng, expected_levels=1)

    mean = ascent(0, None, particles)
    first = _levels(surrogate.goal, exact or mean.sample)[0]
    # Group 1 marks the points in or beside the event, and group 0 the outer ground.
    sample = replace(mean.cloud, groups=np.ones(len(mean.cloud), int))
    if mean.levels:
        # Below the mean's last level, the second ascent has the points that matter.
        rest = ascent(REACH, float(first.max()), min(particles, MOST_OUTER)).sample
        rest = rest[rest.scores > first.min()]
        rest = replace(
            rest,
            batch=Batch(rest.batch.points, {}, surrogate.scores(rest.batch.points)),
            groups=0 * rest.groups,
        )
        sample = WeightedSample.join([sample, rest[rest.scores <= mean.levels[-1].score]])
    modes = surrogate_modes(surrogate, hits, float(first.max()))
    for point in modes.novel(np.zeros((1, hits.shape[1])), MOST_MODES).points:
        sample = _with_mode(sample, point, surrogate, float(first.max()), particles // 4, rng)
    thresholds, chances = _levels(surrogate.goal, exact or sample)
    # A chain that did not move has left copies.
    _, rows, copies = np.unique(
        sample.batch.points.sum(axis=1), return_index=True, return_inverse=True
    )
    points = sample.batch.points[rows]
    means, deviations = surrogate.predict(points)
    distances = np.array(
        [surrogate.joint((means - surrogate.warped(t)) / deviations) for t in thresholds]
    )
    near = (sample.groups[rows] == 1) | (distances > 0).any(axis=0)
    weights = np.bincount(copies, sample.weights)
    return Doubt(points, weights, near, means, deviations, thresholds, chances, distances, modes)


def _levels(goal: Goal, sample: WeightedSample) -> tuple[Array, Array]:
    """The thresholds, and the probability beyond each."""
    if goal.event:
        beyond = sample.weights[sample.scores > goal.event.threshold]
        return np.array([goal.event.threshold]), beyond.sum(keepdims=True)
    chances = np.unique(goal.exceedances)
    return np.array([sample.threshold(each) for each in chances]), chances


def _with_mode(
    sample: WeightedSample,
    point: Array,
    surrogate: Surrogate,
    threshold: float,
    count: int,
    rng: Generator,
) -> WeightedSample:
    """Splitting loses a steep mode. If it has, draws in that mode's half-space take its place."""
    axis, offset = unit(point), float(np.linalg.norm(point))
    offset -= BAND / max(offset, 1)
    along = -ndtri_exp(
        log_ndtr(-offset) + np.log((np.arange(count) + rng.uniform(1e-9, 1)) / count)
    )
    points = rng.standard_normal((count, len(axis)))
    points += np.outer(along - points @ axis, axis)
    batch = Batch(points, {}, surrogate.scores(points))
    fresh = replace(
        WeightedSample.independent(batch, log_ndtr(-offset)), groups=np.ones(count, int)
    )
    inside, event = sample.batch.points @ axis > offset, sample.scores > threshold
    found = fresh.weights[batch.scores > threshold].sum()
    lost = (
        sample.weights[inside & event].sum() < found / 2
        and np.mean(batch.scores > threshold) > LEAST_FILLED
    )
    return WeightedSample.join([sample[~inside], fresh]) if lost else sample

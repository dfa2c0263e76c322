"""Where the surrogate may misclassify points, and how much probability lies there."""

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

# A point counts as safe if its mean is more than this many standard deviations short of the event.
PLAUSIBLE_SIGMAS = 3.5
# This many levels of subset simulation reach a probability of 1e-30.
MAX_LEVELS = 45
# The largest number of particles away from the predicted event. They need standard deviations,
# which cost far more than means, and a rough picture is enough there.
MAX_OUTER_PARTICLES = 1000
# The probability of a thin band is proportional to its width. So a band that is too thin to hold
# any points is measured by widening it this many times.
BAND_MAGNIFICATION = 30
# If the mean predicts no event, the answer is taken to be this share of the misclassified
# probability.
UNSEEN_EVENT_SHARE = 1e-3
# At most this many failure modes are tested for having been lost by subset simulation.
MAX_RESTORED_MODES = 10
# A mode's half-space is enlarged until its log probability has grown by about this much, so that it
# contains the mode's limit state.
HALF_SPACE_LOG_GROWTH = 1.2
# Samples from the half-space are used only if the event fills more than this share of it.
MIN_FILLED_SHARE = 0.05

# A sample's groups mark whether its points lie away from the predicted event, or in or beside it.
OUTER_GROUP = 0
NEAR_GROUP = 1


@dataclass(frozen=True)
class Population:
    """Weighted points in and around the surrogate's event, with its predictions at them.

    A probability question has one level, and a quantile question has one for each exceedance.
    """

    points: Array
    weights: Array
    is_near: Array
    """Whether each point lies in or beside the event that the mean predicts."""
    means: Array
    stds: Array
    """The means and standard deviations have a row for each response, on its warped scale."""
    thresholds: Array
    """The threshold of each level."""
    probabilities: Array
    """The probability of exceeding each threshold, according to the mean."""
    margin_sigmas: Array
    """How many standard deviations each point lies beyond the threshold, with a row per level."""
    modes: SurrogateModes

    @property
    def threshold(self) -> float:
        """The threshold of the rarest level."""
        return float(self.thresholds.max())

    def misclassification_probabilities(self, std_factor: float = 1.0) -> Array:
        """Return, for each level, the probability that each point is predicted on the wrong side.

        The surrogate's standard deviations are multiplied by `std_factor`.
        """
        return ndtr(-np.abs(self.margin_sigmas) / std_factor)

    @property
    def scales(self) -> Array:
        """The probability against which each level's errors are measured. It is never zero."""
        floor = UNSEEN_EVENT_SHARE * self.misclassification_probabilities() @ self.weights + 1e-300
        return np.maximum(self.probabilities, floor)

    @property
    def relative_weights(self) -> Array:
        """The weights as shares of each level's scale, with a row per level."""
        return self.weights / self.scales[:, None]

    @property
    def misclassified_share(self) -> float:
        """The expected misclassified probability as a share of the answer, at the worst level."""
        shares = self.misclassification_probabilities() @ self.weights / self.scales
        return float(np.max(np.maximum(shares, self.thin_band_shares())))

    def thin_band_shares(self) -> Array:
        """Estimate each level's misclassified share, even in a band too thin to hold points."""
        magnified = self.misclassification_probabilities(BAND_MAGNIFICATION)
        return magnified @ (self.weights * self.is_near) / BAND_MAGNIFICATION / self.scales

    def selection_weights(self, priorities: Array) -> Array:
        """Return weights for choosing points, proportional to their probability times priority.

        Half of the total is reserved for the points near the event. Distant and very uncertain
        areas would otherwise take every call.
        """
        weights = (priorities / self.scales[:, None]).sum(axis=0) * self.weights
        halves = np.array([weights, weights * self.is_near])
        return np.sum(halves / (halves.sum(axis=1, keepdims=True) + 1e-300), axis=0) + 1e-200


def sample_population(
    surrogate: Surrogate,
    failure_points: Array,
    particles: int,
    rng: Generator,
    accurate_sample: WeightedSample | None = None,
) -> Population:
    """Sample the points at which the surrogate predicts failure, or cannot rule it out.

    They come from subset simulation on the mean and on the highest plausible score, and from the
    modes of the real `failure_points`. The thresholds and probabilities of the levels are read
    from the same points, unless an `accurate_sample` of the mean is given.
    """
    mean_run = _run_subset_simulation(surrogate, particles, rng)
    rough_thresholds, _ = _levels(surrogate.goal, accurate_sample or mean_run.sample)
    sample = replace(mean_run.cloud, groups=np.full(len(mean_run.cloud), NEAR_GROUP))
    if mean_run.levels:
        outer = _sample_outer_points(surrogate, rough_thresholds, particles, rng)
        # The first run already covers everything above its last level.
        sample = WeightedSample.join([sample, outer[outer.scores <= mean_run.levels[-1].score]])

    rarest_threshold = float(rough_thresholds.max())
    modes = surrogate_modes(surrogate, failure_points, rarest_threshold)
    origin = np.zeros((1, failure_points.shape[1]))
    for point in modes.novel(origin, MAX_RESTORED_MODES).points:
        sample = _restore_mode(sample, point, surrogate, rarest_threshold, particles // 4, rng)
    thresholds, probabilities = _levels(surrogate.goal, accurate_sample or sample)

    # A Markov chain that did not move has left duplicate points, which are merged.
    _, rows, merged_rows = np.unique(
        sample.batch.points.sum(axis=1), return_index=True, return_inverse=True
    )
    points = sample.batch.points[rows]
    means, stds = surrogate.predict(points)
    margin_sigmas = np.array(
        [surrogate.combine((means - surrogate.warp(each)) / stds) for each in thresholds]
    )
    return Population(
        points=points,
        weights=np.bincount(merged_rows, sample.weights),
        is_near=(sample.groups[rows] == NEAR_GROUP) | (margin_sigmas > 0).any(axis=0),
        means=means,
        stds=stds,
        thresholds=thresholds,
        probabilities=probabilities,
        margin_sigmas=margin_sigmas,
        modes=modes,
    )


def _run_subset_simulation(
    surrogate: Surrogate,
    particles: int,
    rng: Generator,
    sigmas: float = 0.0,
    above: float | None = None,
) -> SubsetRun:
    problem = surrogate.problem(MAX_LEVELS * particles, sigmas, above)
    return subset_simulation(problem, GaussianKernel(), particles, rng, expected_levels=1)


def _sample_outer_points(
    surrogate: Surrogate, thresholds: Array, particles: int, rng: Generator
) -> WeightedSample:
    """Sample the points that could plausibly exceed a threshold, and score them by the mean."""
    particles = min(particles, MAX_OUTER_PARTICLES)
    highest = float(thresholds.max())
    sample = _run_subset_simulation(surrogate, particles, rng, PLAUSIBLE_SIGMAS, highest).sample
    sample = sample[sample.scores > thresholds.min()]
    batch = Batch(sample.batch.points, {}, surrogate.scores(sample.batch.points))
    return replace(sample, batch=batch, groups=np.full(len(sample), OUTER_GROUP))


def _levels(goal: Goal, sample: WeightedSample) -> tuple[Array, Array]:
    """Return the threshold of each level, and the probability of exceeding it."""
    if goal.event:
        failure_weights = sample.weights[sample.scores > goal.event.threshold]
        return np.array([goal.event.threshold]), failure_weights.sum(keepdims=True)
    probabilities = np.unique(goal.exceedances)
    return np.array([sample.threshold(each) for each in probabilities]), probabilities


def _restore_mode(
    sample: WeightedSample,
    design_point: Array,
    surrogate: Surrogate,
    threshold: float,
    count: int,
    rng: Generator,
) -> WeightedSample:
    """Replace the sample's points in a mode's half-space with new ones, if it has lost that mode.

    Subset simulation tends to lose a mode in which the score rises steeply.
    """
    axis = unit(design_point)
    distance = float(np.linalg.norm(design_point))
    offset = distance - HALF_SPACE_LOG_GROWTH / max(distance, 1)
    log_probability = log_ndtr(-offset)
    strata = (np.arange(count) + rng.uniform(1e-9, 1)) / count
    along = -ndtri_exp(log_probability + np.log(strata))
    points = rng.standard_normal((count, len(axis)))
    points += np.outer(along - points @ axis, axis)
    batch = Batch(points, {}, surrogate.scores(points))
    half_space = WeightedSample.independent(batch, log_probability)
    half_space = replace(half_space, groups=np.full(count, NEAR_GROUP))

    fails = batch.scores > threshold
    inside = sample.batch.points @ axis > offset
    covered_mass = sample.weights[inside & (sample.scores > threshold)].sum()
    is_lost = covered_mass < half_space.weights[fails].sum() / 2
    if is_lost and np.mean(fails) > MIN_FILLED_SHARE:
        return WeightedSample.join([sample[~inside], half_space])
    return sample

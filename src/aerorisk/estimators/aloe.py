"""ALOE, or "at least one event" sampling of a union (Owen, Maximov and Chertkov; Le Bail)."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy.special import log_ndtr

from ..core import intervals
from ..core.digits import short
from ..core.goal import Bound, Event, Goal
from ..core.model import Model
from ..core.numerics import Array, log_sum_exp
from ..core.problem import InMemoryEstimator, Problem
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..core.structure import Halfspaces, declares
from ..densities.proposals import ShiftedNormals
from ..reading.errors import InputError
from ..reading.remarks import RAISE_BUDGET
from .importance import final_sample
from .last_particle import LastParticle

# Last-particle splitting needs at least this many calls for each event of the union.
MIN_CALLS_PER_EVENT = 1000
# The estimate is unreliable if events whose own runs were unreliable exceed this share of it.
MAX_UNRELIABLE_SHARE = 0.25
# It is also unreliable if the standard deviation of its logarithm exceeds this, a factor of two.
MAX_LOG_STD = 0.7
# A half-space whose share of the summed probabilities has a lower logarithm is lost in the rounding
# of that sum, and is not sampled.
NEGLIGIBLE_LOG_SHARE = -45


def _is_gaussian_halfspaces(model: Model, goal: Goal) -> bool:
    """Return whether the failure region is a union of half-spaces in standard normal space."""
    gaussian = all(variable.distribution.gaussian for variable in model.inputs.variables.values())
    gaussian = gaussian and not model.inputs._tail_copulas
    return isinstance(model, Halfspaces) and gaussian and goal.event is not None and goal.sign == 1


class Aloe(InMemoryEstimator):
    """Importance sampling of a union of events, conditional on one event at a time.

    Each sample's weight is divided by the number of events that hold there. Half-spaces of Gaussian
    inputs are sampled exactly, and the relative error stays bounded however rare they are. For an
    `any` event of other outputs, last-particle splitting samples each event in turn.

    Half-spaces may have probabilities down to 1e-300. `details.bounds` has the largest of them and
    their sum. On other unions the method is far less accurate than `mixture`.
    """

    moves: int = Field(10, ge=1)
    """The kernel's steps for each new particle, on unions that are not half-spaces."""

    least_budget = 100
    needs_deterministic_model = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if _is_gaussian_halfspaces(model, goal) or (goal.event and goal.event.union):
            return None
        return "needs an `any` event, or a halfspaces model of normal inputs above a threshold"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        # On other unions, `mixture` is far more accurate for the same number of calls.
        return 10.0 if _is_gaussian_halfspaces(model, goal) else 0.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        if _is_gaussian_halfspaces(model, goal) and declares(model, Halfspaces):
            return "The model declares its half-spaces, and each of them was sampled exactly."
        return None

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type | None:
        return Halfspaces if _is_gaussian_halfspaces(model, goal) else None

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        event = problem.goal.event
        assert event
        if _is_gaussian_halfspaces(problem.model, problem.goal):
            return _sample_halfspaces(problem, event.threshold, rng)
        return _sample_by_splitting(problem, event.bounds, self.moves, rng)


def _sample_halfspaces(
    problem: Problem, threshold: float, rng: Generator
) -> WeightedSample | Answer:
    """Sample the mixture of the half-spaces, each in proportion to its exact probability."""
    model = problem.model
    normals, margins = _standardise_halfspaces(model, threshold)
    lengths = np.linalg.norm(normals, axis=1)
    distances = np.clip(margins / np.maximum(lengths, 1e-150), -40, 1e6)
    # A half-space with a zero normal holds either everywhere or nowhere.
    log_probabilities = np.where(
        lengths > 0, log_ndtr(-distances), np.where(margins < 0, 0, -np.inf)
    )
    log_total = float(log_sum_exp(log_probabilities))
    lower = math.exp(log_probabilities.max())
    upper = min(math.exp(log_total), 1.0)
    if lower == 1 or upper < 1e-305:
        estimate = Estimate(lower, lower * (1 - 1e-15), max(upper, 1e-305))
        return Answer(estimate, details={"bounds": [lower, upper]})

    kept = log_probabilities > log_total + NEGLIGIBLE_LOG_SHARE
    axes = normals[kept]
    axes /= lengths[kept, None]
    shares = np.exp(log_probabilities[kept] - log_total)
    sample = final_sample(
        problem, ShiftedNormals(axes, distances[kept], shares, truncated=True), rng
    )

    # This is Le Bail's equation 18, which assumes independent samples.
    bound = min(math.expm1(log_total - log_probabilities.max()), len(axes) - 1) / len(sample)
    between = f"between {short(lower, 3)} and {short(upper, 3)}"
    if declares(model, Halfspaces):
        note = f"The probability is certain to lie {between}."
    else:
        note = f"The probability of the half-spaces lies {between}."
    return sample.noting(bounds=[lower, upper], relative_variance_bound=bound, notes=[note])


def _standardise_halfspaces(model: Model, threshold: float) -> tuple[Array, Array]:
    """Return the normals and margins of the half-spaces normal·u > margin in standard space."""
    assert isinstance(model, Halfspaces)
    inputs = model.inputs
    mean = inputs.median()[0]
    # The map from standard normal space is affine, so a long step gives its matrix with negligible
    # rounding error.
    step = 2.0**20
    jacobian = ((inputs.from_normal(step * np.eye(inputs.dimension)) - mean) / step).T
    return model.normals @ jacobian, model.offsets + threshold - model.normals @ mean


@dataclass(frozen=True)
class UnionSample(WeightedSample):
    """The final particles of every event in a union.

    Their total weight has an error that the spread of the particles does not show.
    """

    log_std: float = 0.0
    """The standard deviation of the logarithm of the total weight."""

    def first(self, groups: int) -> None:
        return None

    def probability(self, inside: Array) -> Estimate:
        estimate = super().probability(inside)
        if not estimate.value:
            return estimate
        width = math.hypot(math.log(estimate.value / estimate.low), 2 * self.log_std)
        return intervals.log_symmetric(estimate.value, width)


def _sample_by_splitting(
    problem: Problem, bounds: tuple[Bound, ...], moves: int, rng: Generator
) -> WeightedSample:
    """Estimate the union as Σ P̂_j·mean(1/S), with one last-particle run for each event j.

    S is the number of events that hold at a final particle of that run.
    """
    if problem.evaluator.budget < MIN_CALLS_PER_EVENT * len(bounds):
        raise InputError(
            f"aloe needs {MIN_CALLS_PER_EVENT:,} calls for each event; raise the budget"
        )
    # The first batch fixes the scales that the union's score uses.
    problem.draw(problem.remaining // 100, rng)
    probabilities = []
    relative_variances = []
    samples = []
    unreliable_probability = 0.0
    group_count = 0
    for index, bound in enumerate(bounds):
        event = Event([bound])
        subproblem = problem.aiming(event).within(problem.remaining / (len(bounds) - index))
        sample = LastParticle(moves=moves).run_once(subproblem, rng)
        failure_points = sample[event.holds(sample)]
        probability = float(failure_points.weights.sum())
        probabilities.append(probability)
        # This is Le Bail's equation 25.
        relative_variances.append(math.expm1(-math.log(probability or 1) / sample.group_count))
        if any(notice.unreliable for notice in sample.notices):
            last_level_probability = float(sample.weights[-sample.group_count :].sum())
            unreliable_probability += max(probability, last_level_probability)
        samples.append(_divide_by_multiplicity(failure_points, problem, bounds, group_count))
        group_count = samples[-1].group_count

    joined = WeightedSample.join(samples)
    contributions = np.array([event_sample.weights.sum() for event_sample in samples])
    total = contributions.sum()
    log_std = math.sqrt(math.log1p((contributions / (total or 1)) ** 2 @ relative_variances))
    union = UnionSample(
        joined.batch, joined.log_weights, joined.groups, group_count, log_std=log_std
    )
    union = union.noting(
        event_probabilities=probabilities, bounds=[max(probabilities), min(sum(probabilities), 1)]
    )
    if unreliable_probability <= MAX_UNRELIABLE_SHARE * total and log_std <= MAX_LOG_STD:
        return union
    message = f"Splitting did not estimate some of the events accurately enough. {RAISE_BUDGET}"
    return union.noting(Notice("rough-events", message, unreliable=True))


def _divide_by_multiplicity(
    failure_points: WeightedSample, problem: Problem, bounds: tuple[Bound, ...], first_group: int
) -> WeightedSample:
    """Divide the weight of each of one event's particles by the number of events that hold there.

    The particles also get the union's score, and their groups are numbered from `first_group`.
    """
    outputs = failure_points.batch.outputs
    multiplicities = np.sum([~(bound.margin(outputs) <= 0) for bound in bounds], axis=0)
    scores = np.nan_to_num(problem.goal.score(outputs), nan=np.inf)
    return WeightedSample(
        replace(failure_points.batch, scores=scores),
        failure_points.log_weights - np.log(np.maximum(multiplicities, 1)),
        first_group + failure_points.groups,
        first_group + failure_points.group_count,
    )

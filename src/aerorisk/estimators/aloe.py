"""Unions of rare events by "at least one event" sampling (Owen, Maximov and Chertkov; Le Bail)."""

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
from ..core.numerics import Array, log_sum
from ..core.problem import KeepsPoints, Problem
from ..core.results import Answer, Estimate, Notice
from ..core.sample import WeightedSample
from ..core.structure import Halfspaces, declares
from ..densities.proposals import ShiftedNormals
from ..reading.errors import InputError
from ..reading.remarks import RAISE_BUDGET
from .importance import final_sample
from .last_particle import LastParticle

FEWEST_CALLS_PER_EVENT = 1000
# The union is unreliable if events whose own runs were doubtful make this share of it, or if the
# standard deviation of its logarithm passes the second, a factor of two.
MOST_DOUBTED, MOST_LOG_ERROR = 0.25, 0.7
# A half-space with under e to this power of the total is lost in its rounding, and is not sampled.
LOG_NEGLIGIBLE = -45


def _linear(model: Model, goal: Goal) -> bool:
    gaussian = all(variable.distribution.gaussian for variable in model.inputs.variables.values())
    return isinstance(model, Halfspaces) and gaussian and goal.event is not None and goal.sign == 1


class Aloe(KeepsPoints):
    """For a union of events: draw from one of them, and divide by how many then hold.

    Gaussian half-spaces are drawn exactly, and the relative error stays bounded however rare they
    are. For an `any` event of other outputs, last-particle splitting draws from each in turn.
    """

    moves: int = Field(10, ge=1)

    least_budget = 100

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if _linear(model, goal) or (goal.event and goal.event.union):
            return None
        return "needs an `any` event, or a halfspaces model of normal inputs above a threshold"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        """On other unions `mixture` is far more accurate for the same calls."""
        return 10.0 * _linear(model, goal)

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        if _linear(model, goal) and declares(model, Halfspaces):
            return "The model declares its half-spaces, and each was drawn from exactly."
        return None

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type | None:
        return Halfspaces if _linear(model, goal) else None

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        event = problem.goal.event
        assert event
        if _linear(problem.model, problem.goal):
            return _halfspaces(problem, event.threshold, rng)
        return self._by_splitting(problem, event.bounds, rng)

    def _by_splitting(
        self, problem: Problem, bounds: tuple[Bound, ...], rng: Generator
    ) -> WeightedSample:
        """ΣP̂_j·mean(1/S), where S counts the events that hold at a particle of the j-th."""
        if problem.evaluator.budget.total < FEWEST_CALLS_PER_EVENT * len(bounds):
            raise InputError(
                f"aloe needs {FEWEST_CALLS_PER_EVENT:,} calls for each event; raise the budget"
            )
        # A first batch fixes the scales of the union's score.
        problem.draw(problem.remaining // 100, rng)
        chances, parts, variances, doubted, groups = [], [], [], 0.0, 0
        for done, bound in enumerate(bounds):
            event = Event([bound])
            own = problem.aiming(event).within(problem.remaining / (len(bounds) - done))
            sample = LastParticle(moves=self.moves).sized(own, rng)
            hits = sample[event.holds(sample)]
            chances.append(chance := float(hits.weights.sum()))
            if any(notice.unreliable for notice in sample.notices):
                doubted += max(chance, float(sample.weights[-sample.group_count :].sum()))
            parts.append(_shared(hits, problem, bounds, groups))
            groups = parts[-1].group_count
            # Equation 25.
            variances.append(math.expm1(-math.log(chance or 1) / sample.group_count))
        whole, masses = WeightedSample.join(parts), np.array([p.weights.sum() for p in parts])
        error = math.sqrt(math.log1p((masses / (masses.sum() or 1)) ** 2 @ variances))
        union = UnionSample(whole.batch, whole.log_weights, whole.groups, groups, log_error=error)
        union = union.noting(
            event_probabilities=chances, bounds=[max(chances), min(sum(chances), 1)]
        )
        if doubted <= MOST_DOUBTED * masses.sum() and error <= MOST_LOG_ERROR:
            return union
        message = f"Splitting was too rough on some of the events. {RAISE_BUDGET}"
        return union.noting(Notice("rough-events", message, unreliable=True))


@dataclass(frozen=True)
class UnionSample(WeightedSample):
    """The last particles of every event. Their total weight has an error that they do not show."""

    log_error: float = 0.0

    def first(self, groups: int) -> None:
        return None

    def probability(self, inside: Array) -> Estimate:
        found = super().probability(inside)
        if not found.value:
            return found
        width = math.hypot(math.log(found.value / found.low), 2 * self.log_error)
        return intervals.around_probability(found.value, width)


def _shared(
    hits: WeightedSample, problem: Problem, bounds: tuple[Bound, ...], first_group: int
) -> WeightedSample:
    """One event's particles, scored for the union, each weight split among the events that hold."""
    outputs = hits.batch.outputs
    counts = np.sum([~(each.margin(outputs) <= 0) for each in bounds], axis=0)
    scores = np.nan_to_num(problem.goal.score(outputs), nan=np.inf)
    return WeightedSample(
        replace(hits.batch, scores=scores),
        hits.log_weights - np.log(np.maximum(counts, 1)),
        first_group + hits.groups,
        first_group + hits.group_count,
    )


def _halfspaces(problem: Problem, threshold: float, rng: Generator) -> WeightedSample | Answer:
    model, inputs = problem.model, problem.model.inputs
    assert isinstance(model, Halfspaces)
    # The map from standard normal space is affine; a long step reads it without rounding.
    mean = inputs.median()[0]
    axes = (
        model.normals
        @ ((inputs.from_normal(2.0**20 * np.eye(inputs.dimension)) - mean) / 2.0**20).T
    )
    lengths, gaps = np.linalg.norm(axes, axis=1), model.offsets + threshold - model.normals @ mean
    distances = np.clip(gaps / np.maximum(lengths, 1e-150), -40, 1e6)
    log_chances = np.where(lengths > 0, log_ndtr(-distances), np.where(gaps < 0, 0, -np.inf))
    log_total = float(log_sum(log_chances))
    least, most = math.exp(log_chances.max()), min(math.exp(log_total), 1.0)
    if least == 1 or most < 1e-305:
        return Answer(
            Estimate(least, least * (1 - 1e-15), max(most, 1e-305)),
            details={"bounds": [least, most]},
        )
    kept = log_chances > log_total + LOG_NEGLIGIBLE
    axes = axes[kept]
    axes /= lengths[kept, None]
    sample = final_sample(
        problem,
        ShiftedNormals(axes, distances[kept], np.exp(log_chances[kept] - log_total), cut=True),
        rng,
    )
    # Le Bail's equation 18, for independent draws.
    bound = min(math.expm1(log_total - log_chances.max()), len(axes) - 1) / len(sample)
    sure = "is certain to lie" if declares(model, Halfspaces) else "of the half-spaces lies"
    note = f"The probability {sure} between {short(least, 3)} and {short(most, 3)}."
    return sample.noting(bounds=[least, most], relative_variance_bound=bound, notes=[note])

"""The question that asks for the mean of an output, optionally conditional on an event."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core import confidence
from ..core.digits import short
from ..core.goal import TOP_QUANTILE, Bound, Event, Goal, importance_of_mean, select, top_is_minor
from ..core.integrand import LARGEST_VALUE, Integrand
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Problem, Solver
from ..core.results import Answer, Estimate, Notice
from ..core.sample import Batch, Level, WeightedSample
from ..core.verdict import Requirement
from ..reading.errors import InputError
from .base import Condition, SingleRun, check_outputs, output_name
from .diagnostics import diagnose
from .outcomes import scale_sum

# With `largest_by`, only this many places with the largest estimated contributions are compared.
# The others contribute too little to be the largest.
MAX_CANDIDATE_PLACES = 30
# The codes of the warnings after which the mean may be infinite.
UNBOUNDED_MEAN_CODES = ("undefined-mean", "heavy-tail")


class Mean(Goal):
    """The goal of estimating the mean of an output.

    Without a `bound`, this is the ordinary mean. With one, it is the mean given that event if
    `conditional` is set, and otherwise the mean of an output that is zero outside the event.
    """

    def __init__(self, output: str | None, bound: Bound | None, conditional: bool) -> None:
        self.output = output
        self.conditional = conditional
        self.region = Event([bound]) if bound else None
        self.score = self._score
        self.sign = bound.sign if bound else 1.0

    def _score(self, outputs: Mapping[str, Array]) -> Array:
        """Return the event's score, or the magnitude of the output if there is no event."""
        values = select(outputs, self.output)
        if self.region is None:
            return np.abs(values)
        scores = self.region.score(outputs)
        return np.where(np.isnan(values) & (scores > self.region.threshold), np.nan, scores)

    def _values(self, batch: Batch) -> tuple[Array, Array]:
        """Return the output, finite or not, and a mask of the points at which it is needed."""
        count = len(batch)
        values = select(batch.outputs, self.output) if batch.outputs else np.full(count, np.nan)
        needed = batch.scores > self.region.threshold if self.region else np.ones(count, bool)
        return values, needed

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        values, needed = self._values(batch)
        counted = needed & np.isfinite(values) & (batch.scores > -np.inf)
        return np.where(counted, values, 0.0), counted

    def undefined(self, batch: Batch) -> Array:
        _, needed = self._values(batch)
        _, counted = self.terms(batch)
        return needed & ~counted

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """Return the integrands that the search for missed regions checks.

        A missed region changes a conditional mean in proportion to the distance of its values from
        that mean, and any other mean in proportion to their distance from zero.
        """
        (mean,) = self.estimates(sample)
        centre = 0.0
        mass = 1.0
        if self.conditional:
            _, counted = self.terms(sample.batch)
            centre = np.nan_to_num(mean.value)
            mass = sample.weights[counted].sum()

        def distances(batch: Batch) -> Array:
            values, needed = self._values(batch)
            clipped = np.clip(values, -LARGEST_VALUE, LARGEST_VALUE)
            return needed * np.nan_to_num(np.abs(clipped - centre))

        loss = Integrand("an extreme value", distances, mean, mass)
        if not self.region:
            return [loss]
        return [replace(loss, name="the event", threshold=self.region.threshold), loss]

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        """Return whether subset simulation can stop at `level`.

        Without an event, it stops once the points above the level no longer hold most of the mean.
        """
        if self.region:
            return self.region.reached(sample, level)
        return top_is_minor(sample, self.terms(sample.batch)[0], sample.batch.above(level))

    def importance(self, sample: WeightedSample) -> Array:
        return importance_of_mean(sample, *self.terms(sample.batch), self.conditional)

    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        return [sample.mean(*self.terms(sample.batch), self.conditional)]

    def edge(self, sample: WeightedSample) -> Level:
        if self.region:
            return self.region.edge(sample)
        return Level(float(np.quantile(sample.scores, TOP_QUANTILE, method="lower")))

    def landmarks(self, sample: WeightedSample) -> list[float]:
        return self.region.landmarks(sample) if self.region else []


class Expectation(SingleRun):
    """The mean of an output, optionally given an event, or the largest contribution of a place."""

    output: str | None = None
    """The output, if the model has several."""
    given: Condition | None = None
    """Makes the mean conditional on this condition."""
    largest_by: str | None = None
    """An output that labels places. The answer is the largest part of the mean that one place
    adds."""

    def goal(self, model: Model) -> Mean:
        check_outputs(model, [self.output])
        if self.largest_by:
            check_outputs(model, [self.largest_by])
        if self.given and self.largest_by:
            raise InputError("given and largest_by cannot be combined; remove one of them")
        if self.given:
            given = self.given.model_copy(update={"output": self.given.output or self.output})
            return Mean(self.output, given.bound(model), conditional=True)
        support = model.supports.get(self.output or "")
        if support:
            goal = Mean(self.output, Condition.parse(support).bound(model), conditional=False)
        else:
            goal = Mean(self.output, None, conditional=True)
        goal.mean_of = self.output
        goal.largest_by = self.largest_by
        return goal

    def subject(self, model: Model) -> str:
        glossary = model.inputs.glossary
        event = self.goal(model).region
        name = output_name(model, self.output)
        quantity = glossary[name]
        if self.given and event:
            condition = event.bounds[0].said(glossary, name)
            return f"The mean of {quantity.label}, given that {condition},"
        if self.largest_by:
            place = glossary[self.largest_by].label
            default = f"The most that any one {place} adds to the mean of {quantity.label}"
            return quantity.phrases.get("largest mean", default)
        if model.outcomes != 1 and self.adds_up(model):
            return f"The expected total of {quantity.label}"
        return quantity.phrases.get("mean", f"The mean of {quantity.label}")

    def unit(self, model: Model) -> str:
        return model.inputs.glossary[output_name(model, self.output)].unit

    def adds_up(self, model: Model) -> bool:
        output = self.output or next(iter(model.outputs), None)
        return self.given is None and output in (model.additive_outputs or ())

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        """Return the mean, with a warning if it is unknown whether it adds up over the outcomes."""
        answer = super().answer(problem, solve, rng)
        model = problem.model
        if model.outcomes == 1 or self.given or model.additive_outputs is not None:
            return answer
        total = scale_sum(answer.estimate, model.outcomes)
        message = (
            f"This is the mean for one of the model's {short(model.outcomes)} outcomes. If the "
            f"output adds up over them, the total is {short(total.value, 3)}. The model's plugin "
            "should set additive_outputs to say which is meant."
        )
        requirement = Requirement(self.limit, self.limit_is_floor)
        changes_verdict = requirement.compare(total) != requirement.compare(answer.estimate)
        notice = Notice("mean-per-outcome", message, unreliable=changes_verdict)
        return replace(answer, notices=[*answer.notices, notice])

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        goal = self.goal(problem.model)
        (estimate,) = goal.estimates(sample)
        values, counted = goal.terms(sample.batch)
        details = dict(sample.details)
        if goal.region and counted.any():
            event = sample.probability(counted)
            details["event"] = {"probability": event.value, "interval": [event.low, event.high]}
        if self.largest_by and counted.any():
            places = select(sample.batch.outputs, self.largest_by)
            estimate, details["largest_at"] = _largest_contribution(sample, values, counted, places)

        notices = [*_degenerate_sample_notices(goal, values[counted]), *sample.notices]
        if any(notice.unreliable for notice in notices):
            estimate = _without_unsupported_interval(estimate, notices)
        if self.given:
            details["depends_on"] = (
                "The distributions of the inputs where the condition holds. The drivers in the "
                "report are those of the condition, and not of the mean."
            )
        return Answer(estimate, notices, details | self._diagnostics(problem, goal, sample))

    def _diagnostics(self, problem: Problem, goal: Mean, sample: WeightedSample) -> dict[str, Any]:
        """Return the diagnostics of the condition if there is one, and otherwise of the mean."""
        values, counted = goal.terms(sample.batch)
        if goal.region and goal.conditional:
            relevance = counted.astype(float)
        else:
            relevance = counted * np.abs(values)
        diagnostics = diagnose(problem, sample, relevance, lambda subset: goal.estimates(subset)[0])
        if self.largest_by:
            diagnostics.pop("convergence", None)
        if diagnostics:
            # The exceedance curve shows the score. That is the event's output if there is an
            # event, and otherwise the magnitude of the output that is averaged.
            scored_output = goal.region.bounds[0].output if goal.region else self.output
            diagnostics["curve"]["output"] = output_name(
                problem.model, scored_output or self.output
            )
            diagnostics["curve"]["absolute"] = not goal.region and bool(values.min() < 0)
        return diagnostics


def _largest_contribution(
    sample: WeightedSample, values: Array, counted: Array, places: Array
) -> tuple[Estimate, float]:
    """Return the largest contribution of one place to the mean, and the label of that place."""
    labels, place_of_point = np.unique(places[counted], return_inverse=True)
    totals = np.bincount(place_of_point, (sample.weights * values)[counted])
    candidates = labels[np.argsort(-totals)[:MAX_CANDIDATE_PLACES]]
    # A thinned Monte Carlo sample keeps only one running mean, so the base class's method computes
    # each contribution from the points.
    contributions = [
        WeightedSample.mean(sample, values, counted & (places == label), conditional=False)
        for label in candidates
    ]
    # The largest of many noisy estimates is biased upwards, so the lower confidence limit has a
    # Bonferroni correction for the number of places.
    tail = min(confidence.current().tail, confidence.STANDARD.tail)
    widening = ndtri(tail / len(labels)) / ndtri(tail)
    low = max(mean.value - widening * (mean.value - mean.low) for mean in contributions)
    if values.min() >= 0:
        low = max(low, 0.0)
    high = max(mean.high for mean in contributions)
    return Estimate(contributions[0].value, low, high), float(candidates[0])


def _degenerate_sample_notices(goal: Mean, values: Array) -> list[Notice]:
    """Return a warning if there are no values to average, or if they are all equal."""
    if not len(values):
        message = (
            "The event did not occur in the sample. Check that it can happen; then raise the "
            "budget."
        )
        return [Notice("no-event", message, unreliable=True)]
    if np.ptp(values) == 0 and goal.conditional:
        message = (
            "The output had the same value in every sample, so a rare different value cannot be "
            "ruled out. Ask for the probability of such a value instead."
        )
        return [Notice("no-variation", message, unreliable=True)]
    return []


def _without_unsupported_interval(estimate: Estimate, notices: list[Notice]) -> Estimate:
    """Make an unreliable mean's interval infinite if it has no width or the mean may not exist."""
    may_be_infinite = any(notice.code in UNBOUNDED_MEAN_CODES for notice in notices)
    if may_be_infinite or estimate.low == estimate.high:
        return Estimate(estimate.value, -math.inf, math.inf)
    return estimate

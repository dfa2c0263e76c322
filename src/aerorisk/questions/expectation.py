"""What is an output's mean, over everything or given an event?"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core.digits import short
from ..core.goal import TOP_QUANTILE, Bound, Event, Goal, importance_of_mean, select, top_is_minor
from ..core.integrand import LARGEST_VALUE, Integrand
from ..core.intervals import TAIL
from ..core.model import Model
from ..core.numerics import Array
from ..core.problem import Problem, Solver
from ..core.results import Answer, Estimate, Notice
from ..core.sample import Batch, Level, WeightedSample
from ..core.verdict import Requirement
from ..reading.errors import InputError
from .base import Condition, SingleRun, check_outputs, named
from .diagnostics import insight
from .outcomes import total

# A place outside so many leaders has too small a part to be the largest.
LEADERS = 30
# After these warnings the mean may be infinite.
UNBOUNDED = ("undefined-mean", "heavy-tail")


class Mean(Goal):
    """The mean of an output: given an event, or knowing that it is zero outside one, or plain."""

    def __init__(self, output: str | None, bound: Bound | None, conditional: bool) -> None:
        self.output, self.conditional = output, conditional
        self.region = Event([bound]) if bound else None
        self.score, self.sign = self._score, bound.sign if bound else 1.0

    def _score(self, outputs: Mapping[str, Array]) -> Array:
        values = select(outputs, self.output)
        if self.region is None:
            return np.abs(values)
        scores = self.region.score(outputs)
        return np.where(np.isnan(values) & (scores > self.region.threshold), np.nan, scores)

    def _values(self, batch: Batch) -> tuple[Array, Array]:
        """The output, finite or not, and the points at which it is wanted."""
        count, outputs = len(batch), batch.outputs
        values = select(outputs, self.output) if outputs else np.full(count, np.nan)
        return values, batch.scores > self.region.threshold if self.region else np.ones(count, bool)

    def terms(self, batch: Batch) -> tuple[Array, Array]:
        values, wanted = self._values(batch)
        inside = wanted & np.isfinite(values) & (batch.scores > -np.inf)
        return np.where(inside, values, 0.0), inside

    def undefined(self, batch: Batch) -> Array:
        return self._values(batch)[1] & ~self.terms(batch)[1]

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """A missed region moves a conditional mean by how far its values lie from that mean."""
        (mean,), mass = self.estimates(sample), sample.weights[self.terms(sample.batch)[1]].sum()
        centre = np.nan_to_num(mean.value) * self.conditional

        def distances(batch: Batch) -> Array:
            values, wanted = self._values(batch)
            return wanted * np.nan_to_num(
                np.abs(np.clip(values, -LARGEST_VALUE, LARGEST_VALUE) - centre)
            )

        loss = Integrand("an extreme value", distances, mean, mass if self.conditional else 1.0)
        if not self.region:
            return [loss]
        return [replace(loss, name="the event", threshold=self.region.threshold), loss]

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        """Without an event, once the top of the sample no longer holds most of the mean."""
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
    """The mean of an output, optionally given an event, or the largest part of it by place."""

    output: str | None = None
    given: Condition | None = None
    largest_by: str | None = None

    def goal(self, model: Model) -> Mean:
        check_outputs(model, [self.output, *filter(None, [self.largest_by])])
        if self.given and self.largest_by:
            raise InputError("give given or largest_by, but not both")
        if self.given:
            given = self.given.model_copy(update={"output": self.given.output or self.output})
            return Mean(self.output, given.bound(model), conditional=True)
        support = model.supports.get(self.output or "")
        goal = Mean(
            self.output, Condition.parse(support).bound(model) if support else None, not support
        )
        goal.mean_of, goal.largest_by = self.output, self.largest_by
        return goal

    def subject(self, model: Model) -> str:
        glossary, event = model.inputs.glossary, self.goal(model).region
        own = glossary[name := named(model, self.output)]
        if self.given and event:
            return f"The mean of {own.label}, given that {event.bounds[0].said(glossary, name)},"
        if self.largest_by:
            most = f"The most that any one {glossary[self.largest_by].label} adds to the mean of"
            return own.phrases.get("largest mean", f"{most} {own.label}")
        if model.outcomes != 1 and self.adds_up(model):
            return f"The expected total of {own.label}"
        return own.phrases.get("mean", f"The mean of {own.label}")

    def unit(self, model: Model) -> str:
        return model.inputs.glossary[named(model, self.output)].unit

    def adds_up(self, model: Model) -> bool:
        output = self.output or next(iter(model.outputs), None)
        return self.given is None and output in (model.additive_outputs or ())

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        answer = super().answer(problem, solve, rng)
        model = problem.model
        if model.outcomes == 1 or self.given or model.additive_outputs is not None:
            return answer
        summed = total(answer.estimate, model.outcomes)
        message = (
            f"This is the mean for one of the model's {short(model.outcomes)} outcomes. If the "
            f"output adds up over them, the total is {short(summed.value, 3)}. The model's plugin "
            "says which is meant, with additive_outputs."
        )
        requirement = Requirement(self.limit)
        changes_verdict = requirement.compare(summed) != requirement.compare(answer.estimate)
        notice = Notice("mean-per-outcome", message, unreliable=changes_verdict)
        return replace(answer, notices=[*answer.notices, notice])

    def read(self, problem: Problem, sample: WeightedSample) -> Answer:
        goal = self.goal(problem.model)
        (estimate,), (values, inside) = goal.estimates(sample), goal.terms(sample.batch)
        details, notices = dict(sample.details), list(sample.notices)
        if goal.region and inside.any():
            chance = sample.probability(inside)
            details["event"] = {"probability": chance.value, "interval": [chance.low, chance.high]}
        if self.largest_by and inside.any():
            estimate, details["largest_at"] = _largest(
                sample, values, inside, select(sample.batch.outputs, self.largest_by)
            )
        notices = [*_doubts(goal, values[inside]), *notices]
        if any(notice.unreliable for notice in notices):
            estimate = _opened(estimate, any(each.code in UNBOUNDED for each in notices))
        focus = inside * (1.0 if goal.region and goal.conditional else np.abs(values))
        found = insight(problem, sample, focus, lambda part: goal.estimates(part)[0])
        if self.largest_by:
            found.pop("convergence", None)
        if found:
            # The curve is of the score: the event's output, or else the size of the mean's own.
            scored = goal.region.bounds[0].output if goal.region else self.output
            found["curve"]["output"] = named(problem.model, scored or self.output)
            found["curve"]["absolute"] = not goal.region and bool(values.min() < 0)
        if self.given:
            details["depends_on"] = (
                "The distributions of the inputs in the cases that meet the condition. The drivers "
                "in the report are those of the condition, and not of the mean."
            )
        return Answer(estimate, notices, details | found)


def _largest(
    sample: WeightedSample, values: Array, inside: Array, places: Array
) -> tuple[Estimate, float]:
    """The largest of the mean's parts, where a part is what the points of one place add."""
    labels, owners = np.unique(places[inside], return_inverse=True)
    totals = np.bincount(owners, (sample.weights * values)[inside])
    leaders = labels[np.argsort(-totals)[:LEADERS]]
    # Thinned plain draws keep one running mean only, so each part is read from the points.
    parts = [
        WeightedSample.mean(sample, values, inside & (places == each), False) for each in leaders
    ]
    # The largest of many noisy parts is too high, so the lower end allows for all of them.
    allowance = ndtri(TAIL / len(labels)) / ndtri(TAIL)
    low = max(part.value - allowance * (part.value - part.low) for part in parts)
    low = max(low, 0.0) if values.min() >= 0 else low
    return Estimate(parts[0].value, low, max(part.high for part in parts)), float(leaders[0])


def _doubts(goal: Mean, values: Array) -> list[Notice]:
    if not len(values):
        message = "The event was never seen. Check that it can happen; then raise the budget."
        return [Notice("no-event", message, unreliable=True)]
    if np.ptp(values) == 0 and goal.conditional:
        message = (
            "The output never varied, so a rare departure cannot be ruled out. Ask for its "
            "probability instead."
        )
        return [Notice("no-variation", message, unreliable=True)]
    return []


def _opened(estimate: Estimate, unbounded: bool) -> Estimate:
    """An unreliable mean's interval, without the ends that nothing supports."""
    if unbounded or estimate.low == estimate.high:
        return Estimate(estimate.value, -math.inf, math.inf)
    return estimate

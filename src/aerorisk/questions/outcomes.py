"""Answers for models in which one sample stands for several outcomes.

The rule is the same for every question: whatever adds up over the outcomes is multiplied by their
number, and nothing else is. Probabilities add up, since the expected number of outcomes in an event
bounds the probability of any. Means add up if the model lists the output as additive.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.check import Check
from ..core.digits import short
from ..core.model import Model
from ..core.results import Answer, Estimate
from ..reading.errors import InputError
from .base import Question


def ask_per_outcome(question: Question, model: Model) -> Question:
    """Return the question that the method answers for one outcome."""
    if question.limit is not None and question.adds_up(model):
        question = question.model_copy(update={"limit": question.limit / model.outcomes})
    return question.per_outcome(model.outcomes)


def scale_to_all_outcomes(
    question: Question, model: Model, answer: Answer, is_probability: bool
) -> Answer:
    """Return the answer for all outcomes, or add a failed check if it is unknown how to."""
    outcomes = model.outcomes
    if type(question).for_all is not Question.for_all:
        return question.for_all(answer, outcomes)
    adds_up = question.adds_up(model)
    if adds_up:
        return replace(
            answer,
            estimate=total(answer.estimate, outcomes),
            details=_scale_convergence(answer.details, outcomes),
        )
    if adds_up is not None:
        return answer
    if is_probability:
        return replace(answer, estimate=times(answer.estimate, outcomes))
    finding = (
        f"One sample of this model stands for {short(outcomes)} outcomes, and the question does "
        "not say whether its answer adds up over them. The estimate is for one outcome."
    )
    check = Check("outcomes", False, finding, remedy="Its plugin must define adds_up(model).")
    return replace(answer, checks=[*answer.checks, check])


def total(estimate: Estimate, outcomes: float) -> Estimate:
    """Return the sum of an additive quantity over all outcomes."""
    return Estimate(estimate.value * outcomes, estimate.low * outcomes, estimate.high * outcomes)


def _scale_convergence(details: Mapping[str, Any], outcomes: float) -> dict[str, Any]:
    """Return the details of an additive mean, with its curve and its convergence multiplied."""
    scaled = with_curve(details, outcomes, steps=False)
    if "convergence" in scaled:
        scaled["convergence"] = [
            step | {key: np.multiply(step[key], outcomes) for key in ("estimate", "interval")}
            for step in scaled["convergence"]
        ]
    return scaled


def divided(exceedance: float | list[float], outcomes: float) -> float | list[float]:
    if np.max(exceedance) >= outcomes:
        raise InputError(
            f"only {short(outcomes)} outcomes are expected in all, so any value is passed less "
            f"often than {short(float(np.max(exceedance)))}; ask for a smaller exceedance"
        )
    return np.divide(exceedance, outcomes).tolist()


def times(chance: Estimate, outcomes: float) -> Estimate:
    """The chance of any is at most 1, and at most their expected number."""
    if (chance.low, chance.high) == (0, 1):
        return Estimate(min(chance.value * outcomes, 1.0), 0.0, 1.0)
    return Estimate(
        *(min(each * outcomes, 1.0) for each in (chance.value, chance.low, chance.high))
    )


def with_curve(details: Mapping[str, Any], outcomes: float, steps: bool) -> dict[str, Any]:
    """The details with their exceedance curve multiplied, and with `steps` their convergence."""

    def multiplied(part: Mapping[str, Any], *keys: str) -> dict[str, Any]:
        return {**part, **{key: np.minimum(np.multiply(part[key], outcomes), 1) for key in keys}}

    found = dict(details)
    if "curve" in found:
        found["curve"] = multiplied(found["curve"], "probability", "interval")
    if steps and "convergence" in found:
        found["convergence"] = [multiplied(s, "estimate", "interval") for s in found["convergence"]]
    return found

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
    outcomes = question._outcomes(model)
    if question.limit is not None and question.adds_up(model):
        question = question.model_copy(update={"limit": question.limit / outcomes})
    return question.per_outcome(outcomes)


def scale_to_all_outcomes(
    question: Question, model: Model, answer: Answer, is_probability: bool
) -> Answer:
    """Return the answer for all outcomes. If the question does not say how, add a failed check."""
    outcomes = question._outcomes(model)
    if type(question).for_all is not Question.for_all:
        return question.for_all(answer, outcomes)
    adds_up = question.adds_up(model)
    is_multiplied = is_probability if adds_up is None else adds_up
    if is_multiplied and (question.limit_is_floor or question.goal(model).exceedances):
        finding = (
            "The answer would be multiplied by the model's number of outcomes. That is wrong for a "
            "quantile, and gives only an upper bound, which cannot show that a floor is met."
        )
        return _with_failed_check(answer, finding)
    if adds_up:
        return replace(
            answer,
            estimate=scale_sum(answer.estimate, outcomes),
            details=_scale_mean_details(answer.details, outcomes),
        )
    if adds_up is not None:
        return answer
    if is_probability:
        return replace(answer, estimate=scale_probability(answer.estimate, outcomes))
    finding = (
        f"One sample of this model stands for {short(outcomes)} outcomes, and the question does "
        "not say whether its answer adds up over them. The estimate is for one outcome."
    )
    return _with_failed_check(answer, finding)


def _with_failed_check(answer: Answer, finding: str) -> Answer:
    remedy = (
        "Its plugin's adds_up(model) must return True if the answer is in proportion to their "
        "number. Otherwise the question must allow for model.outcomes itself, and return False."
    )
    check = Check("outcomes", False, finding, remedy=remedy)
    return replace(answer, checks=[*answer.checks, check])


def scale_sum(estimate: Estimate, outcomes: float) -> Estimate:
    """Return the sum of an additive quantity over all outcomes."""
    return Estimate(estimate.value * outcomes, estimate.low * outcomes, estimate.high * outcomes)


def _scale_mean_details(details: Mapping[str, Any], outcomes: float) -> dict[str, Any]:
    """Return the details of an additive mean, with its curve and its convergence multiplied."""
    scaled = scale_details(details, outcomes, include_convergence=False)
    if "convergence" in scaled:
        scaled["convergence"] = [
            step | {key: np.multiply(step[key], outcomes) for key in ("estimate", "interval")}
            for step in scaled["convergence"]
        ]
    return scaled


def exceedance_per_outcome(exceedance: float | list[float], outcomes: float) -> float | list[float]:
    """Divide one or several exceedance probabilities by the number of outcomes."""
    if np.max(exceedance) >= outcomes:
        raise InputError(
            f"only {short(outcomes)} outcomes are expected in all, so no value is exceeded with a "
            f"probability of {short(float(np.max(exceedance)))}; ask for a smaller exceedance"
        )
    return np.divide(exceedance, outcomes).tolist()


def scale_probability(probability: Estimate, outcomes: float) -> Estimate:
    """Return an upper bound on the probability that any of the outcomes lies in the event.

    The bound is the expected number of outcomes in the event, or 1 if that is smaller.
    """
    value = min(probability.value * outcomes, 1.0)
    if (probability.low, probability.high) == (0, 1):
        return Estimate(value, 0.0, 1.0)
    return Estimate(
        value, min(probability.low * outcomes, 1.0), min(probability.high * outcomes, 1.0)
    )


def scale_details(
    details: Mapping[str, Any], outcomes: float, include_convergence: bool
) -> dict[str, Any]:
    """Return the details with the exceedance curve scaled to all outcomes.

    Set `include_convergence` if the convergence history holds probabilities, to scale it too.
    """

    def scale_keys(record: Mapping[str, Any], *keys: str) -> dict[str, Any]:
        probabilities = {key: np.minimum(np.multiply(record[key], outcomes), 1) for key in keys}
        return {**record, **probabilities}

    scaled = dict(details)
    if "curve" in scaled:
        scaled["curve"] = scale_keys(scaled["curve"], "probability", "interval")
    if "combinations" in scaled:
        scaled["combinations"] = [
            scale_keys(each, "probability") for each in scaled["combinations"]
        ]
    if include_convergence and "convergence" in scaled:
        scaled["convergence"] = [
            scale_keys(step, "estimate", "interval") for step in scaled["convergence"]
        ]
    return scaled

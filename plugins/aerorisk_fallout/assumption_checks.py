"""Warnings about questions that a model of impacts cannot answer as they are written."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from aerorisk import Notice, short

from .exposure.ground import PUBLIC, People
from .impacts import Impacts


def check_assumptions(model: Impacts, question: Mapping[str, Any]) -> Iterator[Notice]:
    """Yield a warning for each assumption that could change the answer to this question."""
    yield from _check_longitude_thresholds(question, model.chart.longitude_deg)
    if question["kind"] == "zone" and not question["given_failure"]:
        yield from _check_zone_meaning(model, np.max(question["exceedance"]))
    is_plain_mean = question["kind"] == "expectation" and not question["given"]
    risks = {output for people in model.ground.people for output, _ in people.group.risks}
    if risks & _outputs(question) and not is_plain_mean and model.schedule.total_pieces != 1:
        message = (
            "With several pieces or a probability of failure, the casualties of a sample are only "
            "one piece's contribution to the mean. Ask only for their expectation."
        )
        yield Notice("only-the-mean", message, unreliable=True)


def people_in(model: Impacts, question: Mapping[str, Any]) -> People | None:
    """Return the people that a question is about, if there are any."""
    if question["kind"] == "conditional-casualties":
        return model.ground.people_of(PUBLIC.casualties)
    outputs = _outputs(question)
    return next((each for each in model.ground.people if outputs & {*each.group.outputs}), None)


def zone_meaning(exceedance: float, failure_probability: float) -> str:
    """Say how much of the debris a zone holds if the failure does happen."""
    held = max(1 - exceedance / failure_probability, 0)
    return (
        f"The exceedance {short(exceedance)} includes the failure's probability of "
        f"{short(failure_probability)}. If the failure happens, the probability that all pieces "
        f"land inside the zone is only {short(100 * held, 6)}%."
    )


def _check_zone_meaning(model: Impacts, exceedance: float) -> Iterator[Notice]:
    probability = model.schedule.failure_probability
    if probability and probability < 1:
        advice = "For the zone given the failure, set given_failure = true."
        yield Notice("zone-includes-failure", f"{zone_meaning(exceedance, probability)} {advice}")


def _outputs(question: Mapping[str, Any]) -> set[str | None]:
    return {condition.get("output") for condition in conditions(question)}


def _check_longitude_thresholds(question: Mapping[str, Any], centre_deg: float) -> Iterator[Notice]:
    """Warn of a threshold on the longitude that is over 180° from the nominal impact.

    Output longitudes continue through ±180° without a jump, so thresholds must do the same.
    """
    for condition in conditions(question):
        if condition.get("output") != "impact_longitude_deg":
            continue
        keys = ["above", "below"]
        if condition.get("kind", "probability") != "probability":
            keys.append("limit")
        for key in keys:
            value = condition.get(key)
            if value and abs(value - centre_deg) > 180:
                unwrapped = value + 360 * round((centre_deg - value) / 360)
                message = (
                    f"Longitudes continue from the nominal impact's {centre_deg:.4f}° with no jump "
                    f"at ±180°, so write {value:g}° as {unwrapped:g}."
                )
                yield Notice("far-longitude", message, unreliable=True)


def conditions(question: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the question and its conditions, each with the output that it refers to."""
    found = [question]
    nested = [*(question.get("any") or ()), *(question.get("all") or ()), question.get("given")]
    for condition in filter(None, nested):
        found.append(condition | {"output": condition["output"] or question["output"]})
    return found

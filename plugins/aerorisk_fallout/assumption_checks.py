"""Warnings about questions that a fallout model cannot answer as they are written."""

from collections.abc import Iterator, Mapping
from typing import Any

from aerorisk import Notice

from .landing_model import RISK_OUTPUTS, LandingModel


def check_assumptions(model: LandingModel, question: Mapping[str, Any]) -> Iterator[Notice]:
    """Yield a warning for each assumption that could change the answer to this question."""
    yield from _check_longitude_thresholds(question, model.chart.longitude_deg)
    asks_risk = not _outputs(question).isdisjoint(RISK_OUTPUTS)
    is_plain_mean = question["kind"] == "expectation" and not question["given"]
    if asks_risk and not is_plain_mean and model.outcomes != 1:
        message = (
            "With several pieces or a probability of failure, the casualties of a sample are only "
            "one piece's contribution to the mean. Ask only for their expectation."
        )
        yield Notice("only-the-mean", message, unreliable=True)


def asks_about_people(question: Mapping[str, Any]) -> bool:
    return not _outputs(question).isdisjoint([*RISK_OUTPUTS, "population_distance_m"])


def _outputs(question: Mapping[str, Any]) -> set[str | None]:
    return {condition.get("output") for condition in _conditions(question)}


def _check_longitude_thresholds(question: Mapping[str, Any], centre_deg: float) -> Iterator[Notice]:
    """Warn of a threshold on the longitude that is over 180° from the nominal impact.

    Output longitudes continue through ±180° without a jump, so thresholds must do the same.
    """
    for condition in _conditions(question):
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


def _conditions(question: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the question and its conditions, each with the output that it refers to."""
    conditions = [question]
    nested = [*(question.get("any") or ()), *(question.get("all") or ()), question.get("given")]
    for condition in filter(None, nested):
        conditions.append(condition | {"output": condition["output"] or question["output"]})
    return conditions

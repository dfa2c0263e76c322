"""Probabilities of one sample, and those of the outcomes that it stands for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.digits import short
from ..core.results import Estimate
from ..reading.errors import InputError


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

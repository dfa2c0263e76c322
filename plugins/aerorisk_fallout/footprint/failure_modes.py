"""The breakdown of an answer by failure mode and time of failure, for a result's details."""

from typing import Any

import numpy as np

from aerorisk import Array, short

from ..dynamics.failures import Schedule
from .sampler import LandingSample

# The number of bins in the histogram of casualties against the time of failure.
HISTOGRAM_BINS = 40


def dominant_mode_details(
    schedule: Schedule, sample: LandingSample, terms: Array
) -> dict[str, str]:
    """Return the `depends_on` detail, naming the mode that contributes most to the terms."""
    if not (schedule.modes and terms.any()):
        return {}
    shares = terms @ schedule.mode_shares[sample.strata] / terms.sum()
    mode = int(np.argmax(shares))
    if schedule.is_planned[mode]:
        return {
            "depends_on": f"The planned {schedule.modes[mode]} causes {shares[mode]:.0%} of it."
        }
    sentence = (
        f"The probability of {schedule.modes[mode]}, {schedule.probabilities[mode]:g}: "
        f"{shares[mode]:.0%} of the answer is proportional to it."
    )
    return {"depends_on": sentence}


def casualties_by_mode(
    schedule: Schedule, sample: LandingSample, terms: Array
) -> tuple[dict[str, Any], str]:
    """Return the details on each mode's expected casualties, and a note that summarises them."""
    mode_terms = terms[:, None] * schedule.mode_shares[sample.strata]
    records = []
    labels = []
    for name, probability, column in zip(
        schedule.modes, schedule.probabilities, mode_terms.T, strict=True
    ):
        casualties = sample.estimate_sum(column)
        records.append(
            {
                "name": name,
                "probability": probability,
                "casualties": casualties.value,
                "interval": [casualties.low, casualties.high],
                "given_failure": casualties.value / probability if probability else None,
            }
        )
        labels.append(f"{name} {short(casualties.value, 3)}")
    is_failure = ~schedule.is_planned
    given_failure = mode_terms[:, is_failure].sum() / (
        schedule.probabilities[is_failure].sum() or 1
    )
    for record, is_planned in zip(records, schedule.is_planned.tolist(), strict=True):
        record["planned"] = is_planned
    details = {"failures": records, "given_failure": given_failure}
    if schedule.starts_s.min() < schedule.stops_s.max():
        details["by_time"] = _casualties_by_time(schedule, sample, mode_terms)
    return details, f"By mode: {', '.join(labels[:8])}."


def _casualties_by_time(
    schedule: Schedule, sample: LandingSample, mode_terms: Array
) -> dict[str, Any]:
    """Return a histogram of each mode's expected casualties per second of the time of failure."""
    edges = np.linspace(schedule.starts_s.min(), schedule.stops_s.max(), HISTOGRAM_BINS + 1)
    times = schedule.times_s(sample.strata, sample.time_fractions)
    rates = {
        name: np.histogram(times, edges, weights=column)[0] / np.diff(edges)
        for name, column in zip(schedule.modes, mode_terms.T, strict=True)
    }
    return {"edges_s": edges, "per_s": rates}

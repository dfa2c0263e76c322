"""The functions whose integrals an answer rests on, as the search for missed regions sees them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .numerics import Array
from .results import Estimate
from .sample import Batch, WeightedSample

# Values are clipped here, so that their squares and sums stay finite.
LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class Integrand:
    """What each point contributes to an answer or to its error."""

    name: str
    """What the search looks for, such as "the event"."""
    values: Callable[[Batch], Array]
    """The contribution of each point, which is finite and never negative."""
    estimate: Estimate
    """The answer that a missed contribution would move."""
    unit: float = 1.0
    """The size of a contribution that moves the answer by one."""
    threshold: float | None = None
    """The score above which the values lie. Without one, the search looks for large values."""
    limited: bool = True
    """Whether the question's limit applies to `estimate`."""


def indicator(name: str, threshold: float, estimate: Estimate, limited: bool = True) -> Integrand:
    """Return the integrand of the probability that the score is above a threshold."""
    return Integrand(
        name, lambda batch: 1.0 * (batch.scores > threshold), estimate, 1.0, threshold, limited
    )


def magnitude(name: str, values: Callable[[Batch], Array], sample: WeightedSample) -> Integrand:
    """Return the integrand of the mean absolute value of a function, as a sample estimates it."""

    def magnitudes(batch: Batch) -> Array:
        return np.nan_to_num(np.minimum(np.abs(values(batch)), LARGEST_VALUE))

    at_sample = magnitudes(sample.batch)
    estimate = WeightedSample.mean(sample, at_sample, at_sample > 0, conditional=False)
    return Integrand(name, magnitudes, estimate)


def pointwise(
    importance: Callable[[WeightedSample], Array], sample: WeightedSample
) -> Callable[[Batch], Array]:
    """Extend a goal's importance from the points of a sample to any other points.

    The importance may depend on the whole sample, as that of a quantile does, and is known only up
    to a factor. New points are therefore appended to the sample with no weight, and the values are
    scaled to have a mean of 1 where they are positive.
    """
    count = len(sample)

    def values(batch: Batch) -> Array:
        weightless = WeightedSample(
            batch, np.full(len(batch), -np.inf), np.zeros(len(batch), int), 1
        )
        joined = np.nan_to_num(importance(WeightedSample.join([sample, weightless])))
        total = sample.weights @ joined[:count]
        if not total:
            return joined[count:]
        return joined[count:] * (sample.weights[joined[:count] > 0].sum() / total)

    return values

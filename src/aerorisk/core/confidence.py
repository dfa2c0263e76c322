"""The confidence level at which intervals are computed.

Methods and checks always work at the standard level, for which their tolerances were derived. Only
the reading of an answer from its sample takes place at the level that the question asks for.

A method that gives only a 95% interval, as a plugin's may, has it widened for a higher level by the
ratio of two quantiles of Student's t with 7 degrees of freedom, which is 1.48 for 99%. It is not
narrowed for a lower level.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit

from .results import CONFIDENCE, Estimate

# An interval of unknown origin is widened as if its error had this few degrees of freedom.
ASSUMED_DEGREES_OF_FREEDOM = 7


@dataclass(frozen=True)
class Confidence:
    level: float = CONFIDENCE
    one_sided: bool = False
    """Whether each end of an interval holds with probability `level` on its own."""

    @property
    def tail(self) -> float:
        """The probability that the truth lies beyond one end. Over a half, the ends would cross."""
        return min(1 - self.level, 1 / 2) if self.one_sided else (1 - self.level) / 2

    @property
    def sigmas(self) -> float:
        """The half-width of an interval in standard errors, if the error is normal."""
        return abs(float(ndtri(self.tail)))

    @property
    def widening(self) -> float:
        """A factor that makes a standard interval wide enough for this level. It is at least 1."""
        ours, standard = stdtrit(ASSUMED_DEGREES_OF_FREEDOM, [self.tail, STANDARD.tail])
        return max(float(ours / standard), 1.0)

    def cover(self, estimate: Estimate, is_probability: bool) -> Estimate:
        """Return an interval that holds at this level, given only one at the standard level."""
        value, factor = estimate.value, self.widening
        if factor == 1:
            return estimate
        low = value - factor * (value - estimate.low)
        high = value + factor * (estimate.high - value)
        if not is_probability:
            return Estimate(value, low, high)
        if value > 0:
            low = value * (max(estimate.low, 0) / value) ** factor
            high = value * math.exp(min(factor * math.log(estimate.high / value), 700))
        return Estimate(value, max(low, 0.0), min(high, 1.0))


STANDARD = Confidence()

_requested: ContextVar[Confidence] = ContextVar("requested", default=STANDARD)
_current: ContextVar[Confidence] = ContextVar("current", default=STANDARD)


def current() -> Confidence:
    """Return the level at which an interval is to be computed now."""
    return _current.get()


def requested() -> Confidence:
    """Return the level at which the question that is being answered will be judged."""
    return _requested.get()


def requesting(confidence: Confidence) -> AbstractContextManager[None]:
    """Record for the block the level that the question asks for."""
    return _setting(_requested, confidence)


def computing_at(confidence: Confidence) -> AbstractContextManager[None]:
    """Compute all intervals in the block at this level."""
    return _setting(_current, confidence)


@contextmanager
def _setting(variable: ContextVar[Confidence], confidence: Confidence) -> Iterator[None]:
    token = variable.set(confidence)
    try:
        yield
    finally:
        variable.reset(token)

"""The expected casualties given that one failure mode happens in one period of the flight."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aerorisk import Array, Estimate

from ..dynamics.failures import Schedule
from .sampler import LandingSample

# Intervals are computed for this many periods of a mode: those that could be the highest.
CANDIDATE_PERIODS = 8
# A kernel's width in time is its smoothing times at most this many periods. A period counts as no
# longer than the second value.
KERNEL_PERIODS = 1.5
MAX_KERNEL_PERIOD_S = 1.0
# A result lists at most this many periods of one mode. Longer ones then show their highest.
MAX_LISTED_PERIODS = 2000


@dataclass(frozen=True)
class Periods:
    """The equal periods into which the time of one failure mode is divided."""

    schedule: Schedule
    mode: int
    edges_s: Array

    @classmethod
    def of_failures(cls, schedule: Schedule, period_s: float) -> list["Periods"]:
        """Divide each failure mode into periods no longer than `period_s`."""
        found = []
        for mode in range(schedule.pieces.shape[1]):
            if schedule.pieces[:, mode].any() and not schedule.is_planned[mode : mode + 1].any():
                start_s, stop_s = schedule.window_s(mode)
                count = max(math.ceil((stop_s - start_s) / period_s - 1e-9), 1)
                found.append(cls(schedule, mode, np.linspace(start_s, stop_s, count + 1)))
        return found

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @property
    def name(self) -> str:
        return self.schedule.modes[self.mode] if self.schedule.modes else "the fall"

    @property
    def probability(self) -> float:
        """The probability that the mode happens in one given period."""
        return (self.schedule.probabilities[self.mode] if self.schedule.modes else 1) / len(self)

    def indices(self, sample: LandingSample) -> Array:
        """Return the period of each piece."""
        times_s = self.schedule.times_s(sample.strata, sample.time_fractions)
        return np.searchsorted(self.edges_s[1:-1], times_s, "right")

    def factors(self, sample: LandingSample) -> Array:
        """Return what turns each piece's casualties into those given this mode in its period."""
        return self.schedule.mode_shares[sample.strata, self.mode] / self.probability

    def worst(self, sample: LandingSample, terms: Array) -> "WorstPeriod":
        """Return the period with the most casualties. Its upper end covers every period."""
        indices, terms = self.indices(sample), terms * self.factors(sample)
        values = np.bincount(indices, terms, len(self))
        errors = np.sqrt(np.bincount(indices, terms**2, len(self)))
        best = int(np.argmax(values))
        candidates = {best, *np.argsort(-values - 2 * errors)[:CANDIDATE_PERIODS].tolist()}
        estimates = {each: sample.estimate_sum(terms * (indices == each)) for each in candidates}
        # The highest of several equal periods is too high by chance, so the lower end is widened.
        rivals = np.sum(values + 2 * errors >= estimates[best].low)
        widening = math.sqrt(1 + math.log(max(rivals, 1)) / 2)
        low = max(values[best] - widening * (values[best] - estimates[best].low), 0)
        high = max(
            self._straddling(sample, terms).high, *(each.high for each in estimates.values())
        )
        return WorstPeriod(self, best, Estimate(values[best], low, max(high, values[best])), values)

    def _straddling(self, sample: LandingSample, terms: Array) -> Estimate:
        """Return the casualties of the worst period that is centred on an edge between two.

        Kernels spread a brief overflight across such an edge, which would halve its casualties.
        """
        times_s = self.schedule.times_s(sample.strata, sample.time_fractions)
        indices = np.searchsorted((self.edges_s[:-1] + self.edges_s[1:]) / 2, times_s, "right")
        worst = np.argmax(np.bincount(indices, terms, len(self) + 1))
        return sample.estimate_sum(terms * (indices == worst))


@dataclass(frozen=True)
class WorstPeriod:
    periods: Periods
    index: int
    estimate: Estimate
    values: Array
    """The conditional casualties in every period."""

    def factors(self, sample: LandingSample) -> Array:
        """Return what turns each piece's casualties into its part of this period's."""
        return self.periods.factors(sample) * (self.periods.indices(sample) == self.index)

    def record(self) -> dict[str, Any]:
        """Return the mode's entry in a result's details."""
        edges_s = self.periods.edges_s
        starts = np.arange(0, len(self.values), math.ceil(len(self.values) / MAX_LISTED_PERIODS))
        return {
            "name": self.periods.name,
            "from_s": edges_s[self.index],
            "to_s": edges_s[self.index + 1],
            "casualties": self.estimate.value,
            "interval": [self.estimate.low, self.estimate.high],
            "edges_s": [*edges_s[starts], edges_s[-1]],
            "by_period": np.maximum.reduceat(self.values, starts),
        }


def worst_periods(modes: list[Periods], sample: LandingSample, terms: Array) -> list[WorstPeriod]:
    """Return the worst period of each failure mode, the worst mode first."""
    found = [periods.worst(sample, terms) for periods in modes]
    return sorted(found, key=lambda worst: -worst.estimate.value)


def overall(worst: list[WorstPeriod]) -> Estimate:
    """Return the largest estimate of any mode, with an interval that covers them all."""
    estimates = [each.estimate for each in worst]
    ends = max(each.low for each in estimates), max(each.high for each in estimates)
    return Estimate(estimates[0].value, *ends)


def period_fractions(schedule: Schedule, period_s: float) -> Array:
    """Return the time that the widest kernels may span, as a fraction of each stratum."""
    period_s = min(period_s, MAX_KERNEL_PERIOD_S)
    return KERNEL_PERIODS * period_s / np.maximum(schedule.stops_s - schedule.starts_s, period_s)

"""A sample that is put together from strata, some of which may be known exactly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .numerics import Array
from .problem import Problem
from .results import Estimate
from .sample import WeightedSample

# An exact sum is widened by this share, which covers the rounding of its terms.
ROUNDING_SHARE = 1e-11


@dataclass(frozen=True)
class Stratum:
    """The part of a sample that one run of a sampling method contributed."""

    problem: Problem
    sample: WeightedSample
    """The run's own problem and sample, which validation checks."""
    is_used: Array
    """A mask of the sample's points that lie in the stratum."""
    scale: float
    """The factor by which the sample's weights are multiplied."""
    probability: float
    """The probability of the whole stratum, which bounds its contribution to any event."""

    def contribution(self, inside: Array) -> Estimate:
        """Return the stratum's share of a probability, given a mask of the points that it uses."""
        mask = self.is_used.copy()
        mask[self.is_used] = inside
        estimate = self.sample.probability(mask)
        if not (inside.any() or self.is_used.all()):
            # The run covered other strata too, and its error bounds what it has missed in this one.
            whole = self.problem.goal.estimates(self.sample)[0]
            estimate = Estimate(0.0, 0.0, whole.high - whole.value)
        ends = (estimate.value, estimate.low, estimate.high)
        return Estimate(*(min(self.scale * end, self.probability) for end in ends))


@dataclass(frozen=True, kw_only=True)
class StratifiedSample(WeightedSample):
    """Points with exact weights, followed by the points of each sampled stratum in turn."""

    is_exact: Array
    """A mask of the points whose weight is the exact probability of one combination of states."""
    unvisited: float = 0.0
    """The probability of the inputs that neither an exact point nor a stratum accounts for."""
    strata: Sequence[Stratum] = ()
    coverage: str = ""
    """Sentences for the reviewer on what was visited, and on the bound for what was not."""

    @classmethod
    def of(cls, parts: Sequence[WeightedSample], exact_points: int, **keys: Any) -> Self:
        """Join the parts, of which the first `exact_points` points are exact."""
        joined = WeightedSample.join(parts)
        values = {each.name: getattr(joined, each.name) for each in fields(WeightedSample)}
        return cls(**values, is_exact=np.arange(len(joined)) < exact_points, **keys)

    @property
    def is_certain(self) -> bool:
        return bool(self.is_exact.all()) and not self.strata

    def __getitem__(self, rows: Any) -> Self:
        return replace(super().__getitem__(rows), is_exact=self.is_exact[rows], strata=())

    def first(self, groups: int) -> None:
        """Return no subsample, because no part of a stratified sample is a sample on its own."""

    def probability(self, inside: Array) -> Estimate:
        if not (self.strata or self.is_certain):
            return super().probability(inside)
        exact = float(self.weights[inside & self.is_exact].sum())
        sizes = [self.is_exact.sum(), *(stratum.is_used.sum() for stratum in self.strata)]
        masks = np.split(inside, np.cumsum(sizes))[1:]
        parts = [each.contribution(mask) for each, mask in zip(self.strata, masks, strict=False)]
        value = exact + sum(part.value for part in parts)
        rounding = ROUNDING_SHARE * exact
        below = math.hypot(*(part.value - part.low for part in parts)) + rounding
        above = math.hypot(*(part.high - part.value for part in parts)) + rounding
        return Estimate(min(value, 1.0), value - below, min(value + above + self.unvisited, 1.0))

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        estimate = super().mean(values, inside, conditional)
        if not self.is_certain or not inside.any():
            return estimate
        weights = self.weights[inside]
        size = weights @ np.abs(values[inside]) / (weights.sum() if conditional else 1)
        rounding = float(ROUNDING_SHARE * size)
        return Estimate(estimate.value, estimate.value - rounding, estimate.value + rounding)

    def _half_width(self, terms: Array, inside: Array, floor: float = 0.0) -> float:
        is_sampled = ~self.is_exact[inside]
        if not is_sampled.any():
            return 0.0
        return super()._half_width(terms * is_sampled, inside)

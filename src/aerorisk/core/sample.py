"""Evaluated points, and the weighted sample that every question reads."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from . import intervals
from .check import Check, checks_in_details
from .numerics import Array, effective_size, log_sum, squared_norm
from .results import Estimate, Notice

# Ties are not split while this many points lie beyond them, or a quarter of those wanted.
ENOUGH_SEEDS = 8
# The least variance of independent groups, in typical terms squared. With it a count that shows no
# spread still has room for 3.7 more, which is Poisson's bound on what was never seen.
UNSEEN_VARIANCE = 3.5


class Level(NamedTuple):
    """A bar on the score. Among equal scores the point farther out is higher.

    The second key lets a method cross a plateau, where the score gives it no direction.
    """

    score: float
    squared_radius: float = math.inf


@dataclass(frozen=True)
class Batch:
    """Points in standard normal space, the outputs there, and scores that rise with rarity."""

    points: Array
    outputs: Mapping[str, Array]
    scores: Array

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Batch":
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return Batch(self.points[rows], outputs, self.scores[rows])

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        # A batch in which every call failed may not know the names of the outputs.
        names = dict.fromkeys(name for batch in batches for name in batch.outputs)
        outputs = {
            name: np.concatenate([b.outputs.get(name, np.full(len(b), np.nan)) for b in batches])
            for name in names
        }
        points = np.concatenate([batch.points for batch in batches])
        return Batch(points, outputs, np.concatenate([batch.scores for batch in batches]))

    def updated(self, rows: Array, new: "Batch") -> "Batch":
        """A copy with `new` in place of the points at the indices `rows`."""
        source = np.arange(len(self))
        source[rows] = len(self) + np.arange(len(new))
        return Batch.join([self, new])[source]

    def order(self) -> Array:
        """Indices from the lowest point to the highest."""
        return np.lexsort((squared_norm(self.points), self.scores))

    def level(self, keep: float) -> Level:
        """A level that about a share `keep` of the points lies above.

        It splits tied scores only if too few points lie beyond them to go on with.
        """
        count = max(round(keep * len(self)), 1)
        row = self.order()[max(len(self) - 1 - count, 0)]
        score = float(self.scores[row])
        if np.count_nonzero(self.scores > score) >= max(count / 4, min(count, ENOUGH_SEEDS)):
            return Level(score)
        return Level(score, float(squared_norm(self.points[[row]])[0]))

    def above(self, level: Level | tuple[Array, Array]) -> Array:
        """Which points lie strictly above a level, or each above its own."""
        score, squared_radius = level
        higher, tied = self.scores > score, self.scores == score
        return (
            higher | (tied & (squared_norm(self.points) > squared_radius)) if tied.any() else higher
        )


@dataclass(frozen=True)
class WeightedSample:
    """Σ exp(log_weights)·f estimates the mean of f. Points that cannot matter may be left out."""

    batch: Batch
    log_weights: Array
    groups: Array
    """For each point, its group. Groups are independent and alike, which gives the error."""
    group_count: int
    stratified: bool = False
    """Whether each group is a quasi-random set, so that groups can agree by luck."""
    controls: tuple[Array, Array] | None = None
    """Whitened control variates that the weights use: at each point, and their group means."""
    body: "WeightedSample | None" = None
    """A rougher sample from the way up, for the scores that this one does not cover."""
    notices: Sequence[Notice] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    checks: Sequence[Check] = field(default=(), kw_only=True)
    """The checks that the method made itself."""

    known_law: ClassVar[bool] = False
    """Whether a probability's interval comes from theory, and so holds with few points."""

    @classmethod
    def independent(cls, batch: Batch, log_ratios: Array | float = 0.0) -> Self:
        """Independent draws, with the log of the true density over the one they came from."""
        count = len(batch)
        return cls(batch, np.zeros(count) + log_ratios - math.log(count), np.arange(count), count)

    @staticmethod
    def join(parts: Sequence["WeightedSample"]) -> "WeightedSample":
        """Samples that cover disjoint regions, as one. Equal group numbers are one group."""
        return WeightedSample(
            Batch.join([part.batch for part in parts]),
            np.concatenate([part.log_weights for part in parts]),
            np.concatenate([part.groups for part in parts]),
            max(part.group_count for part in parts),
            notices=[notice for part in parts for notice in part.notices],
            checks=[check for part in parts for check in part.checks],
        )

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, rows: Any) -> Self:
        weights, groups = self.log_weights[rows], self.groups[rows]
        return replace(
            self, batch=self.batch[rows], log_weights=weights, groups=groups, controls=None
        )

    @property
    def scores(self) -> Array:
        return self.batch.scores

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @property
    def log_mass(self) -> float:
        """The log of the total weight."""
        return float(log_sum(self.log_weights)) if len(self) else -math.inf

    def first(self, groups: int) -> Self | None:
        """The smaller sample that the first groups make, if they make one."""
        part = self[self.groups < groups]
        log_weights = part.log_weights + math.log(self.group_count / groups)
        return replace(part, log_weights=log_weights, group_count=groups)

    def noting(self, *notices: Notice | Check, **details: Any) -> Self:
        """Return a copy with more warnings, checks and details."""
        checks = [*self.checks, *(each for each in notices if isinstance(each, Check))]
        if "checks" in details:
            # Keeping them apart from the details means that a later call cannot replace them.
            checks += checks_in_details({"checks": details.pop("checks")})
        warnings = [*self.notices, *(each for each in notices if not isinstance(each, Check))]
        return replace(self, notices=warnings, checks=checks, details={**self.details, **details})

    def probability(self, inside: Array) -> Estimate:
        """The probability of the event that holds at the points marked in `inside`."""
        if not inside.any():
            return Estimate(0.0, 0.0, 1.0)
        log_weights = self.log_weights[inside]
        terms = np.exp(log_weights - log_weights.max())
        total = terms.sum()
        width = self._half_width(terms, inside, self._least_variance(terms)) / total
        return intervals.around_probability(float(total * np.exp(log_weights.max())), width)

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        """The mean of `values` given `inside`, or of `values` taken as zero outside it."""
        if not inside.any():
            return Estimate(math.nan if conditional else 0.0, -math.inf, math.inf)
        log_weights, values = self.log_weights[inside], values[inside]
        weights, size = np.exp(log_weights - log_weights.max()), np.abs(values).max() or 1.0
        scale = 1 / weights.sum() if conditional else np.exp(log_weights.max())
        value = float(weights @ values * scale)
        terms = weights * (values - value if conditional else values) / size
        floor = _heaviest_variance(np.abs(terms)) if self.stratified else 0.0
        width = float(self._half_width(terms, inside, floor) * size * scale)
        return Estimate(value, value - width, value + width)

    def threshold(self, exceedance: float) -> float:
        """The lowest score in the sample that is exceeded with at most this probability."""
        order = np.argsort(-self.scores, kind="stable")
        count = int(np.sum(np.cumsum(self.weights[order]) <= exceedance * (1 + 1e-9)))
        return float(self.scores[order[min(count, len(order) - 1)]])

    def quantile(self, exceedance: float) -> Estimate:
        """`threshold`, between the scores whose probability's interval holds `exceedance`."""
        value, scores = self.threshold(exceedance), np.unique(self.scores)
        start = int(np.searchsorted(scores, value))

        def beyond(score: float) -> Estimate:
            return self.probability(self.scores > score)

        low = _first(scores[start::-1], lambda score: beyond(score).low > exceedance, 1)
        high = _first(scores[start:], lambda score: beyond(score).high < exceedance, 0)
        if high is None and self._beyond_top(value) < exceedance:
            high = value
        return Estimate(
            value, -math.inf if low is None else low, math.inf if high is None else high
        )

    def _beyond_top(self, top: float) -> float:
        """A bound on the probability above the top score, if many points tie there."""
        tied = self.scores == top
        if top < self.scores.max():
            return 1.0
        share = intervals.binomial(0, effective_size(self.weights[tied])).high
        return self.probability(tied).high * share if share < intervals.TAIL else 1.0

    def _least_variance(self, terms: Array) -> float:
        """Groups can agree by luck. This much error is there even then."""
        typical = terms @ terms / terms.sum()
        if not self.stratified:
            return float(UNSEEN_VARIANCE * typical**2)
        # Each set can be off by a point. And at an event's edge, a set of n gains at most about √n
        # on independent draws.
        edge = len(terms) * terms.var() * math.sqrt(self.group_count / len(self))
        return float(self.group_count / 6 * typical**2 + _heaviest_variance(terms) + edge / 2)

    def _half_width(self, terms: Array, inside: Array, floor: float = 0.0) -> float:
        totals = np.bincount(self.groups[inside], terms)
        if self.controls:
            values, means = self.controls
            totals = np.pad(totals, (0, self.group_count - len(totals)))
            totals -= means @ (terms @ values[inside]) / self.group_count
        return intervals.student_half_width(totals, self.group_count, floor)


def _heaviest_variance(terms: Array) -> float:
    """The few heaviest points come at random, even in quasi-random sets."""
    heaviest = np.partition(terms, -min(len(terms), 4))[-4:]
    return float(heaviest @ heaviest / 2)


def _first(scores: Array, passes: Callable[[float], bool], back: int) -> float | None:
    """The score `back` places before the first that passes, searched outwards in doubling steps.

    Far from the quantile the sample may be too thin to test, so bisecting it all would go astray.
    """
    start, stop = 0, 1
    while not passes(scores[min(stop, len(scores)) - 1]):
        if stop >= len(scores):
            return None
        start, stop = stop, stop * 2
    found = bisect_left(scores, True, start, min(stop, len(scores)), key=passes)
    return float(scores[max(found - back, 0)])

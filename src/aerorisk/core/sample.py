"""Batches of evaluated points, and the weighted sample from which questions are answered."""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from . import confidence, intervals
from .check import Check, checks_in_details
from .numerics import Array, effective_size, log_sum_exp, squared_norm
from .results import Estimate, Notice
from .vectors import common_shape, with_shape

# A level does not split tied scores if at least this many points lie above them, and they are also
# at least a quarter of the points wanted.
MIN_POINTS_ABOVE_TIE = 8
# The variance floor for independent groups, in units of the square of a typical term. With it, the
# interval of a count that shows no spread still allows for 3.7 more, which is the Poisson upper
# bound for something that was never observed.
UNSEEN_VARIANCE = 3.5


class Level(NamedTuple):
    """A threshold on the score, with a rule for breaking ties.

    Among points with equal scores, the one farther from the origin counts as higher. This lets a
    method cross a plateau, where the score gives it no direction.
    """

    score: float
    squared_radius: float = math.inf
    """A point whose score ties is above the level if its squared norm is larger than this."""


@dataclass(frozen=True)
class Batch:
    """Points at which the model has been called, with their outputs and scores.

    `len(batch)` is the number of points. `batch[rows]` selects points by a slice, a mask or an
    array of indices.
    """

    points: Array
    """The points in standard normal space, with shape `(n, dimension)`."""
    outputs: Mapping[str, Array]
    """The model's outputs by name, each `(n,)` or `(n, components)`. Empty if every call failed."""
    scores: Array
    """The goal's score at each point, with shape `(n,)`. Scores rise towards the rare side."""

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: Any) -> "Batch":
        outputs = {name: values[rows] for name, values in self.outputs.items()}
        return Batch(self.points[rows], outputs, self.scores[rows])

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """Concatenate one or more batches. An output that a batch lacks is filled with NaN."""
        # A batch in which every call failed may not know the names of the outputs.
        names = dict.fromkeys(name for batch in batches for name in batch.outputs)
        outputs = {}
        for name in names:
            parts = [
                batch.outputs[name] if name in batch.outputs else np.full(len(batch), np.nan)
                for batch in batches
            ]
            shape = common_shape(name, parts)
            outputs[name] = np.concatenate([with_shape(part, shape) for part in parts])
        points = np.concatenate([batch.points for batch in batches])
        return Batch(points, outputs, np.concatenate([batch.scores for batch in batches]))

    def updated(self, rows: Array, new: "Batch") -> "Batch":
        """Return a copy in which the points of `new` replace those at the indices `rows`."""
        source = np.arange(len(self))
        source[rows] = len(self) + np.arange(len(new))
        return Batch.join([self, new])[source]

    def order(self) -> Array:
        """Return the indices that sort the points by rising score, and ties by rising norm."""
        return np.lexsort((squared_norm(self.points), self.scores))

    def level(self, keep: float) -> Level:
        """Return a level above which about the fraction `keep` of the points lie.

        The level splits tied scores only if too few points lie above them for a method to continue.
        """
        count = max(round(keep * len(self)), 1)
        row = self.order()[max(len(self) - 1 - count, 0)]
        score = float(self.scores[row])
        needed_above = max(count / 4, min(count, MIN_POINTS_ABOVE_TIE))
        if np.count_nonzero(self.scores > score) >= needed_above:
            return Level(score)
        return Level(score, float(squared_norm(self.points[[row]])[0]))

    def above(self, level: Level | tuple[Array, Array]) -> Array:
        """Return a mask of the points that lie strictly above a level.

        To give each point its own level, pass a pair of arrays of scores and squared radii.
        """
        score, squared_radius = level
        higher = self.scores > score
        tied = self.scores == score
        if not tied.any():
            return higher
        return higher | (tied & (squared_norm(self.points) > squared_radius))


@dataclass(frozen=True)
class WeightedSample:
    """Evaluated points with weights, such that `sum(weights * f)` estimates the mean of any f.

    The weights are not normalised, and points that cannot contribute to the answer may be left out.
    The points belong to independent, identically distributed groups, such as single samples, Sobol
    sets or the descendants of one particle. Intervals come from the spread between the groups.

    `len(sample)` is the number of points. `sample[rows]` selects points, keeps their weights and
    `group_count`, and drops the `controls`.
    """

    batch: Batch
    """The points, with their outputs and scores."""
    log_weights: Array
    """The natural logarithm of each point's weight, including the division by the sample size."""
    groups: Array
    """The index of each point's group, from 0 to `group_count - 1`."""
    group_count: int
    """The number of groups, including any of which no point was kept."""
    stratified: bool = False
    """Whether each group is a quasi-random set. Such groups can agree closely by coincidence."""
    controls: tuple[Array, Array] | None = None
    """The whitened control variates with which the weights were adjusted, if there are any.

    The first array has a row of values for each point, and the second has their mean in each group.
    """
    body: "WeightedSample | None" = None
    """A rougher sample from the method's earlier stages, covering the scores that this one omits.

    It supplies the rest of the exceedance curve, and validation compares the two samples.
    """
    notices: Sequence[Notice] = ()
    """The method's warnings. One with `unreliable=True` prevents a pass or a fail."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Further output for the reader, which is passed on to the result's `details`."""
    checks: Sequence[Check] = field(default=(), kw_only=True)
    """The checks that the method made itself. All must pass for a verdict."""
    unreached: float | None = field(default=None, kw_only=True)
    """The probability of the event that lies where the sample could have no point, as a share of
    what it holds, if the method has measured that. It raises the upper bound of a probability."""

    known_law: ClassVar[bool] = False
    """Whether `probability` uses a known sampling distribution, such as the binomial.

    Its interval then holds with few points, so no minimum effective sample size is required.
    """

    @classmethod
    def independent(cls, batch: Batch, log_ratios: Array | float = 0.0) -> Self:
        """Return the sample of independent points, each of which is its own group.

        `log_ratios` is the logarithm of the standard normal density over the sampling density at
        each point. The default of 0 is for plain Monte Carlo. `batch` must hold every point that
        was sampled, since the weights are divided by its length.
        """
        count = len(batch)
        return cls(batch, np.zeros(count) + log_ratios - math.log(count), np.arange(count), count)

    @staticmethod
    def join(parts: Sequence["WeightedSample"]) -> "WeightedSample":
        """Combine samples that cover disjoint regions into one, with their weights unchanged.

        Points with the same group index form one group. Warnings and checks are kept, but
        `stratified`, `controls`, `body` and `details` are not.
        """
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
        return replace(
            self,
            batch=self.batch[rows],
            log_weights=self.log_weights[rows],
            groups=self.groups[rows],
            controls=None,
        )

    @property
    def is_certain(self) -> bool:
        """Whether the sample's intervals are certain bounds, and not 95% confidence intervals."""
        return False

    @property
    def scores(self) -> Array:
        """The score of each point."""
        return self.batch.scores

    @property
    def weights(self) -> Array:
        """The weight of each point."""
        return np.exp(self.log_weights)

    @property
    def log_mass(self) -> float:
        """The logarithm of the total weight, or minus infinity if the sample is empty."""
        return float(log_sum_exp(self.log_weights)) if len(self) else -math.inf

    def first(self, groups: int) -> Self | None:
        """Return the sample that the first `groups` groups form alone, with rescaled weights.

        It shows how the estimate converged. A subclass returns None if its groups do not form a
        valid sample on their own.
        """
        subset = self[self.groups < groups]
        log_weights = subset.log_weights + math.log(self.group_count / groups)
        return replace(subset, log_weights=log_weights, group_count=groups)

    def noting(self, *notices: Notice | Check, **details: Any) -> Self:
        """Return a copy with more warnings, checks and details.

        Each positional argument is a `Notice` or a `Check`. Keyword arguments are added to
        `details`, except that the entries of `checks=[...]` are added to `checks`.
        """
        checks = [*self.checks, *(each for each in notices if isinstance(each, Check))]
        if "checks" in details:
            # Keeping them apart from the details means that a later call cannot replace them.
            checks += checks_in_details({"checks": details.pop("checks")})
        warnings = [*self.notices, *(each for each in notices if not isinstance(each, Check))]
        return replace(self, notices=warnings, checks=checks, details={**self.details, **details})

    def probability(self, inside: Array) -> Estimate:
        """Estimate the probability of the event that holds at the points in the mask `inside`.

        If no point is inside, the estimate is 0 and its interval runs from 0 to 1.
        """
        if not inside.any():
            return Estimate(0.0, 0.0, 1.0)
        log_weights = self.log_weights[inside]
        terms = np.exp(log_weights - log_weights.max())
        total = terms.sum()
        width = self._half_width(terms, inside, self._variance_floor(terms)) / total
        scale = float(np.exp(log_weights.max()))
        estimate = intervals.log_symmetric(float(total * scale), width)
        unseen = scale * self._unseen_tail(terms, inside)
        high = (estimate.high + unseen) * (1 + (self.unreached or 0))
        return replace(estimate, high=min(high, 1.0))

    def mean(self, values: Array, inside: Array, conditional: bool) -> Estimate:
        """Estimate the mean of `values`, which has an entry for each point.

        If `conditional` is true, this is the mean given the event in the mask `inside`. Otherwise
        the values count as zero outside it. If no point is inside, the interval is unbounded, and
        the estimate is NaN for a conditional mean and 0 for any other.
        """
        if not inside.any():
            return Estimate(math.nan if conditional else 0.0, -math.inf, math.inf)
        log_weights = self.log_weights[inside]
        weights = np.exp(log_weights - log_weights.max())
        values = values[inside]
        magnitude = np.abs(values).max() or 1.0
        scale = 1 / weights.sum() if conditional else np.exp(log_weights.max())
        value = float(weights @ values * scale)
        terms = weights * (values - value if conditional else values) / magnitude
        floor = intervals.variance_of_largest(np.abs(terms)) if self.stratified else 0.0
        width = float(self._half_width(terms, inside, floor) * magnitude * scale)
        below, above = (
            self._unseen_tail(sign * terms, inside) * magnitude * scale for sign in (-1, 1)
        )
        return Estimate(value, float(value - width - below), float(value + width + above))

    def threshold(self, exceedance: float) -> float:
        """Return the lowest score in the sample that is exceeded with at most this probability."""
        order = np.argsort(-self.scores, kind="stable")
        count = int(np.sum(np.cumsum(self.weights[order]) <= exceedance * (1 + 1e-9)))
        return float(self.scores[order[min(count, len(order) - 1)]])

    def quantile(self, exceedance: float) -> Estimate:
        """Estimate the score that is exceeded with the probability `exceedance`.

        The value is `threshold(exceedance)`. The interval spans the scores whose probability of
        being exceeded has a confidence interval that contains `exceedance`. An end is infinite if
        the sample does not reach far enough to bound it.
        """
        value = self.threshold(exceedance)
        scores = np.unique(self.scores)
        start = int(np.searchsorted(scores, value))

        def beyond(score: float) -> Estimate:
            return self.probability(self.scores > score)

        low = _first_passing(scores[start::-1], lambda score: beyond(score).low > exceedance, 1)
        high = _first_passing(scores[start:], lambda score: beyond(score).high < exceedance, 0)
        if high is None and self._bound_above_plateau(value) < exceedance:
            high = value
        return Estimate(
            value, -math.inf if low is None else low, math.inf if high is None else high
        )

    def _bound_above_plateau(self, score: float) -> float:
        """Return an upper bound on the probability of exceeding `score`.

        The bound is 1 unless that is the highest score in the sample and many points tie there.
        """
        if score < self.scores.max():
            return 1.0
        tied = self.scores == score
        share = intervals.binomial(0, effective_size(self.weights[tied])).high
        return self.probability(tied).high * share if share < confidence.STANDARD.tail else 1.0

    def _variance_floor(self, terms: Array) -> float:
        """Return the variance that the sum of `terms` has even if the groups happen to agree."""
        typical = terms @ terms / terms.sum()
        if not self.stratified:
            return float(UNSEEN_VARIANCE * typical**2)
        # The count in each quasi-random set can be off by one point.
        rounding = self.group_count / 6 * typical**2
        # At the boundary of an event, a set of n points has at best about 1/√n of the variance of
        # independent samples.
        boundary = len(terms) * terms.var() * math.sqrt(self.group_count / len(self))
        return float(rounding + intervals.variance_of_largest(terms) + boundary / 2)

    def _unseen_tail(self, terms: Array, inside: Array) -> float:
        """Return the allowance for positive terms that are too rare to be in the sample.

        Only importance sampling, whose sets are quasi-random here, has weights with such a tail.
        """
        return intervals.unseen_tail(terms[terms > 0]) if self.stratified else 0.0

    def _half_width(self, terms: Array, inside: Array, floor: float = 0.0) -> float:
        """Return the half-width of the interval for the sum of the terms at the points `inside`."""
        totals = np.bincount(self.groups[inside], terms)
        if self.controls:
            controls, group_means = self.controls
            totals = np.pad(totals, (0, self.group_count - len(totals)))
            totals -= group_means @ (terms @ controls[inside]) / self.group_count
        return intervals.student_half_width(totals, self.group_count, floor)


def _first_passing(scores: Array, passes: Callable[[float], bool], back: int) -> float | None:
    """Return the score `back` places before the first one that passes, or None if none is found.

    The search moves outwards from the quantile in doubling steps. Bisecting all the scores could
    go wrong, because far from the quantile the sample may be too sparse for the test.
    """
    start, stop = 0, 1
    while not passes(scores[min(stop, len(scores)) - 1]):
        if stop >= len(scores):
            return None
        start, stop = stop, stop * 2
    index = bisect_left(scores, True, start, min(stop, len(scores)), key=passes)
    return float(scores[max(index - back, 0)])

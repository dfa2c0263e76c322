"""What a question needs from a method: which direction is rare, and where to be precise."""

import math
from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..reading.errors import InputError, RiskError, unknown_name_error
from .glossary import Glossary, format_with_unit
from .integrand import Integrand, indicator, magnitude, pointwise
from .numerics import Array
from .results import Estimate
from .sample import Batch, Level, WeightedSample
from .vectors import as_rows

Score = Callable[[Mapping[str, Array]], Array]
Components = Literal["any", "all"] | int

# For a mean, the levels rise until the points above them hold less than this share of it.
TOP_SHARE = 0.6
# For a mean with no event, the rarest region that matters begins at this quantile of the scores.
TOP_QUANTILE = 0.9
# A constant term in the importance of a mean keeps the total weight accurate. It is this share of
# the typical value.
CONSTANT_SHARE = 0.1


def select(outputs: Mapping[str, Array], name: str | None = None) -> Array:
    """Return the named output, or the only one. It must have one number for each sample."""
    values = select_components(outputs, name)
    if values.ndim > 1:
        raise InputError(
            f"the output {name or next(iter(outputs))!r} has {values.shape[1]} components, and "
            "this question needs a single number; add an output that reduces it to one"
        )
    return values


def select_components(outputs: Mapping[str, Array], name: str | None = None) -> Array:
    """Return the named output, or the only one, with the shape `(n,)` or `(n, components)`."""
    if name is None and len(outputs) > 1:
        raise InputError(f'the model gives {", ".join(outputs)}; choose one with output = "..."')
    if name is not None and name not in outputs:
        raise unknown_name_error("output", name, outputs)
    return outputs[name or next(iter(outputs))]


@dataclass(frozen=True)
class Bound:
    """The condition that an output lies strictly above, or strictly below, a threshold."""

    output: str | None
    threshold: float
    above: bool = True
    components: Components = "any"
    """For a vector output, how many of its components must lie beyond the threshold.

    The opposite of a condition on k components has -k, which stands for all but k - 1 of them.
    """

    def __str__(self) -> str:
        return self.said(Glossary())

    def said(self, glossary: Glossary, name: str | None = None) -> str:
        """Return the condition in words. `name` is the output of a bound that names none."""
        quantity = glossary[self.output or name or "the output"]
        side = "above" if self.above else "below"
        beyond = f"{side} {format_with_unit(self.threshold, quantity.unit, 8)}"
        if self.components == "all":
            return f"all components of {quantity.label} are {beyond}"
        if self.components not in ("any", 1):
            return f"at least {self.components} components of {quantity.label} are {beyond}"
        if glossary.is_vector(self.output):
            return f"at least one component of {quantity.label} is {beyond}"
        return quantity.phrases.get(f"{side} {self.threshold:g}") or f"{quantity.label} is {beyond}"

    def _opposite(self) -> "Bound":
        """Return the condition that holds exactly when this one does not."""
        # The threshold itself belongs to the opposite. The offset survives scaling by a power of 2.
        offset = max(math.ulp(self.threshold), 1e-280)
        counts: dict[Components, Components] = {"any": "all", "all": "any"}
        components = counts.get(self.components) or -int(self.components)
        return Bound(self.output, self.threshold + self.sign * offset, not self.above, components)

    @property
    def sign(self) -> float:
        return 1.0 if self.above else -1.0

    def score(self, outputs: Mapping[str, Array]) -> Array:
        """Return the output, negated if the condition is that it lies below.

        For a vector output, this is the component that decides whether the condition holds. It is
        NaN if any component is.
        """
        values = self.component_scores(outputs)
        highest = values.max(axis=1)
        # Calls that all failed need not have the output's true length.
        if self.components == "any" or np.isnan(highest).all():
            return highest
        needed = self.needed_components(values.shape[1])
        if needed == 1:
            return highest
        return np.where(np.isnan(highest), np.nan, np.partition(values, -needed)[:, -needed])

    def component_scores(self, outputs: Mapping[str, Array]) -> Array:
        """Return the score of every component as an `(n, components)` array."""
        return self.sign * as_rows(select_components(outputs, self.output))

    def needed_components(self, length: int) -> int:
        """Return how many of an output's `length` components must lie beyond the threshold."""
        if isinstance(self.components, str):
            return length if self.components == "all" else 1
        if abs(self.components) > length:
            output = f"the output {self.output!r}" if self.output else "the output"
            if length == 1:
                fault = "is a single number; remove components, or make the output a vector"
            else:
                fault = f'has only {length}; give a number up to that, or "any" or "all"'
            raise InputError(f"components is {abs(self.components)}, but {output} {fault}")
        return self.components if self.components > 0 else length + 1 + self.components

    def margin(self, outputs: Mapping[str, Array]) -> Array:
        """Return values that are positive exactly where the condition holds."""
        return self.score(outputs) - self.sign * self.threshold


class Goal(ABC):  # noqa: B024
    """A question as methods and checks see it.

    A subclass sets `score` and says what is integrated, in one of three ways. Setting `threshold`
    asks for the probability that the score exceeds it. Defining `terms` asks for a mean. Anything
    else defines `importance` and `estimates`. All other members have defaults that follow.
    """

    score: Score = staticmethod(select)
    """A function of the outputs that rises towards the rare side, and is NaN for a failed call."""
    threshold: float | None = None
    """The score above which the event lies."""
    sign: float | None = None
    """1 or -1, if the score is one output times that."""
    exceedances: Sequence[float] = ()
    """For quantiles, the probability beyond each."""
    mean_of: str | None = None
    """The output, if the question is its unconditional mean."""
    largest_by: str | None = None
    """The output that labels places, if the question is the largest contribution to that mean."""
    preliminary: bool = False
    """Whether a run for this goal only guides later runs, so that no answer rests on it."""

    @property
    def event(self) -> "Event | None":
        """The event whose probability is asked for, if it is made of bounds on the outputs."""
        return None

    def terms(self, batch: Batch) -> tuple[Array, Array] | None:
        """For a mean, return the values to average and a mask of the points that count."""
        return None

    def importance(self, sample: WeightedSample) -> Array:
        """Return, up to a factor, the ideal sampling density over the true one at each point."""
        if (terms := self.terms(sample.batch)) is not None:
            values, counted = terms
            return importance_of_mean(sample, values, counted & np.isfinite(values), False)
        return 1.0 * (sample.scores > self._required_threshold("importance"))

    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        """Return the numbers that are asked for."""
        if (terms := self.terms(sample.batch)) is not None:
            values, counted = terms
            return [sample.mean(values, counted & np.isfinite(values), conditional=False)]
        return [sample.probability(sample.scores > self._required_threshold("estimates"))]

    def edge(self, sample: WeightedSample) -> Level:
        """Return the level at which the rarest region that matters begins."""
        if self.threshold is not None:
            return Level(self.threshold)
        lowest_important = sample.scores[self.importance(sample) > 0].min(initial=math.inf)
        unimportant = sample.scores[sample.scores < lowest_important]
        if len(unimportant):
            return Level(float(unimportant.max()))
        return Level(float(np.quantile(sample.scores, TOP_QUANTILE, method="lower")))

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        """Return whether subset simulation can stop at `level`, given this sample around it."""
        important = self.importance(sample) > 0
        above = sample.batch.above(level)
        if not (important.any() and important[above].all()):
            return False
        terms = self.terms(sample.batch)
        if terms is None or not important.all():
            return True
        return top_is_minor(sample, np.nan_to_num(terms[0]), above)

    def landmarks(self, sample: WeightedSample) -> list[float]:
        """Return the scores between which a method that drops points must keep exact counts."""
        return [self.edge(sample).score]

    def undefined(self, batch: Batch) -> Array:
        """For a mean, return a mask of the points that count but have no finite value."""
        terms = self.terms(batch) if batch.outputs else None
        if terms is None:
            return np.zeros(len(batch), bool)
        return terms[1] & ~np.isfinite(terms[0])

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """Return what the answer rests on, for the search for missed regions to check.

        By default these are the event outside which the importance is zero, if there is one, and
        the values of the mean or of the importance, if they vary.
        """
        importance = self.importance(sample)
        edge = self.edge(sample).score
        at_any_point = pointwise(self.importance, sample)
        integrands = []
        has_event = not importance[sample.scores < edge].any()
        if has_event and np.array_equal(importance > 0, sample.scores > edge):
            integrands.append(indicator("the event", edge, sample.probability(importance > 0)))
        elif has_event:
            support = magnitude("the event", lambda batch: 1.0 * (at_any_point(batch) > 0), sample)
            integrands.append(replace(support, threshold=edge))

        def counted_terms(batch: Batch) -> Array:
            # Joining supplies the outputs' names to a batch in which every call failed.
            terms = self.terms(Batch.join([sample.batch[:0], batch]))
            assert terms is not None
            return np.where(terms[1], terms[0], 0.0)

        if self.terms(sample.batch) is not None:
            integrands.append(magnitude("an extreme value", counted_terms, sample))
        elif not has_event or len(np.unique(importance[importance > 0])) > 1:
            integrands.append(magnitude("an extreme value", at_any_point, sample))
        return integrands

    def contributions(self, sample: WeightedSample) -> Array:
        """Return, up to a factor, what each point contributes to the answer."""
        with np.errstate(divide="ignore"):
            logs = sample.log_weights + np.log(self.importance(sample))
        return np.exp(logs - logs.max(initial=-1e300))

    def _required_threshold(self, method: str) -> float:
        if self.threshold is None:
            raise RiskError(
                f"the goal {type(self).__name__} does not say what to integrate; its plugin must "
                f"set `threshold`, or define `terms` or `{method}`"
            )
        return self.threshold


def importance_of_mean(
    sample: WeightedSample, values: Array, counted: Array, conditional: bool
) -> Array:
    """Return the importance for a mean: each value's distance from the centre, plus a constant.

    A conditional mean divides by the total weight, so its constant is as large as a typical value.
    """
    if not counted.any():
        return np.zeros(len(sample))
    log_weights = sample.log_weights[counted]
    weights = np.exp(log_weights - log_weights.max())
    centre = np.average(values[counted], weights=weights) if conditional else 0.0
    distance = np.abs(values - centre)
    typical = np.average(distance[counted], weights=weights)
    if not typical:
        return 1.0 * counted
    return np.where(counted, distance / typical + (1 if conditional else CONSTANT_SHARE), 0.0)


def top_is_minor(sample: WeightedSample, values: Array, top: Array) -> bool:
    """Return whether the points marked in `top` no longer hold most of the mean of `values`."""
    masses = np.abs(values) * np.exp(sample.log_weights - sample.log_weights.max())
    return bool(masses[top].sum() < TOP_SHARE * masses.sum())


class Event(Goal):
    """The probability that all of the bounds hold, or with `union` that any of them does."""

    threshold: float

    def __init__(self, bounds: Sequence[Bound], union: bool = False) -> None:
        self.bounds = tuple(bounds)
        self.union = union
        self._scales: Array | None = None
        if len(bounds) == 1:
            self.score = bounds[0].score
            self.threshold = bounds[0].sign * bounds[0].threshold
            self.sign = bounds[0].sign
        else:
            self.score = self._joint_score
            self.threshold = 0.0

    @property
    def event(self) -> "Event":
        return self

    def scale_like(self, other: "Event") -> None:
        """Make this event's joint score comparable with that of another event of the same form."""
        self._scales = other._scales

    def component_margins(self, outputs: Mapping[str, Array]) -> Array:
        """Return the margin of every component of every bound, as an `(n, components)` array."""
        return np.hstack(
            [
                bound.component_scores(outputs) - bound.sign * bound.threshold
                for bound in self.bounds
            ]
        )

    def needed_components(self, outputs: Mapping[str, Array]) -> int | None:
        """Return how many of the `component_margins` must be positive for the event to occur.

        It is None if no output is a vector, or if no single number describes the event.
        """
        first_rows = {name: values[:1] for name, values in outputs.items()}
        lengths = [bound.component_scores(first_rows).shape[1] for bound in self.bounds]
        needed = list(map(Bound.needed_components, self.bounds, lengths))
        if max(lengths) == 1:
            return None
        if len(needed) == 1 or (self.union and max(needed) == 1):
            return needed[0]
        return sum(lengths) if not self.union and needed == lengths else None

    def holds(self, sample: WeightedSample) -> Array:
        """Return a mask of the points that lie in the event."""
        return sample.scores > self.threshold

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        return [indicator("the event", self.threshold, self.estimates(sample)[0])]

    def _joint_score(self, outputs: Mapping[str, Array]) -> Array:
        """Combine the margins, each in units of its spread in the first batch."""
        margins = np.array([bound.margin(outputs) for bound in self.bounds])
        if self._scales is None:
            self._scales = np.array([_spread(row[np.isfinite(row)]) for row in margins])[:, None]
        scaled = margins / self._scales
        return scaled.max(axis=0) if self.union else scaled.min(axis=0)


def _spread(margins: Array) -> float:
    """Return a power of two near the margins' spread. Dividing by it changes no sign or order."""
    if not len(margins):
        return 1.0
    quartiles = np.quantile(margins, [0.25, 0.75])
    spread = quartiles[1] - quartiles[0] or np.ptp(margins) or np.abs(margins).max() or 1.0
    return 2.0 ** min(round(math.log2(spread)), 1000)

"""What a question wants from a method: which way is rare, how far to go and where to be precise."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..reading.errors import InputError, unknown
from .glossary import Glossary, amount
from .numerics import Array
from .results import Estimate
from .sample import Batch, Level, WeightedSample

Score = Callable[[Mapping[str, Array]], Array]


def select(outputs: Mapping[str, Array], name: str | None) -> Array:
    """The named output, or the only one."""
    if name is None and len(outputs) > 1:
        raise InputError(f'the model gives {", ".join(outputs)}; choose one with output = "..."')
    if name is not None and name not in outputs:
        raise unknown("output", name, outputs)
    return outputs[name or next(iter(outputs))]


@dataclass(frozen=True)
class Bound:
    """The condition that an output lies strictly above, or below, a threshold."""

    output: str | None
    threshold: float
    above: bool = True

    def __str__(self) -> str:
        return self.said(Glossary())

    def said(self, glossary: Glossary, name: str | None = None) -> str:
        """`name` is that of the only output, for a bound that gives none."""
        own = glossary[self.output or name or "the output"]
        side = "above" if self.above else "below"
        plainer = own.phrases.get(f"{side} {self.threshold:g}")
        return plainer or f"{own.label} is {side} {amount(self.threshold, own.unit, 8)}"

    @property
    def sign(self) -> float:
        return 1.0 if self.above else -1.0

    def score(self, outputs: Mapping[str, Array]) -> Array:
        return self.sign * select(outputs, self.output)

    def margin(self, outputs: Mapping[str, Array]) -> Array:
        """Positive exactly where the condition holds."""
        return self.score(outputs) - self.sign * self.threshold


@dataclass(frozen=True)
class Integrand:
    """What each point adds to an answer or to its error, for the search for missed regions."""

    name: str
    """What is looked for, such as "the event"."""
    values: Callable[[Batch], Array]
    """Never negative, and finite."""
    estimate: Estimate
    """The answer that a missed part of the integral would move."""
    unit: float = 1.0
    """The part of the integral that moves the answer by one."""
    threshold: float | None = None
    """The score above which the values lie. Without one, the largest values are looked for."""
    limited: bool = True
    """Whether a question's limit applies to `estimate`."""


class Goal(ABC):
    """Methods see a question only through this."""

    score: Score
    """Rises towards the rare side; NaN where a call failed."""
    sign: float | None = None
    """1 or -1 when the score is one output times that."""
    exceedances: Sequence[float] = ()
    """For quantiles, the probability beyond each."""
    mean_of: str | None = None
    """The output, if its mean over everything is asked for."""
    largest_by: str | None = None
    """The output that labels places, if only the largest part of that mean is."""

    @property
    def event(self) -> "Event | None":
        """The event whose probability is asked for, if that is the question."""
        return None

    @abstractmethod
    def reached(self, sample: WeightedSample, level: Level) -> bool:
        """Whether a sample whose upper part lies above `level` is far enough out."""

    @abstractmethod
    def importance(self, sample: WeightedSample) -> Array:
        """Proportional to the ideal sampling density over the true one, at each point."""

    @abstractmethod
    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        """The numbers asked for."""

    @abstractmethod
    def edge(self, sample: WeightedSample) -> Level:
        """Where the rarest part that matters begins."""

    def landmarks(self, sample: WeightedSample) -> list[float]:
        """Scores between which a method that cannot keep all its points must keep exact counts."""
        return []

    def terms(self, batch: Batch) -> tuple[Array, Array] | None:
        """For a mean, the values to average and the points that count."""
        return None

    def undefined(self, batch: Batch) -> Array:
        """For a mean, the points that should count but have no finite value."""
        return np.zeros(len(batch), bool)

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        """All that the answer rests on, given what the sample says of it."""
        return []

    def contributions(self, sample: WeightedSample) -> Array:
        """What each point adds to the answer, up to a factor."""
        with np.errstate(divide="ignore"):
            logs = sample.log_weights + np.log(self.importance(sample))
        return np.exp(logs - logs.max(initial=-1e300))


class Event(Goal):
    """The probability that all of the bounds hold, or with `union` that any does."""

    def __init__(self, bounds: Sequence[Bound], union: bool = False) -> None:
        self.bounds, self.union = tuple(bounds), union
        single = len(bounds) == 1
        self.score = bounds[0].score if single else self._joint_score
        self.threshold = bounds[0].sign * bounds[0].threshold if single else 0.0
        self.sign = bounds[0].sign if single else None
        self._scales: Array | None = None

    @property
    def event(self) -> "Event":
        return self

    def scale_like(self, other: "Event") -> None:
        """Make the joint scores of two events of one form comparable."""
        self._scales = other._scales

    def _joint_score(self, outputs: Mapping[str, Array]) -> Array:
        """Margins in units of their own spread, fixed by the first batch, so that units cancel."""
        margins = np.array([bound.margin(outputs) for bound in self.bounds])
        if self._scales is None:
            self._scales = np.array([_spread(row[np.isfinite(row)]) for row in margins])[:, None]
        return (np.max if self.union else np.min)(margins / self._scales, axis=0)

    def holds(self, sample: WeightedSample) -> Array:
        return sample.scores > self.threshold

    def reached(self, sample: WeightedSample, level: Level) -> bool:
        return bool(
            self.holds(sample)[sample.batch.above(level)].all() and self.holds(sample).any()
        )

    def importance(self, sample: WeightedSample) -> Array:
        return self.holds(sample).astype(float)

    def estimates(self, sample: WeightedSample) -> list[Estimate]:
        return [sample.probability(self.holds(sample))]

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        return [indicator("the event", self.threshold, self.estimates(sample)[0])]

    def landmarks(self, sample: WeightedSample) -> list[float]:
        return [self.threshold]

    def edge(self, sample: WeightedSample) -> Level:
        return Level(self.threshold)


def indicator(name: str, threshold: float, chance: Estimate, limited: bool = True) -> Integrand:
    """The integrand of the probability that the score is above a threshold."""
    return Integrand(
        name, lambda batch: 1.0 * (batch.scores > threshold), chance, 1.0, threshold, limited
    )


def _spread(margins: Array) -> float:
    """A power of two near the margins' spread: dividing by it changes no sign and no order."""
    if not len(margins):
        return 1.0
    quartiles = np.quantile(margins, [0.25, 0.75])
    spread = quartiles[1] - quartiles[0] or np.ptp(margins) or np.abs(margins).max() or 1.0
    return 2.0 ** min(round(math.log2(spread)), 1000)

"""What a method is given, and what a method is."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator

from ..reading.settings import Settings
from . import intervals
from .calls import Calls
from .evaluator import Evaluator
from .goal import Goal
from .model import Model
from .numerics import Array, effective_size
from .results import Answer, Estimate
from .sample import Batch, WeightedSample

DEFAULT_BUDGET = 50_000
MAX_BUDGET = 10**12
# With fewer effective points than this, the spread of a sample says little about its error.
FEWEST_EFFECTIVE = 30
# A large sample whose weights are so uneven as to leave under this many has probably missed more.
AMPLE_EFFECTIVE = 100
# A run is sized at this times what the square-root law asks, since a pilot's width is noisy. After
# an unsound pilot it grows by the second, and no pilot is trusted past the third.
GENEROUS, BLIND_GROWTH, MOST_GROWTH = 1.5, 4, 32
# Measured at the peak of the methods that need most.
POINT_COPIES, TERMS_PER_POINT = 4, 80


@dataclass
class Tally:
    """What a problem's calls have shown, whichever of them a method keeps."""

    plain_draws: int = 0
    plain_hits: int = 0
    plain_failures: int = 0
    undefined: int = 0
    """Calls that should count towards a mean, but gave no finite value."""


@dataclass(frozen=True)
class Problem:
    """A model in standard normal space, a goal, and the calls that may be spent on it."""

    evaluator: Evaluator
    goal: Goal
    precision: float | None = None
    reserved: int = 0
    """Calls of the budget that are kept for later work."""
    _plain: Tally = field(default_factory=Tally)
    earlier: Calls | None = None
    """The calls that were made before this question."""

    @property
    def model(self) -> Model:
        return self.evaluator.model

    @property
    def dimension(self) -> int:
        return self.model.inputs.dimension

    @property
    def remaining(self) -> int:
        """How many calls are left."""
        return max(self.evaluator.budget.available - self.reserved, 0)

    @property
    def failures_are_events(self) -> bool:
        """Whether a call is known to have failed, and the policy counts that as the event."""
        evaluator = self.evaluator
        failed = (
            evaluator.failed or evaluator.failed_probes or (self.earlier and self.earlier.failed)
        )
        return evaluator.invalid == "event" and bool(failed)

    @property
    def tally(self) -> Tally:
        return self._plain

    def within(self, calls: float) -> Self:
        """The same problem with at most `calls` of the remaining calls."""
        return replace(self, reserved=self.reserved + max(self.remaining - max(int(calls), 0), 0))

    def aiming(self, goal: Goal) -> "Problem":
        """The same model and calls, for another goal."""
        return replace(self, goal=goal, precision=None, _plain=Tally())

    def evaluate(self, points: Array) -> Batch:
        """Call the model at `(n, dimension)` standard normal points."""
        x = self.model.inputs.from_normal(points)
        batch = self.evaluator.evaluate(points, x, self.goal.score)
        self._plain.undefined += int(self.goal.undefined(batch).sum())
        return batch

    def probe(self, points: Array, failure: float = -math.inf) -> Batch:
        """Call the model at test points, where under "stop" a failure only scores as `failure`."""
        batch = self.evaluator.probe(points, self.goal.score)
        score = {"stop": failure, "event": math.inf, "no-event": -math.inf}[self.evaluator.invalid]
        return replace(batch, scores=np.where(np.isnan(batch.scores), score, batch.scores))

    def evaluate_at(self, x: Array) -> Batch:
        """Call the model at inputs in the user's units, which also stand as the batch's points."""
        return self.evaluator.evaluate(x, x, self.goal.score)

    def draw(self, count: int, rng: Generator) -> Batch:
        """Call the model at `count` plain draws of the inputs."""
        failed = self.evaluator.failed
        batch = self.evaluate(rng.standard_normal((count, self.dimension)))
        self._plain.plain_failures += self.evaluator.failed - failed
        self._plain.plain_draws += count
        if event := self.goal.event:
            self._plain.plain_hits += int((batch.scores > event.threshold).sum())
        return batch

    def plain_estimate(self) -> Estimate:
        """The event's probability from the plain draws alone: rough, but free of assumptions."""
        return intervals.binomial(self._plain.plain_hits, self._plain.plain_draws)

    def charge(self, calls: int) -> None:
        """Count calls that a method makes through a model's own protocol."""
        self.evaluator.charge(calls)

    def fail(self, x: Array, failed: Array, reasons: Mapping[int, str]) -> bool:
        """Put such calls that failed through the `invalid` policy; say if they count as events."""
        return bool(failed.any()) and self.evaluator.fail(x, failed.nonzero()[0], reasons) > 0

    def refine(self, run: Callable[[Self], WeightedSample], first: int = 1024) -> WeightedSample:
        """Let `run` spend all the calls, or with a precision only as many as that needs.

        A pilot sizes the run, generously, and is then thrown away: stopping on the sample that
        is reported would favour the samples whose error happens to look small.
        """
        if self.precision is None or self.remaining < 4 * first:
            return run(self)
        calls, pilot = float(first), True
        while True:
            sample = run(self.within(calls))
            width = max(each.relative_half_width for each in self.goal.estimates(sample))
            sound = not any(notice.unreliable for notice in sample.notices)
            sound &= effective_size(self.goal.contributions(sample)) >= AMPLE_EFFECTIVE
            if sound and width <= self.precision and not pilot:
                return sample
            sized = sound and math.isfinite(width)
            growth = GENEROUS * (width / self.precision) ** 2 if sized else BLIND_GROWTH
            calls *= min(max(growth, 1 if pilot else 2), MOST_GROWTH)
            pilot = pilot and growth > MOST_GROWTH
            if calls > self.remaining / 2:
                return run(self)


class Estimator(Settings):
    """A method. Its fields are its options; the docstring describes it to users and reviewers."""

    default_budget: ClassVar[int] = DEFAULT_BUDGET
    least_budget: ClassVar[int] = 1
    most_budget: ClassVar[int] = MAX_BUDGET
    """Beyond this, `auto` takes another method."""
    uses_earlier_calls: ClassVar[bool] = False
    returns_sample: ClassVar[bool] = False
    """Whether it always returns a sample. If not, more calls are set aside to check its answer."""
    enumerates_parts: ClassVar[bool] = False
    """Whether it lists an event's separate parts from the model's structure, with no search."""

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        """Why this method cannot answer, such as a protocol that the model lacks."""
        return None

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        """`auto` runs the method with the highest; 0 means only when asked for by name."""
        return 0.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        """For an exact method, why its interval allows for regions that no call came near."""
        return None

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type | None:
        """The protocol, `Halfspaces` or `Chain`, that this answer would rest on."""
        return None

    @classmethod
    def prepared(cls, model: Model) -> Model:
        """The same model, in the form that this method and its validation should call."""
        return model

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """About how many bytes a run needs at its peak; 0 if that is little, or not known."""
        return 0.0

    @abstractmethod
    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        """Spend at most `problem.remaining` calls, with `rng` as the only source of chance."""


class KeepsPoints(Estimator):
    """A method that holds all its points at once."""

    returns_sample = True

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """A few copies of each point and its terms, and of the points of one gradient."""
        size = model.inputs.dimension
        numbers = POINT_COPIES * (size + len(model.outputs)) + TERMS_PER_POINT
        return 8.0 * numbers * (budget + min(size, budget))


Solver = Callable[[Problem, Generator], WeightedSample | Answer]
"""A method as a question sees it, with validation behind it."""

"""The problem that a method is given, and the interface of a method."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol, Self, runtime_checkable

import numpy as np
from numpy.random import Generator

from ..reading.errors import RiskError
from ..reading.settings import Settings
from . import intervals
from .calls import CallRecord
from .evaluator import Evaluator
from .goal import Goal
from .model import Model
from .numerics import Array, effective_size
from .results import Answer, Estimate
from .sample import Batch, WeightedSample

# The number of calls for a question, unless the scenario or the method sets another.
DEFAULT_BUDGET = 50_000
# The largest budget that a question may have.
MAX_BUDGET = 10**12
# Below this effective sample size, the spread of a sample says little about its error.
MIN_EFFECTIVE_SIZE = 30
# A large sample with a smaller effective size than this has probably missed important points.
AMPLE_EFFECTIVE_SIZE = 100

# A run is this many times as large as its pilot run suggests, since the pilot's width is noisy.
SAFETY_FACTOR = 1.5
# The number of calls grows by this factor after a run whose interval cannot be trusted.
DEFAULT_GROWTH = 4
# A pilot run is not extrapolated to more than this many times its own size.
MAX_GROWTH = 32

# At their peak, the methods that need the most memory were measured to hold this many copies of
# each point and its outputs, and this many other numbers for each point.
COPIES_PER_POINT = 4
OTHER_NUMBERS_PER_POINT = 80


@dataclass
class Tally:
    """Counts over all the calls for a problem, including those that a method discards."""

    plain_draws: int = 0
    """The number of plain Monte Carlo samples, which are those made by `Problem.draw`."""
    plain_hits: int = 0
    """The number of plain Monte Carlo samples that lay in the event."""
    plain_failures: int = 0
    """The number of plain Monte Carlo samples at which the model failed."""
    undefined: int = 0
    """The number of calls that should count towards a mean, but gave no finite value."""


@dataclass(frozen=True)
class Problem:
    """A model in standard normal space, a goal, and the budget of calls that may be spent on it.

    Methods work with points whose coordinates are independent standard normal variables, and the
    problem transforms them to the model's inputs. Each point that is evaluated costs one call.
    Exceeding the question's total budget raises `RiskError`.
    """

    evaluator: Evaluator
    """The object that calls the model and counts the calls. Copies of the problem share it."""
    goal: Goal
    """What is to be estimated. It turns the outputs into scores, which rise with rarity."""
    precision: float | None = None
    """The relative half-width of the interval at which to stop, or None to use the whole budget."""
    reserved: int = 0
    """The number of calls that are kept for later work, and left out of `remaining`."""
    _plain: Tally = field(default_factory=Tally)
    earlier: CallRecord | None = None
    """The record of the model's calls, from the user's table and from the run so far."""

    @property
    def model(self) -> Model:
        """The model. Calls that are made on it directly must be counted with `charge`."""
        return self.evaluator.model

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point, which is the number of uncertain input values."""
        return self.model.inputs.dimension

    @property
    def remaining(self) -> int:
        """The number of calls that may still be made. It is never negative."""
        return max(self.evaluator.account.available - self.reserved, 0)

    @property
    def is_stochastic(self) -> bool:
        """Whether the model has a seed input, or was found not to repeat itself.

        The score is then not a smooth function of the point, however close two points are.
        """
        return self.evaluator.stochastic

    @property
    def failures_are_events(self) -> bool:
        """Whether some call is known to have failed, and the policy counts that as the event."""
        if self.evaluator.invalid != "event":
            return False
        failed_earlier = self.earlier is not None and self.earlier.failed
        return bool(self.evaluator.failed or self.evaluator.failed_probes or failed_earlier)

    @property
    def tally(self) -> Tally:
        """The counts of plain Monte Carlo samples and of undefined values, for this goal."""
        return self._plain

    def within(self, calls: float) -> Self:
        """Return the same problem with `remaining` limited to `calls`, rounded down.

        Calls that are made through the copy are charged to this problem as well.
        """
        allowed = max(int(calls), 0)
        return replace(self, reserved=self.reserved + max(self.remaining - allowed, 0))

    def aiming(self, goal: Goal) -> "Problem":
        """Return a problem with the same model and budget, but another goal and no `precision`."""
        return replace(self, goal=goal, precision=None, _plain=Tally())

    def evaluate(self, points: Array) -> Batch:
        """Call the model at `(n, dimension)` points in standard normal space.

        A failed call follows the scenario's `invalid` policy. It raises `ModelError` under "stop",
        and has a score of infinity under "event" and of minus infinity under "no-event".
        """
        if np.isnan(points).any():
            raise RiskError("the method asked for a model call at a point that contains NaN")
        x = self.model.inputs.from_normal(points)
        batch = self.evaluator.evaluate(points, x, self.goal.score)
        self._plain.undefined += int(self.goal.undefined(batch).sum())
        return batch

    def probe(self, points: Array, failure: float = -math.inf) -> Batch:
        """Call the model at test points in standard normal space, where it is allowed to fail.

        Unlike in `evaluate`, a failed call gives no warning and never stops the run. Under the
        policy "stop" its score is `failure`.
        """
        batch = self.evaluator.probe(points, self.goal.score)
        score = {"stop": failure, "event": math.inf, "no-event": -math.inf}[self.evaluator.invalid]
        return replace(batch, scores=np.where(np.isnan(batch.scores), score, batch.scores))

    def evaluate_at(self, x: Array) -> Batch:
        """Call the model at `(n, dimension)` inputs in the user's units.

        The `points` of the batch are `x` itself. Failed calls are treated as in `evaluate`.
        """
        batch = self.evaluator.evaluate(x, x, self.goal.score)
        self._plain.undefined += int(self.goal.undefined(batch).sum())
        return batch

    def draw(self, count: int, rng: Generator) -> Batch:
        """Call the model at `count` plain Monte Carlo samples of the inputs' distribution.

        The samples are also counted in `tally`, and so in `plain_estimate`.
        """
        failed_before = self.evaluator.failed
        batch = self.evaluate(rng.standard_normal((count, self.dimension)))
        self._plain.plain_failures += self.evaluator.failed - failed_before
        self._plain.plain_draws += count
        if event := self.goal.event:
            self._plain.plain_hits += int((batch.scores > event.threshold).sum())
        return batch

    def plain_estimate(self) -> Estimate:
        """Return the event's probability from the samples of `draw` alone.

        Its exact binomial interval is wide, but needs no assumption. Without any such samples it
        runs from 0 to 1.
        """
        return intervals.binomial(self._plain.plain_hits, self._plain.plain_draws)

    def charge(self, calls: int) -> None:
        """Count calls that a method makes directly on the model, such as through a protocol."""
        self.evaluator.charge(calls)

    def fail(self, x: Array, failed: Array, reasons: Mapping[int, str]) -> bool:
        """Apply the `invalid` policy to direct calls on the model that failed.

        `x` holds the inputs in the user's units, `failed` is a mask of its rows, and `reasons` maps
        a row's index to the reason why it failed. Returns whether any failed and count as the
        event. Under the policy "stop", raises `ModelError` if any failed.
        """
        if not failed.any():
            return False
        return self.evaluator.fail(x, failed.nonzero()[0], reasons) > 0

    def refine(self, run: Callable[[Self], WeightedSample], first: int = 1024) -> WeightedSample:
        """Return a sample from `run`, using only as many calls as `precision` needs.

        `run` takes a problem and spends its remaining calls. It gets all the calls at once if there
        is no `precision`, or if fewer than `4 * first` are left. Otherwise a pilot run of `first`
        calls determines the size of the next run, and runs grow until one is precise enough or the
        budget is spent. The pilot is never returned, because stopping as soon as a sample looks
        precise would favour samples whose error happens to look small.
        """
        if self.precision is None or self.remaining < 4 * first:
            return run(self)
        calls = float(first)
        is_pilot = True
        while True:
            sample = run(self.within(calls))
            width = max(estimate.relative_half_width for estimate in self.goal.estimates(sample))
            is_flagged = any(notice.unreliable for notice in sample.notices)
            has_ample_size = effective_size(self.goal.contributions(sample)) >= AMPLE_EFFECTIVE_SIZE
            is_trusted = has_ample_size and not is_flagged
            if is_trusted and width <= self.precision and not is_pilot:
                return sample

            if is_trusted and math.isfinite(width):
                growth = SAFETY_FACTOR * (width / self.precision) ** 2
            else:
                growth = DEFAULT_GROWTH
            min_growth = 1 if is_pilot else 2
            calls *= min(max(growth, min_growth), MAX_GROWTH)
            is_pilot = is_pilot and growth > MAX_GROWTH
            if calls > self.remaining / 2:
                return run(self)


class Estimator(Settings):
    """A method of estimation.

    A subclass defines `run`, and all other members are optional. Its fields are the keys of a
    question's `options`. The first two paragraphs of its docstring describe the method in the
    report, and the first line describes it in the list of methods.

    A method adds its own `Check` and `Notice` values with `sample.noting(...)`, or as the `checks`
    and `notices` of an `Answer`. Entries of `details["checks"]` with `name`, `passed` and `finding`
    count as checks too. A sentence in `details["depends_on"]` appears on the report's first page.
    For quantiles, an `Answer` gives only the rarest one, in the output's own units and sign.
    """

    default_budget: ClassVar[int] = DEFAULT_BUDGET
    """The number of calls for a question that sets no budget."""
    least_budget: ClassVar[int] = 1
    """The fewest calls that the method can work with. A smaller budget is refused.

    Validation never sets aside so many calls that the method is left with fewer.
    """
    most_budget: ClassVar[int] = MAX_BUDGET
    """The largest budget at which `auto` considers the method, if there are no earlier calls."""
    uses_earlier_calls: ClassVar[bool] = False
    """Whether the method uses the scenario's table of earlier calls, in `Problem.earlier`."""
    returns_sample: ClassVar[bool] = False
    """Whether `run` always returns a sample. If not, more calls are set aside to check it."""
    enumerates_parts: ClassVar[bool] = False
    """Whether the method lists the separate failure regions from the model's structure.

    Such a method does not search for them, and validation makes only a quick search for others.
    """
    needs_deterministic_model: ClassVar[bool] = False
    """Whether the answer is wrong for a model that draws random numbers of its own.

    Such a method is refused for a model with a seed input, and its answer is unreliable for a
    model that does not repeat itself.
    """

    @classmethod
    def least_budget_for(cls, model: Model) -> int:
        """Return the smallest budget for this model, if that is more than `least_budget`."""
        return cls.least_budget

    @classmethod
    def least_calls(cls, model: Model) -> int:
        """Return the fewest calls that the method needs for this model.

        The test of whether the model repeats itself never leaves it with fewer.
        """
        return cls.least_budget

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        """Return the reason why the method cannot be used here, or None if it can.

        The reason follows the method's name in an error message, as in "needs a Chain model".
        """
        return None

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        """Return how well the method suits this model and goal. `auto` takes the highest.

        The general method `mixture` returns 1, and specialised methods return 10. The default of 0
        means that the method runs only when a scenario names it.
        """
        return 0.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        """Return the reason why the interval allows for regions that no call came near, if it does.

        Only an exact method may give one. The reason is a sentence for the reviewer, and it takes
        the place of the search for missed failure regions. The default is None.
        """
        return None

    @classmethod
    def structure(cls, model: Model, goal: Goal) -> type | None:
        """Return the protocol, `Halfspaces` or `Chain`, that the answer would depend on, or None.

        A few calls confirm that the model obeys the protocol before the method runs.
        """
        return None

    @classmethod
    def prepared(cls, model: Model) -> Model:
        """Return an equivalent model in the form that the method and its validation should call.

        The default is the model itself.
        """
        return model

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """Return roughly how many bytes a run of `budget` calls needs at its peak.

        It is used to refuse or shorten a run that would not fit in memory. The default of 0 means
        that the amount is small or not known.
        """
        return 0.0

    @abstractmethod
    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        """Estimate the problem's goal with at most `problem.remaining` calls.

        `rng` must be the only source of randomness, so that a seed reproduces the result. Return a
        `WeightedSample` if possible, since every kind of question can use one and validation can
        examine it region by region. A method that has no sample returns an `Answer`.
        """


class InMemoryEstimator(Estimator):
    """A method that returns a sample and holds all of its points in memory at once."""

    returns_sample = True

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        """Return the bytes for all the points of the budget, and for those of one gradient."""
        extra_components = sum(size - 1 for size in model.output_sizes.values())
        return peak_bytes(model.inputs.dimension, len(model.outputs) + extra_components, budget)


def peak_bytes(dimension: int, output_numbers: int, calls: int) -> float:
    """Return the bytes that a method needs to hold these calls, and those of one gradient."""
    per_point = COPIES_PER_POINT * (dimension + output_numbers) + OTHER_NUMBERS_PER_POINT
    return 8.0 * per_point * (calls + min(dimension, calls))


Solver = Callable[[Problem, Generator], WeightedSample | Answer]
"""The function through which a question runs its method. It also validates the outcome."""


@runtime_checkable
class SeparateSolver(Protocol):
    """A solver that can also estimate a quantity other than the question's own answer."""

    def separately(
        self, problem: Problem, rng: Generator, limit: float | None, subject: str
    ) -> WeightedSample | Answer:
        """Make a validated run that has its own `limit`, and shares no regions with other runs.

        Its checks count towards the answer, and its warnings name the `subject` of the run.
        """

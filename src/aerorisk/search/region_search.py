"""The search for failure regions that a sample has missed.

Widely spread exploration samples find failure points. A failure point that the sample's modes do
not explain is traced to its design point, and an independent sample measures the region there.
All of this is kept. A method can therefore search early and learn from what is found, and
validation later judges its final sample against the same calls.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from ..core.goal import Goal
from ..core.integrand import Integrand
from ..core.numerics import Array, effective_size, unit
from ..core.problem import AMPLE_EFFECTIVE_SIZE, Problem
from ..core.sample import Batch, WeightedSample
from ..densities.training import orthonormal_basis
from ..distributions.states import discrete_states
from . import exploration
from .budget import MIN_PATIENCE, SearchBudget
from .coverage import SIGNIFICANT_SHARE, SearchTarget
from .descents import Descents
from .explored import ExplorationSamples, OutOfCallsError, probe
from .region_mass import mirror_image, shortfall
from .regions import FailureRegion, Trace
from .tracing import trace_failure_point
from .weakened_modes import WeakenedModes

# A batch of less than this share of the wanted samples adds too little power to be worth making.
MIN_BATCH_SHARE = 0.1
# Further samples are placed beside the known modes of an event, or inside them for a loss. These
# are their numbers, as shares of the wanted exploration samples.
BESIDE_SHARE = 0.2
INSIDE_SHARE = 0.5
# Placed samples are made again for as long as each batch leads to this many new traces.
NEW_TRACES_TO_REPEAT = 2
# A trace has made progress if it explains this share of the unexplained failure points.
PROGRESS_SHARE = 0.1
# If this share of the samples are unexplained failure points, the event has very many modes.
SATURATED_SHARE = 0.15
# If more than this share of the failure points are unexplained, they are assumed to be like the
# others only if the search would miss a further mode with at most the probability that follows.
MAX_UNEXPLAINED_SHARE = 0.5
MAX_MISS_PROBABILITY = 0.5
# Unit normals around design points that are closer than this cover each other's regions.
SAME_DESIGN_POINT = 1.0
# With fewer inputs than this, a few Gaussians can cover any number of modes.
MIN_CROWDED_DIMENSION = 3
# A trace is not begun with fewer calls than this besides those of one gradient.
MIN_CALLS_BESIDES_GRADIENT = 30


@dataclass(frozen=True)
class Findings:
    """What the search found for one integrand."""

    target: SearchTarget
    samples: int
    miss_probability: float
    """The probability that no sample would have revealed a separate, significant half-space."""
    failures: int
    traced: int
    unexplained: int
    """The number of failure points that were neither explained nor traced."""
    settled: bool
    """Whether none is unexplained, or enough were traced to stand for the rest."""
    missed: list[tuple[FailureRegion, float]]
    """Each region of which the sample holds too little, and the amount that is missing."""


class RegionSearch:
    """The state of the search during one run of a method and its validation."""

    def __init__(
        self,
        problem: Problem,
        budget: SearchBudget,
        rng: Generator,
        limit: float | None = None,
        known_regions: Sequence[FailureRegion] = (),
    ) -> None:
        self.problem = problem
        self.budget = budget
        self.rng = rng
        self.power_rng = rng.spawn(1)[0]
        """A stream for what depends on the limit, so that a new limit repeats the other calls."""
        self.limit = limit
        rescored = [_rescore(region, problem) for region in known_regions]
        self.known_regions = [region for region in rescored if not region.is_orthant]
        """The regions that earlier runs for the same question found."""
        self.samples = ExplorationSamples(problem.dimension, rng)
        self.traces: list[Trace] = []
        self.weakened = WeakenedModes([region for region in rescored if region.is_orthant], rng)
        self.descents = Descents.none(problem.dimension)
        self.method_axes: list[Array] | None = None
        """The directions of the method's own modes, if the method has used the search."""
        self.is_crowded = False
        """Whether the event was found to have too many modes for each to be traced."""
        self.is_covered: Callable[[Array], Array] | None = None
        """In a crowded event, the method's own test of which points its proposal accounts for."""
        # Holds `target.is_loss` for each kind of target that already has its placed samples.
        self._placed_for: set[bool] = set()
        self._idle_traces = 0
        self._mode_cache: dict[object, tuple[list[Array], WeightedSample]] = {}

    @property
    def explored(self) -> Batch:
        """All exploration samples so far."""
        return self.samples.batch

    @property
    def regions(self) -> list[FailureRegion]:
        """All regions that are known, from this run and from earlier ones."""
        traced = [trace.region for trace in self.traces if trace.region]
        return [*self.known_regions, *self.weakened.regions, *traced]

    def targets(self, sample: WeightedSample, integrands: list[Integrand]) -> list[SearchTarget]:
        is_mean = any(integrand.threshold is None for integrand in integrands)
        return [SearchTarget.of(sample, each, self.limit, is_mean, self.rng) for each in integrands]

    @property
    def allows_descents(self) -> bool:
        """Whether descents could take the place of tracing, in the search for an event."""
        problem = self.problem
        has_faults = bool(discrete_states(problem.model.inputs))
        has_room = problem.dimension >= MIN_CROWDED_DIMENSION or has_faults
        return has_room and not problem.is_stochastic

    def may_be_crowded(self, target: SearchTarget) -> bool:
        """Return whether descents could take the place of tracing for this target."""
        return self.allows_descents and not target.is_loss

    def is_saturated(self, target: SearchTarget) -> bool:
        """Return whether most exploration samples lie in the event."""
        return 2 * int(target.failures(self.explored).sum()) > len(self.explored)

    def explore(self, problem: Problem, targets: list[SearchTarget], leeway: int = 1) -> float:
        """Add exploration samples until enough of them lie outside the known event.

        Returns the number of ideally scaled samples that all samples so far are worth.
        """
        probability = min(target.significant_probability for target in targets) / leeway
        threshold = targets[0].integrand.threshold
        ideal = exploration.hit_probability(probability, probability)
        fault_calls = min(self.budget.wanted_samples, problem.remaining // 4)
        self.samples.add_faults(problem, probability, fault_calls, targets[0].points)
        while True:
            worth = np.minimum(self.samples.hit_probabilities(probability) / ideal, 1)
            total = worth.sum()
            outside = total if threshold is None else worth[self.explored.scores <= threshold].sum()
            lacking = (self.budget.wanted_samples - outside) * (total + 1) / (outside + 1)
            count = int(min(lacking, self.budget.max_samples - total, problem.remaining))
            # A method searches a crowded event in a better way than by replacing samples that fail.
            will_be_crowded = (
                leeway > 1 and self.may_be_crowded(targets[0]) and self.is_saturated(targets[0])
            )
            has_enough = (
                self.is_crowded or will_be_crowded
            ) and total >= self.budget.wanted_samples / 2
            if has_enough or count < MIN_BATCH_SHARE * self.budget.wanted_samples:
                return float(total)
            self.samples.add_wide(problem, probability, count)

    def mode_axes(self, target: SearchTarget) -> list[Array]:
        """Return the directions of a final sample's modes, which are slow to find and so cached."""
        key = id(target.sample), target.integrand.name, target.integrand.threshold
        if key not in self._mode_cache:
            # The sample is kept so that its id cannot be reused.
            self._mode_cache[key] = target.mode_axes(self.rng), target.sample
        return self._mode_cache[key][0]

    def examine(self, problem: Problem, target: SearchTarget, final: bool = True) -> Findings:
        """Trace the failure points that the sample does not explain, then look near known modes."""
        axes = list(self.method_axes or ())
        if final and not self.is_covered and (not axes or self.unexplained(target, axes).any()):
            axes += self.mode_axes(target)
        regions = []
        if final and not target.is_loss:
            with suppress(OutOfCallsError):
                evaluate = partial(probe, problem)
                if image := mirror_image(target.sample, target.integrand, evaluate, self.rng):
                    regions.append(image)
        with suppress(OutOfCallsError):
            self.trace_unexplained(problem, target, axes, final)
            if target.is_loss not in self._placed_for:
                self._explore_near_modes(problem, target, axes, final)

        unexplained = self.unexplained(target, axes)
        if final and unexplained.any() and self._idle_traces < MIN_PATIENCE:
            # A ring has infinitely many modes, but all of them lie in the span of a few.
            known_axes = [*axes, *(trace.axis for trace in self.traces)]
            basis = orthonormal_basis(np.vstack([self.explored.points[:0], *known_axes]))
            axes += list(unit(self.explored.points[unexplained] @ basis.T @ basis))
            unexplained &= self.unexplained(target, axes)
        if final and not target.is_loss:
            self.samples.is_ignored = unexplained
        return self._findings(target, unexplained, [*regions, *self.regions], final)

    def _findings(
        self, target: SearchTarget, unexplained: Array, regions: list[FailureRegion], final: bool
    ) -> Findings:
        failures = target.failures(self.explored)
        # A loss stands out by its size wherever it lies. An event shows only outside the known one.
        uninformative = unexplained if target.is_loss else failures
        power = self.samples.hit_probabilities(target.significant_probability)[~uninformative]
        if unexplained.any() and not target.is_loss:
            # A failure point of a new region reveals it only if it is among those traced.
            power = power * len(self.traces) / (len(self.traces) + unexplained.sum())

        settled = not unexplained.any() or (self.is_covered is not None and not target.is_loss)
        if not settled and self._idle_traces >= MIN_PATIENCE:
            # Only a sample with many effective points can be trusted to cover the untraced ones.
            contributions = target.sample.weights * target.integrand.values(target.sample.batch)
            is_dense = effective_size(contributions) >= AMPLE_EFFECTIVE_SIZE
            settled = bool(target.is_loss or not final or is_dense)
        miss_probability = float(np.prod(1 - power))
        is_mostly_unexplained = unexplained.sum() > MAX_UNEXPLAINED_SHARE * failures.sum()
        if final and is_mostly_unexplained and miss_probability > MAX_MISS_PROBABILITY:
            settled &= target.is_loss or self._exceeds_limit(target)

        shortfalls = [
            shortfall(region, target.sample, target.integrand, target.gap_to_limit)
            for region in regions
        ]
        return Findings(
            target=target,
            samples=len(self.explored),
            miss_probability=miss_probability,
            failures=int(failures.sum()),
            traced=len(self.traces),
            unexplained=int(unexplained.sum()),
            settled=settled,
            missed=[pair for pair in zip(regions, shortfalls, strict=True) if pair[1]],
        )

    def _exceeds_limit(self, target: SearchTarget) -> bool:
        """Return whether a probability is over its limit, so that no further mode can matter."""
        if self.limit is None or not self.problem.goal.event:
            return False
        return target.integrand.estimate.low > self.limit

    def unexplained(self, target: SearchTarget, axes: list[Array]) -> Array:
        """Return a mask of the failure points that no mode, trace or proposal accounts for."""
        return self._missing_mass(target, axes) > 0

    def _missing_mass(self, target: SearchTarget, axes: list[Array]) -> Array:
        missing = target.unexplained_mass(self.explored, axes, self.traces)
        if self.is_crowded and not target.is_loss:
            missing[self.samples.is_followed] = 0
            if self.is_covered:
                missing[missing > 0] *= ~self.is_covered(self.explored.points[missing > 0])
        return missing

    def trace_unexplained(
        self,
        problem: Problem,
        target: SearchTarget,
        axes: list[Array],
        final: bool,
        first_row: int = 0,
    ) -> None:
        """Trace unexplained failure points, from `first_row` on, until patience runs out.

        At least one is traced if the sample or the failure points are new.
        """
        must_trace = final or first_row > 0
        missing = self._missing_mass(target, axes)
        missing[:first_row] = 0
        while missing.any() and (must_trace or self._idle_traces < self.budget.patience):
            rows = np.flatnonzero(missing)
            missing = self.trace_one(problem, target, missing)
            trace = self.traces[-1]
            must_trace = False

            left = np.count_nonzero(missing)
            gain = shortfall(trace.region, target.sample, target.integrand) if trace.region else 0
            made_progress = left < (1 - PROGRESS_SHARE) * len(rows)
            if not target.integral and self._repeats_earlier_trace():
                # An empty sample lacks every region, however often that has been found.
                self._idle_traces += 1
            elif gain > SIGNIFICANT_SHARE * target.integral / 2:
                self._idle_traces = 0
            elif not trace.is_flat and left >= SATURATED_SHARE * len(self.explored):
                self._idle_traces += MIN_PATIENCE
            elif not made_progress or (final and (trace.region or trace.is_loss)):
                self._idle_traces += 1

    def trace_one(self, problem: Problem, target: SearchTarget, missing: Array) -> Array:
        """Trace one of the points with missing mass, and return the mass that is still missing."""
        if problem.remaining < problem.dimension + MIN_CALLS_BESIDES_GRADIENT:
            raise OutOfCallsError
        rows = np.flatnonzero(missing)
        # A missed region is usually either steep or in a direction of its own, so the traces
        # alternate between the highest point and the one that suggests most missing mass.
        priority = missing if len(self.traces) % 2 else target.heights(self.explored)
        row = int(rows[np.argmax(priority[rows])])
        evaluate = partial(probe, problem)
        trace = trace_failure_point(evaluate, self.explored, row, target, self.rng)
        self.traces.append(trace)
        self.samples.is_followed[row] = True
        missing = np.minimum(missing, target.unexplained_mass(self.explored, [], [trace]))
        missing[row] = 0
        return missing

    def _repeats_earlier_trace(self) -> bool:
        """Return whether the latest trace ended at the design point of an earlier one."""
        ends = np.array([each.offset * each.axis for each in self.traces])
        return bool((np.linalg.norm(ends[:-1] - ends[-1], axis=1) < SAME_DESIGN_POINT).any())

    def _explore_near_modes(
        self, problem: Problem, target: SearchTarget, axes: list[Array], final: bool
    ) -> None:
        """Add and trace placed samples for as long as they keep leading to new modes."""
        while len(points := self._placed_points(target, axes)):
            first_row = len(self.explored)
            earlier_traces = len(self.traces)
            self.samples.add(problem, points)
            self._placed_for.add(target.is_loss)
            self.trace_unexplained(problem, target, axes, final, first_row)
            if len(self.traces) < earlier_traces + NEW_TRACES_TO_REPEAT or self._idle_traces:
                return

    def _placed_points(self, target: SearchTarget, axes: list[Array]) -> Array:
        """Return points where ordinary exploration is blind: near, in or behind the known event."""
        modes = target.mode_half_spaces(axes)
        modes += [(trace.axis, trace.offset) for trace in self.traces if trace.region]
        probability = target.significant_probability
        if target.is_loss:
            has_rare_event = modes and target.probability < 1 / 2
            count = int(INSIDE_SHARE * self.budget.wanted_samples) if has_rare_event else 0
            return exploration.move_inside_modes(
                self.samples.wide_points(probability, count), modes
            )
        if self.unexplained(target, axes).sum() >= SATURATED_SHARE * len(self.explored):
            return exploration.axis_points(probability, self.problem.dimension)
        count = int(BESIDE_SHARE * self.budget.wanted_samples) if modes else 0
        return exploration.move_beside_modes(self.samples.wide_points(probability, count), modes)


@dataclass(frozen=True, kw_only=True)
class SearchedProblem(Problem):
    """A problem with the search that its method and its checks share."""

    search: RegionSearch

    def aiming(self, goal: Goal) -> Problem:
        """Return the problem for another goal, without the search, which belongs to this goal."""
        return Problem(*(getattr(self, each.name) for each in fields(Problem))).aiming(goal)


def begin_search(
    problem: Problem,
    spare_calls: int,
    rng: Generator,
    limit: float | None = None,
    known_regions: Sequence[FailureRegion] = (),
) -> SearchedProblem:
    """Attach a new search to a problem, and set aside up to `spare_calls` of its calls for it."""
    budget = SearchBudget.of(problem.remaining, problem.dimension, spare_calls)
    search = RegionSearch(problem, budget, rng.spawn(1)[0], limit, known_regions)
    problem.evaluator.account.hold(budget.total)
    values = {each.name: getattr(problem, each.name) for each in fields(Problem)}
    return SearchedProblem(**values, search=search)


def search_of(problem: Problem, rng: Generator) -> RegionSearch:
    """Return the problem's search. A method that is run on its own gets one with no calls."""
    if isinstance(problem, SearchedProblem):
        return problem.search
    return RegionSearch(problem, SearchBudget(), rng)


def _rescore(region: FailureRegion, problem: Problem) -> FailureRegion:
    """Return the region with the scores of another goal. A failed call keeps its old score."""
    batch = region.sample.batch
    scores = problem.goal.score(batch.outputs) if batch.outputs else batch.scores
    batch = replace(batch, scores=np.where(np.isnan(scores), batch.scores, scores))
    return replace(region, sample=replace(region.sample, batch=batch))

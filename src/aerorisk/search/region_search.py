"""The search for failure regions that a sample has missed.

Widely spread exploration samples find failure points. A failure point that the sample's modes do
not explain is traced to its design point, and an independent sample measures the region there.
All of this is kept. A method can therefore search early and learn from what is found, and
validation later judges its final sample against the same calls.
"""

import math
from collections.abc import Sequence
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
from .descents import Descents, Fails, calls_per_descent, descend_from, descend_from_rays
from .power import PILOT_CALLS, PILOT_SAMPLES, Gap, TestHalfSpaces, widest_safe_sampler
from .region_mass import mirror_image, shortfall
from .regions import FailureRegion, Trace
from .tracing import calls_per_trace, trace_failure_point

# A method's first estimate may be this many times too high.
FIRST_ESTIMATE_LEEWAY = 4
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
# Unit normals around design points that are closer than this cover each other's regions.
SAME_DESIGN_POINT = 1.0
CROWDED_SHARE = 0.5
FEW_FAILURE_POINTS = 4
MIN_AFFORDABLE_TRACES = 5
GOOD_PROGRESS_SHARE = 0.25
MIN_CALLS_BESIDES_GRADIENT = 30
MIN_CROWDED_DIMENSION = 3
DESCENT_SHARE = 0.2
CROWDED_TRACING_SHARE = 0.2
POWER_SHARE = 0.4
EARLY_POWER = 0.96
MIN_BUDGET_FOR_POWER = 1000
HOPELESS_FACTOR = 2


class _OutOfCallsError(Exception):
    """The search needs more calls than are left."""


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
        self.limit = limit
        self.known_regions = [_rescore(region, problem) for region in known_regions]
        """The regions that earlier runs for the same question found."""
        self.explored = Batch(np.empty((0, problem.dimension)), {}, np.empty(0))
        """All exploration samples so far."""
        self.traces: list[Trace] = []
        self.is_crowded = False
        self.significant_probability = 0.0
        self._is_searched_by_method = False
        self.descents = Descents.none(problem.dimension)
        self._fault_rows = self._boundary_rows = self._followed_rows = self._unexplained_rows = (
            np.empty(0, int)
        )
        self.method_axes: list[Array] | None = None
        """The directions of the method's own modes, if the method has used the search."""
        # The probability that each sample was scaled to find; 0 if it has no known power.
        self._scaled_for = np.empty(0)
        self._corners = self.explored.points
        # Holds `target.is_loss` for each kind of target that already has its placed samples.
        self._placed_for: set[bool] = set()
        self._idle_traces = 0
        self._mode_cache: dict[object, tuple[list[Array], WeightedSample]] = {}

    @property
    def regions(self) -> list[FailureRegion]:
        """All regions that are known, from this run and from earlier ones."""
        return [*self.known_regions, *(trace.region for trace in self.traces if trace.region)]

    def targets(self, sample: WeightedSample, integrands: list[Integrand]) -> list[SearchTarget]:
        is_mean = any(integrand.threshold is None for integrand in integrands)
        return [SearchTarget.of(sample, each, self.limit, is_mean, self.rng) for each in integrands]

    def search_early(
        self,
        max_tracing_calls: int,
        sample: WeightedSample,
        integrands: list[Integrand],
        axes: list[Array],
    ) -> list[FailureRegion]:
        """Return the regions that a method's first sample, with modes along `axes`, lacks.

        The exploration samples come from the calls that were set aside for the search. Tracing is
        charged to the method, up to `max_tracing_calls`.
        """
        if not (self.budget.total and integrands):
            return []
        targets = self.targets(sample, integrands)
        self.method_axes = axes
        account = self.problem.evaluator.account
        for_validation = max(self.budget.total - self.budget.max_samples, 0)

        account.release()
        exploring = self.problem.within(self.budget.total - for_validation)
        self.explore(exploring, targets, FIRST_ESTIMATE_LEEWAY)
        tracing_calls = min(max_tracing_calls, self.problem.remaining - for_validation)
        self.significant_probability = targets[0].significant_probability
        self.is_crowded = self._is_crowded(self.problem.within(tracing_calls), targets[0], axes)
        if self.is_crowded:
            self._descend(self.problem.within(DESCENT_SHARE * tracing_calls), targets[0], axes)
            tracing_calls = int(CROWDED_TRACING_SHARE * tracing_calls)
        if gap := self.expected_gap(sample):
            strengthening = self.problem.within(
                POWER_SHARE * (self.problem.remaining - for_validation)
            )
            first_row = len(self.explored)
            self.strengthen(strengthening, sample, gap, EARLY_POWER)
            if self.is_crowded:
                self._follow(
                    strengthening, targets[0], axes, np.arange(first_row, len(self.explored))
                )
        tracing = self.problem.within(min(tracing_calls, self.problem.remaining - for_validation))
        findings = [self.examine(tracing, target, final=False) for target in targets]
        if self.is_crowded:
            for_validation = min(for_validation, self.budget.tracing_calls // 2)
        elif all(each.settled for each in findings):
            # With nothing left to trace, the final sample is unlikely to need as many calls.
            reduced = max(for_validation // 2, self.budget.tracing_calls)
            for_validation = min(reduced, for_validation)
        account.hold(for_validation)

        lacking = [
            region
            for region in self.known_regions
            if any(shortfall(region, sample, target.integrand) for target in targets)
        ]
        return lacking + self.regions[len(self.known_regions) :]

    def _is_crowded(self, problem: Problem, target: SearchTarget, axes: list[Array]) -> bool:
        """Return whether the event has too many modes, or too rough ones, to trace each of them.

        Failure points are traced for as long as each trace explains a good part of the rest.
        """
        if target.is_loss or problem.is_stochastic or not len(self.explored):
            return False
        if discrete_states(problem.model.inputs):
            return True
        if problem.dimension < MIN_CROWDED_DIMENSION:
            return False
        is_saturated = bool(target.failures(self.explored).mean() > CROWDED_SHARE)
        if is_saturated and problem.remaining < MIN_AFFORDABLE_TRACES * calls_per_trace(
            problem.dimension
        ):
            return True
        with suppress(_OutOfCallsError):
            missing = target.unexplained_mass(self.explored, axes, self.traces)
            while (before := np.count_nonzero(missing)) > FEW_FAILURE_POINTS:
                missing = self._trace_one(problem, target, missing)
                if np.count_nonzero(missing) > (1 - GOOD_PROGRESS_SHARE) * before:
                    return True
            return is_saturated
        return True

    def _descend(self, problem: Problem, target: SearchTarget, axes: list[Array]) -> None:
        """Descend from the unexplained failures of combinations of states, and then along rays."""
        self._follow(problem.within(problem.remaining / 4), target, axes, self._fault_rows)
        self.descents += descend_from_rays(
            self._failure_test(problem, target.integrand.threshold),
            problem.model.inputs,
            target.significant_probability,
            problem.remaining,
            self.rng,
        )

    def _follow(
        self, problem: Problem, target: SearchTarget, axes: list[Array], rows: Array
    ) -> None:
        """Descend from as many of the unexplained failure points at `rows` as the calls allow."""
        rows = rows[self._unexplained(target, axes)[rows]]
        rows = rows[: problem.remaining // calls_per_descent(problem.dimension)]
        if len(rows):
            fails = self._failure_test(problem, target.integrand.threshold)
            self.descents += descend_from(fails, self.explored.points[rows], self.rng)
            self._followed_rows = np.append(self._followed_rows, rows)

    def unfollowed_failures(self, threshold: float) -> Array:
        """Return the exploration samples in the event from which no descent has been made."""
        is_failure = self.explored.scores > threshold
        is_failure[self._followed_rows] = False
        return self.explored.points[is_failure]

    def note_followed(self, points: Array) -> None:
        """Record that the method judges the failure points itself, and has descended from these."""
        self._is_searched_by_method = True
        rows = np.flatnonzero(
            np.isin(
                self.explored.points @ np.arange(1, self.problem.dimension + 1),
                points @ np.arange(1, self.problem.dimension + 1),
            )
        )
        self._followed_rows = np.append(self._followed_rows, rows)

    def _failure_test(self, problem: Problem, threshold: float | None) -> Fails:
        assert threshold is not None
        return lambda points: self._evaluate(problem, points).scores > threshold

    def gap_to_limit(self, sample: WeightedSample) -> Gap | None:
        """Return the gap that a pass would rest on, or None if the power does not decide one."""
        if self.limit is None or self.problem.evaluator.budget < MIN_BUDGET_FOR_POWER:
            return None
        return Gap.of(self.problem.goal, sample, self.limit)

    def expected_gap(self, sample: WeightedSample) -> Gap | None:
        """Return a cautious guess of the final gap, from a method's first and rough sample."""
        if self.limit is None or self.problem.evaluator.budget < MIN_BUDGET_FOR_POWER:
            return None
        return Gap.expected(self.problem.goal, sample, self.limit)

    def power(self, sample: WeightedSample, gap: Gap) -> float:
        """Return the probability that the search would have found a half-space as large as the gap."""
        return TestHalfSpaces(gap, sample, self.rng).power(self._safe_points(gap))

    def strengthen(self, problem: Problem, sample: WeightedSample, gap: Gap, wanted: float) -> None:
        """Add samples just inside the event's boundary, until the power is as high as wanted."""
        half_spaces = TestHalfSpaces(gap, sample, self.rng)
        is_crowded = (
            np.mean(self.explored.scores > gap.threshold) > SATURATED_SHARE
            if len(self.explored)
            else False
        )

        def power() -> float:
            # The ordinary samples of a crowded event lead to more failures than can be followed.
            return half_spaces.power(self._safe_points(gap, with_ordinary=not is_crowded))

        if power() >= wanted or problem.remaining <= PILOT_CALLS:
            return
        draw, power_of_each = widest_safe_sampler(
            self._failure_test(problem, gap.threshold), half_spaces, self.rng
        )
        while (reached := power()) < wanted and problem.remaining:
            needed = math.log((1 - reached) / (1 - wanted)) / max(power_of_each, 1e-300)
            if needed > HOPELESS_FACTOR * problem.remaining:
                return
            count = min(max(math.ceil(needed), PILOT_SAMPLES), problem.remaining)
            rows = len(self.explored) + np.arange(count)
            self._add(problem, draw(count), 0.0)
            self._boundary_rows = np.append(self._boundary_rows, rows)

    def _safe_points(self, gap: Gap, with_ordinary: bool = True) -> Array:
        """Return the safe points that would have revealed a further region, had they failed.

        If some failure points of one kind were not followed up, its safe points count in proportion.
        """
        is_boundary = np.isin(np.arange(len(self.explored)), self._boundary_rows)
        is_followed = np.isin(
            np.arange(len(self.explored)),
            [*self._followed_rows, *(trace.row for trace in self.traces)],
        )
        is_ignored = np.isin(np.arange(len(self.explored)), self._unexplained_rows) & ~is_followed
        credited = [self.descents.safe_points]
        for is_of_kind in (is_boundary, ~is_boundary & with_ordinary):
            followed, ignored = np.sum(is_followed & is_of_kind), np.sum(is_ignored & is_of_kind)
            rows = np.flatnonzero(is_of_kind & (self.explored.scores <= gap.threshold))
            share = followed / (followed + ignored) if ignored else 1
            credited.append(self.explored.points[rows[: int(share * len(rows))]])
        return np.vstack(credited)

    def explore(self, problem: Problem, targets: list[SearchTarget], leeway: int = 1) -> float:
        """Add exploration samples until enough of them lie outside the known event.

        Returns the number of ideally scaled samples that all samples so far are worth.
        """
        probability = min(target.significant_probability for target in targets) / leeway
        threshold = targets[0].integrand.threshold
        ideal = exploration.hit_probability(probability, probability)
        self.add_fault_samples(
            probability, min(self.budget.wanted_samples, problem.remaining // 4), targets[0].points
        )
        while True:
            worth = np.minimum(self._hit_probabilities(probability) / ideal, 1)
            total = worth.sum()
            outside = total if threshold is None else worth[self.explored.scores <= threshold].sum()
            lacking = (self.budget.wanted_samples - outside) * (total + 1) / (outside + 1)
            count = int(min(lacking, self.budget.max_samples - total, problem.remaining))
            is_replaced = self.is_crowded or (
                leeway > 1
                and self.problem.dimension >= MIN_CROWDED_DIMENSION
                and outside < (1 - CROWDED_SHARE) * total
            )
            if count < MIN_BATCH_SHARE * self.budget.wanted_samples or (
                is_replaced and total >= self.budget.wanted_samples / 2
            ):
                return float(total)
            self._add(problem, self._exploration_points(probability, count), probability)

    def add_samples(self, probability: float, count: int) -> Batch:
        """Evaluate exploration samples that are scaled to find a half-space of this probability."""
        self._add(self.problem, self._exploration_points(probability, count), probability)
        return self.explored[len(self.explored) - count :]

    def add_fault_samples(self, probability: float, count: int, failure_points: Array) -> Batch:
        """Try the combinations of discrete states that have this probability, if none has been."""
        first_row = len(self.explored)
        if not len(self._fault_rows):
            points = exploration.fault_points(
                self.problem.model.inputs, probability, count, failure_points, self.rng
            )
            if len(points):
                self._add(self.problem, points, 0.0)
                self._fault_rows = np.arange(first_row, len(self.explored))
        return self.explored[first_row:]

    def add_corners(self, probability: float, pairs: int) -> Batch:
        """Evaluate up to this many new pairs of opposite corners of the exploration box."""
        points = exploration.corner_pairs(probability, pairs, self._corners, self.rng)
        self._add(self.problem, points, 0.0)
        self._corners = np.vstack([self._corners, points])
        return self.explored[len(self.explored) - len(points) :]

    def miss_probability(self, probability: float) -> float:
        """Return the probability that all samples would miss a half-space of this probability."""
        if len(self._corners) == 2**self.problem.dimension:
            return 0.0
        corners_miss = (1 - exploration.PAIR_HIT_PROBABILITY) ** (len(self._corners) // 2)
        return float(np.prod(1 - self._hit_probabilities(probability)) * corners_miss)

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
        if final and (not axes or self._unexplained(target, axes).any()):
            axes += self.mode_axes(target)
        regions = []
        if final and not target.is_loss:
            with suppress(_OutOfCallsError):
                evaluate = partial(self._evaluate, problem)
                if image := mirror_image(target.sample, target.integrand, evaluate, self.rng):
                    regions.append(image)
        with suppress(_OutOfCallsError):
            self._trace_unexplained(problem, target, axes, final)
            if target.is_loss not in self._placed_for:
                self._explore_near_modes(problem, target, axes, final)

        unexplained = self._unexplained(target, axes)
        if final and unexplained.any() and self._idle_traces < MIN_PATIENCE:
            # A ring has infinitely many modes, but all of them lie in the span of a few.
            known_axes = [*axes, *(trace.axis for trace in self.traces)]
            basis = orthonormal_basis(np.vstack([self.explored.points[:0], *known_axes]))
            axes += list(unit(self.explored.points[unexplained] @ basis.T @ basis))
            unexplained &= self._unexplained(target, axes)
        if final and not target.is_loss:
            self._unexplained_rows = np.flatnonzero(unexplained)
        return self._findings(target, unexplained, [*regions, *self.regions], final)

    def _findings(
        self, target: SearchTarget, unexplained: Array, regions: list[FailureRegion], final: bool
    ) -> Findings:
        failures = target.failures(self.explored)
        # A loss stands out by its size wherever it lies. An event shows only outside the known one.
        uninformative = unexplained if target.is_loss else failures
        power = self._hit_probabilities(target.significant_probability)[~uninformative]
        if unexplained.any() and not target.is_loss:
            # A failure point of a new region reveals it only if it is among those traced.
            power = power * len(self.traces) / (len(self.traces) + unexplained.sum())

        settled = not unexplained.any() or (self._is_searched_by_method and not target.is_loss)
        if not settled and self._idle_traces >= MIN_PATIENCE:
            # Only a sample with many effective points can be trusted to cover the untraced ones.
            contributions = target.sample.weights * target.integrand.values(target.sample.batch)
            is_dense = effective_size(contributions) >= AMPLE_EFFECTIVE_SIZE
            settled = bool(target.is_loss or not final or is_dense)

        shortfalls = [shortfall(region, target.sample, target.integrand) for region in regions]
        return Findings(
            target=target,
            samples=len(self.explored),
            miss_probability=float(np.prod(1 - power)),
            failures=int(failures.sum()),
            traced=len(self.traces),
            unexplained=int(unexplained.sum()),
            settled=settled,
            missed=[pair for pair in zip(regions, shortfalls, strict=True) if pair[1]],
        )

    def _unexplained(self, target: SearchTarget, axes: list[Array]) -> Array:
        return target.unexplained_mass(self.explored, axes, self.traces) > 0

    def _trace_unexplained(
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
        missing = target.unexplained_mass(self.explored, axes, self.traces)
        missing[:first_row] = 0
        while missing.any() and (must_trace or self._idle_traces < self.budget.patience):
            rows = np.flatnonzero(missing)
            missing = self._trace_one(problem, target, missing)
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

    def _trace_one(self, problem: Problem, target: SearchTarget, missing: Array) -> Array:
        """Trace one of the points with missing mass, and return the mass that is still missing."""
        if problem.remaining < problem.dimension + MIN_CALLS_BESIDES_GRADIENT:
            raise _OutOfCallsError
        rows = np.flatnonzero(missing)
        # A missed region is usually either steep or in a direction of its own, so the traces
        # alternate between the highest point and the one that suggests most missing mass.
        priority = missing if len(self.traces) % 2 else target.heights(self.explored)
        row = int(rows[np.argmax(priority[rows])])
        evaluate = partial(self._evaluate, problem)
        trace = trace_failure_point(evaluate, self.explored, row, target, self.rng)
        self.traces.append(trace)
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
            self._add(problem, points, 0.0)
            self._placed_for.add(target.is_loss)
            self._trace_unexplained(problem, target, axes, final, first_row)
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
                self._exploration_points(probability, count), modes
            )
        if self._unexplained(target, axes).sum() >= SATURATED_SHARE * len(self.explored):
            return exploration.axis_points(probability, self.problem.dimension)
        count = int(BESIDE_SHARE * self.budget.wanted_samples) if modes else 0
        return exploration.move_beside_modes(self._exploration_points(probability, count), modes)

    def _exploration_points(self, probability: float, count: int) -> Array:
        return exploration.exploration_points(probability, count, self.problem.dimension, self.rng)

    def _hit_probabilities(self, probability: float) -> Array:
        """Return the probability that each sample had of lying in a half-space of this size."""
        scales, rows = np.unique(self._scaled_for, return_inverse=True)
        by_scale = [
            exploration.hit_probability(probability, each) if each else 0.0 for each in scales
        ]
        return np.array(by_scale)[rows]

    def _add(self, problem: Problem, points: Array, scaled_for: float) -> None:
        self.explored = Batch.join([self.explored, self._evaluate(problem, points)])
        self._scaled_for = np.append(self._scaled_for, np.full(len(points), scaled_for))

    def _evaluate(self, problem: Problem, points: Array) -> Batch:
        """Call the model. A call that fails counts as the event unless the scenario says not."""
        if len(points) > problem.remaining:
            raise _OutOfCallsError
        return problem.probe(points, failure=math.inf)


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

"""Stratification by the discrete inputs, for a slow model that has continuous ones too."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.digits import short
from ..core.goal import Goal
from ..core.inputs import Inputs
from ..core.model import Model, Outputs
from ..core.numerics import Array, resample
from ..core.problem import Estimator, Problem
from ..core.results import Notice
from ..core.sample import Batch, WeightedSample
from ..core.stratified_sample import StratifiedSample, Stratum
from ..distributions.combinations import Combinations, most_probable
from ..distributions.states import States, discrete_states
from ..search.coverage import SIGNIFICANT_SHARE
from ..search.region_search import SearchedProblem, begin_search, search_of
from .enumeration import MIN_SAMPLING_CALLS
from .kriging import Kriging
from .monte_carlo import monte_carlo_sample

# This share of the calls compares the combinations of states, each at the same test points.
COMPARISON_SHARE = 0.25
# The number of test points. The first is the median. A protective device acts only when some input
# is extreme, so the others are pairs of opposite corners, at these distances in turn.
TEST_POINT_RANGE = (3, 13)
CORNER_SIGMAS = (6.0, 4.5, 3.0)
# Merged combinations are compared again at a failure point of their stratum, times these factors.
CONFIRMATION_SCALES = (0.9, 1.0)
# Strata in which the event is common share this part of the calls if other strata need the rest.
COMMON_EVENT_SHARE = 0.3
# A surrogate needs this many calls besides one for each input.
MIN_SURROGATE_CALLS = 30


class Strata(Estimator):
    """Each combination of the discrete inputs' states is a stratum with its own estimate.

    The most probable combinations are run at the same test points, and those with equal outputs
    are merged. A stratum is then sampled if the event is common in it, and otherwise gets its own
    surrogate. The probability of the combinations that were left out is added to the upper bound.
    If it exceeds the estimate, the answer has the warning `unvisited-combinations`.

    `auto` takes it for a probability with at most 1,200 calls. The test points are the median and 2
    to 12 extreme corners of the continuous inputs, and merged combinations are compared again at
    the boundary of the event. A fault that acts only in a narrow window of the inputs can still be
    missed. The `details` are as for `enumeration`.
    """

    default_budget = 1000
    least_budget = 20
    # With more calls, `mixture` does better by fitting one density to all the strata.
    most_budget = MIN_SAMPLING_CALLS
    returns_sample = True
    needs_deterministic_model = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if not 0 < len(_discrete_variables(model.inputs)) < model.inputs.dimension:
            return "needs continuous inputs, and discrete ones that are uncorrelated"
        return None if goal.event else "only gives probabilities"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 2.5

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return Kriging.memory(model, budget)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        problem.evaluator.account.release()
        comparison_calls = int(COMPARISON_SHARE * problem.remaining)
        states = _discrete_variables(problem.model.inputs)
        for_confirming = len(CONFIRMATION_SCALES)
        count = max(comparison_calls // (TEST_POINT_RANGE[0] + for_confirming), 1)
        combinations = most_probable(states, count)
        affordable = comparison_calls // len(combinations) - for_confirming
        test_count = int(np.clip(affordable, *TEST_POINT_RANGE))
        groups = _group_combinations(problem, combinations, test_count, rng)
        merged_count = sum(len(group.rows) for group in groups if len(group.rows) > 1)
        confirmation_calls = min(for_confirming * merged_count, problem.remaining // 2)
        account = problem.evaluator.account
        account.hold(confirmation_calls)

        # Strata with a common event come first, since they may make the others negligible.
        common = [group for group in groups if group.is_common]
        rare = [group for group in groups if not group.is_common]
        share = COMMON_EVENT_SHARE if rare else 1.0
        runs, unvisited = _run_groups(problem, common, share, rng)
        found = sum(stratum.scale * _estimate(stratum) for stratum, _ in runs)
        negligible = SIGNIFICANT_SHARE * found / max(len(rare), 1)
        significant = [group for group in rare if group.probability > negligible]
        rare_runs, too_many = _run_groups(problem, significant, 1.0, rng)
        runs += rare_runs
        estimated = [*common[: len(runs) - len(rare_runs)], *significant[: len(rare_runs)]]
        account.release(confirmation_calls)
        for group, (_, part) in zip(estimated, runs, strict=True):
            unvisited += _probability_that_differs(problem, group, part, rng)
        unvisited += too_many + combinations.unlisted
        unvisited += sum(group.probability for group in rare if group.probability <= negligible)

        strata = [stratum for stratum, _ in runs]
        coverage = (
            f"The {len(combinations):,} most probable combinations of the discrete inputs' states "
            f"were each run at the same {test_count} test points, most of them extreme. Those with "
            "equal outputs were merged, and compared again at the boundary of the event. The "
            f"number of strata was then {len(groups):,}, and {len(strata):,} got an estimate."
        )
        if unvisited:
            coverage += (
                f" All other combinations together have a probability of {short(unvisited, 2)}, "
                "which is added to the upper bound."
            )
        parts = [part for _, part in runs]
        sample = StratifiedSample.of(
            parts, 0, unvisited=unvisited, strata=strata, coverage=coverage
        )
        _share_limit(search_of(problem, rng).limit, problem.goal.estimates(sample)[0].high, strata)
        if unvisited > problem.goal.estimates(sample)[0].value:
            message = (
                "The combinations of faults that could not be run have a probability of "
                f"{short(unvisited, 2)}, which is more than the estimate. The true value may lie "
                f"anywhere in the interval. With {2 * MIN_SAMPLING_CALLS:,} calls or more, they "
                "are sampled."
            )
            sample = sample.noting(Notice("unvisited-combinations", message))
        return sample.noting(stage="strata", visited=len(combinations), unvisited=unvisited)


@dataclass(frozen=True)
class _Group:
    """Combinations of states at which the model gave the same outputs."""

    combinations: Combinations
    rows: Array
    is_common: bool
    """Whether the event occurred at the typical test point."""

    @property
    def probability(self) -> float:
        return float(self.combinations.probabilities[self.rows].sum())


class _Conditioned(Model):
    """A model as a function of its continuous inputs, with the discrete ones held fixed."""

    def __init__(self, problem: Problem, group: _Group) -> None:
        inputs = problem.model.inputs
        discrete = group.combinations.states
        variables = {
            name: variable
            for name, variable in inputs.variables.items()
            if inputs.columns[name].start not in discrete
        }
        self.inputs = Inputs(variables, inputs.stated_correlations)
        self.inputs.glossary = inputs.glossary
        self.outputs = problem.model.outputs
        self.columns = np.setdiff1d(np.arange(inputs.dimension), list(discrete))
        self._evaluator = problem.evaluator
        centre = group.combinations.placed_in(np.zeros((1, inputs.dimension)), group.rows[:1])
        self._fixed_values = inputs.from_normal(centre)

    def __call__(self, x: Array) -> Outputs:
        values = np.repeat(self._fixed_values, len(x), axis=0)
        values[:, self.columns] = x
        return self._evaluator.call(values)


def _discrete_variables(inputs: Inputs) -> dict[int, States]:
    """Return the states of the discrete inputs, without any vector that is partly correlated."""
    states = discrete_states(inputs)
    vectors = [range(each.start, each.stop) for each in inputs.columns.values()]
    return {k: states[k] for columns in vectors if states.keys() >= set(columns) for k in columns}


def _group_combinations(
    problem: Problem, combinations: Combinations, test_count: int, rng: Generator
) -> list[_Group]:
    """Run every combination at the same test points, and group those with equal scores."""
    pair_count = test_count // 2
    signs = rng.choice([-1.0, 1.0], (pair_count, problem.dimension))
    corners = np.resize(CORNER_SIGMAS, pair_count)[:, None] * signs
    pairs = np.stack([corners, -corners], axis=1).reshape(-1, problem.dimension)
    test_points = np.vstack([np.zeros(problem.dimension), pairs])[:test_count]
    rows = np.repeat(np.arange(len(combinations)), test_count)
    points = combinations.placed_in(np.tile(test_points, (len(combinations), 1)), rows)
    scores = problem.probe(points, failure=math.inf).scores.reshape(-1, test_count)
    # A combination whose calls failed at most of the corners has not been compared with any other.
    is_untested = np.isinf(scores[:, 1:]).mean(axis=1) > 1 / 2
    scores = np.column_stack([scores, is_untested * np.arange(1, len(scores) + 1)])
    distinct, labels = np.unique(scores, axis=0, return_inverse=True)
    assert problem.goal.threshold is not None
    groups = [
        _Group(combinations, np.flatnonzero(labels == label), bool(row[0] > problem.goal.threshold))
        for label, row in enumerate(distinct)
    ]
    return sorted(groups, key=lambda group: -group.probability)


def _probability_that_differs(
    problem: Problem, group: _Group, sample: WeightedSample, rng: Generator
) -> float:
    """Return the probability of the merged combinations that fail sooner than the one that was run.

    The stratum's estimate does not hold for them, so they count as if they always failed.
    """
    weights = sample.weights * problem.goal.importance(sample)
    if len(group.rows) < 2 or not weights.any():
        return 0.0
    failure = sample.batch.points[resample(weights, 1, rng)]
    tests = np.multiply.outer(CONFIRMATION_SCALES, failure[0])
    rows = group.rows[: problem.remaining // len(tests)]
    points = group.combinations.placed_in(np.tile(tests, (len(rows), 1)), rows.repeat(len(tests)))
    scores = problem.probe(points, failure=math.inf).scores.reshape(-1, len(tests))
    agreeing = rows[(scores <= scores[:1]).all(axis=1)]
    return float(group.combinations.probabilities[np.setdiff1d(group.rows[1:], agreeing)].sum())


def _run_groups(
    problem: Problem, groups: list[_Group], share: float, rng: Generator
) -> tuple[list[tuple[Stratum, WeightedSample]], float]:
    """Spend a share of the remaining calls on the groups, the most probable first.

    Returns their strata and weighted points, and the probability of those that got no calls.
    """
    calls = int(share * problem.remaining)
    affordable = groups[:calls]
    runs = [_run_group(problem, group, calls // len(affordable), rng) for group in affordable]
    # A method may leave calls for its validation, and the next strata must not take those.
    account = problem.evaluator.account
    account.hold(account.set_aside + sum(stratum.problem.remaining for stratum, _ in runs))
    return runs, sum(group.probability for group in groups[calls:])


def _run_group(
    problem: Problem, group: _Group, calls: int, rng: Generator
) -> tuple[Stratum, WeightedSample]:
    """Estimate the event's probability given one group, and weight the points by the group's."""
    model = _Conditioned(problem, group)
    part = Problem(problem.evaluator.for_part(model, calls), problem.goal, problem.precision)
    if group.is_common or calls < MIN_SURROGATE_CALLS + part.dimension:
        sample: WeightedSample = monte_carlo_sample(part, rng)
    else:
        part = begin_search(part, calls - Kriging.least_budget, rng)
        sample = Kriging().run(part, rng)
        part.evaluator.account.release()
    problem.evaluator.include_failures(part.evaluator)

    points = np.zeros((len(sample), problem.dimension))
    points[:, model.columns] = sample.batch.points
    shares = group.combinations.probabilities[group.rows] / group.probability
    points = group.combinations.placed_in(points, rng.choice(group.rows, len(points), p=shares))
    weighted = WeightedSample(
        Batch(points, sample.batch.outputs, sample.scores),
        sample.log_weights + math.log(group.probability),
        sample.groups,
        sample.group_count,
        notices=[notice for notice in sample.notices if notice.unreliable],
    )
    is_used = np.ones(len(sample), bool)
    return Stratum(part, sample, is_used, group.probability, group.probability), weighted


def _estimate(stratum: Stratum) -> float:
    return stratum.problem.goal.estimates(stratum.sample)[0].value


def _share_limit(limit: float | None, total_high: float, strata: list[Stratum]) -> None:
    """Give each stratum's search the limit at which that stratum alone would close the gap."""
    for stratum in strata:
        if limit is not None and isinstance(stratum.problem, SearchedProblem):
            high = stratum.problem.goal.estimates(stratum.sample)[0].high
            stratum.problem.search.limit = high + (limit - total_high) / stratum.scale

"""Enumeration of a model whose inputs are all discrete, such as a fault tree."""

import numpy as np
from numpy.random import Generator

from ..core.digits import short
from ..core.goal import Goal
from ..core.model import Model
from ..core.problem import Estimator, Problem
from ..core.results import Fallback
from ..core.sample import Batch, WeightedSample
from ..core.stratified_sample import StratifiedSample, Stratum
from ..distributions.combinations import Combinations, combination_count, most_probable
from ..distributions.states import discrete_states
from .mixture import Mixture
from .monte_carlo import monte_carlo_sample

# Combinations are evaluated in batches that double from the first size up to the second.
BATCH_SIZES = (32, 4096)
# The list of combinations holds at most this many states, which bounds its time and memory.
MAX_LISTED_STATES = 20_000_000
# If the combinations cannot all be visited, this share of the calls goes to the most probable.
ENUMERATED_SHARE = 0.35
# The rest go there too if that leaves a remainder under this share of the probability found.
SMALL_REMAINDER = 0.02
# Below this share of the probability found, the remainder cannot matter to any use of the answer.
NEGLIGIBLE_REMAINDER = 1e-6
# With fewer calls than this, sampling the remainder would seldom be reliable.
MIN_SAMPLING_CALLS = 1200


class Enumeration(Estimator):
    """Every combination of the inputs' states is evaluated, in order of falling probability.

    If the budget covers them all, the answer is exact. Otherwise the total probability of those
    that were not visited is a certain bound on the error. If that bound is too wide, the remainder
    is sampled with each fault made likely.

    Sampling the remainder needs about 2,000 calls. A quantile or a mean is sampled unless every
    combination can be run. `details.visited` is the number of combinations that were run, and
    `details.unvisited` is the probability of the others. An input that is correlated with another,
    or has more than 64 states, is treated as continuous.
    """

    returns_sample = True
    needs_deterministic_model = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if len(discrete_states(model.inputs)) < model.inputs.dimension:
            return "needs inputs that are all discrete and uncorrelated"
        if not (goal.event or goal.exceedances or type(goal).terms is not Goal.terms):
            return "only gives probabilities, quantiles and means"
        return None

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 5.0

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        count = combination_count(discrete_states(model.inputs))
        return Mixture.memory(model, min(budget, count))

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        account = problem.evaluator.account
        for_checks = account.set_aside
        account.release()
        calls = problem.remaining
        most = min(calls, MAX_LISTED_STATES // problem.dimension)
        combinations = most_probable(discrete_states(problem.model.inputs), most)
        is_complete = combination_count(combinations.states) <= most
        if not (is_complete or problem.goal.event):
            account.hold(for_checks)
            return _sample_instead(problem, rng)

        tolerance = problem.precision or (0.0 if is_complete else NEGLIGIBLE_REMAINDER)
        visited = Batch(np.empty((0, problem.dimension)), {}, np.empty(0))
        first_calls = int(min(ENUMERATED_SHARE * calls, calls - for_checks - MIN_SAMPLING_CALLS))
        if first_calls > 0 and not is_complete:
            visited = _visit(problem, combinations, visited, first_calls, tolerance)
            found = _probability_found(problem, combinations, visited)
            if combinations.remainder(most) > max(SMALL_REMAINDER, tolerance) * found:
                account.hold(for_checks)
                return _with_sampled_remainder(problem, combinations, visited, rng)
        visited = _visit(problem, combinations, visited, most, tolerance)
        remainder = combinations.remainder(len(visited))
        coverage = _describe_visited(len(visited), remainder)
        if remainder:
            coverage += " That is a certain bound on what they could add, and the interval has it."
        exact = _exact_sample(combinations, visited)
        sample = StratifiedSample.of([exact], len(exact), unvisited=remainder, coverage=coverage)
        return sample.noting(stage="enumeration", visited=len(visited), unvisited=remainder)


def _visit(
    problem: Problem, combinations: Combinations, visited: Batch, count: int, tolerance: float
) -> Batch:
    """Evaluate combinations until `count` are visited, or the remainder is within the tolerance.

    A model need not be written for absurdly improbable combinations. If it fails on one that cannot
    matter, the enumeration ends there and the rest count as unvisited.
    """
    while len(visited) < min(count, len(combinations)):
        found = _probability_found(problem, combinations, visited)
        remainder = combinations.remainder(len(visited))
        if remainder <= tolerance * found:
            break
        size = int(np.clip(len(visited), *BATCH_SIZES))
        rows = np.arange(len(visited), min(len(visited) + size, count, len(combinations)))
        points = combinations.placed_in(np.zeros((len(rows), problem.dimension)), rows)
        may_fail = problem.evaluator.invalid == "stop" and remainder < NEGLIGIBLE_REMAINDER * found
        batch = problem.probe(points, np.nan) if may_fail else problem.evaluate(points)
        has_failed = np.isnan(batch.scores)
        if has_failed.any():
            return Batch.join([visited, batch[: np.argmax(has_failed)]])
        visited = Batch.join([visited, batch])
    return visited


def _probability_found(problem: Problem, combinations: Combinations, visited: Batch) -> float:
    """Return the probability of the visited combinations in the event, or 0 if there is none."""
    if not problem.goal.event:
        return 0.0
    failures = visited.scores > problem.goal.event.threshold
    return float(combinations.probabilities[: len(visited)] @ failures)


def _exact_sample(combinations: Combinations, visited: Batch) -> WeightedSample:
    log_weights = np.log(combinations.probabilities[: len(visited)])
    return WeightedSample(visited, log_weights, np.zeros(len(visited), int), 1)


def _with_sampled_remainder(
    problem: Problem, combinations: Combinations, visited: Batch, rng: Generator
) -> StratifiedSample:
    """Sample the whole event, and use the exact values wherever the combination was visited."""
    sampled = Mixture().run(problem, rng)
    remainder = combinations.remainder(len(visited))
    is_used = ~combinations.contains(sampled.batch.points, len(visited))
    coverage = (
        f"{_describe_visited(len(visited), remainder)} That is a certain bound on what they could "
        "add. Their actual contribution was estimated by sampling, with each fault made likely."
    )
    sample = StratifiedSample.of(
        [_exact_sample(combinations, visited), sampled[is_used]],
        len(visited),
        strata=[Stratum(problem, sampled, is_used, 1.0, remainder)],
        coverage=coverage,
    )
    return sample.noting(
        stage="enumeration and sampling", visited=len(visited), unvisited=remainder
    )


def _describe_visited(count: int, remainder: float) -> str:
    if not remainder:
        return f"All {count:,} combinations of the inputs' states were run, so the answer is exact."
    return (
        f"The {count:,} most probable combinations of the inputs' states were run. All the others "
        f"together have a probability of {short(remainder, 2)}."
    )


def _sample_instead(problem: Problem, rng: Generator) -> WeightedSample:
    """Sample a quantile or a mean, to which any unvisited combination could add any amount."""
    message = "The inputs have too many combinations to run them all, so they were sampled."
    sample: WeightedSample
    if problem.remaining < Mixture.least_budget:
        sample, method = monte_carlo_sample(problem, rng), "monte-carlo"
    else:
        sample, method = Mixture().run(problem, rng), "mixture"
    return sample.noting(Fallback("gave-way", message, method=method), gave_way_to=method)

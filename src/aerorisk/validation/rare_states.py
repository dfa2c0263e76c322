"""The check for a rare state that lies between likelier states of a discrete input.

Such a state is a thin slab in standard normal space, which no search for extreme inputs finds. For
a probability or a quantile, the methods try the states of independent inputs one by one. They
cannot do so for a correlated input, nor for a mean. `rare-states` then fails (`missed-mode`) if the
state could affect the answer, is expected in fewer than 100 plain samples of the budget, and the
method's sample holds less than half of its probability.

Nor are such states tried reliably in combination with other faults. A state that is less than half
as probable as both of its neighbours therefore prevents a pass, if its combinations with other
faults are probable enough to take the answer over the limit. `enumeration` and `strata` are exempt.
"""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..distributions.states import States, discrete_states, find_states
from ..search.coverage import SIGNIFICANT_SHARE
from ..search.power import gap_to_limit
from ..search.region_search import RegionSearch

NAME = "rare-states"
# A state is thin if the states on each side of it are together this many times as probable.
THIN_RATIO = 100
# A state that plain sampling would meet this often is found without help.
AMPLE_VISITS = 100

REMEDY = (
    "Number the states of the input from the likeliest to the rarest, or make the rare state a "
    "bernoulli input of its own."
)


def check(problem: Problem, sample: WeightedSample, search: RegionSearch) -> Iterator[Check]:
    """Yield a failed check if a rare state could be missed, alone or with another fault."""
    yield from _check_single_states(problem, sample)
    yield from _check_combinations(problem, sample, search)


def _check_combinations(
    problem: Problem, sample: WeightedSample, search: RegionSearch
) -> Iterator[Check]:
    inputs = problem.model.inputs
    all_states = discrete_states(inputs)
    hidden = {column: _hidden_probability(states) for column, states in all_states.items()}
    if not (any(hidden.values()) and (gap := gap_to_limit(search, sample))):
        return
    faults = {column: 1 - states.probabilities.max() for column, states in all_states.items()}
    any_fault = sum(faults.values())
    combined = sum(hidden[column] * min(any_fault - faults[column], 1) for column in hidden)
    if combined > gap.probability:
        label = inputs.labels[max(hidden, key=hidden.__getitem__)]
        finding = (
            f"The input {label} has a rare state between likelier ones. The search can miss such "
            "states where they act together with another fault, and those combinations have a "
            f"probability of up to {short(combined, 2)}, which could exceed the limit."
        )
        yield Check(NAME, False, finding, "missed-mode", REMEDY)


def _hidden_probability(states: States) -> float:
    """Return the probability of the states that are less than half as likely as both neighbours."""
    probabilities = states.probabilities
    inner = probabilities[1:-1]
    return float(inner[2 * inner < np.minimum(probabilities[:-2], probabilities[2:])].sum())


def _check_single_states(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Yield a failed check for the first thin state that the sample lacks."""
    inputs, goal = problem.model.inputs, problem.goal
    correlated = {label for pair in inputs.correlations for label in pair[:2]}
    is_mean = not (goal.event or goal.exceedances)
    if not (correlated or is_mean):
        return
    # A loss can be of any size, so no state is too rare to affect a mean.
    least = SIGNIFICANT_SHARE * min(goal.exceedances, default=0.0)
    if goal.event:
        least = SIGNIFICANT_SHARE * float(sample.weights @ (sample.scores > goal.event.threshold))
    for name, variable in inputs.variables.items():
        columns = range(inputs.dimension)[inputs.columns[name]]
        tested = [column for column in columns if is_mean or inputs.labels[column] in correlated]
        if not (tested and (states := find_states(variable.distribution))):
            continue
        probabilities = states.probabilities
        is_suspect = _is_thin(states) & (probabilities > least)
        is_suspect &= probabilities * problem.evaluator.budget < AMPLE_VISITS
        if not is_suspect.any():
            continue
        coordinates = inputs.correlated(sample.batch.points)
        for column in tested:
            held = np.bincount(
                states.index(coordinates[:, column]), sample.weights, len(is_suspect)
            )
            for state in np.flatnonzero(is_suspect & (held < probabilities / 2)):
                finding = (
                    f"The sample lacks the state {inputs.labels[column]} = "
                    f"{states.values[state]:g}, which has a probability of "
                    f"{short(probabilities[state], 2)} and lies between far likelier states."
                )
                yield Check(NAME, False, finding, "missed-mode", REMEDY)
                return


def _is_thin(states: States) -> Array:
    probabilities = states.probabilities
    below = np.cumsum(probabilities) - probabilities
    above = np.cumsum(probabilities[::-1])[::-1] - probabilities
    return np.asarray(np.minimum(below, above) > THIN_RATIO * probabilities)

"""The check for a rare state that lies between likelier states of a discrete input.

Such a state is a thin slab in standard normal space, which no search for extreme inputs finds. For
a probability or a quantile, the methods try the states of independent inputs one by one. They
cannot do so for a correlated input, nor for a mean. `rare-states` then fails (`missed-mode`) if the
state could affect the answer, is expected in fewer than 100 plain samples of the budget, and the
method's sample holds less than half of its probability.
"""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.digits import short
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.sample import WeightedSample
from ..distributions.states import States, find_states
from ..search.coverage import SIGNIFICANT_SHARE

NAME = "rare-states"
# A state is thin if the states on each side of it are together this many times as probable.
THIN_RATIO = 100
# A state that plain sampling would meet this often is found without help.
AMPLE_VISITS = 100

REMEDY = (
    "Give that state the highest or the lowest value of the input, or make it a bernoulli input "
    "of its own."
)


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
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

"""The combinations of discrete inputs' states that contribute most to a probability."""

from typing import Any

import numpy as np

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..core.sample import WeightedSample
from ..distributions.combinations import state_indices
from ..distributions.states import discrete_states

MAX_LISTED_COMBINATIONS = 20
# A state that is more probable than this is the input's normal condition, and is not listed.
NORMAL_STATE_PROBABILITY = 0.5


def combination_details(inputs: Inputs, failures: WeightedSample) -> dict[str, Any]:
    """Return the entry `combinations` of a result's details, if any input is discrete."""
    states = discrete_states(inputs)
    if not states:
        return {}
    distinct, labels = np.unique(
        state_indices(states, failures.batch.points), axis=0, return_inverse=True
    )
    probabilities = np.bincount(labels.ravel(), failures.weights)
    exact = np.prod(
        [
            each.probabilities[column]
            for each, column in zip(states.values(), distinct.T, strict=True)
        ],
        axis=0,
    )
    # With no other inputs, a combination that fails contributes exactly its own probability.
    is_all_discrete = len(states) == inputs.dimension
    contributions = exact if is_all_discrete else np.minimum(probabilities, exact)
    is_fault = np.column_stack(
        [
            each.probabilities[column] <= NORMAL_STATE_PROBABILITY + 1e-9
            for each, column in zip(states.values(), distinct.T, strict=True)
        ]
    )
    records = []
    for row in np.argsort(-contributions, kind="stable")[:MAX_LISTED_COMBINATIONS]:
        listed = {
            inputs.labels[column]: float(each.values[distinct[row, position]])
            for position, (column, each) in enumerate(states.items())
            if is_fault[row, position]
        }
        share = min(contributions[row] / probabilities.sum(), 1.0)
        records.append({"states": listed, "probability": contributions[row], "share": share})
    names = [inputs.labels[column].partition("[")[0] for column in states]
    if len(set(names)) == len(names):
        return {"combinations": records}
    return {"combinations": records, "fault_counts": _by_counts(names, is_fault, probabilities)}


def _by_counts(names: list[str], is_fault: Array, probabilities: Array) -> list[dict[str, Any]]:
    """Add up the combinations that have the same number of faults in each input.

    The many ways in which a few of many similar parts can fail are each too rare to be listed.
    """
    inputs = list(dict.fromkeys(names))
    counts = is_fault @ np.equal.outer(names, inputs).astype(int)
    distinct, labels = np.unique(counts, axis=0, return_inverse=True)
    totals = np.bincount(labels.ravel(), probabilities)
    return [
        {
            "counts": {name: int(n) for name, n in zip(inputs, distinct[row], strict=True) if n},
            "probability": totals[row],
            "share": totals[row] / totals.sum(),
        }
        for row in np.argsort(-totals, kind="stable")[:MAX_LISTED_COMBINATIONS]
    ]

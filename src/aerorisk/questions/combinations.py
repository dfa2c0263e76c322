"""The combinations of discrete inputs' states that contribute most to a probability."""

from typing import Any

import numpy as np

from ..core.inputs import Inputs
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
    records = []
    for row in np.argsort(-probabilities, kind="stable")[:MAX_LISTED_COMBINATIONS]:
        listed = {
            inputs.labels[column]: float(each.values[index])
            for (column, each), index in zip(states.items(), distinct[row], strict=True)
            if each.probabilities[index] <= NORMAL_STATE_PROBABILITY + 1e-9
        }
        share = probabilities[row] / probabilities.sum()
        records.append({"states": listed, "probability": probabilities[row], "share": share})
    return {"combinations": records}

"""Which components or times of a vector output carry the risk, and examples of its histories.

Each condition on a vector output has an entry in `details.components` and in `details.histories`,
with its `output`, `side`, `threshold`, the `length` of the output and the number of components that
are `needed`.

- `shares` has, for each component, the share of the event's probability in which that component is
  beyond the threshold. The shares can add up to more than 1. A call that failed adds to no share
  unless it gave that component.
- `samples` has up to five calls in the event, chosen in proportion to their probability, each with
  `indices` and `values`.

An output with more than 1,000 components is summarised in blocks of `block` consecutive components.
A share is then that of any component in the block, and a history keeps the most extreme value of
each block. These diagnostics have no interval. They are absent for `kriging`, whose sample holds
the surrogate's predictions, and for methods that give no sample.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core.goal import Bound
from ..core.numerics import Array, resample

# The number of failing histories that are kept for each condition.
HISTORY_COUNT = 5
# A figure is about this many pixels wide. A longer output is summarised in as many blocks of
# consecutive components, which also bounds the size of the result.
MAX_BLOCKS = 1000


def component_details(
    bounds: Sequence[Bound], outputs: Mapping[str, Array], weights: Array
) -> dict[str, Any]:
    """Return `components` and `histories`, with an entry for each condition on a vector output.

    `outputs` and `weights` are those of the failure points. There are no entries for a sample
    without the model's outputs, such as that of a surrogate.
    """
    components = []
    histories = []
    for bound in bounds:
        name = bound.output or next(iter(outputs), "")
        if name not in outputs or outputs[name].ndim == 1:
            continue
        length = outputs[name].shape[1]
        block = math.ceil(length / MAX_BLOCKS)
        condition = {
            "output": name,
            "side": "above" if bound.above else "below",
            "threshold": bound.threshold,
            "length": length,
            "needed": bound.needed_components(length),
        }
        shares = _block_shares(bound, outputs, weights, block)
        components.append(condition | {"block": block, "shares": shares})
        if samples := _failing_histories(bound, outputs, weights, block):
            histories.append(condition | {"samples": samples})
    details = {"components": components, "histories": histories}
    return {key: entries for key, entries in details.items() if entries}


def _block_shares(
    bound: Bound, outputs: Mapping[str, Array], weights: Array, block: int
) -> list[float]:
    """Return the share of the weight in which some component of each block is beyond the bound."""
    is_beyond = bound.component_scores(outputs) > bound.sign * bound.threshold
    starts = np.arange(0, is_beyond.shape[1], block)
    in_block = np.logical_or.reduceat(is_beyond, starts, axis=1)
    total = weights.sum()
    return [float(weights[column].sum() / total) for column in in_block.T]


def _failing_histories(
    bound: Bound, outputs: Mapping[str, Array], weights: Array, block: int
) -> list[dict[str, Any]]:
    """Resample by weight a few points at which the condition holds, and return their components.

    Each block is represented by its most extreme component, so that no crossing is lost.
    """
    rows = np.flatnonzero((bound.margin(outputs) > 0) & (weights > 0))
    if not len(rows):
        return []
    probabilities = weights[rows] / weights[rows].sum()
    chosen = resample(probabilities, HISTORY_COUNT, np.random.default_rng(0), systematic=True)
    selected = {name: values[np.unique(rows[chosen])] for name, values in outputs.items()}
    samples = []
    for scores in bound.component_scores(selected):
        starts = range(0, len(scores), block)
        indices = [start + int(np.argmax(scores[start : start + block])) for start in starts]
        samples.append({"indices": indices, "values": (bound.sign * scores[indices]).tolist()})
    return samples

"""The copies of a failure mode at the other positions of several vector inputs.

If each part has its own load and its own fault, a mode needs both at the same position. A product
of densities pairs them at random, and descents find only a few of the parts. One call for each
position shows whether a known mode recurs there.
"""

import numpy as np

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..densities.orthants import Orthants
from ..distributions.faults import Faults
from .descents import MIN_ESSENTIAL_SIGMAS, Descents, Fails
from .regions import FailureRegion

# The continuous inputs of a copy are this many times as extreme, since the parts may differ.
EXTRA_DISTANCE = 1.1
# A mode with more essential inputs than this in one vector, such as a sum, has no single position.
MAX_INPUTS_PER_VECTOR = 3


def copy_modes(
    fails: Fails, inputs: Inputs, descents: Descents, regions: list[FailureRegion], calls: int
) -> Descents:
    """Test up to `calls` copies of the most probable modes, and return those that fail."""
    faults = Faults.of(inputs)
    corners = [np.maximum(each.offsets, 0) @ each.faces for each in regions]
    modes = np.vstack([descents.points * descents.is_essential, *corners])
    modes[np.abs(modes) < MIN_ESSENTIAL_SIGMAS] = 0
    modes = modes[np.argsort(-Orthants.log_probabilities(modes))]
    known: set[bytes] = set()

    copies: list[Array] = []
    for mode in modes:
        for copy in _shifted_copies(inputs, mode):
            if (pattern := (np.sign(copy) + 0.0).tobytes()) not in known and len(copies) < calls:
                known.add(pattern)
                copies.append(copy)
    if not copies:
        return Descents.none(inputs.dimension)
    limits = np.array(copies)
    # The corner of a region lies on the edge of its faults' states.
    beyond = np.where(
        faults.is_continuous, EXTRA_DISTANCE * limits, limits + 1e-6 * np.sign(limits)
    )
    points = np.where(limits == 0, faults.usual, beyond)
    has_failed = fails(points)
    return Descents(points[has_failed], limits[has_failed] == 0, points[:0])


def _shifted_copies(inputs: Inputs, mode: Array) -> list[Array]:
    """Return a mode at every position, if it joins a few inputs of equally long vectors."""
    by_length: dict[int, list[Array]] = {}
    for span in inputs.columns.values():
        if span.stop - span.start > 1 and 0 < np.count_nonzero(mode[span]) <= MAX_INPUTS_PER_VECTOR:
            by_length.setdefault(span.stop - span.start, []).append(
                np.arange(span.start, span.stop)
            )
    copies = []
    for length, vectors in by_length.items():
        for shift in range(length if len(vectors) > 1 else 0):
            copies.append(mode.copy())
            copies[-1][np.array(vectors)] = np.roll(mode[np.array(vectors)], shift, axis=1)
    return copies

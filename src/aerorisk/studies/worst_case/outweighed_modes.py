"""Running the cases that are worst for a failure mode which the prediction ranks as minor.

The prediction follows a few tangent planes. One plane may stand for a hundred similar parts, or for
a curved limit state, and then understates its mode by any factor. Only a run can show which it is.
"""

import math

import numpy as np
from scipy.special import chdtrc

from ...core.numerics import Array
from .cases import CaseRun
from .history import NEGLIGIBLE_GAIN, History
from .modes import Mode, Modes
from .optimiser import Optimum, with_coordinate

# A run stands for a mode's own worst case if the mode keeps this share of its probability there.
REPRESENTED_SHARE = 0.5
# At most this many cases are run, with at most this share of the remaining calls for each.
MAX_RUNS = 3
MAX_SHARE = 0.25


def run_outweighed_modes(history: History, modes: Modes, highest: Optimum) -> list[CaseRun]:
    """Make a pilot run in each case where a mode could exceed the highest predicted peak.

    An event at a distance β from the median has at most the probability outside the sphere of that
    radius. A mode that this bound does not rule out is run, unless another run stands for it.
    """
    cases = history.cases
    rays = modes.rays(modes.known)
    runs: list[CaseRun] = []
    for row, mode in enumerate(modes.known):
        bound = chdtrc(len(mode.normal), max(mode.index, 0) ** 2) * cases.outcomes(mode.point)
        if bound < math.exp(min(highest.value, 0)):
            continue
        own = rays.log_probabilities(mode.point)[row]
        points = [highest.point, *(run.point for run in runs)]
        represented = max(rays.log_probabilities(point)[row] for point in points)
        if represented < own + math.log(REPRESENTED_SHARE) and len(runs) < MAX_RUNS:
            calls = min(cases.pilot_calls, int(MAX_SHARE * cases.remaining))
            point = _towards_peak(modes, mode, highest.point)
            runs.append(history.run(point, max(calls, cases.min_calls)))
    return runs


def _towards_peak(modes: Modes, mode: Mode, peak: Array) -> Array:
    """Return a mode's worst case, with the peak's values for the parameters that it ignores."""
    prediction = modes.rays([mode]).log_total
    point, own = mode.point, prediction(mode.point)
    for axis in np.flatnonzero(point != peak).tolist():
        changed = with_coordinate(point, axis, peak[axis])
        if prediction(changed) > own - NEGLIGIBLE_GAIN:
            point = changed
    return point

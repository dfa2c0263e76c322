"""The test of whether a model gives the same outputs when it is called again at the same inputs.

Before the method runs, a `python` or `command` model is called twice at each of three points: a
typical one, and two at which every input is three standard deviations from its median. These calls
count towards the first question, and later questions and cases reuse the finding. They take at most
a tenth of the budget and none of the calls that the method needs, so a budget under 60 tests fewer
points, and one under 20 tests none. `monte-carlo` is exact for a noisy model too, so it skips the
test unless all the inputs are discrete.

Differences below 1e-5 of an output's spread count as rounding. Failed calls are ignored, and so are
the outputs that a probability or a quantile does not use. Noise that appears only at other input
values, or only in occasional calls, can be missed.

If the outputs differ, the result has the warning `not-repeatable`, and can be reproduced exactly
only from its journal. `form`, `sorm`, `aloe` and `lipschitz` are then unreliable
(`stochastic-model`). They are refused for a model with a seed, and `auto` chooses them in neither
case.
"""

from collections.abc import Collection, Mapping

import numpy as np

from ..core.calls import Repeatability
from ..core.check import Check
from ..core.digits import short
from ..core.evaluator import Evaluator, Runner
from ..core.numerics import Array
from ..core.results import Notice

CODE = "not-repeatable"
# The test has one typical point and two in opposite tails, and calls the model twice at each.
MAX_POINTS = 3
CALLS_PER_POINT = 2
# The test takes at most this share of a budget.
MAX_SHARE = 0.1
# At the points in the tails, every input is this many standard deviations from its median.
TAIL_SIGMAS = 3.0
# A difference is rounding if it is below this share of the output's spread over the points. That
# allows for single precision, and at 4σ it changes a probability by less than 0.1%.
SPREAD_TOLERANCE = 1e-5
# An output that hardly varies may also differ by this share of its size.
SIZE_TOLERANCE = 1e-12


def affordable_points(calls: int, least_calls: int) -> int:
    """Return how many points a budget of `calls` can test, if the method needs `least_calls`."""
    spare_calls = max(min(MAX_SHARE * calls, calls - least_calls), 0)
    return min(int(spare_calls / CALLS_PER_POINT), MAX_POINTS)


def repeat_calls(evaluator: Evaluator, first: Runner, second: Runner, count: int) -> Repeatability:
    """Call the model at `count` points through each of two runners, and compare the outputs.

    Neither runner may answer from the other's calls. A failed call is not evidence either way, and
    it has no effect on the run, since the points are too improbable.
    """
    model = evaluator.model
    x = model.inputs.from_normal(_test_points(model.inputs.dimension)[:count])
    evaluator.charge(len(x))
    before = first(model, x)
    has_value = np.zeros(len(x), bool)
    for values in before.values():
        has_value |= np.isfinite(values).reshape(len(x), -1).any(axis=1)
    # The reversed order also reveals a generator that restarts from a fixed seed in every batch.
    rows = np.flatnonzero(has_value)[::-1]
    if not len(rows):
        return Repeatability(count, {})
    evaluator.charge(len(rows))
    after = second(model, x[rows])

    differences = {}
    for name, values in before.items():
        if name in after and (pair := _largest_difference(values[rows], after[name])):
            differences[name] = pair
    return Repeatability(count, differences)


def _test_points(dimension: int) -> Array:
    """Return fixed points, so that the test takes no random numbers from the method."""
    typical = np.random.default_rng(0).standard_normal(dimension)
    tail = TAIL_SIGMAS * np.sign(typical)
    return np.array([typical, tail, -tail])


def _largest_difference(before: Array, after: Array) -> tuple[float, float] | None:
    """Return the two values of one output that differ most, or None if all agree to rounding."""
    is_finite = np.isfinite(before) & np.isfinite(after)
    before, after = before[is_finite], after[is_finite]
    if not len(before):
        return None
    size = np.abs(before).max()
    spread = np.ptp(before) if len(is_finite) > 1 else size
    differences = np.abs(after - before)
    index = np.argmax(differences)
    if differences[index] <= SPREAD_TOLERANCE * spread + SIZE_TOLERANCE * size:
        return None
    return float(before[index]), float(after[index])


def warning(
    differences: Mapping[str, tuple[float, float]], used: Collection[str | None], has_seed: bool
) -> Notice | None:
    """Return the warning if any `used` output differed. None among them stands for all outputs."""
    names = [name for name in differences if name in used or None in used]
    if not names:
        return None
    before, after = differences[names[0]]
    if has_seed:
        remedy = "To fix this, draw all of the model's random numbers from its seed input."
    else:
        remedy = (
            'To fix this, add the input seed = { distribution = "seed" }, and start the model\'s '
            "random number generator from it."
        )
    message = (
        f"The model is not repeatable: two calls with the same inputs gave {names[0]} = "
        f"{short(before, 7)} and {short(after, 7)}. It is treated as stochastic, and the result "
        f"cannot be reproduced exactly. {remedy}"
    )
    return Notice(CODE, message)


def unsuitable_method() -> Check:
    """Return the failed check for an answer that would hold only for a deterministic model."""
    finding = "The method assumes a deterministic model, and this model is stochastic."
    return Check(
        "deterministic-model", False, finding, "stochastic-model", 'Use method = "mixture".'
    )

"""The test of whether a model gives the same outputs when it is called again at the same inputs.

Before the method runs, a `python` or `command` model is called twice at each of three points: a
typical one, and two at which every input is three standard deviations from its median. These calls
count towards the first question, and later questions and cases reuse the finding. They take at most
a tenth of the budget and none of the calls that the method needs, so a budget under 60 tests fewer
points, and one under 20 tests none. `monte-carlo` is exact for a noisy model too, and its budget
is its sample size. It makes the test only if all the inputs are discrete.

Differences below 1e-5 of an output's spread count as rounding. Failed calls are ignored, and so are
the outputs that a probability or a quantile does not use. Noise that appears only at other input
values, or only in occasional calls, can be missed. If a Python function is then seen to draw from a
generator that it keeps, which can be seen only without workers, the result has the warning
`rare-seeds`.

The run stops if the other samples in its batch change an output by over 1% of its spread, or if it
has one random error for the whole batch. Finding that out takes up to 28 more calls. A model that
both mixes its samples and has noise of its own is taken to be merely noisy.

If the outputs differ for another reason, the result has the warning `not-repeatable`, and can be
reproduced exactly only from its journal. `form`, `sorm`, `aloe` and `lipschitz` are then unreliable
(`stochastic-model`). They are refused for a model with a seed, and `auto` chooses them in neither
case.
"""

from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from ..core.calls import Repeatability
from ..core.check import Check
from ..core.digits import short
from ..core.evaluator import Evaluator, Runner
from ..core.model import Outputs
from ..core.numerics import Array
from ..core.results import Notice
from ..reading.errors import ModelError

CODE = "not-repeatable"
# The test has one typical point and two in opposite tails, and calls the model twice at each.
MAX_POINTS = 3
CALLS_PER_POINT = 2
# The test takes at most this share of a budget.
MAX_SHARE = 0.1
# If the method can spare this many calls, a few more find out why an output differed.
MIN_CALLS_FOR_DIAGNOSIS = 200
# Independent noise is constant within two batches of this many copies, and yet differs between
# them, at most 3 times in 100,000.
COPIES = 8
# At the points in the tails, every input is this many standard deviations from its median.
TAIL_SIGMAS = 3.0
# A difference is rounding if it is below this share of the output's spread over the points. That
# allows for single precision, and at 4σ it changes a probability by less than 0.1%.
SPREAD_TOLERANCE = 1e-5
# The other samples of a batch may change an output by this share of its spread, as they do when a
# solver shares its steps between them. Such a difference is treated as noise.
MIXING_TOLERANCE = 0.01
# An output that hardly varies may also differ by this share of its size.
SIZE_TOLERANCE = 1e-12

OCCASIONAL_NOISE = Notice(
    "rare-seeds",
    "The function draws random numbers of its own, although repeated calls gave the same outputs. "
    "If a rare draw can cause the event, the answer may be far too low. Make that draw an input, "
    'such as a bernoulli, or use method = "monte-carlo".',
)


def affordable_points(calls: int, least_calls: int) -> int:
    """Return how many points a budget of `calls` can test, if the method needs `least_calls`."""
    spare_calls = max(min(MAX_SHARE * calls, calls - least_calls), 0)
    return min(int(spare_calls / CALLS_PER_POINT), MAX_POINTS)


def repeat_calls(
    evaluator: Evaluator, runners: Iterator[Runner], count: int, spare_calls: int
) -> Repeatability:
    """Call the model twice at each of `count` points, and compare the outputs.

    Each batch takes the next of the `runners`, none of which may answer from another's calls. A
    failed call is not evidence either way, and has no effect on the run, since the points are
    improbable.
    """
    model = evaluator.model
    random_states = []

    def call(x: Array) -> Outputs:
        evaluator.charge(len(x))
        outputs = next(runners)(model, x)
        random_states.append(model._random_state())
        return outputs

    x = model.inputs.from_normal(_test_points(model.inputs.dimension)[:count])
    before = call(x)
    has_value = np.zeros(len(x), bool)
    for values in before.values():
        has_value |= np.isfinite(values).reshape(len(x), -1).any(axis=1)
    # The reversed order also reveals a generator that restarts from a fixed seed in every batch.
    rows = np.flatnonzero(has_value)[::-1]
    if not len(rows):
        return Repeatability(count, {})
    after = Outputs({})
    # Calling the typical point alone also reveals outputs that depend on the rest of their batch.
    for part in (rows[:-1], rows[-1:]):
        if len(part):
            after.fill(part, call(x[part]), len(x))
    differences = _differences(before, after)
    if differences and len(x) > 1 and spare_calls > MIN_CALLS_FOR_DIAGNOSIS:
        (high,) = model.inputs.from_normal(np.full((1, model.inputs.dimension), TAIL_SIGMAS))
        _refuse_mixed_rows(call, x, high, before, differences)
    return Repeatability(count, differences, len(set(random_states)) == len(random_states))


def _refuse_mixed_rows(
    call: Callable[[Array], Outputs], x: Array, high: Array, before: Outputs, names: Collection[str]
) -> None:
    """Raise an error if one of these outputs depends on the other rows of its batch.

    `high` is a point at which every input is far above its median.
    """
    noisy = _differences(before, call(x))
    if noisy:
        _refuse_shared_noise(call, x[0], noisy)
    steady = [name for name in names if name not in noisy]
    # The test points are symmetric about the median, so their mean might not show without `high`.
    for row, other in [(0, x[0]), (1, x[1]), (0, high)] if steady else ():
        batch = np.tile(other, (len(x), 1))
        batch[row] = x[row]
        among_others = call(batch)
        for name in steady:
            changed = before[name].copy()
            changed[row] = among_others.get(name, changed)[row]
            if pair := _largest_difference(before[name], changed, MIXING_TOLERANCE):
                raise ModelError(
                    f"the output {name} of one sample changed from {short(pair[0])} to "
                    f"{short(pair[1])} when only the other samples in its batch changed. The "
                    "first axis of each input holds the samples, so write np.max(x, axis=1) for "
                    "np.max(x), and x[:, 0] for x[0]. If the function needs one sample at a time, "
                    "as it does to start a generator from a seed, set vectorized = false"
                )


def _refuse_shared_noise(
    call: Callable[[Array], Outputs], point: Array, names: Collection[str]
) -> None:
    """Raise an error if copies of a point agree within each batch, but differ between batches."""
    first, second = (call(np.tile(point, (COPIES, 1))) for _ in range(2))
    for name in _differences(first, second).keys() & set(names):
        if all(np.all(each[name] == each[name][0]) for each in (first, second)):
            raise ModelError(
                f"the output {name} has the same random error for all samples of a batch. Draw "
                "a number for each sample, as in rng.normal(size=len(x))"
            )


def _differences(before: Outputs, after: Outputs) -> dict[str, tuple[float, float]]:
    pairs = {name: _largest_difference(before[name], after[name]) for name in before.keys() & after}
    return {name: pair for name in before if (pair := pairs.get(name))}


def _test_points(dimension: int) -> Array:
    """Return fixed points, so that the test takes no random numbers from the method."""
    typical = np.random.default_rng(0).standard_normal(dimension)
    tail = TAIL_SIGMAS * np.sign(typical)
    return np.array([typical, tail, -tail])


def _largest_difference(
    before: Array, after: Array, tolerance: float = SPREAD_TOLERANCE
) -> tuple[float, float] | None:
    """Return the two values of one output that differ most, or None if all agree to rounding."""
    is_finite = np.isfinite(before) & np.isfinite(after)
    before, after = before[is_finite], after[is_finite]
    if not len(before):
        return None
    size = np.abs(before).max()
    spread = np.ptp(before) if len(is_finite) > 1 else size
    differences = np.abs(after - before)
    index = np.argmax(differences)
    if differences[index] <= tolerance * spread + SIZE_TOLERANCE * size:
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

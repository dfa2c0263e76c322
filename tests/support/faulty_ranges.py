"""Systems with faults and ranges that are composed at random, each with its exact worst case.

Each of up to three modes has its own continuous inputs and its own group of redundant units. When
enough of those units have failed, the mode loses margin. A range changes that loss, or the mode's
own margin, linearly or through a peak. Spare units have no effect, unless three fail.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import stats
from scipy.special import ndtr

from ranged_problems import NORMAL
from system_parts import at_least

SHAPES = ("linear", "peak", "window")
# The narrowest peak, as a share of its range.
MIN_WIDTH = 0.02


@dataclass(frozen=True)
class FaultyProblem:
    scenario: dict
    truth: float
    worst_values: list[float]


@dataclass(frozen=True)
class Profile:
    """A number from 0 to 1 that depends on the position `t` within one range."""

    axis: int
    shape: str
    centre: float
    width: float

    @property
    def worst(self):
        return float(round(self.centre)) if self.shape == "linear" else self.centre

    def at(self, positions):
        t = positions[self.axis]
        if self.shape == "linear":
            return 1 - np.abs(t - self.worst)
        distance = 2 * (t - self.centre) / self.width
        return 2.0 ** -(distance**2) if self.shape == "peak" else 1.0 * (np.abs(distance) < 1)


@dataclass(frozen=True)
class FaultyMode:
    weights: np.ndarray
    """The unit normal of a flat limit state, or ones for the weakest of several parts."""
    is_weakest_part: bool
    limit: float
    units: int
    needed: int
    fault_probability: float
    loss: float
    loss_profile: Profile
    shift: float
    shift_profile: Profile

    def probability(self, positions):
        margin = self.shift * self.shift_profile.at(positions) - self.limit
        parts = len(self.weights) if self.is_weakest_part else 1
        sound, degraded = (
            stats.binom.sf(0, parts, ndtr(margin + loss))
            for loss in (0, self.loss * self.loss_profile.at(positions))
        )
        faulty = stats.binom.sf(self.needed - 1, self.units, self.fault_probability)
        return (1 - faulty) * sound + faulty * degraded

    def margin(self, loads, faults, positions):
        load = loads.max(axis=1) if self.is_weakest_part else loads @ self.weights
        loss = self.loss * self.loss_profile.at(positions) * (faults.sum(axis=1) >= self.needed)
        return load + loss + self.shift * self.shift_profile.at(positions) - self.limit


def _profile(rng, range_count, shares):
    width = MIN_WIDTH * 15 ** rng.random()
    shape = rng.choice(SHAPES, p=shares)
    return Profile(int(rng.integers(range_count)), shape, rng.uniform(0.03, 0.97), width)


def _mode(rng, range_count, probability):
    """Return a mode with about this probability in its own worst case."""
    weights = rng.standard_normal(int(20 ** rng.random()))
    is_weakest_part = rng.random() < 0.3
    parts = len(weights) if is_weakest_part else 1
    needed = int(rng.choice([1, 1, 2, 3]))
    units = needed + int(rng.integers(3))
    faulty = min(probability * 10 ** rng.uniform(0.2, 3.5), 0.02)
    fault_probability = stats.beta.ppf(faulty, needed, units - needed + 1)
    shift = rng.uniform(0, 1) * (rng.random() < 0.6)
    limit = shift + stats.norm.isf(probability / parts * 10 ** -rng.uniform(0.3, 4))
    loss = limit - shift - stats.norm.isf(probability / faulty / parts)
    return FaultyMode(
        weights / np.linalg.norm(weights),
        is_weakest_part,
        limit,
        units,
        needed,
        float(fault_probability),
        loss,
        _profile(rng, range_count, (0.2, 0.5, 0.3)),
        shift,
        _profile(rng, range_count, (0.7, 0.3, 0)),
    )


def faulty_ranged_problem(seed):
    rng = np.random.default_rng([seed, 4])
    range_count = int(rng.choice([1, 1, 2, 3]))
    probability = 10 ** -rng.uniform(3.5, 6.5)
    modes = [
        _mode(rng, range_count, probability * 10 ** -rng.uniform(0, 1))
        for _ in range(rng.integers(1, 4))
    ]
    scales = 10 ** rng.uniform(-0.5, 0.5, len(modes))
    # These modes ignore the ranges: one of a single load, and one of three faults among many.
    limit = stats.norm.isf(probability * 10 ** -rng.uniform(0.5, 2))
    spares, spare_probability = int(rng.integers(3, 25)), 10 ** -rng.uniform(3.5, 4)
    are_spares_needed = rng.random() < 0.5
    is_pass_or_fail = rng.random() < 0.15

    inputs = {f"t{axis}": {"between": [0.0, 1.0]} for axis in range(range_count)}
    inputs["g"] = NORMAL
    inputs["spare"] = {"distribution": "bernoulli", "p": spare_probability, "size": spares}
    for index, mode in enumerate(modes):
        inputs[f"u{index}"] = NORMAL | {"size": len(mode.weights)}
        faults = {"distribution": "bernoulli", "p": mode.fault_probability, "size": mode.units}
        inputs[f"f{index}"] = faults

    def function(g, spare, **values):
        positions = [values[f"t{axis}"] for axis in range(range_count)]
        margins = [g - limit]
        for index, mode in enumerate(modes):
            loads, faults = (values[f"{name}{index}"].reshape(len(g), -1) for name in "uf")
            margins.append(scales[index] * mode.margin(loads, faults, positions))
        margin = np.max(margins, axis=0)
        if are_spares_needed:
            margin = np.where(spare.sum(axis=1) >= 3, np.maximum(margin, 1), margin)
        return np.sign(margin) if is_pass_or_fail else margin

    profiles = [each for mode in modes for each in (mode.loss_profile, mode.shift_profile)]
    fixed = [stats.norm.sf(limit), are_spares_needed * stats.binom.sf(2, spares, spare_probability)]

    def total(positions):
        probabilities = [*fixed, *(mode.probability(positions) for mode in modes)]
        return at_least(1, np.array(np.broadcast_arrays(*probabilities)))

    # Each range is searched on a fine grid, from every combination of the profiles' worst values.
    nodes = [[each.worst for each in profiles if each.axis == k] or [0] for k in range(range_count)]
    best = list(max(product(*nodes), key=total))
    for axis in range(range_count):
        grid = np.append(np.linspace(0, 1, 2001), best[axis])
        best[axis] = grid[np.argmax(total([*best[:axis], grid, *best[axis + 1 :]]))]
    scenario = {
        "model": {"kind": "python", "function": function},
        "inputs": inputs,
        "question": [{"above": 0}],
    }
    return FaultyProblem(scenario, float(total(best)), [float(t) for t in best])

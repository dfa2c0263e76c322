"""What else a sample tells at no further call: drivers, modes, the curve and the convergence."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core.numerics import Array, log_sum, squared_norm
from ..core.problem import Problem
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..densities.modes import find_modes, nearest_centre, reliability_index
from ..densities.training import TrainingSet
from .exceedance_curve import exceedance_curve

MOST_DRIVERS = 20
MOST_MODES = 8
# A mode with less than this share is not listed.
FAINTEST_MODE = 1e-3
# An event is thin, not far, if it has points within this share of its reliability index. It is one
# lump if they spread by less than the second along every axis, beyond noise.
NEAR_SHARE, LUMP_SPREAD = 0.8, 1.2


def insight(
    problem: Problem,
    sample: WeightedSample,
    focus: Array,
    read: Callable[[WeightedSample], Estimate],
) -> dict[str, Any]:
    """`focus` weighs the points that the answer is about; `read` gives the answer of a sample."""
    if not (inside := focus > 0).any():
        return {}
    within = sample[inside]
    log_weights = within.log_weights + np.log(focus[inside])
    weights = np.exp(log_weights - log_weights.max())
    training = TrainingSet.from_weights(
        within.batch.points, weights, None if sample.stratified else within.groups
    )
    return {
        "drivers": drivers(problem, training),
        "modes": modes(problem, within, training),
        "curve": exceedance_curve(problem.goal, sample, float(within.scores.min())),
        "convergence": convergence(sample, read),
    }


def drivers(problem: Problem, training: TrainingSet) -> list[dict[str, Any]]:
    """Inputs ranked by how far the event moves each from its usual law.

    The measure is the Kullback-Leibler divergence of a Gaussian with the input's mean and variance
    in the event, so an input that matters on both sides counts too.
    """
    z = problem.model.inputs.standardised(training.points)
    mean = training.weights @ z
    variance = np.maximum(training.weights @ z**2 - mean**2, 0) + 1 / training.size
    divergence = np.maximum(mean**2 + variance - 1 - np.log(variance) - 4 / training.size, 0)
    shares = divergence / max(divergence.sum(), 1e-300)
    sides = np.where(
        mean**2 < divergence / 4,
        np.where(variance > 1, "either way", "central"),
        np.where(mean > 0, "high", "low"),
    )
    return [
        {"input": problem.model.inputs.labels[i], "share": shares[i], "when": str(sides[i])}
        for i in np.argsort(-shares, kind="stable")[:MOST_DRIVERS]
        if shares[i] > 0
    ]


def modes(problem: Problem, within: WeightedSample, training: TrainingSet) -> list[dict[str, Any]]:
    """For each mode, its share of the answer and the likeliest of its evaluated points."""
    few = training.at_most(1000, np.random.default_rng(0))
    log_probability = float(log_sum(within.log_weights))
    centres = (
        (few.weights @ few.points)[None]
        if _one_lump(few, log_probability)
        else find_modes(few, log_probability, 8 * MOST_MODES)[0]
    )
    points, inputs = training.points, problem.model.inputs
    owners = nearest_centre(points, centres)
    shares, norms, found = np.bincount(owners, training.weights), squared_norm(points), []
    for mode in np.argsort(-shares)[: min(MOST_MODES, np.sum(shares > FAINTEST_MODE))]:
        row = np.argmin(np.where(owners == mode, norms, np.inf))
        found.append(
            {
                "share": shares[mode],
                "distance": math.sqrt(norms[row]),
                "inputs": inputs.describe(inputs.from_normal(points[[row]])[0], constants=False),
                "outputs": {name: values[row] for name, values in within.batch.outputs.items()},
            }
        )
    return found


def _one_lump(training: TrainingSet, log_probability: float) -> bool:
    """An event that is rare for being thin, not far, surrounds its centre: that is one mode."""
    closest = math.sqrt(np.quantile(squared_norm(training.points), 0.01))
    if closest > NEAR_SHARE * reliability_index(log_probability):
        return False
    centred = training.points - training.weights @ training.points
    spread = np.linalg.norm(centred * np.sqrt(training.weights)[:, None], 2)
    return bool(spread < LUMP_SPREAD + math.sqrt(centred.shape[1] / training.size))


def convergence(
    sample: WeightedSample, read: Callable[[WeightedSample], Estimate]
) -> list[dict[str, Any]]:
    """The answer from growing shares of the sample's independent groups."""
    shares = np.array([0.125, 0.25, 0.5, 0.75, 1])
    counts = np.unique(np.ceil(sample.group_count * shares)).astype(int)
    parts = [(count, sample.first(count)) for count in counts if count > 2]
    found = [(count, read(part)) for count, part in parts if part is not None and len(part)]
    return [
        {
            "share": count / sample.group_count,
            "estimate": each.value,
            "interval": [each.low, each.high],
        }
        for count, each in found
    ]

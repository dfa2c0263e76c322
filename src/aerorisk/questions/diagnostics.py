"""Diagnostics that are computed from a method's sample without further model calls.

In a result's `details`, `drivers` has each input's share of the divergence of the failure points
from the inputs' distribution. `modes` has the most probable evaluated point of each failure mode,
in which an output with more than 20 components is reduced to its smallest and its largest. `curve`
is the exceedance curve, and `convergence` is the estimate against the number of calls.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import confidence
from ..core.goal import Bound, Event, Goal
from ..core.numerics import Array, log_sum_exp, squared_norm
from ..core.problem import Problem
from ..core.results import Estimate
from ..core.sample import WeightedSample
from ..densities.modes import find_modes, nearest_centre, reliability_index
from ..densities.training import TrainingSet
from ..distributions.process import Process
from .components import component_details
from .exceedance_curve import exceedance_curve

# The largest numbers of drivers and of failure modes that are listed.
MAX_DRIVERS = 20
MAX_LISTED_MODES = 8
# A failure mode with less than this share of the answer is not listed.
MIN_MODE_SHARE = 1e-3
# The failure modes are found by clustering at most this many points.
CLUSTERED_POINTS = 1000
# An event is rare because it is thin, and not because it is far from the median, if it has points
# within this share of its reliability index.
THIN_EVENT_DISTANCE = 0.8
# A thin event is a single cluster if the standard deviation of its points is below this value in
# every direction, apart from sampling noise.
MAX_CLUSTER_STD = 1.2
# The convergence history gives the answer from these shares of the sample.
CONVERGENCE_SHARES = (0.125, 0.25, 0.5, 0.75, 1)
# A failure mode lists the components of a vector output only if it has at most this many.
MAX_LISTED_COMPONENTS = 20


def diagnose(
    problem: Problem,
    sample: WeightedSample,
    relevance: Array,
    estimate_from: Callable[[WeightedSample], Estimate],
    bounds: Sequence[Bound] = (),
) -> dict[str, Any]:
    """Return the diagnostics as entries of `details`, or no entries if no point is relevant.

    `relevance` is the weight of each point in the diagnostics, such as the indicator of the event.
    `estimate_from` computes the answer from a subsample. `bounds` are the conditions that define
    the relevant points, if they are not those of the goal.
    """
    is_relevant = relevance > 0
    if not is_relevant.any() or problem.model._is_table:
        return {}
    relevant = sample[is_relevant]
    log_weights = relevant.log_weights + np.log(relevance[is_relevant])
    weights = np.exp(log_weights - log_weights.max())
    training = TrainingSet.from_weights(
        relevant.batch.points, weights, None if sample.stratified else relevant.groups
    )
    with confidence.computing_at(confidence.STANDARD):
        return {
            "drivers": drivers(problem, training),
            "modes": failure_modes(problem, relevant, training),
            "curve": exceedance_curve(problem.goal, sample, float(relevant.scores.min())),
            "convergence": convergence_history(sample, estimate_from),
            **component_details(
                bounds or _bounds_of(problem.goal), relevant.batch.outputs, weights
            ),
        }


def _bounds_of(goal: Goal) -> Sequence[Bound]:
    """Return the conditions of a probability's event, or of the region that a mean is taken in."""
    event = goal.event or getattr(goal, "region", None)
    return event.bounds if isinstance(event, Event) else ()


def drivers(problem: Problem, training: TrainingSet) -> list[dict[str, Any]]:
    """Rank the inputs by how much their distribution in the event differs from the nominal one.

    The measure is the Kullback-Leibler divergence of a Gaussian with the input's mean and variance
    in the event, so an input that matters on both sides counts too.
    """
    z = problem.model.inputs.standardised(training.points)
    mean = training.weights @ z
    variance = np.maximum(training.weights @ z**2 - mean**2, 0) + 1 / training.size
    divergence = np.maximum(mean**2 + variance - 1 - np.log(variance) - 4 / training.size, 0)
    divergence[problem.model.inputs.unordered] = 0.0
    shares = divergence / max(divergence.sum(), 1e-300)
    sides = np.where(
        mean**2 < divergence / 4,
        np.where(variance > 1, "either way", "central"),
        np.where(mean > 0, "high", "low"),
    )
    inputs = problem.model.inputs
    labels = list(inputs.labels)
    for name, variable in inputs.variables.items():
        if isinstance(variable.distribution, Process):
            # Each step of a process matters little on its own, so the steps count as one input.
            first, total = inputs.columns[name].start, shares[inputs.columns[name]].sum()
            shares[inputs.columns[name]] = 0
            labels[first], shares[first], sides[first] = name, total, "either way"
    return [
        {"input": labels[i], "share": shares[i], "when": str(sides[i])}
        for i in np.argsort(-shares, kind="stable")[:MAX_DRIVERS]
        if shares[i] > 0
    ]


def failure_modes(
    problem: Problem, failures: WeightedSample, training: TrainingSet
) -> list[dict[str, Any]]:
    """Return each failure mode's share of the answer, and its most probable evaluated point."""
    subset = training.at_most(CLUSTERED_POINTS, np.random.default_rng(0))
    log_probability = float(log_sum_exp(failures.log_weights))
    if _is_single_cluster(subset, log_probability):
        centres = (subset.weights @ subset.points)[None]
    else:
        centres = find_modes(subset, log_probability, 8 * MAX_LISTED_MODES)[0]

    inputs = problem.model.inputs
    points = training.points
    mode_of_point = nearest_centre(points, centres)
    shares = np.bincount(mode_of_point, training.weights)
    squared_distances = squared_norm(points)
    count = min(MAX_LISTED_MODES, np.sum(shares > MIN_MODE_SHARE))
    records = []
    for mode in np.argsort(-shares)[:count]:
        row = np.argmin(np.where(mode_of_point == mode, squared_distances, np.inf))
        records.append(
            {
                "share": shares[mode],
                "distance": math.sqrt(squared_distances[row]),
                "inputs": inputs.describe(inputs.from_normal(points[[row]])[0], constants=False),
                "outputs": _summarise_outputs(failures.batch.outputs, int(row)),
            }
        )
    return records


def _summarise_outputs(outputs: Mapping[str, Array], row: int) -> dict[str, Any]:
    """Return the outputs of one call. A long vector is reduced to its two extreme components."""
    summary = {}
    for name, values in outputs.items():
        value = values[row]
        if np.size(value) <= MAX_LISTED_COMPONENTS:
            summary[name] = value.tolist()
        elif not np.isnan(value).all():
            for index in sorted({np.nanargmin(value), np.nanargmax(value)}):
                summary[f"{name}[{index}]"] = value[index]
    return summary


def _is_single_cluster(training: TrainingSet, log_probability: float) -> bool:
    """Return whether the event is thin and its points surround their mean, as one failure mode."""
    closest = math.sqrt(np.quantile(squared_norm(training.points), 0.01))
    if closest > THIN_EVENT_DISTANCE * reliability_index(log_probability):
        return False
    centred = training.points - training.weights @ training.points
    largest_std = np.linalg.norm(centred * np.sqrt(training.weights)[:, None], 2)
    return bool(largest_std < MAX_CLUSTER_STD + math.sqrt(centred.shape[1] / training.size))


def convergence_history(
    sample: WeightedSample, estimate_from: Callable[[WeightedSample], Estimate]
) -> list[dict[str, Any]]:
    """Return the answers from increasing shares of the sample's independent groups."""
    counts = np.unique(np.ceil(sample.group_count * np.array(CONVERGENCE_SHARES))).astype(int)
    history = []
    for count in counts[counts > 2]:
        subsample = sample.first(count)
        if subsample is None or not len(subsample):
            continue
        estimate = estimate_from(subsample)
        history.append(
            {
                "share": count / sample.group_count,
                "estimate": estimate.value,
                "interval": [estimate.low, estimate.high],
            }
        )
    return history

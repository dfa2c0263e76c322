"""The half-space in which each component of a vector output passes its threshold.

One gradient's worth of calls gives the normal of every component at once. A short search along each
normal then places its limit state, which for a linear response is exact.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr

from ..core.goal import Event
from ..core.numerics import HUGE, Array, resample, unit
from ..core.problem import Problem

# Gradients are taken at a random point with this standard deviation. At the median itself, the
# absolute value of a response would have no gradient.
BASE_STD = 0.3
DIFFERENCE = 2e-3
# At most this many half-spaces are kept, which bounds the time that their density takes.
MAX_HALF_SPACES = 2000
# A search ends when its step is this small, which at 5σ changes the probability by 5%.
TOLERANCE = 0.01
MAX_SEARCH_STEPS = 7
# No limit state is looked for beyond this distance, where the probability is about 1e-50.
MAX_DISTANCE = 15.0
# A gradient with fewer spare calls than this could not be followed by any searches.
MIN_SEARCH_CALLS = 40
# At most one component is searched for every so many calls of the budget.
CALLS_PER_SEARCH = 60


@dataclass(frozen=True)
class ComponentPlanes:
    """Half-spaces that approximate where the components of an event's outputs fail."""

    axes: Array
    offsets: Array
    needed: int = 1
    """The number of components that must fail together."""

    @classmethod
    def none(cls, dimension: int) -> "ComponentPlanes":
        return cls(np.empty((0, dimension)), np.empty(0))


def find_component_planes(
    problem: Problem, outputs: Mapping[str, Array], rng: Generator
) -> ComponentPlanes:
    """Linearise each component of the event. `outputs` are those of any earlier calls."""
    event = problem.goal.event
    needed = event.needed_components(outputs) if event and outputs else None
    is_affordable = problem.remaining > problem.dimension + MIN_SEARCH_CALLS
    if not (event and needed and is_affordable) or problem.is_stochastic:
        return ComponentPlanes.none(problem.dimension)

    base = BASE_STD * rng.standard_normal(problem.dimension)
    stencil = np.vstack([np.zeros(problem.dimension), base, base + DIFFERENCE * np.eye(len(base))])
    margins = _margins(problem, event, stencil)
    gradients = (margins[2:] - margins[1]).T / DIFFERENCE
    slopes = np.linalg.norm(gradients, axis=1)
    components = np.flatnonzero((slopes > 0) & np.isfinite(slopes + margins[0]))
    axes = unit(gradients[components])
    predicted = axes @ base - margins[1, components] / slopes[components]
    nearest = np.argsort(predicted)[: MAX_HALF_SPACES // 2]
    components, axes, predicted = components[nearest], axes[nearest], predicted[nearest]

    # A component may fail in either direction, as the absolute value of a response does.
    found = []
    for direction, share in ((1, 2 / 3), (-1, 1)):
        searching = problem.within(share * problem.remaining)
        offsets = _place(searching, event, components, direction * axes, predicted, margins[0], rng)
        found.append((direction * axes[np.isfinite(offsets)], offsets[np.isfinite(offsets)]))
    all_axes, all_offsets = map(np.concatenate, zip(*found, strict=True))
    return ComponentPlanes(all_axes, all_offsets, needed)


def _margins(problem: Problem, event: Event, points: Array) -> Array:
    """Return the margin of every component at each point, with NaN for a failed call."""
    outputs = problem.probe(points).outputs
    if not outputs:
        return np.full((len(points), 1), np.nan)
    margins = event.component_margins(outputs)
    return np.where(np.abs(margins) < HUGE, margins, np.nan)


def _place(
    problem: Problem,
    event: Event,
    components: Array,
    axes: Array,
    predicted: Array,
    median_margins: Array,
    rng: Generator,
) -> Array:
    """Return the distance along each axis at which its component fails, or infinity for none.

    If the calls do not suffice for all, a sample is searched and the rest are corrected like it.
    """
    rows = np.arange(len(axes))
    affordable = min(problem.remaining // 2, problem.evaluator.budget // CALLS_PER_SEARCH)
    if not (len(rows) and affordable):
        return np.full(len(rows), np.inf)
    if affordable < len(rows):
        log_probabilities = log_ndtr(-predicted)
        weights = np.exp((log_probabilities - log_probabilities.max()) / 4)
        rows = np.unique(resample(weights, max(affordable // 2, 1), rng))
    chosen = components[rows]
    searched = _search(problem, event, chosen, axes[rows], predicted[rows], median_margins[chosen])
    offsets = predicted * np.median(searched / np.maximum(predicted[rows], TOLERANCE))
    offsets[rows] = searched
    return np.where(offsets < MAX_DISTANCE, offsets, np.inf)


def _search(
    problem: Problem,
    event: Event,
    components: Array,
    axes: Array,
    predicted: Array,
    median_margins: Array,
) -> Array:
    """Find each component's limit state along its axis, by the secant method with a bracket."""
    distances = np.clip(predicted, TOLERANCE, MAX_DISTANCE / 2)
    previous = np.zeros(len(axes))
    previous_margins = median_margins.copy()
    safe = np.zeros(len(axes))
    failing = np.full(len(axes), MAX_DISTANCE)
    # A component that fails at the median has no such limit state, and keeps its tangent plane.
    distances[median_margins > 0] = predicted[median_margins > 0]
    rows = np.flatnonzero(median_margins <= 0)
    for _ in range(MAX_SEARCH_STEPS):
        rows = rows[: problem.remaining]
        if not len(rows):
            break
        here = distances[rows]
        all_margins = _margins(problem, event, here[:, None] * axes[rows])
        margins = all_margins[np.arange(len(rows)), components[rows] % all_margins.shape[1]]
        safe[rows] = np.where(margins <= 0, here, safe[rows])
        failing[rows] = np.where(margins <= 0, failing[rows], here)
        with np.errstate(all="ignore"):
            steps = margins * (previous[rows] - here) / (margins - previous_margins[rows])
        is_bracketed = (here + steps >= safe[rows] - TOLERANCE) & (
            here + steps <= failing[rows] + TOLERANCE
        )
        distances[rows] = np.where(is_bracketed, here + steps, (safe[rows] + failing[rows]) / 2)
        leads_away = margins <= median_margins[rows]
        distances[rows[leads_away]] = np.inf
        previous[rows], previous_margins[rows] = here, margins
        rows = rows[~leads_away & (np.abs(distances[rows] - here) > TOLERANCE)]
    return distances

"""The failure regions in which a combination of faults brings a known mode nearer the origin.

Such a region lies in the direction of the known mode, so its failure points look explained, and it
has no gradient in the discrete inputs. It is found by trying each known axis under each probable
combination of states.
"""

from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.numerics import Array, unit
from ..core.problem import Problem
from ..distributions.combinations import Combinations, most_probable
from ..distributions.states import discrete_states
from .coverage import SIGNIFICANT_SHARE, SearchTarget
from .descents import RAY_BISECTIONS, bisect, failure_test
from .exploration import MODE_CLEARANCE
from .explored import probe
from .region_mass import REGION_SAMPLES, sample_beyond_faces
from .regions import FailureRegion

# Further axes are usually those of similar modes, which the same faults weaken.
MAX_AXES = 2
MAX_REGIONS = 6


def weakened_modes(
    problem: Problem, target: SearchTarget, axes: list[Array], rng: Generator
) -> list[FailureRegion]:
    """Return the most probable such regions, using a third of the calls for each of three steps."""
    states = discrete_states(problem.model.inputs)
    threshold = target.integrand.threshold
    calls = problem.remaining // 3
    if not (states and axes and target.integral) or threshold is None or calls < REGION_SAMPLES:
        return []
    directions = np.array(axes)
    directions[:, list(states)] = 0
    directions = unit(directions[np.linalg.norm(directions, axis=1) > 1 / 2][:MAX_AXES])
    if not len(directions):
        return []

    combinations = most_probable(states, calls // len(directions) + 1)
    rows = np.flatnonzero(combinations.probabilities > target.significant_probability)[1:]
    rays = np.tile(directions, (len(rows), 1))
    rows = np.repeat(rows, len(directions))
    probabilities = combinations.probabilities[rows]
    distances = np.minimum(
        -ndtri(target.significant_probability / probabilities),
        -ndtri(min(target.probability, 1 / 2)) - MODE_CLEARANCE,
    ).clip(0)
    ends = combinations.placed_in(distances[:, None] * rays, rows)
    fails = failure_test(problem, threshold)
    failing = np.flatnonzero(fails(ends))[: calls // RAY_BISECTIONS] if len(ends) else rows
    if not len(failing):
        return []

    rays, rows = rays[failing], rows[failing]
    safe_points, _ = bisect(fails, combinations.placed_in(0 * rays, rows), ends[failing])
    distances = np.einsum("ij,ij->i", safe_points, rays)
    masses = probabilities[failing] * ndtr(-distances)
    order = np.argsort(-masses)[: min(calls // REGION_SAMPLES, MAX_REGIONS)]
    return [
        _region(problem, combinations, rows[each], rays[each], distances[each], rng)
        for each in order
        if masses[each] > SIGNIFICANT_SHARE * masses.max()
    ]


def _region(
    problem: Problem,
    combinations: Combinations,
    row: int,
    ray: Array,
    distance: float,
    rng: Generator,
) -> FailureRegion:
    """Sample the region beyond this distance in which every fault is at least as far from usual."""
    planes = [(ray, distance)]
    for (column, states), index in zip(
        combinations.states.items(), combinations.indices[row], strict=True
    ):
        if side := int(np.sign(index - states.usual)):
            face = np.zeros(len(ray))
            face[column] = side
            planes.append((face, side * states.edges[index + (side < 0)]))
    faces, offsets = map(np.array, zip(*planes, strict=True))
    corner = np.maximum(offsets, 0) @ faces
    sample = sample_beyond_faces(faces, offsets, partial(probe, problem), rng)
    offset = float(np.linalg.norm(corner))
    return FailureRegion(unit(corner), offset, faces, offsets, sample, ray[None])

"""The failure regions in which a combination of faults brings a known mode nearer the origin.

Such a region lies in the direction of the known mode, so its failure points look explained, and it
has no gradient in the discrete inputs. It is found by trying each known axis under each probable
combination of states. The mode need not matter without the faults, so the axis of a descent that
ended far out is tried too. Group tests first show which faults act on it.
"""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from ..core.numerics import Array, unit
from ..core.problem import Problem
from ..densities.product_fit import find_pools
from ..distributions.combinations import Combinations, most_probable
from ..distributions.faults import Faults
from ..distributions.states import States, discrete_states
from .coverage import SIGNIFICANT_SHARE
from .descents import RAY_BISECTIONS, Descents, Fails, bisect, failure_test
from .exploration import MODE_CLEARANCE
from .explored import OutOfCallsError, probe
from .region_mass import REGION_SAMPLES, sample_beyond_faces
from .regions import FailureRegion

# Further axes of a method's modes are usually those of similar modes, which the same faults weaken.
MAX_AXES = 2
MAX_REGIONS = 6
# Two axes with a larger cosine than this belong to the same mode.
SAME_AXIS_COSINE = 0.8
# The step of the finite differences that give the axis of a descent.
DIFFERENCE = 0.02
# The group tests are repeated up to this many times, if they find faults that need no other cause.
MAX_GROUP_TESTS = 3


class WeakenedModes:
    """The search for such regions during one run, and what it has found."""

    def __init__(self, known: list[FailureRegion], rng: Generator) -> None:
        self.rng = rng
        self.regions = known
        """The regions so far. The first face of each is the mode's axis."""
        self._tried_axes: list[Array] = []

    def try_variants(self, problem: Problem, threshold: float, significant: float) -> None:
        """Try the axes of the regions known so far, under the faults that resemble their own."""
        states = discrete_states(problem.model.inputs)
        for region in list(self.regions):
            axis, columns = region.faces[0], np.flatnonzero(region.faces[1:].any(axis=0))
            if not (axis[list(states)].any() or self._was_tried(axis)):
                self._tried_axes.append(axis)
                similar = _similar_states(problem, columns)
                farthest = region.offsets[0] + MODE_CLEARANCE
                self._add_regions(problem, threshold, significant, similar, axis[None], farthest)

    def try_axes(
        self,
        problem: Problem,
        threshold: float,
        probability: float,
        significant: float,
        axes: list[Array],
    ) -> None:
        """Try the axes of the largest modes of an event, which has this probability so far."""
        states = discrete_states(problem.model.inputs)
        if not (states and axes and probability):
            return
        directions = np.array(axes)
        directions[:, list(states)] = 0
        directions = unit(directions[np.linalg.norm(directions, axis=1) > 1 / 2][:MAX_AXES])
        self._tried_axes += list(directions)
        farthest = -ndtri(min(probability, 1 / 2)) - MODE_CLEARANCE
        self._add_regions(problem, threshold, significant, states, directions, farthest)

    def try_descents(
        self, problem: Problem, threshold: float, significant: float, descents: Descents
    ) -> None:
        """Try the axis of each descent that is like none before it, while the calls last."""
        inputs = problem.model.inputs
        states = discrete_states(inputs)
        if not 0 < len(states) < inputs.dimension:
            return
        faults = Faults.of(inputs)
        fails = failure_test(problem, threshold)
        directions = descents.points * (faults.is_continuous & ~descents.is_free)
        with suppress(OutOfCallsError):
            for row in np.argsort(np.linalg.norm(directions, axis=1)):
                end, direction = descents.points[row], directions[row]
                if np.linalg.norm(direction) < 1 or self._was_tried(direction):
                    continue
                self._tried_axes.append(unit(direction))
                axis = _axis_at(problem, end, direction, faults.is_continuous)
                farthest = float(direction @ axis) - MODE_CLEARANCE
                # Faults that the end still has may be the ones that weaken its mode.
                if faults.present(end[None]).any():
                    farthest += 2 * MODE_CLEARANCE
                rarest = significant / np.exp(faults.log_probabilities.max())
                farthest = min(farthest, -ndtri(min(rarest, 1 / 2)))
                columns = _columns_that_act(fails, faults, farthest * axis, significant)
                acting = _similar_states(problem, columns)
                self._tried_axes.append(axis)
                self._add_regions(problem, threshold, significant, acting, axis[None], farthest)

    def _was_tried(self, direction: Array) -> bool:
        return any(unit(direction) @ axis > SAME_AXIS_COSINE for axis in self._tried_axes)

    def _add_regions(
        self,
        problem: Problem,
        threshold: float,
        significant: float,
        states: Mapping[int, States],
        axes: Array,
        farthest: float,
    ) -> None:
        """Add the most probable regions, using a third of the calls for each of three steps."""
        calls = problem.remaining // 3
        if not (states and len(axes)) or calls < REGION_SAMPLES:
            return
        usual = Faults.of(problem.model.inputs).usual
        combinations = most_probable(states, calls // len(axes) + 1)
        rows = np.flatnonzero(combinations.probabilities > significant)[1:]
        rays = np.tile(axes, (len(rows), 1))
        rows = np.repeat(rows, len(axes))
        probabilities = combinations.probabilities[rows]
        distances = np.minimum(-ndtri(significant / probabilities), farthest).clip(0)
        ends = combinations.placed_in(usual + distances[:, None] * rays, rows)
        fails = failure_test(problem, threshold)
        failing = np.flatnonzero(fails(ends)) if len(ends) else rows
        # A further fault may weaken the mode more, but most add nothing.
        is_minimal = _is_minimal(combinations, rows[failing], rays[failing])
        failing = np.append(failing[is_minimal], failing[~is_minimal])[: calls // RAY_BISECTIONS]
        if not len(failing):
            return

        rays, rows = rays[failing], rows[failing]
        safe_points, _ = bisect(
            fails, combinations.placed_in(usual + 0 * rays, rows), ends[failing]
        )
        distances = np.einsum("ij,ij->i", safe_points, rays)
        masses = probabilities[failing] * ndtr(-distances)
        order = np.argsort(-masses)[: min(calls // REGION_SAMPLES, MAX_REGIONS)]
        self.regions += [
            _region(problem, combinations, rows[each], rays[each], distances[each], self.rng)
            for each in order
            if masses[each] > SIGNIFICANT_SHARE * masses.max()
        ]


def _similar_states(problem: Problem, columns: Array) -> dict[int, States]:
    """Return the states of the discrete inputs that are in a pool with one of these columns."""
    inputs = problem.model.inputs
    states = discrete_states(inputs)
    pools = [pool.tolist() for pool in find_pools(inputs) if np.isin(pool, columns).any()]
    return {column: states[column] for pool in pools for column in pool if column in states}


def _axis_at(problem: Problem, end: Array, direction: Array, is_continuous: Array) -> Array:
    """Return the gradient at the end of a descent, or its own direction if that is very different.

    A descent leaves noise in each input. The gradient does not, but sees only one of the conditions
    if several must hold.
    """
    columns = np.flatnonzero(is_continuous)
    if len(columns) >= problem.remaining / 3:
        columns = np.flatnonzero(direction)
    if 1 < len(columns) < problem.remaining / 3:
        steps = DIFFERENCE * np.eye(len(end))[columns]
        scores = probe(problem, np.vstack([end, end + steps])).scores
        if np.isfinite(scores).all() and np.count_nonzero(scores[1:] != scores[0]) > 1:
            return unit((scores[1:] - scores[0]) @ steps)
    return unit(direction)


def _columns_that_act(fails: Fails, faults: Faults, offset: Array, significant: float) -> Array:
    """Return the columns of a small set of probable faults with which the point `offset` fails.

    Bisection finds the fewest of the most probable faults that suffice. The last of those is
    needed, and the search is repeated among the ones before it (Junker 2004).
    """

    def fails_with(chosen: list[int], shift: Array) -> bool:
        is_present = np.isin(np.arange(len(faults.columns)), chosen)
        return bool(fails(faults.placed(is_present[None]) + shift)[0])

    order = np.argsort(-faults.log_probabilities, kind="stable")
    candidates = order[faults.log_probabilities[order] > np.log(significant)].tolist()
    for _ in range(MAX_GROUP_TESTS):
        if not fails_with(candidates, offset):
            break
        needed: list[int] = []
        before = candidates
        while before and not fails_with(needed, offset):
            last = _shortest_prefix(partial(fails_with, shift=offset), needed, before) - 1
            needed, before = [*needed, before[last]], before[:last]
        if not (needed and fails_with(needed, 0 * offset)):
            return faults.columns[needed]
        # These faults cause the event alone. So do others like them, which would hide the rest.
        likeness = faults.log_probabilities[needed[0]]
        candidates = [each for each in candidates if faults.log_probabilities[each] != likeness]
    return faults.columns[:0]


def _shortest_prefix(
    fails_with: Callable[[list[int]], bool], kept: list[int], rest: list[int]
) -> int:
    """Return how many of the first of `rest` must join `kept` to fail. All of them suffice."""
    return bisect_left(range(len(rest)), True, lo=1, key=lambda n: fails_with(kept + rest[:n]))


def _is_minimal(combinations: Combinations, rows: Array, rays: Array) -> Array:
    """Return a mask of the combinations that do not merely add faults to an earlier one."""
    usual = np.array([each.usual for each in combinations.states.values()])
    indices = combinations.indices[rows]
    is_minimal = np.ones(len(rows), bool)
    for first in range(len(rows)):
        is_fault = indices[first] != usual
        includes_it = (indices[:, is_fault] == indices[first, is_fault]).all(axis=1)
        includes_it &= (rays == rays[first]).all(axis=1)
        is_minimal[first + 1 :] &= ~includes_it[first + 1 :]
    return is_minimal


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
    return FailureRegion(unit(corner), offset, faces, offsets, sample, ray[None], is_orthant=True)

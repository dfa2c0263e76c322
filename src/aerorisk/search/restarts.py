"""A multistart local search for bounded failure regions.

Subset simulation can pass such a region by, and exploration samples almost never fall in one. So
the score is followed uphill, by Newton's method, from starting points that lead to no known region.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, blocks, squared_norm
from ..core.problem import Problem
from ..core.sample import Batch, Level
from ..densities.training import orthonormal_basis
from .design_point import DesignPoint, find_design_point
from .region_samples import SampledRegion, in_event, moved_outwards, sample_regions
from .regions import FailureRegion
from .step_rules import NewtonAscent

# The smallest number of starting points in a round.
MIN_STARTS = 12
# Along the known normals, starting points move outwards by up to this multiple of their own
# coordinates, so that other regions can show.
MAX_NORMAL_STRETCH = 2.5
# A starting point moves this share of the way to a known region, to see if the score leads there.
TEST_MOVE_SHARE = 0.05
# The search ends after this many rounds in a row have found no new region.
MAX_IDLE_ROUNDS = 2
# The search also ends when it has this many regions.
MAX_REGIONS = 8
# A point is tested for being connected to a region through this many of its nearest points.
NEIGHBOURS = 4


@dataclass(frozen=True)
class RestartEffort:
    """The settings for one round of the search."""

    calls_per_start: int
    """A round has one starting point for every so many calls that are left."""
    max_starts: int
    max_std: float
    """The standard deviations of the starting points run from 1 to this value."""
    max_relative_rise: float
    """A start leads elsewhere if its relative rise towards each known region is less than this."""
    newton_steps: int


QUICK = RestartEffort(
    calls_per_start=40, max_starts=48, max_std=1.0, max_relative_rise=0.1, newton_steps=5
)
# One bounded region makes others likely, and nothing else can find them. Their basins of attraction
# may be small. With many inputs, a move towards the known region also nears the others, so the
# score may still rise.
THOROUGH = RestartEffort(
    calls_per_start=8, max_starts=600, max_std=2.0, max_relative_rise=1.0, newton_steps=20
)


def search_bounded_regions(
    problem: Problem,
    regions: list[SampledRegion],
    traced_regions: list[FailureRegion],
    particles: Batch,
    threshold: Level,
    rng: Generator,
    enumerated: bool = False,
) -> tuple[list[SampledRegion], bool]:
    """Search for failure regions besides the known `regions` and `traced_regions`.

    If subset simulation stopped short of the event, the best of its `particles` is the first
    starting point. If the known regions were `enumerated` from the model's structure, the search
    is quick until it finds another.

    Returns `regions` followed by the new ones, and whether the search ran to completion.
    """
    traced_points = []
    if traced_regions:
        traced_points.append(np.vstack([each.sample.batch.points for each in traced_regions]))
    reached_event = bool(particles.above(threshold).any())
    first_start = None if reached_event else particles[[np.argmax(particles.scores)]]
    enumerated_count = 1 if enumerated else 0
    settled = not any(region.bounded for region in regions)
    idle_rounds = 0
    while idle_rounds < MAX_IDLE_ROUNDS:
        any_bounded = any(region.bounded for region in regions)
        effort = THOROUGH if any_bounded and len(regions) > enumerated_count else QUICK
        known = [region.training.points for region in regions] + traced_points
        count = min(max(problem.remaining // effort.calls_per_start, MIN_STARTS), effort.max_starts)
        needed_calls = count * (1 + len(known)) + newton_step_calls(problem)
        if len(regions) >= MAX_REGIONS or problem.remaining <= needed_calls:
            return regions, reached_event and settled

        normals = [each.normals for each in regions] + [each.normals for each in traced_regions]
        starts = _random_starts(problem, count - 1, normals, effort, rng)
        start = _best_start(problem, starts, known, threshold, effort.max_relative_rise)
        if first_start is not None:
            start = first_start
            first_start = None
        if not len(start):
            break

        end, depth = ascend(problem, start, threshold, effort.newton_steps)
        # The end is in a new region if none of these points lies in the event.
        test_points = _midpoints(end, known)
        if not any_bounded:
            # Another unbounded region is left to the exploration samples, which cost less.
            test_points = np.vstack([test_points, moved_outwards(problem, end.points)])
        needed_calls = len(test_points) if depth else newton_step_calls(problem)
        out_of_calls = problem.remaining <= needed_calls

        if depth and not (known and in_event(problem, test_points, threshold).any()):
            is_piece = any_bounded and _is_thin_piece(problem, end, known, threshold)
            new_regions = sample_regions(problem, end, threshold, depth, rng)
            regions = regions + [replace(each, is_thin_piece=is_piece) for each in new_regions]
            # A thin, curved region has countless pieces, so one more of them is not progress.
            idle_rounds = idle_rounds + 1 if is_piece else 0
            settled = False
        elif any_bounded and out_of_calls:
            return regions, False
        else:
            idle_rounds += 1
            settled = True
    return regions, True


def _random_starts(
    problem: Problem, count: int, normals: list[Array], effort: RestartEffort, rng: Generator
) -> Batch:
    """Evaluate random starting points, which are stretched along the known regions' normals."""
    basis = orthonormal_basis(np.vstack([np.empty((0, problem.dimension)), *normals]))
    points = rng.standard_normal((count, problem.dimension))
    stretch = rng.uniform(0, MAX_NORMAL_STRETCH, (count, 1)) * (points @ basis.T @ basis)
    stds = np.linspace(1, effort.max_std, count)
    return problem.probe(points * stds[:, None] + stretch)


def _best_start(
    problem: Problem, starts: Batch, known: list[Array], threshold: Level, max_relative_rise: float
) -> Batch:
    """Return the highest start that leads to no known region, or an empty batch.

    On a short move towards a region, a concave score would rise by at least `TEST_MOVE_SHARE` of
    its gap to the threshold. The relative rise is the actual rise divided by that amount.
    """
    starts = starts[np.isfinite(starts.scores) & ~starts.above(threshold)]
    for region_points in known:
        if not len(starts):
            break
        to_region = _nearest_to_each(starts.points, region_points) - starts.points
        rises = problem.probe(starts.points + TEST_MOVE_SHARE * to_region).scores - starts.scores
        with np.errstate(all="ignore"):
            rises /= TEST_MOVE_SHARE * (threshold.score - starts.scores)
        starts = starts[(rises != 0) & (rises < max_relative_rise)]
    return starts[np.argsort(-starts.scores, kind="stable")[:1]]


def _midpoints(end: Batch, known: list[Array]) -> Array:
    """Return the midpoints between the one point of `end` and the nearest points of each region."""
    neighbours = [_nearest(end.points[0], region_points, NEIGHBOURS) for region_points in known]
    return (np.vstack([end.points[:0], *neighbours]) + end.points) / 2


def _is_thin_piece(problem: Problem, end: Batch, known: list[Array], threshold: Level) -> bool:
    """Return whether `end` lies on the same thin, curved region as a known point.

    It does if a local search from halfway to the nearest known point ends in yet another piece.
    """
    if not problem.remaining:
        return False
    halfway = problem.probe(_midpoints(end, [np.vstack(known)])[:1])
    second_end, depth = ascend(problem, halfway, threshold, THOROUGH.newton_steps)
    if not depth:
        return False
    return not in_event(problem, _midpoints(second_end, [*known, end.points]), threshold).any()


def _nearest(point: Array, others: Array, count: int) -> Array:
    """Return the `count` rows of `others` that are nearest to the point."""
    return others[np.argsort(squared_norm(others - point))[:count]]


def _nearest_to_each(points: Array, others: Array) -> Array:
    """Return the row of `others` that is nearest to each of the points."""
    half_squared_norms = squared_norm(others) / 2
    rows = [
        np.argmax(block @ others.T - half_squared_norms, axis=1)
        for block in blocks(points, 64 * len(others))
    ]
    return others[np.concatenate(rows)]


def newton_step_calls(problem: Problem) -> int:
    """Return the number of remaining calls that must be exceeded to afford one Newton step."""
    return NewtonAscent.calls_per_step(problem.dimension) - 1


def ascend(problem: Problem, start: Batch, threshold: Level, max_steps: int) -> tuple[Batch, float]:
    """Follow the score uphill from the one point of `start`, by Newton's method.

    Returns the last point, and about how far inside the event it lies, or 0 if it is outside.
    """
    affordable_steps = problem.remaining // NewtonAscent.calls_per_step(problem.dimension)
    rule = NewtonAscent(threshold, min(max_steps, affordable_steps))
    first = DesignPoint(start.points[0], start.scores[0])
    end = find_design_point(lambda points: problem.probe(points).scores, first, rule)
    return Batch(end.point[None], {}, np.array([end.margin])), rule.depth

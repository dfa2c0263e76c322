"""Bounded parts of the event that splitting passed by, and that no far draw would hit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, blocks, squared_norm
from ..core.problem import Problem
from ..core.sample import Batch, Level
from ..densities.training import orthonormal_basis
from .design_point import DesignPoint, find_design_point
from .region_samples import OUTWARDS, Branch, grow_branches, in_event
from .regions import FailureRegion
from .step_rules import NewtonAscent

FEWEST_STARTS = 12
# Starts spread up to this much farther along the known normals, so that other parts can show.
SPREAD = 2.5
# A start moves this share of the way to a known part, to see whether the score leads there.
PROBE = 0.05
MOST_FRUITLESS, MOST_BRANCHES = 2, 8
NEIGHBOURS = 4


@dataclass(frozen=True)
class Effort:
    calls_per_start: int
    """Of the calls that are left at each round."""
    most_starts: int
    widest: float
    """The starts' standard deviations run from 1 to this."""
    most_rise: float
    """A start that rises by less than this share of what a concave score would is a stray."""
    newton_steps: int


QUICK = Effort(40, 48, 1.0, 0.1, 5)
# One bounded part makes others likely, and nothing else can find them. Their basins may be small,
# and among many inputs a move towards the known part nears them too, so the score may still rise.
THOROUGH = Effort(8, 600, 2.0, 1.0, 20)


def restart_lost_branches(
    problem: Problem,
    branches: list[Branch],
    regions: list[FailureRegion],
    cloud: Batch,
    threshold: Level,
    rng: Generator,
    enumerated: bool = False,
) -> tuple[list[Branch], bool]:
    """Climb from starts that lead to no known part. Gives all branches, and whether that ended.

    If splitting stopped short of the event, the best of its `cloud` is the first start. Parts that
    were `enumerated` from the model's structure get a quick look, unless that finds another.
    """
    found = [np.vstack([each.sample.batch.points for each in regions])] if regions else []
    reached, fruitless = bool(cloud.above(threshold).any()), 0
    first = cloud[:0] if reached else cloud[[np.argmax(cloud.scores)]]
    settled = not any(each.bounded for each in branches)
    while fruitless < MOST_FRUITLESS:
        bounded = any(each.bounded for each in branches)
        effort = THOROUGH if bounded and len(branches) > enumerated else QUICK
        known = [each.training.points for each in branches] + found
        count = problem.remaining // effort.calls_per_start
        count = min(max(count, FEWEST_STARTS), effort.most_starts)
        needed = count * (1 + len(known)) + step_calls(problem)
        if len(branches) >= MOST_BRANCHES or problem.remaining <= needed:
            return branches, reached and settled
        normals = [each.normals for each in branches] + [each.normals for each in regions]
        basis = orthonormal_basis(np.vstack([cloud.points[:0], *normals]))
        points = rng.standard_normal((count - 1, problem.dimension))
        along = rng.uniform(0, SPREAD, (len(points), 1)) * (points @ basis.T @ basis)
        points = points * np.linspace(1, effort.widest, len(points))[:, None] + along
        strays, rises = _strays(problem, problem.probe(points), known, threshold, effort.most_rise)
        # The highest goes first; but a fall is a surer sign than a low rise, on any scale of score.
        strays = strays[np.lexsort((-strays.scores, bounded * np.maximum(rises, 0)))]
        start, first = first if len(first) else strays[:1], first[:0]
        if not len(start):
            break
        end, step = ascend(problem, start, threshold, effort.newton_steps)
        between = _between(end, known)
        # Among unbounded parts, another is left to validation's search, which costs less.
        tests = np.vstack(between if bounded else [*between, OUTWARDS * end.points])
        cut_short = problem.remaining <= (len(tests) if step else step_calls(problem))
        if step and not (known and in_event(problem, tests, threshold).any()):
            # A thin, curved part has no end of pieces, so one more of them is no discovery.
            piece = bounded and _bridged(problem, end, known, threshold)
            grown = grow_branches(problem, end, threshold, step, rng)
            branches = branches + [replace(each, piece=piece) for each in grown]
            fruitless, settled = fruitless + 1 if piece else 0, False
        elif bounded and cut_short:
            return branches, False
        else:
            fruitless, settled = fruitless + 1, True
    return branches, True


def _strays(
    problem: Problem, starts: Batch, known: list[Array], threshold: Level, most_rise: float
) -> tuple[Batch, Array]:
    """The starts that lead to no known part, and each one's largest rise towards any.

    A concave score would rise by at least `PROBE` of its gap to the event, which is the unit.
    """
    starts = starts[np.isfinite(starts.scores) & ~starts.above(threshold)]
    largest = np.full(len(starts), -np.finfo(float).max)
    for part in known:
        if len(starts):
            ways = _nearest_to_each(starts.points, part) - starts.points
            rises = problem.probe(starts.points + PROBE * ways).scores - starts.scores
            with np.errstate(all="ignore"):
                rises /= PROBE * (threshold.score - starts.scores)
            kept = (rises != 0) & (rises < most_rise)
            starts, largest = starts[kept], np.maximum(largest, rises)[kept]
    return starts, largest


def _between(here: Batch, parts: list[Array]) -> list[Array]:
    """The points halfway to each part's nearest."""
    return [(_nearest(here.points[0], each, NEIGHBOURS) + here.points) / 2 for each in parts]


def _bridged(problem: Problem, end: Batch, known: list[Array], threshold: Level) -> bool:
    """Whether the climb from halfway to the nearest known point ends in yet another piece."""
    if not problem.remaining:
        return False
    halfway = problem.probe(_between(end, [np.vstack(known)])[0][:1])
    top, step = ascend(problem, halfway, threshold, THOROUGH.newton_steps)
    tests = np.vstack(_between(top, [*known, end.points]))
    return bool(step) and not in_event(problem, tests, threshold).any()


def _nearest(point: Array, others: Array, count: int) -> Array:
    return others[np.argsort(squared_norm(others - point))[:count]]


def _nearest_to_each(points: Array, others: Array) -> Array:
    halves = squared_norm(others) / 2
    rows = [
        np.argmax(some @ others.T - halves, axis=1) for some in blocks(points, 64 * len(others))
    ]
    return others[np.concatenate(rows)]


def step_calls(problem: Problem) -> int:
    return NewtonAscent.calls_per_step(problem.dimension) - 1


def ascend(problem: Problem, here: Batch, threshold: Level, steps: int) -> tuple[Batch, float]:
    """Where Newton's method ends, and how deep in the event that is; 0 if it is not."""
    affordable = problem.remaining // NewtonAscent.calls_per_step(problem.dimension)
    rule = NewtonAscent(threshold, min(steps, affordable))
    start = DesignPoint(here.points[0], here.scores[0])
    end = find_design_point(lambda points: problem.probe(points).scores, start, rule)
    return Batch(end.point[None], {}, np.array([end.margin])), rule.depth

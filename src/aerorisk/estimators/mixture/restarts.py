"""Bounded parts of the event that splitting passed by, and that no far draw would hit."""

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, gradient, squared_norm, unit
from ...core.problem import Problem, Region
from ...core.sample import Batch, Level
from ...densities.training import span
from .branches import OUTWARDS, Branch, grow_branches, in_event

# Each round tries a start for every so many calls, within these counts.
CALLS_PER_START, FEWEST_STARTS, MOST_STARTS = 40, 12, 48
# Starts spread up to this much farther along the known normals, so that other parts can show.
SPREAD = 2.5
# A start moves this share of the way to a known part. If the score is concave, it rises by as
# large a share of its gap to the event; a start whose rise is far under that leads elsewhere.
PROBE, LEAST_RISE = 0.05, 0.1
# Among many inputs, that move also nears an unknown part. So once a part is known to be bounded,
# and no far draw can find its like, any start that rises less than a concave score would is tried.
CONCAVE_RISE = 1.0
MOST_FRUITLESS, MOST_BRANCHES = 2, 8
# Newton's method is exact for a ball. Its step is tried a little long, so as to end inside.
NEWTON_STEPS, LONGEST_STEP, DIFFERENCE = 5, 4, 1e-6
OVERSHOOTS = np.array([-0.7, -0.4, *np.geomspace(1e-4, 0.5, 8)])
NEIGHBOURS = 4


def restart_lost_branches(
    problem: Problem,
    branches: list[Branch],
    regions: list[Region],
    cloud: Batch,
    threshold: Level,
    rng: Generator,
) -> tuple[list[Branch], bool]:
    """Climb from starts that lead to no known part. Gives all branches, and whether that ended.

    If splitting stopped short of the event, the best of its `cloud` is the first start.
    """
    count = int(np.clip(problem.remaining // CALLS_PER_START, FEWEST_STARTS, MOST_STARTS))
    found = [np.vstack([each.sample.batch.points for each in regions])] if regions else []
    extra, fruitless = cloud[[np.argmax(cloud.scores)]], 0
    while fruitless < MOST_FRUITLESS:
        known = [each.training.points for each in branches] + found
        needed = count * (1 + len(known)) + problem.dimension + len(OVERSHOOTS)
        if len(branches) >= MOST_BRANCHES or problem.remaining <= needed:
            return branches, bool(cloud.above(threshold).any() and (fruitless or len(extra)))
        normals = [each.normals for each in branches] + [each.normals for each in regions]
        basis = span(np.vstack([cloud.points[:0], *normals]))
        points = rng.standard_normal((count - 1, problem.dimension))
        points += rng.uniform(0, SPREAD, (len(points), 1)) * (points @ basis.T @ basis)
        bounded = any(each.bounded for each in branches)
        most = CONCAVE_RISE if bounded else LEAST_RISE
        strays = _strays(problem, problem.probe(points), known, threshold, most)
        if len(extra) and not extra.above(threshold)[0]:
            strays = extra
        if not len(strays):
            break
        (end, step) = _ascend(problem, strays[:1], threshold)
        extra = extra[:0]
        between = [(_nearest(end.points[0], each, NEIGHBOURS) + end.points) / 2 for each in known]
        # Among unbounded parts, another is left to validation's search, which costs less.
        tests = np.vstack(between if bounded else [*between, OUTWARDS * end.points])
        if step and not (known and in_event(problem, tests, threshold).any()):
            branches, fruitless = branches + grow_branches(problem, end, threshold, step, rng), 0
        else:
            fruitless += 1
    return branches, True


def _strays(
    problem: Problem, starts: Batch, known: list[Array], threshold: Level, most: float
) -> Batch:
    """The starts whose rise towards each known part is under `most`, the most promising first."""
    starts = starts[np.isfinite(starts.scores) & ~starts.above(threshold)]
    highest = np.full(len(starts), LEAST_RISE)
    for part in known:
        if len(starts):
            ways = np.vstack([_nearest(each, part, 1) for each in starts.points]) - starts.points
            rises = problem.probe(starts.points + PROBE * ways).scores - starts.scores
            concave = PROBE * (threshold.score - starts.scores)
            kept = (rises != 0) & (rises < most * concave)
            starts, highest = starts[kept], np.fmax(highest[kept], rises[kept] / concave[kept])
    return starts[np.lexsort((-starts.scores, highest))]


def _nearest(point: Array, others: Array, count: int) -> Array:
    return others[np.argsort(squared_norm(others - point))[:count]]


def _ascend(problem: Problem, here: Batch, threshold: Level) -> tuple[Batch, float]:
    """Where Newton's method ends, and how deep in the event that is; 0 if it is not."""
    for _ in range(NEWTON_STEPS):
        if problem.remaining <= problem.dimension + len(OVERSHOOTS):
            break
        slope = gradient(lambda u: problem.probe(u).scores, here.points[0], DIFFERENCE)
        if not slope.any():
            break
        length = min((threshold.score - here.scores[0]) / (slope @ unit(slope)), LONGEST_STEP)
        tried = problem.probe(here.points + (1 + OVERSHOOTS[:, None]) * length * unit(slope))
        if tried.scores[best := np.argmax(tried.scores)] <= here.scores[0]:
            break
        if (here := tried[[best]]).above(threshold)[0]:
            return here, float(np.clip(abs(OVERSHOOTS[best]) * length, DIFFERENCE, 1))
    return here, 0.0

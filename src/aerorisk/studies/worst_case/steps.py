"""Whether a scan by runs could step over the region outside which a mean's output is zero.

The casualties of a fall are such a mean. If a range moves the impacts by several times their
scatter in one step, a town can lie between two scanned cases, neither of which shows it.
"""

import numpy as np

from ...questions.expectation import Mean
from .cases import CaseRun
from .optimiser import with_coordinate
from .survey import Survey

# The same samples, this many, are scored in each scanned case.
SAMPLE_COUNT = 8
# A step may move their scores by this many standard deviations of the scores.
MAX_STEP_SIGMAS = 1.5
# The region is out of reach if it lies this many beyond the longest step.
REACH_SIGMAS = 6


def could_step_over_region(survey: Survey, best: CaseRun) -> bool:
    """Return whether a step near the region is long beside the scatter, in any range's scan."""
    goal, limit = best.answered.goal, best.answered.question.limit
    if not (isinstance(goal, Mean) and goal.region and not goal.conditional):
        return False
    if survey.scanned is None or (limit is not None and best.estimate.low > limit):
        return False
    shape = SAMPLE_COUNT, best.answered.model.inputs.dimension
    samples = np.random.default_rng(0).standard_normal(shape)
    for axis in survey.range_axes:
        points = [with_coordinate(survey.scanned, axis, t) for t in np.sort(survey.grid(axis))]
        scores = np.array(
            [survey.cases.margins(point, samples, best, goal.region.threshold) for point in points]
        )
        scores = scores[:, np.isfinite(scores).all(axis=0)]
        if not scores.size:
            continue
        steps = np.sqrt(np.mean(np.diff(scores, axis=0) ** 2, axis=1))
        scatter = np.maximum(scores[:-1].std(axis=1), scores[1:].std(axis=1))
        distances = -scores.max(axis=1)
        is_near = np.minimum(distances[:-1], distances[1:]) < steps.max() + REACH_SIGMAS * scatter
        if np.any(is_near & (steps > MAX_STEP_SIGMAS * scatter)):
            return True
    return False

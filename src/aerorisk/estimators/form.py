"""The first- and second-order reliability methods."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr

from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import Array, unit
from ..core.problem import Estimator, KeepsPoints, Problem
from ..core.results import Answer, Estimate, Notice
from ..search.design_point import DesignPoint, find_design_point
from ..search.step_rules import HasoferLind

# The least difference step for curvatures, in standard deviations.
CURVATURE_STEP = 0.02
LONGEST_STEP = HasoferLind.MAX_DIFFERENCE
# Noise shows in the third differences of values this far apart (Moré and Wild 2011). Uneven gaps
# keep a rounded line from looking smooth.
NOISE_SPACING, NOISE_PLACES = 0.01, np.array([0, 1, 2.3, 3.1, 4.7, 5.4])
# Another mode is looked for where the margin is this many standard deviations above the plane's.
OTHER_STARTS, ABOVE_PLANE = 4, 1.0
# Design points nearer than this, in standard deviations, are one.
SAME_POINT = 0.3


class _GivenUpError(Exception):
    """The search has nothing to follow."""


class _OutOfCallsError(_GivenUpError):
    pass


def _margins(problem: Problem, points: Array) -> Array:
    """Positive in the event."""
    assert problem.goal.event
    if len(points) > problem.remaining:
        raise _OutOfCallsError
    margins = problem.evaluate(points).scores - problem.goal.event.threshold
    if not np.isfinite(margins).all():
        raise _GivenUpError
    return margins


def _noise(problem: Problem, rng: Generator) -> tuple[float, float]:
    """The margin at the origin, and what a parabola leaves of its values along a short line."""
    direction = unit(
        rng.uniform(0.5, 1, problem.dimension) * rng.choice([-1, 1], problem.dimension)
    )
    spacing = NOISE_SPACING
    margins = _margins(problem, np.outer(spacing * NOISE_PLACES, direction))
    while len(np.unique(margins)) < len(margins) / 2 and spacing < LONGEST_STEP:
        spacing *= 10
        margins[1:] = _margins(problem, np.outer(spacing * NOISE_PLACES[1:], direction))
    rises = margins - margins[0]
    left = rises - np.polyval(np.polyfit(NOISE_PLACES, rises, 2), NOISE_PLACES)
    return float(margins[0]), math.sqrt(left @ left / (len(left) - 3))


def design_points(problem: Problem, rng: Generator) -> tuple[list[DesignPoint], float]:
    """The distinct ends of a search from the origin and of any from elsewhere, nearest first.

    Also returns the noise of the margin.
    """
    found: list[DesignPoint] = []
    (margin, noise), origin = _noise(problem, rng), np.zeros(problem.dimension)
    others = unit(rng.standard_normal((OTHER_STARTS // 2, problem.dimension)))
    for start in [origin, *others, *-others]:
        part = problem.within(problem.remaining // 2) if found else problem
        start = start * (max(abs(found[0].reliability_index), 1) if found else 2)
        try:
            margin = float(_margins(part, start[None])[0]) if start.any() else margin
            if any(_explains(each, start, margin) for each in found):
                continue
            rule = HasoferLind(noise)
            point = find_design_point(partial(_margins, part), DesignPoint(start, margin), rule)
        except _OutOfCallsError:
            if not found:
                raise
            break
        except _GivenUpError:
            continue
        if point.converged and all(
            np.linalg.norm(point.point - other.point) > SAME_POINT for other in found
        ):
            found.append(point)
    return sorted(found, key=lambda point: abs(point.reliability_index)), noise


def _explains(point: DesignPoint, u: Array, margin: float) -> bool:
    """Whether the margin at `u` is no nearer the event than that point's tangent plane says."""
    excess = (margin - point.gradient @ (u - point.point)) / math.hypot(*point.gradient)
    return bool(excess * math.copysign(1, point.reliability_index) < ABOVE_PLANE)


def _no_point(message: str) -> Answer:
    return Answer(Estimate(math.nan, 0.0, 1.0), [Notice("no-design-point", message, True)])


class Form(Estimator):
    """The first-order approximation, with a reliability index and a design point.

    It takes the event's boundary as flat at its most likely point. That error is unknown, so the
    answer has no interval and is never called reliable.
    """

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if goal.event else "only gives probabilities"

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return "No interval is claimed, so nothing was searched for."

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return KeepsPoints.memory(model, min(budget, 2 * model.inputs.dimension))

    def run(self, problem: Problem, rng: Generator) -> Answer:
        try:
            points, noise = design_points(problem, rng)
        except _OutOfCallsError:
            return _no_point(
                "The budget ran out before a design point was found. Raise it: each step takes "
                f"{problem.dimension + 1:,} calls, and 5 to 10 steps are usual."
            )
        except _GivenUpError:
            points, noise = [], 0.0
        if not points:
            return _no_point(
                "No design point was found: the output may be flat, rough or unable to reach the "
                'threshold. Use method = "auto".'
            )
        point, inputs = points[0], problem.model.inputs
        probability, details, notices = self.probability(problem, point, noise)
        message = 'This is an approximation with no error bound. Confirm it with method = "auto".'
        if len(points) > 1:
            message = (
                f"It leaves out {len(points) - 1} other design point(s) that were found. {message}"
            )
        design = inputs.describe(inputs.from_normal(point.point[None])[0])
        details |= {
            "reliability_index": point.reliability_index,
            "design_point": design,
            "importance_factors": dict(zip(inputs.labels, unit(point.gradient) ** 2, strict=True)),
            "notes": [
                f"Reliability index {point.reliability_index:.4f}. "
                f"Design point: {inputs.glossary.sentence(design)}."
            ],
        }
        return Answer(
            Estimate(probability, 0.0, 1.0),
            [Notice("approximation", message, True), *notices],
            details,
        )

    def probability(
        self, problem: Problem, point: DesignPoint, noise: float
    ) -> tuple[float, dict[str, object], list[Notice]]:
        return float(ndtr(-point.reliability_index)), {}, []


class Sorm(Form):
    """The second-order approximation of Hohenbichler and Rackwitz, from curvatures.

    Its error is unknown, so the answer has no interval and is never called reliable.
    """

    def probability(
        self, problem: Problem, point: DesignPoint, noise: float
    ) -> tuple[float, dict[str, object], list[Notice]]:
        first, distance = float(ndtr(-point.reliability_index)), abs(point.reliability_index)
        try:
            curvatures = _curvatures(problem, point, noise) * math.copysign(
                1, point.reliability_index
            )
        except _GivenUpError as error:
            cause = f"need {problem.dimension**2:,} more calls than the budget leaves"
            cause = cause if isinstance(error, _OutOfCallsError) else "met a call that failed"
            message = f"The curvatures {cause}, so this is the first-order value."
            return first, {"form": first}, [Notice("no-curvatures", message, True)]
        hazard = math.exp(-(distance**2) / 2 - log_ndtr(-distance)) / math.sqrt(2 * math.pi)
        details: dict[str, object] = {"form": first, "curvatures": curvatures}
        if (1 + hazard * curvatures <= 0).any():
            message = (
                "The boundary curves too much for the second-order formula; this is the "
                "first-order value."
            )
            return first, details, [Notice("too-curved", message, True)]
        breitung, far_side = (
            min(float(ndtr(-distance) / np.sqrt(np.prod(1 + k * curvatures))), 1)
            for k in (distance, hazard)
        )
        if point.reliability_index < 0:
            breitung, far_side = 1 - breitung, 1 - far_side
        return far_side, details | {"breitung": breitung}, []


def _curvatures(problem: Problem, point: DesignPoint, noise: float) -> Array:
    """The boundary's principal curvatures, positive where it bends into the event."""
    step = float(
        np.clip(3 * (noise / math.hypot(*point.gradient)) ** 0.25, CURVATURE_STEP, 2 * LONGEST_STEP)
    )
    tangents = np.linalg.svd(point.gradient[None])[2][1:] * step
    rows, columns = np.triu_indices(len(tangents))
    if 2 * len(rows) >= problem.remaining:
        raise _OutOfCallsError
    offsets = tangents[rows] + tangents[columns]
    margins = _margins(
        problem, np.vstack([point.point, point.point + offsets, point.point - offsets])
    )
    # Second differences along a + b give H(a, a) + 2·H(a, b) + H(b, b).
    along = np.zeros((len(tangents), len(tangents)))
    along[rows, columns] = along[columns, rows] = (
        margins[1:].reshape(2, -1).sum(axis=0) - 2 * margins[0]
    )
    hessian = (along - np.diag(along) / 4 - np.diag(along)[:, None] / 4) / 2 / step**2
    return np.linalg.eigvalsh(-hessian / math.hypot(*point.gradient))

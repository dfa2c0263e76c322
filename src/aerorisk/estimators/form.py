"""The first- and second-order reliability methods (FORM and SORM)."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr

from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import Array, unit
from ..core.problem import Estimator, InMemoryEstimator, Problem
from ..core.results import Answer, Estimate, Notice
from ..search.design_point import DesignPoint, find_design_point
from ..search.step_rules import HasoferLind

# The range of the finite-difference step for curvatures, in standard deviations.
MIN_CURVATURE_STEP = 0.02
MAX_CURVATURE_STEP = 2 * HasoferLind.MAX_DIFFERENCE
# Numerical noise shows in the third differences of values this far apart (Moré and Wild 2011).
NOISE_SPACING = 0.01
# The positions of those values, in units of the spacing. Uneven gaps keep a rounded linear output
# from looking smooth.
NOISE_POSITIONS = np.array([0, 1, 2.3, 3.1, 4.7, 5.4])
# The number of starting points, besides the origin, from which other failure modes are sought.
EXTRA_STARTS = 4
# A search starts from such a point only if the margin there is this many standard deviations above
# the tangent plane of every known design point.
MIN_EXCESS_OVER_PLANE = 1.0
# Design points that are closer than this many standard deviations count as the same.
SAME_POINT = 0.3


class _SearchFailedError(Exception):
    """The margins that a search needs are not available."""


class _OutOfCallsError(_SearchFailedError):
    """The search needs more calls than are left."""


def _margins(problem: Problem, points: Array) -> Array:
    """Call the model, and return margins that are positive in the event."""
    assert problem.goal.event
    if len(points) > problem.remaining:
        raise _OutOfCallsError
    margins = problem.evaluate(points).scores - problem.goal.event.threshold
    if not np.isfinite(margins).all():
        raise _SearchFailedError
    return margins


def _origin_margin_and_noise(problem: Problem, rng: Generator) -> tuple[float, float]:
    """Return the margin at the origin, and the standard deviation of its numerical noise.

    The noise is estimated from the residuals of a parabola that is fitted along a short line.
    """
    direction = unit(
        rng.uniform(0.5, 1, problem.dimension) * rng.choice([-1, 1], problem.dimension)
    )
    spacing = NOISE_SPACING
    margins = _margins(problem, np.outer(spacing * NOISE_POSITIONS, direction))
    while len(np.unique(margins)) < len(margins) / 2 and spacing < HasoferLind.MAX_DIFFERENCE:
        spacing *= 10
        margins[1:] = _margins(problem, np.outer(spacing * NOISE_POSITIONS[1:], direction))
    rises = margins - margins[0]
    residuals = rises - np.polyval(np.polyfit(NOISE_POSITIONS, rises, 2), NOISE_POSITIONS)
    return float(margins[0]), math.sqrt(residuals @ residuals / (len(residuals) - 3))


def find_design_points(problem: Problem, rng: Generator) -> tuple[list[DesignPoint], float]:
    """Search from the origin and from a few other starting points.

    Returns the distinct design points, the nearest first, and the numerical noise of the margin.
    """
    origin_margin, noise = _origin_margin_and_noise(problem, rng)
    directions = unit(rng.standard_normal((EXTRA_STARTS // 2, problem.dimension)))
    points: list[DesignPoint] = []
    for direction in [np.zeros(problem.dimension), *directions, *-directions]:
        if points:
            for_search = problem.within(problem.remaining // 2)
            start = direction * max(abs(points[0].reliability_index), 1)
        else:
            for_search = problem
            start = direction * 2
        limit_state = partial(_margins, for_search)
        try:
            margin = float(limit_state(start[None])[0]) if start.any() else origin_margin
            if any(_explains(known, start, margin) for known in points):
                continue
            end = find_design_point(limit_state, DesignPoint(start, margin), HasoferLind(noise))
        except _OutOfCallsError:
            if not points:
                raise
            break
        except _SearchFailedError:
            continue
        distances = (np.linalg.norm(end.point - known.point) for known in points)
        if end.converged and all(distance > SAME_POINT for distance in distances):
            points.append(end)
    return sorted(points, key=lambda point: abs(point.reliability_index)), noise


def _explains(point: DesignPoint, u: Array, margin: float) -> bool:
    """Return whether `u` is not much nearer to failing than the point's tangent plane predicts."""
    excess = (margin - point.gradient @ (u - point.point)) / math.hypot(*point.gradient)
    return bool(excess * math.copysign(1, point.reliability_index) < MIN_EXCESS_OVER_PLANE)


def _answer_without_design_point(message: str) -> Answer:
    notice = Notice("no-design-point", message, unreliable=True)
    return Answer(Estimate(math.nan, 0.0, 1.0), [notice])


class Form(Estimator):
    """The first-order approximation, with a reliability index and a design point.

    It treats the limit state as flat at its most probable point. The error of that approximation
    is unknown, so the answer has no interval and is never called reliable.

    The `details` have `reliability_index` and `design_point`. The finite-difference step follows
    the output's noise, which is measured with 6 calls. Each iteration takes one call for each
    input. Another design point is searched for only if one of 4 further calls suggests that there
    is one.
    """

    needs_deterministic_model = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if goal.event else "only gives probabilities"

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return "The method claims no interval, so no search for missed failure regions was made."

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return InMemoryEstimator.memory(model, min(budget, 2 * model.inputs.dimension))

    def run(self, problem: Problem, rng: Generator) -> Answer:
        try:
            points, noise = find_design_points(problem, rng)
        except _OutOfCallsError:
            return _answer_without_design_point(
                "The budget ran out before a design point was found. Raise it: each step takes "
                f"{problem.dimension + 1:,} calls, and 5 to 10 steps are usual."
            )
        except _SearchFailedError:
            points = []
            noise = 0.0
        if not points:
            return _answer_without_design_point(
                "No design point was found: the output may be flat, rough or unable to reach the "
                'threshold. Use method = "auto".'
            )

        nearest = points[0]
        probability, details, notices = self.probability(problem, nearest, noise)
        message = 'This is an approximation with no error bound. Confirm it with method = "auto".'
        if len(points) > 1:
            message = (
                f"The answer leaves out {len(points) - 1} other design point(s) that were found. "
                f"{message}"
            )
        return Answer(
            Estimate(probability, 0.0, 1.0),
            [Notice("approximation", message, unreliable=True), *notices],
            details | _design_point_details(problem, nearest),
        )

    def probability(
        self, problem: Problem, point: DesignPoint, noise: float
    ) -> tuple[float, dict[str, object], list[Notice]]:
        """Return the probability that the design point implies, with details and warnings."""
        return float(ndtr(-point.reliability_index)), {}, []


class Sorm(Form):
    """The second-order approximation of Hohenbichler and Rackwitz, from curvatures.

    Its error is unknown, so the answer has no interval and is never called reliable.

    It starts from the design point of `form`, and its `details` also list Breitung's value.
    """

    def probability(
        self, problem: Problem, point: DesignPoint, noise: float
    ) -> tuple[float, dict[str, object], list[Notice]]:
        index = point.reliability_index
        first_order = float(ndtr(-index))
        details: dict[str, object] = {"form": first_order}

        def keep_first_order(
            code: str, reason: str
        ) -> tuple[float, dict[str, object], list[Notice]]:
            message = f"{reason}, so this is the first-order value."
            return first_order, details, [Notice(code, message, unreliable=True)]

        try:
            curvatures = _principal_curvatures(problem, point, noise) * math.copysign(1, index)
        except _OutOfCallsError:
            return keep_first_order(
                "no-curvatures",
                f"The curvatures need {problem.dimension**2:,} more calls than the budget leaves",
            )
        except _SearchFailedError:
            return keep_first_order("no-curvatures", "A model call for the curvatures failed")
        details["curvatures"] = curvatures

        distance = abs(index)
        hazard = math.exp(-(distance**2) / 2 - log_ndtr(-distance)) / math.sqrt(2 * math.pi)
        if (1 + hazard * curvatures <= 0).any():
            return keep_first_order(
                "too-curved", "The limit state curves too much for the second-order formula"
            )

        def second_order(curvature_factor: float) -> float:
            correction = np.sqrt(np.prod(1 + curvature_factor * curvatures))
            far_side = min(float(ndtr(-distance) / correction), 1)
            return 1 - far_side if index < 0 else far_side

        details["breitung"] = second_order(distance)
        return second_order(hazard), details, []


def _design_point_details(problem: Problem, point: DesignPoint) -> dict[str, object]:
    inputs = problem.model.inputs
    values = inputs.describe(inputs.from_normal(point.point[None])[0])
    return {
        "reliability_index": point.reliability_index,
        "design_point": values,
        "importance_factors": dict(zip(inputs.labels, unit(point.gradient) ** 2, strict=True)),
        "notes": [
            f"Reliability index {point.reliability_index:.4f}. "
            f"Design point: {inputs.glossary.sentence(values)}."
        ],
    }


def _principal_curvatures(problem: Problem, point: DesignPoint, noise: float) -> Array:
    """Return the limit state's principal curvatures, positive where it bends into the event."""
    slope = math.hypot(*point.gradient)
    step = float(np.clip(3 * (noise / slope) ** 0.25, MIN_CURVATURE_STEP, MAX_CURVATURE_STEP))
    tangents = np.linalg.svd(point.gradient[None])[2][1:] * step
    rows, columns = np.triu_indices(len(tangents))
    if 2 * len(rows) >= problem.remaining:
        raise _OutOfCallsError
    offsets = tangents[rows] + tangents[columns]
    stencil = np.vstack([point.point, point.point + offsets, point.point - offsets])
    margins = _margins(problem, stencil)
    # The second difference along a + b gives H(a, a) + 2·H(a, b) + H(b, b).
    second_differences = margins[1:].reshape(2, -1).sum(axis=0) - 2 * margins[0]
    along_sums = np.zeros((len(tangents), len(tangents)))
    along_sums[rows, columns] = second_differences
    along_sums[columns, rows] = second_differences
    diagonal = np.diag(along_sums) / 4
    hessian = (along_sums - diagonal - diagonal[:, None]) / 2 / step**2
    return np.linalg.eigvalsh(-hessian / slope)

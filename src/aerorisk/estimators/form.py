"""The first- and second-order reliability methods."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtr

from ..core.goal import Goal
from ..core.model import Model
from ..core.numerics import Array, unit
from ..core.problem import Estimator, KeepsPoints, Problem
from ..core.results import Answer, Estimate, Notice

# The least difference step, in standard deviations, and the least for curvatures.
STEP, CURVATURE_STEP, LONGEST_STEP = 1e-6, 0.02, 0.5
# Noise shows in the third differences of values this far apart (Moré and Wild 2011). Uneven gaps
# keep a rounded line from looking smooth.
NOISE_SPACING, NOISE_PLACES = 0.01, np.array([0, 1, 2.3, 3.1, 4.7, 5.4])
# The search ends within these of the boundary and of its normal, or within the noise.
GAP, ALIGNMENT, NOISES = 1e-5, 1e-3, 3
# Another mode is looked for where the margin is this many standard deviations above the plane's.
OTHER_STARTS, ABOVE_PLANE = 4, 1.0
# Design points nearer than this, in standard deviations, are one.
SAME_POINT = 0.3
# Φ(-β) leaves the floats soon after.
FARTHEST = 37.0
# A search takes so many steps, none longer than this in standard deviations, each halved so often.
MOST_STEPS, LONGEST_MOVE, HALVINGS = 100, 6, 12


@dataclass(frozen=True)
class DesignPoint:
    """The point of the event's boundary that is nearest the origin."""

    u: Array
    gradient: Array
    noise: float = 0.0
    """Of the margin, in standard deviations of the inputs."""

    @property
    def index(self) -> float:
        """Hasofer and Lind's: negative when the origin is in the event."""
        return float(self.u @ unit(self.gradient))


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


def _step(noise: float, slope: float) -> float:
    """Balances the noise against a boundary that bends by its own slope over 1σ."""
    return float(np.clip(2 * math.sqrt(noise / slope), STEP, LONGEST_STEP))


def _gradient(problem: Problem, u: Array, margin: float, step: float) -> Array:
    if not (rises := _margins(problem, u + step * np.eye(len(u))) - margin).any():
        raise _GivenUpError
    return rises / step


def _search(problem: Problem, u: Array, margin: float, noise: float) -> DesignPoint:
    """Hasofer-Lind-Rackwitz-Fiessler steps with Zhang and Der Kiureghian's line search."""
    # Until it is known, the slope is taken as that of a boundary 3σ away.
    length = abs(margin) / 3 or 1.0
    for _ in range(MOST_STEPS):
        difference = _step(noise, length)
        gradient = _gradient(problem, u, margin, difference)
        length = math.hypot(*gradient)
        normal, gap, blur = gradient / length, margin / length, NOISES * noise / length
        step = (u @ normal - gap) * normal - u
        tilt = max(ALIGNMENT, math.sqrt(len(u)) * (blur / difference + difference / 2))
        if abs(gap) < max(GAP, blur) and np.linalg.norm(step) < tilt * max(math.hypot(*u), 1):
            return DesignPoint(u, gradient, noise / length)
        penalty = (2 * math.hypot(*u) + 10) / length
        step *= LONGEST_MOVE / max(math.hypot(*step), LONGEST_MOVE)
        merit = u @ u / 2 + penalty * (abs(margin) + NOISES * noise)
        for _ in range(HALVINGS):
            tried = u + step
            margin = float(_margins(problem, tried[None])[0])
            if tried @ tried / 2 + penalty * abs(margin) < merit:
                break
            step /= 2
        if np.linalg.norm(u := tried) > FARTHEST:
            break
    raise _GivenUpError


def design_points(problem: Problem, rng: Generator) -> list[DesignPoint]:
    """The distinct ends of a search from the origin and of any from elsewhere, nearest first."""
    found: list[DesignPoint] = []
    (margin, noise), origin = _noise(problem, rng), np.zeros(problem.dimension)
    others = unit(rng.standard_normal((OTHER_STARTS // 2, problem.dimension)))
    for start in [origin, *others, *-others]:
        part = problem.within(problem.remaining // 2) if found else problem
        start = start * (max(abs(found[0].index), 1) if found else 2)
        try:
            margin = float(_margins(part, start[None])[0]) if start.any() else margin
            if any(_explains(each, start, margin) for each in found):
                continue
            point = _search(part, start, margin, noise)
        except _OutOfCallsError:
            if not found:
                raise
            break
        except _GivenUpError:
            continue
        if all(np.linalg.norm(point.u - other.u) > SAME_POINT for other in found):
            found.append(point)
    return sorted(found, key=lambda point: abs(point.index))


def _explains(point: DesignPoint, u: Array, margin: float) -> bool:
    """Whether the margin at `u` is no nearer the event than that point's tangent plane says."""
    excess = (margin - point.gradient @ (u - point.u)) / math.hypot(*point.gradient)
    return bool(excess * math.copysign(1, point.index) < ABOVE_PLANE)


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
            points = design_points(problem, rng)
        except _OutOfCallsError:
            return _no_point(
                "The budget ran out before a design point was found. Raise it: each step takes "
                f"{problem.dimension + 1:,} calls, and 5 to 10 steps are usual."
            )
        except _GivenUpError:
            points = []
        if not points:
            return _no_point(
                "No design point was found: the output may be flat, rough or unable to reach the "
                'threshold. Use method = "auto".'
            )
        point, inputs = points[0], problem.model.inputs
        probability, details, notices = self.probability(problem, point)
        message = 'This is an approximation with no error bound. Confirm it with method = "auto".'
        if len(points) > 1:
            message = (
                f"It leaves out {len(points) - 1} other design point(s) that were found. {message}"
            )
        design = inputs.describe(inputs.from_normal(point.u[None])[0])
        details |= {
            "reliability_index": point.index,
            "design_point": design,
            "importance_factors": dict(zip(inputs.labels, unit(point.gradient) ** 2, strict=True)),
            "notes": [
                f"Reliability index {point.index:.4f}. "
                f"Design point: {inputs.glossary.sentence(design)}."
            ],
        }
        return Answer(
            Estimate(probability, 0.0, 1.0),
            [Notice("approximation", message, True), *notices],
            details,
        )

    def probability(
        self, problem: Problem, point: DesignPoint
    ) -> tuple[float, dict[str, object], list[Notice]]:
        return float(ndtr(-point.index)), {}, []


class Sorm(Form):
    """The second-order approximation of Hohenbichler and Rackwitz, from curvatures.

    Its error is unknown, so the answer has no interval and is never called reliable.
    """

    def probability(
        self, problem: Problem, point: DesignPoint
    ) -> tuple[float, dict[str, object], list[Notice]]:
        first, distance = float(ndtr(-point.index)), abs(point.index)
        try:
            curvatures = _curvatures(problem, point) * math.copysign(1, point.index)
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
        if point.index < 0:
            breitung, far_side = 1 - breitung, 1 - far_side
        return far_side, details | {"breitung": breitung}, []


def _curvatures(problem: Problem, point: DesignPoint) -> Array:
    """The boundary's principal curvatures, positive where it bends into the event."""
    step = float(np.clip(3 * point.noise**0.25, CURVATURE_STEP, 2 * LONGEST_STEP))
    tangents = np.linalg.svd(point.gradient[None])[2][1:] * step
    rows, columns = np.triu_indices(len(tangents))
    if 2 * len(rows) >= problem.remaining:
        raise _OutOfCallsError
    offsets = tangents[rows] + tangents[columns]
    margins = _margins(problem, np.vstack([point.u, point.u + offsets, point.u - offsets]))
    # Second differences along a + b give H(a, a) + 2·H(a, b) + H(b, b).
    along = np.zeros((len(tangents), len(tangents)))
    along[rows, columns] = along[columns, rows] = (
        margins[1:].reshape(2, -1).sum(axis=0) - 2 * margins[0]
    )
    hessian = (along - np.diag(along) / 4 - np.diag(along)[:, None] / 4) / 2 / step**2
    return np.linalg.eigvalsh(-hessian / math.hypot(*point.gradient))

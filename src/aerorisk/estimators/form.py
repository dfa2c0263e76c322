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
from ..reading.errors import InputError

STEP = 1e-4
CURVATURE_STEP = 0.02
STARTS = 4
FARTHEST = 37.0


@dataclass(frozen=True)
class DesignPoint:
    """The point of the event's boundary that is nearest the origin."""

    u: Array
    gradient: Array

    @property
    def index(self) -> float:
        """Hasofer and Lind's: negative when the origin is in the event."""
        return float(self.u @ unit(self.gradient))


class _GivenUpError(Exception):
    """The search has no calls left, or nothing to follow."""


def _margins(problem: Problem, points: Array) -> Array:
    """Positive in the event."""
    assert problem.goal.event
    if len(points) > problem.remaining:
        raise _GivenUpError
    margins = problem.evaluate(points).scores - problem.goal.event.threshold
    if not np.isfinite(margins).all():
        raise _GivenUpError
    return margins


def _slope(problem: Problem, u: Array) -> tuple[float, Array]:
    margins = _margins(
        problem, np.vstack([u, u + STEP * np.eye(len(u)), u - STEP * np.eye(len(u))])
    )
    forward, backward = margins[1:].reshape(2, -1)
    if not (gradient := (forward - backward) / (2 * STEP)).any():
        raise _GivenUpError
    return float(margins[0]), gradient


def _search(problem: Problem, u: Array) -> DesignPoint:
    """Hasofer-Lind-Rackwitz-Fiessler steps with Zhang and Der Kiureghian's line search."""
    for _ in range(100):
        margin, gradient = _slope(problem, u)
        length = math.hypot(*gradient)
        normal, gap = gradient / length, margin / length
        step = (u @ normal - gap) * normal - u
        if abs(gap) < 1e-5 and np.linalg.norm(step) < 1e-3 * max(math.hypot(*u), 1):
            return DesignPoint(u, gradient)
        penalty = (2 * math.hypot(*u) + 10) / length
        step *= 3 / max(math.hypot(*step), 3)
        for _ in range(12):
            tried = u + step
            if tried @ tried / 2 + penalty * abs(
                _margins(problem, tried[None])[0]
            ) < u @ u / 2 + penalty * abs(margin):
                break
            step /= 2
        if np.linalg.norm(u := tried) > FARTHEST:
            break
    raise _GivenUpError


def design_points(problem: Problem, rng: Generator) -> list[DesignPoint]:
    """The distinct ends of a search from the origin and of a few from elsewhere, nearest first."""
    found: list[DesignPoint] = []
    others = 2 * unit(rng.standard_normal((STARTS // 2, problem.dimension)))
    for start in [np.zeros(problem.dimension), *others, *-others]:
        try:
            point = _search(problem.within(problem.remaining // 2) if found else problem, start)
        except _GivenUpError:
            continue
        if all(np.linalg.norm(point.u - other.u) > 0.3 for other in found):
            found.append(point)
    return sorted(found, key=lambda point: abs(point.index))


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
        points = design_points(problem, rng)
        if not points:
            message = (
                "No design point was found: the output may be flat, rough or unable to reach the "
                'threshold. Use method = "auto".'
            )
            return Answer(Estimate(math.nan, 0.0, 1.0), [Notice("no-design-point", message, True)])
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
                f"Reliability index {point.index:.4f}. Design point: {inputs.sentence(design)}."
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
        except _GivenUpError:
            raise InputError(
                f"sorm needs {problem.dimension**2:,} more calls, with finite outputs; raise the "
                "budget"
            ) from None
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
    tangents = np.linalg.svd(point.gradient[None])[2][1:] * CURVATURE_STEP
    rows, columns = np.triu_indices(len(tangents))
    if 2 * len(rows) >= problem.remaining:
        raise _GivenUpError
    offsets = tangents[rows] + tangents[columns]
    margins = _margins(problem, np.vstack([point.u, point.u + offsets, point.u - offsets]))
    # Second differences along a + b give H(a, a) + 2·H(a, b) + H(b, b).
    along = np.zeros((len(tangents), len(tangents)))
    along[rows, columns] = along[columns, rows] = (
        margins[1:].reshape(2, -1).sum(axis=0) - 2 * margins[0]
    )
    hessian = (along - np.diag(along) / 4 - np.diag(along)[:, None] / 4) / 2 / CURVATURE_STEP**2
    return np.linalg.eigvalsh(-hessian / math.hypot(*point.gradient))

"""The contour question: where is a ship, aircraft or person hit with over a given probability?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from aerorisk import (
    Answer,
    Array,
    Check,
    Estimate,
    Goal,
    InputError,
    Model,
    Problem,
    Question,
    Record,
    Solver,
    short,
)

from .geometry.earth import RADIUS_M
from .landing_model import LandingModel

# The smallest budget of the `footprint` method. A contour needs twice as many calls.
MIN_BUDGET = 2000

HitProbability = Annotated[float, Field(ge=1e-20, lt=1)]


class ContourGoal(Goal):
    """The goal of mapping the hit probability everywhere, to which no single score leads.

    Only `footprint` can answer it, and that method reads nothing but its three attributes.
    """

    def __init__(
        self, target_area_m2: float | None, probabilities: list[float], altitude_m: float | None
    ) -> None:
        self.target_area_m2 = target_area_m2
        self.probabilities = probabilities
        self.altitude_m = altitude_m


@dataclass(frozen=True)
class ContourLevel(Record):
    """The region in which the hit probability exceeds `probability`, and when pieces arrive."""

    probability: float
    area: float
    interval: tuple[float, float]
    geometry: dict[str, Any]
    first_s: float | None
    last_s: float | None


class Contour(Question):
    """Where a target, on the ground or at an altitude, is hit with more than each probability."""

    target_area_m2: float | None = Field(None, gt=0, le=1e10)
    probability: (
        HitProbability | Annotated[list[HitProbability], Field(min_length=1, max_length=10)]
    )
    altitude_m: float | None = Field(None, ge=-1000, le=1e6)

    def goal(self, model: Model) -> ContourGoal:
        if not isinstance(model, LandingModel):
            raise InputError("a contour needs a fallout model")
        if self.method not in ("auto", "footprint") or (self.budget or np.inf) < 2 * MIN_BUDGET:
            raise InputError(f'a contour needs the method "footprint" and {2 * MIN_BUDGET:,} calls')
        if self.target_area_m2 is None and not (model.debris or model.population):
            raise InputError("give target_area_m2; for a person, the model needs a casualty area")
        probabilities = list(dict.fromkeys(np.ravel(self.probability).tolist()))
        return ContourGoal(self.target_area_m2, probabilities, self.altitude_m)

    def subject(self, model: Model) -> str:
        target = f"a target of {self.target_area_m2:,g} m²" if self.target_area_m2 else "a person"
        height = f" at an altitude of {self.altitude_m:,g} m" if self.altitude_m else ""
        return (
            f"The area in which {target}{height} is hit with a probability of over "
            f"{short(np.min(self.probability))}"
        )

    def unit(self, model: Model) -> str:
        return "m²"

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        answer = solve(problem, rng)
        assert isinstance(answer, Answer)
        return answer

    def adds_up(self, model: Model) -> bool:
        """The hit probability already counts every piece, and an area is not multiplied."""
        return False

    def envelope(self, answers: Sequence[Answer], points: Array) -> Answer:
        """Return the convex hull of each level's contours, which also covers those in between."""
        by_level = list(zip(*(answer.levels or () for answer in answers), strict=True))
        levels = [_convex_hull(contours, points) for contours in by_level]
        largest = min(levels, key=lambda level: level.probability)
        estimate = Estimate(largest.area, *largest.interval)
        checks = [check for contours in by_level for check in _check_none_vanishes(contours)]
        return replace(answers[0], estimate=estimate, levels=levels, checks=checks)


def _check_none_vanishes(contours: Sequence[ContourLevel]) -> Iterator[Check]:
    """Yield a failed check for a contour that is empty at only some of the parameter values.

    As the scatter grows, a contour first widens and then vanishes, so its largest extent may lie
    anywhere between two cases, and their outlines do not show where.
    """
    empty = sum(not contour.area for contour in contours)
    if 0 < empty < len(contours):
        finding = (
            f"The contour for {short(contours[0].probability)} is empty in {empty} of the "
            f"{len(contours)} cases, and may be largest somewhere between them."
        )
        remedy = "Narrow the ranges to the values at which the contour exists."
        yield Check("worst-case", False, finding, "cases-not-searched", remedy)


def _convex_hull(contours: Sequence[ContourLevel], points: Array) -> ContourLevel:
    """Return the hull of several contours, with the relative error of the largest of them."""
    import shapely

    from .contour_envelope import enclosing_hull

    largest = max(contours, key=lambda contour: contour.area)
    shapes = [shapely.geometry.shape(contour.geometry) for contour in contours]
    # Moving an outline outwards by this distance adds the uncertain part of its area.
    error_m = max(
        (contour.interval[1] - contour.area) / (shape.length or math.inf)
        for contour, shape in zip(contours, shapes, strict=True)
    )
    hull = shapely.orient_polygons(enclosing_hull(shapes, points).buffer(error_m, quad_segs=2))
    if not (largest.area and hull.area):
        return max(contours, key=lambda contour: contour.interval[1])
    # The chart stretches areas by the angle from its centre over that angle's sine.
    angle = np.hypot(hull.centroid.x, hull.centroid.y) / RADIUS_M
    area = max(float(hull.area * np.sinc(angle / np.pi)), largest.area)
    low, high = (end * area / largest.area for end in largest.interval)
    first_times = [each.first_s for each in contours if each.first_s is not None]
    last_times = [each.last_s for each in contours if each.last_s is not None]
    return ContourLevel(
        largest.probability,
        area,
        (low, high),
        hull.__geo_interface__,
        min(first_times, default=None),
        max(last_times, default=None),
    )

"""The contour question: where is a ship, aircraft or person hit with over a given probability?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Annotated, Any, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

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

from .dynamics.debris import PERSON_WIDTH_M
from .geometry.earth import RADIUS_M
from .impacts import Impacts, least_budget_for
from .landings import Landings

METHODS = ("auto", "footprint", "kernel-density")
# A piece is taken to descend at least this fast, which limits the area that a target sweeps.
MIN_DESCENT_MPS = 1.0

HitProbability = Annotated[float, Field(ge=1e-20, lt=1)]


class ContourGoal(Goal):
    """The goal of mapping the hit probability everywhere, to which no single score leads."""

    def __init__(self, contour: "Contour") -> None:
        self.contour = contour
        self.probabilities = list(dict.fromkeys(np.ravel(contour.probability).tolist()))
        self.score = itemgetter("distance_m")

    def hit_areas_m2(self, landings: Landings) -> Array:
        """Return the area within which each piece hits the target.

        A piece hits if any part of it does. A moving target also sweeps its front through the air
        while the piece passes its level; its heading is unknown, so the speeds add in quadrature.
        """
        contour, casualty_areas_m2 = self.contour, landings.casualty_areas_m2
        if contour.target_area_m2 is None:
            return casualty_areas_m2
        if landings.piece_areas_m2 is None:
            widths_m = np.maximum(np.sqrt(casualty_areas_m2) - PERSON_WIDTH_M, 0)
        else:
            widths_m = np.sqrt(landings.piece_areas_m2)
        areas_m2 = (math.sqrt(contour.target_area_m2) + widths_m) ** 2
        if contour.target_front_area_m2 is None:
            return areas_m2
        speeds, descents = landings.speeds_mps, landings.descent_speeds_mps
        if speeds is None or descents is None:
            raise InputError(
                "a moving target needs the speeds of the pieces, which this model lacks"
            )
        across = np.sqrt(
            np.maximum((contour.target_speed_mps or 0) ** 2 + speeds**2 - descents**2, 0)
        )
        fronts_m2 = (math.sqrt(contour.target_front_area_m2) + widths_m) ** 2
        return areas_m2 + fronts_m2 * np.nan_to_num(across / np.maximum(descents, MIN_DESCENT_MPS))

    @property
    def details(self) -> dict[str, Any]:
        """The details that every contour's answer has."""
        target = "person" if self.contour.target_area_m2 is None else "ship"
        is_aircraft = self.contour.altitude_m and self.contour.target_area_m2
        return {
            "outputs": ["east_m", "north_m"],
            "target": "aircraft" if is_aircraft else target,
            "depends_on": (
                "The expected number of falling pieces. Each hit probability is proportional to it."
            ),
        }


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
    """Where a target, on the ground or at an altitude, is hit with more than each probability.

    Each of the result's `levels` has `probability`, `area` in m², its `interval`, `geometry` in the
    model's `east_m` and `north_m`, and `first_s` and `last_s` on the trajectory's clock. The
    probability that a piece arrives anywhere in the contour outside those times is less than the
    contour's `probability`. The estimate is the largest area.
    """

    target_area_m2: float | None = Field(None, gt=0, le=1e10)
    """The area of a ship or an aircraft, seen from above. A piece hits it within (√target +
    √piece)². Without it the target is a person, and each piece has its casualty area."""
    probability: (
        HitProbability | Annotated[list[HitProbability], Field(min_length=1, max_length=10)]
    )
    """One hit probability, or a list of up to 10."""
    altitude_m: float | None = Field(None, ge=-1000, le=1e6)
    """The target's altitude, by default the ground. Only pieces that descend through it count."""
    target_speed_mps: float | None = Field(None, gt=0, le=3000)
    """The speed at which the target sweeps its front through the pieces."""
    target_front_area_m2: float | None = Field(None, gt=0, le=1e10)
    """The area of that front. It is multiplied by the target's speed over the pieces' speed of
    descent."""

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        keys = self.target_speed_mps, self.target_front_area_m2
        if any(keys) and not (all(keys) and self.target_area_m2):
            raise InputError(
                "a moving target needs target_speed_mps, target_front_area_m2 and target_area_m2"
            )
        return self

    def goal(self, model: Model) -> ContourGoal:
        if not isinstance(model, Impacts):
            raise InputError("a contour needs a fallout model, or another model of impacts")
        if self.method not in METHODS:
            raise InputError('a contour needs the method "footprint" or "kernel-density"')
        least_budget = 2 * least_budget_for(model)
        if self.budget and self.budget < least_budget:
            raise InputError(f"a contour needs {least_budget:,} calls")
        is_aloft = self.altitude_m is not None or self.target_speed_mps
        if is_aloft and not getattr(model, "stops_at_altitude", False):
            raise InputError(
                "this model gives only impacts on the ground, so a target can have no altitude or "
                "speed; to map another altitude, make the simulator stop there"
            )
        has_area = any(getattr(model, name, None) for name in ("debris", "casualty_area_m2"))
        if self.target_area_m2 is None and not (has_area or model.ground.people):
            raise InputError("give target_area_m2; for a person, the model needs a casualty area")
        return ContourGoal(self)

    def subject(self, model: Model) -> str:
        target = f"a target of {self.target_area_m2:,g} m²" if self.target_area_m2 else "a person"
        height = f" at an altitude of {self.altitude_m:,g} m" if self.altitude_m else ""
        if self.target_speed_mps:
            height += f", moving at {self.target_speed_mps:g} m/s,"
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

"""The contour question: where is a ship, aircraft or person hit with over a given probability?"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from aerorisk import Answer, Array, Estimate, Goal, InputError, Model, Problem, Question, short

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
        self.score = lambda outputs: outputs["distance_m"]

    def reached(self, sample: Any, level: Any) -> bool:
        return True

    def importance(self, sample: Any) -> Array:
        return np.ones(len(sample))

    def estimates(self, sample: Any) -> list[Estimate]:
        return []

    def edge(self, sample: Any) -> Any:
        return sample.batch.level(1)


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

    def answer(self, problem: Problem, solve: Callable[..., Any], rng: Generator) -> Answer:
        answer = solve(problem, rng)
        assert isinstance(answer, Answer)
        return answer

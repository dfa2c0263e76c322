"""The method for falls: risks to people, contours, and any question about several pieces."""

from numpy.random import Generator

from aerorisk import Answer, Estimator, Goal, Model, Problem, WeightedSample

from ..contour import LEAST_BUDGET, Coverage
from ..landing_model import LandingModel
from .asset_hits import hits, targets


def _is_own(goal: Goal) -> bool:
    """Whether it is read from the density of the landings, and not from a sample."""
    asked = goal.mean_of, goal.largest_by
    return isinstance(goal, Coverage) or asked in (
        ("casualties", None),
        ("individual_risk", "place"),
    )


class Footprint(Estimator):
    """Importance sampling of falls, by class of piece and time of failure.

    Wide draws in every class and span of time find where people can be reached, and rounds of
    draws then gather there. Hits on a large place are counted. For a small place, a person or a
    ship, each landing is spread into a narrow kernel, whose effect is measured and put in the
    interval. A mode's probability is only ever a weight.
    """

    default_budget = 200_000
    least_budget = LEAST_BUDGET

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if isinstance(model, LandingModel) else "only answers for a fallout model"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        assert isinstance(model, LandingModel)
        return 10.0 * (_is_own(goal) or model.schedule.varies)

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        sentence = (
            "Every class of piece and span of time had draws of up to three times the usual "
            "scatter, and every place that their kernels reached was weighed, however small."
        )
        return sentence if _is_own(goal) or targets(model, goal) else None

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return 8.0 * budget * (10 * model.inputs.dimension + 100)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        from . import casualties, contours, events
        from . import individual_risk as exposure
        from .evaluator import Flights
        from .sampler import Sampler

        model, goal = problem.model, problem.goal
        assert isinstance(model, LandingModel)
        level_m = goal.altitude_m if isinstance(goal, Coverage) else None
        flights = Flights(model, problem.remaining, problem, level_m)
        if assets := targets(model, goal):
            return hits(flights, assets, rng)
        sampler = Sampler(flights, rng)
        if isinstance(goal, Coverage):
            return contours.contours(sampler, goal.area_m2, goal.probabilities)
        if not (_is_own(goal) and model.population):
            return events.sample_for(sampler, goal)
        read = exposure.most_exposed if goal.largest_by else casualties.casualties
        return read(sampler, model.population)

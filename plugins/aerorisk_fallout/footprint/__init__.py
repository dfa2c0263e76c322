"""The estimator for falls: risks to people, contours, and any question about several pieces."""

from numpy.random import Generator

from aerorisk import Answer, Estimator, Goal, Model, Problem, WeightedSample

from ..contour import MIN_BUDGET, ContourGoal
from ..landing_model import LandingModel
from .asset_tiles import target_assets


def _uses_landing_density(goal: Goal) -> bool:
    """Return whether the answer is computed from the density of landings, and not from a sample."""
    if isinstance(goal, ContourGoal):
        return True
    return (goal.mean_of, goal.largest_by) in (("casualties", None), ("individual_risk", "place"))


class Footprint(Estimator):
    """Importance sampling of falls, by debris class and time of failure.

    Exploration samples in every class and interval of time find where people can be reached, and
    adaptive rounds then concentrate the samples there. Hits on a large place are counted. For a
    small place, a person or a ship, each landing is spread into a narrow kernel, whose effect is
    measured and included in the interval. A failure mode's probability is only used as a weight.
    """

    default_budget = 200_000
    least_budget = MIN_BUDGET
    # Its answers without a sample all come with a guarantee, so none needs a cross-check.
    returns_sample = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        return None if isinstance(model, LandingModel) else "only answers for a fallout model"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        assert isinstance(model, LandingModel)
        return 10.0 if _uses_landing_density(goal) or model.schedule.is_random else 0.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        if not (_uses_landing_density(goal) or target_assets(model, goal)):
            return None
        return (
            "Every debris class and interval of time was sampled with up to three times the usual "
            "scatter, and every place that those samples' kernels reached is included, however "
            "small."
        )

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return 8.0 * budget * (10 * model.inputs.dimension + 100)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        # These load numba, which would slow the start of every command.
        from .asset_hits import estimate_asset_hits
        from .casualties import estimate_casualties
        from .contours import estimate_contours
        from .evaluator import FallEvaluator
        from .events import sample_for_goal
        from .individual_risk import estimate_individual_risk
        from .sampler import AdaptiveSampler

        model, goal = problem.model, problem.goal
        assert isinstance(model, LandingModel)
        stop_altitude_m = goal.altitude_m if isinstance(goal, ContourGoal) else None
        evaluator = FallEvaluator(model, problem.remaining, problem, stop_altitude_m)
        if goal.event and (assets := target_assets(model, goal)):
            return estimate_asset_hits(evaluator, assets, goal.event, rng)
        sampler = AdaptiveSampler(evaluator, rng)
        if isinstance(goal, ContourGoal):
            return estimate_contours(sampler, goal.target_area_m2, goal.probabilities)
        if not (_uses_landing_density(goal) and model.population):
            return sample_for_goal(sampler, goal)
        if goal.largest_by:
            return estimate_individual_risk(sampler, model.population)
        return estimate_casualties(sampler, model.population)

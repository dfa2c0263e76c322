"""The estimator for falls: risks to people, contours, and any question about several pieces."""

from numpy.random import Generator

from aerorisk import Answer, Estimator, Goal, Model, Problem, WeightedSample

from ..conditional_casualties import ConditionalGoal, people_at_risk, uses_landing_density
from ..contour import ContourGoal
from ..impacts import MIN_SIMULATOR_BUDGET, Impacts, is_smooth, least_budget_for
from .asset_tiles import target_assets


class Footprint(Estimator):
    """Importance sampling of falls, by debris class and time of failure.

    Exploration samples in every class and interval of time find where people can be reached, and
    adaptive rounds then concentrate the samples there. Hits on a large place are counted. For a
    small place, a person or a ship, each landing is spread into a narrow kernel, whose effect is
    measured and included in the interval. A failure mode's probability is only used as a weight.

    The exploration samples have up to three times the usual scatter, and three adaptive rounds
    follow. A fresh sample gives the answer. The kernel is exact where the impact is linear in the
    inputs. Its width is halved until the answer changes little, and the last change is added to the
    interval and recorded by the check `smoothing`. The checks `effective-points` and
    `agreement-of-stages` also apply.

    An asset's drivers, sensitivity and curve come from the landings whose kernels overlap it. Hits
    on an asset over about 200 km across, or on several at once (`all`), are sampled without
    kernels.

    Pieces that are all thrown at one speed, with no other scatter, pile up at a rim, where the
    individual risk has a wide interval. A target is modelled as a Gaussian of the same area. Where
    pieces scatter over less than the target's width, the individual risk's interval widens by a
    factor of up to e, and a contour fails the check `size-of-target`.

    Another method's risk to people is compared with a short run of this one, which comes out of the
    budget, and is unreliable if it has missed people.
    """

    default_budget = 200_000
    least_budget = MIN_SIMULATOR_BUDGET
    # Its answers without a sample all come with a guarantee, so none needs a cross-check.
    returns_sample = True
    needs_deterministic_model = True

    @classmethod
    def least_budget_for(cls, model: Model) -> int:
        return least_budget_for(model) if isinstance(model, Impacts) else cls.least_budget

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if isinstance(model, Impacts):
            return None
        return "only answers for a fallout model, or another model of impacts"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        assert isinstance(model, Impacts)
        return 10.0 if uses_landing_density(model, goal) or model.schedule.is_random else 0.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str | None:
        assert isinstance(model, Impacts)
        if not (uses_landing_density(model, goal) or target_assets(model, goal)):
            return None
        if not is_smooth(model):
            return (
                "The inputs were sampled with up to three times their usual scatter, and every "
                "place that those samples' kernels reached is included, however small."
            )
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
        from .collective_risk import estimate_casualties, estimate_conditional_casualties
        from .contours import estimate_contours
        from .evaluator import FallEvaluator
        from .events import sample_for_goal
        from .individual_risk import estimate_individual_risk
        from .sampler import AdaptiveSampler

        model, goal = problem.model, problem.goal
        assert isinstance(model, Impacts)
        stop_altitude_m = goal.contour.altitude_m if isinstance(goal, ContourGoal) else None
        evaluator = FallEvaluator(model, problem.remaining, problem, stop_altitude_m)
        if goal.event and (assets := target_assets(model, goal)):
            return estimate_asset_hits(evaluator, assets, goal.event, rng)
        sampler = AdaptiveSampler(evaluator, rng)
        if isinstance(goal, ContourGoal):
            return estimate_contours(sampler, goal)
        if not (people := people_at_risk(model, goal)):
            return sample_for_goal(sampler, goal)
        if isinstance(goal, ConditionalGoal):
            return estimate_conditional_casualties(sampler, people, goal.period_s)
        if goal.largest_by:
            return estimate_individual_risk(sampler, people)
        return estimate_casualties(sampler, people)

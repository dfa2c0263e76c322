"""The estimator for impact points that cannot be steered: a file of them, or a random simulator."""

from numpy.random import Generator

from aerorisk import Answer, Estimator, Goal, Model, Problem

from ..conditional_casualties import ConditionalGoal, people_at_risk, uses_landing_density
from ..contour import ContourGoal
from ..impacts import Impacts, is_smooth


class KernelDensity(Estimator):
    """Risks to people and contours from a plain random sample of impact points.

    Hits on large places are counted. A small place or a person gets a Gaussian kernel density,
    whose bandwidth is halved until that changes little, and the last change is in the interval.
    The interval is Fay and Feuer's for a weighted count, so its upper end allows for about four
    more points in the worst place than were seen.
    """

    default_budget = 20_000
    least_budget = 100
    returns_sample = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if not (isinstance(model, Impacts) and uses_landing_density(model, goal)):
            return "only gives the risks to people and the contours of a model of impacts"
        return "needs a model with one kind of piece" if model.schedule.is_random else None

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        assert isinstance(model, Impacts)
        return 0.0 if is_smooth(model) else 5.0

    @classmethod
    def guarantee(cls, model: Model, goal: Goal) -> str:
        return "The points are a random sample, and nothing rarer than they can show is claimed."

    def run(self, problem: Problem, rng: Generator) -> Answer:
        # These load scikit-learn and numba, which would slow the start of every command.
        from .contours import estimate_contours
        from .points import Points
        from .risks import estimate_casualties, estimate_individual_risk

        model, goal = problem.model, problem.goal
        assert isinstance(model, Impacts)
        points = Points.of(problem, model, rng)
        if isinstance(goal, ContourGoal):
            return estimate_contours(points, model, goal, rng)
        people = people_at_risk(model, goal)
        assert people
        if goal.largest_by:
            return estimate_individual_risk(points, people, rng)
        is_conditional = isinstance(goal, ConditionalGoal)
        given = model.schedule.failure_probability if is_conditional else None
        return estimate_casualties(points, people, 1 / (given or 1))

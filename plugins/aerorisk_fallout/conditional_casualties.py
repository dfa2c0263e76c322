"""The casualties given the worst failure at the worst time, as 14 CFR 450.101(c)(2) asks."""

from operator import itemgetter

from numpy.random import Generator
from pydantic import Field

from aerorisk import Answer, Goal, InputError, Model, Problem, Question, Solver

from .contour import METHODS, ContourGoal
from .exposure.ground import PUBLIC, People
from .impacts import Impacts

DEFAULT_PERIOD_S = 1.0
MAX_PERIODS = 100_000


class ConditionalGoal(Goal):
    """The goal of finding the largest conditional expected casualties over modes and periods."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self.score = itemgetter(PUBLIC.distance)


class ConditionalCasualties(Question):
    """The expected casualties given a failure: the largest over modes and periods of flight.

    Each mode's time is divided into equal periods. The upper end of the interval also covers the
    periods that lie halfway between those. Planned releases are not failures, and are left out.
    """

    period_s: float = Field(DEFAULT_PERIOD_S, gt=0)
    """The longest period into which each failure mode's time is divided."""

    def goal(self, model: Model) -> ConditionalGoal:
        if not (isinstance(model, Impacts) and model.ground.people_of(PUBLIC.casualties)):
            raise InputError("conditional casualties need a model of impacts with a population")
        if self.method not in METHODS:
            raise InputError(
                'conditional casualties need the method "footprint" or "kernel-density"'
            )
        schedule = model.schedule
        if schedule.modes and not schedule.pieces[:, ~schedule.is_planned].any():
            raise InputError("every release is planned, so there is no failure to condition on")
        if schedule.stops_s.max() - schedule.starts_s.min() > MAX_PERIODS * self.period_s:
            raise InputError(f"period_s divides the flight into over {MAX_PERIODS:,} periods")
        return ConditionalGoal(self.period_s)

    def subject(self, model: Model) -> str:
        return "The expected number of casualties, given the worst failure at the worst time,"

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        answer = solve(problem, rng)
        assert isinstance(answer, Answer)
        return answer

    def adds_up(self, model: Model) -> bool:
        """The answer already counts every piece."""
        return False


def people_at_risk(model: Impacts, goal: Goal) -> People | None:
    """Return the people whose collective, conditional or individual risk is the goal."""
    if isinstance(goal, ConditionalGoal):
        return model.ground.people_of(PUBLIC.casualties)
    asked = goal.mean_of, goal.largest_by
    return next((each for each in model.ground.people if asked in each.group.risks), None)


def uses_landing_density(model: Impacts, goal: Goal) -> bool:
    """Return whether the answer is computed from the density of landings, and not from a sample."""
    return isinstance(goal, ContourGoal) or people_at_risk(model, goal) is not None

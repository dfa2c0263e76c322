"""Active-learning kriging for slow models, with an audit by fresh calls."""

from numpy.random import Generator

from ...core.goal import Goal
from ...core.model import Model
from ...core.problem import Estimator, Problem
from ...core.sample import WeightedSample
from ..mixture import Mixture
from .limits import INTEGRATION_CALLS, MOST_INPUTS


class Kriging(Estimator):
    """A Gaussian-process surrogate, learnt from few calls and then audited by fresh ones.

    Rounds of calls go where the surrogate is least sure which side of the limit state a likely
    point is on. It is then frozen and integrated at no call. The last calls count how often its
    sign is wrong, which corrects the answer and gives the interval. If sampling would do better
    with the calls that are left, `mixture` takes over.
    """

    default_budget = 300
    least_budget = 20
    # From here `mixture` alone is good to about 0.5%, in a tenth of the time.
    most_budget = 9999
    uses_earlier_calls = True
    returns_sample = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        able = goal.event or (goal.exceedances and goal.sign)
        return None if able else "only gives probabilities and quantiles"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 2.0 * (model.inputs.dimension <= MOST_INPUTS)

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        return Mixture.memory(model, max(budget, INTEGRATION_CALLS))

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        from .stages import audited_sample

        return audited_sample(problem, rng)

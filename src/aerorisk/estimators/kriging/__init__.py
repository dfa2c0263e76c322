"""Active-learning kriging for slow models, with an audit by new model calls.

This file declares the method. The run itself begins in `stages`, which is imported only when it is
needed, to keep start-up fast.
"""

from numpy.random import Generator

from ...core.goal import Goal
from ...core.model import Model
from ...core.problem import Estimator, Problem, peak_bytes
from ...core.sample import WeightedSample
from ..mixture import Mixture
from .limits import INTEGRATION_CALLS, MAX_INPUTS


class Kriging(Estimator):
    """A Gaussian-process surrogate, trained on few calls and then audited with new ones.

    Rounds of calls go to probable points where the surrogate is least sure which side of the limit
    state they are on. The surrogate is then fixed, and integrated without calling the model. The
    last calls count how often it misclassifies a point, which corrects the answer and gives the
    interval. If sampling would do better with the calls that are left, `mixture` takes over.
    """

    default_budget = 300
    least_budget = 20
    # With a larger budget, `mixture` alone is accurate to about 0.5% and takes a tenth of the time.
    most_budget = 9999
    uses_earlier_calls = True
    returns_sample = True

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        is_quantile = goal.exceedances and goal.sign
        return None if goal.event or is_quantile else "only gives probabilities and quantiles"

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        has_seed = model.inputs.unordered.any()
        return 2.0 if model.inputs.dimension <= MAX_INPUTS and not has_seed else 0.0

    @classmethod
    def memory(cls, model: Model, budget: int) -> float:
        # The points at which the surrogate is integrated do not hold the model's vector outputs.
        integration = peak_bytes(model.inputs.dimension, len(model.outputs), INTEGRATION_CALLS)
        return max(Mixture.memory(model, budget), integration)

    def run(self, problem: Problem, rng: Generator) -> WeightedSample:
        from .stages import run_kriging

        return run_kriging(problem, rng)

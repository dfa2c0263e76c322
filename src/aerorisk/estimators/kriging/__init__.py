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

    1. The first design is a widened Latin hypercube of about a seventh of the calls. The process
       has a Matérn 5/2 kernel with a length scale for each input, linear and quadratic trends, and
       a noise term. Maximum likelihood chooses between standard normal space and the inputs' own
       units, and between the output, its logarithm, its square and its asinh. Each condition of
       `any` or `all` has its own process.
    2. Rounds of up to 8 calls (more beyond 80 training points) go where they most reduce the
       variance along the limit state, and to the design point of every failure mode that a call has
       found. The size of a round depends on the budget alone, so any number of workers gives the
       same result.
    3. After two rounds, the exploration samples join the training points. They take 30% of the
       calls, and at most 150. If that is too few for a reliable search, opposite corners of the box
       that holds them are evaluated once the surrogate is accurate.
    4. The audit spends a fifth of the calls where misclassification is most likely. Each
       misclassified point counts for the probability that it represents. The interval comes from
       the sampling error of that correction, or from the prediction errors at those calls if they
       imply more.

    Training ends at 700 points, or when the probability that is expected to be misclassified is
    under 0.05% of the answer or half of `precision`, so much of a large budget may be left.
    `mixture` can take over only if 1,200 calls remain. With over 200 inputs, an output that never
    varies or a stochastic model, the method switches to sampling at once.

    No surrogate can predict a crash of the model. With `invalid = "event"`, a failed call ends the
    training, and the remaining calls go to sampling. If there are 1,200 calls or more, all of them
    go to sampling from the start.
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

"""The question that asks how much of an output's variance is due to each input."""

from numpy.random import Generator

from ..core.correlation import family_of
from ..core.model import Model
from ..core.problem import Problem, Solver
from ..core.results import Answer
from ..core.variance_goal import VarianceShares
from ..reading.errors import InputError
from .base import Question, check_outputs, output_name

METHODS = ("auto", "saltelli", "runs")


class Sobol(Question):
    """The first-order and total Sobol index of each input. The answer is the largest index.

    Correlated inputs are refused, because the variance that they cause together cannot be divided
    between them. A multivariate normal or a process counts as one input. So does every vector, if
    there are more than 40 components in all. Ranges are refused. A fitted input is taken at its
    best fit, so a limit is then not judged.
    """

    output: str | None = None
    """The output, if the model has several."""

    def goal(self, model: Model) -> VarianceShares:
        check_outputs(model, [self.output])
        if self.method not in METHODS:
            raise InputError(f'method {self.method!r} gives no Sobol indices; use method = "auto"')
        if pairs := [pair for pair in model.inputs.stated_correlations if _is_dependent(pair[2])]:
            raise InputError(
                f"Sobol indices need independent inputs, and {pairs[0][0]} and {pairs[0][1]} are "
                "correlated: the variance that they cause together cannot be divided between "
                "them. Remove the correlation, or join them in one multivariate-normal input"
            )
        return VarianceShares(self.output)

    def subject(self, model: Model) -> str:
        label = model.inputs.glossary[output_name(model, self.output)].label
        return f"The largest share of the variance of {label} that is due to one input alone"

    def adds_up(self, model: Model) -> bool:
        return False

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        found = solve(problem, rng)
        assert isinstance(found, Answer)
        return found


def _is_dependent(correlation: float) -> bool:
    return bool(correlation) or family_of(correlation) != "gaussian"

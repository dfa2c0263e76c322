"""The goal of a question about Sobol indices."""

from collections.abc import Mapping

from .goal import Goal, select
from .integrand import Integrand
from .numerics import Array
from .sample import WeightedSample


class VarianceShares(Goal):
    """The goal of dividing the variance of one output among the inputs."""

    def __init__(self, output: str | None) -> None:
        def score(outputs: Mapping[str, Array]) -> Array:
            return select(outputs, output)

        self.score = score

    def importance(self, sample: WeightedSample) -> Array:
        return sample.weights

    def integrands(self, sample: WeightedSample) -> list[Integrand]:
        return []

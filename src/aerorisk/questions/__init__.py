"""The built-in kinds of question. Each reads its answer from the weighted sample of any method."""

from .base import Question
from .expectation import Expectation
from .probability import Probability
from .quantile import Quantile
from .sobol import Sobol
from .zone import Zone

__all__ = ["KINDS", "Expectation", "Probability", "Quantile", "Question"]

KINDS: dict[str, type[Question]] = {
    "probability": Probability,
    "quantile": Quantile,
    "expectation": Expectation,
    "zone": Zone,
    "sobol": Sobol,
}

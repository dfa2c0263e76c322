"""The kinds of question, each written once over the weighted sample."""

from .base import Question
from .probability import Probability

__all__ = ["KINDS", "Question"]

KINDS: dict[str, type[Question]] = {
    "probability": Probability,
}

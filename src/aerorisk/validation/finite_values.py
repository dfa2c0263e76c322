"""Did every call that counts towards a mean give a value to average?"""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.problem import Problem
from ..core.sample import WeightedSample

NAME = "finite-values"


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """A method may leave points out of its sample, so the count is of all its calls."""
    if problem.goal.terms(sample.batch) is None:
        return
    dropped = max(problem.tally.undefined, np.count_nonzero(problem.goal.undefined(sample.batch)))
    if not dropped:
        yield Check(
            NAME, True, "Every call of the method that counts towards the mean gave a finite value."
        )
        return
    finding = (
        f"Of the calls that count towards the mean, {dropped:,} failed or gave infinity, so the "
        "mean is undefined or infinite; the estimate is that of the rest."
    )
    yield Check(NAME, False, finding, "undefined-mean", "Mend the model, or ask for a quantile.")

"""The check that every call that counts towards a mean returned a finite value.

`finite-values` fails if such a call failed or gave infinity (`undefined-mean`).
"""

from collections.abc import Iterator

import numpy as np

from ..core.check import Check
from ..core.problem import Problem
from ..core.sample import WeightedSample

NAME = "finite-values"


def check(problem: Problem, sample: WeightedSample) -> Iterator[Check]:
    """Count the calls without a finite value, if the question is a mean.

    A method may leave points out of its sample, so the count covers all of its calls.
    """
    if problem.goal.terms(sample.batch) is None:
        return
    undefined_in_sample = np.count_nonzero(problem.goal.undefined(sample.batch))
    undefined = max(problem.tally.undefined, undefined_in_sample)
    if not undefined:
        finding = "Every call of the method that counts towards the mean returned a finite value."
        yield Check(NAME, True, finding)
        return
    finding = (
        f"Of the calls that count towards the mean, {undefined:,} failed or returned infinity, so "
        "the mean is undefined or infinite. The estimate covers only the other calls."
    )
    yield Check(NAME, False, finding, "undefined-mean", "Fix the model, or ask for a quantile.")

"""The host's sampling tools and checks, for a plugin's method that keeps a sample of its own."""

import numpy as np

from .core.intervals import student_half_width, variance_of_largest
from .core.numerics import Array, effective_size, resample, sobol_sets
from .core.results import Estimate
from .validation.effective_sample_size import check_effective_size
from .validation.stage_agreement import check_stage_agreement

__all__ = [
    "check_effective_size",
    "check_stage_agreement",
    "effective_size",
    "estimate_sum",
    "estimate_total",
    "resample",
    "sobol_sets",
]


def estimate_total(values: Array, extra_variance: float = 0.0) -> Estimate:
    """Return the sum of independent, identically distributed values, with Student's interval."""
    total = float(values.sum())
    # Scaling keeps the fourth powers of very small or very large values in range.
    scale = float(np.abs(values).max()) or 1.0
    variance = (np.sqrt(extra_variance) / scale) ** 2
    half_width = scale * student_half_width(values / scale, len(values), variance)
    return Estimate(total, total - half_width, total + half_width)


def estimate_sum(terms: Array, groups: Array, group_count: int) -> Estimate:
    """Return the sum of weighted terms from independent quasi-random sets, with its interval.

    `groups` gives each term's set. Such sets can agree by luck, so the largest terms add a
    variance of their own.
    """
    totals = np.bincount(groups, terms, group_count)
    return estimate_total(totals, variance_of_largest(np.abs(terms)))

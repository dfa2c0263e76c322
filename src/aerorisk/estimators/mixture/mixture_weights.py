"""The shares of the candidate densities that minimise the second moment of the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample
from ...densities.proposals import Proposal

# Each step multiplies a share by its relative gradient, which is bounded to prevent overshooting.
OPTIMISATION_STEPS = 40
STEP_FACTOR_BOUNDS = (0.5, 1.5)
# A component with a smaller share would have too few quasi-random points to be evenly covered.
MIN_SHARE = 0.02
# More held-out points than this cost time and change no share, so they are resampled.
MAX_POINTS = 2500
# A uniform term of this weight in the resampling keeps some light points, which may lie far out.
UNIFORM_WEIGHT = 0.25
# This floor keeps exp() off its slow path for subnormal numbers.
MIN_LOG = -200


@dataclass(frozen=True)
class HeldOutSet:
    """Points that estimate a proposal's second moment, as Σ exp(log_costs - log_ratio)."""

    points: Array
    log_costs: Array

    @classmethod
    def of(
        cls, points: Array, contributions: Array, importance: Array, rng: Generator
    ) -> "HeldOutSet":
        """Build the set from importance samples, and resample them if there are too many."""
        log_costs = np.log(contributions) + np.log(importance)
        if len(points) <= MAX_POINTS:
            return cls(points, log_costs)
        weights = contributions / contributions.sum() + UNIFORM_WEIGHT / len(contributions)
        rows, repeats = np.unique(resample(weights, MAX_POINTS, rng), return_counts=True)
        return cls(points[rows], log_costs[rows] + np.log(repeats / weights[rows]))


def best_shares(
    candidates: Sequence[Proposal], fixed: Proposal, fixed_share: float, held_out: HeldOutSet
) -> Array:
    """Return the candidates' shares of what `fixed` leaves, for the least second moment.

    The second moment is convex in the shares (He and Owen 2014). At its minimum, every candidate
    in use has the same gradient, and multiplicative steps approach that point.
    """
    log_ratios = np.array([each.log_ratio(held_out.points) for each in (fixed, *candidates)])
    log_scales = log_ratios.max(axis=0)
    ratios = np.exp(np.maximum(log_ratios - log_scales, MIN_LOG))
    fixed_term = fixed_share / (1 - fixed_share) * ratios[0]
    candidate_ratios = ratios[1:]
    log_costs = held_out.log_costs - log_scales
    costs = np.exp(np.maximum(log_costs - log_costs.max(), MIN_LOG))

    shares = np.full(len(candidates), 1 / len(candidates))
    for _ in range(OPTIMISATION_STEPS):
        gradient = candidate_ratios @ (costs / (fixed_term + shares @ candidate_ratios) ** 2)
        shares = shares * np.clip(gradient / (gradient @ shares), *STEP_FACTOR_BOUNDS)
        shares /= shares.sum()
    shares[shares < min(MIN_SHARE, shares.max())] = 0
    return shares / shares.sum()

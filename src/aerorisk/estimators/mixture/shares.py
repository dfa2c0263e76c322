"""The shares of the candidates that make the weights' second moment least."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ...core.numerics import Array, resample
from ...densities.proposals import MixtureDensity, Proposal

# Each step multiplies a share by its relative gradient, kept in these bounds lest it overshoot.
STEPS, STEP_BOUNDS = 40, (0.5, 1.5)
# Smaller parts would each have too few quasi-random points to be even.
LEAST_SHARE = 0.02
# More points cost time and change no share. Light ones keep a chance, as they may lie far out.
MOST_POINTS, EVEN_ODDS = 2500, 0.25
# Keeps exp() off its slow subnormal path.
LEAST_LOG = -200


@dataclass(frozen=True)
class HeldOutSet:
    """Points on which to judge a proposal: Σ exp(log_costs - log_ratio) is its second moment."""

    points: Array
    log_costs: Array

    @classmethod
    def of(cls, points: Array, terms: Array, importance: Array, rng: Generator) -> "HeldOutSet":
        log_costs = np.log(terms) + np.log(importance)
        if len(points) <= MOST_POINTS:
            return cls(points, log_costs)
        odds = terms / terms.sum() + EVEN_ODDS / len(terms)
        rows, repeats = np.unique(resample(odds, MOST_POINTS, rng), return_counts=True)
        return cls(points[rows], log_costs[rows] + np.log(repeats / odds[rows]))


def best_mixture(
    candidates: Sequence[Proposal], fixed: Proposal, fixed_share: float, held_out: HeldOutSet
) -> MixtureDensity:
    """A part whose share is fixed, with the mixture of candidates that best completes it.

    The second moment is convex in the shares (He and Owen 2014). At its minimum every candidate
    in use has the same gradient, which multiplicative steps approach.
    """
    logs = np.array([each.log_ratio(held_out.points) for each in (fixed, *candidates)])
    top = logs.max(axis=0)
    ratios, log_costs = np.exp(np.maximum(logs - top, LEAST_LOG)), held_out.log_costs - top
    base, ratios = fixed_share / (1 - fixed_share) * ratios[0], ratios[1:]
    costs = np.exp(np.maximum(log_costs - log_costs.max(), LEAST_LOG))
    shares = np.full(len(candidates), 1 / len(candidates))
    for _ in range(STEPS):
        gradient = ratios @ (costs / (base + shares @ ratios) ** 2)
        shares = shares * np.clip(gradient / (gradient @ shares), *STEP_BOUNDS)
        shares /= shares.sum()
    shares[shares < min(LEAST_SHARE, shares.max())] = 0
    best = MixtureDensity.of(*zip(shares, candidates, strict=True))
    return MixtureDensity.of((1 - fixed_share, best), (fixed_share, fixed))

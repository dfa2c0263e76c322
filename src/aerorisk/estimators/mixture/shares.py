"""The shares of the candidates that make the weights' second moment least."""

from collections.abc import Sequence

import numpy as np

from ...densities.proposals import MixtureDensity, Proposal
from .evidence import Trial

ROUNDS = 40
LEAST_SHARE = 0.02


def best_blend(
    candidates: Sequence[Proposal], fixed: MixtureDensity, fixed_share: float, trial: Trial
) -> MixtureDensity:
    """The blend of candidates that best completes a part whose share is fixed.

    The second moment is convex in the shares (He and Owen 2014). At its minimum every candidate
    in use has the same gradient, which multiplicative steps approach.
    """
    logs = np.array([each.log_ratio(trial.points) for each in (fixed, *candidates)])
    top = logs.max(axis=0)
    ratios, log_costs = np.exp(np.maximum(logs - top, -200)), trial.log_costs - top
    base, ratios = fixed_share / (1 - fixed_share) * ratios[0], ratios[1:]
    costs = np.exp(np.maximum(log_costs - log_costs.max(), -200))
    shares = np.full(len(candidates), 1 / len(candidates))
    for done in range(ROUNDS):
        gradient = ratios @ (costs / (base + shares @ ratios) ** 2)
        shares = shares * np.clip(gradient / (gradient @ shares), 0.3, 2) ** (
            0.5 if done < 5 else 1
        )
        shares /= shares.sum()
    # Many small parts would leave each with too few quasi-random points to be even.
    shares[shares < min(LEAST_SHARE, shares.max())] = 0
    return MixtureDensity.of(*zip(shares, candidates, strict=True))

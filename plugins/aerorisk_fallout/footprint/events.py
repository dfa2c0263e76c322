"""A weighted sample for any other question, such as a hit on a vast asset, a zone or a quantile."""

from collections.abc import Callable

import numpy as np

from aerorisk import Array, Batch, Goal, WeightedSample, sampling

from ..impact_model import outputs_of
from .evaluator import FallEvaluator
from .sampler import AdaptiveSampler, LandingSample

MAX_ROUNDS = 7
# A round has reached the event once its terms have this effective sample size.
TARGET_EFFECTIVE_SIZE = 30
# Until then, the proposal also adapts to this share of the pieces, which have the highest scores.
ELITE_SHARE = 0.03

Scorer = Callable[[LandingSample], tuple[Array, Array]]
"""Returns each piece's contribution to the answer, and a score that rises towards the event."""


def adapt_to_event(sampler: AdaptiveSampler, score: Scorer) -> LandingSample:
    """Adapt the sampler until two rounds have reached the event, and return the last sample."""
    sample = sampler.draw_first_round()
    successful_rounds = 0
    for _ in range(MAX_ROUNDS):
        terms, scores = score(sample)
        has_reached = sampling.effective_size(terms) >= TARGET_EFFECTIVE_SIZE
        classes = sampler.model.schedule.debris_classes[sample.strata]
        elite = _elite_weights(sample, classes, terms, scores)
        if has_reached:
            elite /= 3
            successful_rounds += 1
        sampler.adapt(sample, terms / (terms.sum() or 1) + elite)
        if successful_rounds == 2:
            break
        sample = sampler.draw_later_round()
    return sample


def _elite_weights(sample: LandingSample, classes: Array, terms: Array, scores: Array) -> Array:
    """Return normalised weights on the best pieces of each class that has not reached the event.

    Such a class may still turn out to make up most of the answer.
    """
    weights = np.zeros(len(sample))
    for debris_class in np.unique(classes):
        in_class = classes == debris_class
        if sampling.effective_size(terms[in_class]) < TARGET_EFFECTIVE_SIZE:
            threshold = np.quantile(scores[in_class], 1 - ELITE_SHARE, method="lower")
            elite = in_class * sample.weights * (scores >= threshold)
            weights += elite / elite.sum()
    return weights / (weights.sum() or 1)


def as_weighted_sample(
    evaluator: FallEvaluator, sample: LandingSample, goal: Goal
) -> WeightedSample:
    """Return the landings as the host's sample of single pieces, scored by the goal."""
    outputs = outputs_of(evaluator.model, sample.landings)
    scores = goal.score(outputs)
    failed_score = np.inf if evaluator.failures_are_events else -np.inf
    scores = np.where(
        sample.landings.has_failed,
        failed_score,
        np.nan_to_num(scores, nan=-np.inf, posinf=np.inf, neginf=-np.inf),
    )
    u = evaluator.to_model_space(sample.points, sample.strata, sample.time_fractions)
    log_weights = np.log(sample.weights / evaluator.model.schedule.total_pieces)
    batch = Batch(u, outputs, scores)
    return WeightedSample(
        batch,
        log_weights,
        sample.groups,
        sample.replicates,
        stratified=True,
        notices=evaluator.orbit_notices,
    )


def sample_for_goal(sampler: AdaptiveSampler, goal: Goal) -> WeightedSample:
    """Adapt the sampler to a goal, and return a fresh weighted sample of single pieces."""

    def to_weighted_sample(sample: LandingSample) -> WeightedSample:
        return as_weighted_sample(sampler.evaluator, sample, goal)

    def score(sample: LandingSample) -> tuple[Array, Array]:
        weighted = to_weighted_sample(sample)
        return goal.importance(weighted) * sample.weights, weighted.scores

    def relative_half_width(sample: LandingSample) -> float:
        estimates = goal.estimates(to_weighted_sample(sample))
        return max(estimate.relative_half_width for estimate in estimates)

    pilot = adapt_to_event(sampler, score)
    return to_weighted_sample(sampler.draw_final_sample(pilot, relative_half_width))

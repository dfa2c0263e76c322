"""A weighted sample for any other question: a hit on an asset, a zone, a quantile."""

from collections.abc import Callable

import numpy as np

from aerorisk import Array, Batch, Goal, WeightedSample

from .sampler import Cloud, Sampler, effective

MOST_ROUNDS = 7
# Until this many effective points matter, draws go around this share of the highest scores.
ENOUGH, ELITE = 30, 0.03

Judge = Callable[[Cloud], tuple[Array, Array]]
"""What each piece adds to the answer, and its score."""


def steer(sampler: Sampler, judge: Judge) -> Cloud:
    """Learn until two rounds have had enough of what matters. Gives the last."""
    cloud, good, kinds = sampler.first(), 0, sampler.flights.model.schedule.kinds
    for _ in range(MOST_ROUNDS):
        terms, scores = judge(cloud)
        reached = effective(terms) >= ENOUGH
        # A class that has not reached the event yet may still make most of it.
        odds = np.zeros(len(cloud))
        for own in (kinds[cloud.tracks] == kind for kind in np.unique(kinds[cloud.tracks])):
            if effective(terms[own]) < ENOUGH:
                elite = (
                    own
                    * cloud.weights
                    * (scores >= np.quantile(scores[own], 1 - ELITE, method="lower"))
                )
                odds += elite / elite.sum()
        sampler.learn(
            cloud, terms / (terms.sum() or 1) + odds / (odds.sum() or 1) / (1 + 2 * reached)
        )
        if (good := good + reached) == 2:
            break
        cloud = sampler.later()
    return cloud


def sample_for(sampler: Sampler, goal: Goal) -> WeightedSample:
    flights, model = sampler.flights, sampler.flights.model

    def weighted(cloud: Cloud) -> WeightedSample:
        outputs = model.outputs_of(cloud.landed)
        scores = goal.score(outputs)
        scores = np.where(
            np.isnan(scores), np.inf if flights.failures_are_events else -np.inf, scores
        )
        batch = Batch(flights.whole(cloud.points, cloud.tracks, cloud.passed), outputs, scores)
        groups = np.arange(cloud.sets).repeat(len(cloud) // cloud.sets)
        logs = np.log(cloud.weights / model.outcomes)
        return WeightedSample(batch, logs, groups, cloud.sets, stratified=True)

    def judge(cloud: Cloud) -> tuple[Array, Array]:
        sample = weighted(cloud)
        return goal.importance(sample) * cloud.weights, sample.scores

    def width(cloud: Cloud) -> float:
        return max(each.relative_half_width for each in goal.estimates(weighted(cloud)))

    return weighted(sampler.final(steer(sampler, judge), width))

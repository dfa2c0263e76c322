"""The probability of hitting assets of any shape, however small.

It is computed as the expected casualties of an imaginary population that fills the assets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from aerorisk import Answer, Array, Estimate, Event, WeightedSample, sampling

from ..exposure.assets import Asset
from .asset_tiles import POINT_AREA_M2, AssetTiles
from .casualties import sample_casualties
from .checks import build_answer
from .evaluator import FallEvaluator
from .events import as_weighted_sample
from .failure_modes import dominant_mode_details
from .sampler import AdaptiveSampler

# With fewer effective landings than this, only the probability is given, with no breakdown.
MIN_EFFECTIVE_LANDINGS = 30


@dataclass(frozen=True, kw_only=True)
class SmoothedSample(WeightedSample):
    """Landings that miss the assets, and landings whose kernels overlap them.

    The second kind count as hits, weighted by that overlap. They give the drivers and the
    sensitivity of the probability, but do not say how deep inside an asset a hit lies.
    """

    hit_score: float
    hit_probability: Estimate
    """The estimate whose interval includes the effect of the kernels."""
    replicates: int

    def probability(self, inside: Array) -> Estimate:
        hits = self.scores > self.hit_score
        if self.group_count == self.replicates and np.array_equal(inside, hits):
            return self.hit_probability
        estimate = super().probability(inside)
        return estimate if inside[hits].all() else Estimate(estimate.value, 0.0, 1.0)


def estimate_asset_hits(
    evaluator: FallEvaluator, assets: Sequence[Asset], event: Event, rng: Generator
) -> WeightedSample | Answer:
    """Estimate the share of all pieces that land on any of the assets."""
    model = evaluator.model
    sampler = AdaptiveSampler(replace(evaluator, point_area_m2=POINT_AREA_M2), rng)
    run = sample_casualties(sampler, AssetTiles.cover(assets, model.schedule.total_pieces))
    estimate = Estimate(*np.minimum([run.estimate.value, run.estimate.low, run.estimate.high], 1))
    overlaps = run.contributions.by_piece
    details = dominant_mode_details(model.schedule, run.sample, overlaps)
    answer = build_answer(sampler.evaluator, estimate, run.checks, details)
    if sampling.effective_size(overlaps) < MIN_EFFECTIVE_LANDINGS:
        return answer

    landings = as_weighted_sample(sampler.evaluator, run.sample, event)
    hits = landings[overlaps > 0]
    scores = np.maximum(hits.scores, np.nextafter(event.threshold, np.inf))
    hits = replace(
        hits, batch=replace(hits.batch, scores=scores), log_weights=np.log(overlaps[overlaps > 0])
    )
    joined = WeightedSample.join([landings[~event.holds(landings)], hits])
    return SmoothedSample(
        joined.batch,
        joined.log_weights,
        joined.groups,
        joined.group_count,
        stratified=True,
        notices=answer.notices,
        details=answer.details,
        checks=answer.checks,
        hit_score=event.threshold,
        hit_probability=estimate,
        replicates=joined.group_count,
    )

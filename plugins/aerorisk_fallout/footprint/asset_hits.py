"""The probability of hitting assets of any shape, however small.

It is computed as the expected casualties of an imaginary population that fills the assets.
"""

from collections.abc import Sequence
from dataclasses import replace

from numpy.random import Generator

from aerorisk import Answer, Estimate

from ..exposure.assets import Asset
from .asset_tiles import POINT_AREA_M2, AssetTiles
from .casualties import sample_casualties
from .evaluator import FallEvaluator
from .failure_modes import dominant_mode_details
from .sampler import AdaptiveSampler


def estimate_asset_hits(
    evaluator: FallEvaluator, assets: Sequence[Asset], rng: Generator
) -> Answer:
    """Return the share of all pieces that land on any of the assets."""
    model = evaluator.model
    sampler = AdaptiveSampler(replace(evaluator, point_area_m2=POINT_AREA_M2), rng)
    run = sample_casualties(sampler, AssetTiles.cover(assets, model.outcomes))
    hits = run.estimate
    estimate = Estimate(min(hits.value, 1.0), min(hits.low, 1.0), min(hits.high, 1.0))
    details = dominant_mode_details(model.schedule, run.sample, run.contributions.by_piece)
    return run.checks.build_answer(sampler.evaluator, estimate, details)

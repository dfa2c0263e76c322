"""The two collective risks: the expected casualties, and their largest value given a failure."""

from functools import partial
from typing import Any

import numpy as np

from aerorisk import Answer, Array, Estimate, short

from ..conditional_casualties import DEFAULT_PERIOD_S, MAX_PERIODS
from ..exposure.ground import PUBLIC, People
from ..exposure.sample_summary import unknown_ground_details
from ..impacts import is_smooth
from ..report.labels import describe_period
from .casualties import (
    CasualtyRun,
    SampleCasualties,
    adapt_to_people,
    sample_casualties,
    worst_casualties,
)
from .checks import (
    SMOOTHINGS,
    build_answer,
    check_sampling,
    describe_smoothing,
    reduce_smoothing,
    with_counts,
)
from .failure_modes import casualties_by_mode, dominant_mode_details
from .periods import Periods, WorstPeriod, overall, period_fractions, worst_periods
from .sampler import AdaptiveSampler, LandingSample


def estimate_casualties(sampler: AdaptiveSampler, people: People) -> Answer:
    """Return the expected casualties, with their breakdown by place, failure mode and period."""
    schedule, population = sampler.model.schedule, people.population
    run = sample_casualties(sampler, population)
    terms = run.contributions.by_piece
    limit = people.group.collective_limit
    details = population.top_places_details(run.contributions.by_place, limit) | run.coarse_cells
    if schedule.modes:
        mode_details, note = casualties_by_mode(schedule, run.sample, terms)
        details |= mode_details
        if len(schedule.modes) > 1:
            details["notes"].insert(0, note)
        if people.group is PUBLIC and (worst := _worst_periods_of(sampler, run)):
            details |= _conditional_details(worst, details["notes"])
    details |= dominant_mode_details(schedule, run.sample, terms)
    details |= _sample_details(sampler, people, run.sample)
    return build_answer(sampler.evaluator, run.estimate, run.checks, details)


def _worst_periods_of(sampler: AdaptiveSampler, run: CasualtyRun) -> list[WorstPeriod]:
    """Return each mode's worst period, from the sample that was drawn for the total."""
    schedule, terms = sampler.model.schedule, run.contributions.by_piece
    period_s = max(DEFAULT_PERIOD_S, np.ptp([schedule.starts_s, schedule.stops_s]) / MAX_PERIODS)
    fractions = period_fractions(schedule, period_s)
    used_kernels = terms.sum() > 1.001 * run.contributions.counted.sum()
    if used_kernels and fractions.min() < 1:
        # These kernels are not halved to measure their effect, so they start shorter.
        casualties = SampleCasualties(sampler.bins.resolving(fractions / 3), run.nearby, run.sample)
        terms = casualties.contributions(SMOOTHINGS[1]).by_piece
    return worst_periods(Periods.of_failures(schedule, period_s), run.sample, terms)


def estimate_conditional_casualties(
    sampler: AdaptiveSampler, people: People, period_s: float
) -> Answer:
    """Return the largest expected casualties, given one failure mode in one period."""
    schedule, population = sampler.model.schedule, people.population
    modes = Periods.of_failures(schedule, period_s)
    fractions = period_fractions(schedule, period_s)
    bins = sampler.bins.resolving(fractions)
    nearby, rounds = adapt_to_people(sampler, population, partial(_emphasis, modes), fractions)

    def estimate_of(casualties: SampleCasualties, smoothing: float) -> Estimate:
        terms = casualties.contributions(smoothing).by_piece
        return overall(worst_periods(modes, casualties.sample, terms))

    def relative_half_width(trial: LandingSample) -> float:
        return estimate_of(SampleCasualties(bins, nearby, trial), SMOOTHINGS[1]).relative_half_width

    sample = sampler.draw_final_sample(rounds[-1].sample, relative_half_width)
    casualties = SampleCasualties(bins, nearby, sample)
    smoothed = reduce_smoothing(lambda smoothing: estimate_of(casualties, smoothing))
    terms = casualties.contributions(smoothed.smoothing).by_piece
    worst = worst_periods(modes, sample, terms)
    factors = worst[0].factors(sample)
    # Given any one failure, all of its pieces could land in the densest place.
    scale = 1 / min(periods.probability * len(periods) for periods in modes)
    estimate, checks = check_sampling(
        sampler,
        with_counts(smoothed.estimate, sample.estimate_sum(casualties.counts() * factors)),
        sample,
        terms * factors,
        [estimate_of(rounds[-1], SMOOTHINGS[0])],
        scale * worst_casualties(sample, population),
    )
    details = _conditional_details(worst, [])
    details["depends_on"] = details["notes"][0]
    details |= casualties.coarse_cells(smoothed.smoothing, schedule.debris_classes, factors)
    details |= _sample_details(sampler, people, sample)
    return build_answer(
        sampler.evaluator, estimate, [*checks, describe_smoothing(smoothed)], details
    )


def _emphasis(modes: list[Periods], sample: LandingSample, terms: Array) -> Array:
    """Return factors that favour the periods which could be the worst of their mode or of all."""
    parts, peaks = [], []
    for periods in modes:
        indices, factors = periods.indices(sample), periods.factors(sample)
        values = np.bincount(indices, terms * factors, len(periods))
        part = factors * (values / (values.max() or 1))[indices]
        parts.append(part / (part @ terms or 1))
        peaks.append(values.max())
    return (1 / len(modes) + 2 * np.array(peaks) / (max(peaks) or 1)) @ np.array(parts)


def _conditional_details(worst: list[WorstPeriod], notes: list[str]) -> dict[str, Any]:
    records = [each.record() for each in worst]
    note = _describe_worst(records[0])
    if len(records) == 1 and not records[0]["to_s"]:
        note = f"Given the failure, {short(records[0]['casualties'], 2)} casualties are expected."
    return {"conditional": records, "notes": [note, *notes]}


def _describe_worst(record: dict[str, Any]) -> str:
    """Say which failure is the worst, and how many casualties are expected if it happens."""
    when = f" {describe_period(record)}" if record["to_s"] else ""
    return (
        f"The worst failure is {record['name']}{when}: given that, "
        f"{short(record['casualties'], 2)} casualties are expected."
    )


def _sample_details(
    sampler: AdaptiveSampler, people: People, sample: LandingSample
) -> dict[str, Any]:
    """Return what the checks need to know about a model that they cannot afford to call again."""
    if is_smooth(sampler.model):
        return {}
    return unknown_ground_details(people, sample.landings, sample.hazard_weights)

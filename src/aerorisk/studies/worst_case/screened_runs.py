"""The search by screening: the scans, the runs at their peaks, and a last look from the best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.numerics import Array
from ...distributions.faults import Faults
from ...search.regions import FailureRegion
from .cases import CaseRun, CaseRunner
from .history import History
from .mode_rays import ModeRay
from .optimiser import Optimum, with_coordinate
from .rays import rays_through_failures
from .screening import ModePeak, Resolution, Screening
from .small_runs import SmallRuns
from .survey import Survey

# A peak is run if its mode has this share of the best answer so far. The share is small, because
# one ray can stand for many similar modes. It is smaller still if the ray is rough.
MIN_SHARE = 0.005
MIN_ROUGH_SHARE = 1e-5
# At most this many peaks are run, with at most this share of the remaining calls together.
MAX_RUNS = 4
CALL_SHARE = 0.6
# Of the modes with the highest peaks, this many are located in each later run's case, and the run
# is told of the regions of the number that follows.
MAX_LOCATED_MODES = 10
MAX_REGIONS = 5
# The scans are repeated with this many failure points of the best run, and this share of the
# remaining calls. Their peak is run if it gains this much in the logarithm of the probability.
RESCANNED_POINTS = 6
RESCAN_SHARE = 0.15
MIN_RESCAN_GAIN = 0.02
# Where small runs are needed too, they get this share.
SMALL_RUNS_SHARE = 0.4


@dataclass(frozen=True)
class ScreenedCases:
    """The outcome of a search by screening."""

    runs: list[CaseRun]
    """The runs in the cases that may be the worst."""
    least_peaks: list[Optimum]
    """The peak of each mode, with the least log-probability that a run there should find."""
    resolution: Resolution | None
    survey: Survey
    converged: bool


def screen(history: History, axes: list[int], all_axes: Sequence[int]) -> ScreenedCases:
    """Find the worst cases along these axes by screening, and then along all of them."""
    cases = history.cases
    reference = history.best
    point = _with_likeliest_faults(cases, reference.point, [k for k in all_axes if k not in axes])
    if not np.array_equal(point, reference.point):
        reference = history.run(point, cases.pilot_calls)
    screening = Screening(cases, reference, axes)
    peaks = screening.find_peaks()
    runs = _run_peaks(history, screening, peaks)
    least_peaks = [
        Optimum(peak.point, peak.ray.least_log_probability(peak.point), True)
        for peak in peaks
        if not peak.ray.is_typical
    ]

    # The mode that is now the largest may peak along the other axes too.
    rays = rays_through_failures(cases, history.best, RESCANNED_POINTS)
    # If all the inputs are discrete, small runs are cheap and exact.
    resolution = screening.resolution
    suffices = resolution and resolution.is_useful and screening.faults.is_continuous.any()
    others = [axis for axis in all_axes if axis not in axes or not suffices]
    converged = True
    if others and not (rays and suffices):
        small_runs = SmallRuns(history, others, True, SMALL_RUNS_SHARE * cases.remaining)
        converged, survey, runs = small_runs.rank(), small_runs.survey, history.runs
    elif rays:
        survey = Survey(cases, history.best.point, all_axes, RESCAN_SHARE * cases.remaining, True)
        peak = survey.of_rays(rays, 1)[0]
        if peak.value > rays.log_total(history.best.point) + MIN_RESCAN_GAIN:
            runs.append(history.run(peak.point, cases.pilot_calls))
    else:
        if len(axes) > 1:
            again = Screening(cases, history.best, axes)
            runs += _run_peaks(history, again, again.find_peaks(seeks_new_modes=False)[:1])
        best = history.best.point
        survey = Survey(cases, best, axes, 0, True, converged=True, scanned=best)
    # Only a ray through its own failure points shows that another case is worse than the reference.
    if not any(peak.ray.is_typical for peak in peaks):
        runs = [*runs, screening.reference]
    distinct = list({id(run): run for run in [*runs, history.best]}.values())
    return ScreenedCases(
        distinct, least_peaks, resolution, survey, converged and screening.is_complete
    )


def _with_likeliest_faults(cases: CaseRunner, point: Array, axes: list[int]) -> Array:
    """Move each range on the probability of a fault to the end at which the fault is likelier.

    The screening cannot vary such a range, and would otherwise rank that fault's modes too low.
    """

    def expected_faults(case: Array) -> float:
        return float(np.exp(Faults.of(cases.build(case).model.inputs).log_probabilities).sum())

    for axis in axes:
        if axis < len(cases.scenario.epistemic.ranges):
            ends = [with_coordinate(point, axis, end) for end in (-1, 1)]
            point = max([point, *ends], key=expected_faults)
    return point


def _run_peaks(history: History, screening: Screening, peaks: list[ModePeak]) -> list[CaseRun]:
    """Make a pilot run at each peak that no earlier one stands for, the most probable first."""
    cases, threshold = history.cases, screening.reference.threshold
    modes = {id(peak.ray): peak.ray for peak in peaks if not peak.ray.is_typical}
    if modes and screening.reference.answered.goal.event:
        located = list(modes.values())[:MAX_LOCATED_MODES]
        cases.known_regions = partial(_regions_in_case, located, screening.faults)

    floor = (1 - CALL_SHARE) * cases.remaining
    runs: list[CaseRun] = []
    for index, peak in enumerate(peaks):
        calls = int(min(cases.pilot_calls, cases.remaining - floor))
        if len(runs) == MAX_RUNS or calls < cases.min_calls:
            break
        share = MIN_ROUGH_SHARE if peak.ray.is_rough else MIN_SHARE
        if math.exp(peak.log_probability) <= share * history.best.probability_above(threshold):
            continue
        if not any(
            np.array_equal(run.point, peak.point) or peak.is_reached_at(run.point) for run in runs
        ):
            others = [*peaks[:index], *peaks[index + 1 :]]
            runs.append(history.run(_combined(peak, others, screening.base), calls))
    return runs


def _combined(peak: ModePeak, others: list[ModePeak], base: Array) -> Array:
    """Return a mode's worst case, with the parameters that it ignores at the others' worst."""
    point = peak.point
    tried = {point.tobytes()}
    for other in others:
        combined = np.where(point == base, other.point, point)
        if combined.tobytes() not in tried and len(tried) <= 2 * MAX_RUNS:
            tried.add(combined.tobytes())
            if peak.is_reached_at(combined):
                point = combined
    return point


def _regions_in_case(modes: list[ModeRay], faults: Faults, point: Array) -> list[FailureRegion]:
    """Measure the regions of the modes that are the most probable in one case."""
    modes = sorted(modes, key=lambda mode: -mode.log_probability(point))[:MAX_REGIONS]
    least = modes[0].log_probability(point) + math.log(MIN_SHARE)
    # A run needs no help to find a mode that holds most of the probability.
    return [
        mode.region(point, faults)
        for mode in modes
        if least < mode.log_probability(point) < math.log(1 / 2) and mode.scale(point) < math.inf
    ]

"""Spans with more passes than can be sampled. The less probable ones are added in closed form."""

from dataclasses import dataclass, replace

import numpy as np

from aerorisk import Answer, Array, Estimate, short

from .counted_motion import CountedMotion, matvec
from .design_points import MAX_COST, DesignPoints, find_peaks
from .plane import EncounterPlane

# This many of the most probable windows are sampled.
SAMPLED_WINDOWS = 3
# A pass is straight if it covers one standard deviation in this fraction of a revolution.
STRAIGHT_TURN_FRACTION = 0.01
# The relative error allowed for. Linearised at its design point, the 2D value of a straight pass is
# accurate to a few percent.
RELATIVE_ERROR = 0.1


@dataclass(frozen=True)
class MinorPasses:
    """The passes that are not sampled, and the sum of their 2D probabilities."""

    probability: float
    count: int

    def add_to(self, answer: Answer) -> Answer:
        """Return the answer for the sampled passes with these added, and a wider interval."""
        sampled = answer.estimate
        value = self.probability + sampled.value
        low = (1 - RELATIVE_ERROR) * self.probability + sampled.low
        high = (1 + RELATIVE_ERROR) * self.probability + sampled.high
        estimate = Estimate(min(value, 1.0), min(low, 1.0), min(high, 1.0))
        note = (
            f"{self.count} less probable passes add {short(self.probability, 3)} to the "
            f"{short(sampled.value, 3)} of the main ones."
        )
        details = {**answer.details, "fainter_passes": self.probability, "notes": [note]}
        return replace(answer, estimate=estimate, details=details)


def split_off_minor_passes(motion: CountedMotion) -> tuple[CountedMotion, MinorPasses]:
    """Return the motion restricted to the windows to sample, and the passes in the others."""
    model = motion.model
    if len(model.windows_s) <= SAMPLED_WINDOWS:
        return motion, MinorPasses(0.0, 0)
    peaks = find_peaks(motion, np.unique(model.approaches_s))
    peaks = peaks[peaks.cost < MAX_COST]
    probabilities = _probabilities_2d(peaks, motion.radius_m, model.turn_s)
    peak_windows = model.window_of(peaks.times)
    totals = np.bincount(peak_windows, probabilities, len(model.windows_s))
    sampled = np.union1d(np.argsort(-totals)[:SAMPLED_WINDOWS], np.flatnonzero(np.isinf(totals)))
    is_minor = ~np.isin(peak_windows, sampled)

    # Orbits that hit on several passes count once.
    motion.problem.charge(int(is_minor.sum()))
    x = model.inputs.from_normal(peaks.u[is_minor])
    visits = np.fmax(model.search(x, radius_m=motion.radius_m)["visits"], 1) if len(x) else 1
    minor = MinorPasses(float(np.sum(probabilities[is_minor] / visits)), len(x))

    times = np.array(model.approaches_s)
    submodel = replace(
        model,
        windows_s=[model.windows_s[window] for window in sampled],
        approaches_s=times[np.isin(model.window_of(times), sampled)].tolist(),
    )
    return CountedMotion.for_problem(motion.problem, submodel), minor


def _probabilities_2d(peaks: DesignPoints, radius_m: float, turn_s: float) -> Array:
    """Return each peak's 2D probability, or infinity if the formula does not apply to it.

    An infinite value forces the peak's window to be sampled.
    """
    velocities = peaks.offset[:, 3:] + matvec(peaks.jacobian[:, 3:], peaks.u)
    planes = [
        EncounterPlane.from_state(np.append(offset[:3], velocity), jacobian[:3] @ jacobian[:3].T)
        for offset, velocity, jacobian in zip(peaks.offset, velocities, peaks.jacobian, strict=True)
    ]
    probabilities = np.array([plane.probability(radius_m) if plane else np.inf for plane in planes])
    probabilities[~peaks.resolved | (peaks.width_s > STRAIGHT_TURN_FRACTION * turn_s)] = np.inf
    return probabilities

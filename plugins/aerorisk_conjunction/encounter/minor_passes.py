"""A span with more passes than can be sampled. The fainter ones are added in closed form."""

from dataclasses import replace

import numpy as np

from aerorisk import Answer, Estimate, short

from .counted_motion import Probe, apply
from .design_points import MOST_COST, likeliest_hits
from .plane import Plane

SAMPLED_WINDOWS = 3
# A pass is straight if one standard deviation goes by in this share of a turn.
BRIEF = 0.01
# About its likeliest hit, the 2D value of a straight pass is good to a few percent.
ALLOWANCE = 0.1


def split(probe: Probe) -> tuple[Probe, float, int]:
    """A probe of the windows to sample, and the probability and count of the other passes."""
    model = probe.model
    if len(model.windows_s) <= SAMPLED_WINDOWS:
        return probe, 0.0, 0
    peaks = likeliest_hits(probe, np.unique(model.approaches_s))
    peaks = peaks[peaks.cost < MOST_COST]
    velocities = peaks.offset[:, 3:] + apply(peaks.jacobian[:, 3:], peaks.u)
    planes = [
        Plane.across(np.append(offset[:3], velocity), jacobian[:3] @ jacobian[:3].T)
        for offset, velocity, jacobian in zip(peaks.offset, velocities, peaks.jacobian, strict=True)
    ]
    chances = np.array([each.probability(probe.radius_m) if each else np.inf for each in planes])
    chances[~peaks.settled | (peaks.width > BRIEF * model.turn_s)] = np.inf
    owners = model.window_of(peaks.times)
    totals = np.bincount(owners, chances, len(model.windows_s))
    sampled = np.union1d(np.argsort(-totals)[:SAMPLED_WINDOWS], np.flatnonzero(np.isinf(totals)))
    faint, times = ~np.isin(owners, sampled), np.array(model.approaches_s)
    # Orbits that hit on several passes count once.
    probe.problem.charge(int(faint.sum()))
    x = model.inputs.from_normal(peaks.u[faint])
    visits = np.fmax(model.search(x, radius_m=probe.radius_m)["visits"], 1) if len(x) else 1
    narrowed = replace(
        model,
        windows_s=[model.windows_s[each] for each in sampled],
        approaches_s=times[np.isin(model.window_of(times), sampled)].tolist(),
    )
    return Probe.of(probe.problem, narrowed), float(np.sum(chances[faint] / visits)), len(x)


def added(found: Answer, chance: float, count: int) -> Answer:
    """The sampled passes' answer, with the others."""
    own = found.estimate
    ends = (
        chance + own.value,
        (1 - ALLOWANCE) * chance + own.low,
        (1 + ALLOWANCE) * chance + own.high,
    )
    main, others = short(own.value, 3), short(chance, 3)
    note = f"{count} fainter passes add {others} to the {main} of the main ones."
    details = {**found.details, "fainter_passes": chance, "notes": [note]}
    return replace(found, estimate=Estimate(*(min(each, 1.0) for each in ends)), details=details)

"""The methods that use the structure of a conjunction."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from aerorisk import (
    Answer,
    Estimate,
    Estimator,
    Goal,
    Model,
    Notice,
    Problem,
    WeightedSample,
    short,
)

from ..model import LINEAR_REACH, ConjunctionModel
from ..orbits.motion import KeplerMotion
from ..orbits.vectorised_motion import FleetMotion
from . import minor_passes as passes
from .counted_motion import Probe
from .design_points import follow
from .hit_sampling import Rate, sample_hits
from .transport import transport

NEGLIGIBLE = 1e-30
# A cost is minus twice a log probability, and leaves out the hit's size: this much allows for it.
NEGLIGIBLE_COST = -2 * math.log(NEGLIGIBLE) + 20
# A linearised answer under the first multiple of what the track can see is bounded by the second.
BARELY_SEEN, UNSEEN_BOUND = 10, 100
# The calls of the pilot that sizes a run to a precision.
PILOT = 5120
# The 2D value is said to differ, or to be out of its range, beyond this share of the answer.
AGREEMENT = 0.05
# A time whose hit was not found matters this far under the cutoff, with e^-10 of the probability.
UNSETTLED_MARGIN = 40
# Fainter passes that add under this share of the interval are left out.
UNSEEN_IN_INTERVAL = 0.1
# Exact hits are good to under 1%, so an interval this wide shows that a few carry all the weight.
MOST_HALF_WIDTH = 0.15


class _CollisionMethod(Estimator):
    default_budget = 100_000
    # With validation's share, that is a budget of 10,000.
    least_budget = 7000
    # Each part is a time of the window, and the track follows all of those.
    enumerates_parts = True

    @classmethod
    def prepared(cls, model: Model) -> Model:
        """So few searches take less time than loading their compiled form would."""
        assert isinstance(model, ConjunctionModel)
        if model.plane and isinstance(model.motion, KeplerMotion) and model.motion.in_elements:
            return replace(model, motion=FleetMotion.on_ellipses(model.motion.tables))
        return model

    @classmethod
    def obstacle(cls, model: Model, goal: Goal) -> str | None:
        if isinstance(model, ConjunctionModel) and goal.event and len(goal.event.bounds) == 1:
            bound = goal.event.bounds[0]
            if not bound.above and bound.threshold > 0:
                return None
        return "only gives the probability that a conjunction's miss distance is below a radius"


class Encounter(_CollisionMethod):
    """Collision probability with curved orbits and uncertain velocities, at any relative speed.

    It finds each time at which a hit is likely, draws a time and a point on the hard-body sphere,
    solves for errors that lead exactly there, and weighs each such hit by its true density.
    An orbit that enters several times counts once.
    """

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 10.0

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        probe = Probe.of(problem)
        found = _collide(probe, rng)
        estimate = _estimate(problem, found)
        if probe.model.plane is None:
            return found
        flat = probe.model.plane.probability(probe.radius_m)
        notices = list(found.notices)
        alone = len(probe.model.windows_s) == 1
        if alone and not _agrees(flat, estimate) and not any(each.unreliable for each in notices):
            notices.append(Notice("2d-differs", _difference(flat, estimate.value)))
        notes = [f"The usual 2D formula gives {short(flat, 3)}.", *found.details.get("notes", ())]
        details = {**found.details, "pc_2d": flat, "notes": notes}
        return replace(found, notices=notices, details=details)


class Foster(_CollisionMethod):
    """The usual 2D collision probability: straight lines, and no error in velocity.

    Its assumptions are checked against `encounter`. The interval holds both values, and the
    answer is reliable only when they agree.
    """

    def run(self, problem: Problem, rng: Generator) -> Answer:
        probe = Probe.of(problem)
        if probe.model.plane is None:
            message = "There is no encounter plane: no relative speed, or no spread across it."
            notice = Notice("no-plane", f'{message} Use method = "encounter".', unreliable=True)
            return Answer(Estimate(math.nan, 0.0, 1.0), [notice])
        flat, check = probe.model.plane.probability(probe.radius_m), _collide(probe, rng)
        full, notices = _estimate(problem, check), list(check.notices)
        if not _agrees(flat, full):
            message = f'{_difference(flat, full.value)} Use method = "encounter".'
            notices.append(Notice("2d-out-of-range", message, unreliable=True))
        estimate = Estimate(flat, min(flat, full.low), max(flat, full.high))
        return Answer(estimate, notices, {"pc_2d": flat, "pc_3d": full.value})


def _collide(probe: Probe, rng: Generator) -> WeightedSample | Answer:
    if probe.spread_m > LINEAR_REACH * probe.model.orbit_radius_m:
        return transport(probe, rng)
    doubts = probe.try_out(rng)
    probe, faint, count = passes.split(probe)
    found = _sampled(probe, list(doubts), rng)
    estimate = _estimate(probe.problem, found)
    if faint <= UNSEEN_IN_INTERVAL * (estimate.high - estimate.low):
        return found
    return passes.added(Answer(estimate, found.notices, found.details), faint, count)


def _sampled(probe: Probe, notices: list[Notice], rng: Generator) -> WeightedSample | Answer:
    track, resolved = follow(probe)
    if not resolved or not track.settled[track.cost < track.cutoff - UNSETTLED_MARGIN].all():
        message = (
            "The times of likely hits could not all be resolved. Raise the budget, or shorten "
            "half_window_s."
        )
        notices.append(Notice("not-resolved", message, unreliable=True))
    unseen = max(math.exp(-track.cutoff / 2), NEGLIGIBLE)
    rate = Rate.along(track, probe.radius_m) if track.cost.min() < NEGLIGIBLE_COST else None
    faintest = math.log(BARELY_SEEN * unseen)
    if rate is None or np.logaddexp(rate.log_entries, rate.log_overlap) < faintest:
        note = "No hit is possible within the errors; only an upper bound is given."
        return Answer(Estimate(0.0, 0.0, UNSEEN_BOUND * unseen), notices, {"notes": [note]})
    sample = probe.problem.refine(
        lambda part: sample_hits(replace(probe, problem=part), track, rate, rng), first=PILOT
    )
    if _estimate(probe.problem, sample).relative_half_width > MOST_HALF_WIDTH:
        message = "A few hits carry most of the weight. Raise the budget."
        notices.append(Notice("uneven-weights", message, unreliable=True))
    curve = {"time_s": rate.starts + rate.lengths / 2, "per_s": np.exp(rate.log_rates)}
    return sample.noting(*notices, collision_rate={k: v[1::3] for k, v in curve.items()})


def _estimate(problem: Problem, found: WeightedSample | Answer) -> Estimate:
    return found.estimate if isinstance(found, Answer) else problem.goal.estimates(found)[0]


def _agrees(flat: float, full: Estimate) -> bool:
    return full.low * (1 - AGREEMENT) <= flat <= full.high * (1 + AGREEMENT)


def _difference(flat: float, full: float) -> str:
    ratio = max(flat, full) / max(min(flat, full), 1e-300)
    size = f"{ratio:.3g} times" if ratio >= 2 else f"{abs(flat / full - 1):.0%}"
    return (
        f"The 2D formula is wrong for this event: its {short(flat, 3)} is {size} too "
        f"{'low' if flat < full else 'high'} against {short(full, 3)}, because it counts one "
        "pass, on straight paths and with exact velocities."
    )

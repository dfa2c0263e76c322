"""The `encounter` and `foster` methods for the probability of a collision."""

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

from ..model import MAX_LINEAR_FRACTION, ConjunctionModel
from ..orbits.motion import KeplerMotion
from ..orbits.vectorised_motion import VectorisedMotion
from .collision_rate import CollisionRate
from .counted_motion import CountedMotion
from .design_points import trace_design_points
from .hit_sampling import sample_hits
from .minor_passes import split_off_minor_passes
from .transport import estimate_by_transport

# No probability below this is resolved.
NEGLIGIBLE_PROBABILITY = 1e-30
# A cost is minus twice a log probability, but ignores the size of the hard body. The 20 allows
# for that.
NEGLIGIBLE_COST = -2 * math.log(NEGLIGIBLE_PROBABILITY) + 20
# Hits are sampled if the linearised probability is at least this multiple of the detection limit,
# which is the probability at the design points' cutoff.
MIN_DETECTION_RATIO = 10
# Otherwise this multiple of the detection limit is given as an upper bound.
UPPER_BOUND_RATIO = 100
# An unresolved time matters if its cost is this far below the cutoff, where it holds e^-10 of the
# probability.
UNRESOLVED_COST_MARGIN = 40
# The calls of the pilot run, from which the size of a run for a given precision is chosen.
PILOT_CALLS = 5120
# The 2D value agrees with the full estimate if it is within this fraction of the interval's ends.
AGREEMENT_TOLERANCE = 0.05
# Minor passes are left out if they add less than this fraction of the interval's width.
NEGLIGIBLE_WIDTH_FRACTION = 0.1
# Sampling exact hits is accurate to under 1%, so a relative half-width this large shows that a few
# hits carry all the weight.
MAX_HALF_WIDTH = 0.15


class _CollisionMethod(Estimator):
    """The budgets and the conditions of use that both methods share."""

    default_budget = 100_000
    # With validation's share, this makes a total budget of 10,000.
    least_budget = 7000
    # Each failure region is a time in the window, and the design points cover all such times.
    enumerates_parts = True

    @classmethod
    def prepared(cls, model: Model) -> Model:
        """Use the numpy propagator, because so few searches do not repay loading compiled code."""
        assert isinstance(model, ConjunctionModel)
        if model.plane and isinstance(model.motion, KeplerMotion) and model.motion.in_elements:
            return replace(model, motion=VectorisedMotion.two_body(model.motion.tables))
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

    The method finds each time at which a collision is likely. It samples a time and a point on the
    hard-body sphere, solves for state errors that lead exactly there, and weights each such sample
    by its true probability density. An orbit that enters the sphere several times counts once.

    An overlap at the start of the window counts as a collision. `details.expected_entries` counts
    every entry, as NASA's 3D value does. A call is one propagation to one time, or one search of
    the window. For a probability under about 1e-28, the method gives only an upper bound.

    In a span with more than three windows, the three most probable are sampled. Each fast pass in
    the others adds its 2D value, linearised at the most probable errors that give a collision, and
    the interval widens by a tenth of their sum.

    When the position error exceeds a quarter of the orbit's radius, no single linearisation holds.
    The method then takes near misses from plain Monte Carlo and maps them onto the hard body, with
    exact weights. If that fails, it gives the plain Monte Carlo estimate.

    Its failure regions are usually too small for the search for missed regions, so that search can
    only refute its answer, and need not confirm it.
    """

    @classmethod
    def fitness(cls, model: Model, goal: Goal) -> float:
        return 10.0

    def run(self, problem: Problem, rng: Generator) -> WeightedSample | Answer:
        motion = CountedMotion.for_problem(problem)
        outcome = _collision_probability(motion, rng)
        estimate = _estimate_of(problem, outcome)
        if motion.model.plane is None:
            return outcome
        pc_2d = motion.model.plane.probability(motion.radius_m)
        notices = list(outcome.notices)
        if motion.model.is_upper_bound:
            return _frisbee_bound(pc_2d, estimate, notices)
        has_one_window = len(motion.model.windows_s) == 1
        is_reliable = not any(notice.unreliable for notice in notices)
        if has_one_window and is_reliable and not _agrees(pc_2d, estimate):
            notices.append(Notice("2d-differs", _describe_difference(pc_2d, estimate.value)))
        notes = [
            f"The usual 2D formula gives {short(pc_2d, 3)}.",
            *outcome.details.get("notes", ()),
        ]
        details = {**outcome.details, "pc_2d": pc_2d, "notes": notes}
        return replace(outcome, notices=notices, details=details)


class Foster(_CollisionMethod):
    """The usual 2D collision probability, which assumes straight paths and exact velocities.

    Its assumptions are checked against `encounter`. The interval contains both values, and the
    answer is reliable only when they agree.

    They agree if they differ by at most 5%.
    """

    def run(self, problem: Problem, rng: Generator) -> Answer:
        motion = CountedMotion.for_problem(problem)
        if motion.model.plane is None:
            message = (
                "There is no encounter plane, because the objects have no relative speed or no "
                'position error across it. Use method = "encounter".'
            )
            notice = Notice("no-plane", message, unreliable=True)
            return Answer(Estimate(math.nan, 0.0, 1.0), [notice])
        pc_2d = motion.model.plane.probability(motion.radius_m)
        outcome = _collision_probability(motion, rng)
        pc_3d = _estimate_of(problem, outcome)
        notices = list(outcome.notices)
        if motion.model.is_upper_bound:
            return _frisbee_bound(pc_2d, pc_3d, notices)
        if not _agrees(pc_2d, pc_3d):
            message = f'{_describe_difference(pc_2d, pc_3d.value)} Use method = "encounter".'
            notices.append(Notice("2d-out-of-range", message, unreliable=True))
        estimate = Estimate(pc_2d, min(pc_2d, pc_3d.low), max(pc_2d, pc_3d.high))
        return Answer(estimate, notices, {"pc_2d": pc_2d, "pc_3d": pc_3d.value})


def _collision_probability(motion: CountedMotion, rng: Generator) -> WeightedSample | Answer:
    """Estimate the probability over all windows, without the assumptions of the 2D formula."""
    if motion.sigma_m > MAX_LINEAR_FRACTION * motion.model.orbit_radius_m:
        return estimate_by_transport(motion, rng)
    notices = motion.check_for_failures(rng)
    motion, minor = split_off_minor_passes(motion)
    outcome = _sample_windows(motion, notices, rng)
    estimate = _estimate_of(motion.problem, outcome)
    if minor.probability <= NEGLIGIBLE_WIDTH_FRACTION * (estimate.high - estimate.low):
        return outcome
    return minor.add_to(Answer(estimate, outcome.notices, outcome.details))


def _sample_windows(
    motion: CountedMotion, notices: list[Notice], rng: Generator
) -> WeightedSample | Answer:
    """Sample hits in the model's windows, or give an upper bound if they are too improbable."""
    notices = list(notices)
    points, is_complete = trace_design_points(motion)
    is_important = points.cost < points.cutoff - UNRESOLVED_COST_MARGIN
    if not is_complete or not points.resolved[is_important].all():
        message = (
            "Not all the times at which a collision is likely could be resolved. Raise the budget, "
            "or shorten half_window_s."
        )
        notices.append(Notice("not-resolved", message, unreliable=True))

    detection_limit = max(math.exp(-points.cutoff / 2), NEGLIGIBLE_PROBABILITY)
    if not points.cost.min() < NEGLIGIBLE_COST:
        return _upper_bound(detection_limit, notices)
    rate = CollisionRate.tabulate(points, motion.radius_m)
    log_probability = np.logaddexp(rate.log_entries, rate.log_overlap)
    if log_probability < math.log(MIN_DETECTION_RATIO * detection_limit):
        return _upper_bound(detection_limit, notices)

    sample = motion.problem.refine(
        lambda problem: sample_hits(replace(motion, problem=problem), points, rate, rng),
        first=PILOT_CALLS,
    )
    if _estimate_of(motion.problem, sample).relative_half_width > MAX_HALF_WIDTH:
        message = "A few samples carry most of the weight. Raise the budget."
        notices.append(Notice("uneven-weights", message, unreliable=True))
    # The report's figure shows every third cell.
    shown = slice(1, None, 3)
    curve = {
        "time_s": (rate.starts_s + rate.lengths_s / 2)[shown],
        "per_s": np.exp(rate.log_rates)[shown],
    }
    return sample.noting(*notices, collision_rate=curve, notes=_describe_other_passes(motion, rate))


def _describe_other_passes(motion: CountedMotion, rate: CollisionRate) -> list[str]:
    """Say how much of a single window's probability lies far from its most dangerous moment."""
    if len(motion.model.windows_s) > 1:
        return []
    start_s, stop_s = motion.model.windows_s[0]
    far_s = (stop_s - start_s) / 4
    weights = np.exp(rate.log_rates - rate.log_rates.max()) * rate.lengths_s
    is_far = np.abs(rate.starts_s - rate.starts_s[np.argmax(rate.log_rates)]) > far_s
    share = weights @ is_far / weights.sum()
    if not share > AGREEMENT_TOLERANCE:
        return []
    return [
        f"About {share:.0%} of the probability comes from over {far_s:,.0f} s before or after the "
        "main pass, when the objects meet again. The report shows when. A shorter "
        "model.half_window_s leaves that out, and a longer one may add further passes."
    ]


def _frisbee_bound(pc_2d: float, pc_3d: Estimate, notices: list[Notice]) -> Answer:
    """Return the 2D bound, with an interval from zero that also covers the curved orbits."""
    return Answer(Estimate(pc_2d, 0.0, max(pc_2d, pc_3d.high)), notices, {"pc_frisbee": pc_2d})


def _upper_bound(detection_limit: float, notices: list[Notice]) -> Answer:
    note = "No collision is possible within the stated errors, so only an upper bound is given."
    estimate = Estimate(0.0, 0.0, UPPER_BOUND_RATIO * detection_limit)
    return Answer(estimate, notices, {"notes": [note]})


def _estimate_of(problem: Problem, outcome: WeightedSample | Answer) -> Estimate:
    return outcome.estimate if isinstance(outcome, Answer) else problem.goal.estimates(outcome)[0]


def _agrees(pc_2d: float, pc_3d: Estimate) -> bool:
    return pc_3d.low * (1 - AGREEMENT_TOLERANCE) <= pc_2d <= pc_3d.high * (1 + AGREEMENT_TOLERANCE)


def _describe_difference(pc_2d: float, pc_3d: float) -> str:
    ratio = max(pc_2d, pc_3d) / max(min(pc_2d, pc_3d), 1e-300)
    size = f"{ratio:.3g} times" if ratio >= 2 else f"{abs(pc_2d / pc_3d - 1):.0%}"
    direction = "low" if pc_2d < pc_3d else "high"
    return (
        f"The 2D formula is wrong for this event: its {short(pc_2d, 3)} is {size} too {direction} "
        f"against {short(pc_3d, 3)}, because it assumes one pass, straight paths and exact "
        "velocities."
    )

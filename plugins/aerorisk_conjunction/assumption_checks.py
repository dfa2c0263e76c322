"""Checks that a conjunction's data meet the model's assumptions, with warnings where not."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from aerorisk import remark, short

from .build_model import ObjectPair
from .orbits.approaches import Approach
from .orbits.body import POLAR_RADIUS_M, Body
from .orbits.equinoctial import GM_M3_S2, mean_motion_and_eccentricity, period_s
from .orbits.frames import DAY_S

# Over this fraction of an orbit, velocity errors move an object by a tenth of its position error.
SHORT_ORBIT_FRACTION = 0.02
# Below this relative speed, the objects can turn round and meet again within an orbit.
SLOW_MPS = 10.0
# An ephemeris whose interpolated velocity swings by more than this share of the relative speed
# makes false minima of distance.
MAX_RIPPLE_SHARE = 0.25
# A stated time is doubted if the objects are then farther apart than the first distance, and do
# not come within the second one around it.
MAX_DISTANCE_AT_TCA_M = 2000e3
MAX_CONJUNCTION_DISTANCE_M = 5e3
# A sender's radius and method may differ from ours, so its probability earns a warning only if it
# is this many times our value.
STATED_PROBABILITY_RATIO = 3
# In that comparison, our value counts as at least this.
NEGLIGIBLE_PROBABILITY = 1e-10


def check_element_ages(
    bodies: Sequence[Body], times: Sequence[datetime], max_age_days: float
) -> None:
    """Refuse an element set that has decayed by any of `times`, and warn of one that is stale."""
    for body in bodies:
        elements = body.elements
        if elements is None:
            continue
        for time in times:
            elements.check_not_decayed(time)
        age_days = max(abs((time - elements.epoch).total_seconds()) for time in times) / DAY_S
        if age_days > max_age_days:
            remark(
                "stale-elements",
                f"The element set of {elements.name} is used {age_days:,.0f} days from its epoch, "
                "so its position may be far off. Get a fresh element set or, if the uncertainty "
                "allows for its age, raise model.max_age_days.",
                unreliable=True,
            )


def check_perigees(bodies: Sequence[Body]) -> None:
    """Warn of an orbit whose perigee is inside the Earth."""
    for body in bodies:
        mean_motion, eccentricity = mean_motion_and_eccentricity(body.state)
        perigee_m = (GM_M3_S2 / mean_motion**2) ** (1 / 3) * (1 - eccentricity)
        if perigee_m < POLAR_RADIUS_M:
            remark(
                "no-orbit",
                f"The perigee of {body.name} is {(POLAR_RADIUS_M - perigee_m) / 1e3:,.0f} km below "
                "the Earth's surface. Check the units and the frame of its velocity.",
                unreliable=bool(perigee_m < POLAR_RADIUS_M / 2),
            )


def open_ends_s(
    pair: ObjectPair, tca: datetime, radius_m: float, is_cut: Sequence[bool]
) -> Iterator[float]:
    """Yield each end at which an ephemeris cuts the window, if the objects may meet beyond it."""
    motion = pair.motion(tca)
    for end_s, direction, cut in zip(pair.window_s(tca), (-1, 1), is_cut, strict=True):
        end = Approach.at(motion, end_s)
        covariance = end.position_covariance(motion, pair.error_covariance)
        if cut and (end.speed_mps < SLOW_MPS or end.may_be_hit(covariance, radius_m, direction)):
            yield end_s


def check_stated_time(pair: ObjectPair, tca: datetime) -> None:
    """Warn if the objects are nowhere near each other around the time that the user gave."""
    motion = pair.motion(tca)
    closest = pair.approaches(motion, *pair.window_s(tca))[0]
    distance_m = Approach.at(motion, 0.0).distance_m
    if distance_m > MAX_DISTANCE_AT_TCA_M and closest.distance_m > MAX_CONJUNCTION_DISTANCE_M:
        remark(
            "no-conjunction",
            f"The objects are {distance_m / 1e3:,.0f} km apart at model.tca. Check that it is in "
            "UTC, or give a span in its place to search for the conjunction.",
            unreliable=True,
        )


def check_velocity_errors(bodies: Sequence[Body], tca: datetime, speed_mps: float) -> None:
    """Warn of an object that has no velocity errors.

    Position errors alone are enough for a fast pass at the time for which they are given. In any
    other case the answer is marked unreliable.
    """
    sigma_m = np.sqrt(sum(np.trace(body.covariance[:3, :3]) for body in bodies))
    pass_duration_s = sigma_m / max(speed_mps, 1e-9)
    for body in bodies:
        if not body.lacks_velocity_errors:
            continue
        elapsed_s = abs((tca - body.epoch).total_seconds()) + pass_duration_s
        affects_answer = bool(elapsed_s > SHORT_ORBIT_FRACTION * period_s(body.state))
        message = (
            f"{body.name} has no velocity errors, so they are derived from its position errors, "
            "assuming that these follow the orbit."
        )
        if affects_answer:
            message += (
                " The pass is so slow, or so long after the epoch of the errors, that the true "
                "velocity errors would change the answer. Give uncertainty.velocity_mps, or a full "
                "covariance."
            )
        remark("velocity-errors-assumed", message, unreliable=affects_answer)


def check_ripple(bodies: Sequence[Body], time: datetime, speed_mps: float) -> None:
    """Warn of an ephemeris whose positions are rounded too coarsely for so slow a pass."""
    for body in bodies:
        if ephemeris := body.ephemeris:
            ripple_mps = ephemeris.segment_at(time).ripple_mps(ephemeris.seconds(time))
            if ripple_mps > MAX_RIPPLE_SHARE * speed_mps:
                remark(
                    "rounded-ephemeris",
                    f"The positions of {body.name} scatter about a smooth orbit, which makes its "
                    f"velocity swing by {ripple_mps:.2g} m/s in a pass at only {speed_mps:.2g} "
                    "m/s. Export the ephemeris with more digits, or with a longer step.",
                    unreliable=True,
                )


def check_stated_probability(stated: float, pc_2d: float) -> None:
    """Warn if the probability in a message is far above the 2D value computed from its data."""
    if stated > STATED_PROBABILITY_RATIO * max(pc_2d, NEGLIGIBLE_PROBABILITY):
        remark(
            "stated-probability-higher",
            f"The message's own probability, {short(stated, 3)}, is far above the 2D value of "
            f"its states and covariances, {short(pc_2d, 3)}. Its sender may use a larger "
            "hard_body_radius_m.",
        )

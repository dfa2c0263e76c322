"""Construction of the model from two objects and a time: its inputs, windows and plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from aerorisk import Array, InputError, Inputs, MultivariateNormal, Notice, Variable

from .encounter.plane import EncounterPlane
from .model import MAX_LINEAR_FRACTION, ROLES, STEPS_PER_TURN, ConjunctionModel
from .orbits.approaches import Approach, find_approaches
from .orbits.body import Body
from .orbits.covariance import repair_covariance
from .orbits.equinoctial import perigee_turn_s, period_s
from .orbits.frames import RTN_COMPONENTS, rtn_axes
from .orbits.motion import Motion
from .orbits.propagation import relative_motion

# A span may cover at most this many revolutions.
MAX_TURNS = 3000
# An approach gets no window if its log probability is this far below the highest one.
LOG_PROBABILITY_MARGIN = 10
# Nor does it get one if its log probability is below this.
MIN_LOG_PROBABILITY = -70
# The errors move the time of an approach by at most this many standard deviations.
WINDOW_SIGMAS = 12

Span = tuple[datetime, datetime]
Window = tuple[float, float]


@dataclass(frozen=True)
class ObjectPair:
    """Two objects in a common frame, and the time over which they are followed."""

    bodies: Sequence[Body]
    interval: Span
    in_elements: bool = True
    burn_time: datetime | None = None
    """The orbits are valid from this time on."""
    correlated_covariance: Array | None = None
    """The 12×12 covariance of the errors, if those of the two objects are not independent."""

    @cached_property
    def period_s(self) -> float:
        """The shorter of the two orbital periods."""
        return np.min([period_s(body.state) for body in self.bodies])

    @cached_property
    def turn_s(self) -> float:
        """The time that a full revolution takes at the highest angular rate of either orbit."""
        return np.min([perigee_turn_s(body.state) for body in self.bodies])

    @cached_property
    def error_covariance(self) -> Array:
        """The 12×12 covariance of both objects' errors."""
        if self.correlated_covariance is not None:
            return self.correlated_covariance
        first, second = (repair_covariance(body)[0] for body in self.bodies)
        return np.block([[first, np.zeros((6, 6))], [np.zeros((6, 6)), second]])

    @property
    def orbit_radius_m(self) -> float:
        """The primary's distance from the Earth's centre."""
        return float(np.linalg.norm(self.bodies[0].state[:3]))

    def motion(self, reference: datetime, approaches: Sequence[Approach] = ()) -> Motion:
        """Return the relative motion, with times counted from `reference`."""
        start_s, stop_s = ((end - reference).total_seconds() for end in self.interval)
        window_s = start_s, stop_s
        return relative_motion(self.bodies, reference, window_s, self.in_elements, approaches)

    def window_s(self, reference: datetime) -> Window:
        """Return the whole interval to search, in seconds from `reference`."""
        start, stop = self.interval
        start = max(start, self.burn_time or start)
        return (start - reference).total_seconds(), (stop - reference).total_seconds()

    def approaches(self, motion: Motion, start_s: float, stop_s: float) -> list[Approach]:
        """Return the nominal close approaches between two times, the closest first."""
        steps = math.ceil((stop_s - start_s) / self.turn_s * STEPS_PER_TURN)
        return find_approaches(motion, np.linspace(start_s, stop_s, steps + 9))


def check_length(interval: Span, bodies: Sequence[Body]) -> None:
    turn_s = min(perigee_turn_s(body.state) for body in bodies)
    if (interval[1] - interval[0]).total_seconds() > MAX_TURNS * turn_s:
        raise InputError(f"the time span exceeds the limit of {MAX_TURNS:,} orbits; shorten it")


def build_model(
    pair: ObjectPair,
    tca: datetime,
    half_window_s: float | None,
    radius_m: float,
    is_span: bool,
    is_message: bool,
) -> tuple[ConjunctionModel, list[Approach]]:
    """Build the model around `tca`, and in a span around any other approach that adds risk.

    The nominal approaches are returned with it. The first is a message's own, or else the closest.
    """
    inputs, notices = _error_inputs(pair)
    motion = pair.motion(tca)
    start_s, stop_s = pair.window_s(tca)
    approaches = pair.approaches(motion, start_s, stop_s)
    if is_message:
        own = min(approaches, key=lambda approach: abs(approach.time_s))
        approaches = [own, *(each for each in approaches if each is not own)]
    if any(body.ephemeris for body in pair.bodies):
        motion = pair.motion(tca, approaches)
    if is_span:
        half_widths = _significant_approaches(approaches, motion, pair.error_covariance, radius_m)
        max_half_width_s = half_window_s or pair.period_s / 2
        windows = _merge_windows(half_widths, max_half_width_s, start_s, stop_s)
        approach_times = list(half_widths)
    else:
        windows = [(start_s, stop_s)]
        approach_times = [approach.time_s for approach in approaches]
    model = ConjunctionModel(
        inputs=inputs,
        motion=motion,
        radius_m=radius_m,
        windows_s=windows,
        turn_s=pair.turn_s,
        orbit_radius_m=pair.orbit_radius_m,
        plane=_encounter_plane(pair, tca, approaches[0], motion),
        approaches_s=[0.0, *approach_times],
        notices=notices,
    )
    return model, approaches


def _error_inputs(pair: ObjectPair) -> tuple[Inputs, list[Notice]]:
    """Return both objects' errors as Gaussian inputs, and any warnings about their covariances."""
    repairs = [repair_covariance(body) for body in pair.bodies]
    if not any(covariance.any() for covariance, _ in repairs):
        raise InputError("both covariances are zero, so no probability can be computed")
    variables = {}
    notices = []
    source = {"distribution": "Gaussian errors in R, T, N (m) and their rates (m/s)"}
    for role, (covariance, repair_notices) in zip(ROLES, repairs, strict=True):
        distribution = MultivariateNormal(mean=[0.0] * 6, covariance=covariance.tolist())
        variables[role] = Variable(distribution, 6, source, RTN_COMPONENTS)
        notices += repair_notices
    if pair.correlated_covariance is not None:
        joint = MultivariateNormal(mean=[0.0] * 12, covariance=pair.correlated_covariance.tolist())
        names = [f"{role} {component}" for role in ROLES for component in RTN_COMPONENTS]
        variables = {"errors": Variable(joint, 12, source, names)}
    return Inputs(variables), notices


def _encounter_plane(
    pair: ObjectPair, tca: datetime, closest: Approach, motion: Motion
) -> EncounterPlane | None:
    """Return the plane of the closest approach, or None if the 2D formula cannot be applied.

    States that are given at `tca`, with no burn, are used as they are.
    """
    first, second = pair.bodies
    is_as_given = not (pair.burn_time or first.ephemeris or second.ephemeris)
    if first.epoch == second.epoch == tca and is_as_given:
        axes = np.hstack([-rtn_axes(first.state)[:3], rtn_axes(second.state)[:3]])
        covariance = axes @ pair.error_covariance @ axes.T
        return EncounterPlane.from_state(second.state - first.state, covariance)
    covariance = closest.position_covariance(motion, pair.error_covariance)
    is_linear = np.trace(covariance) < (MAX_LINEAR_FRACTION * pair.orbit_radius_m) ** 2
    return EncounterPlane.from_state(closest.state, covariance) if is_linear else None


def _significant_approaches(
    approaches: list[Approach], motion: Motion, error_covariance: Array, radius_m: float
) -> dict[float, float]:
    """Select the closest approach, and those that could add risk if the errors were doubled.

    The result maps the time of each to the half-width of the interval in which a hit may occur.
    """
    covariances = [
        approach.position_covariance(motion, error_covariance) for approach in approaches
    ]
    planes = [
        EncounterPlane.from_state(approach.state, covariance)
        for approach, covariance in zip(approaches, covariances, strict=True)
    ]
    highest = max(plane.log_probability(radius_m) if plane else 0.0 for plane in planes)
    cutoff = max(highest - LOG_PROBABILITY_MARGIN, MIN_LOG_PROBABILITY)
    half_widths = {approaches[0].time_s: math.inf}
    for approach, covariance, plane in list(zip(approaches, covariances, planes, strict=True))[1:]:
        if not plane or plane.log_probability(radius_m, scale=2.0) > cutoff:
            sigma_m = math.sqrt(np.trace(covariance))
            half_width_m = WINDOW_SIGMAS * sigma_m + radius_m + approach.distance_m
            speed_mps = max(math.hypot(*approach.state[3:]), 1e-9)
            half_widths[approach.time_s] = half_width_m / speed_mps
    return half_widths


def _merge_windows(
    half_widths: dict[float, float], max_half_width_s: float, start_s: float, stop_s: float
) -> list[Window]:
    """Put a window around each time, merge those that overlap, and clip them to the span."""
    intervals = []
    for time_s, half_width_s in half_widths.items():
        half_width_s = min(half_width_s, max_half_width_s)
        intervals.append((time_s - half_width_s, time_s + half_width_s))
    windows: list[Window] = []
    for low, high in sorted(intervals):
        if windows and low <= windows[-1][1]:
            low, previous_high = windows.pop()
            high = max(high, previous_high)
        windows.append((max(low, start_s), min(high, stop_s)))
    return windows

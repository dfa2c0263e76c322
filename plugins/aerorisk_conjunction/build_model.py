"""Construction of the model from two objects and a time: its inputs, windows and plane."""

import math
from collections.abc import Callable, Sequence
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
    """Two objects in a common frame, and their propagator."""

    bodies: Sequence[Body]
    make_motion: Callable[[Sequence[Body], datetime], Motion]
    earliest_s: float = -math.inf
    """The orbits are valid from this time on, which is the time of the burn if there is one."""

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
        first, second = (repair_covariance(body)[0] for body in self.bodies)
        return np.block([[first, np.zeros((6, 6))], [np.zeros((6, 6)), second]])

    @property
    def orbit_radius_m(self) -> float:
        """The primary's distance from the Earth's centre."""
        return float(np.linalg.norm(self.bodies[0].state[:3]))

    def motion(self, reference: datetime) -> Motion:
        """Return the relative motion, with times counted from `reference`."""
        return self.make_motion(self.bodies, reference)

    def window_s(self, tca: datetime, half_window_s: float | None, span: Span | None) -> Window:
        """Return the whole interval to search, in seconds from `tca`."""
        if span:
            start_s, stop_s = ((end - tca).total_seconds() for end in span)
        else:
            stop_s = half_window_s or self.period_s / 2
            start_s = -stop_s
        return max(start_s, self.earliest_s), stop_s

    def approaches(self, reference: datetime, start_s: float, stop_s: float) -> list[Approach]:
        """Return the nominal close approaches between two times, the closest first."""
        turns = (stop_s - start_s) / self.turn_s
        if turns > MAX_TURNS:
            raise InputError(f"the time span exceeds the limit of {MAX_TURNS:,} orbits; shorten it")
        grid = np.linspace(start_s, stop_s, math.ceil(turns * STEPS_PER_TURN) + 9)
        return find_approaches(self.motion(reference), grid)


def build_model(
    pair: ObjectPair,
    tca: datetime,
    half_window_s: float | None,
    radius_m: float,
    span: Span | None,
) -> tuple[ConjunctionModel, list[Approach]]:
    """Build the model around `tca`, and around any other approach in `span` that adds risk.

    The nominal approaches are returned with it, the closest first.
    """
    inputs, notices = _error_inputs(pair.bodies)
    motion = pair.motion(tca)
    start_s, stop_s = pair.window_s(tca, half_window_s, span)
    approaches = pair.approaches(tca, start_s, stop_s)
    if span:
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


def _error_inputs(bodies: Sequence[Body]) -> tuple[Inputs, list[Notice]]:
    """Return both objects' errors as Gaussian inputs, and any warnings about their covariances."""
    repairs = [repair_covariance(body) for body in bodies]
    if not any(covariance.any() for covariance, _ in repairs):
        raise InputError("both covariances are zero, so no probability can be computed")
    variables = {}
    notices = []
    for role, (covariance, repair_notices) in zip(ROLES, repairs, strict=True):
        distribution = MultivariateNormal(mean=[0.0] * 6, covariance=covariance.tolist())
        source = {"distribution": "Gaussian errors in R, T, N (m) and their rates (m/s)"}
        variables[role] = Variable(distribution, 6, source, RTN_COMPONENTS)
        notices += repair_notices
    return Inputs(variables), notices


def _encounter_plane(
    pair: ObjectPair, tca: datetime, closest: Approach, motion: Motion
) -> EncounterPlane | None:
    """Return the plane of the closest approach, or None if the 2D formula cannot be applied.

    States that are given at `tca`, with no burn, are used as they are.
    """
    first, second = pair.bodies
    if first.epoch == second.epoch == tca and pair.earliest_s == -math.inf:
        axes = np.hstack([rtn_axes(first.state)[:3], rtn_axes(second.state)[:3]])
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

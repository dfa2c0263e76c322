"""The doubts about the nominal orbits: propagation, interpolation and the Earth's orientation."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array

from ..orbits.approaches import Approach
from ..orbits.body import Body
from ..orbits.covariance_history import FileCovariance, covariance_at
from ..orbits.equinoctial import period_s
from ..orbits.frames import EARTH_RATE_RAD_S, rtn_axes
from ..orbits.propagation import nominal_state_at
from ..orbits.propagation_error import rtn_error_m
from .alternatives import Alternative, Doubt

# Two objects in formation lack nearly the same gravity. The rest is about this many times their
# separation over the radius of the orbit.
GRADIENT_FACTOR = 20
# The error of the displacement that a burn causes, as a share of it, without J2 and with it.
TWO_BODY_BURN_ERROR = 3e-3
J2_BURN_ERROR = 3e-5
# UT1 stays within this time of UTC, and the pole within this angle of its mean place.
MAX_UT1_OFFSET_S = 0.9
MAX_POLAR_MOTION_RAD = 3e-6

_PROPAGATOR_NAMES = {
    "kepler": "two-body motion",
    "j2": "motion with the Earth's oblateness alone",
    "sgp4": "SGP4",
    "numerical": "a numerical force model",
}

Ellipsoid = Callable[[datetime], Array]
"""Gives the 3×3 matrix of the error in a position at a time."""


@dataclass(frozen=True)
class Source:
    """An object as the user gave it, before it was moved to the conjunction."""

    body: Body
    drag_m2_kg: float | None = None
    radiation_m2_kg: float | None = None

    @property
    def is_propagated(self) -> bool:
        """Whether the product moves it. An element set under SGP4 is its own nominal orbit."""
        body = self.body
        return body.propagator != "file" and not (body.propagator == "sgp4" and body.elements)


@dataclass(frozen=True)
class Passes:
    """The approaches that matter, the main one first, and the two bodies that make them."""

    bodies: Sequence[Body]
    tca: datetime
    approaches: Sequence[Approach]

    def doubt(self, code: str, cause: str, remedy: str, errors: Sequence[Ellipsoid]) -> Doubt:
        """Return the doubt that the position is off. `cause` has a place for the size."""
        offsets = {
            approach.time_s: np.sum([error(self.time(approach)) for error in errors], axis=0)
            for approach in self.approaches
        }
        error_m = math.sqrt(np.linalg.eigvalsh(offsets[self.approaches[0].time_s])[-1].clip(0))
        alternatives = [Alternative(offsets=offsets, is_favourable=side) for side in (False, True)]
        cause = cause.replace("{size}", f"{float(f'{error_m:.2g}'):,.10g} m")
        return Doubt(code, cause, remedy, alternatives, is_approximation=True, error_m=error_m)

    def time(self, approach: Approach) -> datetime:
        return self.tca + timedelta(seconds=approach.time_s)


def propagation_doubts(
    passes: Passes, sources: Sequence[Source], stated_error_m: float | None
) -> Iterator[Doubt]:
    """Doubt the states that were moved in time, and the displacement that a burn causes."""
    first, second = (source.body for source in sources)
    gravity_share = 1.0
    if (first.epoch, first.propagator) == (second.epoch, second.propagator):
        ratios = np.linalg.norm((second.state - first.state).reshape(2, 3), axis=1)
        ratios /= np.linalg.norm(first.state.reshape(2, 3), axis=1)
        gravity_share = min(GRADIENT_FACTOR * float(ratios.sum()), 1.0)

    def error_of(source: Source, body: Body) -> Ellipsoid:
        def ellipsoid(time: datetime) -> Array:
            if stated_error_m is not None:
                return stated_error_m**2 * np.eye(3)
            duration_s = (time - source.body.epoch).total_seconds()
            bounds_m = rtn_error_m(
                source.body, duration_s, source.drag_m2_kg, source.radiation_m2_kg, gravity_share
            )
            axes = rtn_axes(nominal_state_at(body, time))[:3, :3] * bounds_m
            return axes @ axes.T

        return ellipsoid

    moved = [pair for pair in zip(sources, passes.bodies, strict=True) if pair[0].is_propagated]
    if not moved:
        return
    main_time = passes.time(passes.approaches[0])
    farthest = max((source.body for source, _ in moved), key=lambda b: abs(main_time - b.epoch))
    better = "" if farthest.propagator == "numerical" else ', use propagator = "numerical"'
    duration_s = abs(main_time - farthest.epoch).total_seconds()
    doubt = passes.doubt(
        "far-from-epoch",
        f"{farthest.name} is propagated {duration_s:,.0f} s "
        f"from its epoch by {_PROPAGATOR_NAMES[farthest.propagator]}, so the miss may be off by "
        "{size}.",
        f"Give an ephemeris or a state nearer the conjunction{better}, or state a smaller bound as "
        "model.propagation_error_m.",
        [error_of(*pair) for pair in moved],
    )
    # Over more than an orbit, the miss distance that is reported means little with J2 alone.
    is_rough = farthest.propagator == "j2" and duration_s > period_s(farthest.state)
    yield replace(doubt, is_always_shown=is_rough and stated_error_m is None)


def burn_doubt(passes: Passes, displacement_m: float) -> Doubt:
    is_two_body = passes.bodies[0].propagator == "kepler"
    error_m = displacement_m * (TWO_BODY_BURN_ERROR if is_two_body else J2_BURN_ERROR)
    remedy = "Remove model.propagator, so that the burn is propagated with the Earth's oblateness."
    return passes.doubt(
        "burn-error",
        "The displacement that the burn causes may be off by {size}.",
        remedy if is_two_body else "Choose a burn with more margin.",
        [lambda _: error_m**2 * np.eye(3)],
    )


def ephemeris_doubts(passes: Passes) -> Iterator[Doubt]:
    """Doubt the interpolation of each file's states, and of its covariances."""
    for body in passes.bodies:
        if body.propagator == "file":
            yield _interpolation_doubt(passes, body)
        if isinstance(body.covariance_at, FileCovariance):
            yield _covariance_doubt(passes, body, body.covariance_at)


def _interpolation_doubt(passes: Passes, body: Body) -> Doubt:
    ephemeris = body.ephemeris
    assert ephemeris
    return passes.doubt(
        "interpolation-error",
        f"The states of {body.name} are so far apart, or have such a jump between them, that its "
        "interpolated position may be off by {size}.",
        "Export the ephemeris with a shorter step, and with a new segment at each manoeuvre.",
        [lambda time: ephemeris.error_m(time) ** 2 * np.eye(3)],
    )


def _covariance_doubt(passes: Passes, body: Body, source: FileCovariance) -> Doubt:
    """Doubt a covariance that may lie anywhere between those before and after the conjunction."""
    changes: tuple[dict[float, Array], ...] = ({}, {})
    for approach in passes.approaches:
        time = passes.time(approach)
        if found := covariance_at(source.ephemeris, time):
            axes = source.sigma_scale * rtn_axes(source.ephemeris.state(time))[:3]
            for added, end in zip(changes, (found.from_before, found.from_after), strict=True):
                added[approach.time_s] = axes @ (end - found.covariance) @ axes.T
    alternatives = [Alternative(added=added) for added in changes]
    for start, stop in (changes, changes[::-1]):
        growth = {time_s: stop[time_s] - start[time_s] for time_s in start}
        alternatives.append(Alternative(added=start, growth=growth))
    return Doubt(
        "interpolation-error",
        f"The covariances of {body.name} before and after the conjunction do not determine the "
        "one at its time.",
        "Export the covariances with a shorter step, or give an uncertainty.",
        alternatives,
        is_approximation=True,
    )


def open_end_doubt(end_s: float) -> Doubt:
    return Doubt(
        "outside-ephemeris",
        f"An ephemeris ends {abs(end_s):,.0f} s from the conjunction, and the objects may meet "
        "beyond that.",
        "Give a longer one, or limit the time with model.span or model.half_window_s.",
        alternatives=[],
    )


def earth_orientation_doubt(passes: Passes) -> Doubt:
    """Doubt a pair of which only one object was given in an Earth-fixed frame."""

    def ellipsoid(time: datetime) -> Array:
        position = nominal_state_at(passes.bodies[0], time)[:3]
        eastwards = np.cross([0, 0, EARTH_RATE_RAD_S * MAX_UT1_OFFSET_S], position)
        tilt_m2 = MAX_POLAR_MOTION_RAD**2 * (position @ position)
        return np.outer(eastwards, eastwards) + tilt_m2 * np.eye(3)

    return passes.doubt(
        "earth-orientation",
        "One object is in an Earth-fixed frame, and was converted without Earth orientation data, "
        "so it may be off by {size}.",
        "Give both objects in an inertial frame, such as EME2000.",
        [ellipsoid],
    )

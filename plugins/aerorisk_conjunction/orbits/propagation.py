"""The nominal orbit of one object from its best source, and the motion of a pair of them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from aerorisk import Array, InputError

from . import j2, numerical
from .approaches import Approach
from .body import Body
from .closest_approach import FAST_MPS
from .ephemeris import Ephemeris
from .ephemeris_orbit import EphemerisOrbit
from .motion import KeplerMotion, Motion
from .numerical import STEP_S, Surfaces
from .pair_samples import ObjectOrbit
from .sgp4 import Sgp4Orbit
from .two_body import TwoBodySamples, orbit_table
from .vectorised_motion import VectorisedMotion


def with_ephemeris(
    body: Body, start: datetime, stop: datetime, surfaces: Surfaces | None = None
) -> Body:
    """Return the body with its nominal orbit tabulated by its propagator over these times."""
    if body.ephemeris:
        return body
    first = math.floor((start - body.epoch).total_seconds() / STEP_S) - 1
    last = math.ceil((stop - body.epoch).total_seconds() / STEP_S) + 1
    times_s = STEP_S * np.arange(first, last + 1)
    if body.propagator == "numerical":
        state = tuple(body.state)
        states = numerical.integrate(body.epoch, state, first, last, surfaces or Surfaces())
    elif body.propagator == "j2":
        states = j2.path(body.state[None], times_s)[:, 0]
    else:
        states = _analytic_states(body, times_s)
    if not np.isfinite(states).all():
        raise InputError(f"{body.name} cannot be propagated to {stop:%Y-%m-%d %H:%M}")
    return replace(body, ephemeris=Ephemeris.of(body.epoch, times_s, states, oblateness(body)))


def oblateness(body: Body) -> float:
    """Return the J2 with which a body's errors and burns move."""
    return 0.0 if body.propagator == "kepler" else j2.J2


def nominal_state_at(body: Body, time: datetime) -> Array:
    """Return the object's state at `time`, without errors. An ephemeris leaves out any burn."""
    if body.ephemeris:
        return body.ephemeris.state(time)
    return _analytic_states(body, np.array([(time - body.epoch).total_seconds()]))[0]


def _analytic_states(body: Body, times_s: Array) -> Array:
    rows, no_errors = np.zeros(len(times_s), int), np.zeros((1, 6))
    if body.propagator == "sgp4":
        return Sgp4Orbit(body, body.epoch).samples(no_errors).states(rows, times_s)[1]
    tables = orbit_table(body, body.epoch, in_elements=True)[None]
    return TwoBodySamples.from_errors(tables, no_errors).states(rows, times_s)[1][0]


def change_epoch(body: Body, time: datetime) -> Body:
    """Return the body on the same nominal orbit, with `time` as its epoch.

    The covariance is not propagated. The same matrix now describes the errors at `time`.
    """
    if body.propagator == "sgp4":
        body = replace(body, elements=Sgp4Orbit(body, time).elements)
    return replace(body, epoch=time, state=nominal_state_at(body, time))


def propagate_to(body: Body, time: datetime) -> Body:
    """Return a body that has an ephemeris with `time` as its epoch, and its errors moved there."""
    if body.epoch == time:
        return body
    state = nominal_state_at(body, time)
    duration_s = (time - body.epoch) / timedelta(seconds=1)
    matrix = j2.transition(body.state, duration_s, state, oblateness(body))
    covariance = matrix @ body.covariance @ matrix.T
    return replace(body, epoch=time, state=state, covariance=(covariance + covariance.T) / 2)


def relative_motion(
    bodies: Sequence[Body],
    reference: datetime,
    window_s: tuple[float, float],
    in_elements: bool = True,
    approaches: Sequence[Approach] = (),
) -> Motion:
    """Return the motion of two bodies within a window, with times counted from `reference`."""
    if all(body.propagator == "kepler" and not body.ephemeris for body in bodies):
        return KeplerMotion(bodies, reference, in_elements)
    # Two-body motion is right only for both objects together, which lack the same forces.
    may_be_two_body = all(body.ephemeris for body in bodies)
    anchors = {each.time_s: may_be_two_body and each.speed_mps > FAST_MPS for each in approaches}
    orbits: list[ObjectOrbit] = [
        EphemerisOrbit(body, reference, window_s, anchors)
        if body.ephemeris
        else Sgp4Orbit(body, reference)
        for body in bodies
    ]
    return VectorisedMotion.of_orbits(orbits)

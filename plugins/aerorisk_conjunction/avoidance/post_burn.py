"""The satellite's ephemeris after its burn, as an OEM."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from aerorisk import Array, InputError

from ..events.burn import Burn
from ..orbits import j2
from ..orbits.body import Body
from ..orbits.ephemeris import Ephemeris
from ..orbits.equinoctial import equinoctial_elements, perigee_turn_s, period_s, retrograde_flip
from ..orbits.frames import rtn_axes, to_teme
from ..orbits.two_body import TwoBodySamples
from ..reading.oem import format_oem
from ..reading.times import parse_time

STATES_PER_TURN = 96
# A later message whose state is farther than this from the orbit is taken to be of another one.
MAX_MISMATCH_M = 500e3
# The operator's ephemeris must pass within this distance of the state in each message.
MAX_OWN_MISMATCH_M = 100e3
# It agrees with that state within this share of its errors, which count as at least the next size.
MAX_OWN_MISMATCH_SIGMAS = 0.3
MIN_OWN_MISMATCH_M = 5.0

Nominal = Callable[[Array], Array]
"""Gives the TEME states without the burn, at increasing times in seconds after it."""

FROM_MESSAGES = (
    "The orbit passes through the states of the conjunction data messages, and follows J2 gravity "
    "alone between them, so it may be kilometres off away from their times."
)
FROM_EPHEMERIS = (
    "The orbit is the operator's ephemeris, plus the effect of the burn under J2 gravity."
)


def disagreements(ephemeris: Ephemeris, states: Sequence[Body]) -> list[str]:
    """Describe each event at which the ephemeris is not where the message puts the satellite.

    Raises `InputError` if it does not reach an event, or is the orbit of another object.
    """
    found = []
    for body in states:
        ephemeris.covering(body.epoch, body.epoch)
        state = to_teme(body.state, body.frame, body.epoch)
        offset = rtn_axes(state).T @ (ephemeris.state(body.epoch) - state)
        distance_m = math.hypot(*offset[:3])
        if (
            max(distance_m, math.hypot(*offset[3:]) * period_s(state) / math.tau)
            > MAX_OWN_MISMATCH_M
        ):
            raise InputError(
                f"it is far from the state of {body.name} in its message, so it is the orbit of "
                "another object; give this satellite's ephemeris"
            )
        covariance = body.covariance[:3, :3] + MIN_OWN_MISMATCH_M**2 * np.eye(3)
        if offset[:3] @ np.linalg.solve(covariance, offset[:3]) > MAX_OWN_MISMATCH_SIGMAS**2:
            found.append(
                f"At {body.epoch:%Y-%m-%d %H:%M:%S} UTC, the ephemeris is {distance_m:,.0f} m from "
                "the state in the message, on which the burn was planned. Assess the ephemeris "
                "with the burn against that event, or have it screened again."
            )
    return found


def post_burn_oem(
    burn: Burn, states: Sequence[Body], ephemeris: Ephemeris | None, earliest: datetime
) -> tuple[str, str]:
    """Return the OEM, and a sentence on its source. `states` are the satellite's at its events."""
    time = parse_time(burn.time)
    pieces: list[tuple[float, float, Nominal]] = []
    if ephemeris:
        burn_s = ephemeris.seconds(time)
        stops_s = [*(segment.start_s for segment in ephemeris.segments[1:]), math.inf]
        for segment, stop_s in zip(ephemeris.segments, stops_s, strict=True):

            def in_segment(times_s: Array, states_at: Nominal = segment.states_at) -> Array:
                return states_at(times_s + burn_s)

            pieces.append(
                (segment.start_s - burn_s, min(segment.stop_s, stop_s) - burn_s, in_segment)
            )
        before, source = ephemeris.state(time), FROM_EPHEMERIS
    else:
        nominal = _through(states, time)
        orbit_s = period_s(states[0].state)
        stop_s = max(0, *((body.epoch - time).total_seconds() for body in states)) + orbit_s
        pieces.append(((earliest - time).total_seconds() - orbit_s, stop_s, nominal))
        before, source = nominal(np.zeros(1))[0], FROM_MESSAGES

    after = before + rtn_axes(before)[:, 3:] @ burn.delta_v_mps
    flip = retrograde_flip(before)
    step_s = perigee_turn_s(before) / STATES_PER_TURN
    segments = []
    for start_s, stop_s, nominal in pieces:
        for first_s, last_s in ((start_s, min(stop_s, 0)), (max(start_s, 0), stop_s)):
            if last_s > first_s:
                times_s = np.linspace(first_s, last_s, math.ceil((last_s - first_s) / step_s) + 8)
                times_s = times_s.round(6)
                elements = equinoctial_elements((nominal(times_s) * flip).T)
                if first_s >= 0:
                    elements += j2.element_changes(before, after, times_s)[..., 0].T
                segments.append((times_s, _to_states(elements, flip)))
    comments = [burn.describe().replace("°", " deg"), source]
    return format_oem(states[0].name, burn.number, time, segments, comments), source


def _through(bodies: Sequence[Body], origin: datetime) -> Nominal:
    """Return the J2 orbit of the first state after `origin`, corrected to meet the others."""
    bodies = sorted(bodies, key=lambda body: body.epoch)
    epochs_s = np.array([(body.epoch - origin).total_seconds() for body in bodies])
    known = np.array([to_teme(body.state, body.frame, body.epoch) for body in bodies])
    anchor = min(int(np.searchsorted(epochs_s, 0)), len(bodies) - 1)
    flip = retrograde_flip(known[anchor])

    def uncorrected(times_s: Array) -> Array:
        return j2.path(known[anchor][None], times_s - epochs_s[anchor])[:, 0]

    predicted = uncorrected(epochs_s)
    is_used = np.linalg.norm((known - predicted)[:, :3], axis=1) < MAX_MISMATCH_M
    corrections = equinoctial_elements((known * flip).T) - equinoctial_elements(
        (predicted * flip).T
    )
    corrections[5] = (corrections[5] + np.pi) % (2 * np.pi) - np.pi

    def nominal(times_s: Array) -> Array:
        elements = equinoctial_elements((uncorrected(times_s) * flip).T)
        elements += [np.interp(times_s, epochs_s[is_used], row[is_used]) for row in corrections]
        return _to_states(elements, flip)

    return nominal


def _to_states(elements: Array, flip: Array) -> Array:
    orbits = TwoBodySamples.from_elements(elements[:, None], 0.0, flip[1])
    return orbits.states(slice(None), np.zeros(elements.shape[1]))[1][0]

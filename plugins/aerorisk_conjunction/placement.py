"""Choosing each object's propagator, and the interval of time over which the pair is followed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from aerorisk import InputError

from .assumption_checks import SLOW_MPS
from .build_model import Span
from .orbits.body import Body, to_common_frame
from .orbits.equinoctial import period_s
from .orbits.frames import to_teme

# States are at their conjunction if straight paths from them are closest within this time.
AT_CONJUNCTION_S = 1.0


def are_at_conjunction(bodies: Sequence[Body], tca: datetime | None) -> bool:
    """Return whether two state vectors are given as a CDM gives them, so that neither is moved."""
    first, second = bodies
    if any(body.elements or body.ephemeris or body.epoch != tca for body in bodies):
        return False
    first, second = to_common_frame(bodies, require_teme=False)
    position, velocity = (second.state - first.state).reshape(2, 3)
    speed_squared = velocity @ velocity
    is_slow = speed_squared < SLOW_MPS**2
    return bool(is_slow or abs(position @ velocity) < AT_CONJUNCTION_S * speed_squared)


def with_propagators(bodies: Sequence[Body], named: str | None, default: str) -> list[Body]:
    """Give each body its propagator, and put both in a frame that suits them.

    `default` is for state vectors. An element set keeps SGP4 unless two-body motion is named.
    """

    def propagator(body: Body) -> str:
        if body.ephemeris:
            return "file"
        return "sgp4" if body.elements and named != "kepler" else named or default

    bodies = [replace(body, propagator=propagator(body)) for body in bodies]
    propagators = {body.propagator for body in bodies}
    if "file" not in propagators:
        return to_common_frame(bodies, require_teme=propagators != {"kepler"})
    return [
        replace(body, frame="TEME", state=to_teme(body.state, body.frame, body.epoch))
        for body in bodies
    ]


def is_earth_fixed(body: Body) -> bool:
    return body.ephemeris.is_earth_fixed if body.ephemeris else body.frame == "ITRF"


def common_span(bodies: Sequence[Body]) -> Span:
    """Return the time that all the ephemerides among the bodies cover."""
    ephemerides = [body.ephemeris for body in bodies if body.ephemeris]
    start = max(each.intervals[0][0] for each in ephemerides)
    stop = min(each.intervals[-1][1] for each in ephemerides)
    if start >= stop:
        raise InputError("the two ephemerides have no time in common")
    return start, stop


def window_around(
    bodies: Sequence[Body], tca: datetime, half_window_s: float | None
) -> tuple[Span, tuple[bool, bool]]:
    """Return the window, and whether an ephemeris cuts the default one short at each end."""
    half = timedelta(seconds=half_window_s or np.min([period_s(b.state) for b in bodies]) / 2)
    start, stop = tca - half, tca + half
    required = (start, stop) if half_window_s else (tca, tca)
    for body in bodies:
        if body.ephemeris:
            first, last = body.ephemeris.covering(*required)
            start, stop = max(start, first), min(stop, last)
    if start >= stop:
        raise InputError("the two ephemerides have no time in common")
    is_default = half_window_s is None
    return (start, stop), (is_default and start > tca - half, is_default and stop < tca + half)

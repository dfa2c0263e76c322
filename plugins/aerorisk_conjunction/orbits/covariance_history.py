"""The covariance of an ephemeris between the times at which its file gives one.

The covariances before and after are each carried to the time, and averaged with weights that are
linear in time. Such an average is positive semi-definite if both are.
"""

from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from aerorisk import Array

from . import j2
from .body import Body
from .covariance import fill_velocity_errors, repair_covariance
from .ephemeris import Ephemeris, Segment
from .equinoctial import period_s
from .frames import rtn_axes, to_inertial, to_teme

# A covariance is used up to this long beyond the first or last one of its segment.
REACH_S = 60.0


class Interpolated(NamedTuple):
    """A covariance in RTN axes, and the two between which it lies."""

    covariance: Array
    from_before: Array
    from_after: Array


def covariance_at(ephemeris: Ephemeris, time: datetime) -> Interpolated | None:
    """Return the covariance at a time, or None if its segment has none around that time."""
    segment = ephemeris.segment_at(time)
    records, time_s = segment.covariances, ephemeris.seconds(time)
    if not (records and records.times_s[0] - REACH_S <= time_s <= records.times_s[-1] + REACH_S):
        return None
    after = int(np.searchsorted(records.times_s, time_s))
    rows = np.clip([after - 1, after], 0, len(records.times_s) - 1)
    before_s, after_s = records.times_s[rows]
    first, second = (_in_rtn_axes(ephemeris, segment, row) for row in rows)
    propagated = _propagated(segment, first, before_s, after_s)
    ends = [
        _propagated(segment, first, before_s, time_s),
        _propagated(segment, second, after_s, time_s),
    ]
    # Some files hold a covariance constant in RTN axes, or give no velocity errors to propagate.
    is_propagated = _discrepancy(propagated, second) <= _discrepancy(first, second)
    first, second = ends if is_propagated else (first, second)
    fraction = (time_s - before_s) / (after_s - before_s) if after_s > before_s else 0.0
    blended = (1 - fraction) * first + fraction * second
    gap_s = min(abs(time_s - before_s), abs(time_s - after_s))
    if gap_s <= REACH_S:
        ends = [first, second]
    elif not blended[3:].any():
        # Without velocity errors, nothing says how the errors turn between the axes in that time.
        turn = min(2 * np.pi * gap_s / period_s(ephemeris.state(time)), 1.0)
        nearer = int(fraction > 1 / 2)
        ends[nearer] = ends[nearer] + turn**2 * np.trace(blended) * np.diag([1.0, 1, 1, 0, 0, 0])
    # The truth may be as the nearer record says. The farther one has less say, the farther it is.
    reaches = min(2 * (1 - fraction), 1), min(2 * fraction, 1)
    return Interpolated(
        blended,
        *(blended + reach * (end - blended) for reach, end in zip(reaches, ends, strict=True)),
    )


def _in_rtn_axes(ephemeris: Ephemeris, segment: Segment, row: int) -> Array:
    assert segment.covariances
    time_s, frame = segment.covariances.times_s[row], segment.covariances.frames[row]
    matrix = segment.covariances.matrices[row]
    if frame == "RTN":
        return matrix
    (state,) = segment.states_at(np.array([time_s]))
    if frame == "TNW":
        tangent, normal = state[3:], np.cross(state[:3], state[3:])
        axes = np.column_stack([tangent, np.cross(normal, tangent), normal])
        to_inertial_axes = np.kron(np.eye(2), axes / np.linalg.norm(axes, axis=0))
    else:
        has_velocity = matrix[3:].any()
        unit_errors = to_inertial(np.eye(6), frame) if has_velocity else np.eye(6)
        to_inertial_axes = to_teme(unit_errors, frame, ephemeris.time(time_s)).T
    rotation = rtn_axes(state).T @ to_inertial_axes
    return rotation @ matrix @ rotation.T


def _propagated(segment: Segment, covariance: Array, from_s: float, to_s: float) -> Array:
    if from_s == to_s or not covariance[3:].any():
        return covariance
    first, second = segment.states_at(np.array([from_s, to_s]))
    matrix = j2.transition(first, to_s - from_s, second, segment.oblateness)
    return matrix @ covariance @ matrix.T


def _discrepancy(first: Array, second: Array) -> float:
    """Return how much two position covariances differ, relative to their size in each direction."""
    first, second = first[:3, :3], second[:3, :3]
    relative = np.linalg.pinv(first + second, hermitian=True) @ (first - second)
    return float(np.trace(relative @ relative))


@dataclass(frozen=True)
class FileCovariance:
    """Gives a file's covariance at any time, completed, repaired and scaled, or None."""

    ephemeris: Ephemeris
    sigma_scale: float = 1.0

    def __call__(self, time: datetime) -> Array | None:
        found = covariance_at(self.ephemeris, time)
        if found is None:
            return None
        covariance = self.sigma_scale**2 * found.covariance
        body = Body(self.ephemeris.name, time, "TEME", self.ephemeris.state(time), covariance)
        return repair_covariance(fill_velocity_errors(body))[0]

"""From two objects and a time to the model: frames, the window, and what to tell the user."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from aerorisk import Array, InputError, Inputs, MultivariateNormal, Notice, Variable, short

from .encounter.plane import Plane
from .model import AXES, LINEAR_REACH, STEPS_PER_TURN, ConjunctionModel
from .orbits.approaches import Approach, approaches
from .orbits.body import Body, mended
from .orbits.equinoctial import periods
from .orbits.frames import rtn_axes
from .orbits.motion import Motion
from .reading.times import format_time

MOST_TURNS = 3000
LISTED_APPROACHES = 30
# An approach is left out if its log probability is this far under the highest, or under the second.
FAINTER, FAINTEST = 10, -70
# The errors can move its time by no more than this many standard deviations.
WINDOW_SIGMAS = 12


@dataclass(frozen=True)
class Situation:
    """Two objects in one frame, and a way to move them from a reference time."""

    bodies: Sequence[Body]
    moving: Callable[[Sequence[Body], datetime], Motion]
    earliest_s: float = -math.inf
    """The orbits hold from this time on."""

    @cached_property
    def periods_s(self) -> Array:
        """The shorter period, and the shorter turn at perigee's angular rate."""
        return np.min([periods(body.state) for body in self.bodies], axis=0)

    @cached_property
    def errors(self) -> Array:
        """The covariance of both objects' errors."""
        first, second = (mended(body)[0] for body in self.bodies)
        return np.block([[first, np.zeros((6, 6))], [np.zeros((6, 6)), second]])

    def window_s(
        self, tca: datetime, half_window_s: float | None, span: tuple[datetime, datetime] | None
    ) -> tuple[float, float]:
        half = half_window_s or self.periods_s[0] / 2
        start, stop = [(end - tca).total_seconds() for end in span] if span else (-half, half)
        return max(start, self.earliest_s), stop

    def approaches(self, reference: datetime, start_s: float, stop_s: float) -> list[Approach]:
        turns = (stop_s - start_s) / self.periods_s[1]
        if turns > MOST_TURNS:
            raise InputError(
                f"the span of time passes the limit of {MOST_TURNS:,} orbits; shorten it"
            )
        grid = np.linspace(start_s, stop_s, math.ceil(turns * STEPS_PER_TURN) + 9)
        return approaches(self.moving(self.bodies, reference), grid)

    def model(
        self,
        tca: datetime,
        half_window_s: float | None,
        radius_m: float,
        span: tuple[datetime, datetime] | None,
    ) -> ConjunctionModel:
        """The model around `tca`, and over any other approach in `span` that adds to the risk."""
        covariances, notices = zip(*map(mended, self.bodies), strict=True)
        if not any(covariance.any() for covariance in covariances):
            raise InputError("both covariances are zero, so there is no probability to give")
        errors = self.errors
        motion, half = self.moving(self.bodies, tca), half_window_s or self.periods_s[0] / 2
        start, stop = self.window_s(tca, half_window_s, span)
        found = self.approaches(tca, start, stop)
        risky = _risky(found, motion, errors, radius_m) if span else {t.time_s: half for t in found}
        windows = _windows(risky, half, start, stop) if span else [(start, stop)]
        laws = [MultivariateNormal(mean=[0.0] * 6, covariance=c.tolist()) for c in covariances]
        inputs = Inputs(
            {
                role: Variable(
                    law,
                    6,
                    {"distribution": "Gaussian errors in R, T, N (m) and their rates (m/s)"},
                    AXES,
                )
                for role, law in zip(("primary", "secondary"), laws, strict=True)
            }
        )
        orbit_m = float(np.linalg.norm(self.bodies[0].state[:3]))
        plane = self._plane(tca, found[0], motion, errors, orbit_m)
        details, diluted = _facts(self.bodies, tca, found, plane, radius_m, listed=span is not None)
        return ConjunctionModel(
            inputs, motion, radius_m, windows, self.periods_s[1], orbit_m, plane,
            [0.0, *risky],
            notices=[*(notice for each in notices for notice in each), *diluted],
            details=details | {"window_s": [windows[0][0], windows[-1][1]], "windows_s": windows},
        )  # fmt: skip

    def _plane(
        self, tca: datetime, closest: Approach, motion: Motion, errors: Array, orbit_m: float
    ) -> Plane | None:
        first, second = self.bodies
        if first.epoch == second.epoch == tca and self.earliest_s == -math.inf:
            axes = np.hstack([rtn_axes(first.state)[:3], rtn_axes(second.state)[:3]])
            return Plane.across(second.state - first.state, axes @ errors @ axes.T)
        covariance = closest.covariance(motion, errors)
        linear = np.trace(covariance) < (LINEAR_REACH * orbit_m) ** 2
        return Plane.across(closest.state, covariance) if linear else None


def _risky(
    found: list[Approach], motion: Motion, errors: Array, radius_m: float
) -> dict[float, float]:
    """The closest approach, and those that could add to its risk if the errors were doubled.

    By its time, each has how far from that time a hit may lie.
    """
    covariances = [each.covariance(motion, errors) for each in found]
    planes = [Plane.across(each.state, c) for each, c in zip(found, covariances, strict=True)]
    own = max(plane.log_probability(radius_m) if plane else 0.0 for plane in planes)
    risky = {found[0].time_s: math.inf}
    for each, covariance, plane in list(zip(found, covariances, planes, strict=True))[1:]:
        if not plane or plane.log_probability(radius_m, 2.0) > max(own - FAINTER, FAINTEST):
            reach_m = WINDOW_SIGMAS * math.sqrt(np.trace(covariance)) + radius_m + each.distance_m
            risky[each.time_s] = reach_m / max(math.hypot(*each.state[3:]), 1e-9)
    return risky


def _windows(
    risky: dict[float, float], half_s: float, start_s: float, stop_s: float
) -> list[tuple[float, float]]:
    windows: list[tuple[float, float]] = []
    for low, high in sorted((t - min(r, half_s), t + min(r, half_s)) for t, r in risky.items()):
        if windows and low <= windows[-1][1]:
            low, high = windows[-1][0], max(high, windows.pop()[1])
        windows.append((max(low, start_s), min(high, stop_s)))
    return windows


def _facts(
    bodies: Sequence[Body],
    tca: datetime,
    found: list[Approach],
    plane: Plane | None,
    radius_m: float,
    listed: bool,
) -> tuple[dict[str, Any], list[Notice]]:
    passes = [
        {
            "time": format_time(tca + timedelta(seconds=each.time_s)),
            "miss_distance_m": each.distance_m,
            "relative_speed_mps": float(np.linalg.norm(each.state[3:])),
        }
        for each in found[:LISTED_APPROACHES]
    ]
    note = (
        "{0} and {1} pass {miss_distance_m:,.1f} m apart at {time}, at {relative_speed_mps:,.5g} "
        "m/s."
    )
    notes = [note.format(bodies[0].name, bodies[1].name, **passes[0])]
    details: dict[str, Any] = {"closest_approach": passes[0], "notes": notes}
    if listed:
        details["approaches"] = passes
        notes += (
            [
                f"That is the closest of {len(found)} approaches in the span; the next is "
                f"{found[1].distance_m / 1e3:,.1f} km."
            ]
            if passes[1:]
            else []
        )
    if plane is None:
        return details, []
    highest, scale = plane.maximum(radius_m)
    details |= {
        "pc_2d": plane.probability(radius_m),
        "pc_max": highest,
        "pc_max_sigma_scale": scale,
    }
    message = (
        f"The event is in the dilution region: errors {scale:.2g} times as large would raise the "
        f"2D probability to its maximum, {short(highest, 2)}. A low value may reflect poor "
        "tracking, not a safe pass."
    )
    return details, [Notice("dilution", message)] if scale < 1 else []

"""An impulse of the primary before the conjunction."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from aerorisk import Array, InputError, Settings, remark

from .build_model import Situation
from .orbits.approaches import Approach
from .orbits.body import Body
from .orbits.frames import rtn_axes
from .orbits.sgp4 import Orbit, moved, states_at
from .reading.catalogue import catalogue_number
from .reading.cdm import Cdm

Speed = Annotated[float, Field(ge=-1e3, le=1e3)]
# Central differences that move the object by some tens of metres.
_STEPS = np.repeat([10.0, 0.01], 3)
# Within this many standard deviations, the objects may meet.
REACH_SIGMAS = 8


class Manoeuvre(Settings):
    """An impulse in the primary's radial, transverse and normal axes; one number is transverse."""

    before_tca_s: float = Field(gt=0, le=1e7)
    delta_v_mps: tuple[Speed, Speed, Speed] | Speed
    object: int | str | None = None
    """The designator of the one of a message's objects that burns, which becomes the primary."""
    magnitude_error: float = Field(0, ge=0, le=1)
    """A standard deviation, as a share of the impulse."""
    pointing_error_deg: float = Field(0, ge=0, le=45)
    """A standard deviation about each axis across it."""

    @property
    def impulse(self) -> Array:
        given = self.delta_v_mps
        return np.array(given if isinstance(given, tuple) else (0, given, 0), float)

    @property
    def covariance(self) -> Array:
        """Of the impulse, by Gates's (1963) proportional errors."""
        along = np.outer(self.impulse, self.impulse)
        across = np.trace(along) * np.eye(3) - along
        return self.magnitude_error**2 * along + np.radians(self.pointing_error_deg) ** 2 * across

    def bodies(self, cdm: Cdm) -> Sequence[Body]:
        """With the one that burns first. Senders swap the two from one message to the next."""
        objects, tca = cdm.message.objects, cdm.bodies[0].epoch
        numbers = [catalogue_number(each.text("OBJECT_DESIGNATOR")) for each in objects]
        wanted = numbers[0] if self.object is None else catalogue_number(str(self.object))
        if wanted not in numbers:
            raise InputError(f"model.manoeuvre.object is not one of {' and '.join(numbers)}")
        if self.object is None and objects[0].text("MANEUVERABLE").upper() == "NO":
            message = f"{cdm.bodies[0].name} cannot manoeuvre; set model.manoeuvre.object."
            remark("not-manoeuvrable", message, unreliable=True)
        with suppress(InputError):
            if cdm.message.header["CREATION_DATE"].time() > tca - timedelta(
                seconds=self.before_tca_s
            ):
                remark("burn-in-the-past", "The burn comes before the message was made.")
        return cdm.bodies if wanted == numbers[0] else cdm.bodies[::-1]

    def described(self, name: str, tca: datetime) -> str:
        parts = ", ".join(f"{each:g}" for each in self.impulse)
        errors = f"errors of {self.magnitude_error:.1%} and {self.pointing_error_deg:g}°"
        return (
            f"{name} burns ({parts}) m/s (radial, transverse, normal) at "
            f"{tca - timedelta(seconds=self.before_tca_s):%Y-%m-%d %H:%M:%S} UTC, with "
            f"{errors if self.covariance.any() else 'no execution error'}."
        )

    def applied(self, body: Body, tca: datetime, by_sgp4: bool) -> Body:
        """The orbit after the burn, with its errors and the burn's, at the object's own epoch."""
        time = tca - timedelta(seconds=self.before_tca_s)
        before, carried = _linearised(body, time, by_sgp4)
        axes = rtn_axes(before)[:, 3:]
        after = _through(body, before + axes @ self.impulse, time, by_sgp4)
        back = np.linalg.inv(_linearised(after, time, by_sgp4)[1])
        own, burn = back @ carried, back @ axes
        covariance = own @ body.covariance @ own.T + burn @ self.covariance @ burn.T
        return replace(after, covariance=(covariance + covariance.T) / 2)

    def check_timing(
        self, before: Situation, tca: datetime, start_s: float, radius_m: float
    ) -> None:
        """The model starts at the burn, so the objects must not be able to meet before it."""
        burn_s, motion = -self.before_tca_s, before.moving(before.bodies, tca)
        earlier = before.approaches(tca, start_s, burn_s) if start_s < burn_s else []
        at_burn = Approach(burn_s, motion.relative(np.zeros((1, 12)), np.array([burn_s]))[0])
        for each in (at_burn, *earlier):
            spread = each.covariance(motion, before.errors) + radius_m**2 * np.eye(3)
            path = each.state.reshape(2, 3)
            (miss, closing), (_, speed) = path @ np.linalg.solve(spread, path.T)
            # Objects that are still closing at the burn were farther apart before it.
            if closing > 0 or each is not at_burn:
                miss -= closing**2 / (speed or 1)
            if miss < REACH_SIGMAS**2:
                remark(
                    "burn-too-late",
                    f"The objects may meet {-each.time_s:,.0f} s before the conjunction, when the "
                    "burn has not yet acted, and that is not counted. Raise before_tca_s.",
                    unreliable=True,
                )
                return


def _linearised(body: Body, time: datetime, by_sgp4: bool) -> tuple[Array, Array]:
    """The state at `time`, and its derivatives by the errors at the epoch."""
    errors = np.vstack([np.zeros(6), np.diag(_STEPS), -np.diag(_STEPS)])
    states = states_at(body, time, errors, by_sgp4)
    if np.isnan(states).any():
        raise InputError(f"{body.name} cannot be propagated to the time of its burn")
    return states[0], (states[1:7] - states[7:]).T / (2 * _STEPS)


def _through(body: Body, state: Array, time: datetime, by_sgp4: bool) -> Body:
    """The object on the orbit that has this state at this time."""
    elements = Orbit(body, time).elements if by_sgp4 else None
    if elements and not elements.singular:
        # SGP4's velocity is good to about 0.1%, and so would the drift be. The energy is exact.
        before, velocity = elements.state(time)[3:], state[3:]
        wanted = elements.energy(time) + (velocity @ velocity - before @ before) / 2
        elements = elements.passing(state, time)
        lacking = (wanted - elements.energy(time)) / (velocity @ velocity)
        elements = elements.passing(state * np.repeat([1, 1 + lacking], 3), time)
        return replace(body, state=elements.state(body.epoch), elements=elements)
    if elements:
        # There the burn, like the errors, is a two-body departure from SGP4's own orbit.
        zero = np.zeros((1, 6))
        state = state + states_at(body, time, zero, False)[0] - states_at(body, time, zero, True)[0]
    burnt = moved(replace(body, epoch=time, state=state), body.epoch, by_sgp4=False)
    return replace(burnt, elements=elements)

"""An impulsive manoeuvre of the primary before the conjunction."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from aerorisk import Array, InputError, Settings, remark

from .build_model import ObjectPair
from .orbits import j2
from .orbits.approaches import Approach
from .orbits.body import Body
from .orbits.frames import rtn_axes
from .orbits.propagation import oblateness
from .reading.catalogue import catalogue_number
from .reading.cdm import Cdm

Speed = Annotated[float, Field(ge=-1e3, le=1e3)]


class Manoeuvre(Settings):
    """An impulse in the primary's radial, transverse and normal axes; one number is transverse."""

    before_tca_s: float = Field(gt=0, le=1e7)
    """The time from the burn to the conjunction, as predicted without the burn."""
    delta_v_mps: tuple[Speed, Speed, Speed] | Speed
    """The radial, transverse and normal impulse. One number is transverse. To vary one of three,
    give the list and write `model.manoeuvre.delta_v_mps.1`."""
    object: int | str | None = None
    """For a CDM, the designator of the object that burns. The default is the first object."""
    magnitude_error: float = Field(0, ge=0, le=1)
    """The standard deviation of the impulse, as a fraction of it."""
    pointing_error_deg: float = Field(0, ge=0, le=45)
    """The standard deviation of the angle about each axis perpendicular to the impulse."""

    @property
    def impulse(self) -> Array:
        """The radial, transverse and normal components of the impulse, in m/s."""
        delta_v = self.delta_v_mps
        return np.array(delta_v if isinstance(delta_v, tuple) else (0, delta_v, 0), float)

    @property
    def covariance(self) -> Array:
        """The covariance of the impulse, from the proportional errors of Gates (1963)."""
        along = np.outer(self.impulse, self.impulse)
        across = np.trace(along) * np.eye(3) - along
        return self.magnitude_error**2 * along + np.radians(self.pointing_error_deg) ** 2 * across

    def burn_time(self, tca: datetime) -> datetime:
        return tca - timedelta(seconds=self.before_tca_s)

    def order_bodies(self, cdm: Cdm) -> Cdm:
        """Return the message with the body that manoeuvres first.

        Senders swap the two objects from one message to the next.
        """
        objects = cdm.message.objects
        numbers = [catalogue_number(section.text("OBJECT_DESIGNATOR")) for section in objects]
        wanted = numbers[0] if self.object is None else catalogue_number(str(self.object))
        if wanted not in numbers:
            raise InputError(f"model.manoeuvre.object is not one of {' and '.join(numbers)}")
        if self.object is None and objects[0].text("MANEUVERABLE").upper() == "NO":
            message = f"{cdm.bodies[0].name} cannot manoeuvre; set model.manoeuvre.object."
            remark("not-manoeuvrable", message, unreliable=True)
        with suppress(InputError):
            if cdm.message.header["CREATION_DATE"].time() > self.burn_time(cdm.bodies[0].epoch):
                remark("burn-in-the-past", "The burn is earlier than the message's CREATION_DATE.")
        ordered = cdm if wanted == numbers[0] else cdm.reversed()
        if name := ordered.statements[0].ephemeris_name:
            message = f"The burn is added to any that the screened ephemeris, {name[:100]}, has."
            remark("screened-ephemeris", message)
        return ordered

    def describe(self, name: str, tca: datetime) -> str:
        """Return a sentence about the burn for the result's notes."""
        components = ", ".join(f"{component:g}" for component in self.impulse)
        errors = "no execution error"
        if self.covariance.any():
            errors = f"errors of {self.magnitude_error:.1%} and {self.pointing_error_deg:g}°"
        return (
            f"{name} burns ({components}) m/s (radial, transverse, normal) at "
            f"{self.burn_time(tca):%Y-%m-%d %H:%M:%S} UTC, with {errors}."
        )

    def apply(self, body: Body, tca: datetime) -> Body:
        """Return the body on its orbit after the burn, expressed at its original epoch.

        The new covariance combines the body's errors with the execution errors.
        """
        model = oblateness(body)
        to_burn_s = (self.burn_time(tca) - body.epoch).total_seconds()
        (before,) = j2.propagate(body.state[None], np.array([to_burn_s]), model)
        after = before + rtn_axes(before)[:, 3:] @ self.impulse
        # This refuses a burn after which the object is no longer in orbit.
        replace(body, state=after)
        # The same steps back without the burn cancel the error of the integrator.
        returned = j2.propagate(np.array([before, after]), np.full(2, -to_burn_s), model)
        state = returned[1] if body.ephemeris else body.state + returned[1] - returned[0]

        def transition(start: Array, end: Array) -> Array:
            return rtn_axes(end) @ j2.transition(start, to_burn_s, end, model)

        back_to_epoch = np.linalg.inv(transition(state, after))
        state_map = back_to_epoch @ transition(body.state, before)
        burn_map = back_to_epoch @ rtn_axes(before)[:, 3:]
        execution = burn_map @ self.covariance @ burn_map.T
        covariance = state_map @ body.covariance @ state_map.T + execution
        return replace(
            body,
            state=state,
            covariance=(covariance + covariance.T) / 2,
            execution_covariance=execution,
            unburnt_state=returned[0] if body.ephemeris else body.state,
        )

    def check_timing(self, pair: ObjectPair, tca: datetime, radius_m: float) -> None:
        """Warn if the objects can meet before the burn, because the model starts at the burn.

        `pair` holds the orbits without the burn.
        """
        start_s, burn_s = pair.window_s(tca)[0], -self.before_tca_s
        if start_s >= burn_s:
            return
        motion = pair.motion(tca)
        at_burn = Approach.at(motion, burn_s)
        for approach in (at_burn, *pair.approaches(motion, start_s, burn_s)):
            covariance = approach.position_covariance(motion, pair.error_covariance)
            if approach.may_be_hit(covariance, radius_m, -1 if approach is at_burn else 0):
                remark(
                    "burn-too-late",
                    f"The objects may meet {-approach.time_s:,.0f} s before the conjunction, when "
                    "the burn has not yet acted, and that risk is not counted. Raise before_tca_s.",
                    unreliable=True,
                )
                return

"""An impulsive manoeuvre of the primary before the conjunction."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Annotated

import numpy as np
from pydantic import Field

from aerorisk import Array, InputError, Settings, remark

from .build_model import ObjectPair
from .orbits.approaches import Approach
from .orbits.body import Body
from .orbits.frames import rtn_axes
from .orbits.mean_elements import MeanElements
from .orbits.propagation import change_epoch, nominal_state_at, states_at
from .orbits.sgp4 import Sgp4Orbit
from .reading.catalogue import catalogue_number
from .reading.cdm import Cdm

Speed = Annotated[float, Field(ge=-1e3, le=1e3)]
# Central-difference steps in m and m/s, which move the object by some tens of metres.
_DIFFERENCE_STEPS = np.repeat([10.0, 0.01], 3)
# The objects may meet if their miss is within this many standard deviations.
POSSIBLE_HIT_SIGMAS = 8


class Manoeuvre(Settings):
    """An impulse in the primary's radial, transverse and normal axes; one number is transverse."""

    before_tca_s: float = Field(gt=0, le=1e7)
    delta_v_mps: tuple[Speed, Speed, Speed] | Speed
    object: int | str | None = None
    """The designator of the message's object that manoeuvres. That object becomes the primary."""
    magnitude_error: float = Field(0, ge=0, le=1)
    """The standard deviation of the impulse's magnitude, as a fraction of that magnitude."""
    pointing_error_deg: float = Field(0, ge=0, le=45)
    """The standard deviation of the direction, about each axis perpendicular to the impulse."""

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

    def order_bodies(self, cdm: Cdm) -> Sequence[Body]:
        """Return the message's bodies with the one that manoeuvres first.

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
        return cdm.bodies if wanted == numbers[0] else cdm.bodies[::-1]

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

    def apply(self, body: Body, tca: datetime, use_sgp4: bool) -> Body:
        """Return the body on its orbit after the burn, expressed at its original epoch.

        The new covariance combines the body's errors with the execution errors.
        """
        time = self.burn_time(tca)
        state_before, transition_before = _state_and_transition(body, time, use_sgp4)
        impulse_axes = rtn_axes(state_before)[:, 3:]
        after = _fit_orbit(body, state_before + impulse_axes @ self.impulse, time, use_sgp4)
        _, transition_after = _state_and_transition(after, time, use_sgp4)
        back_to_epoch = np.linalg.inv(transition_after)
        state_map = back_to_epoch @ transition_before
        burn_map = back_to_epoch @ impulse_axes
        covariance = (
            state_map @ body.covariance @ state_map.T + burn_map @ self.covariance @ burn_map.T
        )
        return replace(after, covariance=(covariance + covariance.T) / 2)

    def check_timing(
        self, pair: ObjectPair, tca: datetime, start_s: float, radius_m: float
    ) -> None:
        """Warn if the objects can meet before the burn, because the model starts at the burn.

        `pair` holds the orbits without the burn, and `start_s` is the start of their window.
        """
        burn_s = -self.before_tca_s
        motion = pair.motion(tca)
        earlier = pair.approaches(tca, start_s, burn_s) if start_s < burn_s else []
        at_burn = Approach(burn_s, motion.relative(np.zeros((1, 12)), np.array([burn_s]))[0])
        for approach in (at_burn, *earlier):
            covariance = approach.position_covariance(motion, pair.error_covariance)
            covariance = covariance + radius_m**2 * np.eye(3)
            path = approach.state.reshape(2, 3)
            # These are r·r, r·v and v·v in the Mahalanobis metric.
            (miss_squared, rate), (_, speed_squared) = path @ np.linalg.solve(covariance, path.T)
            # Objects that are still closing at the burn were farther apart before it.
            if rate > 0 or approach is not at_burn:
                miss_squared -= rate**2 / (speed_squared or 1)
            if miss_squared < POSSIBLE_HIT_SIGMAS**2:
                remark(
                    "burn-too-late",
                    f"The objects may meet {-approach.time_s:,.0f} s before the conjunction, when "
                    "the burn has not yet acted, and that risk is not counted. Raise before_tca_s.",
                    unreliable=True,
                )
                return


def _state_and_transition(body: Body, time: datetime, use_sgp4: bool) -> tuple[Array, Array]:
    """Return the state at `time`, and its Jacobian with respect to the errors at the epoch."""
    steps = np.diag(_DIFFERENCE_STEPS)
    states = states_at(body, time, np.vstack([np.zeros(6), steps, -steps]), use_sgp4)
    if np.isnan(states).any():
        raise InputError(f"{body.name} cannot be propagated to the time of its burn")
    return states[0], (states[1:7] - states[7:]).T / (2 * _DIFFERENCE_STEPS)


def _fit_orbit(body: Body, state: Array, time: datetime, use_sgp4: bool) -> Body:
    """Return the body, at its original epoch, on the orbit that has `state` at `time`."""
    elements = Sgp4Orbit(body, time).elements if use_sgp4 else None
    if elements and not elements.is_singular:
        elements = _fit_elements(elements, state, time)
        return replace(body, state=elements.state(body.epoch), elements=elements)
    if elements:
        # With singular elements the burn, like the errors, is a two-body deviation from the
        # nominal SGP4 orbit.
        two_body_state = nominal_state_at(body, time, use_sgp4=False)
        state = state + two_body_state - nominal_state_at(body, time, use_sgp4=True)
    after = change_epoch(replace(body, epoch=time, state=state), body.epoch, use_sgp4=False)
    return replace(after, elements=elements)


def _fit_elements(elements: MeanElements, state: Array, time: datetime) -> MeanElements:
    """Refit mean elements to the state after a burn, with the exact change of energy.

    SGP4's velocity is accurate to about 0.1%, and the drift from a plain fit would be no better.
    The speed is therefore adjusted until the mean orbit has the right energy.
    """
    old_velocity = elements.state(time)[3:]
    velocity = state[3:]
    target_energy = elements.energy(time) + (velocity @ velocity - old_velocity @ old_velocity) / 2
    elements = elements.fit_to_state(state, time)
    speed_correction = (target_energy - elements.energy(time)) / (velocity @ velocity)
    return elements.fit_to_state(state * np.repeat([1, 1 + speed_correction], 3), time)

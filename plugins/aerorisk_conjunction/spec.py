"""The keys of a `conjunction` model, and the model that they describe."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Context, InputError, ModelSpec, located, remark, short

from . import assumption_checks as plausibility
from .build_model import Situation
from .manoeuvre import Manoeuvre
from .model import ConjunctionModel
from .object_spec import ObjectSpec, Time
from .orbits.body import Body, completed, in_one_frame
from .orbits.motion import KeplerMotion
from .orbits.sgp4 import moved
from .orbits.vectorised_motion import FleetMotion
from .reading.cdm import Cdm, read_cdm
from .reading.messages import MAX_BYTES
from .reading.radius import combined_radius
from .reading.times import parse_time

_MOTION = {
    "kepler": "Both objects move on two-body orbits, with no drag or oblateness.",
    "sgp4": "Both objects move as SGP4 with WGS-72 says, with a known drag term.",
}
# The sender's radius and method may differ, so only this many times our value is worth a warning.
STATED_RATIO, NEGLIGIBLE = 3, 1e-10
_ERRORS = {
    "elements": "The objects' errors are independent, and Gaussian in equinoctial elements.",
    "state": "The objects' errors are independent, and Gaussian in position and velocity.",
}


class ConjunctionSpec(ModelSpec):
    """Two satellites that pass close: from a CDM, element sets or state vectors."""

    cdm: str | None = None
    message: int | None = Field(None, ge=1)
    primary: ObjectSpec | None = None
    secondary: ObjectSpec | None = None
    tca: Time | None = None
    span: tuple[Time, Time] | None = None
    propagator: Literal["kepler", "sgp4"] | None = None
    gaussian_in: Literal["elements", "state"] = "elements"
    manoeuvre: Manoeuvre | None = None
    hard_body_radius_m: float | None = Field(None, ge=1e-6, le=1e7)
    half_window_s: float | None = Field(None, ge=1e-3, le=1e8)
    # Catalogues drop an object from their current lists after this long without a new set.
    max_age_days: float = Field(30, gt=0)

    template = Path(__file__).with_name("template.toml")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.cdm is not None and (self.primary or self.secondary or self.tca or self.span):
            raise InputError(
                "a cdm gives both objects and the time; remove the other keys for them"
            )
        if self.cdm is None and not (self.primary and self.secondary):
            raise InputError("give a cdm, or the tables primary and secondary")
        if self.cdm is None and self.hard_body_radius_m is None:
            raise InputError("hard_body_radius_m is missing; add the sum of the two objects' radii")
        if self.cdm is None and self.message:
            raise InputError("message picks one of a cdm's messages; give the cdm, or remove it")
        if self.cdm is None and self.manoeuvre and self.manoeuvre.object is not None:
            raise InputError(
                "manoeuvre.object picks one of a cdm's objects; here the primary burns"
            )
        if self.tca and self.span:
            raise InputError("give tca, or a span to search, but not both")
        return self

    def build(self, context: Context) -> ConjunctionModel:
        context.own_inputs("conjunction", {})
        radius, origin = self.hard_body_radius_m or 0.0, "model.hard_body_radius_m"
        if self.cdm is None:
            model, facts = self._model(self._bodies(context), radius), dict[str, Any]()
        else:
            message, radius, origin = context.read(self.cdm, self._read, MAX_BYTES)
            with located(self.cdm):
                bodies = self.manoeuvre.bodies(message) if self.manoeuvre else message.bodies
                model = self._model(bodies, radius)
            facts = _beside(message, None if self.manoeuvre else model.details.get("pc_2d"))
        notes = [*model.details["notes"], f"The hard-body radius is {radius:g} m, from {origin}."]
        facts |= {"hard_body_radius_m": radius, "hard_body_radius_from": origin}
        facts["depends_on"] = (
            f"It rests on the stated errors, and on the hard-body radius of {radius:g} m, with "
            "whose square it usually grows."
        )
        facts["notes"] = notes + facts.get("notes", [])
        return replace(model, details={**model.details, **facts})

    def _read(self, text: str) -> tuple[Cdm, float, str]:
        cdm = read_cdm(text, self.message)
        if self.hard_body_radius_m:
            return cdm, self.hard_body_radius_m, "model.hard_body_radius_m"
        return cdm, *combined_radius(cdm.message.header, cdm.message.objects)

    def _bodies(self, context: Context) -> list[Body]:
        bodies = []
        for role, spec in self._objects().items():
            with located(f"model.{role}"):
                bodies.append(spec.body(context, role))
        return bodies

    def _objects(self) -> dict[str, ObjectSpec]:
        roles = {"primary": self.primary, "secondary": self.secondary}
        return {role: spec for role, spec in roles.items() if spec}

    def _model(self, bodies: Sequence[Body], radius_m: float) -> ConjunctionModel:
        propagator = self.propagator or (
            "sgp4" if any(body.elements for body in bodies) else "kepler"
        )
        if propagator == "sgp4" and self.gaussian_in == "state":
            raise InputError('model.gaussian_in = "state" needs propagator = "kepler"')
        kepler = partial(KeplerMotion, in_elements=self.gaussian_in == "elements")
        situation = Situation(
            in_one_frame(bodies, propagator == "sgp4"),
            FleetMotion.by_sgp4 if propagator == "sgp4" else kepler,
        )
        tca, span = self._times(situation)
        placed = list(situation.bodies)
        for index, spec in enumerate(self._objects().values()):
            if spec.uncertainty.at == "tca":
                placed[index] = moved(placed[index], tca, propagator == "sgp4").with_errors(
                    spec.uncertainty.in_rtn
                )
        situation = replace(situation, bodies=[completed(body) for body in placed])
        if burn := self.manoeuvre:
            primary, secondary = situation.bodies
            with located("model.manoeuvre"):
                start_s = situation.window_s(tca, self.half_window_s, span)[0]
                burn.check_timing(situation, tca, start_s, radius_m)
                primary = burn.applied(primary, tca, propagator == "sgp4")
            plausibility.check_perigees([primary])
            situation = Situation([primary, secondary], situation.moving, -burn.before_tca_s)
        model = situation.model(tca, self.half_window_s, radius_m, span)
        if burn:
            model.details["notes"].insert(0, burn.described(primary.name, tca))
        speed = model.details["closest_approach"]["relative_speed_mps"]
        plausibility.check_perigees(placed)
        plausibility.check_velocity_errors(placed, tca, speed)
        if propagator == "kepler" and self.propagator is None:
            plausibility.check_two_body(bodies, tca)
        start, stop = model.window_s
        model.assumptions = [
            _MOTION[propagator],
            "There is no other manoeuvre." if burn else "Neither object manoeuvres.",
            _ERRORS[self.gaussian_in],
            f"A collision is a pass within {radius_m:g} m, centre to centre, from {-start:,.0f} s "
            f"before the reference time to {stop:,.0f} s after it.",
            *(
                f"{body.name}: standard deviations of "
                f"{', '.join(f'{s:,.1f}' for s in np.sqrt(np.abs(np.diag(body.covariance)))[:3])} "
                "m "
                f"(radial, transverse, normal) at {body.epoch:%Y-%m-%d %H:%M:%S} UTC."
                for body in placed
            ),
        ]
        return model

    def _times(self, situation: Situation) -> tuple[datetime, tuple[datetime, datetime] | None]:
        first, second = situation.bodies
        if self.span is None:
            if self.tca is None and first.epoch != second.epoch:
                raise InputError('model: say when, with tca = "..." or span = ["start", "stop"]')
            with located("model.tca"):
                tca = parse_time(self.tca or first.epoch)
            plausibility.check_ages(situation.bodies, [tca], self.max_age_days)
            return tca, None
        with located("model.span"):
            start, stop = map(parse_time, self.span)
            if start >= stop:
                raise InputError("its start must come before its stop")
            plausibility.check_ages(situation.bodies, [start, stop], self.max_age_days)
            closest = situation.approaches(start, 0.0, (stop - start).total_seconds())[0]
        return start + timedelta(seconds=closest.time_s), (start, stop)


def _beside(message: Cdm, ours: float | None) -> dict[str, Any]:
    """The message's own probability, and its fields that bear on nothing here."""
    facts: dict[str, Any] = {"unused_fields": message.unused()}
    if (stated := message.probability) is None:
        return facts
    note = f"The message itself gives a probability of {short(stated, 3)}."
    if ours is not None and stated > STATED_RATIO * max(ours, NEGLIGIBLE):
        remark(
            "stated-probability-higher",
            f"The message's own probability, {short(stated, 3)}, is far above the 2D value of "
            f"its states and covariances, {short(ours, 3)}. Its sender may use a larger "
            "hard_body_radius_m.",
        )
    return facts | {"stated_probability": stated, "notes": [note]}

"""The keys of a `conjunction` model, and the model that they describe."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from aerorisk import Context, InputError, ModelSpec, located

from . import assumption_checks
from .build_model import ObjectPair, Span, build_model
from .manoeuvre import Manoeuvre
from .model import ConjunctionModel
from .object_spec import ObjectSpec, Time
from .orbits.body import Body, to_common_frame
from .orbits.covariance import fill_velocity_errors
from .orbits.motion import KeplerMotion
from .orbits.propagation import change_epoch
from .orbits.vectorised_motion import VectorisedMotion
from .reading.cdm import Cdm, read_cdm
from .reading.messages import MAX_FILE_BYTES
from .reading.radius import combined_radius
from .reading.times import parse_time
from .report.summary import Summary

_RADIUS_KEY = "model.hard_body_radius_m"
_MOTION_ASSUMPTIONS = {
    "kepler": "Both objects move on two-body orbits, with no drag or oblateness.",
    "sgp4": "Both objects are propagated by SGP4 with WGS-72, and their drag terms are exact.",
}
_ERROR_ASSUMPTIONS = {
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
    def _check_source(self) -> Self:
        if self.cdm is not None and (self.primary or self.secondary or self.tca or self.span):
            raise InputError(
                "a cdm gives both objects and the time; remove primary, secondary, tca and span"
            )
        if self.cdm is None and not (self.primary and self.secondary):
            raise InputError("give a cdm, or the tables primary and secondary")
        if self.cdm is None and self.hard_body_radius_m is None:
            raise InputError("hard_body_radius_m is missing; add the sum of the two objects' radii")
        if self.cdm is None and self.message:
            raise InputError("message picks one of a cdm's messages; give a cdm, or remove message")
        if self.cdm is None and self.manoeuvre and self.manoeuvre.object is not None:
            raise InputError(
                "manoeuvre.object picks one of a cdm's objects; without a cdm the primary "
                "manoeuvres, so remove the key"
            )
        if self.tca and self.span:
            raise InputError("give tca, or a span to search, but not both")
        return self

    def build(self, context: Context) -> ConjunctionModel:
        context.own_inputs("conjunction", {})
        if self.cdm is None:
            radius_m = self.hard_body_radius_m or 0.0
            model, summary = self._build_from(self._read_bodies(context), radius_m)
            summary.add_sources(radius_m, _RADIUS_KEY, None)
        else:
            cdm, radius_m, origin = context.read(self.cdm, self._read_cdm, MAX_FILE_BYTES)
            with located(self.cdm):
                bodies = self.manoeuvre.order_bodies(cdm) if self.manoeuvre else cdm.bodies
                model, summary = self._build_from(bodies, radius_m)
            summary.add_sources(radius_m, origin, cdm)
            if cdm.stated_probability is not None and model.plane and not self.manoeuvre:
                pc_2d = model.plane.probability(radius_m)
                assumption_checks.check_stated_probability(cdm.stated_probability, pc_2d)
        return replace(model, notices=[*model.notices, *summary.notices], details=summary.details)

    def _read_cdm(self, text: str) -> tuple[Cdm, float, str]:
        """Return the message, the hard-body radius in metres, and the origin of that radius."""
        cdm = read_cdm(text, self.message)
        if self.hard_body_radius_m:
            return cdm, self.hard_body_radius_m, _RADIUS_KEY
        return cdm, *combined_radius(cdm.message.header, cdm.message.objects)

    def _read_bodies(self, context: Context) -> list[Body]:
        bodies = []
        for role, spec in self._object_specs().items():
            with located(f"model.{role}"):
                bodies.append(spec.body(context, role))
        return bodies

    def _object_specs(self) -> dict[str, ObjectSpec]:
        """Return the objects' tables by role. There are none when a CDM gives the objects."""
        roles = {"primary": self.primary, "secondary": self.secondary}
        return {role: spec for role, spec in roles.items() if spec}

    def _build_from(
        self, bodies: Sequence[Body], radius_m: float
    ) -> tuple[ConjunctionModel, Summary]:
        """Build the model of two bodies, check its assumptions, and describe it."""
        has_elements = any(body.elements for body in bodies)
        propagator = self.propagator or ("sgp4" if has_elements else "kepler")
        use_sgp4 = propagator == "sgp4"
        pair = self._make_pair(bodies, use_sgp4)
        tca, span = self._resolve_times(pair)
        stated_bodies = self._move_to_error_epochs(pair.bodies, tca, use_sgp4)
        pair = replace(pair, bodies=[fill_velocity_errors(body) for body in stated_bodies])

        summary = Summary()
        if self.manoeuvre:
            start_s, _ = pair.window_s(tca, self.half_window_s, span)
            pair = _apply_manoeuvre(self.manoeuvre, pair, tca, start_s, radius_m, use_sgp4)
            summary.notes.append(self.manoeuvre.describe(pair.bodies[0].name, tca))
        model, approaches = build_model(pair, tca, self.half_window_s, radius_m, span)
        model.assumptions = self._assumptions(model, propagator, stated_bodies)
        summary.add_approaches(pair.bodies, tca, approaches, list_all=span is not None)
        if model.plane:
            summary.add_plane(model.plane, radius_m)
        summary.details |= {"window_s": list(model.window_s), "windows_s": model.windows_s}

        assumption_checks.check_perigees(stated_bodies)
        assumption_checks.check_velocity_errors(stated_bodies, tca, approaches[0].speed_mps)
        if not use_sgp4 and self.propagator is None:
            assumption_checks.check_two_body_duration(bodies, tca)
        return model, summary

    def _make_pair(self, bodies: Sequence[Body], use_sgp4: bool) -> ObjectPair:
        if use_sgp4 and self.gaussian_in == "state":
            raise InputError('model.gaussian_in = "state" needs propagator = "kepler"')
        bodies = to_common_frame(bodies, require_teme=use_sgp4)
        if use_sgp4:
            return ObjectPair(bodies, VectorisedMotion.sgp4)
        return ObjectPair(bodies, partial(KeplerMotion, in_elements=self.gaussian_in == "elements"))

    def _resolve_times(self, pair: ObjectPair) -> tuple[datetime, Span | None]:
        """Return the reference time and the span. In a span, the closest approach is the former."""
        first, second = pair.bodies
        if self.span is None:
            if self.tca is None and first.epoch != second.epoch:
                raise InputError(
                    "model: the objects have different epochs, so give the time of the conjunction "
                    'with tca = "..." or span = ["start", "stop"]'
                )
            with located("model.tca"):
                tca = parse_time(self.tca or first.epoch)
            assumption_checks.check_element_ages(pair.bodies, [tca], self.max_age_days)
            return tca, None
        with located("model.span"):
            start, stop = map(parse_time, self.span)
            if start >= stop:
                raise InputError("its start must come before its stop")
            assumption_checks.check_element_ages(pair.bodies, [start, stop], self.max_age_days)
            closest = pair.approaches(start, 0.0, (stop - start).total_seconds())[0]
        return start + timedelta(seconds=closest.time_s), (start, stop)

    def _move_to_error_epochs(
        self, bodies: Sequence[Body], tca: datetime, use_sgp4: bool
    ) -> list[Body]:
        """Move to `tca` the epoch of each body whose uncertainty is stated at that time."""
        bodies = list(bodies)
        for index, spec in enumerate(self._object_specs().values()):
            if spec.uncertainty.at == "tca":
                at_tca = change_epoch(bodies[index], tca, use_sgp4)
                bodies[index] = spec.uncertainty.attach_to(at_tca)
        return bodies

    def _assumptions(
        self, model: ConjunctionModel, propagator: str, bodies: Sequence[Body]
    ) -> list[str]:
        start_s, stop_s = model.window_s
        assumptions = [
            _MOTION_ASSUMPTIONS[propagator],
            "There is no other manoeuvre." if self.manoeuvre else "Neither object manoeuvres.",
            _ERROR_ASSUMPTIONS[self.gaussian_in],
            f"A collision is a pass within {model.radius_m:g} m, centre to centre, from "
            f"{-start_s:,.0f} s before the reference time to {stop_s:,.0f} s after it.",
        ]
        for body in bodies:
            sigmas = ", ".join(f"{sigma:,.1f}" for sigma in body.sigmas[:3])
            assumptions.append(
                f"{body.name}: standard deviations of {sigmas} m (radial, transverse, normal) at "
                f"{body.epoch:%Y-%m-%d %H:%M:%S} UTC."
            )
        return assumptions


def _apply_manoeuvre(
    manoeuvre: Manoeuvre,
    pair: ObjectPair,
    tca: datetime,
    start_s: float,
    radius_m: float,
    use_sgp4: bool,
) -> ObjectPair:
    """Return the pair after the primary's burn. `start_s` is the window's start without it."""
    primary, secondary = pair.bodies
    with located("model.manoeuvre"):
        manoeuvre.check_timing(pair, tca, start_s, radius_m)
        primary = manoeuvre.apply(primary, tca, use_sgp4)
    assumption_checks.check_perigees([primary])
    return ObjectPair([primary, secondary], pair.make_motion, -manoeuvre.before_tca_s)

"""The keys of a `conjunction` model."""

from typing import Literal, Self

from pydantic import Field, model_validator

from aerorisk import InputError, ModelSpec

from .manoeuvre import Manoeuvre
from .object_spec import ObjectSpec, Time


class ConjunctionKeys(ModelSpec):
    cdm: str | None = None
    """A file of conjunction data messages in KVN, XML, CSV, JSON or JSON Lines."""
    message: int | None = Field(None, ge=1)
    """The number of the message to use. The default is the latest, if all are about one event."""
    primary: ObjectSpec | None = None
    """The first object, in place of a CDM."""
    secondary: ObjectSpec | None = None
    """The second object."""
    tca: Time | None = None
    """The window's centre, in UTC. The default is the epoch of the states."""
    span: tuple[Time, Time] | None = None
    """A start and a stop to search, in place of `tca`. For ephemerides, the default is all the time
    that they share."""
    propagator: Literal["kepler", "j2", "sgp4", "numerical"] | None = None
    """How a state is moved in time. The default is `"j2"`."""
    propagation_error_m: float | None = Field(None, ge=0, le=1e8)
    """Your own bound on each object's error from propagation."""
    gaussian_in: Literal["elements", "state"] = "elements"
    """With `"elements"` (equinoctial), errors follow the curved orbit. `"state"` is for the
    `"kepler"` propagator only."""
    manoeuvre: Manoeuvre | None = None
    """An impulse of the primary."""
    hard_body_radius_m: float | None = Field(None, ge=1e-6, le=1e7)
    """The sum of both objects' radii. The default is the message's `HBR` comment, or else the sum
    of each object's HBR, exclusion-volume radius or operator's radius."""
    half_window_s: float | None = Field(None, ge=1e-3, le=1e8)
    """Half the window around an approach. The default is half the shorter orbital period."""
    # Catalogues drop an object from their current lists after this long without a new set.
    max_age_days: float = Field(30, gt=0)
    """How far from its epoch an element set may be used."""
    primary_sigma_scale: float | None = Field(None, ge=1e-3, le=1e3)
    """A factor on the primary's standard deviations."""
    secondary_sigma_scale: float | None = Field(None, ge=1e-3, le=1e3)
    """A factor on the secondary's standard deviations."""
    density_correlation: bool | None = None
    """Whether to use a CDM's density-sensitivity terms, which correlate the objects' errors."""
    accept_tracking: bool = False
    """Accepts the covariance of a poorly tracked object."""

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
        if self.cdm is None and self.density_correlation:
            raise InputError("density_correlation uses the terms of a cdm; remove it")
        if self.tca and self.span:
            raise InputError("give tca, or a span to search, but not both")
        return self

    @property
    def objects(self) -> list[ObjectSpec]:
        """The objects' tables. There are none when a CDM gives the objects."""
        return [spec for spec in (self.primary, self.secondary) if spec]

    @property
    def sigma_scales(self) -> tuple[float, float]:
        return self.primary_sigma_scale or 1.0, self.secondary_sigma_scale or 1.0

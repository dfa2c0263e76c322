"""The `primary` and `secondary` tables of a scenario."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Settings, located, remark

from .orbits.body import Body
from .orbits.frames import rtn_axes, to_inertial
from .orbits.mean_elements import MeanElements
from .orbits.numerical import Surfaces
from .reading.catalogue import read_omm, read_tle
from .reading.ephemerides import MAX_EPHEMERIS_BYTES, read_ephemeris
from .reading.times import parse_time

Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Vector = tuple[Number, Number, Number]
Sigma = Annotated[float, Field(ge=0, le=1e9)]
Time = str | datetime


class Uncertainty(Settings):
    """An object's errors: standard deviations on three axes, or a 3×3 or 6×6 covariance."""

    axes: Literal["rtn", "inertial"] = "rtn"
    """The axes of the errors."""
    at: Literal["epoch", "tca"] = "epoch"
    """The time at which they hold. The default is `"epoch"`, or `"tca"` for an ephemeris."""
    position_m: tuple[Sigma, Sigma, Sigma] | None = None
    """Three standard deviations of the position."""
    velocity_mps: tuple[Sigma, Sigma, Sigma] = (0, 0, 0)
    """Three standard deviations of the velocity."""
    covariance: list[list[Number]] | None = None
    """A 6×6 or 3×3 matrix, in place of the standard deviations."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        rows = self.covariance
        has_one_form = (self.position_m is None) != (rows is None)
        if not has_one_form or (rows and any(self.velocity_mps)):
            raise InputError("give either position_m and velocity_mps, or a covariance")
        if rows is not None:
            is_square = all(len(row) == len(rows) for row in rows)
            if len(rows) not in (3, 6) or not is_square:
                raise InputError("covariance must be 6×6, or 3×3 for the position alone")
        matrix = self.matrix
        if (np.diag(matrix) < 0).any() or not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
            raise InputError("covariance must be symmetric, with no negative variance")
        return self

    @property
    def matrix(self) -> Array:
        """The 6×6 covariance in the stated axes."""
        if self.position_m is None:
            rows = self.covariance or ()
            return np.pad(rows, (0, 6 - len(rows)))
        return np.diag(np.square([*self.position_m, *self.velocity_mps]))

    def attach_to(self, body: Body) -> Body:
        """Return the body with this covariance, converted to its RTN axes."""
        covariance = (self.matrix + self.matrix.T) / 2
        if self.axes == "inertial":
            covariance = rtn_axes(body.state).T @ covariance @ rtn_axes(body.state)
        return replace(body, covariance=covariance)


class ObjectSpec(Settings):
    """One object, from an ephemeris, a two-line element set, an OMM or a state vector."""

    name: str = ""
    """The object's name in the report."""
    tle: str | list[str] | None = None
    """Two or three lines of an element set, or a catalogue file."""
    omm: str | None = None
    """An orbit mean-elements message, or a catalogue of them. Its covariance is not used."""
    ephemeris: str | None = None
    """A CCSDS OEM in KVN or XML, a Starlink file, or an STK `.e` file."""
    select: int | str | None = None
    """A catalogue number or a name in the file. Of several element sets, the latest is used."""
    epoch: Time | None = None
    """The time of a state, in UTC."""
    frame: Literal["EME2000", "GCRF", "ITRF", "TEME"] = "EME2000"
    """The frame of a state."""
    position_m: Vector | None = None
    """The position of a state."""
    velocity_mps: Vector | None = None
    """The velocity of a state."""
    uncertainty: Uncertainty | None = None
    """The errors of the state. An ephemeris with covariances needs none."""
    drag_m2_kg: float | None = Field(None, ge=0, le=100)
    """For a state, the drag coefficient times the area over the mass."""
    radiation_m2_kg: float | None = Field(None, ge=0, le=100)
    """For a state, the reflectivity coefficient times the area over the mass."""

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        state_keys = [self.epoch, self.position_m, self.velocity_mps]
        has_state = any(state_keys)
        sources = [self.tle, self.omm, self.ephemeris, has_state or None]
        if sources.count(None) != len(sources) - 1 or (has_state and not all(state_keys)):
            raise InputError(
                "give one of ephemeris, tle, omm, or epoch with position_m and velocity_mps"
            )
        if self.uncertainty is None and self.ephemeris is None:
            raise InputError("uncertainty is missing; add it")
        if has_state and self.select is not None:
            remark("unused-key", "select picks an object from a file, and is not used here.")
        if not has_state and (self.drag_m2_kg, self.radiation_m2_kg) != (None, None):
            remark("unused-key", "drag_m2_kg and radiation_m2_kg apply only to a state vector.")
        if self.ephemeris is not None and "frame" in self.model_fields_set:
            raise InputError("an ephemeris states its own frame; remove frame")
        if not has_state and "frame" in self.model_fields_set and self.frame != "TEME":
            raise InputError("an element set is always in TEME; remove frame")
        return self

    @property
    def has_errors_at_tca(self) -> bool:
        """Whether the errors are those at the conjunction, as they are for an ephemeris."""
        uncertainty = self.uncertainty
        if uncertainty is None or (self.ephemeris and "at" not in uncertainty.model_fields_set):
            return True
        return uncertainty.at == "tca"

    @property
    def surfaces(self) -> Surfaces:
        given = {"drag": self.drag_m2_kg, "radiation": self.radiation_m2_kg}
        return Surfaces(**{name: value for name, value in given.items() if value is not None})

    def body(self, context: Context, role: str) -> Body:
        """Build the object at its epoch. A state vector without a name is named after `role`."""
        no_errors = np.zeros((6, 6))
        if self.epoch and self.position_m and self.velocity_mps:
            epoch = parse_time(self.epoch)
            state = to_inertial(np.array(self.position_m + self.velocity_mps), self.frame)
            body = Body(self.name or role, epoch, self.frame, state, no_errors)
        elif self.ephemeris is not None:
            body = self._read_ephemeris(context, self.ephemeris)
        else:
            elements = self._read_elements(context)
            name = self.name or elements.name
            state = elements.state(elements.epoch)
            body = Body(name, elements.epoch, "TEME", state, no_errors, elements)
        return self.uncertainty.attach_to(body) if self.uncertainty else body

    def _read_ephemeris(self, context: Context, file_name: str) -> Body:
        read = partial(read_ephemeris, file_name=file_name, select=self.select)
        ephemeris = context.read(file_name, read, MAX_EPHEMERIS_BYTES)
        has_covariance = any(segment.covariances for segment in ephemeris.segments)
        if not (has_covariance or self.uncertainty):
            raise InputError(f"{file_name} has no covariance; add an uncertainty")
        if has_covariance and self.uncertainty:
            message = f"{file_name}: its covariance is not used; the scenario's uncertainty is."
            remark("unused-covariance", message)
        epoch = ephemeris.intervals[0][0]
        name, state = self.name or ephemeris.name, ephemeris.state(epoch)
        return Body(name, epoch, "TEME", state, np.zeros((6, 6)), None, "file", ephemeris)

    def _read_elements(self, context: Context) -> MeanElements:
        if self.omm is not None:
            return context.read(self.omm, partial(read_omm, select=self.select))
        text = self.tle if isinstance(self.tle, str) else "\n".join(self.tle or ())
        is_file_name = "\n" not in text and not text.startswith("1 ")
        if is_file_name:
            return context.read(text, partial(read_tle, select=self.select))
        with located("tle"):
            return read_tle(text, self.select)

"""The `primary` and `secondary` tables of a scenario."""

from datetime import datetime
from functools import partial
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Settings, located, remark

from .orbits.body import Body
from .orbits.frames import inertial, rtn_axes
from .orbits.mean_elements import MeanElements
from .reading.catalogue import read_omm, read_tle
from .reading.times import parse_time

Number = Annotated[float, Field(ge=-1e30, le=1e30)]
Vector = tuple[Number, Number, Number]
Spread = Annotated[float, Field(ge=0, le=1e9)]
Time = str | datetime


class Uncertainty(Settings):
    """Standard deviations on three axes, or a covariance of position, with velocity or not."""

    axes: Literal["rtn", "inertial"] = "rtn"
    at: Literal["epoch", "tca"] = "epoch"
    position_m: tuple[Spread, Spread, Spread] | None = None
    velocity_mps: tuple[Spread, Spread, Spread] = (0, 0, 0)
    covariance: list[list[Number]] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.position_m is None) == (self.covariance is None) or (
            self.covariance and any(self.velocity_mps)
        ):
            raise InputError("give either position_m and velocity_mps, or a covariance")
        rows = self.covariance
        if rows is not None and not (len(rows) in (3, 6) and {*map(len, rows)} == {len(rows)}):
            raise InputError("covariance must be 6×6, or 3×3 for the position alone")
        matrix = self.matrix
        if (np.diag(matrix) < 0).any() or not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
            raise InputError("covariance must be symmetric, with no negative variance")
        return self

    @property
    def matrix(self) -> Array:
        if self.position_m is None:
            return np.pad(self.covariance or (), (0, 6 - len(self.covariance or ())))
        return np.diag(np.square([*self.position_m, *self.velocity_mps]))

    def in_rtn(self, state: Array) -> Array:
        matrix = (self.matrix + self.matrix.T) / 2
        return matrix if self.axes == "rtn" else rtn_axes(state).T @ matrix @ rtn_axes(state)


class ObjectSpec(Settings):
    """One object, from a two-line element set, an OMM or a state vector."""

    name: str = ""
    tle: str | list[str] | None = None
    omm: str | None = None
    select: int | str | None = None
    epoch: Time | None = None
    frame: Literal["EME2000", "GCRF", "ITRF", "TEME"] = "EME2000"
    position_m: Vector | None = None
    velocity_mps: Vector | None = None
    uncertainty: Uncertainty

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        vector = [self.epoch, self.position_m, self.velocity_mps]
        sources = sum(each is not None for each in (self.tle, self.omm)) + any(vector)
        if sources != 1 or any(vector) != all(vector):
            raise InputError("give one of tle, omm, or epoch with position_m and velocity_mps")
        if any(vector) and self.select is not None:
            remark("unused-key", "select picks an element set from a file, and is not used here.")
        if not any(vector) and "frame" in self.model_fields_set and self.frame != "TEME":
            raise InputError("an element set is always in TEME; remove frame")
        return self

    def body(self, context: Context, role: str) -> Body:
        """The object at its epoch."""
        if self.epoch and self.position_m and self.velocity_mps:
            name, epoch, frame, elements = role, parse_time(self.epoch), self.frame, None
            state = inertial(np.array(self.position_m + self.velocity_mps), frame)
        else:
            elements = self._elements(context)
            name = elements.name
            epoch = elements.epoch
            frame = "TEME"
            state = elements.state(elements.epoch)
        return Body(self.name or name, epoch, frame, state, np.zeros((6, 6)), elements).with_errors(
            self.uncertainty.in_rtn
        )

    def _elements(self, context: Context) -> MeanElements:
        if self.omm is not None:
            return context.read(self.omm, partial(read_omm, select=self.select))
        text = self.tle if isinstance(self.tle, str) else "\n".join(self.tle or ())
        if "\n" not in text and not text.startswith("1 "):
            return context.read(text, partial(read_tle, select=self.select))
        with located("tle"):
            return read_tle(text, self.select)

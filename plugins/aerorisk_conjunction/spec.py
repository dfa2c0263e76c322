"""The keys of a `conjunction` model, and the model that they describe."""

from typing import Literal

import numpy as np
from pydantic import Field

from aerorisk import Context, Inputs, ModelSpec, MultivariateNormal, located

from .body import mended
from .elements import periods
from .frames import rtn_axes
from .model import ConjunctionModel
from .motion import KeplerMotion
from .plane import Plane
from .reading import cdm
from .reading.times import format_time


class ConjunctionSpec(ModelSpec):
    """Two satellites that pass close, from a conjunction data message."""

    cdm: str
    propagator: Literal["kepler"] = "kepler"
    gaussian_in: Literal["elements", "state"] = "elements"
    hard_body_radius_m: float | None = Field(None, gt=0)
    half_window_s: float | None = Field(None, gt=0)

    def build(self, context: Context) -> ConjunctionModel:
        context.refuse_inputs("conjunction")
        message = context.read(self.cdm, cdm.read_cdm, cdm.MAX_BYTES)
        bodies = message.bodies
        with located(self.cdm):
            radius, origin = (
                (self.hard_body_radius_m, "the scenario")
                if self.hard_body_radius_m
                else message.radius()
            )
        covariances, notices = zip(*map(mended, bodies), strict=True)
        laws = [MultivariateNormal(mean=[0.0] * 6, covariance=c.tolist()) for c in covariances]
        period, turn = np.min([periods(body.state) for body in bodies], axis=0)
        half = self.half_window_s or period / 2
        rotations = [rtn_axes(body.state)[:3] for body in bodies]
        combined = sum(r @ c @ r.T for r, c in zip(rotations, covariances, strict=True))
        note = (
            f"{bodies[0].name} and {bodies[1].name} at {format_time(message.tca)}. Hard-body "
            f"radius {radius:g} m, from {origin}."
        )
        return ConjunctionModel(
            Inputs({"primary": laws[0], "secondary": laws[1]}),
            KeplerMotion(bodies, message.tca, self.gaussian_in == "elements"),
            radius,
            (-half, half),
            turn,
            float(np.linalg.norm(bodies[0].state[:3])),
            Plane.across(bodies[1].state - bodies[0].state, np.asarray(combined)),
            notices=[notice for each in notices for notice in each],
            details={"hard_body_radius_m": radius, "notes": [note]},
        )

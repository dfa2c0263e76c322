"""Propagation of a single object, by either SGP4 or two-body motion."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from aerorisk import Array

from .body import Body
from .sgp4 import Sgp4Orbit
from .two_body import TwoBodySamples, orbit_table


def states_at(body: Body, time: datetime, errors: Array, use_sgp4: bool) -> Array:
    """Return the object's state at `time`, for each row of six RTN errors at its epoch."""
    offsets_s = np.zeros(len(errors))
    if use_sgp4:
        _, states = Sgp4Orbit(body, time).samples(errors).states(np.arange(len(errors)), offsets_s)
        return states
    tables = orbit_table(body, time, in_elements=True)[None]
    _, (states,) = TwoBodySamples.from_errors(tables, errors).states(slice(None), offsets_s)
    return states


def nominal_state_at(body: Body, time: datetime, use_sgp4: bool) -> Array:
    """Return the object's state at `time`, without errors."""
    return states_at(body, time, np.zeros((1, 6)), use_sgp4)[0]


def change_epoch(body: Body, time: datetime, use_sgp4: bool) -> Body:
    """Return the body on the same nominal orbit, with `time` as its epoch.

    The covariance is not propagated. The same matrix now describes the errors at `time`.
    """
    if use_sgp4:
        body = replace(body, elements=Sgp4Orbit(body, time).elements)
    return replace(body, epoch=time, state=nominal_state_at(body, time, use_sgp4))

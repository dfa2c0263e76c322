"""What a conjunction data message says about the quality and the origin of each object's orbit."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from aerorisk import Array, InputError

from .fields import LENGTH_UNITS, Field, Section

# NASA's CARA team flags tracking beyond limits that depend on the orbit. These are its widest.
MAX_TRACK_AGE = timedelta(days=10)
MAX_WEIGHTED_RMS = 5.0
MIN_RESIDUALS_ACCEPTED_PERCENT = 80.0

_NO_UNIT = {"": 1.0}
_DENSITY_KEYS = ("DENSITY_FORECAST_UNCERTAINTY", "COMMENT DCP_DENSITY_FORECAST_UNCERTAINTY")
_SENSITIVITY_KEYS = ("DCP_SENSITIVITY_VECTOR_POSITION", "COMMENT DCP_SENSITIVITY_VECTOR_RTN_POS")
_SCALE_KEYS = (
    "CSCALE_FACTOR_MIN", "CSCALE_FACTOR", "CSCALE_FACTOR_MAX", "COMMENT COVARIANCE_SCALE_FACTOR",
)  # fmt: skip
# Space-Track has operators mark the file of a planned option as "special", and not "operational".
_TRIAL_NAME = re.compile(r"special|(?<![a-z])(trial|what.?if)(?![a-z])", re.I)


@dataclass(frozen=True)
class Statements:
    """The statements about one object."""

    density_shift_m: Array | None
    """The RTN displacement for one standard deviation of the error in the air density."""
    scale_factors: list[float]
    """The factors other than 1 that the sender suggests for the covariance."""
    tracking_faults: list[str]
    ephemeris_name: str
    """The operator's ephemeris that was screened, or "" if it was the sender's own orbit."""


def read_statements(header: Section, section: Section) -> Statements:
    factors = [_number(section.get(key)) for key in _SCALE_KEYS]
    return Statements(
        _density_shift(section),
        [factor for factor in factors if factor and factor > 0 and factor != 1],
        _tracking_faults(header, section),
        _ephemeris_name(section),
    )


def trial_ephemeris(objects: tuple[Section, Section]) -> str:
    """Return the name of the ephemeris if the message is about a trial burn, and otherwise ""."""
    return next(filter(_TRIAL_NAME.search, map(_ephemeris_name, objects)), "")


def _ephemeris_name(section: Section) -> str:
    name = section.text("EPHEMERIS_NAME")
    return "" if name.upper() == "NONE" else name


def _number(field: Field | None, units: dict[str, float] = _NO_UNIT) -> float | None:
    return field.optional_number(units) if field else None


def _density_shift(section: Section) -> Array | None:
    sigma = _number(next(filter(None, map(section.get, _DENSITY_KEYS)), None))
    vector = next(filter(None, map(section.get, _SENSITIVITY_KEYS)), None)
    if not (sigma and vector):
        return None
    words = vector.value.replace(",", " ").split()
    if len(words) != 3:
        raise InputError(f"{vector}: a sensitivity vector needs three numbers; get it again")
    return sigma * np.array([vector._replace(value=word).number(LENGTH_UNITS) for word in words])


def _tracking_faults(header: Section, section: Section) -> list[str]:
    faults = []
    with suppress(InputError):
        age = header["CREATION_DATE"].time() - section["TIME_LASTOB_END"].time()
        if age > MAX_TRACK_AGE:
            faults.append(f"it was last tracked {age.days} days before the message")
    rms = _number(section.get("WEIGHTED_RMS"))
    if rms and rms > MAX_WEIGHTED_RMS:
        faults.append(f"the weighted RMS of its residuals is {rms:g}")
    accepted = _number(section.get("RESIDUALS_ACCEPTED"), {"%": 1.0})
    if accepted and accepted < MIN_RESIDUALS_ACCEPTED_PERCENT:
        faults.append(f"only {accepted:g}% of its residuals were accepted")
    return faults

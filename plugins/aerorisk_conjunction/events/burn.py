"""One impulse of a satellite, to be applied to all of its events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

from aerorisk import InputError

from ..reading.catalogue import catalogue_number
from ..reading.times import parse_time
from .inbox import MessageInfo


@dataclass(frozen=True)
class Burn:
    """An impulse in m/s along a satellite's radial, transverse and normal axes."""

    designator: str | int
    time: datetime | str
    delta_v_mps: tuple[float, float, float]
    magnitude_error: float = 0.0
    """The standard deviation of the impulse's magnitude, as a fraction of that magnitude."""
    pointing_error_deg: float = 0.0
    """The standard deviation of its direction, about each axis perpendicular to it."""

    def __post_init__(self) -> None:
        parse_time(self.time)
        if len(self.delta_v_mps) != 3 or not all(map(math.isfinite, self.delta_v_mps)):
            raise InputError("a burn needs three numbers: radial, transverse and normal, in m/s")

    @classmethod
    def from_mapping(cls, keys: Mapping[str, Any]) -> "Burn":
        """Return the burn with these fields. The record of an `Avoidance` will do."""
        given = {"designator": keys.get("object"), **keys}
        required = ("designator", "time", "delta_v_mps")
        if missing := [name for name in required if given.get(name) is None]:
            raise InputError(f"burn needs {' and '.join(missing)}")
        names = [field.name for field in fields(cls)]
        unknown = keys.keys() - {*names, "object"}
        if unknown and "events" not in keys:
            raise InputError(f"burn has no field {min(unknown)!r}; it has {', '.join(names)}")
        return cls(**{name: given[name] for name in names if name in given})

    @classmethod
    def parse(cls, text: str, magnitude_error: float, pointing_error_deg: float) -> "Burn":
        try:
            designator, time, radial, transverse, normal = text.split(",")
            delta_v_mps = float(radial), float(transverse), float(normal)
        except ValueError:
            raise InputError(
                "write it as DESIGNATOR,UTC,R,T,N, such as 25994,2026-03-11T11:39:12,0,-0.02,0"
            ) from None
        return cls(designator, time, delta_v_mps, magnitude_error, pointing_error_deg)

    @property
    def number(self) -> str:
        return catalogue_number(str(self.designator))

    def keys_for(self, message: MessageInfo) -> dict[str, Any]:
        """Return the scenario keys that add the burn to a message, if it is before that event."""
        before_tca_s = (message.tca - parse_time(self.time)).total_seconds()
        if self.number not in message.designators or before_tca_s <= 0:
            return {}
        manoeuvre = {
            "object": self.number,
            "before_tca_s": before_tca_s,
            "delta_v_mps": list(self.delta_v_mps),
            "magnitude_error": self.magnitude_error,
            "pointing_error_deg": self.pointing_error_deg,
        }
        return {"model.manoeuvre": manoeuvre}

    def describe(self) -> str:
        components = ", ".join(f"{component:.5g}" for component in self.delta_v_mps)
        errors = "no execution error"
        if self.magnitude_error or self.pointing_error_deg:
            errors = f"errors of {self.magnitude_error:.1%} and {self.pointing_error_deg:g}°"
        return (
            f"{self.number} burns {math.hypot(*self.delta_v_mps):.4g} m/s at "
            f"{parse_time(self.time):%Y-%m-%d %H:%M:%S} UTC: ({components}) m/s radial, transverse "
            f"and normal, with {errors}."
        )

"""Finding the impact point and its properties among the outputs of a simulator or a file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from aerorisk import Array, Column, InputError

from ..geometry.earth import Chart
from ..reading.coordinates import LATITUDE, LONGITUDE

_IMPACT = "impact|landing|touchdown|final"
_OFFSET = f"{_IMPACT}|offset|position"
# The recognised quantities, by the name that this model gives them.
COLUMNS = {
    "impact_latitude_deg": replace(LATITUDE, harmless=f"{_IMPACT}|{LATITUDE.harmless}"),
    "impact_longitude_deg": replace(LONGITUDE, harmless=f"{_IMPACT}|{LONGITUDE.harmless}"),
    "impact_east_m": Column("impact_east_m", "east|x", Column.LENGTH, harmless=_OFFSET),
    "impact_north_m": Column("impact_north_m", "north|y", Column.LENGTH, harmless=_OFFSET),
    "impact_energy_j": Column(
        "impact_energy_j",
        "(impact|landing) (kinetic )?energy|kinetic energy",
        {"j|joules?": 1.0, "kj": 1e3, "ft lbf?": 1.3558},
    ),
    "flight_time_s": Column("flight_time_s", "(flight|impact|landing) time", {"s|secs?": 1.0}),
    "casualty_area_m2": Column(
        "casualty_area_m2", "(casualty|critical|lethal) areas?", Column.AREA
    ),
}
COORDINATES = ("impact_latitude_deg", "impact_longitude_deg")
OFFSETS = ("impact_east_m", "impact_north_m")
# RocketPy's names have no units.
_ALIASES = {"impact_east_m": "x_impact", "impact_north_m": "y_impact", "flight_time_s": "t_final"}


@dataclass(frozen=True)
class ImpactColumns:
    """The output that holds each recognised quantity, with the factor that converts its unit."""

    sources: Mapping[str, tuple[str, float]]
    origin: Chart | None

    @classmethod
    def find(cls, names: Collection[str], origin: Chart | None) -> "ImpactColumns":
        """Raise `InputError` unless the outputs give a latitude and a longitude, or offsets."""
        sources = _find_all(COLUMNS.keys() - {*OFFSETS}, names)
        if all(key in sources for key in COORDINATES):
            return cls(sources, origin)
        offsets = _find_all(OFFSETS, names)
        if len(offsets) < len(OFFSETS):
            raise InputError(
                f"there is no impact point among {', '.join(list(names)[:15])}; give "
                "impact_latitude_deg and impact_longitude_deg, or impact_east_m and "
                "impact_north_m with model.origin"
            )
        if origin is None:
            raise InputError(
                "the impact points are offsets; say from where, with model.origin = "
                "{ latitude_deg = ..., longitude_deg = ... }"
            )
        return cls(sources | offsets, origin)

    def read(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        """Return the recognised quantities in their own units, with coordinates for offsets."""
        values = {}
        for key, (name, factor) in self.sources.items():
            if outputs[name].ndim > 1:
                raise InputError(f"{name} is a vector; give one impact for each call")
            values[key] = factor * outputs[name]
        if OFFSETS[0] in values:
            assert self.origin
            offsets = np.column_stack([values.pop(key) for key in OFFSETS])
            longitudes, latitudes = self.origin.to_globe(offsets).T
            values |= dict(zip(COORDINATES, (latitudes, longitudes), strict=True))
        return values


def _find_all(keys: Collection[str], names: Collection[str]) -> dict[str, tuple[str, float]]:
    found = {key: _find(key, names) for key in sorted(keys)}
    return {key: source for key, source in found.items() if source}


def _find(key: str, names: Collection[str]) -> tuple[str, float] | None:
    for name in (key, _ALIASES.get(key)):
        if name in names:
            return str(name), 1.0
    matches, errors = {}, []
    for name in names:
        heading = COLUMNS[key].heading(name)
        if isinstance(heading, InputError):
            errors.append(heading)
        elif heading:
            matches[name] = -heading.factor if heading.senses else heading.factor
    if len(matches) > 1:
        raise InputError(f"{' and '.join(matches)} could both be {key}; give one of them that name")
    # Ignoring an area that is not understood would understate the harm.
    if errors and not matches and key == "casualty_area_m2":
        raise errors[0]
    return next(iter(matches.items()), None)

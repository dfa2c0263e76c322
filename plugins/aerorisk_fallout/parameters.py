"""The numbers of a fall, each of which may be a distribution, and the values that they may take."""

from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from aerorisk import Array, Context, Distribution, InputError, Variable

Uncertain = Annotated[Any, WithJsonSchema({"type": ["number", "object"]})]

# A distribution may not pass an input's range within this many standard deviations.
REACH = 8.0
STATE = (
    "latitude_deg",
    "longitude_deg",
    "altitude_m",
    "speed_mps",
    "flight_path_deg",
    "azimuth_deg",
)
# The least and the most that each number may be.
RANGES = {
    "latitude_deg": (-90, 90),
    "longitude_deg": (-540, 540),
    "altitude_m": (-1000, 1e8),
    "speed_mps": (0, 1e5),
    "flight_path_deg": (-180, 180),
    "azimuth_deg": (-1e4, 1e4),
    "mass_kg": (1e-9, 1e12),
    "area_m2": (1e-12, 1e8),
    "drag_coefficient": (0, 1e3),
    "drag_factor": (0, 1e3),
    "density_factor": (0, 1e3),
    "wind_east_mps": (-1e3, 1e3),
    "wind_north_mps": (-1e3, 1e3),
    "wind_factor": (-100, 100),
    "wind_turn_deg": (-1e4, 1e4),
    "ground_altitude_m": (-1000, 9000),
    "casualty_area_m2": (0, 1e8),
    "delta_v_mps": (0, 1e4),
}


class Score(Distribution):
    """A standard normal coordinate with no parameters, which the model gives a meaning to."""

    def from_normal(self, u: Array) -> Array:
        return u


def score(meaning: str, size: int | None = None) -> Variable:
    return Variable(Score(), size, {"distribution": meaning})


def number(
    context: Context, where: str, given: object, ends: tuple[float, float]
) -> Variable | float:
    entry, (low, high) = context.variable(given, where), ends
    if isinstance(entry, list) or (isinstance(entry, Variable) and entry.size):
        raise InputError(f"{where} must be one number, or the distribution of one")
    demand = "be positive" if 0 < low < 1 else f"lie between {low:g} and {high:g}"
    if not isinstance(entry, Variable):
        if not low <= entry <= high:
            raise InputError(f"{where} must {demand} (got {entry:g})")
        return entry
    with np.errstate(over="ignore"):
        reached = entry.distribution.from_normal(np.array([-REACH, REACH]))
    for end in reached[~((reached >= low) & (reached <= high))]:
        raise InputError(
            f"{where} must {demand}, but its distribution reaches {end:.4g} within "
            f"{REACH:g} standard deviations; use a lognormal or a truncated-normal"
        )
    return entry


def mean(entry: Variable | float) -> float:
    if not isinstance(entry, Variable):
        return entry
    u = np.linspace(-REACH, REACH, 16_000)
    return float(np.average(entry.distribution.from_normal(u), weights=np.exp(-u * u / 2)))


def rising(rows: Any, columns: str) -> Array:
    try:
        table = np.array(rows, dtype=float)
    except (ValueError, TypeError, OverflowError):
        table = np.empty(0)
    shaped = (
        table.ndim == 2 and table.shape[1] == columns.count(",") + 1 and np.isfinite(table).all()
    )
    if not shaped or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"must be rows of [{columns}], with the first number rising")
    return np.ascontiguousarray(table)

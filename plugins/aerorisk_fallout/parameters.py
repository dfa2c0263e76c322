"""The numeric parameters of a fall, each of which may be a distribution, and their valid ranges."""

from typing import Annotated, Any

import numpy as np
from pydantic import WithJsonSchema

from aerorisk import Array, Context, Distribution, InputError, Variable

Uncertain = Annotated[Any, WithJsonSchema({"type": ["number", "object"]})]

# A distribution must stay in its parameter's valid range out to this many standard deviations.
CHECKED_SIGMAS = 8.0
# The keys that give the position and the velocity at the start of a fall.
STATE_KEYS = (
    "latitude_deg",
    "longitude_deg",
    "altitude_m",
    "speed_mps",
    "flight_path_deg",
    "azimuth_deg",
)
# The lowest and the highest value of each parameter.
VALID_RANGES = {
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


class NormalScore(Distribution):
    """A standard normal coordinate with no parameters, which the model interprets itself."""

    def from_normal(self, u: Array) -> Array:
        return u


def normal_score_input(description: str, size: int | None = None) -> Variable:
    """Return a standard normal input, which reports show with the given description."""
    return Variable(NormalScore(), size, {"distribution": description})


def parse_parameter(
    context: Context, key: str, value: object, valid_range: tuple[float, float]
) -> Variable | float:
    """Parse the number or distribution at a scenario's key, and check it against its range."""
    parameter = context.variable(value, key)
    if isinstance(parameter, list) or (isinstance(parameter, Variable) and parameter.size):
        raise InputError(f"{key} must be one number, or the distribution of one number")
    low, high = valid_range
    requirement = "be positive" if 0 < low < 1 else f"lie between {low:g} and {high:g}"
    if not isinstance(parameter, Variable):
        if not low <= parameter <= high:
            raise InputError(f"{key} must {requirement} (got {parameter:g})")
        return parameter
    with np.errstate(over="ignore"):
        extremes = parameter.distribution.from_normal(np.array([-CHECKED_SIGMAS, CHECKED_SIGMAS]))
    for extreme in extremes:
        if not low <= extreme <= high:
            raise InputError(
                f"{key} must {requirement}, but its distribution reaches {extreme:.4g} within "
                f"{CHECKED_SIGMAS:g} standard deviations; use a lognormal or a truncated-normal"
            )
    return parameter


def parameter_mean(parameter: Variable | float) -> float:
    """Return a fixed parameter's value, or the mean of its distribution by quadrature."""
    if not isinstance(parameter, Variable):
        return parameter
    u = np.linspace(-CHECKED_SIGMAS, CHECKED_SIGMAS, 16_000)
    return float(np.average(parameter.distribution.from_normal(u), weights=np.exp(-u * u / 2)))


def parse_lookup_table(rows: Any, columns: tuple[str, ...]) -> Array:
    """Convert rows to an array of finite numbers whose first column rises strictly."""
    try:
        table = np.array(rows, dtype=float)
    except (ValueError, TypeError, OverflowError):
        table = np.empty(0)
    well_formed = table.ndim == 2 and table.shape[1] == len(columns) and np.isfinite(table).all()
    if not well_formed or (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"must be rows of [{', '.join(columns)}], with the first number rising")
    return np.ascontiguousarray(table)

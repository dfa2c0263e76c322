"""The U.S. Standard Atmosphere 1976 (NOAA, NASA and USAF), from below sea level to 1,000 km."""

from functools import cache

import numpy as np

from aerorisk import Array

# The integrator reads the air from a table at evenly spaced geometric altitudes.
TABLE_FLOOR_M = -5000.0
TABLE_STEP_M = 50.0
TABLE_ROWS = 20_101

# The Earth's radius in the standard's definition of geopotential altitude.
GEOPOTENTIAL_RADIUS_M = 6_356_766.0
# The specific gas constant of air, and standard gravity divided by it.
_GAS_J_KG_K = 8314.32 / 28.9644
_HYDROSTATIC_K_M = 9.80665 / _GAS_J_KG_K
# The geopotential altitude of each layer's base in m, and its temperature gradient in K/m.
_LAYERS = (
    (0, -6.5e-3),
    (11e3, 0),
    (20e3, 1e-3),
    (32e3, 2.8e-3),
    (47e3, 0),
    (51e3, -2.8e-3),
    (71e3, -2e-3),
)
# Above 86 km the gases separate, and the standard tabulates the density in kg/m³ against km.
_UPPER_DENSITY = {
    86: 6.958e-6, 90: 3.416e-6, 95: 1.393e-6, 100: 5.604e-7, 105: 2.325e-7, 110: 9.708e-8,
    115: 4.289e-8, 120: 2.222e-8, 125: 1.291e-8, 130: 8.152e-9, 140: 3.831e-9, 150: 2.076e-9,
    160: 1.233e-9, 180: 5.194e-10, 200: 2.541e-10, 250: 6.073e-11, 300: 1.916e-11,
    400: 2.803e-12, 500: 5.215e-13, 600: 1.137e-13, 700: 3.070e-14, 800: 1.136e-14,
    900: 5.759e-15, 1000: 3.561e-15,
}  # fmt: skip


def altitudes_m() -> Array:
    """Return the geometric altitudes at which the air is tabulated."""
    return TABLE_FLOOR_M + TABLE_STEP_M * np.arange(TABLE_ROWS)


@cache
def standard_air() -> tuple[Array, Array]:
    """Return the density in kg/m³ and the speed of sound in m/s at `altitudes_m`."""
    from scipy.interpolate import CubicSpline

    altitudes = altitudes_m()
    is_low = altitudes <= 86e3
    temperature, density = _lower_atmosphere(altitudes[is_low])
    upper_km = altitudes[~is_low] / 1e3
    log_density = CubicSpline(list(_UPPER_DENSITY), np.log(list(_UPPER_DENSITY.values())))
    temperature = np.concatenate([temperature, _upper_temperature(upper_km)])
    density = np.concatenate([density, np.exp(log_density(upper_km))])
    return density, np.sqrt(1.4 * _GAS_J_KG_K * temperature)


def _lower_atmosphere(altitudes: Array) -> tuple[Array, Array]:
    """Return the temperature and the density up to 86 km, integrating upwards through layers."""
    heights = GEOPOTENTIAL_RADIUS_M * altitudes / (GEOPOTENTIAL_RADIUS_M + altitudes)
    temperature = np.full(len(heights), 288.15)
    pressure = np.full(len(heights), 101_325.0)
    tops = [*(base for base, _ in _LAYERS[1:]), np.inf]
    for (base, gradient), top in zip(_LAYERS, tops, strict=True):
        # The lowest layer continues below sea level.
        bottom = -np.inf if base == 0 else base
        rise = np.clip(heights, bottom, top) - base
        new_temperature = temperature + gradient * rise
        if gradient:
            pressure *= (temperature / new_temperature) ** (_HYDROSTATIC_K_M / gradient)
        else:
            pressure *= np.exp(-_HYDROSTATIC_K_M * rise / temperature)
        temperature = new_temperature
    return temperature, pressure / (_GAS_J_KG_K * temperature)


def _upper_temperature(km: Array) -> Array:
    """Return the temperature above 86 km, by equations 25 to 31 of the standard."""
    radius = GEOPOTENTIAL_RADIUS_M / 1e3
    arc = 263.1905 - 76.3232 * np.sqrt(1 - (np.clip(km - 91, 0, 19) / 19.9429) ** 2)
    exosphere = 1000 - 640 * np.exp(-0.01875 * (km - 120) * (radius + 120) / (radius + km))
    return np.select([km <= 110, km <= 120], [arc, 240 + 12 * (km - 110)], exosphere)

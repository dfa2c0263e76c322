"""The U.S. Standard Atmosphere 1976 (NOAA, NASA and USAF), from below sea level to 1,000 km."""

from functools import cache

import numpy as np

from aerorisk import Array

# The flight model reads the air from a table with these geometric altitudes.
FLOOR_M, STEP_M, ROWS = -5000.0, 50.0, 20_101

GEOPOTENTIAL_RADIUS_M = 6_356_766.0
_GAS_J_KG_K = 8314.32 / 28.9644
_HYDROSTATIC_K_M = 9.80665 / _GAS_J_KG_K
# Geopotential altitude of each layer's base, and the rise of temperature in it per metre.
_LAYERS = (
    (0, -6.5e-3),
    (11e3, 0),
    (20e3, 1e-3),
    (32e3, 2.8e-3),
    (47e3, 0),
    (51e3, -2.8e-3),
    (71e3, -2e-3),
)
# Above 86 km the gases separate, and the standard gives a table: km, and kg/m³.
_UPPER_DENSITY = {
    86: 6.958e-6, 90: 3.416e-6, 95: 1.393e-6, 100: 5.604e-7, 105: 2.325e-7, 110: 9.708e-8,
    115: 4.289e-8, 120: 2.222e-8, 125: 1.291e-8, 130: 8.152e-9, 140: 3.831e-9, 150: 2.076e-9,
    160: 1.233e-9, 180: 5.194e-10, 200: 2.541e-10, 250: 6.073e-11, 300: 1.916e-11,
    400: 2.803e-12, 500: 5.215e-13, 600: 1.137e-13, 700: 3.070e-14, 800: 1.136e-14,
    900: 5.759e-15, 1000: 3.561e-15,
}  # fmt: skip


def altitudes_m() -> Array:
    return FLOOR_M + STEP_M * np.arange(ROWS)


@cache
def standard_air() -> tuple[Array, Array]:
    """Density in kg/m³ and speed of sound in m/s at `altitudes_m`."""
    from scipy.interpolate import CubicSpline

    altitudes = altitudes_m()
    low = altitudes <= 86e3
    temperature, density = _lower(altitudes[low])
    upper = CubicSpline(list(_UPPER_DENSITY), np.log(list(_UPPER_DENSITY.values())))
    temperature = np.concatenate([temperature, _upper_temperature(altitudes[~low] / 1e3)])
    density = np.concatenate([density, np.exp(upper(altitudes[~low] / 1e3))])
    return density, np.sqrt(1.4 * _GAS_J_KG_K * temperature)


def _lower(altitudes: Array) -> tuple[Array, Array]:
    heights = GEOPOTENTIAL_RADIUS_M * altitudes / (GEOPOTENTIAL_RADIUS_M + altitudes)
    temperature, pressure = np.full(len(heights), 288.15), np.full(len(heights), 101_325.0)
    tops = [*(base for base, _ in _LAYERS[1:]), np.inf]
    for (base, lapse), top in zip(_LAYERS, tops, strict=True):
        rise = np.clip(heights, base or -np.inf, top) - base
        warmed = temperature + lapse * rise
        pressure *= (
            (temperature / warmed) ** (_HYDROSTATIC_K_M / lapse)
            if lapse
            else np.exp(-_HYDROSTATIC_K_M * rise / temperature)
        )
        temperature = warmed
    return temperature, pressure / (_GAS_J_KG_K * temperature)


def _upper_temperature(km: Array) -> Array:
    """Equations 25 to 31 of the standard."""
    radius = GEOPOTENTIAL_RADIUS_M / 1e3
    arc = 263.1905 - 76.3232 * np.sqrt(1 - (np.clip(km - 91, 0, 19) / 19.9429) ** 2)
    exosphere = 1000 - 640 * np.exp(-0.01875 * (km - 120) * (radius + 120) / (radius + km))
    return np.select([km <= 110, km <= 120], [arc, 240 + 12 * (km - 110)], exosphere)

"""Bounds on how far a propagator puts an object from its true position.

A force a that the propagator lacks moves the object by at most at²/2 at first. Within an orbit of
mean motion n, the radial error then stays near 2a/n², and the object drifts along its track.
"""

import numpy as np

from aerorisk import Array

from . import j2
from .body import Body
from .equinoctial import GM_M3_S2, mean_motion_and_eccentricity
from .j2 import EARTH_RADIUS_M, TIDE_PER_S2
from .mean_elements import DEEP_SPACE_PERIOD_MINUTES

# The acceleration from the gravity terms that each propagator lacks, at the Earth's surface. The
# values cover the errors against a 70×70 field over a day, from 350 km to geostationary height.
MISSING_GRAVITY_MPS2 = {
    "kepler": 4e-2,
    "j2": j2.MISSING_GRAVITY_MPS2,
    "sgp4": 8e-4,
    "numerical": 8e-5,
}
# SGP4's velocity is not quite the derivative of its position, so a fit to a state is off by this
# much in a low orbit and in deep space.
SGP4_VELOCITY_ERRORS_MPS = (0.03, 0.3)
# The truncated terms of the numerical field are of high degree, and so fall off faster with height.
FALL_OFF_POWERS = {"numerical": 30}
DEFAULT_FALL_OFF_POWER = 4
# The numerical propagator has the tides, up to this share from its analytic Sun and Moon.
NUMERICAL_TIDE_SHARE = 0.02
RADIATION_PRESSURE_PA = 4.56e-6
# An object whose area is not given is taken to have at most this coefficient times area over mass.
UNKNOWN_SURFACE_M2_KG = 0.1
# Heights in km, and rounded air densities there in kg/m³ at high solar activity.
_HEIGHTS_KM = (100, 150, 200, 300, 400, 500, 600, 700, 800, 1000, 2000)
_DENSITIES = (6e-7, 2.5e-9, 4e-10, 4e-11, 8e-12, 2e-12, 6e-13, 1.6e-13, 5e-14, 8e-15, 1e-17)
# The radial error grows by its own size in this many radians of the orbit.
RADIAL_GROWTH_RAD = 100


def rtn_error_m(
    body: Body,
    duration_s: float,
    drag_m2_kg: float | None = None,
    radiation_m2_kg: float | None = None,
    gravity_share: float = 1.0,
) -> Array:
    """Return bounds on the radial, transverse and normal errors after propagating a body.

    `gravity_share` is the part of the error in gravity that the other object does not have too.
    """
    n, eccentricity = mean_motion_and_eccentricity(body.state)
    axis_m = (GM_M3_S2 / n**2) ** (1 / 3)
    perigee_m = max(axis_m * (1 - eccentricity), EARTH_RADIUS_M)
    power = FALL_OFF_POWERS.get(body.propagator, DEFAULT_FALL_OFF_POWER)
    gravity = MISSING_GRAVITY_MPS2[body.propagator] * (EARTH_RADIUS_M / perigee_m) ** power
    tide = TIDE_PER_S2 * axis_m * (1 + eccentricity)
    if body.propagator == "numerical":
        tide *= NUMERICAL_TIDE_SHARE
    drag_m2_kg, radiation_m2_kg = (
        UNKNOWN_SURFACE_M2_KG if each is None else each for each in (drag_m2_kg, radiation_m2_kg)
    )
    force = gravity_share * (gravity + tide) + RADIATION_PRESSURE_PA * radiation_m2_kg
    height_km = (perigee_m - EARTH_RADIUS_M) / 1e3
    density = np.exp(np.interp(height_km, _HEIGHTS_KM, np.log(_DENSITIES), right=-np.inf))
    drag = density * drag_m2_kg * GM_M3_S2 / perigee_m / 2

    t = abs(duration_s)
    bounded_m = 2 * force / n**2
    late_m = np.array(
        [
            bounded_m * (1 + n * t / RADIAL_GROWTH_RAD),
            bounded_m + 3 * force * t / n,
            bounded_m + force * t / (2 * n),
        ]
    )
    others_m = drag * np.array([min(t * t / 2, 2 * t / n), 1.5 * t * t, 0.0])
    if body.propagator == "sgp4":
        is_deep_space = bool(2 * np.pi / n >= 60 * DEEP_SPACE_PERIOD_MINUTES)
        others_m += SGP4_VELOCITY_ERRORS_MPS[is_deep_space] * np.minimum(
            t * np.array([1, 3, 1]), [4 / n, np.inf, 1 / n]
        )
    return np.minimum(force * t * t / 2, late_m) + others_m

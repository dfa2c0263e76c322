"""An ephemeris from a state, by the full force model of the library brahe."""

from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from .frames import from_teme, to_teme

GRAVITY_DEGREE = 36
MAX_DAYS = 30
# The states are tabulated at this step, and integrated with steps that are no longer.
STEP_S = 60.0


@dataclass(frozen=True)
class Surfaces:
    """A coefficient times an area over the mass, for drag and for radiation pressure, in m²/kg.

    The defaults are those of a typical intact satellite.
    """

    drag: float = 0.02
    radiation: float = 0.013


@lru_cache(8)
def integrate(
    epoch: datetime, state: tuple[float, ...], first: int, last: int, surfaces: Surfaces
) -> Array:
    """Return the TEME states from `first` to `last` steps after the epoch of a TEME state.

    The result is cached, because a model is built anew for each value of a range.
    """
    if max(-first, last) * STEP_S > MAX_DAYS * 86_400:
        raise InputError(f"a state is propagated numerically for at most {MAX_DAYS} days")
    brahe = _library()
    seconds = epoch.second + epoch.microsecond / 1e6
    start = brahe.Epoch.from_datetime(*epoch.timetuple()[:5], seconds, 0.0, brahe.TimeSystem.UTC)
    settings = brahe.NumericalPropagationConfig.high_precision().with_max_step(STEP_S)
    initial = from_teme(np.array(state), "GCRF", epoch)
    states = {0: initial}
    for steps in (range(-1, min(first, 0) - 1, -1), range(1, max(last, 0) + 1)):
        propagator = brahe.NumericalOrbitPropagator(
            start, initial, settings, _forces(brahe, surfaces), None
        )
        for step in steps:
            propagator.propagate_to(start + step * STEP_S)
            states[step] = np.array(propagator.current_state())
    wanted = range(first, last + 1)
    table = np.array([states[step] for step in wanted])
    return to_teme(table, "GCRF", epoch, STEP_S * np.array(wanted))


def _library() -> Any:
    """Import brahe, and give it an Earth orientation that needs no download if it has none."""
    try:
        import brahe
    except ImportError:
        raise InputError(
            'propagator = "numerical" needs the library brahe; install aerorisk with its extra '
            '"numerical", or give an ephemeris'
        ) from None
    if not brahe.get_global_eop_initialization():
        brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    return brahe


def _forces(brahe: Any, surfaces: Surfaces) -> Any:
    """Return gravity, the Sun and the Moon, drag and radiation pressure, on a unit mass."""
    value = brahe.ParameterSource.value
    return brahe.ForceModelConfig(
        gravity=brahe.GravityConfiguration(degree=GRAVITY_DEGREE, order=GRAVITY_DEGREE),
        drag=brahe.DragConfiguration(
            brahe.AtmosphericModel.HARRIS_PRIESTER, value(surfaces.drag), value(1.0)
        ),
        srp=brahe.SolarRadiationPressureConfiguration(
            value(surfaces.radiation), value(1.0), brahe.EclipseModel.CONICAL
        ),
        third_body=[
            brahe.ThirdBodyConfiguration(body, brahe.EphemerisSource.LowPrecision)
            for body in (brahe.ThirdBody.SUN, brahe.ThirdBody.MOON)
        ],
        mass=value(1.0),
    )

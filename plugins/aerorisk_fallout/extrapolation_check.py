"""A check of whether it matters that drag and wind keep their last values beyond their tables."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aerorisk import Array, remark

from .dynamics.model import Dynamics
from .landing_model import LandingModel

# Beyond the end of a drag table, the check tries this multiple of the last coefficient.
DRAG_MULTIPLE = 1.5
# A shift of the impact matters if it exceeds both this share of its spread and this distance.
SHIFT_TOLERANCE = 0.25
MIN_SHIFT_M = 10.0
# The number of falls over which the shift is averaged.
SAMPLE_SIZE = 32


def check_extrapolation(model: LandingModel) -> None:
    """Warn if other drag or wind beyond the end of a table would move the impact noticeably."""
    alternatives = list(_alternative_dynamics(model.fall))
    if not alternatives:
        return
    u = np.random.default_rng(0).standard_normal((SAMPLE_SIZE, model.inputs.dimension))
    x = model.inputs.from_normal(u)
    impacts = _complex_impacts(model, x)
    for description, dynamics in alternatives:
        shifts = _complex_impacts(replace(model, fall=dynamics), x) - impacts
        landed = np.isfinite(shifts)
        if not landed.any():
            continue
        shift_m = abs(shifts[landed].mean())
        if shift_m > max(SHIFT_TOLERANCE * impacts[landed].std(), MIN_SHIFT_M):
            message = f"{description} would move the impact by {shift_m:,.0f} m. Extend the table."
            remark("table-ends", message)


def _alternative_dynamics(dynamics: Dynamics) -> Iterator[tuple[str, Dynamics]]:
    """Yield dynamics with more drag, or no wind, beyond the tables, with the start of a warning."""
    last_machs = [table[-1, 0] for table in dynamics.drag if len(table) > 1]
    if last_machs:
        extended = [
            np.vstack([table, table[-1] * [1.1, DRAG_MULTIPLE]]) if len(table) > 1 else table
            for table in dynamics.drag
        ]
        description = (
            f"The drag table ends at Mach {min(last_machs):g}, and its last value is used beyond "
            f"that. A drag {DRAG_MULTIPLE - 1:.0%} higher there"
        )
        yield description, replace(dynamics, drag=extended)
    profiles = dynamics.ensemble or ([] if dynamics.wind is None else [dynamics.wind])
    if profiles and len(profiles[0]) > 1:
        top_m = np.median([wind[-1, 0] for wind in profiles])
        calmed = list(map(_with_calm_above, profiles))
        description = (
            f"The wind profile ends at {top_m:,.0f} m, and its last value is used above that. "
            "Calm air there"
        )
        if dynamics.ensemble:
            yield description, replace(dynamics, ensemble=calmed)
        else:
            yield description, replace(dynamics, wind=calmed[0])


def _with_calm_above(wind: Array) -> Array:
    calm_from_m = wind[-1, 0] + abs(wind[-1, 0]) / 10
    return np.vstack([wind, [calm_from_m + 1, *wind[-1, 1:]], [calm_from_m + 2, 0, 0]])


def _complex_impacts(model: LandingModel, x: Array) -> Array:
    """Return the impact points as complex numbers, with east as the real part."""
    outputs = model(x)
    return outputs["east_m"] + 1j * outputs["north_m"]

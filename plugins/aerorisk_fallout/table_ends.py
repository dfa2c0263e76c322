"""Whether a flight runs off the end of its drag or wind table, where the last value is held."""

from dataclasses import replace

import numpy as np

from aerorisk import Array, remark

from . import atmosphere
from .model import Fall, FalloutModel

# What is tried beyond an end: this many times the drag, and no wind.
OTHER_DRAG = 1.5
# A shift of the impact matters from this share of its spread, and from this distance.
OF_SPREAD, LEAST_M = 0.25, 10.0
DRAWS = 32


def check_ends(model: FalloutModel, wind: Array | None) -> None:
    fall, tried = model.fall, dict[str, Fall]()
    if len(fall.drag) > 1:
        mach, drag = fall.drag[-1]
        beyond = np.vstack([fall.drag, [1.1 * mach, OTHER_DRAG * drag]])
        text = f"The drag table ends at Mach {mach:g}, and is held beyond. Half as much again there"
        tried[text] = replace(fall, drag=beyond)
    if wind is not None and len(wind) > 1:
        air = fall.air.copy()
        air[atmosphere.altitudes_m() > 1.1 * wind[-1, 0], 2:4] = 0
        text = f"The wind profile ends at {wind[-1, 0]:,.0f} m, and is held above. No wind there"
        tried[text] = replace(fall, air=air)
    if not tried:
        return
    u = np.random.default_rng(0).standard_normal((DRAWS, model.inputs.dimension))
    x = model.inputs.from_normal(u)
    usual = _impacts(model, x)
    for text, other in tried.items():
        shifts = _impacts(replace(model, fall=other), x) - usual
        if not (landed := np.isfinite(shifts)).any():
            continue
        if (shift := abs(shifts[landed].mean())) > max(OF_SPREAD * usual[landed].std(), LEAST_M):
            remark(
                "table-ends", f"{text} would move the impact by {shift:,.0f} m. Extend the table."
            )


def _impacts(model: FalloutModel, x: Array) -> Array:
    outputs = model(x)
    return outputs["east_m"] + 1j * outputs["north_m"]

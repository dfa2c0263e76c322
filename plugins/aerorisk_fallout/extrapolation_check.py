"""Whether a flight runs off the end of its drag or wind table, where the last value is held."""

from dataclasses import replace

import numpy as np

from aerorisk import Array, remark

from .dynamics.model import Fall
from .landing_model import LandingModel

# What is tried beyond an end: this many times the drag, and no wind.
OTHER_DRAG = 1.5
# A shift of the impact matters from this share of its spread, and from this distance.
OF_SPREAD, LEAST_M = 0.25, 10.0
DRAWS = 32


def check_ends(model: LandingModel) -> None:
    fall, wind, tried = model.fall, model.fall.wind, dict[str, Fall]()
    if machs := [table[-1, 0] for table in fall.drag if len(table) > 1]:
        beyond = [np.vstack([t, t[-1] * [1.1, OTHER_DRAG]]) if len(t) > 1 else t for t in fall.drag]
        text = f"The drag table ends at Mach {min(machs):g}, and is held beyond. "
        tried[text + "Half as much again there"] = replace(fall, drag=beyond)
    if wind is not None and len(wind) > 1:
        top = wind[-1, 0]
        calm = np.vstack(
            [wind, [top + abs(top) / 10 + 1, *wind[-1, 1:]], [top + abs(top) / 10 + 2, 0, 0]]
        )
        text = f"The wind profile ends at {top:,.0f} m, and is held above. No wind there"
        tried[text] = replace(fall, wind=calm)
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


def _impacts(model: LandingModel, x: Array) -> Array:
    outputs = model(x)
    return outputs["east_m"] + 1j * outputs["north_m"]

"""Falls that several tests share."""

import tomllib

from pyproj import Geod

from aerorisk.scenario.load import load
from helpers import NORMAL, SCENARIOS

GEOD = Geod(ellps="WGS84")
APOLLO = tomllib.loads((SCENARIOS / "apollo-11.toml").read_text(encoding="utf-8"))["model"]
# A short drop whose impact is very nearly where it starts.
DROP = {
    "kind": "fallout", "altitude_m": 1, "speed_mps": 0, "flight_path_deg": 0, "azimuth_deg": 0,
    "mass_kg": 100, "area_m2": 1, "drag_coefficient": 1,
    "latitude_deg": NORMAL | {"std": 0.01}, "longitude_deg": NORMAL | {"mean": 180, "std": 0.01},
}  # fmt: skip
# The length of 0.01° of latitude, and of longitude, at the equator.
NORTH_M = 1105.74
EAST_M = 1113.19


def nominal(**keys):
    """Return the outputs at the median inputs of the Apollo model, with these keys replaced."""
    model = load({"model": APOLLO | keys}).model
    return {name: values[0] for name, values in model(model.inputs.median()).items()}

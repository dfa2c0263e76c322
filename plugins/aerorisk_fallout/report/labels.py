"""The labels and units that a report gives to the inputs and outputs of a fall."""

from collections.abc import Iterable, Mapping
from typing import Any

from aerorisk import Quantity

# The unit that each suffix of a name stands for.
_UNITS = {"m": "m", "m2": "m²", "mps": "m/s", "deg": "°", "kg": "kg", "s": "s", "j": "J"}
# The quantities whose label does not follow from their name.
_LABELS = {
    "east_m": Quantity("the impact's distance east", "m"),
    "north_m": Quantity("the impact's distance north", "m"),
    "distance_m": Quantity("the distance from the nominal impact", "m"),
    "population_distance_m": Quantity(
        "the distance from people", "m", {"below 0": "a piece lands among people"}
    ),
    "casualties": Quantity("casualties", "", {"mean": "The expected number of casualties"}),
    "individual_risk": Quantity(
        "individual risk", "", {"largest mean": "The greatest risk to any one person"}
    ),
    "range_m": Quantity("the ground distance from the start of the fall", "m"),
    "personnel_distance_m": Quantity(
        "the distance from personnel", "m", {"below 0": "a piece lands among personnel"}
    ),
    "personnel_casualties": Quantity(
        "casualties of personnel",
        "",
        {"mean": "The expected number of casualties among neighbouring operations personnel"},
    ),
    "personnel_individual_risk": Quantity(
        "individual risk of personnel",
        "",
        {"largest mean": "The greatest risk to any one of the neighbouring operations personnel"},
    ),
    "wind_member": Quantity("the wind profile's number"),
    "flight_path_deg": Quantity("flight path angle", "°"),
    "piece_and_time": Quantity("the choice of piece and time of failure"),
    "along_orbit": Quantity("the place along the orbit"),
    "node": Quantity("the longitude of the orbit"),
    # The columns of a contour's levels.
    "probability": Quantity("hit probability"),
    "area": Quantity("area", "m²"),
    "first_s": Quantity("first arrival", "s"),
    "last_s": Quantity("last arrival", "s"),
}


def label_quantities(names: Iterable[str], asset_names: Iterable[str] = ()) -> dict[str, Quantity]:
    """Return the label and the unit of each named input or output."""
    quantities = {name: _label_from_name(name) for name in names} | _LABELS
    for name in asset_names:
        phrases = {"below 0": f"{name} is hit"}
        quantities[f"{name}_distance_m"] = Quantity(f"the distance from {name}", "m", phrases)
    return quantities


def label_dispersions(names: Iterable[str]) -> dict[str, Quantity]:
    """Return the labels of inputs that are errors added to the state of a trajectory."""
    quantities = {name: _LABELS.get(name) or _label_from_name(name) for name in names}
    return {
        name: Quantity(f"error of the {quantity.label}", quantity.unit)
        for name, quantity in quantities.items()
    }


def _label_from_name(name: str) -> Quantity:
    """Derive a label and a unit from a name that ends in its unit, such as `mass_kg`."""
    stem, _, suffix = name.rpartition("_")
    if suffix in _UNITS:
        return Quantity(stem.replace("_", " "), _UNITS[suffix])
    return Quantity(name.replace("_", " "), "")


def describe_period(record: Mapping[str, Any]) -> str:
    """Write the times of a record with `from_s` and `to_s`, as in "from 537 to 538 s"."""
    start, stop = (f"{round(record[key], 3):g}" for key in ("from_s", "to_s"))
    return f"at {start} s" if start == stop else f"from {start} to {stop} s"

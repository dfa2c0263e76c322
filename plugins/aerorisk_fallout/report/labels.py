"""What a report calls the numbers of a fall."""

from collections.abc import Iterable

from aerorisk import Quantity

_UNITS = {"m": "m", "m2": "m²", "mps": "m/s", "deg": "°", "kg": "kg", "s": "s"}
_SPECIAL = {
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


def quantities(
    names: Iterable[str], assets: Iterable[str] = (), errors: Iterable[str] = ()
) -> dict[str, Quantity]:
    """Every name here ends in its unit. `errors` are those that are added to a trajectory."""
    found = {name: _plain(name) for name in names} | _SPECIAL
    for name in errors:
        own = found.get(name) or _plain(name)
        found[name] = Quantity(f"error of the {own.label}", own.unit)
    for name in assets:
        hit = {"below 0": f"{name} is hit"}
        found[f"{name}_distance_m"] = Quantity(f"the distance from {name}", "m", hit)
    return found


def _plain(name: str) -> Quantity:
    stem, _, unit = name.rpartition("_")
    return Quantity((stem if unit in _UNITS else name).replace("_", " "), _UNITS.get(unit, ""))

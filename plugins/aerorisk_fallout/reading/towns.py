"""Reading towns from a table, or from GeoJSON points."""

import re
from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..exposure.towns import Towns
from .coordinates import LATITUDE, PLACE_WORDS, read_coordinates
from .geojson import read_points

# Two columns that give the same fact, such as a radius and an area, may differ by this share.
CONSISTENCY_TOLERANCE = 0.2
# Numbers that mark a missing value. Natural Earth uses -99.
_MISSING_VALUES = (-99, -999, -9999)
_PER_KM2 = r"(per )?(km ?2|(sq|square) ?(km|kilometers?|kilometres?))"
_PEOPLE = Column(
    "population",
    "(population|people|inhabitants|pop|residents)( people| persons| inhabitants)?",
    {"": 1.0, "(x )?1000( s)?|000( s)?|thousands?": 1e3, "millions?": 1e6},
    {"density": f"density(?=.*km)|{_PER_KM2}"},
    r"town|city|total|count|max|census|(19|20)\d\d",
    "thousands?|millions?|000|x 1000|density|per (sq |square )?km",
)
_DENSITY = Column("population_per_km2", "density( people)?", {_PER_KM2: 1.0})
_RADIUS = Column("radius_m", "radius", Column.LENGTH, harmless=PLACE_WORDS)
_DIAMETER = replace(_RADIUS, name="diameter_m", pattern="diameter")
_AREA = Column("area_km2", "area", {**Column.AREA, "km": 1e6}, harmless=f"{PLACE_WORDS}|land")


def read_towns(text: str, default_radius_m: float | None, per_km2: bool | None = None) -> Towns:
    """Read the towns in a table or a GeoJSON text.

    `per_km2` is whether the scenario says that the numbers are densities, or None if it is silent.
    """
    if text.lstrip().startswith("{"):
        table = read_points(text)
    else:
        table = Table.parse(text, "latitude_deg", rf"(\w+_)?({LATITUDE.pattern})(_\w+)?")
    latitudes, longitudes = read_coordinates(table)
    areas = _read_areas(table, default_radius_m)
    people = _read_people(table, areas, per_km2)
    names = _read_names(table)
    _refuse_hemisphere_column(table)
    table.report_unused()
    inhabited = people > 0
    if not inhabited.any():
        raise InputError("holds no people: every population is zero or missing")
    towns = Towns(
        latitudes[inhabited],
        longitudes[inhabited],
        people[inhabited],
        areas[inhabited],
        names[inhabited],
    )
    blank = np.isnan(people)
    if not blank.any():
        return towns
    line = table.rows[int(np.argmax(blank))][0]
    remark("unused-rows", f"{blank.sum()} place(s) have no population, the first on line {line}.")
    unknown = Towns(latitudes[blank], longitudes[blank], np.ones(blank.sum()), areas[blank])
    return replace(towns, unknown=unknown)


def _read_names(table: Table) -> Array:
    """Return the towns' names from the first column that can hold them, or empty strings."""
    titles = [title for title in ("name", "town", "city", "place") if title in table.header]
    # Every such column is read, so that none is reported as unused.
    columns = [table.texts(title) for title in titles]
    return np.array(columns[0] if columns else [""] * len(table.rows), object)


def _refuse_hemisphere_column(table: Table) -> None:
    """Raise an error if an unused column holds N, S, E or W for the coordinates."""
    for name in table.unused():
        if not re.search(r"hemi|lat|lon|dir|^(n_?s|e_?w)$", name):
            continue
        cells = {row[table.header.index(name)].upper() for _, row in table.rows}
        if cells <= set("NSEW"):
            raise InputError(
                f"the column {name} gives a hemisphere; put a sign on the degrees instead"
            )


def _read_people(table: Table, areas_m2: Array, per_km2: bool | None) -> Array:
    """Return the number of people in each town, from a column of counts or of densities."""
    count_column = replace(_PEOPLE, senses={})
    understood = [kind for kind in (count_column, _PEOPLE, _DENSITY) if table.understands(kind)]
    column = understood[0] if understood else _PEOPLE
    values = table.take(column, _MISSING_VALUES)
    invalid = (values.numbers < 0) | (values.numbers > 1e10)
    table.refuse(invalid, values.name, "is not a number of people")
    titled_as_density = column is _DENSITY or "density" in values.senses
    if titled_as_density and per_km2 is False:
        raise InputError(f'its column {values.name} is a density, but population_unit = "people"')
    is_density = titled_as_density or per_km2
    cells = table.texts(values.name)
    if not is_density and column.heading(values.name) == count_column.heading("pop"):
        ambiguous = [bool(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)) for cell in cells]
        table.refuse(np.array(ambiguous), values.name, "could be a decimal or a thousand")
    people = values.numbers * (areas_m2 / 1e6 if is_density else 1)
    densities = table.get(_DENSITY, _MISSING_VALUES) if table.understands(_DENSITY) else None
    if densities:
        differences = np.abs(densities.numbers * areas_m2 / 1e6 - people)
        table.refuse(
            differences > CONSISTENCY_TOLERANCE * people + 1,
            densities.name,
            "disagrees with the population and the size of that town",
        )
    return people


def _read_areas(table: Table, default_radius_m: float | None) -> Array:
    """Return each town's area in m², from whichever of radius, diameter and area is given."""
    areas = np.full(len(table.rows), np.nan)
    size_title = None
    for column, to_radius in ((_RADIUS, 1), (_DIAMETER, 1 / 2), (_AREA, None)):
        # Once a size has been found, a title such as area_code is taken to mean something else.
        if size_title and not table.understands(column):
            continue
        sizes = table.get(column, _MISSING_VALUES)
        if not sizes:
            continue
        size_title = sizes.name
        invalid = (sizes.numbers < 1e-6) | (sizes.numbers > (1e7 if to_radius else 1e14))
        table.refuse(invalid, size_title, "is not the size of a town")
        new_areas = np.pi * (to_radius * sizes.numbers) ** 2 if to_radius else sizes.numbers
        inconsistent = np.abs(new_areas / areas - 1) > CONSISTENCY_TOLERANCE
        table.refuse(inconsistent, size_title, "disagrees with its other size")
        areas = np.where(np.isnan(areas), new_areas, areas)
    missing = np.isnan(areas)
    if default_radius_m is None:
        if size_title is None:
            raise InputError(
                "does not give the size of the towns; add a column radius_m or area_km2, or set "
                "model.town_radius_m"
            )
        table.refuse(missing, size_title, "is not a size; give one, or set model.town_radius_m")
        return areas
    if not missing.any():
        remark("unused-key", "every town has its own size, so town_radius_m is not used.")
    return np.where(missing, np.pi * default_radius_m**2, areas)

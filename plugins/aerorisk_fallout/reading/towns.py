"""Tables of towns, and cities as GeoJSON points."""

import re
from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

from ..exposure.population import Towns
from .geojson import read_points

# Natural Earth has -99 for a number that is not known.
_GAPS = (-99, -999, -9999)
_PLACE = "town|city|centre|center|decimal|dd|wgs 84|geodetic"
_LATITUDE = Column(
    "latitude_deg",
    "latitude|lat",
    Column.ANGLE,
    {"south": "s( minus n)?|south"},
    f"{_PLACE}|(n|north) (minus )?(s|south)|minus s|(?<!minus )(?<!s )(n|north)",
    "(deg|degrees|positive|are|is) south|south (is )?positive",
)
_LONGITUDE = Column(
    "longitude_deg",
    "longitude|long?|lng",
    Column.ANGLE,
    {"west": "w( minus e)?|west"},
    f"{_PLACE}|(e|east) (minus )?(w|west)|minus w|(?<!minus )(?<!w )(e|east)",
    "(deg|degrees|positive|are|is) west|west (is )?positive",
)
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
_RADIUS = Column("radius_m", "radius", Column.LENGTH, harmless=_PLACE)
_DIAMETER = replace(_RADIUS, name="diameter_m", pattern="diameter")
_AREA = Column("area_km2", "area", {**Column.AREA, "km": 1e6}, harmless=f"{_PLACE}|land")
# A town's radius and its area may disagree by this share of the area.
SAME_SIZE = 0.2


def read_towns(text: str, radius_m: float | None, per_km2: bool | None = None) -> Towns:
    """`per_km2` is what the scenario says of the unit, if it says anything."""
    if text.lstrip().startswith("{"):
        table = read_points(text)
    else:
        table = Table.parse(text, "latitude_deg", rf"(\w+_)?({_LATITUDE.pattern})(_\w+)?")
    latitudes, longitudes = read_places(table)
    areas = _areas(table, radius_m)
    people = _people(table, areas, per_km2)
    titles = [each for each in ("name", "town", "city", "place") if each in table.header]
    names = np.array([*map(table.texts, titles), [""] * len(areas)][0], object)
    for name in table.unused():
        titled = re.search(r"hemi|lat|lon|dir|^(n_?s|e_?w)$", name)
        if titled and {row[table.header.index(name)].upper() for _, row in table.rows} <= {*"NSEW"}:
            raise InputError(
                f"the column {name} gives a hemisphere; put a sign on the degrees instead"
            )
    table.report_unused()
    if not (lived := people > 0).any():
        raise InputError("holds nobody")
    towns = Towns(latitudes[lived], longitudes[lived], people[lived], areas[lived], names[lived])
    if not (blank := np.isnan(people)).any():
        return towns
    line = table.rows[int(np.argmax(blank))][0]
    remark("unused-rows", f"{blank.sum()} place(s) have no population, the first on line {line}.")
    unknown = Towns(latitudes[blank], longitudes[blank], np.ones(blank.sum()), areas[blank])
    return replace(towns, unknown=unknown)


def read_places(table: Table) -> tuple[Array, Array]:
    return _angles(table, _LATITUDE, 90), _angles(table, _LONGITUDE, 360)


def _angles(table: Table, column: Column, most: float) -> Array:
    given = table.take(column)
    table.refuse(np.abs(given.numbers) > most, given.name, f"is not a {column.name[:-4]}")
    for sense in given.senses:
        table.refuse(
            given.numbers < 0,
            given.name,
            f"is negative, in a column that says {sense}, so it can be read two ways",
        )
    return -given.numbers if given.senses else given.numbers


def _people(table: Table, areas: Array, per_km2: bool | None) -> Array:
    counts = replace(_PEOPLE, senses={})
    understood = [c for c in (counts, _PEOPLE, _DENSITY) if table.understands(c)]
    given = table.take(column := next(iter(understood), _PEOPLE), _GAPS)
    wrong = (given.numbers < 0) | (given.numbers > 1e10)
    table.refuse(wrong, given.name, "is not a number of people")
    dense = column is _DENSITY or "density" in given.senses
    if dense and per_km2 is False:
        raise InputError(f'its column {given.name} is a density, but population_unit = "people"')
    grouped = [re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell) for cell in table.texts(given.name)]
    if not (dense or per_km2) and column.heading(given.name) == counts.heading("pop"):
        table.refuse(
            np.array([*map(bool, grouped)]), given.name, "could be a decimal or a thousand"
        )
    people = given.numbers * (areas / 1e6 if dense or per_km2 else 1)
    if table.understands(_DENSITY) and (again := table.get(_DENSITY, _GAPS)):
        apart = np.abs(again.numbers * areas / 1e6 - people) > SAME_SIZE * people + 1
        table.refuse(apart, again.name, "disagrees with the people and the size of that town")
    return people


def _areas(table: Table, radius_m: float | None) -> Array:
    """Each town's, from whichever of its sizes the table gives."""
    areas, sized = np.full(len(table.rows), np.nan), None
    for column, share in ((_RADIUS, 1), (_DIAMETER, 1 / 2), (_AREA, None)):
        # Beside a size, a title such as area_code is something else.
        if (sized and not table.understands(column)) or not (given := table.get(column, _GAPS)):
            continue
        wrong = (given.numbers < 1e-6) | (given.numbers > (1e7 if share else 1e14))
        table.refuse(wrong, sized := given.name, "is not the size of a town")
        own = np.pi * (share * given.numbers) ** 2 if share else given.numbers
        table.refuse(np.abs(own / areas - 1) > SAME_SIZE, sized, "disagrees with its other size")
        areas = np.where(np.isnan(areas), own, areas)
    if radius_m is None and sized is None:
        raise InputError(
            "gives no size of a town; add a column radius_m or area_km2, or set model.town_radius_m"
        )
    if radius_m is None:
        table.refuse(np.isnan(areas), sized, "is no size; give one, or set model.town_radius_m")
    elif not np.isnan(areas).any():
        remark("unused-key", "every town has its own size, so town_radius_m is not used.")
    return np.where(np.isnan(areas), np.pi * (radius_m or 0) ** 2, areas)

"""Reading the latitude and longitude columns of a table."""

import numpy as np

from aerorisk import Array, Column, Table

# Words that may stand in the title of a place's position or size without changing its meaning.
PLACE_WORDS = "town|city|centre|center|decimal|dd|wgs 84|geodetic"
LATITUDE = Column(
    "latitude_deg",
    "latitude|lat",
    Column.ANGLE,
    {"south": "s( minus n)?|south"},
    f"{PLACE_WORDS}|(n|north) (minus )?(s|south)|minus s|(?<!minus )(?<!s )(n|north)",
    "(deg|degrees|positive|are|is) south|south (is )?positive",
)
LONGITUDE = Column(
    "longitude_deg",
    "longitude|long?|lng",
    Column.ANGLE,
    {"west": "w( minus e)?|west"},
    f"{PLACE_WORDS}|(e|east) (minus )?(w|west)|minus w|(?<!minus )(?<!w )(e|east)",
    "(deg|degrees|positive|are|is) west|west (is )?positive",
)


def read_coordinates(table: Table) -> tuple[Array, Array]:
    """Return a table's latitudes and longitudes, in degrees north and east."""
    return _read_angles(table, LATITUDE, 90), _read_angles(table, LONGITUDE, 360)


def _read_angles(table: Table, column: Column, max_deg: float) -> Array:
    """Read a column of angles, changing their sign if its title says south or west."""
    angles = table.take(column)
    quantity = column.name.removesuffix("_deg")
    table.refuse(np.abs(angles.numbers) > max_deg, angles.name, f"is not a {quantity}")
    for hemisphere in angles.senses:
        table.refuse(
            angles.numbers < 0,
            angles.name,
            f"is negative, in a column that says {hemisphere}, so it can be read two ways",
        )
    return -angles.numbers if angles.senses else angles.numbers

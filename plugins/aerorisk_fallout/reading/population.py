"""Reading a population in any of its formats."""

import re
from functools import partial

import numpy as np

from aerorisk import Context, InputError, located, remark

from ..exposure.grid import Grid, Raster
from ..exposure.population import Population
from .grids import read_ascii_grid, read_geotiff
from .towns import read_towns

# The size of the largest population file that is read.
MAX_BYTES = 256 << 20


def read_population(
    context: Context,
    source: str,
    per_km2: bool | None,
    town_radius_m: float | None,
    key: str = "model.population",
) -> Population:
    """Read a population from a file, or from `source` itself if that has several lines.

    `per_km2` is whether the scenario says that the numbers are densities, or None if it is silent.
    """
    read_text = partial(_read_text, per_km2=per_km2, town_radius_m=town_radius_m)
    if "\n" in source:
        with located(key):
            return read_text(source)
    if source.lower().endswith((".tif", ".tiff")):
        data = context.read_bytes(source, MAX_BYTES)
        with located(source):
            return _build_grid(read_geotiff(data, per_km2), per_km2, town_radius_m)
    return context.read(source, read_text, MAX_BYTES)


def _read_text(text: str, per_km2: bool | None, town_radius_m: float | None) -> Population:
    """Read an ESRI ASCII grid if the text has the header of one, and otherwise a list of towns."""
    header = re.search(r"^\s*(ncols|nrows)\b", text[:10_000], re.I | re.M)
    if not header:
        return read_towns(text, town_radius_m, per_km2)
    other_units = "thousand|million|'000"
    if not per_km2:
        other_units += "|density|km"
    if unit := re.search(other_units, text[: header.start()].lower()):
        raise InputError(
            f"a line above its header says {unit[0]!r}; give people, or people per km² with "
            'population_unit = "people-per-km2", or else remove the line'
        )
    return _build_grid(read_ascii_grid(text[header.start() :]), per_km2, town_radius_m)


def _build_grid(raster: Raster, per_km2: bool | None, town_radius_m: float | None) -> Grid:
    """Check that a raster lies on the globe and holds people, and turn it into a population."""
    if town_radius_m:
        remark("unused-key", "The population is a grid, so town_radius_m is not used.")
    rows, columns = raster.values.shape
    south_deg = raster.north_deg - rows * raster.cell_height_deg
    is_on_globe = (
        -90.01 <= south_deg < raster.north_deg <= 90.01
        and abs(raster.west_deg) <= 360
        and 1e-9 < columns * raster.cell_width_deg <= 360.01
        and raster.cell_height_deg > 1e-9
    )
    if not is_on_globe:
        raise InputError("is not in degrees of latitude and longitude; reproject it to EPSG:4326")
    invalid = (raster.values < 0) | np.isinf(raster.values)
    if invalid.any():
        raise InputError(
            f"holds the value {raster.values[invalid][0]:g}; if that marks missing data, declare "
            "it as the file's no-data value"
        )
    if not (raster.values > 0).any():
        raise InputError("holds no people: every cell is zero or has no data")
    return Grid.from_raster(raster, bool(per_km2))

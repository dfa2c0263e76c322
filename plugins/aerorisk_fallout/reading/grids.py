"""Reading a population file, and grids of people in ESRI ASCII and GeoTIFF."""

import math
import re
import warnings
from functools import partial
from typing import Any

import numpy as np

from aerorisk import Context, InputError, located, remark

from ..exposure.population import Grid, Population, Raster
from .towns import read_towns

MAX_BYTES = 256 << 20
MAX_CELLS = 50_000_000
_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)"
    r"[ \t,;]+([^\s;]+?)[ \t,;]*\n",
    re.I,
)


def read_population(
    context: Context, name: str, per_km2: bool | None, town_radius_m: float | None
) -> Population:
    if "\n" in name:
        with located("model.population"):
            return _from_text(name, per_km2, town_radius_m)
    if name.lower().endswith((".tif", ".tiff")):
        data = context.read_bytes(name, MAX_BYTES)
        with located(name):
            return _grid(read_geotiff(data, per_km2), per_km2, town_radius_m)
    return context.read(
        name, partial(_from_text, per_km2=per_km2, radius_m=town_radius_m), MAX_BYTES
    )


def _from_text(text: str, per_km2: bool | None, radius_m: float | None) -> Population:
    if start := re.search(r"^\s*(ncols|nrows)\b", text[:10_000], re.I | re.M):
        above = text[: start.start()].lower()
        if said := re.search("thousand|million|'000" + "|density|km" * (not per_km2), above):
            raise InputError(
                f"a line above its header says {said[0]!r}; give people, or people per km² with "
                'population_unit = "people-per-km2", or else remove the line'
            )
        return _grid(read_ascii_grid(text[start.start() :]), per_km2, radius_m)
    return read_towns(text, radius_m, per_km2)


def _grid(raster: Raster, per_km2: bool | None, town_radius_m: float | None) -> Grid:
    if town_radius_m:
        remark("unused-key", "The population is a grid, so town_radius_m is not used.")
    rows, columns = raster.values.shape
    south = raster.north_deg - rows * raster.height_deg
    on_globe = -90.01 <= south < raster.north_deg <= 90.01 and abs(raster.west_deg) <= 360
    if not (on_globe and 1e-9 < columns * raster.width_deg <= 360.01 and raster.height_deg > 1e-9):
        raise InputError("is not in degrees of latitude and longitude; reproject it to EPSG:4326")
    if (raster.values < 0).any() or np.isinf(raster.values).any():
        raise InputError(
            f"holds the value {raster.values[(raster.values < 0) | np.isinf(raster.values)][0]:g}; "
            "if that means no data, declare it so"
        )
    if not (raster.values > 0).any():
        raise InputError("holds nobody")
    return Grid.of(raster, bool(per_km2))


def read_ascii_grid(text: str) -> Raster:
    header, end = dict[str, str](), 0
    while match := _HEADER.match(text, end):
        if header.setdefault(match[1].lower(), match[2]) != match[2]:
            raise InputError(f"the header gives {match[1]} twice; keep one")
        end = match.end()
    body = text[end:]
    if "," in body + "".join(header.values()):
        raise InputError("has commas; write numbers with decimal points, separated by blanks")
    try:
        numbers = {key: float(value) for key, value in header.items()}
        shape = int(numbers["nrows"]), int(numbers["ncols"])
        width, height = (
            numbers[key] if key in numbers else numbers["cellsize"] for key in ("dx", "dy")
        )
        west, south = (
            numbers[f"{axis}llcenter"] - size / 2
            if f"{axis}llcenter" in numbers
            else numbers[f"{axis}llcorner"]
            for axis, size in (("x", width), ("y", height))
        )
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(f"the header has no usable {error}; it is garbled or cut short") from None
    _check_size(*shape)
    try:
        values = np.concatenate(
            [np.array(line.split(), float) for line in body.replace(";", " ").split("\n")]
        )
    except ValueError as error:
        raise InputError(f"has a cell that is not a number ({str(error)[:80]})") from None
    if len(values) != shape[0] * shape[1]:
        raise InputError(
            f"has {len(values):,} cells where its header says {shape[0]} × {shape[1]}; it is "
            "garbled or cut short"
        )
    missing = np.isnan(values) | np.isclose(
        values, numbers.get("nodata_value", -9999), rtol=1e-6, atol=0
    )
    return Raster(
        np.where(missing, 0, values).reshape(shape), west, south + shape[0] * height, width, height
    )


def read_geotiff(data: bytes, per_km2: bool | None = None) -> Raster:
    try:
        import rasterio
    except ImportError:
        raise InputError(
            'GeoTIFF needs the raster extra: pip install ".[raster]" in the checkout'
        ) from None
    try:
        with warnings.catch_warnings(), rasterio.MemoryFile(data) as memory:
            warnings.simplefilter("ignore")
            with memory.open(driver="GTiff") as file:
                _check_size(file.height, file.width)
                grid = file.transform
                if not (file.crs and file.crs.is_geographic) or grid.b or grid.d or grid.e >= 0:
                    raise InputError("is not a north-up grid in degrees; reproject it to EPSG:4326")
                if file.count > 1:
                    raise InputError(
                        f"has {file.count} bands, and does not say which holds the people, or "
                        "whether they add up; save the one that is meant"
                    )
                _check_unit(file.units[0] or "", per_km2)
                values = file.read(1, masked=True).astype(float) * file.scales[0] + file.offsets[0]
                degrees, meridian_deg = _angles(file.crs)
    except (rasterio.errors.RasterioError, TypeError) as error:
        raise InputError(f"is not a readable GeoTIFF ({str(error)[:80]})") from None
    west, north, width, height = degrees * np.array([grid.c, grid.f, grid.a, -grid.e])
    values = values.filled(0)
    return Raster(np.where(np.isnan(values), 0, values), west + meridian_deg, north, width, height)


def _angles(crs: Any) -> tuple[float, float]:
    """Degrees in a unit of the grid, and the longitude of the meridian that it counts from."""
    from pyproj import CRS

    system = CRS.from_wkt(crs.to_wkt())
    meridian = system.prime_meridian
    offset = float(meridian.longitude) * float(meridian.unit_conversion_factor) if meridian else 0.0
    return round(math.degrees(system.axis_info[0].unit_conversion_factor), 12), math.degrees(offset)


def _check_unit(unit: str, per_km2: bool | None) -> None:
    """A band's own unit must be the scenario's."""
    said = re.sub(
        r"\b(number of|people|persons?|population|inhabitants|counts?)\b|per|[\W_]",
        "",
        unit.lower(),
    )
    dense = said in ("km2", "km²", "sqkm", "squarekm", "squarekilometer", "squarekilometre")
    if not dense and said not in ("", "1", "cell", "pixel", "gridcell"):
        raise InputError(f"its unit is {unit[:40]!r}; convert it to people, or people per km²")
    if unit and dense != bool(per_km2):
        meant = "people-per-km2" if dense else "people"
        raise InputError(f'its unit is {unit[:40]!r}; set model.population_unit = "{meant}"')


def _check_size(rows: int, columns: int) -> None:
    if not (rows > 0 and columns > 0 and rows * columns <= MAX_CELLS):
        raise InputError(
            f"must have from 1 to {MAX_CELLS:,} cells; cut it to the region of the fall"
        )

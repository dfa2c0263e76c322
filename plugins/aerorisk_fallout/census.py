"""Readers of population files: ESRI ASCII grids, GeoTIFF, and tables of towns."""

import re
import warnings
from functools import partial

import numpy as np

from aerorisk import Context, InputError, Table, located

from .population import Grid, Population, Raster, Towns

MAX_BYTES = 256 << 20
MAX_CELLS = 50_000_000
_HEADER = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)"
    r"[ \t,;]+([^\s;]+?)[ \t,;]*\n",
    re.I,
)
_LATITUDE = r"(latitude|lat)(_deg\w*)?"


def read_population(
    context: Context, name: str, per_km2: bool, town_radius_m: float | None
) -> Population:
    if name.lower().endswith((".tif", ".tiff")):
        data = context.read_bytes(name, MAX_BYTES)
        with located(name):
            return _grid(read_geotiff(data), per_km2)
    return context.read(
        name, partial(_from_text, per_km2=per_km2, radius_m=town_radius_m), MAX_BYTES
    )


def _from_text(text: str, per_km2: bool, radius_m: float | None) -> Population:
    if start := re.search(r"^\s*(ncols|nrows)\b", text[:10_000], re.I | re.M):
        return _grid(read_ascii_grid(text[start.start() :]), per_km2)
    return read_towns(text, radius_m)


def _grid(raster: Raster, per_km2: bool) -> Grid:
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
    return Grid.of(raster, per_km2)


def read_ascii_grid(text: str) -> Raster:
    header, end = {}, 0
    while match := _HEADER.match(text, end):
        header[match[1].lower()], end = match[2], match.end()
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


def read_geotiff(data: bytes) -> Raster:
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
                values = file.read(1, masked=True).filled(0).astype(float)
                values = np.where(np.isnan(values), 0, values) * file.scales[0]
    except (rasterio.errors.RasterioError, TypeError) as error:
        raise InputError(f"is not a readable GeoTIFF ({str(error)[:80]})") from None
    return Raster(values, grid.c, grid.f, grid.a, -grid.e)


def _check_size(rows: int, columns: int) -> None:
    if not (rows > 0 and columns > 0 and rows * columns <= MAX_CELLS):
        raise InputError(
            f"must have from 1 to {MAX_CELLS:,} cells; cut it to the region of the fall"
        )


def read_towns(text: str, radius_m: float | None) -> Towns:
    table = Table.parse(text, "latitude_deg", _LATITUDE)
    names = [
        table.find(p)
        for p in (
            _LATITUDE,
            r"(longitude|lon|lng|long)(_deg\w*)?",
            "population|people|inhabitants|pop",
        )
    ]
    latitudes, longitudes, people = map(
        table.numbers, names, ("latitude_deg", "longitude_deg", "population")
    )
    table.refuse(np.abs(latitudes) > 90, names[0], "is not a latitude")
    table.refuse(np.abs(longitudes) > 360, names[1], "is not a longitude")
    table.refuse((people < 0) | (people > 1e10), names[2], "is not a number of people")
    size = table.find("radius_m|radius_km|area_km2?")
    if size is None and radius_m is None:
        raise InputError(
            "gives no size of a town; add a column radius_m or area_km2, or set model.town_radius_m"
        )
    sizes = table.numbers(size, gaps=radius_m is not None) if size else np.full(len(people), np.nan)
    table.refuse((sizes < 1e-6) | (sizes > 1e6), size, "is not the size of a town")
    areas = (
        sizes * 1e6
        if "area" in str(size)
        else np.pi * (sizes * (1e3 if size == "radius_km" else 1)) ** 2
    )
    areas = np.where(np.isnan(areas), np.pi * (radius_m or 0) ** 2, areas)
    if not (lived := people > 0).any():
        raise InputError("holds nobody")
    return Towns(latitudes[lived], longitudes[lived], people[lived], areas[lived])

"""Reading population grids in the ESRI ASCII and GeoTIFF formats."""

import math
import re
import warnings
from typing import Any

import numpy as np

from aerorisk import Array, InputError

from ..exposure.grid import Raster

MAX_CELLS = 50_000_000
_HEADER_LINE = re.compile(
    r"\s*(ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value)"
    r"[ \t,;]+([^\s;]+?)[ \t,;]*\n",
    re.I,
)


def read_ascii_grid(text: str) -> Raster:
    """Read an ESRI ASCII grid. Cells with no data become zero."""
    header, body = _split_header(text)
    if "," in body + "".join(header.values()):
        raise InputError("has commas; write numbers with decimal points, separated by blanks")
    try:
        numbers = {key: float(value) for key, value in header.items()}
        rows = int(numbers["nrows"])
        columns = int(numbers["ncols"])
        width = numbers["dx" if "dx" in numbers else "cellsize"]
        height = numbers["dy" if "dy" in numbers else "cellsize"]
        west = _lower_edge(numbers, "x", width)
        south = _lower_edge(numbers, "y", height)
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(f"the header has no usable {error}; it is garbled or cut short") from None
    _check_size(rows, columns)
    values = _read_cells(body, rows, columns)
    no_data = numbers.get("nodata_value", -9999)
    missing = np.isnan(values) | np.isclose(values, no_data, rtol=1e-6, atol=0)
    return Raster(np.where(missing, 0, values), west, south + rows * height, width, height)


def _split_header(text: str) -> tuple[dict[str, str], str]:
    """Return the entries of an ASCII grid's header, and the text that follows it."""
    header: dict[str, str] = {}
    end = 0
    while match := _HEADER_LINE.match(text, end):
        if header.setdefault(match[1].lower(), match[2]) != match[2]:
            raise InputError(f"the header gives {match[1]} twice; keep one")
        end = match.end()
    return header, text[end:]


def _lower_edge(header: dict[str, float], axis: str, cell_size: float) -> float:
    """Return the western or southern edge, from the corner or the centre of the first cell."""
    if f"{axis}llcenter" in header:
        return header[f"{axis}llcenter"] - cell_size / 2
    return header[f"{axis}llcorner"]


def _read_cells(body: str, rows: int, columns: int) -> Array:
    try:
        values = np.concatenate(
            [np.array(line.split(), float) for line in body.replace(";", " ").split("\n")]
        )
    except ValueError as error:
        raise InputError(f"has a cell that is not a number ({str(error)[:80]})") from None
    if len(values) != rows * columns:
        raise InputError(
            f"has {len(values):,} cells where its header says {rows} × {columns}; it is "
            "garbled or cut short"
        )
    return values.reshape(rows, columns)


def read_geotiff(data: bytes, per_km2: bool | None = None) -> Raster:
    """Read a GeoTIFF of one band, applying its scale and offset. Cells with no data become zero."""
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
                transform = file.transform
                is_rotated = transform.b or transform.d or transform.e >= 0
                if not (file.crs and file.crs.is_geographic) or is_rotated:
                    raise InputError("is not a north-up grid in degrees; reproject it to EPSG:4326")
                if file.count > 1:
                    raise InputError(
                        f"has {file.count} bands, and does not say which holds the people, or "
                        "whether they add up; save only the band that holds the population"
                    )
                _check_unit(file.units[0] or "", per_km2)
                values = file.read(1, masked=True).astype(float) * file.scales[0] + file.offsets[0]
                unit_deg, meridian_deg = _unit_and_prime_meridian_deg(file.crs)
    except (rasterio.errors.RasterioError, TypeError) as error:
        raise InputError(f"is not a readable GeoTIFF ({str(error)[:80]})") from None
    geometry = np.array([transform.c, transform.f, transform.a, -transform.e])
    west, north, width, height = unit_deg * geometry
    values = values.filled(0)
    return Raster(np.where(np.isnan(values), 0, values), west + meridian_deg, north, width, height)


def _unit_and_prime_meridian_deg(crs: Any) -> tuple[float, float]:
    """Return the size of a coordinate system's angular unit, and its prime meridian's longitude."""
    from pyproj import CRS

    system = CRS.from_wkt(crs.to_wkt())
    meridian = system.prime_meridian
    offset = float(meridian.longitude) * float(meridian.unit_conversion_factor) if meridian else 0.0
    return round(math.degrees(system.axis_info[0].unit_conversion_factor), 12), math.degrees(offset)


def _check_unit(unit: str, per_km2: bool | None) -> None:
    """Raise an error if the unit that a band states is not the scenario's."""
    denominator = re.sub(
        r"\b(number of|people|persons?|population|inhabitants|counts?)\b|per|[\W_]",
        "",
        unit.lower(),
    )
    square_km = ("km2", "km²", "sqkm", "squarekm", "squarekilometer", "squarekilometre")
    is_density = denominator in square_km
    if not is_density and denominator not in ("", "1", "cell", "pixel", "gridcell"):
        raise InputError(f"its unit is {unit[:40]!r}; convert it to people, or people per km²")
    if unit and is_density != bool(per_km2):
        setting = "people-per-km2" if is_density else "people"
        raise InputError(f'its unit is {unit[:40]!r}; set model.population_unit = "{setting}"')


def _check_size(rows: int, columns: int) -> None:
    if not (rows > 0 and columns > 0 and rows * columns <= MAX_CELLS):
        raise InputError(
            f"must have from 1 to {MAX_CELLS:,} cells; crop it to the region of the fall"
        )

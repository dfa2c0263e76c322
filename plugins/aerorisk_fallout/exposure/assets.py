"""Assets and keep-out areas, each described by a signed distance that is negative inside it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Settings

from ..geometry.earth import Chart
from ..geometry.outlines import Outline, project_to_chart
from ..reading.geojson import read_geojson


@dataclass(frozen=True)
class Asset:
    """All the ground within `radius_m` of a core shape."""

    name: str
    core: Outline | Chart
    """An outline, or for a circle, a chart whose origin is its centre."""
    radius_m: float
    limit: float | None = None

    @property
    def output(self) -> str:
        """The name of the model output that holds the distance to this asset."""
        return f"{self.name}_distance_m"

    @property
    def question(self) -> dict[str, Any]:
        """The question that asks for the probability of a hit on this asset."""
        return {"name": f"hit {self.name}", "output": self.output, "below": 0, "limit": self.limit}

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        """Return the ground distance to the asset's edge, which is negative inside it."""
        if isinstance(self.core, Outline):
            return self.core.distance_m(latitudes_deg, longitudes_deg) - self.radius_m
        return np.hypot(*self.core.to_plane(longitudes_deg, latitudes_deg).T) - self.radius_m

    def core_on_chart(self, chart: Chart, within_m: float) -> Any:
        """Project the core shape onto a chart, out to about `within_m` from the chart's origin."""
        import shapely

        if isinstance(self.core, Outline):
            geometries = self.core.parts
        else:
            geometries = [shapely.Point(self.core.longitude_deg, self.core.latitude_deg)]
        return shapely.union_all(shapely.make_valid(project_to_chart(geometries, chart, within_m)))

    def shape_for_map(self, chart: Chart, within_m: float) -> Any:
        """Return the whole asset as a polygon to draw on a chart."""
        # One more metre closes the seam of an area that was split at the antimeridian.
        return self.core_on_chart(chart, within_m + self.radius_m).buffer(self.radius_m + 1)


class AreaSpec(Settings):
    """A circle, or the shapes in a GeoJSON file widened by `radius_m`."""

    name: str = Field("", max_length=100)
    """The name of the area."""
    file: str | None = None
    """A GeoJSON file of its shape."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """The latitude of a point, in place of `file`."""
    longitude_deg: float | None = Field(None, ge=-360, le=360)
    """The longitude of that point."""
    radius_m: float = Field(0, ge=0, le=5e6)
    """Widens the point or the shape."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        has_coordinate = [self.latitude_deg is not None, self.longitude_deg is not None]
        is_file = self.file is not None and not any(has_coordinate)
        is_circle = self.file is None and all(has_coordinate) and self.radius_m > 0
        if not (is_file or is_circle):
            raise InputError("give a GeoJSON file, or latitude_deg, longitude_deg and radius_m")
        return self

    def build(self, context: Context) -> Asset:
        """Return the area that these keys describe."""
        if self.file is None:
            centre = Chart(self.latitude_deg or 0.0, self.longitude_deg or 0.0)
            return Asset(self.name, centre, self.radius_m)
        outline = context.read(self.file, self._read_outline)
        return Asset(self.name, outline, self.radius_m)

    def _read_outline(self, text: str) -> Outline:
        outline = Outline.from_geometries(read_geojson(text))
        if not self.radius_m and not all(part.area for part in outline.parts):
            raise InputError("holds a point or a line, which nothing can hit; add radius_m")
        return outline


class AssetSpec(AreaSpec):
    """An area with a name, and perhaps a limit on the probability that it is hit."""

    name: str = Field(min_length=1, max_length=100)
    """Its output is `NAME_distance_m`, which is negative inside it."""
    limit: float | None = Field(None, ge=0, le=1)
    """The limit on the probability of a hit, which is always judged."""

    def build(self, context: Context) -> Asset:
        return replace(super().build(context), limit=self.limit)

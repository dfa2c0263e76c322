"""Assets and keep-out areas, each as a signed distance that is negative inside."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Settings

from ..geometry.earth import Chart
from ..geometry.outlines import Outline, on_chart
from ..reading.geojson import read_geojson


@dataclass(frozen=True)
class Asset:
    name: str
    core: Outline | Chart
    """A circle's is a chart about its centre."""
    radius_m: float
    limit: float | None

    @property
    def output(self) -> str:
        return f"{self.name}_distance_m"

    @property
    def question(self) -> dict[str, Any]:
        return {"name": f"hit {self.name}", "output": self.output, "below": 0, "limit": self.limit}

    def distance_m(self, latitudes_deg: Array, longitudes_deg: Array) -> Array:
        if isinstance(self.core, Outline):
            return self.core.distance_m(latitudes_deg, longitudes_deg) - self.radius_m
        return np.hypot(*self.core.to_plane(longitudes_deg, latitudes_deg).T) - self.radius_m

    def core_on(self, chart: Chart, reach_m: float) -> Any:
        """Before it is widened, and within about that distance of the chart's origin."""
        import shapely

        core = self.core
        parts = (
            core.parts
            if isinstance(core, Outline)
            else [shapely.Point(core.longitude_deg, core.latitude_deg)]
        )
        return shapely.union_all(shapely.make_valid(on_chart(parts, chart, reach_m)))

    def drawn(self, chart: Chart, reach_m: float) -> Any:
        # A metre closes the seam of an area that was split at the antimeridian.
        return self.core_on(chart, reach_m + self.radius_m).buffer(self.radius_m + 1)


class AssetSpec(Settings):
    """A circle, or what a GeoJSON file holds, widened by `radius_m`."""

    name: str = Field(min_length=1, max_length=100)
    file: str | None = None
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    longitude_deg: float | None = Field(None, ge=-360, le=360)
    radius_m: float = Field(0, ge=0, le=5e6)
    limit: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = [key is not None for key in (self.latitude_deg, self.longitude_deg)]
        if any(given) if self.file is not None else not (all(given) and self.radius_m):
            raise InputError("give a GeoJSON file, or latitude_deg, longitude_deg and radius_m")
        return self

    def asset(self, context: Context) -> Asset:
        if self.file is None:
            centre = Chart(self.latitude_deg or 0.0, self.longitude_deg or 0.0)
            return Asset(self.name, centre, self.radius_m, self.limit)
        return Asset(self.name, context.read(self.file, self._outline), self.radius_m, self.limit)

    def _outline(self, text: str) -> Outline:
        outline = Outline.of(read_geojson(text))
        if not self.radius_m and not all(part.area for part in outline.parts):
            raise InputError("holds a point or a line, which nothing can hit; add radius_m")
        return outline

"""Assets and keep-out areas, each as a signed distance that is negative inside."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from aerorisk import Array, Context, InputError, Settings, located

from .earth import Chart
from .geojson import on_chart, read_geojson


@dataclass(frozen=True)
class Asset:
    name: str
    core: Any
    """A shapely geometry on the chart."""
    radius_m: float
    limit: float | None

    @property
    def output(self) -> str:
        return f"{self.name}_distance_m"

    def distance_m(self, points: Array) -> Array:
        import shapely

        parts = shapely.get_parts(self.core)
        edge = shapely.GeometryCollection([part.boundary if part.area else part for part in parts])
        shapely.prepare([edge, self.core])
        distances = shapely.distance(edge, shapely.points(points))
        return (
            np.where(shapely.contains_xy(self.core, *points.T), -distances, distances)
            - self.radius_m
        )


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

    def asset(self, context: Context, chart: Chart) -> Asset:
        import shapely

        if self.file is None:
            centre = chart.to_plane(np.array([self.longitude_deg]), np.array([self.latitude_deg]))
            return Asset(self.name, shapely.Point(centre[0]), self.radius_m, self.limit)
        parts = context.read(self.file, read_geojson)
        with located(self.file):
            self._check(parts, chart)
        # A hair's width closes the seam of an area that was split at the antimeridian.
        flat = [
            part.buffer(0.01, join_style="mitre") if part.area else part
            for part in shapely.make_valid(on_chart(parts, chart))
        ]
        return Asset(self.name, shapely.union_all(flat), self.radius_m, self.limit)

    def _check(self, parts: list[Any], chart: Chart) -> None:
        import shapely

        for part in parts:
            if not part.is_valid:
                raise InputError(
                    f"has an outline that is not valid ({shapely.is_valid_reason(part)})"
                )
            if not part.area and not self.radius_m:
                raise InputError("holds a point or a line, which nothing can hit; add radius_m")
            if shapely.intersects_xy(part, chart.longitude_deg % 360 - 180, -chart.latitude_deg):
                raise InputError(
                    "covers the point opposite the impact; cut it to the region of the fall"
                )

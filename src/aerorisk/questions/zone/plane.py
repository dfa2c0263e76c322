"""The whitened plane of two outputs, and the protocol that every shape of zone follows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ...core.goal import select
from ...core.numerics import Array
from ...reading.errors import InputError

if TYPE_CHECKING:
    from shapely import Geometry


class Shape(Protocol):
    """A family of nested regions in the whitened plane, defined as sublevel sets of a score."""

    def score(self, points: Array) -> Array:
        """Return a score for each point that increases towards the outside of the zone."""

    def region(self, threshold: float) -> "Geometry":
        """Return the region in which the score is at most `threshold`."""


@dataclass(frozen=True)
class WhitenedPlane:
    """Whitened coordinates, in which two outputs have unit spread whatever their units."""

    names: tuple[str, str]
    centre: Array
    axes: Array
    """The matrix in outputs = centre + axes·point."""

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        outputs: Mapping[str, Array],
        centre: Array | None,
        isotropic: bool,
    ) -> "WhitenedPlane":
        """Whiten the outputs about `centre`, or about their mean if it is None.

        If `isotropic` is true, both axes get the same scale, so that circles stay circles.
        """
        raw = cls(names, np.zeros(2), np.eye(2)).output_points(outputs)
        raw = raw[np.isfinite(raw).all(axis=1)]
        if len(raw) < 10:
            raise InputError("too few calls gave both outputs; fix the model, or raise the budget")
        centre = raw.mean(axis=0) if centre is None else centre
        scales = np.abs(raw - centre).max(axis=0)
        if isotropic and scales.any():
            return cls(names, centre, scales.max() * np.eye(2))
        scaled = (raw - centre) / np.where(scales > 0, scales, 1)
        variances, rotation = np.linalg.eigh(scaled.T @ scaled / len(raw))
        if variances[0] <= 1e-14 * variances[1] or not np.ptp(raw, axis=0).all():
            raise InputError(
                f"{names[0]} and {names[1]} fall on a line, so a zone would have no area; "
                "ask for a quantile, or make more inputs uncertain"
            )
        return cls(names, centre, scales[:, None] * rotation * np.sqrt(variances))

    def whiten_with(self, outputs: Mapping[str, Array], weights: Array) -> "WhitenedPlane":
        """Return the plane whitened again, using a better weighted sample than the first one."""
        points = self.points(outputs)
        moments = (points.T * weights) @ points / weights.sum()
        factor = np.linalg.cholesky(moments + 1e-9 * np.trace(moments) * np.eye(2))
        return replace(self, axes=self.axes @ factor)

    def output_points(self, outputs: Mapping[str, Array]) -> Array:
        """Return the two outputs as an `(n, 2)` array, in their original units."""
        if not outputs:
            return np.empty((0, 2))
        return np.column_stack([select(outputs, name) for name in self.names])

    def points(self, outputs: Mapping[str, Array]) -> Array:
        """Return the outputs in whitened coordinates.

        A failed call gives NaN, and an infinite output gives a finite point very far away.
        """
        finite = np.clip(self.output_points(outputs), -1e150, 1e150)
        centred = np.clip(finite - self.centre, -1e150, 1e150)
        return centred @ np.linalg.inv(self.axes).T

    def geometry(self, region: "Geometry") -> "Geometry":
        """Transform a region of the whitened plane back to the units of the outputs."""
        import shapely

        return shapely.orient_polygons(
            shapely.transform(region, lambda points: self.centre + points @ self.axes.T)
        )

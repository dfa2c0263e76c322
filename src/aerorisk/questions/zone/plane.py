"""Two outputs as points in a plane, and what every shape of zone offers."""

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
    """Nested regions of the whitened plane: those where the score is at most a threshold."""

    def score(self, points: Array) -> Array: ...

    def region(self, threshold: float) -> "Geometry": ...


@dataclass(frozen=True)
class Plane:
    """Coordinates in which the outputs have unit spread, so that their units do not matter."""

    names: tuple[str, str]
    centre: Array
    axes: Array
    """outputs = centre + axes·point."""

    @classmethod
    def of(
        cls,
        names: tuple[str, str],
        outputs: Mapping[str, Array],
        centre: Array | None,
        round_: bool,
    ) -> "Plane":
        """About the outputs' mean, or a given centre; with `round_`, one scale for both."""
        raw = cls(names, np.zeros(2), np.eye(2)).raw(outputs)
        raw = raw[np.isfinite(raw).all(axis=1)]
        if len(raw) < 10:
            raise InputError("too few calls gave both outputs; mend the model, or raise the budget")
        centre = raw.mean(axis=0) if centre is None else centre
        scales = np.abs(raw - centre).max(axis=0)
        if round_ and scales.any():
            return cls(names, centre, scales.max() * np.eye(2))
        scaled = (raw - centre) / np.where(scales > 0, scales, 1)
        variances, turn = np.linalg.eigh(scaled.T @ scaled / len(raw))
        if variances[0] <= 1e-14 * variances[1] or not np.ptp(raw, axis=0).all():
            raise InputError(
                f"{names[0]} and {names[1]} fall on a line, so a zone would have no area; "
                "ask for a quantile, or make more inputs uncertain"
            )
        return cls(names, centre, scales[:, None] * turn * np.sqrt(variances))

    def rewhitened(self, outputs: Mapping[str, Array], weights: Array) -> "Plane":
        """With the spread of a better sample than the first."""
        points = self.points(outputs)
        moments = (points.T * weights) @ points / weights.sum()
        return replace(
            self,
            axes=self.axes @ np.linalg.cholesky(moments + 1e-9 * np.trace(moments) * np.eye(2)),
        )

    def raw(self, outputs: Mapping[str, Array]) -> Array:
        if not outputs:
            return np.empty((0, 2))
        return np.column_stack([select(outputs, name) for name in self.names])

    def points(self, outputs: Mapping[str, Array]) -> Array:
        """NaN for a failed call. An infinite output is put very far away."""
        return (
            np.clip(np.clip(self.raw(outputs), -1e150, 1e150) - self.centre, -1e150, 1e150)
            @ np.linalg.inv(self.axes).T
        )

    def geometry(self, region: "Geometry") -> "Geometry":
        """A region in the outputs' own coordinates."""
        import shapely

        return shapely.orient_polygons(
            shapely.transform(region, lambda points: self.centre + points @ self.axes.T)
        )

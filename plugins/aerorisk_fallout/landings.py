"""The ends of a batch of falls."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from aerorisk import Array


@dataclass(frozen=True)
class Landings:
    """Where and how pieces land, with one entry for each. A fall that failed has NaN."""

    latitudes_deg: Array
    longitudes_deg: Array
    """They lie between -180° and 180°."""
    casualty_areas_m2: Array
    is_hazard: Array
    """Whether each piece counts as a hazard. On the ground it must have the energy to injure. At
    an altitude above the ground, it must have descended through that altitude."""
    flight_times_s: Array | None = None
    piece_areas_m2: Array | None = None
    """The size of each piece. By default it is derived from the casualty area."""
    speeds_mps: Array | None = None
    descent_speeds_mps: Array | None = None
    """The downward part of the speed. Both are needed only for a target that moves."""
    in_orbit: Array | None = None
    """A mask of the pieces that stay in orbit. They have NaN too, but have not failed."""
    outputs: Mapping[str, Array] = field(default_factory=dict)
    """Further outputs of the model, by name."""
    failures: Mapping[int, str] = field(default_factory=dict)
    """The reason why each failed fall failed, by its row."""

    def __len__(self) -> int:
        return len(self.latitudes_deg)

    @property
    def has_landed(self) -> Array:
        return ~np.isnan(self.latitudes_deg)

    @property
    def has_failed(self) -> Array:
        return ~self.has_landed if self.in_orbit is None else ~(self.has_landed | self.in_orbit)

    @property
    def coordinates(self) -> tuple[Array, Array]:
        """The latitudes and the longitudes, with an arbitrary point for a piece that has none."""
        return np.nan_to_num(self.latitudes_deg), np.nan_to_num(self.longitudes_deg)

    def subset(self, rows: Array) -> "Landings":
        """Return the landings in the given rows, without the reasons for any failures."""
        return _combine([self], lambda columns: columns[0][rows])

    @staticmethod
    def concatenate(batches: Sequence["Landings"]) -> "Landings":
        """Join batches of landings, without the reasons for any failures."""
        return _combine(batches, np.concatenate)


def _combine(batches: Sequence[Landings], join: Callable[[list[Array]], Array]) -> Landings:
    """Apply `join` to each column that all the batches have."""
    values: dict[str, Any] = {}
    for entry in fields(Landings):
        columns = [getattr(batch, entry.name) for batch in batches]
        if all(isinstance(column, np.ndarray) for column in columns):
            values[entry.name] = join(columns)
    names = [name for name in batches[0].outputs if all(name in each.outputs for each in batches)]
    outputs = {name: join([batch.outputs[name] for batch in batches]) for name in names}
    return Landings(**values, outputs=outputs)

"""Following one far hit inwards and weighing what lies there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..core.goal import Integrand
from ..core.numerics import HUGE, Array, unit
from ..core.problem import Region
from ..core.sample import Batch, WeightedSample
from . import weighing
from .design_point import LINE_CALLS, design_point

# A region under this share of what matters is not worth weighing.
NEGLIGIBLE = 0.02
# A region speaks for the hits in it if the integrand fills this share of it, and if their values
# are at most this many times its own: a greater one may be another loss that lies behind it.
FILLED, ALIKE = 0.25, 2
# With a normal known only to about 25°, a hit of a region may seem this far short of it.
ROUGH_SLACK = 1.5
LADDER = np.linspace(0, 1, 16)


@dataclass(frozen=True)
class Lead:
    """Where one hit led."""

    row: int
    axis: Array
    offset: float
    slack: float
    region: Region | None
    """None if it is too far out to matter."""

    def accounts_for(self, far: Batch, sample: WeightedSample, integrand: Integrand) -> Array:
        """Its own hit, and the others for which it speaks."""
        values, own = integrand.values(far), np.arange(len(far)) == self.row
        alike = values <= ALIKE * values[self.row]
        if not (region := self.region):
            return own | (alike & (far.points @ self.axis > self.offset - self.slack))
        filled = np.mean(integrand.values(region.sample.batch) > 0) >= FILLED
        missed = weighing.shortfall(region, sample, integrand) > 0
        return own | (filled & region.holds(far.points, self.slack) & (alike | missed))


def lead_calls(dimension: int) -> int:
    """What it takes to follow a hit to a flat boundary, and to weigh that."""
    return dimension + 2 * LINE_CALLS + len(LADDER) + weighing.DRAWS


def follow(
    call: Callable[[Array], Batch],
    far: Batch,
    row: int,
    sample: WeightedSample,
    integrand: Integrand,
    matters: float,
    rng: Generator,
) -> Lead:
    start, value = far.points[row], integrand.values(far)[row]

    def margin(points: Array) -> Array:
        if integrand.threshold is None:
            return integrand.values(call(points)) - value / ALIKE
        return np.clip(call(points).scores, -2 * HUGE, 2 * HUGE) - np.clip(
            integrand.threshold, -HUGE, 2 * HUGE
        )

    found = design_point(margin, start, rng)
    axis, offset = unit(found.point if found.point.any() else start), math.hypot(*found.point)
    offsets, region = found.offsets, None
    if integrand.threshold is None:
        # A loss may have most of its part nearer in, where it is smaller but likelier.
        values = integrand.values(call(LADDER[:, None] * found.point))
        best = weighing.best_offset(axis, LADDER * offset, values, sample, integrand)
        offset, offsets, value = LADDER[best] * offset, LADDER[best] * offsets, values[best]
    if value * ndtr(-offset) >= NEGLIGIBLE * matters:
        fresh = weighing.draw_beyond(found.faces, offsets, call, rng)
        region = Region(axis, offset, found.faces, offsets, fresh, found.normals)
    return Lead(row, axis, offset, ROUGH_SLACK * (not found.smooth), region)

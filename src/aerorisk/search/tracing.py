"""Following one far hit inwards and weighing what lies there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from ..core.numerics import HUGE, Array, unit
from ..core.problem import Region
from ..core.sample import Batch
from . import region_mass
from .coverage import Target
from .design_point import LINE_CALLS, Margin, design_point
from .region_mass import ROUGH_EXCESS, ROUGH_SLACK

# A region speaks for the hits in it if the integrand fills this share of it, and if their values
# are at most this many times its own: a greater one may be another loss that lies behind it.
FILLED, ALIKE = 0.25, 2
# A region that was not weighed is followed again once it counts for this many times as much.
RECONSIDERED = 10
# A hit this many times as far above the threshold as the median hit is another failure's.
OUTLYING = 3
LADDER = np.linspace(0, 1, 16)


@dataclass(frozen=True)
class Lead:
    """Where one hit led."""

    row: int
    axis: Array
    offset: float
    slack: float
    chance: float
    """Of the half-space beyond it, or a little more."""
    value: float
    loss: bool
    flat: bool
    """Whether one gradient led there."""
    region: Region | None
    """None if it is too far out to matter."""

    def accounts_for(self, far: Batch, target: Target) -> Array:
        """Its own hit, and the others for which it speaks."""
        integrand = target.integrand
        values, own = integrand.values(far), np.arange(len(far)) == self.row
        if not (region := self.region):
            beyond = far.points @ self.axis > self.offset - self.slack
            # It was judged against a first sample, which may have been too high.
            value = self.value if self.loss else values[self.row]
            slight = target.negligible(self.chance / RECONSIDERED, value)
            return slight & (own | (beyond & (values <= ALIKE * values[self.row])))
        fresh = integrand.values(region.sample.batch)
        # The ladder covered a loss up to its own hit's value, and an event's size is no matter.
        alike = values <= ALIKE * max(fresh.max(), values[self.row] * self.loss)
        alike |= integrand.threshold is not None
        return own | (alike & (np.mean(fresh > 0) >= FILLED) & region.holds(far.points, self.slack))


def lead_calls(dimension: int) -> int:
    """What it takes to follow a hit to a flat boundary, and to weigh that."""
    return dimension + 2 * LINE_CALLS + len(LADDER) + region_mass.DRAWS


def follow(
    call: Callable[[Array], Batch], far: Batch, row: int, target: Target, rng: Generator
) -> Lead:
    def above(level: float) -> Margin:
        level = np.clip(level, -HUGE, 2 * HUGE)
        return lambda points: np.clip(target.heights(call(points)), -2 * HUGE, 2 * HUGE) - level

    sample, integrand, start = target.sample, target.integrand, far.points[row]
    value, level = integrand.values(far)[row], integrand.threshold
    if level is None:
        level = value / ALIKE
    elif abs(level) < HUGE:
        excess = np.minimum(far.scores, HUGE) - level
        if excess[row] > OUTLYING * np.median(excess[excess > 0]) and np.mean(excess > 0) > 1 / 2:
            # It may lie in the known event too, which would lead the way inwards astray.
            start = design_point(above(level + excess[row] / 2), start, rng).point
    found = design_point(above(level), start, rng)
    axis, offset = unit(found.point if found.point.any() else start), math.hypot(*found.point)
    offsets, region = found.offsets, None
    if integrand.threshold is None:
        # A loss may have most of its part nearer in, where it is smaller but likelier.
        values = integrand.values(call(LADDER[:, None] * found.point))
        best = region_mass.best_offset(axis, LADDER * offset, values, sample, integrand)
        offset, offsets, value = LADDER[best] * offset, LADDER[best] * offsets, values[best]
    rough = not found.smooth
    chance = float(ndtr(ROUGH_EXCESS * rough - offset))
    if not target.negligible(chance, value):
        fresh = region_mass.draw_beyond(found.faces, offsets, call, rng)
        region = Region(axis, offset, found.faces, offsets, fresh, found.normals, rough)
    loss = integrand.threshold is None
    flat = found.smooth and len(found.normals) == 1 and not loss
    return Lead(row, axis, offset, ROUGH_SLACK * rough, chance, value, loss, flat, region)

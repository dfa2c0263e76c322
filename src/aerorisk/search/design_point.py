"""Following a far point of a region inwards, to where that region has its probability."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.numerics import HUGE, Array, gradient, unit
from ..densities.training import denoised

Margin = Callable[[Array], Array]
"""Positive at the points that lie in the region."""

Plane = tuple[Array, float]

# A corner takes a step for each of its faces, and few that matter have more.
MOST_STEPS = 5
# The probability of a half-space at 5σ changes by a quarter over 1% of its distance.
SETTLED = 0.01
# Four rounds of three calls place the boundary to 1/256 of a segment.
ROUNDS, RUNGS = 4, np.arange(5) / 4
LINE_CALLS = 2 + 3 * ROUNDS
DIFFERENCE_STEP = 1e-3
# A gradient is believed if it predicts the rise across the boundary to within this factor.
SMOOTH = 4
# Regression on which side points fall: four for each input give the normal to about 25°.
SIDE_POINTS, SIDE_SPREAD = 4, 0.5


@dataclass(frozen=True)
class Crossing:
    """Two close points, on either side of the boundary, and the margin at each."""

    points: Array
    margins: Array

    @property
    def inside(self) -> Array:
        return self.points[1]

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.inside))

    @property
    def root(self) -> Array:
        """Where a smooth margin is zero. `inside` may be 0.1σ beyond, which is 40% at 6σ."""
        below, above = self.margins
        share = below / (below - above) if below < above else 1
        return self.points[0] + share * (self.points[1] - self.points[0])


@dataclass(frozen=True)
class DesignPoint:
    point: Array
    faces: Array
    offsets: Array
    """The planes that bound the region there."""
    normals: Array
    """Every normal that was taken on the way."""
    smooth: bool
    """Whether the normals are gradients, and so exact."""


def design_point(margin: Margin, start: Array, rng: Generator) -> DesignPoint:
    """The point of `start`'s region that is nearest the origin, by tangent planes.

    On a flat boundary one step is exact, as in FORM. Where a step leaves the region, the planes
    are kept and the next step respects them all (Kelley's cutting planes), which finds corners.
    """
    origin = np.zeros(len(start))
    here, smooth, blocked = _crossing(margin, origin, start), True, False
    normals: list[Array] = []
    planes: list[Plane] = []
    active: list[Plane] = []
    for _ in range(MOST_STEPS if here.distance else 0):
        # Just outside a corner, the margin is that of the face that is in the way.
        normal = _smooth_normal(margin, here, 0 if blocked else 1) if smooth else None
        if normal is None:
            normal = _side_normal(margin, here.inside, rng)
            normal = unit(normal + (0 if smooth or blocked else normals[-1]))
            smooth, planes = False, planes * (not smooth)
        normals.append(normal)
        planes = [*planes * blocked, (normal, float(normal @ here.inside))]
        (target, active), before = _nearest(planes), here.distance
        ray = unit(target) * before
        # A step that leaves the region halfway has landed in another one.
        way = np.array([unit(ray + here.inside) * before, ray])
        if blocked := not (target.any() and np.all(margin(way) > 0)):
            here = _crossing(margin, target, here.inside)
        else:
            here = _crossing(margin, origin, ray)
        arrived = smooth and abs(here.distance - np.linalg.norm(target)) < SETTLED * before
        if arrived or (not blocked and here.distance > (1 - SETTLED) * before):
            break
    point = here.root if smooth else here.inside
    if len(active) < 2 or not smooth:
        active = [(unit(point if point.any() else start), float(np.linalg.norm(point)))]
    faces, offsets = map(np.array, zip(*active, strict=True))
    return DesignPoint(point, faces, offsets, np.reshape(normals, (-1, len(start))), smooth)


def _crossing(margin: Margin, start: Array, inside: Array) -> Crossing:
    """Where the segment from `start` first enters the region."""
    ends = np.array([start, inside])
    margins = margin(ends)
    if margins[0] > 0:
        return Crossing(ends[[0, 0]], margins[[0, 0]])
    for _ in range(ROUNDS):
        points = ends[0] + RUNGS[:, None] * (ends[1] - ends[0])
        margins = np.concatenate([margins[:1], margin(points[1:-1]), margins[1:]])
        first = int(np.argmax(np.append(margins[:-1] > 0, True)))
        ends, margins = points[first - 1 : first + 1], margins[first - 1 : first + 1]
    return Crossing(ends, margins)


def _smooth_normal(margin: Margin, here: Crossing, side: int) -> Array | None:
    """The gradient's direction, unless the margin jumps at the boundary or is noisy."""
    if np.abs(here.margins).max() > HUGE:
        return None
    slope = gradient(margin, here.points[side], DIFFERENCE_STEP)
    predicted, rise = slope @ np.diff(here.points, axis=0)[0], np.diff(here.margins)[0]
    sound = slope.any() and rise / SMOOTH <= predicted <= rise * SMOOTH
    return unit(slope) if sound else None


def _side_normal(margin: Margin, point: Array, rng: Generator) -> Array:
    count = SIDE_POINTS * (len(point) + 4)
    offsets = rng.standard_normal((count, len(point)))
    sides = np.where(margin(point + SIDE_SPREAD * offsets) > 0, 1.0, -1.0)
    slope = np.linalg.lstsq(offsets - offsets.mean(axis=0), sides - sides.mean())[0]
    # The sides leave 1 - 2/π of their variance unexplained.
    return unit(denoised(slope, (count - len(point)) / (1 - 2 / np.pi)))


def _nearest(planes: list[Plane]) -> tuple[Array, list[Plane]]:
    """The least point beyond all the planes, and those that it touches (Lawson and Hanson)."""
    from scipy.optimize import nnls

    system = np.array([[*normal, offset] for normal, offset in planes]).T
    last = np.eye(1, len(system), len(system) - 1)[0]
    multipliers = nnls(system, last)[0]
    residual = system @ multipliers - last
    active = [planes[k] for k in np.flatnonzero(multipliers)[: len(system) - 1]]
    return -residual[:-1] / min(residual[-1], -1e-12), active

"""The step rules of the design-point search.

| Rule            | Starts from         | Suits                                             |
|-----------------|---------------------|---------------------------------------------------|
| `HasoferLind`   | any point           | smooth limit states, to high accuracy             |
| `CuttingPlanes` | a far failure point | corners and jumps, in few calls                   |
| `NewtonAscent`  | a safe point        | small bounded regions; it stops once it is inside |
"""

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator

from ..core.numerics import HUGE, Array, unit
from ..core.sample import Batch, Level
from ..densities.training import denoise_mean
from .design_point import Bracket, DesignPoint, LimitState, gradient, line_search

Plane = tuple[Array, float]
"""A unit normal and an offset. The failure side is where `normal @ u > offset`."""


@dataclass
class HasoferLind:
    """Hasofer-Lind-Rackwitz-Fiessler steps, with the merit function of Zhang and Der Kiureghian."""

    noise: float
    """The standard deviation of the numerical noise in the margin."""

    max_steps: ClassVar[int] = 100
    # The bounds on the finite-difference step, in standard deviations.
    MIN_DIFFERENCE: ClassVar[float] = 1e-6
    MAX_DIFFERENCE: ClassVar[float] = 0.5
    # The search has converged within this distance of the limit state and this angle of its
    # normal, or within this multiple of the noise if that is larger.
    DISTANCE_TOLERANCE: ClassVar[float] = 1e-5
    ANGLE_TOLERANCE: ClassVar[float] = 1e-3
    NOISE_MULTIPLE: ClassVar[int] = 3
    # The longest step in standard deviations, and how often a step may be halved.
    MAX_MOVE: ClassVar[int] = 6
    MAX_HALVINGS: ClassVar[int] = 12
    # Φ(-β) underflows soon after this distance.
    MAX_DISTANCE: ClassVar[float] = 37.0

    def step(self, limit_state: LimitState, current: DesignPoint) -> DesignPoint | None:
        point, margin = current.point, current.margin
        if np.linalg.norm(point) > self.MAX_DISTANCE:
            return None
        difference = self._difference_step(current)
        slope = gradient(limit_state, point, difference, margin)
        if not slope.any():
            return None
        steepness = math.hypot(*slope)
        normal = slope / steepness
        gap = margin / steepness
        move = (point @ normal - gap) * normal - point

        blur = self.NOISE_MULTIPLE * self.noise / steepness
        angle_error = math.sqrt(len(point)) * (blur / difference + difference / 2)
        max_angle = max(self.ANGLE_TOLERANCE, angle_error)
        on_limit_state = abs(gap) < max(self.DISTANCE_TOLERANCE, blur)
        if on_limit_state and np.linalg.norm(move) < max_angle * max(math.hypot(*point), 1):
            return DesignPoint(point, margin, slope, converged=True)

        move *= self.MAX_MOVE / max(math.hypot(*move), self.MAX_MOVE)
        penalty = (2 * math.hypot(*point) + 10) / steepness
        merit = point @ point / 2 + penalty * (abs(margin) + self.NOISE_MULTIPLE * self.noise)
        for _ in range(self.MAX_HALVINGS):
            trial = point + move
            margin = float(limit_state(trial[None])[0])
            if trial @ trial / 2 + penalty * abs(margin) < merit:
                break
            move /= 2
        return DesignPoint(trial, margin, slope)

    def _difference_step(self, current: DesignPoint) -> float:
        """Balance the noise against a limit state whose slope doubles over 1σ."""
        if not current.gradient.size:
            # Until it is known, the slope is taken as that of a limit state 3σ away.
            steepness = abs(current.margin) / 3 or 1.0
        else:
            steepness = math.hypot(*current.gradient)
        balanced = 2 * math.sqrt(self.noise / steepness)
        return float(np.clip(balanced, self.MIN_DIFFERENCE, self.MAX_DIFFERENCE))


@dataclass
class CuttingPlanes:
    """Steps to the point nearest the origin beyond the limit state's tangent planes.

    On a flat limit state one step is exact, as in FORM. When a step leaves the region, the planes
    are kept and the next step respects all of them (Kelley's method), which finds corners.
    """

    bracket: Bracket
    """Where the search now stands on the limit state."""
    rng: Generator
    normals: list[Array] = field(default_factory=list)
    """Every normal that was taken on the way."""
    active_planes: list[Plane] = field(default_factory=list)
    """The planes that the latest step touched."""
    smooth: bool = True
    """Whether all normals are gradients, and therefore accurate."""
    _planes: list[Plane] = field(default_factory=list)
    _blocked: bool = False

    # A corner takes one step for each of its faces, and few that matter have more than this.
    max_steps: ClassVar[int] = 5
    # The probability of a half-space at 5σ changes by a quarter over 1% of its distance.
    TOLERANCE: ClassVar[float] = 0.01
    DIFFERENCE: ClassVar[float] = 1e-3
    # Four rounds of three calls place the limit state to 1/256 of a segment.
    DIVISIONS: ClassVar[int] = 4
    ROUNDS: ClassVar[int] = 4
    LINE_SEARCH_CALLS: ClassVar[int] = 2 + (DIVISIONS - 1) * ROUNDS
    # A gradient is accepted if it predicts the rise across the limit state to within this factor.
    SMOOTHNESS_FACTOR: ClassVar[int] = 4
    # Regression with this many points for each input gives the normal to about 25°.
    REGRESSION_POINTS: ClassVar[int] = 4
    REGRESSION_SPREAD: ClassVar[float] = 0.5

    @classmethod
    def cross(cls, limit_state: LimitState, start: Array, failure_point: Array) -> Bracket:
        """Bracket the limit state between a start and a failure point."""
        segment = np.array([[start, failure_point]])
        return line_search(limit_state, segment, cls.DIVISIONS, cls.ROUNDS)[0]

    def state(self, converged: bool = False) -> DesignPoint:
        if self.smooth:
            return DesignPoint(self.bracket.root, 0.0, converged=converged)
        return DesignPoint(self.bracket.failure_point, self.bracket.margins[1], converged=converged)

    def step(self, limit_state: LimitState, current: DesignPoint) -> DesignPoint | None:
        distance = self.bracket.distance
        if not (distance or self.normals):
            return None
        failure_point = self.bracket.failure_point
        normal = self._normal(limit_state)
        self.normals.append(normal)
        if not self._blocked:
            self._planes = []
        self._planes.append((normal, float(normal @ failure_point)))
        target, self.active_planes = _nearest_point_beyond(self._planes)

        # A step that leaves the region halfway has landed in another region.
        ray = unit(target) * distance
        path = np.array([unit(ray + failure_point) * distance, ray])
        self._blocked = not (target.any() and np.all(limit_state(path) > 0))
        if self._blocked:
            self.bracket = self.cross(limit_state, target, failure_point)
        else:
            self.bracket = self.cross(limit_state, np.zeros(len(ray)), ray)

        miss = abs(self.bracket.distance - np.linalg.norm(target))
        arrived = self.smooth and miss < self.TOLERANCE * distance
        stalled = not self._blocked and self.bracket.distance > (1 - self.TOLERANCE) * distance
        return self.state(converged=bool(arrived or stalled))

    def _normal(self, limit_state: LimitState) -> Array:
        """Return the limit state's normal: by a gradient until one fails, then by regression."""
        if self.smooth and (normal := self._gradient_normal(limit_state)) is not None:
            return normal
        normal = self._regression_normal(limit_state)
        if self.smooth:
            self.smooth = False
            self._planes = []
        elif not self._blocked:
            # Two noisy estimates of one face are averaged.
            normal = normal + self.normals[-1]
        return unit(normal)

    def _gradient_normal(self, limit_state: LimitState) -> Array | None:
        """Return the gradient's direction, or None if the margin jumps or is noisy."""
        points, margins = self.bracket.points, self.bracket.margins
        if np.abs(margins).max() > HUGE:
            return None
        # Just outside a corner, the margin is that of the face that blocked the step.
        slope = gradient(limit_state, points[0 if self._blocked else 1], self.DIFFERENCE)
        predicted = slope @ (points[1] - points[0])
        rise = margins[1] - margins[0]
        factor = self.SMOOTHNESS_FACTOR
        return unit(slope) if slope.any() and rise / factor <= predicted <= rise * factor else None

    def _regression_normal(self, limit_state: LimitState) -> Array:
        """Estimate the normal by regressing failure or safety on nearby random points."""
        centre = self.bracket.failure_point
        count = self.REGRESSION_POINTS * (len(centre) + 4)
        offsets = self.rng.standard_normal((count, len(centre)))
        sides = np.where(limit_state(centre + self.REGRESSION_SPREAD * offsets) > 0, 1.0, -1.0)
        slope = np.linalg.lstsq(offsets - offsets.mean(axis=0), sides - sides.mean())[0]
        # A linear fit leaves 1 - 2/π of the variance of a sign unexplained.
        return unit(denoise_mean(slope, (count - len(centre)) / (1 - 2 / np.pi)))


def _nearest_point_beyond(planes: list[Plane]) -> tuple[Array, list[Plane]]:
    """Return the point nearest the origin beyond all planes, and the planes that it touches.

    This is the least-distance programming of Lawson and Hanson.
    """
    from scipy.optimize import nnls

    system = np.array([[*normal, offset] for normal, offset in planes]).T
    last = np.eye(1, len(system), len(system) - 1)[0]
    multipliers = nnls(system, last)[0]
    residual = system @ multipliers - last
    active = [planes[k] for k in np.flatnonzero(multipliers)[: len(system) - 1]]
    return -residual[:-1] / min(residual[-1], -1e-12), active


@dataclass
class NewtonAscent:
    """Newton steps up the score, in a trust region, until a point lies above a level.

    The limit state is the score itself, and not its difference from the level.
    """

    level: Level
    max_steps: int
    depth: float = 0.0
    """About how far inside the region the search ended, or 0 if it did not get there."""
    _trust_radius: float = 4.0

    MAX_RADIUS: ClassVar[int] = 4
    DIFFERENCE: ClassVar[float] = 1e-6
    # Newton's step is exact for a ball, so slightly longer steps are tried in order to end inside.
    OVERSHOOTS: ClassVar[Array] = np.array([-0.7, -0.4, *np.geomspace(1e-4, 0.5, 8)])
    # The trust radius becomes these multiples of a step that raised the score, or that did not.
    GROWTH: ClassVar[int] = 2
    SHRINKAGE: ClassVar[float] = 0.15

    @classmethod
    def calls_per_step(cls, dimension: int) -> int:
        return dimension + 1 + len(cls.OVERSHOOTS)

    def step(self, limit_state: LimitState, current: DesignPoint) -> DesignPoint | None:
        slope = gradient(limit_state, current.point, self.DIFFERENCE)
        if not slope.any() or self._trust_radius < self.DIFFERENCE:
            return None
        direction = unit(slope)
        newton_length = (self.level.score - current.margin) / (slope @ direction)
        length = min(newton_length, self._trust_radius)
        trials = current.point + (1 + self.OVERSHOOTS[:, None]) * length * direction
        scores = limit_state(trials)
        best = np.argmax(scores)
        if scores[best] <= current.margin:
            self._trust_radius = self.SHRINKAGE * length
            return replace(current, gradient=slope)

        overshoot = self.OVERSHOOTS[best]
        inside = bool(Batch(trials, {}, scores).above(self.level)[best])
        if inside:
            self.depth = float(np.clip(abs(overshoot) * length, self.DIFFERENCE, 1))
        self._trust_radius = min(self.GROWTH * (1 + overshoot) * length, self.MAX_RADIUS)
        return DesignPoint(trials[best], scores[best], slope, converged=inside)

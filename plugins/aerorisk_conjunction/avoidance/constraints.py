"""A linear model of how a burn moves one event, from which candidate burns are chosen.

In the encounter plane, the limit is exceeded inside an ellipse. An impulse moves the miss vector in
proportion to its size, so along any direction the event forbids one interval of sizes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from aerorisk import Array

from ..encounter.plane import EncounterPlane, project
from ..orbits import j2
from ..orbits.approaches import Approach
from ..orbits.body import Body
from ..orbits.motion import KeplerMotion, Motion

# The central-difference step of the velocity, in m/s.
VELOCITY_STEP_MPS = 1e-3
DESIGN_POINT_ITERATIONS = 8
# The motion is linearised no farther out than this many standard deviations, and this much time.
MAX_SIGMAS = 6.0
MAX_TIME_STEP_S = 60.0
# The ellipse's axes are found to a millionth of their size.
BISECTIONS = 24


@dataclass(frozen=True)
class Constraint:
    """An event exceeds its limit if ‖miss + gains[time] · impulse‖ < 1."""

    event: int
    miss: Array
    gains: Array
    """A 2×3 matrix for each time of the grid. It is zero for a burn after the event."""

    def forbidden(self, gains: Array, directions: Array, spread: float) -> tuple[Array, Array]:
        """Return the least and the greatest forbidden size in each direction.

        `gains` has the shape `(..., 2, 3)`, and `directions` has `(..., 3, k)`. `spread` is the
        share by which the burn may fall short or go too far.
        """
        moves = gains @ directions
        rate = np.einsum("i,...ik->...k", self.miss, moves)
        speed = np.maximum(np.einsum("...ik,...ik->...k", moves, moves), 1e-40)
        discriminant = rate**2 - speed * (self.miss @ self.miss - 1)
        root = np.sqrt(np.maximum(discriminant, 0))
        low, high = (-rate - root) / speed, (-rate + root) / speed
        return np.where(discriminant > 0, low / (1 + spread), np.inf), high / (1 - spread)


def displacements(primary: Body, times_s: Array) -> Array:
    """Return how an RTN impulse at each time before the epoch moves the position at the epoch.

    The flow is symplectic, so this is the negative transpose of how the velocity at the epoch moves
    the position at that time. One backward integration therefore serves all the times.
    """
    steps = VELOCITY_STEP_MPS * np.eye(6)[3:]
    orbits = j2.path(
        primary.state + np.vstack([np.zeros(6), steps, -steps]), np.minimum(times_s, 0)
    )
    inertial = (orbits[:, 4:, :3] - orbits[:, 1:4, :3]) / (2 * VELOCITY_STEP_MPS)
    radial, normal = orbits[:, 0, :3], np.cross(orbits[:, 0, :3], orbits[:, 0, 3:])
    axes = np.stack([radial, np.cross(normal, radial), normal], axis=2)
    return inertial @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def constraint(
    event: int,
    bodies: Sequence[Body],
    covariance: Array,
    radius_m: float,
    limit: float,
    moved: Array,
    shift_m: Array,
) -> Constraint | None:
    """Linearise an event near a displacement `shift_m` of its primary. A safe one gives None.

    `moved` holds the `displacements` for each time of the grid.
    """
    motion = KeplerMotion(bodies, bodies[0].epoch, in_elements=True)
    state, jacobian = _at_design_point(motion, covariance, radius_m, shift_m)
    blur = (radius_m / 100) ** 2 * np.eye(3)
    projection = project(state, jacobian @ covariance @ jacobian.T + blur)
    if projection is None:
        return None
    axes, sigma_m = projection
    if EncounterPlane(np.zeros(2), sigma_m).probability(radius_m) <= limit:
        return None
    semi_axes_m = [_distance_at_limit(axis, sigma_m, radius_m, limit) for axis in range(2)]
    scaled_axes = axes / np.array(semi_axes_m)[:, None]
    return Constraint(event, scaled_axes @ state[:3], -scaled_axes @ moved)


def _at_design_point(
    motion: Motion, covariance: Array, radius_m: float, shift_m: Array
) -> tuple[Array, Array]:
    """Return the relative state and its Jacobian, linearised at the most probable collision."""
    errors, time_s = np.zeros(12), 0.0
    for _ in range(DESIGN_POINT_ITERATIONS):
        (state,) = motion.relative(errors[None], np.array([time_s]))
        jacobian = Approach(time_s, state).jacobian(motion, errors)
        offset, velocity = state[:3] - jacobian @ errors, state[3:]
        precision = np.linalg.inv(jacobian @ covariance @ jacobian.T + radius_m**2 * np.eye(3))
        speed_squared = max(velocity @ precision @ velocity, 1e-30)
        step_s = -velocity @ precision @ (offset - shift_m) / speed_squared
        step_s = np.clip(step_s, -MAX_TIME_STEP_S, MAX_TIME_STEP_S)
        miss = offset - shift_m + step_s * velocity
        sigmas = np.sqrt(miss @ precision @ miss)
        errors = -covariance @ jacobian.T @ precision @ miss / max(sigmas / MAX_SIGMAS, 1)
        time_s += step_s
    return np.append(offset, velocity), jacobian


def _distance_at_limit(axis: int, sigma_m: Array, radius_m: float, limit: float) -> float:
    low, high = 0.0, radius_m + sigma_m[axis] * np.sqrt(-2 * np.log(max(limit, 1e-300)))
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        exceeds = EncounterPlane(middle * np.eye(2)[axis], sigma_m).probability(radius_m) > limit
        low, high = (middle, high) if exceeds else (low, middle)
    return high

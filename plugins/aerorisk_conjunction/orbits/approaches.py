"""The close approaches of the two nominal orbits."""

from dataclasses import dataclass

import numpy as np

from aerorisk import Array, InputError

from .closest_approach import bracket_minima, range_rate, refine_minima
from .motion import Motion

# The step of the central difference that gives the relative acceleration. With the acceleration,
# the solver finds the time of even a very shallow minimum accurately.
ACCELERATION_STEP_S = 0.5
# The objects may meet if their miss is within this many standard deviations.
POSSIBLE_HIT_SIGMAS = 8
# Finite-difference steps in the twelve errors, in m and m/s.
_DIFFERENCE_STEPS = np.tile([1, 1, 1, 1e-3, 1e-3, 1e-3], 2)


@dataclass(frozen=True)
class Approach:
    """The nominal relative state at one time, usually a local minimum of distance."""

    time_s: float
    state: Array

    @property
    def distance_m(self) -> float:
        return float(np.linalg.norm(self.state[:3]))

    @property
    def speed_mps(self) -> float:
        return float(np.linalg.norm(self.state[3:]))

    @classmethod
    def at(cls, motion: Motion, time_s: float) -> "Approach":
        return cls(time_s, motion.relative(np.zeros((1, 12)), np.array([time_s]))[0])

    def jacobian(self, motion: Motion, errors: Array | float = 0.0) -> Array:
        """Return the 3×12 derivatives of the relative position with respect to the errors."""
        steps = np.diag(_DIFFERENCE_STEPS)
        states = motion.relative(errors + np.vstack([steps, -steps]), np.full(24, self.time_s))
        return np.nan_to_num((states[:12, :3] - states[12:, :3]).T / (2 * _DIFFERENCE_STEPS))

    def position_covariance(self, motion: Motion, error_covariance: Array) -> Array:
        """Map the errors' 12×12 covariance to that of the relative position, to first order."""
        jacobian = self.jacobian(motion)
        return jacobian @ error_covariance @ jacobian.T

    def may_be_hit(self, covariance: Array, radius_m: float, direction: int = 0) -> bool:
        """Return whether the straight path through this state comes near enough for a hit.

        A `direction` of 1 or -1 considers only the later or the earlier part of the path.
        """
        path = self.state.reshape(2, 3)
        # These are r·r, r·v and v·v in the Mahalanobis metric.
        metric = path @ np.linalg.solve(covariance + radius_m**2 * np.eye(3), path.T)
        (miss_squared, rate), (_, speed_squared) = metric
        if direction * rate <= 0:
            miss_squared -= rate**2 / (speed_squared or 1)
        return bool(miss_squared < POSSIBLE_HIT_SIGMAS**2)


def find_approaches(motion: Motion, grid: Array) -> list[Approach]:
    """Return every local minimum of the nominal distance within the grid, the closest first.

    If there is none, the end of the grid at which the objects are nearer is returned instead.
    """

    def nominal_states(times: Array) -> Array:
        return motion.relative(np.zeros((len(times), 12)), times)

    def nominal_motion(_: Array, times: Array) -> tuple[Array, Array]:
        shifts = np.array([[0.0], [-ACCELERATION_STEP_S], [ACCELERATION_STEP_S]])
        states, before, after = nominal_states((times + shifts).ravel()).reshape(3, -1, 6)
        return states, (after - before)[:, 3:] / (2 * ACCELERATION_STEP_S)

    def closest_first(times: Array) -> list[Approach]:
        approaches = map(Approach, times.tolist(), nominal_states(times))
        return sorted(approaches, key=lambda approach: approach.distance_m)

    on_grid = nominal_states(grid)
    if np.isnan(on_grid).any():
        failure = motion.search(np.zeros((1, 12)), grid, 0.0).failures.get(0, "the state is NaN")
        raise InputError(f"the nominal orbits cannot be propagated over that time: {failure}")
    _, steps, guesses = bracket_minima(grid, range_rate(on_grid)[None])
    if not len(steps):
        return closest_first(grid[[0, -1]])[:1]
    times, _ = refine_minima(nominal_motion, grid[steps], grid[steps + 1], guesses)
    return closest_first(times)

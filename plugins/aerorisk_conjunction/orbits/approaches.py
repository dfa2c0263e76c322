"""The close approaches of the two nominal orbits."""

from dataclasses import dataclass

import numpy as np

from aerorisk import Array, InputError

from .motion import Motion

# The time of each minimum of distance is found to this tolerance.
TIME_TOLERANCE_S = 1e-7
# Each round of the search tries about this many times.
TIMES_PER_ROUND = 48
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

    def position_covariance(self, motion: Motion, error_covariance: Array) -> Array:
        """Map the errors' 12×12 covariance to that of the relative position, to first order."""
        steps = np.diag(_DIFFERENCE_STEPS)
        states = motion.relative(np.vstack([steps, -steps]), np.full(24, self.time_s))
        jacobian = (states[:12, :3] - states[12:, :3]).T / (2 * _DIFFERENCE_STEPS)
        return np.nan_to_num(jacobian @ error_covariance @ jacobian.T)


def find_approaches(motion: Motion, grid: Array) -> list[Approach]:
    """Return every local minimum of the nominal distance within the grid, the closest first.

    If there is none, the end of the grid at which the objects are nearer is returned instead.
    """

    def nominal_states(times: Array) -> Array:
        return motion.relative(np.zeros((len(times), 12)), times)

    def is_receding(states: Array) -> Array:
        return np.sum(states[:, :3] * states[:, 3:], axis=1) >= 0

    def closest_first(times: Array) -> list[Approach]:
        approaches = map(Approach, times.tolist(), nominal_states(times))
        return sorted(approaches, key=lambda approach: approach.distance_m)

    on_grid = nominal_states(grid)
    if np.isnan(on_grid).any():
        failure = motion.search(np.zeros((1, 12)), grid, 0.0).failures.get(0, "the state is NaN")
        raise InputError(f"the nominal orbits cannot be propagated over that time: {failure}")
    cells = np.flatnonzero(np.diff(is_receding(on_grid).astype(int)) > 0)
    if not len(cells):
        return closest_first(grid[[0, -1]])[:1]
    times = grid[cells]
    step = grid[1] - grid[0]
    divisions = max(TIMES_PER_ROUND // len(times), 2)
    while step > TIME_TOLERANCE_S:
        step /= divisions
        trials = times[:, None] + step * np.arange(1, divisions)
        is_closing = ~is_receding(nominal_states(trials.ravel())).reshape(trials.shape)
        times = times + step * is_closing.cumprod(axis=1).sum(axis=1)
    return closest_first(times)

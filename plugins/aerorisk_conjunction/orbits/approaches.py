"""The close approaches of the nominal orbits, and their encounter planes."""

from dataclasses import dataclass

import numpy as np

from aerorisk import Array, InputError

from ..encounter.plane import Plane
from .motion import Motion

# Each least distance is narrowed to this, by trying about so many times in each batch.
FINEST_S, AT_ONCE = 1e-7, 48


@dataclass(frozen=True)
class Approach:
    time_s: float
    state: Array

    @property
    def distance_m(self) -> float:
        return float(np.linalg.norm(self.state[:3]))

    def covariance(self, motion: Motion, errors: Array) -> Array:
        """Of the relative position, to first order, for a 12×12 covariance of the errors."""
        steps = np.tile([1, 1, 1, 1e-3, 1e-3, 1e-3], 2)
        states = motion.relative(
            np.vstack([np.diag(steps), -np.diag(steps)]), np.full(24, self.time_s)
        )
        jacobian = (states[:12, :3] - states[12:, :3]).T / (2 * steps)
        return np.nan_to_num(jacobian @ errors @ jacobian.T)

    def plane(self, motion: Motion, errors: Array) -> Plane | None:
        return Plane.across(self.state, self.covariance(motion, errors))


def approaches(motion: Motion, grid: Array) -> list[Approach]:
    """Every least distance over the grid, the closest first; if none, the grid's nearer end."""

    def states(times: Array) -> Array:
        return motion.relative(np.zeros((len(times), 12)), times)

    def receding(found: Array) -> Array:
        return np.sum(found[:, :3] * found[:, 3:], axis=1) >= 0

    on_grid = states(grid)
    if np.isnan(on_grid).any():
        failure = motion.search(np.zeros((1, 12)), grid, 0.0).failures.get(0, "it gave NaN")
        raise InputError(f"the nominal orbits cannot be propagated over that time: {failure}")
    cells = np.flatnonzero(np.diff(receding(on_grid).astype(int)) > 0)
    times, step = grid[cells], grid[1] - grid[0]
    parts = max(AT_ONCE // max(len(times), 1), 2)
    while step > FINEST_S and len(times):
        step /= parts
        tried = times[:, None] + step * np.arange(1, parts)
        closing = ~receding(states(tried.ravel())).reshape(tried.shape)
        times = times + step * closing.cumprod(axis=1).sum(axis=1)
    times = times if len(times) else grid[[0, -1]]
    found = [Approach(float(time), state) for time, state in zip(times, states(times), strict=True)]
    return sorted(found, key=lambda each: each.distance_m)[: len(cells) or 1]

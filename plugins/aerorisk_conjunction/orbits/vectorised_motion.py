"""The relative motion of two objects whose samples are propagated as numpy arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from aerorisk import Array, Outputs

from .body import Body
from .equinoctial import GM_M3_S2
from .mean_elements import describe_sgp4_error
from .sgp4 import Sgp4Orbit, Sgp4Samples
from .two_body import NOT_ELLIPTIC, NOT_ELLIPTIC_MESSAGE, TwoBodySamples

# Samples times grid points in one block, few enough for the states to stay in the CPU's cache.
BLOCK_SIZE = 1 << 14
# The motion is straight over a Newton step this short, so the step needs no further propagation.
STRAIGHT_STEP_S = 0.02
MAX_ITERATIONS = 15


@dataclass(frozen=True)
class VectorisedMotion:
    """A `Motion` that needs no compiled code, with SGP4 or two-body orbits."""

    make_samples: Callable[[Array], Sgp4Samples | TwoBodySamples]
    """Builds the orbits of both objects for each row of errors."""

    @classmethod
    def sgp4(cls, bodies: Sequence[Body], reference: datetime) -> "VectorisedMotion":
        orbits = [Sgp4Orbit(body, reference) for body in bodies]
        return cls(partial(Sgp4Samples.from_errors, orbits))

    @classmethod
    def two_body(cls, tables: Array) -> "VectorisedMotion":
        return cls(partial(TwoBodySamples.from_errors, tables))

    def relative(self, errors: Array, times: Array) -> Array:
        samples = self.make_samples(errors)
        _, (first, second) = samples.states(slice(None), np.asarray(times, dtype=float))
        return second - first

    def search(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        block_count = min(len(errors) * len(grid) // BLOCK_SIZE + 1, len(errors))
        if block_count <= 1:
            return self._search_block(errors, grid, radius_m)
        outputs = Outputs({})
        for rows in np.array_split(np.arange(len(errors)), block_count):
            outputs.fill(rows, self._search_block(errors[rows], grid, radius_m), len(errors))
        return outputs

    def _search_block(self, errors: Array, grid: Array, radius_m: float) -> Outputs:
        samples = self.make_samples(errors)
        codes, squared, rate = samples.ranges_on_grid(grid)
        # Each column holds the minimum of r·r, and its time, in the step that ends there.
        min_squared = squared.copy()
        min_times = grid + np.zeros(squared.shape)
        rows, cells = np.nonzero((rate[:, :-1] < 0) & (rate[:, 1:] >= 0))
        fraction = rate[rows, cells] / (rate[rows, cells] - rate[rows, cells + 1])
        times = grid[cells] + fraction * (grid[1] - grid[0])
        for _ in range(MAX_ITERATIONS):
            new_codes, states = samples.states(rows, times)
            np.maximum.at(codes, rows, new_codes.astype(codes.dtype))
            current, predicted, step = _newton_step(states)
            new_times = np.minimum(np.maximum(times + step, grid[cells]), grid[cells + 1])
            done = ~(np.abs(new_times - times) > STRAIGHT_STEP_S)
            candidate = np.where(done & (new_times == times + step), predicted, current)
            is_lower = candidate < min_squared[rows, cells + 1]
            places = rows[is_lower], cells[is_lower] + 1
            min_squared[places] = candidate[is_lower]
            min_times[places] = new_times[is_lower]
            if done.all():
                break
            rows, cells, times = rows[~done], cells[~done], new_times[~done]

        entered = min_squared < radius_m**2
        entered[:, 1:] &= ~(squared[:, :-1] < radius_m**2)
        distance = np.where(codes == 0, np.sqrt(min_squared.min(axis=1)), np.nan)
        time = min_times[np.arange(len(errors)), np.argmin(min_squared, axis=1)]
        failures = {
            int(row): _describe_error(codes[row]) for row in np.flatnonzero(np.isnan(distance))
        }
        outputs = {"distance": distance, "visits": entered.sum(axis=1), "time": time}
        return Outputs(outputs, failures)


def _describe_error(code: float) -> str:
    return NOT_ELLIPTIC_MESSAGE if code == NOT_ELLIPTIC else describe_sgp4_error(code)


def _newton_step(states: Array) -> tuple[Array, Array, Array]:
    """Return the relative r·r, the minimum of its osculating parabola, and the time to that."""
    positions = states[..., :3]
    gravity = -GM_M3_S2 * positions / (positions * positions).sum(axis=2, keepdims=True) ** 1.5
    relative = states[1] - states[0]
    r, v = relative[:, :3], relative[:, 3:]
    rr, rv, vv, ra = np.array([r * r, r * v, v * v, r * (gravity[1] - gravity[0])]).sum(axis=2)
    step = -rv / np.maximum(vv + ra, 0.05 * vv + 1e-30)
    return rr, np.maximum(rr + rv * step, 0), step

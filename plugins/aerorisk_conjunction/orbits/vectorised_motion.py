"""The relative motion of two objects whose samples are propagated as numpy arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from aerorisk import Array, Outputs

from .closest_approach import bracket_minima, refine_minima
from .equinoctial import GM_M3_S2
from .mean_elements import describe_sgp4_error
from .pair_samples import ObjectOrbit, PairSamples
from .two_body import NOT_ELLIPTIC, NOT_ELLIPTIC_MESSAGE, TwoBodySamples

# Samples times grid points in one block, few enough for the states to stay in the CPU's cache.
BLOCK_SIZE = 1 << 14


@dataclass(frozen=True)
class VectorisedMotion:
    """A `Motion` whose search runs in numpy, on orbits of any kind."""

    make_samples: Callable[[Array], PairSamples | TwoBodySamples]
    """Builds the orbits of both objects for each row of errors."""

    @classmethod
    def of_orbits(cls, orbits: list[ObjectOrbit]) -> "VectorisedMotion":
        return cls(partial(PairSamples.from_errors, orbits))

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
        rows, steps, guesses = bracket_minima(grid, rate)

        def relative_motion(brackets: Array, times: Array) -> tuple[Array, Array]:
            new_codes, states = samples.states(rows[brackets], times)
            np.maximum.at(codes, rows[brackets], new_codes.astype(codes.dtype))
            gravity = _two_body_gravity(states[..., :3])
            return states[1] - states[0], gravity[1] - gravity[0]

        times, states = refine_minima(relative_motion, grid[steps], grid[steps + 1], guesses)
        refined_squared = np.einsum("ij,ij->i", states[:, :3], states[:, :3])

        # Each column holds the minimum of r·r, and its time, in the step that ends there.
        min_squared = squared.copy()
        min_times = grid + np.zeros(squared.shape)
        is_lower = refined_squared < squared[rows, steps + 1]
        places = rows[is_lower], steps[is_lower] + 1
        min_squared[places] = refined_squared[is_lower]
        min_times[places] = times[is_lower]

        entered = min_squared < radius_m**2
        entered[:, 1:] &= ~(squared[:, :-1] < radius_m**2)
        distance = np.where(codes == 0, np.sqrt(min_squared.min(axis=1)), np.nan)
        time = min_times[np.arange(len(errors)), np.argmin(min_squared, axis=1)]
        failures = {
            int(row): _describe_error(codes[row]) for row in np.flatnonzero(np.isnan(distance))
        }
        outputs = {"distance": distance, "visits": entered.sum(axis=1), "time": time}
        return Outputs(outputs, failures)


def _two_body_gravity(positions: Array) -> Array:
    """Return the acceleration without perturbations, which is close enough for Newton's slope."""
    return -GM_M3_S2 * positions / (positions * positions).sum(axis=-1, keepdims=True) ** 1.5


def _describe_error(code: float) -> str:
    return NOT_ELLIPTIC_MESSAGE if code == NOT_ELLIPTIC else describe_sgp4_error(code)

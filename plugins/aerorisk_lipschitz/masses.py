"""The probability of a cube: exact for independent inputs, and otherwise estimated by MCMC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr

from aerorisk import Array, Inputs

# Cubes are processed in chunks whose particles have about this many coordinates in total.
CHUNK_ELEMENTS = 1 << 20
# Chains that have not mixed after this many steps are reported as not mixed.
MAX_STEPS = 3000
# Chains have mixed when their total variation error is this share of one particle's weight.
MIXING_TOLERANCE = 0.1
# A cube is abandoned if the density was zero at every candidate of this many steps.
MAX_EMPTY_STEPS = 50


def child_offsets(dimension: int) -> Array:
    """Return a row for each of a cube's 2^d children: 0 for a lower half, 1 for an upper half."""
    return (np.arange(2**dimension)[:, None] >> np.arange(dimension)) & 1


def exact_masses(inputs: Inputs, box: Array, cells: Array, depths: Array) -> Array:
    """Return the probability of each cube, for independent inputs.

    `cells` holds each cube's index along every axis, out of 2^depth.
    """
    masses = np.ones(len(cells))
    distributions = [
        variable.distribution
        for variable in inputs.variables.values()
        for _ in range(variable.size or 1)
    ]
    for distribution, indices, (low, high) in zip(distributions, cells.T, box.T, strict=True):
        fractions, inverse = np.unique(
            [indices / 2.0**depths, (indices + 1) / 2.0**depths], return_inverse=True
        )
        edges = distribution.to_normal(low + fractions * (high - low))
        edges = np.select([fractions == 0, fractions == 1], [-np.inf, np.inf], edges)
        lower, upper = edges[inverse.reshape(2, -1)]
        # Subtracting in the nearer tail avoids cancellation for a cube that lies far out.
        masses *= np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
    return masses


@dataclass
class MetropolisSampler:
    """An estimator of how a cube's probability divides among its children (section 4.2).

    It runs independent Metropolis chains in the cube, with uniform candidates.
    """

    density: Callable[[Array], Array]
    particles: int
    rng: Generator
    mixed: bool = True
    """Whether the chains have mixed in every cube so far."""

    def child_shares(self, corners: Array, widths: Array) -> Array:
        """Return the children's conditional probabilities, with shape `(cubes, 2^d)`.

        The cubes are given by their lower corners and their widths.
        """
        chunk_size = max(CHUNK_ELEMENTS // (self.particles * corners.shape[1]), 1)
        chunks = [slice(i, i + chunk_size) for i in range(0, len(corners), chunk_size)]
        return np.concatenate([self._run_chains(corners[rows], widths[rows]) for rows in chunks])

    def _run_chains(self, corners: Array, widths: Array) -> Array:
        """Run the chains until they mix, and return the share that ends in each child."""
        count, dimension = corners.shape
        # The state of a chain is the child that it is in and the density at its position.
        children = np.zeros((count, self.particles), int)
        densities = np.zeros((count, self.particles))
        density_sums = np.zeros(count)
        density_peaks = np.full(count, 1e-300)
        active = np.arange(count)
        for step in range(1, MAX_STEPS):
            fractions = self.rng.random((len(active), self.particles, dimension))
            candidates = corners[active, None] + fractions * widths[active, None]
            new_densities = self.density(candidates.reshape(-1, dimension)).reshape(len(active), -1)
            new_children = (fractions >= 0.5) @ (1 << np.arange(dimension))
            accepted = self.rng.random(new_densities.shape) * densities[active] <= new_densities
            children[active] = np.where(accepted, new_children, children[active])
            densities[active] = np.where(accepted, new_densities, densities[active])

            density_sums[active] += new_densities.mean(axis=1)
            density_peaks[active] = np.maximum(density_peaks[active], new_densities.max(axis=1))
            # After t steps, a chain is within (1 - mean/peak)^t of its target in total variation.
            mean_over_peak = density_sums[active] / step / density_peaks[active]
            distances = np.maximum(1 - mean_over_peak, 0) ** step
            may_have_mass = (density_sums[active] > 0) | (step < MAX_EMPTY_STEPS)
            active = active[may_have_mass & (distances > MIXING_TOLERANCE / self.particles)]
            if not len(active):
                break
        if len(active) or not density_sums.all():
            self.mixed = False
        counts = np.array([np.bincount(row, minlength=2**dimension) for row in children])
        return counts / self.particles

"""Likelihood ratios that reweight a sample when the distribution of one input changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..core.distribution import MAX_SIGMAS, Distribution, MultivariateNormal
from ..core.inputs import Inputs
from ..core.numerics import Array, blocks, squared_norm, unit
from .process import Process

# The number of bins. A sample spans about ten standard deviations, so the likelihood ratio is
# nearly constant within each bin.
BIN_COUNT = 400
# A direction with less than this fraction of the largest variance is treated as having none.
SINGULAR_TOLERANCE = 1e-12


@dataclass(frozen=True)
class BinnedSample:
    """A sample whose points are grouped into narrow bins of one input.

    The likelihood ratio of a point is the ratio of its bin's probabilities. This needs no density,
    so it also works for discrete distributions and for those of plugins.
    """

    inputs: Inputs
    name: str
    """The name of the binned input."""
    z: Array
    """The points in standard normal coordinates, with the copula's correlation applied."""
    value_edges: Array
    """The bin edges, as values of the input."""
    normal_edges: Array
    """The bin edges, as standard normal coordinates under the original distribution."""
    bin_indices: Array
    """The bin of each point, with one column for each component of the input."""

    @classmethod
    def of(cls, inputs: Inputs, name: str, z: Array) -> Self:
        """Bin the correlated normal points `z` by the input `name`."""
        distribution = inputs.variables[name].distribution
        coordinates = z[:, inputs.columns[name]]
        grid = np.linspace(coordinates.min() - 0.01, coordinates.max() + 0.01, BIN_COUNT)
        upper_edges = np.unique(distribution.from_normal(grid))
        if distribution.whole:
            lowest_edge = upper_edges[0] - 0.5
        else:
            lowest_edge = np.nextafter(upper_edges[0], -np.inf)
        value_edges = np.append(lowest_edge, upper_edges)
        normal_edges = np.maximum.accumulate(distribution.to_normal(value_edges))
        positions = [
            np.searchsorted(normal_edges, block).astype(np.int16)
            for block in blocks(coordinates, coordinates.shape[1])
        ]
        bin_indices = np.clip(np.vstack(positions), 1, len(normal_edges) - 1) - 1
        return cls(inputs, name, z, value_edges, normal_edges, bin_indices)

    def log_ratios(self, distribution: Distribution) -> Array:
        """Return the log likelihood ratio of each point if the input had this distribution."""
        new_edges = np.maximum.accumulate(distribution.to_normal(self.value_edges))
        with np.errstate(all="ignore"):
            by_bin = _log_bin_probabilities(new_edges) - _log_bin_probabilities(self.normal_edges)
        by_bin = np.nan_to_num(by_bin, posinf=0, neginf=-np.inf)
        index_blocks = blocks(self.bin_indices, self.bin_indices.shape[1])
        by_point = np.concatenate([by_bin[block].sum(1) for block in index_blocks])

        columns = self.inputs.columns[self.name]
        correlated_labels = {label for pair in self.inputs.correlations for label in pair[:2]}
        if not correlated_labels.isdisjoint(self.inputs.labels[columns]):
            z = self.z.copy()
            z[:, columns] = self._new_coordinates(z[:, columns], new_edges)
            by_point += self.inputs.copula_log_density(z) - self.inputs.copula_log_density(self.z)
        return by_point

    def _new_coordinates(self, coordinates: Array, new_edges: Array) -> Array:
        """Return the normal coordinates of the points under the new distribution.

        Each point keeps the same fraction of its bin's probability below it.
        """
        sign = np.where(coordinates > 0, -1, 1)
        old_start = ndtr(sign * self.normal_edges[self.bin_indices])
        old_stop = ndtr(sign * self.normal_edges[self.bin_indices + 1])
        fraction = (ndtr(sign * coordinates) - old_start) / (old_stop - old_start)
        new_start = ndtr(sign * new_edges[self.bin_indices])
        new_stop = ndtr(sign * new_edges[self.bin_indices + 1])
        tail = new_start + np.nan_to_num(fraction) * (new_stop - new_start)
        return sign * np.clip(ndtri(tail), -MAX_SIGMAS, MAX_SIGMAS)


def _log_bin_probabilities(edges: Array) -> Array:
    """Return the log of the standard normal probability between consecutive edges."""
    low, high = edges[:-1], edges[1:]
    in_upper_tail = low + high > 0
    log_inner_tail = log_ndtr(np.where(in_upper_tail, -low, high))
    log_outer_tail = log_ndtr(np.where(in_upper_tail, -high, low))
    return log_inner_tail + np.log(-np.expm1(log_outer_tail - log_inner_tail))


@dataclass(frozen=True)
class MultivariateNormalSample:
    """A sample of a multivariate normal input, to be reweighted for other means and spreads."""

    standardised: Array
    """The points, with each component scaled to zero mean and unit variance."""
    precision: Array
    """The pseudo-inverse of the correlation matrix."""
    rank: int

    @classmethod
    def of(cls, distribution: MultivariateNormal, u: Array) -> Self:
        """Build the sample from the input's independent standard normal coordinates `u`."""
        root = unit(distribution.factor)
        correlation = root @ root.T
        precision = np.linalg.pinv(correlation, SINGULAR_TOLERANCE, hermitian=True)
        return cls(u @ root.T, precision, round(np.sum(precision * correlation)))

    def log_ratios(self, shifts: Array | float, factors: Array | float) -> Array:
        """Return the log likelihood ratio of each point after shifting and scaling the components.

        `shifts` move the means, in standard deviations. `factors` multiply the standard
        deviations. If the covariance is singular, the only valid change is one common factor.
        """
        old = self.standardised
        new = (old - shifts) / factors
        exponent_change = np.sum((old - new) @ self.precision * (old + new), axis=1) / 2
        return exponent_change - self.rank * np.log(factors).mean()


@dataclass(frozen=True)
class ProcessSample:
    """A sample of a Gaussian process, to be reweighted for another mean or standard deviation."""

    process: Process
    squared_norms: Array
    """The squared length of each point's standard normal coordinates."""
    shift: Array
    """The change in those coordinates that raises every step by one standard deviation."""
    projections: Array
    """The scalar product of each point's coordinates with `shift`."""

    @classmethod
    def of(cls, process: Process, u: Array) -> Self:
        """Build the sample from the input's independent standard normal coordinates `u`."""
        shift = process.to_normal(np.full(process.size, process.mean + process.std))
        return cls(process, squared_norm(u), shift, u @ shift)

    def log_ratios(self, changed: Process) -> Array:
        """Return the log likelihood ratio of each point under a process with the same kernel."""
        offset = (changed.mean - self.process.mean) / self.process.std
        factor = changed.std / self.process.std
        norm_change = offset**2 * (self.shift @ self.shift) - 2 * offset * self.projections
        new_squared_norms = (self.squared_norms + norm_change) / factor**2
        return (self.squared_norms - new_squared_norms) / 2 - self.process.size * np.log(factor)

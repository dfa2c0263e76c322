"""The ratio by which a point's density changes when an input gets another distribution."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from ..core.distribution import FARTHEST, Distribution, MultivariateNormal
from ..core.inputs import Inputs
from ..core.numerics import Array, blocks, unit

# Over the points' range of about ten standard deviations, the ratio is all but level in each.
CELLS = 400
# Directions with less than this share of the largest variance count as having none.
SINGULAR = 1e-12


@dataclass(frozen=True)
class Cells:
    """Points sorted by one input into short ranges, whose probabilities any law can give.

    That needs no density, so it serves counts and a plugin's distributions too.
    """

    inputs: Inputs
    name: str
    z: Array
    """The points, with the copula's correlation."""
    values: Array
    """The top of each range, after the bottom of the first."""
    edges: Array
    owners: Array

    @classmethod
    def of(cls, inputs: Inputs, name: str, z: Array) -> Self:
        law, own = inputs.variables[name].distribution, z[:, inputs.columns[name]]
        values = np.unique(law.from_normal(np.linspace(own.min() - 0.01, own.max() + 0.01, CELLS)))
        values = np.append(
            values[0] - 0.5 if law.whole else np.nextafter(values[0], -np.inf), values
        )
        edges = np.maximum.accumulate(law.to_normal(values))
        parts = [
            np.searchsorted(edges, part).astype(np.int16) for part in blocks(own, own.shape[1])
        ]
        return cls(inputs, name, z, values, edges, np.clip(np.vstack(parts), 1, len(edges) - 1) - 1)

    def log_ratios(self, law: Distribution) -> Array:
        moved = np.maximum.accumulate(law.to_normal(self.values))
        with np.errstate(all="ignore"):
            logs = _log_masses(moved) - _log_masses(self.edges)
        logs = np.nan_to_num(logs, posinf=0, neginf=-np.inf)
        found = np.concatenate([logs[p].sum(1) for p in blocks(self.owners, self.owners.shape[1])])
        labels = self.inputs.labels[columns := self.inputs.columns[self.name]]
        if {label for pair in self.inputs.correlations for label in pair[:2]} & {*labels}:
            z = self.z.copy()
            z[:, columns] = self._carried(z[:, columns], moved)
            found += self.inputs.copula_log_density(z) - self.inputs.copula_log_density(self.z)
        return found

    def _carried(self, own: Array, moved: Array) -> Array:
        """Each point keeps its place in the probability of its range."""
        low, high = self.edges[self.owners], self.edges[self.owners + 1]
        side = np.where(own > 0, -1, 1)
        share = (ndtr(side * own) - ndtr(side * low)) / (ndtr(side * high) - ndtr(side * low))
        start, stop = ndtr(side * moved[self.owners]), ndtr(side * moved[self.owners + 1])
        return side * np.clip(
            ndtri(start + np.nan_to_num(share) * (stop - start)), -FARTHEST, FARTHEST
        )


def _log_masses(edges: Array) -> Array:
    low, high = edges[:-1], edges[1:]
    upper = low + high > 0
    near, far = log_ndtr(np.where(upper, -low, high)), log_ndtr(np.where(upper, -high, low))
    return near + np.log(-np.expm1(far - near))


@dataclass(frozen=True)
class Joint:
    """Points of a multivariate normal, whose entries may be shifted and stretched."""

    standardised: Array
    precision: Array
    rank: int

    @classmethod
    def of(cls, law: MultivariateNormal, u: Array) -> Self:
        rows = unit(law.factor)
        precision = np.linalg.pinv(rows @ rows.T, SINGULAR, hermitian=True)
        return cls(u @ rows.T, precision, round(np.sum(precision * (rows @ rows.T))))

    def log_ratios(self, shifts: Array | float, factors: Array | float) -> Array:
        """`shifts` are in standard deviations. A singular one takes only one factor for all."""
        old, new = self.standardised, (self.standardised - shifts) / factors
        change = np.sum((old - new) @ self.precision * (old + new), axis=1) / 2
        return change - self.rank * np.log(factors).mean()

"""Mixtures of products of low-dimensional densities, which cover many similar modes at once.

In one product, each input is extreme with its own probability. It therefore covers every way in
which any k of n units can fail, and its size grows with the number of inputs and not of modes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..core.numerics import Array, blocks, log_sum_exp
from .copies import Copies, Template
from .proposals import choose_components
from .steps import TINY, Bins, draw_from_bins


class BinnedPoints:
    """Points with their bins, which are computed once and shared by all products."""

    def __init__(self, bins: Bins, points: Array) -> None:
        self.bins = bins
        self.points = points
        self._along: dict[Template, Array] = {}
        self._log_ratios: dict[Copies, Array] = {}

    @cached_property
    def indices(self) -> Array:
        """The bin of each coordinate."""
        return self.bins.index(self.points)

    def along(self, template: Template) -> Array:
        """Return the bin of each point along each of a template's axes."""
        if template not in self._along:
            self._along[template] = self.bins.on_grid(template.project(self.points))
        return self._along[template]

    def log_ratio(self, factor: Copies) -> Array:
        """Return the log density ratio of a factor, which several products may share."""
        if factor not in self._log_ratios:
            self._log_ratios[factor] = factor.log_ratio(self.along(factor.template))
        return self._log_ratios[factor]


@dataclass(frozen=True)
class Product:
    """Independent factors on disjoint inputs. Inputs in none of them keep their distribution."""

    bins: Bins
    columns: Array
    """The inputs that have a histogram, the one that departs most from its nominal one first."""
    histograms: Array
    """The probability of each bin, with a row for each of the `columns`."""
    shift: Array
    """The mean of every coordinate, which is 0 for those that belong to another factor."""
    copies: Sequence[Copies] = ()

    @classmethod
    def nominal(cls, bins: Bins) -> "Product":
        return cls(bins, np.empty(0, int), np.empty((0, bins.count)), np.zeros(bins.dimension))

    @cached_property
    def _ratios(self) -> Array:
        return np.maximum(self.histograms, TINY) / self.bins.masses[self.columns]

    @cached_property
    def _log_ratios(self) -> Array:
        return np.log(self._ratios)

    def restricted(self, is_kept: Array) -> "Product":
        """Return the product of only those factors whose inputs are marked in a mask."""
        rows = is_kept[self.columns]
        copies = [factor for factor in self.copies if is_kept[factor.template.columns].all()]
        shift = np.where(is_kept, self.shift, 0.0)
        return Product(self.bins, self.columns[rows], self.histograms[rows], shift, copies)

    def __mul__(self, other: "Product") -> "Product":
        """Return the product of two products on disjoint inputs."""
        return Product(
            self.bins,
            np.append(self.columns, other.columns),
            np.vstack([self.histograms, other.histograms]),
            self.shift + other.shift,
            [*self.copies, *other.copies],
        )

    def column_log_ratios(self, points: BinnedPoints) -> Array:
        """Return the log density ratio of each of the `columns` at each point."""
        offsets = self.bins.count * np.arange(len(self.columns))
        return self._log_ratios.take(points.indices[:, self.columns] + offsets)

    def log_ratio(self, points: BinnedPoints) -> Array:
        log_ratio = np.zeros(len(points.points))
        if self.shift.any():
            log_ratio += points.points @ self.shift - self.shift @ self.shift / 2
        if len(self.columns):
            log_ratio += self.column_log_ratios(points).sum(axis=1)
        for factor in self.copies:
            log_ratio += points.log_ratio(factor)
        return log_ratio

    def draw(self, cube: Array, rng: Generator) -> Array:
        points = rng.standard_normal((len(cube), self.bins.dimension)) + self.shift
        uniforms = rng.random((len(cube), 2 * len(self.copies) + len(self.columns)))
        width = min(uniforms.shape[1], cube.shape[1])
        uniforms[:, :width] = cube[:, :width]
        for index, factor in enumerate(self.copies):
            factor.tilt(points, uniforms[:, 2 * index : 2 * index + 2])
        if not len(self.columns):
            return points

        # Most of a histogram is often the nominal distribution, of which there already is a sample.
        masses = self.bins.masses[self.columns]
        nominal_shares = np.where(masses > TINY, self._ratios, np.inf).min(axis=1)
        excess = np.maximum(self.histograms - nominal_shares[:, None] * masses, TINY)
        uniforms = uniforms[:, 2 * len(self.copies) :]
        rows, factors = np.nonzero(uniforms < 1 - nominal_shares)
        positions = uniforms[rows, factors] / (1 - nominal_shares[factors])
        edges = self.bins.edges[self.columns]
        points[rows, self.columns[factors]] = draw_from_bins(edges, excess, factors, positions)
        return points


@dataclass(frozen=True)
class ProductMixture:
    """A mixture of products, with one product for each group of similar failure modes."""

    products: Sequence[Product]
    shares: Array

    def draw(self, cube: Array, rng: Generator) -> Array:
        chosen, uniforms = choose_components(self.shares, cube[:, 0])
        cube = np.column_stack([uniforms, cube[:, 1:]])
        points = np.empty((len(cube), self.products[0].bins.dimension))
        for index in np.unique(chosen):
            points[chosen == index] = self.products[index].draw(cube[chosen == index], rng)
        return points

    def log_ratio(self, u: Array) -> Array:
        bins = self.products[0].bins
        parts = [BinnedPoints(bins, block) for block in blocks(u, 8 * bins.dimension)]
        return np.concatenate([log_sum_exp(self.log_terms(part)) for part in parts])

    def log_terms(self, points: BinnedPoints) -> Array:
        """Return log(share·density ratio) for each product at each point."""
        log_ratios = np.array([product.log_ratio(points) for product in self.products])
        return log_ratios + np.log(self.shares)[:, None]

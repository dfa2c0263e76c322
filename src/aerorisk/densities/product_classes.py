"""The fit of a mixture of products, whose classes are groups of inputs that fail together.

A single product would combine half of one cut set with half of another. The failure points are
therefore clustered by which of their inputs are extreme, and each class gets its own product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core.inputs import Inputs
from ..core.numerics import Array, squared_norm
from ..distributions.states import discrete_states
from .copies import Template, fit_copies, shifted_templates
from .latent_classes import cluster_patterns
from .product_fit import ProductFitter, SharedFactor, find_pools, generalised
from .products import BinnedPoints, Product, ProductMixture
from .steps import Bins
from .training import orthonormal_basis

# The largest weights of n points are capped until their effective number is this multiple of √n
# (after Koblents and Míguez 2015). More capping would hide a mode that has been hit only once.
CAPPED_SIZE_FACTOR = 1.3
# Classes are found with the weights raised to this power, so that a small mode can have its own.
CLUSTERING_POWER = 0.6
# An input is extreme at a point where its histogram is this many times the nominal density.
EXTREME_RATIO = 2.5
# A point is extreme along a normal of the limit state where a nominal point is this rarely.
EXTREME_PROBABILITY = 0.02
# A normal with a larger element than this says no more than the histogram of that input does.
SINGLE_INPUT_LENGTH = 0.9
# The inputs of a larger pool than this count only together.
MAX_SEPARATE_FEATURES = 48
# A smaller class than this fits no copies of its own, and can only use the shared ones.
MIN_SIZE_FOR_COPIES = 100
# A class that is sampled badly seems less probable than it is. Its share is therefore this power of
# its probability, and a further share is spread evenly.
SHARE_POWER = 0.7
EVEN_SHARE = 0.15
# In the broad mixture, each input takes this share of its density from similar inputs.
GENERALISED_SHARE = 0.5


@dataclass(frozen=True)
class FailurePoints:
    """Points in the event with their importance weights, which may be very uneven."""

    points: Array
    weights: Array
    worth: Array
    """The number of independent points that each is worth, which is at most 1."""

    @classmethod
    def of(cls, points: Array, weights: Array | float, worth: float = 1.0) -> Self:
        ones = np.ones(len(points))
        return cls(points, ones * weights, ones * worth)

    @classmethod
    def join(cls, parts: Sequence["FailurePoints"]) -> Self:
        return cls(
            np.vstack([part.points for part in parts]),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.worth for part in parts]),
        )

    def at_most(self, count: int, rng: Generator) -> "FailurePoints":
        """Thin the points to about `count`, keeping the heavy ones."""
        if len(self.points) <= count:
            return self
        roots = np.sqrt(self.weights)
        probabilities = np.minimum(count * roots / roots.sum(), 1)
        kept = rng.random(len(roots)) < probabilities
        weights = self.weights[kept] / probabilities[kept]
        return FailurePoints(self.points[kept], weights, self.worth[kept])

    def counts(self, rows: Array, power: float = 1.0) -> Array:
        """Return capped weights for some points, scaled to add up to their effective number."""
        weights = np.maximum((self.weights[rows] / self.weights[rows].max()) ** power, 1e-100)
        ordered = np.sort(weights)[::-1]
        capped_counts = np.arange(len(ordered))
        sums = capped_counts * ordered + np.cumsum(ordered[::-1])[::-1]
        squares = capped_counts * ordered**2 + np.cumsum(ordered[::-1] ** 2)[::-1]
        wanted = min(CAPPED_SIZE_FACTOR * math.sqrt(len(rows)), len(rows) - 1e-6)
        capped = np.minimum(weights / ordered[np.argmax(sums**2 / squares >= wanted)], 1)
        return capped * (capped @ self.worth[rows]) / (capped @ capped)


class ProductFit(NamedTuple):
    single: ProductMixture
    """One product for all the points, which needs the fewest of them."""
    classes: ProductMixture
    broad: ProductMixture
    """The classes, extended to similar modes that have not been seen."""


def fit_products(
    inputs: Inputs, failures: FailurePoints, normals: Array, rng: Generator
) -> ProductFit:
    """Fit mixtures of products to failure points, given some normals of the limit state."""
    points = failures.points
    pools = find_pools(inputs)
    bins = Bins.covering(points, discrete_states(inputs))
    fitter = ProductFitter.of(bins, points, pools, shifted_templates(pools, normals, points))
    every_row = np.arange(len(points))
    single = ProductMixture([_fit(fitter, failures, every_row, fitter.templates)], np.ones(1))

    tempered = failures.counts(every_row, CLUSTERING_POWER)
    overall = fitter.fit(every_row, tempered, fitter.templates)
    shared = _shared_factors(fitter, failures, overall)
    labels = cluster_patterns(_extreme_features(fitter, overall, shared, normals), tempered, rng)
    classes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    mixture = single
    if len(classes) > 1:
        shares = np.array([failures.weights[rows].sum() for rows in classes]) ** SHARE_POWER
        mixture = ProductMixture(
            [_fit(fitter, failures, rows, fitter.templates, shared) for rows in classes],
            (1 - EVEN_SHARE) * shares / shares.sum() + EVEN_SHARE / len(classes),
        )
    broad = [generalised(product, pools, GENERALISED_SHARE) for product in mixture.products]
    return ProductFit(single, mixture, ProductMixture(broad, mixture.shares))


def fit_template_copies(
    inputs: Inputs, failures: FailurePoints, normals: Array
) -> tuple[ProductMixture, float] | None:
    """Return the broad copies of the template that best explains the points, and their log ratio.

    The points of a few Markov chains are nearly all alike, so histograms would seem to fit them
    better than copies do.
    """
    points = BinnedPoints(Bins.covering(failures.points, discrete_states(inputs)), failures.points)
    counts = failures.counts(np.arange(len(failures.points)))
    fits = [
        fit_copies(template, points.bins, points.along(template), counts, GENERALISED_SHARE / 2)
        for template in shifted_templates(find_pools(inputs), normals, failures.points)
    ]
    if not fits:
        return None
    best = max(fits, key=lambda fit: fit[1])[0]
    is_two_sided = best.shares.sum(axis=1).min() > 1 / 10
    sides = np.full(2, 1 / 2) if is_two_sided else 0.1 + 0.8 * best.shares.sum(axis=1)
    best = replace(
        best, shares=np.outer(sides, np.ones(best.shares.shape[1])) / best.shares.shape[1]
    )
    product = replace(Product.nominal(points.bins), copies=[best])
    return ProductMixture([product], np.ones(1)), float(
        np.average(points.log_ratio(best), weights=counts)
    )


def _fit(
    fitter: ProductFitter,
    failures: FailurePoints,
    rows: Array,
    templates: Sequence[Template],
    shared: Sequence[SharedFactor] = (),
) -> Product:
    """Fit a product to the points at `rows`. Those with negligible weights are left out."""
    counts = failures.counts(rows)
    if shared and counts.sum() < MIN_SIZE_FOR_COPIES:
        templates = ()
    matters = counts > counts.max() / 100
    return fitter.fit(rows[matters], counts[matters], templates, shared)


def _shared_factors(
    fitter: ProductFitter, failures: FailurePoints, overall: Product
) -> list[SharedFactor]:
    """Fit each pool of inputs to all the points at which it takes part in the failure.

    A subsystem fails in much the same way whichever others fail with it, so the classes that it
    belongs to can share these factors.
    """
    groups = [each.template.columns for each in overall.copies if each.template.axes is not None]
    grouped = {column for group in groups for column in group}
    groups += [pool for pool in fitter.pools if len(pool) > 1 and pool[0] not in grouped]
    shared = []
    for group in groups:
        has_input = np.isin(np.arange(overall.bins.dimension), group)
        rows = np.flatnonzero(overall.restricted(has_input).log_ratio(fitter.points) > 0)
        if len(rows):
            templates = [each for each in fitter.templates if has_input[each.columns].all()]
            factor = _fit(fitter, failures, rows, templates).restricted(has_input)
            shared.append(SharedFactor(has_input, factor, factor.log_ratio(fitter.points)))
    return shared


def _extreme_features(
    fitter: ProductFitter, overall: Product, shared: Sequence[SharedFactor], normals: Array
) -> Array:
    """Return a mask with a row for each point, and a column for each way of being extreme."""
    points = fitter.points
    is_extreme = np.zeros(points.points.shape, bool)
    is_extreme[:, overall.columns] = overall.column_log_ratios(points) > math.log(EXTREME_RATIO)
    features = []
    for factor in shared:
        features.append(factor.log_ratios[:, None] > math.log(EXTREME_RATIO))
        in_use = is_extreme.any(axis=0) & factor.has_input
        has_shifted_copies = [each.template.axes is not None for each in factor.product.copies]
        if any(has_shifted_copies):
            normals = normals[squared_norm(normals[:, factor.has_input]) < 1 / 2]
        if has_shifted_copies or in_use.sum() > MAX_SEPARATE_FEATURES:
            is_extreme[:, in_use] = False
    features.append(is_extreme[:, is_extreme.any(axis=0)])
    spread_out = normals[np.abs(normals).max(axis=1, initial=0) < SINGLE_INPUT_LENGTH]
    along_normals = points.points @ orthonormal_basis(spread_out).T
    features.append(along_normals > -ndtri(EXTREME_PROBABILITY))
    return np.hstack([*features, np.zeros((len(is_extreme), 1), bool)])

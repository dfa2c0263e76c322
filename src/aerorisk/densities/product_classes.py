"""The fit of a mixture of products, whose classes are groups of inputs that fail together.

A single product would combine half of one cut set with half of another. The failure points are
therefore clustered by which of their inputs are extreme, and each class gets its own product.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from ..core.inputs import Inputs
from ..core.numerics import Array, effective_size, log_sum_exp, resample
from ..distributions.states import discrete_states
from .copies import shifted_templates
from .product_fit import ProductFitter, find_pools, generalised
from .products import Product, ProductMixture
from .steps import Bins
from .training import TrainingSet, orthonormal_basis

MAX_CLASSES = 32
# An input is extreme at a point where its histogram is this many times the nominal density.
EXTREME_RATIO = 2.5
# A point is extreme along a template or a normal where a nominal point would be this rarely.
EXTREME_PROBABILITY = 0.02
# The inputs of a larger pool than this count as one feature, which says whether any is extreme.
MAX_SEPARATE_FEATURES = 48
CLUSTERING_ITERATIONS = 12
# A class that is sampled badly seems less probable than it is, so this share is spread evenly.
EVEN_SHARE = 0.15
# In the broad mixture, each input takes this share of its density from similar inputs.
GENERALISED_SHARE = 0.5


class ProductFit(NamedTuple):
    fitted: ProductMixture
    broad: ProductMixture
    """The same classes, extended to similar modes that have not been seen."""


def fit_products(
    inputs: Inputs, training: TrainingSet, normals: Array, rng: Generator
) -> ProductFit:
    """Fit a mixture of products to failure points, given some normals of the limit state."""
    points, weights = training.points, training.weights
    bins = Bins.covering(points, discrete_states(inputs))
    pools = find_pools(inputs)
    fitter = ProductFitter.of(bins, points, pools, shifted_templates(inputs, normals, points))
    # Points from Markov chains are worth less than their weights suggest.
    worth = min(training.size / effective_size(weights), 1)

    def fit(rows: Array, with_copies: bool = True) -> Product:
        size = max(worth * effective_size(weights[rows]), 1)
        return fitter.fit(rows, weights[rows] * size / weights[rows].sum(), with_copies)

    features = _extreme_features(fitter, fit(np.arange(len(points)), False), normals)
    labels = _cluster(features, weights, worth, rng)
    for is_last in (False, True):
        classes = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        masses = np.array([weights[rows].sum() for rows in classes])
        products = [fit(rows) for rows in classes]
        log_terms = ProductMixture(products, masses).log_terms(fitter.points)
        if is_last or len(classes) == 1:
            break
        labels = log_terms.argmax(axis=0)

    # The best share is the root of a class's second moment, which is about its mass over its
    # typical density ratio.
    typical = [
        np.average(terms[rows], weights=weights[rows])
        for terms, rows in zip(log_terms, classes, strict=True)
    ]
    log_shares = np.log(masses) - np.array(typical) / 2
    shares = np.exp(log_shares - log_sum_exp(log_shares))
    shares = (1 - EVEN_SHARE) * shares + EVEN_SHARE / len(classes)
    broad = [generalised(product, pools, GENERALISED_SHARE) for product in products]
    return ProductFit(ProductMixture(products, shares), ProductMixture(broad, shares))


def _extreme_features(fitter: ProductFitter, product: Product, normals: Array) -> Array:
    """Return a 0 or 1 for each point and each way in which a point can be extreme."""
    points = fitter.points
    is_extreme = np.zeros(points.points.shape, bool)
    is_extreme[:, product.columns] = product.column_log_ratios(points) > math.log(EXTREME_RATIO)
    features = []
    for pool in fitter.pools:
        in_pool = is_extreme[:, pool[is_extreme[:, pool].any(axis=0)]]
        if in_pool.shape[1] <= MAX_SEPARATE_FEATURES:
            features.append(in_pool)
        else:
            features.append(in_pool.any(axis=1, keepdims=True))
    for template in fitter.templates:
        if template.axes is not None:
            level = -ndtri(EXTREME_PROBABILITY / len(template.axes))
            peaks = np.abs(points.along(template) - (points.bins.count - 1) / 2).max(axis=1)
            features.append(
                (peaks + points.bins.count / 2 > points.bins.on_grid(np.array([level])))[:, None]
            )
    spread_out = normals[np.abs(normals).max(axis=1, initial=0) < 0.9]
    features.append(points.points @ orthonormal_basis(spread_out).T > -ndtri(EXTREME_PROBABILITY))
    return np.hstack(features).astype(float)


def _cluster(features: Array, weights: Array, worth: float, rng: Generator) -> Array:
    """Return each point's class in a latent class model, whose size is doubled while that pays."""
    patterns, pattern_of_point = np.unique(
        np.packbits(features > 0, axis=1), axis=0, return_index=True, return_inverse=True
    )[1:]
    features = features[patterns]
    # Tempered weights let a small mode that is well sampled have a class of its own.
    tempered = np.sqrt(weights)
    counts = (
        np.bincount(pattern_of_point, tempered) * worth * effective_size(tempered) / tempered.sum()
    )
    best_score, best_labels = -math.inf, np.zeros(len(features), int)
    class_count = 1
    while class_count <= min(MAX_CLASSES, 2 * len(features)):
        score, labels = _latent_classes(features, counts, class_count, rng)
        if score > best_score:
            best_score, best_labels = score, labels
        elif class_count > 4:
            break
        class_count *= 2
    return best_labels[pattern_of_point]


def _latent_classes(
    features: Array, counts: Array, class_count: int, rng: Generator
) -> tuple[float, Array]:
    """Fit a mixture of independent binary features, and return its penalised fit and labels."""
    distances: list[Array] = []
    selection = counts
    for _ in range(class_count):
        centre = features[resample(selection, 1, rng)[0]]
        distances.append(np.abs(features - centre).sum(axis=1) + rng.random(len(features)) / 100)
        selection = counts * np.min(distances, axis=0) ** 2
    log_terms = -np.array(distances)
    overall = (counts @ features + 0.5) / (counts.sum() + 1)
    for _ in range(CLUSTERING_ITERATIONS):
        members = np.exp(log_terms - log_sum_exp(log_terms)) * counts
        sizes = members.sum(axis=1, keepdims=True) + 1e-9
        extreme = members @ features
        rates = (extreme + overall / 2) / (sizes + 1 / 2)
        log_terms = (np.log(rates) - np.log1p(-rates)) @ features.T
        log_terms += np.log1p(-rates).sum(axis=1, keepdims=True) + np.log(sizes / counts.sum())
    parameters = np.count_nonzero(extreme > 1 / 2) + np.count_nonzero(sizes > 1 / 2)
    return float(counts @ log_sum_exp(log_terms)) - 1.5 * parameters, log_terms.argmax(axis=0)

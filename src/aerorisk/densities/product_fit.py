"""The fit of one product density to weighted failure points.

There are far more bins than points, so a fit keeps only what is significant. Similar inputs form a
pool and share one histogram, and an input gets its own only if it clearly differs from its pool.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..distributions.states import discrete_states
from .copies import MIN_LENGTH, Template, fit_copies
from .products import BinnedPoints, Product
from .steps import STEP_PENALTY, TINY, Bins, fit_steps
from .training import denoise_mean

# A shift has one parameter and no position to choose, so its penalty is lower than a step's.
SHIFT_PENALTY = 2.0
# The share of a histogram that is blurred is this, plus 1/√n for an edge that n points define.
MIN_BLUR_SHARE = 0.03
MAX_BLUR_SHARE = 0.5


def find_pools(inputs: Inputs) -> list[Array]:
    """Group the columns of inputs that may play similar roles.

    Each vector is a pool. So are all scalar inputs that share a family of distributions, or, if
    they are discrete, the very same distribution.
    """
    states = discrete_states(inputs)
    pools: dict[object, list[int]] = {}
    for name, variable in inputs.variables.items():
        for column in range(inputs.dimension)[inputs.columns[name]]:
            family = variable.source.get("distribution", type(variable.distribution))
            edges = states[column].edges.tobytes() if column in states else None
            pools.setdefault((name if variable.size else None, family, edges), []).append(column)
    return [np.array(columns) for columns in pools.values()]


@dataclass(frozen=True)
class SharedFactor:
    """The density of some inputs when they take part in a failure, fitted to all such points."""

    has_input: Array
    """A mask of the inputs."""
    product: Product
    log_ratios: Array
    """The factor's log density ratio at each of the points."""


@dataclass(frozen=True)
class ProductFitter:
    """Fits products to subsets of one set of points."""

    points: BinnedPoints
    pools: Sequence[Array]
    templates: Sequence[Template]

    @classmethod
    def of(
        cls, bins: Bins, points: Array, pools: Sequence[Array], templates: Sequence[Template]
    ) -> "ProductFitter":
        """Prepare the fits. Each large continuous pool also gets the template of its own axes."""
        own_axes = [
            Template(pool)
            for pool in pools
            if len(pool) >= MIN_LENGTH and pool[0] not in bins.states
        ]
        return cls(BinnedPoints(bins, points), pools, [*templates, *own_axes])

    def fit(
        self,
        rows: Array,
        counts: Array,
        templates: Sequence[Template] = (),
        shared: Sequence[SharedFactor] = (),
    ) -> Product:
        """Fit a product to the points at `rows`, each of which is worth `counts` points.

        Histograms and shifts give way to copies of the `templates`, or to the `shared` factors,
        where those fit their inputs better.
        """
        product, gains = self._fit_marginals(rows, counts)
        candidates = [
            (float(counts @ factor.log_ratios[rows]), factor.has_input, factor.product)
            for factor in shared
        ]
        candidates += self._fit_copies(rows, counts, templates, gains)
        candidates.sort(key=lambda each: gains[each[1]].sum() - each[0])
        is_replaced = np.zeros(len(gains), bool)
        for gain, has_input, factor in candidates:
            if gain > gains[has_input].sum() and not is_replaced[has_input].any():
                is_replaced |= has_input
                product = factor * product.restricted(~has_input)
        return product

    def _fit_marginals(self, rows: Array, counts: Array) -> tuple[Product, Array]:
        """Return the product of single inputs, and each one's penalised log-likelihood ratio."""
        bins = self.points.bins
        cells = self.points.indices[rows] + bins.count * np.arange(bins.dimension)
        observed = np.bincount(
            cells.ravel(), np.repeat(counts, bins.dimension), bins.dimension * bins.count
        ).reshape(bins.dimension, bins.count)
        size = counts.sum()
        means = counts @ self.points.points[rows] / size
        histograms, gains = self._fit_histograms(observed, means, size)
        columns = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]

        # Many small shifts can be significant together.
        shift = np.zeros(bins.dimension)
        is_free = gains <= 0
        is_free[list(bins.states)] = False
        if is_free.any():
            shift[is_free] = denoise_mean(means[is_free], size) * (is_free.sum() > 2)
            gains[is_free] = size * shift[is_free] ** 2 / 2
        return Product(bins, columns, histograms[columns], shift), gains

    def _fit_histograms(self, observed: Array, means: Array, size: float) -> tuple[Array, Array]:
        """Return each input's histogram, and its penalised log-likelihood ratio to the nominal."""
        bins = self.points.bins
        is_continuous = np.ones(bins.dimension, bool)
        is_continuous[list(bins.states)] = False
        own, own_gains = _fit_rows(bins, observed, bins.masses, means, is_continuous)

        # The pools are fitted twice, the second time without the inputs that differ from them.
        pool_of = self._pool_of_column
        in_pool = pool_of == np.arange(len(self.pools))[:, None]
        firsts = np.array([pool[0] for pool in self.pools])
        log_sizes = np.log(in_pool.sum(axis=1))[pool_of]
        differs = log_sizes == 0
        for _ in range(2):
            members = in_pool & ~differs
            member_counts = np.maximum(members.sum(axis=1), 1)
            pooled, pool_gains = _fit_rows(
                bins,
                members @ observed,
                bins.masses[firsts],
                members @ means / member_counts,
                is_continuous[firsts],
            )
            log_ratios = np.log(np.maximum(pooled, TINY) / bins.masses[firsts])
            gains = np.einsum("ij,ij->i", observed, log_ratios[pool_of]) * (pool_gains > 0)[pool_of]
            differed, differs = differs, differs | (own_gains > gains + log_sizes)
            if np.array_equal(differs, differed):
                break
        histograms = np.where(differs[:, None], own, pooled[pool_of])
        return histograms, np.where(differs, own_gains, (pool_gains / member_counts)[pool_of])

    @cached_property
    def _pool_of_column(self) -> Array:
        pool_of = np.empty(self.points.bins.dimension, int)
        for index, pool in enumerate(self.pools):
            pool_of[pool] = index
        return pool_of

    def _fit_copies(
        self, rows: Array, counts: Array, templates: Sequence[Template], gains: Array
    ) -> Iterator[tuple[float, Array, Product]]:
        """Yield the penalised log-likelihood, the inputs and the factor for each template."""
        bins = self.points.bins
        blur_share = min(MIN_BLUR_SHARE + 1 / math.sqrt(counts.sum()), MAX_BLUR_SHARE)
        for template in templates:
            if template.axes is not None or gains[template.columns].any():
                indices = self.points.along(template)[rows]
                factor, gain = fit_copies(template, bins, indices, counts, blur_share)
                has_input = np.isin(np.arange(bins.dimension), template.columns)
                yield gain, has_input, replace(Product.nominal(bins), copies=[factor])


def _fit_rows(
    bins: Bins, observed: Array, masses: Array, means: Array, is_continuous: Array
) -> tuple[Array, Array]:
    """Fit a step function or a shifted normal to each row of counts, whichever is better."""
    histograms, gains = fit_steps(observed, masses)
    sizes = observed.sum(axis=1)
    rows = np.flatnonzero(is_continuous & (gains > 0))
    points_in_tail = sizes[rows] * np.maximum(histograms[rows] - masses[rows], 0).sum(axis=1)
    blur_shares = np.minimum(MIN_BLUR_SHARE + 1 / np.sqrt(points_in_tail), MAX_BLUR_SHARE)
    histograms[rows] = bins.blurred(histograms[rows], blur_shares[:, None])

    shift_gains = sizes * means**2 / 2 - SHIFT_PENALTY
    is_shifted = is_continuous & (shift_gains > np.maximum(gains, STEP_PENALTY - SHIFT_PENALTY))
    histograms[is_shifted] = bins.shifted(means[is_shifted])
    return histograms, np.where(is_shifted, shift_gains, gains)


def generalised(product: Product, pools: Sequence[Array], share: float) -> Product:
    """Return a broader product, in which each input takes this share from the rest of its pool.

    It reaches the modes that resemble the known ones but have not been seen, such as the failure
    of another part or of another combination of units.
    """
    bins = product.bins
    histograms = bins.masses.copy()
    is_shifted = product.shift != 0
    histograms[is_shifted] = bins.shifted(product.shift[is_shifted])
    histograms[product.columns] = product.histograms
    is_used = np.zeros(bins.dimension, bool)
    is_used[product.columns] = True
    for pool in pools:
        if is_used[pool].any() and pool[0] not in bins.states:
            is_used[pool] = True
            spread = bins.blurred(histograms[pool].mean(axis=0), share)
            histograms[pool] += share * (spread - histograms[pool])

    # Faults are exchanged among all discrete inputs, whatever their probabilities.
    discrete = list(bins.states)
    unusual = bins.masses[discrete]
    usual = unusual.argmax(axis=1)
    rows = np.arange(len(discrete))
    expected_faults = np.sum(unusual[rows, usual] - histograms[discrete, usual])
    fault_share = np.clip(expected_faults, 1, len(discrete) / 2) / max(len(discrete), 1)
    unusual[rows, usual] = 0
    spread = (1 - fault_share) * bins.masses[discrete] + fault_share * (
        unusual / unusual.sum(axis=1, keepdims=True)
    )
    histograms[discrete] += share * (spread - histograms[discrete])
    is_used[[column for column in discrete if len(bins.states[column].values) > 1]] = True

    columns = np.append(product.columns, np.setdiff1d(np.flatnonzero(is_used), product.columns))
    return replace(
        product,
        columns=columns,
        histograms=histograms[columns],
        shift=np.where(is_used, 0.0, product.shift),
        copies=[factor.generalised(share) for factor in product.copies],
    )

"""The fit of one product density to weighted failure points.

There are far more bins than points, so a fit keeps only what is significant. Similar inputs form a
pool and share one histogram, and an input gets its own only if it clearly differs from its pool.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.inputs import Inputs
from ..core.numerics import Array
from ..distributions.states import discrete_states
from .copies import MIN_LENGTH, Copies, Template, fit_copies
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

    def fit(self, rows: Array, counts: Array, with_copies: bool = True) -> Product:
        """Fit a product to the points at `rows`, each of which is worth `counts` points."""
        bins = self.points.bins
        cells = self.points.indices[rows] + bins.count * np.arange(bins.dimension)
        observed = np.bincount(
            cells.ravel(), np.repeat(counts, bins.dimension), bins.dimension * bins.count
        ).reshape(bins.dimension, bins.count)
        size = counts.sum()
        means = counts @ self.points.points[rows] / size
        histograms, gains = self._fit_histograms(observed, means, size)
        has_histogram = gains > 0

        # Many small shifts can be significant together.
        shift = np.zeros(bins.dimension)
        is_free = ~has_histogram
        is_free[list(bins.states)] = False
        if is_free.sum() > 2:
            shift[is_free] = denoise_mean(means[is_free], size)
            gains[is_free] = size * shift[is_free] ** 2 / 2

        copies = self._better_copies(rows, counts, gains) if with_copies else []
        for factor in copies:
            has_histogram[factor.template.columns] = False
            shift[factor.template.columns] = 0
        columns = np.flatnonzero(has_histogram)
        columns = columns[np.argsort(-gains[columns], kind="stable")]
        return Product(bins, columns, histograms[columns], shift, copies)

    def _fit_histograms(self, observed: Array, means: Array, size: float) -> tuple[Array, Array]:
        """Return each input's histogram, and its penalised log-likelihood ratio to the nominal."""
        bins = self.points.bins
        is_continuous = np.ones(bins.dimension, bool)
        is_continuous[list(bins.states)] = False
        own, own_gains = _fit_rows(bins, observed, bins.masses, means, is_continuous)
        histograms = own.copy()
        gains = own_gains.copy()
        for pool in self.pools:
            if len(pool) == 1:
                continue
            # The pool is fitted twice, the second time without the inputs that differ from it.
            members = pool
            for _ in range(2):
                (pooled,), (gain,) = _fit_rows(
                    bins,
                    observed[members].sum(axis=0, keepdims=True),
                    bins.masses[pool[:1]],
                    means[members].mean(keepdims=True),
                    is_continuous[pool[:1]],
                )
                log_ratios = np.log(np.maximum(pooled, TINY) / bins.masses[pool[0]])
                pooled_gains = observed[pool] @ log_ratios if gain > 0 else 0.0
                differs = own_gains[pool] > pooled_gains + math.log(len(pool))
                if differs.all() or np.array_equal(members, pool[~differs]):
                    break
                members = pool[~differs]
            histograms[pool[~differs]] = pooled
            gains[pool[~differs]] = gain / len(members)
        return histograms, gains

    def _better_copies(self, rows: Array, counts: Array, gains: Array) -> list[Copies]:
        """Return the densities of copies that fit their inputs better than the histograms do."""
        bins = self.points.bins
        blur_share = min(MIN_BLUR_SHARE + 1 / math.sqrt(counts.sum()), MAX_BLUR_SHARE)
        candidates = []
        for template in self.templates:
            to_beat = gains[template.columns].sum()
            if template.axes is None and not to_beat:
                continue
            indices = self.points.along(template)[rows]
            factor, gain = fit_copies(template, bins, indices, counts, blur_share)
            if gain > to_beat:
                candidates.append((gain - to_beat, factor))
        chosen = []
        is_taken = np.zeros(bins.dimension, bool)
        for _, factor in sorted(candidates, key=lambda pair: -pair[0]):
            if not is_taken[factor.template.columns].any():
                is_taken[factor.template.columns] = True
                chosen.append(factor)
        return chosen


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

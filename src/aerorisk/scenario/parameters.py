"""The parameters of a model's inputs as the user wrote them, each with its likelihood ratio."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from ..core.correlation import with_value
from ..core.distribution import Distribution, MultivariateNormal
from ..core.inputs import Inputs, Variable
from ..core.numerics import Array
from ..distributions.continuous import Lognormal
from ..distributions.process import Process
from ..distributions.reweighting import BinnedSample, MultivariateNormalSample, ProcessSample
from ..distributions.scipy_stats import ScipyDistribution, shape_names
from ..reading.errors import InputError
from ..reading.remarks import remarks
from .build import parse_input

# The parameters that shift a distribution or one of its bounds.
_LOCATION_NAMES = {"mean", "median", "mu", "location", "loc", "mode", "low", "high"}
# The parameter name under which a correlation is reported.
CORRELATION = "correlation"
# At most this many correlations, or probabilities of a discrete input, are varied. A multivariate
# normal with more components than this has only one parameter, a factor on all its spreads.
MAX_VARIED_ENTRIES = 20


class WiderSupportError(Exception):
    """The changed input can take values that the sample cannot contain, so reweighting fails."""


class ParameterGroup(IntEnum):
    """The kinds of parameter, in the order in which the summary names them."""

    SPREAD_OR_SHAPE = 0
    LOCATION = 1
    CORRELATION = 2


@dataclass(frozen=True)
class Parameter:
    """One number that defines an input's distribution, or one correlation."""

    input: str
    name: str
    value: float
    spread: float
    """The spread of the input, which is comparable to a standard deviation."""
    log_ratios: Callable[[float], Array]
    """Returns the log likelihood ratio of each point at another value of the parameter.

    It raises `InputError` if that value is invalid, and `WiderSupportError` if the value widens
    the input's support.
    """
    is_log_median: bool = False
    """Whether this is the `mu` of a lognormal input, which is the logarithm of its median."""

    @property
    def is_location(self) -> bool:
        return self.name.split("[")[0] in _LOCATION_NAMES

    @property
    def group(self) -> ParameterGroup:
        if self.name == CORRELATION:
            return ParameterGroup.CORRELATION
        return ParameterGroup.LOCATION if self.is_location else ParameterGroup.SPREAD_OR_SHAPE

    @property
    def is_relative(self) -> bool:
        """Whether it makes sense to express a change as a fraction of the value."""
        if not self.value or self.name in ("mu", CORRELATION):
            return False
        return not (self.is_location and abs(self.value) < self.spread / 2)

    @property
    def scale(self) -> float:
        """The unit in which changes are measured, so that parameters can be compared."""
        if self.is_relative:
            return abs(self.value)
        return 1.0 if self.name == "mu" else self.spread


def input_parameters(inputs: Inputs, points: Array) -> Iterator[Parameter]:
    """Yield every parameter for which the standard normal `points` can be reweighted."""
    z = inputs.correlated(points)
    for name, uncertain in inputs.variables.items():
        distribution = uncertain.distribution
        if isinstance(distribution, MultivariateNormal):
            u = points[:, inputs.columns[name]]
            yield from _multivariate_normal_parameters(name, uncertain, distribution, u)
        elif isinstance(distribution, Process):
            sample = ProcessSample.of(distribution, points[:, inputs.columns[name]])
            yield from _process_parameters(name, uncertain, sample)
        elif distribution.ordered and not distribution.joint_size:
            yield from _marginal_parameters(name, uncertain, BinnedSample.of(inputs, name, z))
    for index, (first, second, value) in enumerate(inputs.stated_correlations[:MAX_VARIED_ENTRIES]):
        log_ratios = partial(_correlation_log_ratios, inputs, index, z)
        yield Parameter(f"{first} and {second}", CORRELATION, float(value), 1.0, log_ratios)


def _correlation_log_ratios(inputs: Inputs, index: int, z: Array, value: float) -> Array:
    """Return the log likelihood ratios if correlation `index` were `value`, in the same measure."""
    if abs(value) >= 1:
        raise InputError("a correlation must lie between -1 and 1")
    first, second, original = inputs.stated_correlations[index]
    pairs = list(inputs.correlations)
    pairs[index] = first, second, with_value(original, value)
    return Inputs(inputs.variables, pairs).copula_log_density(z) - inputs.copula_log_density(z)


def _marginal_parameters(
    name: str, uncertain: Variable, sample: BinnedSample
) -> Iterator[Parameter]:
    """Yield the parameters of a scalar input, or of a vector of independent copies."""
    distribution = uncertain.distribution
    table, rebuild = _table_and_builder(uncertain)
    spread = float(np.ptp(distribution.from_normal(np.array([-1.0, 1.0]))) / 2)
    low, high = distribution.support

    def log_ratios_with(key: str, value: Any) -> Array:
        changed = rebuild({**table, key: value})
        if not (changed.whole or (low <= changed.support[0] and changed.support[1] <= high)):
            raise WiderSupportError
        return sample.log_ratios(changed)

    def log_ratios_with_probability(probabilities: Array, index: int, value: float) -> Array:
        """Set one probability to `value`, keeping the proportions between the others."""
        changed = probabilities * (1 - value) / (1 - probabilities[index])
        changed[index] = value
        return log_ratios_with("probabilities", changed.tolist())

    for key, value in table.items():
        if type(value) in (int, float) and key != "size" and np.isfinite(value):
            is_log_median = key == "mu" and isinstance(distribution, Lognormal)
            log_ratios = partial(log_ratios_with, key)
            yield Parameter(name, key, value, spread or 1.0, log_ratios, is_log_median)
    if table.get("distribution") == "discrete":
        probabilities = np.array(table.get("probabilities", [1.0] * len(table["values"])), float)
        probabilities /= probabilities.sum()
        for k in np.flatnonzero((probabilities > 0) & (probabilities < 1))[:MAX_VARIED_ENTRIES]:
            log_ratios = partial(log_ratios_with_probability, probabilities, k)
            yield Parameter(name, f"probabilities[{k}]", float(probabilities[k]), 1.0, log_ratios)


def _table_and_builder(
    uncertain: Variable,
) -> tuple[Mapping[str, Any], Callable[[Any], Distribution]]:
    """Return an input's parameter table, and a function that makes a distribution from one."""
    distribution = uncertain.distribution
    table = {**uncertain.source, **uncertain.files}
    if "arguments" in table and isinstance(distribution, ScipyDistribution):
        names = [*shape_names(distribution.frozen.dist), "loc", "scale"]
        table |= zip(names, np.ravel(table.pop("arguments")).tolist(), strict=False)
    try:
        _distribution_from_table(table)
    except InputError:
        # A model that defines its inputs itself need not describe them as a scenario would.
        return distribution.model_dump(), type(distribution).parse
    return table, _distribution_from_table


def _distribution_from_table(table: Any) -> Distribution:
    """Build the distribution of an input's table, discarding any warnings about it."""
    with remarks():
        parsed = parse_input(table, "")
    assert isinstance(parsed, Variable)
    return parsed.distribution


def _process_parameters(
    name: str, uncertain: Variable, sample: ProcessSample
) -> Iterator[Parameter]:
    """Yield the mean of a process, and its standard deviation or coefficient of variation."""
    table, rebuild = _table_and_builder(uncertain)

    def log_ratios_with(key: str, value: float) -> Array:
        changed = rebuild({**table, key: value})
        assert isinstance(changed, Process)
        return sample.log_ratios(changed)

    for key in ("mean", "std", "cov"):
        if key in table:
            log_ratios = partial(log_ratios_with, key)
            yield Parameter(name, key, table[key], sample.process.std, log_ratios)


def _multivariate_normal_parameters(
    name: str, uncertain: Variable, distribution: MultivariateNormal, u: Array
) -> Iterator[Parameter]:
    """Yield a factor on all the spreads and, where possible, each component's mean and std."""
    sample = MultivariateNormalSample.of(distribution, u)
    stds = np.linalg.norm(distribution.factor, axis=1)

    def std_log_ratios(mask: Array | float, old: float, new: float) -> Array:
        if new <= 0:
            raise InputError("a standard deviation must be positive")
        return sample.log_ratios(0.0, 1 + mask * (new / old - 1))

    def mean_log_ratios(mask: Array, old: float, new: float) -> Array:
        return sample.log_ratios(mask * (new - old) / stds, 1.0)

    yield Parameter(name, "spread", 1.0, 1.0, partial(std_log_ratios, 1.0, 1.0))
    if "covariance" in uncertain.source and sample.rank == len(stds) <= MAX_VARIED_ENTRIES:
        components = zip(distribution.mean, stds, np.eye(len(stds)), strict=True)
        for k, (mean, std, mask) in enumerate(components):
            yield Parameter(name, f"mean[{k}]", mean, std, partial(mean_log_ratios, mask, mean))
            yield Parameter(name, f"std[{k}]", std, std, partial(std_log_ratios, mask, std))

"""The parameters of a model's inputs, as the user stated them, and how each reweights a sample."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..core.correlation import Stated, measure_of
from ..core.distribution import Distribution, MultivariateNormal
from ..core.inputs import Inputs, Variable
from ..core.numerics import Array
from ..distributions.reweighting import Cells, Joint
from ..reading.errors import InputError
from ..reading.remarks import remarks
from .build import variable

_LOCATIONS = {"mean", "mu", "location", "loc", "mode", "low", "high"}
CORRELATION = "correlation"
# A joint law of more entries than this has only the one parameter that stretches them all. No more
# correlations than this are varied either.
MOST_ENTRIES = 20


class WidenedError(Exception):
    """The input could now take values that the sample has never seen."""


@dataclass(frozen=True)
class Parameter:
    input: str
    name: str
    value: float
    spread: float
    """Of the input."""
    log_ratios: Callable[[float], Array]
    """Of each point's density, at another value. Raises `InputError` at an impossible one."""

    @property
    def is_location(self) -> bool:
        return self.name.split("[")[0] in _LOCATIONS

    @property
    def group(self) -> int:
        """0 for a spread or a shape, 1 for a location, and 2 for a correlation."""
        return 2 if self.name == CORRELATION else int(self.is_location)

    @property
    def is_relative(self) -> bool:
        """Whether a change makes sense as a share of the value."""
        small = self.is_location and abs(self.value) < self.spread / 2
        return bool(self.value) and not small and self.name not in ("mu", CORRELATION)

    @property
    def scale(self) -> float:
        return abs(self.value) if self.is_relative else 1.0 if self.name == "mu" else self.spread


def parameters(inputs: Inputs, points: Array) -> Iterator[Parameter]:
    z = inputs.correlated(points)
    for name, each in inputs.variables.items():
        if isinstance(each.distribution, MultivariateNormal):
            yield from _of_joint(name, each, each.distribution, points[:, inputs.columns[name]])
        elif not each.distribution.joint_size:
            yield from _of_single(name, each, Cells.of(inputs, name, z))
    for index, (first, second, value) in enumerate(inputs.stated_correlations[:MOST_ENTRIES]):
        reweigh = partial(_with_correlation, inputs, index, z)
        yield Parameter(f"{first} and {second}", CORRELATION, float(value), 1.0, reweigh)


def _with_correlation(inputs: Inputs, index: int, z: Array, value: float) -> Array:
    """In the measure that the user gave."""
    if abs(value) >= 1:
        raise InputError("a correlation must lie between -1 and 1")
    pairs, (first, second, old) = list(inputs.correlations), inputs.stated_correlations[index]
    pairs[index] = first, second, Stated.of(value, measure_of(old))
    return Inputs(inputs.variables, pairs).copula_log_density(z) - inputs.copula_log_density(z)


def _of_single(name: str, given: Variable, cells: Cells) -> Iterator[Parameter]:
    law, (table, rebuilt) = given.distribution, _statement(given)
    spread, (low, high) = float(np.ptp(law.from_normal(np.array([-1.0, 1.0]))) / 2), law.support

    def log_ratios(changed: Callable[[float], Mapping[str, Any]], value: float) -> Array:
        new = rebuilt({**table, **changed(value)})
        if not (new.whole or (low <= new.support[0] and new.support[1] <= high)):
            raise WidenedError
        return cells.log_ratios(new)

    for key, value in table.items():
        if type(value) in (int, float) and key != "size" and np.isfinite(value):
            changed = partial(dict.fromkeys, [key])
            yield Parameter(name, key, value, spread or 1.0, partial(log_ratios, changed))
    if table.get("distribution") == "discrete":
        chances = np.array(table.get("probabilities", [1.0] * len(table["values"])), float)
        chances /= chances.sum()
        for k in np.flatnonzero((chances > 0) & (chances < 1))[:MOST_ENTRIES]:
            reweigh = partial(log_ratios, partial(_with_chance, chances, k))
            yield Parameter(name, f"probabilities[{k}]", float(chances[k]), 1.0, reweigh)


def _with_chance(chances: Array, index: int, value: float) -> dict[str, Any]:
    """The others keep their proportions."""
    changed = chances * (1 - value) / (1 - chances[index])
    changed[index] = value
    return {"probabilities": changed.tolist()}


def _statement(given: Variable) -> tuple[Mapping[str, Any], Callable[[Any], Distribution]]:
    """Its table, and what makes a law of such a table."""

    def law_of(table: Any) -> Distribution:
        with remarks():
            made = variable(table, "")
        assert isinstance(made, Variable)
        return made.distribution

    table = {**given.source, **given.files}
    if "arguments" in table:
        family = given.distribution.law.dist  # type: ignore[attr-defined]
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        table |= zip(names, np.ravel(table.pop("arguments")).tolist(), strict=False)
    try:
        law_of(table)
    except InputError:
        # A model that brings its own inputs need not describe them as a scenario would.
        return given.distribution.model_dump(), type(given.distribution).parse
    return table, law_of


def _of_joint(name: str, given: Variable, law: MultivariateNormal, u: Array) -> Iterator[Parameter]:
    joint, stds = Joint.of(law, u), np.linalg.norm(law.factor, axis=1)

    def stretched(which: Array | float, old: float, new: float) -> Array:
        if new <= 0:
            raise InputError("a std must be positive")
        return joint.log_ratios(0.0, 1 + which * (new / old - 1))

    def shifted(which: Array, old: float, new: float) -> Array:
        return joint.log_ratios(which * (new - old) / stds, 1.0)

    yield Parameter(name, "spread", 1.0, 1.0, partial(stretched, 1.0, 1.0))
    if "covariance" in given.source and joint.rank == len(stds) <= MOST_ENTRIES:
        for k, (mean, std, which) in enumerate(zip(law.mean, stds, np.eye(len(stds)), strict=True)):
            yield Parameter(name, f"mean[{k}]", mean, std, partial(shifted, which, mean))
            yield Parameter(name, f"std[{k}]", std, std, partial(stretched, which, std))

"""Outputs with several components: their lengths, and their columns in a table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ..reading.errors import InputError, ModelError
from .numerics import Array

_COMPONENT_TITLE = re.compile(r"(.*\S)\s*\[\s*([0-9]{1,9})\s*\]")


def common_shape(name: str, parts: Sequence[Array]) -> tuple[int, ...]:
    """Return the shape of one sample of an output, given its values in several batches.

    A part that holds only NaN may have any shape, since a failed call need not know the length.
    """
    shapes = {part.shape[1:] for part in parts}
    if len(shapes) == 1:
        return shapes.pop()
    known = {part.shape[1:] for part in parts if not np.isnan(part).all()}
    if len(known) > 1:
        raise changed_length_error(name, min(known), max(known))
    return max(known or shapes)


def with_shape(values: Array, shape: tuple[int, ...]) -> Array:
    """Return an output in the shape from `common_shape`, which only failed calls can lack."""
    if values.shape[1:] == shape:
        return values
    return np.full((len(values), *shape), np.nan)


def changed_length_error(name: str, first: tuple[int, ...], second: tuple[int, ...]) -> ModelError:
    """Return the error for an output whose samples had two different shapes."""
    return ModelError(
        f"the output {name!r} has {describe_length(first)} in one call and "
        f"{describe_length(second)} in another; give it the same length in every call, for example "
        "by interpolating a history to fixed times or by repeating its last value"
    )


def describe_length(shape: tuple[int, ...]) -> str:
    """Return the length of one sample of an output in words."""
    return f"{shape[0]:,} components" if shape else "a single number"


def as_rows(values: Array) -> Array:
    """Return an output as an `(n, components)` array, even if it is a scalar."""
    return values if values.ndim > 1 else values[:, None]


def describe_nan(name: str, components: Array) -> str:
    """Say which components are NaN in one sample of a vector output."""
    indices = np.flatnonzero(np.isnan(components))
    if len(indices) == len(components):
        return f"every component of the output {name} is NaN"
    if len(indices) == 1:
        return f"the output {name}[{indices[0]}] is NaN"
    return f"the output {name}[{indices[0]}] is NaN, the first of {len(indices):,} such components"


def scalar_columns(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Return one column for each scalar, and `name[0]`, `name[1]` and so on for each vector."""
    columns: dict[str, Array] = {}
    for name, values in arrays.items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}[{index}]": column for index, column in enumerate(values.T)}
    return columns


def split_title(title: str) -> tuple[str, int | None]:
    """Return the name and the index in a title such as `life[3]`. Other titles have no index."""
    match = _COMPONENT_TITLE.fullmatch(title)
    return (match[1], int(match[2])) if match else (title, None)


def component_order(name: str, indices: Iterable[int]) -> list[int]:
    """Return the order that sorts a vector's columns, whose titles have these indices."""
    found = list(indices)
    order = sorted(range(len(found)), key=found.__getitem__)
    for expected, position in enumerate(order):
        if found[position] < expected:
            raise InputError(f"the column {name}[{found[position]}] occurs twice; keep one")
        if found[position] > expected:
            raise InputError(
                f"the column {name}[{expected}] is missing; number the components of a vector "
                "from 0, without gaps"
            )
    return order


def without_mask(values: Any) -> Any:
    """Replace the masked values of a masked array by NaN, and return anything else unchanged."""
    if type(values).__module__.startswith("numpy.ma") and values.dtype.kind in "biuf":
        return values.astype(float).filled(np.nan)
    return values


def from_columns(columns: Array) -> Array:
    """Return an `(n, components)` array as an output. A single column is a scalar."""
    return columns[:, 0] if columns.shape[1] == 1 else columns

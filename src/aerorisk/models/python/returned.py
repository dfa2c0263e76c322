"""Converting what a Python function returned for one output into an array."""

from typing import Any

import numpy as np

from ...core.numerics import Array
from ...core.vectors import from_columns, without_mask
from ...reading.errors import ModelError, short_repr

_REQUIREMENT = (
    "the function must give one real number per sample, or one row of components, or a dict of "
    "such outputs"
)


def from_pandas(returned: Any, vectorized: bool) -> Any:
    """Return the columns of a data frame, or the labelled entries of one row, as a dictionary."""
    if not hasattr(returned, "to_numpy"):
        return returned
    if vectorized and _is_shuffled(returned.index):
        raise ModelError(
            "the function returned its rows in another order than the samples; undo any sorting "
            "with sort_index()"
        )
    is_row = not vectorized and all(isinstance(label, str) for label in returned.index)
    return dict(returned.items()) if hasattr(returned, "columns") or is_row else returned


def _is_shuffled(index: Any) -> bool:
    """Return whether a pandas index numbers its rows from zero, but not in order."""
    labels = np.asarray(index)
    if labels.dtype.kind not in "iu" or index.is_monotonic_increasing:
        return False
    return np.array_equal(np.sort(labels), np.arange(len(labels)))


def as_output(name: str, returned: Any, count: int, vectorized: bool) -> Array:
    """Return an output with the shape `(count,)` or `(count, components)`, or raise."""
    try:
        values = np.asarray(without_mask(returned))
    except ValueError:
        raise ModelError(
            f"the rows of the output {name!r} have different lengths; give it the same length for "
            "every sample, for example by interpolating a history to fixed times"
        ) from None

    if values.dtype.kind in "biuf" and values.ndim <= 2 and values.size:
        has_row_per_sample = values.ndim == 2 and len(values) == count
        # A vectorised function may have squeezed the sample axis out of a batch of one.
        is_one_vector = count == 1 and (values.ndim == 1 or (not vectorized and 1 in values.shape))
        if values.size == count or has_row_per_sample or is_one_vector:
            return from_columns(values.astype(float).reshape(count, -1))
        if vectorized and values.shape[1:] == (count,):
            raise ModelError(
                f"{_REQUIREMENT}, but for {count} sample(s) {name!r} had the shape {values.shape}, "
                "with a column for each sample; transpose it, or use np.column_stack. If these "
                "are separate outputs, return a dict, or a tuple with outputs = [...] in [model]"
            )

    hint = "; if it takes one sample per call, set vectorized = false" if vectorized else ""
    found = f"an array of shape {values.shape}" if values.ndim > 1 else short_repr(returned)
    if values.dtype.kind == "c":
        found, hint = "complex", "; look for the root or the logarithm of a negative number"
    elif values.ndim > 2:
        hint = "; reshape it to (samples, components)"
    elif returned is None:
        hint = "; return NaN for a call that fails"
    elif vectorized and values.ndim == 1 and 1 < len(values) < count:
        found = f"an array of {len(values):,} values"
        hint = "; if it drops samples, give NaN for them instead"
    raise ModelError(f"{_REQUIREMENT}, but for {count} sample(s) {name!r} was {found}{hint}")

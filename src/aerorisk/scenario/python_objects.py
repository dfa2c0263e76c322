"""Converting the objects that a Python user holds into the plain values of a scenario."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..core.numerics import Array
from ..reading.errors import InputError, join_names


def as_plain_value(value: Any) -> Any:
    """Convert an array, a pandas object, a path or a multivariate normal. Leave anything else."""
    if getattr(getattr(value, "dtype", None), "kind", None) in ("m", "M"):
        raise InputError(
            "dates and durations have no unit as numbers; convert them first, as in "
            'durations / np.timedelta64(1, "h")'
        )
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if _is_frame(value):
        return _matrix(value).tolist() if _is_square(value) else value.to_csv(index=False)
    if hasattr(value, "to_numpy"):
        return value.to_numpy(na_value=np.nan, dtype=float).tolist()
    if type(value).__name__ == "multivariate_normal_frozen":
        return {"distribution": "multivariate-normal", "mean": value.mean, "covariance": value.cov}
    return value


def with_labels_applied(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scenario's table without losing what the labels of its pandas objects say.

    A table of runs keeps its index, whose gaps show dropped runs. Vectors and matrices with the
    same labels are put in one order, which is that of `between` or else of the first of them.
    """
    changed = dict(table) | _fits_on_one_index(table)
    order = table.get("between") if "matrix" in table else None
    for key, value in table.items():
        if not hasattr(value, "loc") or key == "data":
            continue
        if key == "file":
            raise InputError("file takes the path of a file; give a data frame as table")
        if key == "table":
            changed[key] = value.to_csv(index=list(value.index) != list(range(len(value))))
        elif all(isinstance(label, str) for label in _labels(value)):
            order = _labels(value) if order is None else list(order)
            changed[key] = _in_order(value, order, key)
    return changed


def _fits_on_one_index(inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the inputs that are fitted to series, with the values of each label in the same row.

    Their correlation can then be tested although one of them was sorted or has lost some rows.
    """
    series = {
        name: entry["data"]
        for name, entry in inputs.items()
        if isinstance(entry, Mapping) and "distribution" in entry and _is_series(entry.get("data"))
    }
    series = {name: each for name, each in series.items() if each.index.is_unique}
    if len(series) < 2:
        return {}
    labels = list(dict.fromkeys(label for each in series.values() for label in each.index))
    aligned = {}
    for name, each in series.items():
        by_label = dict(zip(each.index, as_plain_value(each), strict=True))
        aligned[name] = {**inputs[name], "data": [by_label.get(label) for label in labels]}
    return aligned


def _is_series(value: Any) -> bool:
    return hasattr(value, "to_numpy") and hasattr(value, "to_list") and hasattr(value, "loc")


def _labels(value: Any) -> list[Any]:
    return list(value.columns if _is_frame(value) else value.index)


def _in_order(value: Any, order: list[str], key: str) -> Any:
    """Put a labelled vector or matrix in this order, unless its labels are all different ones."""
    labels = _labels(value)
    if set(labels).isdisjoint(order):
        return value
    if sorted(labels) != sorted(order):
        raise InputError(
            f"{key} has the labels {join_names(labels)}, but needs {join_names(order)}"
        )
    rows = [labels.index(label) for label in order]
    if not _is_frame(value):
        return value.to_numpy()[rows]
    if len(value) != len(labels):
        return value
    return _matrix(value)[np.ix_(rows, rows)]


def _matrix(frame: Any) -> Array:
    """Return the values of a data frame, with its rows in the order of its columns if it can."""
    return np.asarray(frame.loc[list(frame.columns)] if _is_square(frame) else frame, float)


def refuse_bare_columns(inputs: Any) -> None:
    """Refuse a pandas series as an input, since measured data would be taken for a constant."""
    for name, entry in inputs.items() if isinstance(inputs, Mapping) else ():
        if hasattr(entry, "to_numpy") and hasattr(entry, "to_list"):
            raise InputError(
                f"inputs.{name} is a pandas series. To fit a distribution to it, give "
                '{"distribution": "normal", "data": series}. For a constant vector, give '
                "series.to_list()"
            )


def _is_frame(value: Any) -> bool:
    return hasattr(value, "to_csv") and hasattr(value, "columns")


def _is_square(frame: Any) -> bool:
    """Return whether a data frame is a matrix, with the same labels on both sides."""
    return len(frame) == len(frame.columns) and set(frame.index) == set(frame.columns)


def is_matrix(value: Any) -> bool:
    """Return whether a correlation is given as a matrix, and not as tables."""
    rows = as_plain_value(value)
    is_nested = isinstance(rows, list | tuple) and bool(rows) and np.ndim(rows[0]) == 1
    return is_nested or _is_frame(value)


def correlation_table(matrix: Any, inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `[[correlation]]` table of a matrix.

    Its rows are the uncertain inputs in their order, unless it is a data frame that names them.
    """
    if _is_frame(matrix):
        names, matrix = list(matrix.columns), _matrix(matrix)
    else:
        names = [name for name, entry in inputs.items() if _is_uncertain(entry)]
    rows = np.asarray(matrix, float).tolist()
    if len(rows) != len(names):
        raise InputError(
            f"correlation has {len(rows)} rows, but there are {len(names)} uncertain inputs; give "
            'a row for each, or name them with {"between": [...], "matrix": ...}'
        )
    return {"between": names, "matrix": rows}


def _is_uncertain(entry: Any) -> bool:
    if isinstance(entry, Mapping):
        return "distribution" in entry
    return not isinstance(entry, int | float | list)


def as_seed(seed: "int | np.random.Generator | None") -> int | None:
    """Return a seed that a result can record. A generator gives one, and so moves on."""
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**53))
    return int(seed) if isinstance(seed, np.integer) else seed

"""Reading `earlier_calls`, a table of model evaluations that were made before this run."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.calls import unscored_batch
from ..core.model import Model
from ..core.numerics import Array
from ..core.sample import Batch
from ..core.vectors import component_order, from_columns, split_title
from ..reading.cells import is_number
from ..reading.columns import title_words
from ..reading.errors import InputError, join_names
from ..reading.remarks import remark
from ..reading.tables import Table

# The relative tolerance for matching a constant, so that a value written with six digits matches.
CONSTANT_TOLERANCE = 1e-5
# The title of the column in which `calls.csv` gives the reason why a call failed.
FAILURE_COLUMN = "reason for failure"


@dataclass(frozen=True)
class EarlierCalls:
    """The rows of the user's table, with the values that the ranged numbers had in each."""

    batch: Batch
    columns: Mapping[str, Array]
    """The table's columns for ranged constants and for ranged keys of the model."""

    def matching(self, values: Mapping[str, float]) -> Batch:
        """Return the rows that were run with these values of the ranged numbers."""
        matches = np.ones(len(self.batch), bool)
        for label, column in self.columns.items():
            matches &= np.isclose(column, values[label], rtol=CONSTANT_TOLERANCE, atol=0)
        return self.batch[matches]


def read_calls(text: str, model: Model, ranged: Collection[str] = ()) -> EarlierCalls:
    """Return the rows that have the model's constants, apart from those that are `ranged`."""
    inputs = model.inputs
    header_pattern = "|".join(map(Table.name_of, inputs.labels[:50]))
    table = Table.parse(text, "every uncertain input", header_pattern)
    titles = table.data_columns([*inputs.labels, *model.outputs])
    constants = inputs.flat_constants
    all_labels = {*inputs.labels, *constants, *ranged, *model.outputs}

    def column_for(label: str) -> str | None:
        return _find_column(label, titles, all_labels)

    x = np.column_stack([table.numbers(column_for(label), label) for label in inputs.labels])
    matches = np.ones(len(x), bool)
    for label, value in constants.items():
        if label not in ranged and (column := column_for(label)):
            matches &= np.isclose(table.numbers(column), value, rtol=CONSTANT_TOLERANCE, atol=0)

    found = {label: column_for(label) for label in ranged}
    columns = {label: table.numbers(column)[matches] for label, column in found.items() if column}
    if column := _find_column(FAILURE_COLUMN, titles, all_labels):
        table.texts(column)

    vectors = _vector_columns(table, all_labels)
    output_columns = {}
    for label in model.outputs:
        if column := column_for(label):
            output_columns[label] = [column]
        elif name := _find_column(label, {name: name for name in vectors}, all_labels):
            output_columns[label] = _in_order(name, vectors[name])
    if not output_columns:
        # The names of a function's outputs are not known until it has been called.
        for title, column in _unused_numeric_columns(table, titles).items():
            name, index = split_title(title)
            if index is None or name not in vectors:
                output_columns[title] = [column]
            elif name not in output_columns:
                output_columns[name] = _in_order(name, vectors[name])
    if not output_columns:
        raise InputError(f"has no column for an output ({join_names(model.outputs or ['value'])})")
    outputs = {label: _read_output(table, names) for label, names in output_columns.items()}

    table.report_unused()
    if not matches.all():
        remark(
            "unused-rows",
            f"{np.sum(~matches)} row(s) have other constants than the scenario, and are left out.",
        )
    return EarlierCalls(unscored_batch(x, outputs)[matches], columns)


def _vector_columns(table: Table, all_labels: Collection[str]) -> dict[str, dict[str, int]]:
    """Return, for each name in titles such as `life[3]`, the index that each column holds."""
    vectors: dict[str, dict[str, int]] = {}
    # Blank columns are included, because a component may be NaN in every call.
    for column, title in zip(table.header, table.titles, strict=False):
        name, index = split_title(title)
        if index is not None and column not in table.used and title not in all_labels:
            vectors.setdefault(name, {})[column] = index
    return vectors


def _in_order(name: str, indices: Mapping[str, int]) -> list[str]:
    """Return the columns of a vector in the order of its components."""
    columns = list(indices)
    return [columns[rank] for rank in component_order(name, indices.values())]


def _read_output(table: Table, columns: list[str]) -> Array:
    return from_columns(np.column_stack([table.numbers(column, gaps=True) for column in columns]))


def _find_column(label: str, titles: Mapping[str, str], all_labels: Collection[str]) -> str | None:
    """Return the column whose title is `label`, or else one whose title has the same words."""
    columns = [column for column, title in titles.items() if title.lstrip("'") == label]
    if not columns:
        columns = [
            column
            for column, title in titles.items()
            if title_words(title) == title_words(label) and title not in all_labels
        ]
    if len(columns) > 1:
        raise InputError(f"has two columns for {label}; keep one")
    return columns[0] if columns else None


def _unused_numeric_columns(table: Table, titles: Mapping[str, str]) -> dict[str, str]:
    """Return, by title, the columns that have not been read and contain at least one number."""
    columns = {}
    for column, title in titles.items():
        index = table.header.index(column)
        if column not in table.used and any(is_number(row[index]) for _, row in table.rows):
            columns[title] = column
    return columns

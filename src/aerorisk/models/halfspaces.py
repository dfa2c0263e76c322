"""A union of half-spaces."""

import re
import warnings
from contextlib import suppress
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from ..core.inputs import Inputs, Variable
from ..core.model import Context, Model, ModelSpec
from ..core.numerics import Array, blocks
from ..core.structure import Halfspaces
from ..distributions.continuous import Normal
from ..reading.columns import search_words, title_words
from ..reading.errors import InputError, join_names
from ..reading.files import MEGABYTE
from ..reading.remarks import remark
from ..reading.tables import Table
from . import TEMPLATES

# The size limit of a file of normals or offsets.
MAX_BYTES = 512 * MEGABYTE
# Titles that mark a column as offsets.
_OFFSET = "offsets?|rhs|thresholds?|limits?|bounds?"


class HalfspacesModel(Model, Halfspaces):
    """A model whose output is positive where x lies in any of the half-spaces."""

    outputs = ("excess",)
    questions = ({"name": "union", "output": "excess", "above": 0.0},)
    parallel = False

    def __init__(self, inputs: Inputs, normals: Array, offsets: Array) -> None:
        self.inputs = inputs
        self.normals = normals
        self.offsets = offsets

    def __call__(self, x: Array) -> dict[str, Array]:
        excesses = [
            (block @ self.normals.T - self.offsets).max(axis=1)
            for block in blocks(x, len(self.offsets))
        ]
        return {"excess": np.concatenate(excesses)}


class HalfspacesSpec(ModelSpec):
    """The largest of normal·x - offset over many rows. With no inputs, x is standard normal."""

    normals: str | Annotated[list[Annotated[list[float], Field(min_length=1)]], Field(min_length=1)]
    """The normals, inline or as a CSV file. A header names either every input once or none, in
    which case the columns are the inputs in order. With no inputs, x is standard normal."""
    offsets: str | float | list[float]
    """The offsets, inline or as a CSV file. A first column of labels only pairs the rows of the two
    files. The output `excess` is max(normal·x − offset)."""

    template = TEMPLATES / "halfspaces.toml"

    def build(self, context: Context) -> HalfspacesModel:
        if not isinstance(self.normals, str) and len(set(map(len, self.normals))) > 1:
            raise InputError("model.normals must have rows of one length")
        normals, normal_rows = _load(self.normals, context, context.inputs.labels)
        offsets, offset_rows = _load(self.offsets, context, None)
        if normal_rows != offset_rows and sorted(normal_rows) == sorted(offset_rows):
            # Both files label the same rows, in different orders.
            ranks = np.argsort(np.argsort(normal_rows))
            offsets = offsets[np.argsort(offset_rows)[ranks]]
        count, width = normals.shape
        inputs = context.inputs
        if not inputs.sizes:
            standard = Variable(
                Normal(mean=0, std=1),
                width,
                {"distribution": "normal", "mean": 0, "std": 1, "size": width},
            )
            inputs = context.own_inputs("halfspaces", {"x": standard})
        if inputs.constants or width != inputs.dimension:
            raise InputError(
                f"model.normals has {width} columns; give that many uncertain inputs, and no "
                "constants"
            )
        if offsets.ndim and (offsets.size != count or count not in offsets.shape):
            raise InputError(f"model.offsets must be one number, or {count}: one for each normal")
        return HalfspacesModel(inputs, normals, np.zeros(count) + offsets.ravel())


def _load(value: object, context: Context, labels: list[str] | None) -> tuple[Array, list[str]]:
    """Return the numbers and row labels of a key that holds either numbers or a file name."""
    if isinstance(value, str):
        return context.read(value, partial(_parse_matrix, labels=labels), MAX_BYTES)
    return np.array(value), []


def _parse_matrix(text: str, labels: list[str] | None) -> tuple[Array, list[str]]:
    """Parse a file of normals or offsets, and return its numbers and its row labels.

    The columns of normals are put in the order of the inputs' `labels`. For offsets, `labels` is
    None.
    """
    with suppress(ValueError, UserWarning), warnings.catch_warnings():
        # A large file that a program wrote, with no header, does not need the checks of `Table`.
        warnings.simplefilter("error")
        plain = np.loadtxt(text.split("\n"), delimiter=",", ndmin=2, comments=None)
        if np.isfinite(plain).all() and not text.startswith("0,1,2"):
            return plain, []
    table = Table.of_numbers(text)
    columns = table.data_columns(labels or ())
    names = (
        _columns_in_input_order(columns, labels)
        if table.titles and labels is not None
        else list(columns)
    )
    rows = table.texts(table.header[0]) if table.header[0] not in columns else []
    return np.column_stack([table.numbers(name) for name in names]), rows


def _columns_in_input_order(columns: dict[str, str], labels: list[str]) -> list[str]:
    """Return the column names in the order of the inputs.

    A header must name either all of the inputs or none of them.
    """
    for spelling in (str, title_words):
        by_title = {spelling(title): name for name, title in columns.items()}
        if len(by_title) == len(columns) and sorted(by_title) == sorted(map(spelling, labels)):
            return [by_title[spelling(label)] for label in labels]
    titles = list(columns.values())
    stems = {label.split("[")[0] for label in labels}
    for title in titles:
        if re.fullmatch(_OFFSET, title_words(title)) and title not in labels:
            raise InputError(f"the column {title!r} is not part of a normal; give it as offsets")
    # The entries of one vector may be numbered from 1, or in any other increasing way.
    numbers = [[int(digits) for digits in re.findall(r"\d{1,9}", title)] for title in titles]
    if len(stems) <= 1 and all(numbers) and numbers == sorted(numbers):
        return list(columns)
    if not labels:
        remark(
            "columns-in-order", f"each of its columns ({join_names(titles)}) is taken as an input."
        )
        return list(columns)
    named = "|".join(filter(None, map(title_words, stems)))
    if any(search_words(named, title_words(title)) for title in titles):
        raise InputError(
            f"its header has {join_names(titles)}, and the inputs are {join_names(labels)}; "
            "give each input one column of exactly its name"
        )
    remark(
        "columns-in-order",
        f"its header ({join_names(titles)}) names no input, so the columns are taken as "
        f"{join_names(labels)}, in that order.",
    )
    return list(columns)

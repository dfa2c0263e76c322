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
from ..reading.columns import search_words, words
from ..reading.errors import InputError, listing
from ..reading.files import MEGABYTE
from ..reading.remarks import remark
from ..reading.tables import Table
from . import TEMPLATES

MAX_BYTES = 512 * MEGABYTE
_OFFSET = "offsets?|rhs|thresholds?|limits?|bounds?"


class HalfspacesModel(Model, Halfspaces):
    outputs = ("excess",)
    questions = ({"name": "union", "output": "excess", "above": 0.0},)
    parallel = False

    def __init__(self, inputs: Inputs, normals: Array, offsets: Array) -> None:
        self.inputs, self.normals, self.offsets = inputs, normals, offsets

    def __call__(self, x: Array) -> dict[str, Array]:
        parts = [
            (block @ self.normals.T - self.offsets).max(axis=1)
            for block in blocks(x, len(self.offsets))
        ]
        return {"excess": np.concatenate(parts)}


class HalfspacesSpec(ModelSpec):
    """The largest of normal·x - offset over many rows. With no inputs, x is standard normal."""

    normals: str | Annotated[list[Annotated[list[float], Field(min_length=1)]], Field(min_length=1)]
    offsets: str | float | list[float]

    template = TEMPLATES / "halfspaces.toml"

    def build(self, context: Context) -> HalfspacesModel:
        if not isinstance(self.normals, str) and len(set(map(len, self.normals))) > 1:
            raise InputError("model.normals must have rows of one length")
        (normals, first), (offsets, second) = (
            context.read(given, partial(_read, labels=labels), MAX_BYTES)
            if isinstance(given, str)
            else (np.array(given), [])
            for given, labels in ((self.normals, context.inputs.labels), (self.offsets, None))
        )
        if first != second and sorted(first) == sorted(second):
            offsets = offsets[np.argsort(second)[np.argsort(np.argsort(first))]]
        (count, width), inputs = normals.shape, context.inputs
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


def _read(text: str, labels: list[str] | None) -> tuple[Array, list[str]]:
    """Normals in the order of the inputs' `labels`, or else offsets; and the names of the rows."""
    with suppress(ValueError, UserWarning), warnings.catch_warnings():
        # A large file that a program wrote, with no header, needs none of the table's care.
        warnings.simplefilter("error")
        plain = np.loadtxt(text.split("\n"), delimiter=",", ndmin=2, comments=None)
        if np.isfinite(plain).all() and not text.startswith("0,1,2"):
            return plain, []
    table = Table.of_numbers(text)
    columns = table.data_columns(labels or ())
    names = _ordered(columns, labels) if table.titles and labels is not None else list(columns)
    rows = table.texts(table.header[0]) if table.header[0] not in columns else []
    return np.column_stack([table.numbers(name) for name in names]), rows


def _ordered(columns: dict[str, str], labels: list[str]) -> list[str]:
    """A header names all of the inputs, or none of them."""
    for spelling in (str, words):
        by_title = {spelling(title): name for name, title in columns.items()}
        if len(by_title) == len(columns) and sorted(by_title) == sorted(map(spelling, labels)):
            return [by_title[spelling(label)] for label in labels]
    titles, stems = list(columns.values()), {label.split("[")[0] for label in labels}
    for title in titles:
        if re.fullmatch(_OFFSET, words(title)) and title not in labels:
            raise InputError(f"the column {title!r} is no part of a normal; give it as offsets")
    # The entries of one vector may be numbered from 1, or in any other way that rises.
    numbers = [[int(each) for each in re.findall(r"\d{1,9}", title)] for title in titles]
    if len(stems) <= 1 and all(numbers) and numbers == sorted(numbers):
        return list(columns)
    if not labels:
        remark("columns-in-order", f"each of its columns ({listing(titles)}) is taken as an input.")
        return list(columns)
    named = "|".join(filter(None, map(words, stems)))
    if any(search_words(named, words(title)) for title in titles):
        raise InputError(
            f"its header has {listing(titles)}, and the inputs are {listing(labels)}; "
            "give each input one column of exactly its name"
        )
    remark(
        "columns-in-order",
        f"its header ({listing(titles)}) names no input, so the columns are taken as "
        f"{listing(labels)}, in that order.",
    )
    return list(columns)

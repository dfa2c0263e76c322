"""A model that is a finished Monte Carlo campaign: a table with a row for each independent run."""

import re
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ...core.inputs import Inputs
from ...core.model import Context, ModelSpec, TableModel
from ...core.numerics import Array
from ...core.results import Estimate, Notice
from ...distributions.continuous import Uniform
from ...reading.errors import InputError, located, unknown_name_error
from ...reading.files import MEGABYTE
from ...reading.remarks import remark, remarks_about
from ...reading.run_tables import RunTable, read_runs
from ...reading.spreadsheets import table_text
from .. import TEMPLATES
from ..formulas import Formulas
from .completeness import repeated_extreme, signs_of_missing_runs, status_columns
from .randomness import check_duplicates, check_origin, check_row_order, stale_row

MAX_TABLE_BYTES = 256 * MEGABYTE
_MISSING_RUNS_REMEDY = (
    "Give each crashed run a row with its number and blank outputs, so that `invalid` applies to "
    "it. If no crashed run is hidden, set accept_missing = true in [model]."
)


class RunsModel(TableModel):
    """Looks up a run by its line in the file, which is the model's only input."""

    methods = ("runs",)
    parallel = False
    assumptions = (
        "Each row of the table is an independent run, with inputs drawn from their true "
        "distributions, and no run was left out because of its result.",
    )

    def __init__(self, table: RunTable, spec: "RunsSpec") -> None:
        self.table = table
        self.lines = table.lines
        self.accepts_missing = spec.accept_missing
        self._formulas = list(spec.outputs.items())
        self.dispersed = spec.inputs
        """The columns that were the campaign's random inputs."""
        self.inputs = Inputs({"line": Uniform(low=0, high=float(table.lines[-1]))})
        self.outputs = list(table.columns)

    def __len__(self) -> int:
        return len(self.table.lines)

    def __bool__(self) -> bool:
        return True

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> list[Notice]:
        """Doubt an answer that ignores a column of statuses, or uses one with placeholders."""
        if self.accepts_missing:
            return []
        used = re.findall(r"\w+", f"{list(question.values())} {self._formulas}")
        signs = [
            f"The column {name} may mark runs that crashed, or weight the runs, and nothing uses "
            "it. If it was dispersed, list it in model.inputs."
            for name in status_columns(self.table)
            if name not in [*used, *self.dispersed]
        ]
        for name, values in self.table.columns.items():
            is_used = name in used or len(self.outputs) == 1
            is_read = name not in dict(self._formulas)
            if is_used and is_read and (value := repeated_extreme(values)) is not None:
                signs.append(f"Several runs have exactly {value:g} as {name}, as crashed ones may.")
            if is_used and is_read and (row := stale_row(values)) is not None:
                signs.append(
                    f"The run on line {self.lines[row]} has the same {name} as the one before it, "
                    "as it would if it had crashed and left the old output in place."
                )
        return [Notice("missing-runs", f"{sign} {_MISSING_RUNS_REMEDY}", True) for sign in signs]

    def rows_at(self, x: Array) -> Array:
        return np.minimum(np.searchsorted(self.table.lines, x[:, 0]), len(self) - 1)

    def __call__(self, x: Array) -> dict[str, Array]:
        rows = self.rows_at(x)
        return {name: values[rows] for name, values in self.table.columns.items()}


class RunsSpec(ModelSpec):
    """A table of finished Monte Carlo runs, in which every numeric column is an output.

    These findings make the answer unreliable:

    - `not-random`: the table is a `calls.csv` from a method that steers its calls towards the
      event, or a column's distribution changes from the first rows to the last. The latter test is
      skipped if the table is sorted by one of its columns.
    - `duplicate-rows`: more rows repeat than chance would give with so few digits, or a column
      repeats a few values, as in a designed experiment. Repeated rows are never dropped.
    - `missing-runs`: the table may hide crashed runs. The signs are gaps in the run numbers, a row
      with no run number, emptied rows or comments among the runs, a value such as -9999 or a
      repeated 0, a repeated average, a result that equals the previous run's, a time-out, a column
      of text with 2 to 8 different values or with a word such as `abort`, and an unused column of
      flags, exit codes or weights.

    Text in a numeric column is an error, and ranges are refused. `details.runs` holds the
    distribution of the output and up to 100 of the worst runs.
    """

    file: str | None = None
    """A table with a header and a row for each run: CSV, JSON Lines as RocketPy writes it, or an
    Excel workbook. Every numeric column is an output, and a title such as `Miss (m)` becomes
    `miss_m`."""
    table: str | None = None
    """The text of a short table, in place of `file`. From Python it may be a data frame."""
    outputs: dict[str, str] = Field(default_factory=dict)
    """Formulas of the columns, and of any constants in `[inputs]`."""
    inputs: list[str] = Field(default_factory=list)
    """The columns that were dispersed. The report ranks them by how well they separate the failing
    runs from the others."""
    random: bool = False
    """States that the rows are a plain random sample. That dismisses `not-random`, and makes
    `duplicate-rows` an ordinary warning."""
    accept_missing: bool = False
    """States that missing and crashed runs have no bearing on the verdict. That dismisses
    `missing-runs` and `favoured-failures`."""

    template = TEMPLATES / "runs.toml"

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if (self.file is None) == (self.table is None):
            raise InputError("give the runs in a file, or as the text of a table, but not both")
        return self

    def build(self, context: Context) -> RunsModel:
        if context.inputs.variables:
            raise InputError(
                "the runs have already been made, so [inputs] can hold only constants; name the "
                "dispersed columns in model.inputs"
            )
        if isinstance(context.nominal, RunsModel):
            columns = context.nominal.table.columns
            table = RunTable(
                {name: columns[name] for name in columns if name not in self.outputs},
                context.nominal.table.lines,
            )
        else:
            table = self._read(context)
        for name in self.inputs:
            if name not in table.columns:
                with located("model.inputs"):
                    raise unknown_name_error("column", name, table.columns)
        columns = table.columns | self._formulas(table, context.inputs)
        return RunsModel(RunTable(columns, table.lines), self)

    def _read(self, context: Context) -> RunTable:
        source = self.file or "model.table"
        with located(source), remarks_about(source):
            text = self.table or ""
            if self.file:
                text = table_text(context.read_bytes(self.file, MAX_TABLE_BYTES), self.file)
            table = read_runs(text)
            check_duplicates(table, self.random)
            for sign in () if self.accept_missing else signs_of_missing_runs(text, table):
                remark("missing-runs", f"{sign}. {_MISSING_RUNS_REMEDY}", unreliable=True)
            if self.random:
                return table
            if not self.file or check_origin(context.folder / self.file, context.files[self.file]):
                check_row_order(table)
        return table

    def _formulas(self, table: RunTable, inputs: Inputs) -> dict[str, Array]:
        count = len(table.lines)
        if taken := (self.outputs.keys() | inputs.constants.keys()) & table.columns.keys():
            raise InputError(f"{min(taken)} is already a column of the table; choose another name")
        sizes = dict.fromkeys(table.columns) | inputs.sizes
        formulas = Formulas.parse(self.outputs, sizes, "model.outputs.{}", allow_vectors=True)
        return formulas(table.columns | inputs.named(np.empty((count, 0))), count)

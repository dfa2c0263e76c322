"""Reading `earlier_calls`, a table of inputs and outputs."""

import numpy as np

from ..core.calls import unscored
from ..core.model import Model
from ..core.sample import Batch
from ..reading.cells import is_number
from ..reading.columns import words
from ..reading.errors import InputError, listing
from ..reading.remarks import remark
from ..reading.tables import Table

# Constants that were written with six digits are still the same.
SAME_CONSTANT = 1e-5


def read_calls(text: str, model: Model) -> Batch:
    """The rows that were run with the model's present constants."""
    inputs = model.inputs
    table = Table.parse(
        text, "every uncertain input", "|".join(map(Table.name_of, inputs.labels[:50]))
    )
    titles = table.data_columns([*inputs.labels, *model.outputs])

    def column(label: str) -> str | None:
        same = [n for n, title in titles.items() if title.lstrip("'") == label]
        same = same or [
            n for n, title in titles.items() if words(title) == words(label) and title not in known
        ]
        if len(same) > 1:
            raise InputError(f"has two columns for {label}; keep one")
        return same[0] if same else None

    constants = inputs.flat_constants
    known = {*inputs.labels, *constants, *model.outputs}
    x = np.column_stack([table.numbers(column(label), label) for label in inputs.labels])
    kept = np.ones(len(x), bool)
    for label, value in constants.items():
        if name := column(label):
            kept &= np.isclose(table.numbers(name), value, rtol=SAME_CONSTANT, atol=0)
    named = {label: name for label in model.outputs if (name := column(label))}
    if not named:
        # Only a call can tell what a function's outputs are called.
        cells = {name: [row[table.header.index(name)] for _, row in table.rows] for name in titles}
        named = {
            titles[n]: n for n in titles if n not in table.used and any(map(is_number, cells[n]))
        }
    if not named:
        raise InputError(f"has no column for an output ({listing(model.outputs or ['value'])})")
    outputs = {label: table.numbers(name, gaps=True) for label, name in named.items()}
    table.report_unused()
    if not kept.all():
        remark("unused-rows", f"{np.sum(~kept)} row(s) have other constants, and are left out.")
    return unscored(x, outputs)[kept]

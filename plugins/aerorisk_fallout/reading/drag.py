"""Drag coefficients against Mach number, as teams and their programs save them."""

import re
from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

# Nothing falls faster, so a larger number is a speed or a time.
FASTEST_MACH = 100
# A tumbling body on its smallest area stays well under this.
MOST_DRAG = 100
# Values at one Mach number that differ by more than this share get a warning.
SAME_DRAG = 0.02
_MACH = Column("mach", "mach( number| no)?")
_DRAG = Column(
    "drag_coefficient",
    "c ?d|drag( coefficient| coeff?)?|coefficient drag",
    harmless="total|(random|end over end)( tumbling)?|tumbling|on lx ?d|dimensionless",
)
# Mach as a word of a plain line, or as a whole cell of a comment.
_HEADER = re.compile(r"^[^#\n]*\bmach|^#+ *(.*[,;\t] *)?mach\w*( +\w+)? *([,;\t]|$)", re.I | re.M)
# A body that falls has no thrust.
_UNPOWERED = replace(_DRAG, pattern=rf"({_DRAG.pattern}) (power ?off|coast)")


def read_drag(text: str) -> Array:
    """Rows of Mach number and coefficient, with the first rising."""
    if _HEADER.search(text[:100_000]):
        table = Table.parse(text, "mach", r"mach(_\w+)?")
        mach = table.take(_MACH).numbers
        drag = table.take(_UNPOWERED if table.has(_UNPOWERED) else _DRAG).numbers
    else:
        table = Table.of_numbers(text)
        titled = re.search(r"^[^#\n]*[a-df-z]", text, re.IGNORECASE | re.MULTILINE)
        if (table.titles and titled) or len(names := table.data_columns()) != 2:
            raise InputError(
                "needs a header that names mach and drag_coefficient, or just those two columns"
            )
        mach, drag = map(table.numbers, names)
        remark("columns-in-order", "it has no header, and is read as Mach number, then drag.")
    if mach.max() > FASTEST_MACH:
        raise InputError(f"has a Mach number of {mach.max():g}; if that is a speed, convert it")
    if drag.max() > MOST_DRAG:
        raise InputError(
            f"has a drag coefficient of {drag.max():g}; if that is a force, convert it"
        )
    machs, owners = np.unique(mach, return_inverse=True)
    means = np.bincount(owners, drag) / np.bincount(owners)
    if (spread := np.abs(drag - means[owners]).max()) > 1e-9:
        _refuse_third_variable(table, owners)
    if spread > SAME_DRAG * np.abs(means).mean():
        message = (
            f"it repeats Mach numbers, with drags up to {spread:.2g} from the mean that is used."
        )
        remark("repeated-rows", message)
    table.report_unused()
    return np.column_stack([machs, means])


def _refuse_third_variable(table: Table, owners: Array) -> None:
    """A column that takes a few values over again, at each Mach number, is a setting."""
    for name in table.unused():
        cells = [row[table.header.index(name)] for _, row in table.rows]
        varies = len(set(zip(owners, cells, strict=True))) > owners.max() + 1
        if varies and 2 * len(set(cells)) <= len(cells):
            raise InputError(
                f"its drag depends on {name} as well as on Mach; keep the rows of one {name}"
            )

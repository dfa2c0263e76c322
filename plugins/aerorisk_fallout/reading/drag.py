"""Reading tables of drag coefficient against Mach number, as teams and their programs save them."""

import re
from dataclasses import replace

import numpy as np

from aerorisk import Array, Column, InputError, Table, remark

# Nothing falls faster than this, so a larger number must be a speed or a time.
MAX_MACH = 100
# Even a tumbling body, referred to its smallest area, stays well under this drag coefficient.
MAX_DRAG_COEFFICIENT = 100
# Coefficients at the same Mach number get a warning if they differ by more than this share.
REPEAT_TOLERANCE = 0.02
_MACH = Column("mach", "mach( number| no)?")
_DRAG = Column(
    "drag_coefficient",
    "c ?d|drag( coefficient| coeff?)?|coefficient drag",
    harmless="total|(random|end over end)( tumbling)?|tumbling|on lx ?d|dimensionless",
)
# A header has "Mach" as a word of a plain line, or as a whole cell of a comment.
_HEADER = re.compile(r"^[^#\n]*\bmach|^#+ *(.*[,;\t] *)?mach\w*( +\w+)? *([,;\t]|$)", re.I | re.M)
# A power-off column is preferred, because a falling body has no thrust.
_UNPOWERED = replace(_DRAG, pattern=rf"({_DRAG.pattern}) (power ?off|coast)")


def read_drag(text: str) -> Array:
    """Return rows of Mach number and drag coefficient, by increasing Mach number.

    Coefficients that are given for the same Mach number are averaged.
    """
    table, mach, drag = _read_columns(text)
    if mach.max() > MAX_MACH:
        raise InputError(f"has a Mach number of {mach.max():g}; if that is a speed, convert it")
    if drag.max() > MAX_DRAG_COEFFICIENT:
        raise InputError(
            f"has a drag coefficient of {drag.max():g}; if that is a force, convert it"
        )
    unique_mach, mach_indices = np.unique(mach, return_inverse=True)
    means = np.bincount(mach_indices, drag) / np.bincount(mach_indices)
    spread = np.abs(drag - means[mach_indices]).max()
    if spread > 1e-9:
        _refuse_third_variable(table, mach_indices)
    if spread > REPEAT_TOLERANCE * np.abs(means).mean():
        remark(
            "repeated-rows",
            "it repeats Mach numbers. The mean drag coefficient of each is used, from which the "
            f"rows differ by up to {spread:.2g}.",
        )
    table.report_unused()
    return np.column_stack([unique_mach, means])


def _read_columns(text: str) -> tuple[Table, Array, Array]:
    """Return the table, its Mach numbers and its drag coefficients. It need not have a header."""
    if _HEADER.search(text[:100_000]):
        table = Table.parse(text, "mach", r"mach(_\w+)?")
        mach = table.take(_MACH).numbers
        drag = table.take(_UNPOWERED if table.has(_UNPOWERED) else _DRAG).numbers
        return table, mach, drag
    table = Table.of_numbers(text)
    has_words = re.search(r"^[^#\n]*[a-df-z]", text, re.IGNORECASE | re.MULTILINE)
    names = table.data_columns()
    if (table.titles and has_words) or len(names) != 2:
        raise InputError(
            "needs a header that names mach and drag_coefficient, or just those two columns"
        )
    mach, drag = map(table.numbers, names)
    remark("columns-in-order", "it has no header, and is read as Mach number, then drag.")
    return table, mach, drag


def _refuse_third_variable(table: Table, mach_indices: Array) -> None:
    """Raise an error if the drag also depends on a setting, such as the deployment of a brake.

    A setting is a column that repeats a few values, and that varies at a single Mach number.
    """
    for name in table.unused():
        cells = [row[table.header.index(name)] for _, row in table.rows]
        varies = len(set(zip(mach_indices, cells, strict=True))) > mach_indices.max() + 1
        if varies and 2 * len(set(cells)) <= len(cells):
            raise InputError(
                f"its drag depends on {name} as well as on Mach; keep the rows of one {name}"
            )

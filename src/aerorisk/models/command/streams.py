"""Exchanging CSV with a program over its standard input and output."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.inputs import Inputs
from ...core.model import Outputs
from ...core.numerics import Array
from ...reading.errors import short_repr
from ..isolate import CallError

# The most lines that a program may print besides its table.
MAX_BANNER_LINES = 100_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.ASCII)


def scalar_columns(inputs: Inputs, x: Array) -> dict[str, Array]:
    """Return one column for each scalar input, including the constants.

    The components of a vector are named `name[0]`, `name[1]` and so on.
    """
    columns: dict[str, Array] = {}
    for name, values in inputs.named(x).items():
        if values.ndim == 1:
            columns[name] = values
        else:
            columns |= {f"{name}[{index}]": column for index, column in enumerate(values.T)}
    return columns


def format_number(value: float, is_count: bool) -> str:
    """Write a number exactly, and without a decimal point if the input is a count."""
    return str(int(value)) if is_count and value.is_integer() else repr(value)


def format_request(inputs: Inputs, x: Array) -> str:
    """Return the CSV text that the program reads: a header and one row for each sample."""
    columns = scalar_columns(inputs, x)
    is_count = [name.split("[")[0] in inputs.whole for name in columns]
    rows = np.transpose(list(columns.values())).tolist()
    lines = (",".join(map(format_number, row, is_count)) for row in rows)
    return "\n".join([",".join(columns), *lines, ""])


def parse_number(text: str) -> float | None:
    """Parse a number as C, Python or Fortran writes it, or return None if it is not one.

    An empty cell gives NaN, which marks a failed sample.
    """
    if not text:
        return math.nan
    if len(text) < 400 and _NUMBER.fullmatch(text):
        return float(text.lower().replace("d", "e"))
    return None


def parse_reply(text: str, names: Sequence[str], count: int) -> Outputs:
    """Read the columns `names` from a table of exactly `count` rows in the program's output.

    Text above and below the table is ignored.
    """
    lines = [line for line in text.split("\n", 2 * count + MAX_BANNER_LINES) if line.strip()]
    starts = [
        i for i, line in enumerate(lines) if names[0] in line and set(names) <= set(_cells(line))
    ]
    if len(starts) != 1:
        if starts:
            fault = f"printed it {len(starts)} times"
        else:
            fault = f"never printed it (its output began {short_repr(text.strip()[:80])})"
        raise CallError(
            f"the program must print a CSV header with {', '.join(names)} once, but {fault}"
        )
    header = _cells(lines[starts[0]])
    body = lines[starts[0] + 1 :]
    indices = [header.index(name) for name in names]
    rows = [_parse_row(line, len(header), indices) for line in body]
    valid = [row is not None for row in rows]
    if not all(valid[:count]):
        line = body[valid.index(False)]
        raise CallError(
            f"the program printed {short_repr(line)} where a row of numbers was expected"
        )
    if sum(valid) != count:
        raise CallError(f"the program printed {sum(valid)} rows for {count} samples")
    return Outputs(dict(zip(names, np.array(rows[:count], float).T, strict=True)))


def _parse_row(line: str, width: int, indices: list[int]) -> list[float | None] | None:
    """Return the numbers at `indices`, or None if the line is not a row of the table."""
    cells = _cells(line)
    if len(cells) != width:
        return None
    numbers = [parse_number(cells[index]) for index in indices]
    return None if None in numbers else numbers


def _cells(line: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line[:1_000_000].split(",")]

"""Exchanging CSV with a program over its standard input and output."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.inputs import Inputs
from ...core.model import Outputs
from ...core.numerics import Array
from ...core.vectors import component_order, from_columns, scalar_columns, split_title
from ...reading.errors import InputError, short_repr
from ..isolate import CallError

# The most lines that a program may print besides its table.
MAX_BANNER_LINES = 100_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.ASCII)


def format_number(value: float, is_count: bool) -> str:
    """Write a number exactly, and without a decimal point if the input is a count."""
    return str(int(value)) if is_count and value.is_integer() else repr(value)


def format_request(inputs: Inputs, x: Array) -> str:
    """Return the CSV text that the program reads: a header and one row for each sample."""
    columns = scalar_columns(inputs.named(x))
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

    A vector has the columns `name[0]`, `name[1]` and so on. Text above and below the table is
    ignored.
    """
    lines = [line for line in text.split("\n", 2 * count + MAX_BANNER_LINES) if line.strip()]
    starts = [i for i, line in enumerate(lines) if _is_header(line, names)]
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
    positions = {name: _positions(name, header) for name in names}
    indices = [index for columns in positions.values() for index in columns]
    rows = [_parse_row(line, len(header), indices) for line in body]
    valid = [row is not None for row in rows]
    if not all(valid[:count]):
        line = body[valid.index(False)]
        raise CallError(
            f"the program printed {short_repr(line)} where a row of numbers was expected"
        )
    if sum(valid) != count:
        raise CallError(f"the program printed {sum(valid)} rows for {count} samples")
    ends = np.cumsum([len(columns) for columns in positions.values()])
    blocks = np.split(np.array(rows[:count], float), ends[:-1], axis=1)
    return Outputs(dict(zip(positions, map(from_columns, blocks), strict=True)))


def _is_header(line: str, names: Sequence[str]) -> bool:
    """Return whether a line has a title for each output, or for one of its components."""
    if names[0] not in line:
        return False
    titles = _cells(line)
    return set(names) <= {*titles, *(split_title(title)[0] for title in titles)}


def _positions(name: str, header: list[str]) -> list[int]:
    """Return the position of an output's column, or else those of its components in order."""
    if name in header:
        return [header.index(name)]
    indices = {}
    for position, (stem, index) in enumerate(map(split_title, header)):
        if stem == name and index is not None:
            indices[position] = index
    try:
        order = component_order(name, indices.values())
    except InputError as error:
        raise CallError(f"in the program's header, {error}") from None
    positions = list(indices)
    return [positions[rank] for rank in order]


def _parse_row(line: str, width: int, indices: list[int]) -> list[float | None] | None:
    """Return the numbers at `indices`, or None if the line is not a row of the table."""
    cells = _cells(line)
    if len(cells) != width:
        return None
    numbers = [parse_number(cells[index]) for index in indices]
    return None if None in numbers else numbers


def _cells(line: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line[:1_000_000].split(",")]

"""Reading a large table of runs, from CSV or JSON Lines, as an array for each numeric column."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice, takewhile

import numpy as np

from . import Array
from .cells import MISSING, data_rows, is_comment, is_number, split_rows
from .columns import normalise_name
from .errors import InputError, join_names, short_repr
from .layout import detect_layout
from .remarks import remark
from .series import refuse_summaries
from .tables import Table, table_from_layout

# The layout is found from this many lines.
HEAD_LINES = 500
# The other lines are read in blocks of about this size, so that an odd line slows only its block.
BLOCK_CHARACTERS = 1 << 20
MAX_COLUMNS = 2000


@dataclass(frozen=True)
class RunTable:
    columns: dict[str, Array]
    """The numeric columns, under names that a formula can use. A missing value is NaN."""
    lines: Array
    """The line of the file on which each run stands."""
    has_text: bool = False
    """Whether the file also has columns of text."""
    index: Array | None = None
    """The numbers in a first column with no title, which is how pandas writes its index."""


def read_runs(text: str) -> RunTable:
    first = next((line.strip() for line in lines_of(text) if line.strip()), None)
    if first is None:
        raise InputError("is empty; give a header and one row for each run")
    table = _read_json_lines(text) if first.startswith("{") else _read_csv(text)
    if not table.columns:
        raise InputError("has no column of numbers; give a header and one row for each run")
    return table


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines one at a time, since a list of them would double the memory."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def _names(titles: Sequence[str]) -> list[str]:
    """Return each title as it is if it is a valid name, and otherwise in its normalised form."""
    if len(titles) > MAX_COLUMNS:
        raise InputError(f"has more than the limit of {MAX_COLUMNS:,} columns")
    names = [title if title.isidentifier() else normalise_name(title) for title in titles]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise InputError(f"has two columns named {join_names(repeated)}; give each its own title")
    return names


def _report_text_columns(titles: Sequence[str]) -> None:
    if titles:
        message = (
            f"these columns hold no numbers, and are not used: {join_names(titles)}. If one marks "
            "the runs that crashed, leave those runs' outputs blank."
        )
        remark("unused-columns", message)


def _read_json_lines(text: str) -> RunTable:
    records, lines = [], []
    for number, line in enumerate(lines_of(text), 1):
        if not line.strip():
            continue
        try:
            records.append(dict(json.loads(line).items()))
        except (ValueError, AttributeError, RecursionError):
            raise InputError(
                f"line {number} is not a JSON object; the file may be cut short"
            ) from None
        lines.append(number)
    columns, others = {}, []
    for key in dict.fromkeys(chain.from_iterable(records)):
        values = [record.get(key) for record in records]
        wrong = [
            row for row, value in enumerate(values) if not isinstance(value, int | float | None)
        ]
        if len(wrong) + values.count(None) == len(values):
            others.append(key)
        elif wrong:
            raise InputError(
                f"line {lines[wrong[0]]}, {key}: {short_repr(values[wrong[0]])} is not a number; "
                "fix it, or write null if the run crashed"
            )
        else:
            columns[key] = np.array([math.nan if each is None else each for each in values], float)
    _report_text_columns(others)
    return RunTable(
        dict(zip(_names(list(columns)), columns.values(), strict=True)),
        np.array(lines),
        bool(others),
    )


def _read_csv(text: str) -> RunTable:
    head_text = "".join(islice(lines_of(text), HEAD_LINES))
    head = _head_table(head_text)
    titles = dict(zip(head.header, head.titles, strict=True))
    numeric = [name for name in head.header if titles[name] and _is_numeric(head.texts(name))]
    data_columns = head.data_columns()
    _report_text_columns(
        [title for name, title in data_columns.items() if title and name not in numeric]
    )
    names = _names([titles[name] for name in numeric])
    if not numeric:
        return RunTable({}, np.empty(0))

    # The innermost level of a data frame's index is the last of the untitled columns at the left.
    untitled = list(takewhile(lambda name: not titles[name], head.header))
    has_index = bool(untitled) and all(map(is_number, head.texts(untitled[-1])))
    if has_index:
        numeric.insert(0, untitled[-1])
    blocks = [_numbers(head, numeric)]
    last, first_line = head, HEAD_LINES + 1
    for part, is_last in _blocks(text, len(head_text)):
        # The last block may end with a summary, which only its label gives away.
        block = None if is_last else _plain_block(part, first_line, head, numeric)
        if block is None and (table := _block_table(part, first_line, head)):
            last, block = table, _numbers(table, numeric)
        if block is not None:
            blocks.append(block)
        first_line += part.count("\n")
    refuse_summaries(last, last.numbers(numeric[-1], gaps=True), by_sum=False)
    values = np.concatenate([values.T for values, _ in blocks], axis=1)
    lines_of_runs = np.concatenate([numbers for _, numbers in blocks])
    has_text = len(numeric) < len(head.header)
    columns = dict(zip(names, values[-len(names) :], strict=True))
    return RunTable(columns, lines_of_runs, has_text, values[0] if has_index else None)


def _head_table(text: str) -> Table:
    try:
        layout = detect_layout(text, single_column_title="")
    except InputError:
        # No row is mostly numbers, so the header is the first row that has several names.
        layout = detect_layout(text, r"[a-z]\w*")
    head = table_from_layout(layout)
    if not head.titles or all(map(is_number, head.titles)):
        raise InputError("has no header with as many titles as the rows have cells; add one")
    for line, cells in head.notes:
        # A first run that is mostly blank can be mistaken for a note above the table.
        if not is_comment(cells) and any(map(is_number, cells)) and line > 1 and len(cells) > 1:
            remark("unused-rows", f"line {line} is not part of the table, so it is left out.")
    return head


def _is_numeric(cells: list[str]) -> bool:
    """Return whether most of a column's filled cells are numbers, or it has none yet."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_number, filled)) >= len(filled)


def _numbers(table: Table, names: list[str]) -> tuple[Array, Array]:
    try:
        values = np.column_stack([table.numbers(name, gaps=True) for name in names])
    except InputError as error:
        # Removing a run that diverged would favour a pass.
        advice = "leave it blank if the run crashed"
        raise InputError(
            str(error).replace("fix or remove that row", f"fix it, or {advice}")
        ) from None
    return values, np.array([line for line, _ in table.rows])


def _blocks(text: str, start: int) -> Iterator[tuple[str, bool]]:
    """Yield blocks of whole lines from `start` on, and whether each is the short last one."""
    tail = max(text.rfind("\n", start, max(len(text) - BLOCK_CHARACTERS // 16, 0)) + 1, start)
    while start < tail:
        end = text.find("\n", start + BLOCK_CHARACTERS, tail) + 1 or tail
        yield text[start:end], False
        start = end
    yield text[tail:], True


def _plain_block(
    text: str, first_line: int, head: Table, names: list[str]
) -> tuple[Array, Array] | None:
    """Read lines that each hold one run with Arrow's parser, or return None if any does not."""
    from pyarrow import ArrowInvalid, BufferReader, csv

    if "#" in text or not text.strip():
        return None
    has_decimal_commas = head.separator != "," and "," in text
    try:
        table = csv.read_csv(
            BufferReader(text.encode()),
            csv.ReadOptions(column_names=head.header, block_size=BLOCK_CHARACTERS // 4),
            csv.ParseOptions(delimiter=head.separator),
            csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, "float64"),
                null_values=[*MISSING, *map(str.upper, MISSING)],
                decimal_point="," if has_decimal_commas else ".",
            ),
        )
    except ArrowInvalid:
        return None
    values = np.asarray(
        table.combine_chunks().to_batches()[0].to_tensor(null_to_nan=True, row_major=False)
    )
    is_odd = np.isinf(values).any() or np.isnan(values).all(axis=1).any()
    if is_odd or len(values) != text.count("\n"):
        return None
    return values, first_line + np.arange(len(values))


def _block_table(text: str, first_line: int, head: Table) -> Table | None:
    """Split any other lines as the head of the table was split. A repeated header is skipped."""
    rows = [
        (first_line + line - 1, cells)
        for line, cells in split_rows(text, head.separator if len(head.header) > 1 else ";")
        if cells != list(head.titles)
    ]
    if all(is_comment(cells) for _, cells in rows):
        return None
    return replace(head, rows=data_rows(rows, len(head.header), head.separator))

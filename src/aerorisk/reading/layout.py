"""Detecting the layout of a text table: its separator, its header and its first row of data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from .cells import MISSING, Row, is_comment, is_number, split_rows, strip_comment_mark
from .columns import normalise_name, title_words
from .errors import InputError
from .units import known_unit

# A header that is searched for by name must stand within this many rows of the top.
MAX_HEADER_ROWS = 50
# The line from which the separator is inferred comes from this many characters at the top.
SAMPLE_CHARACTERS = 1_000_000

# Stands for columns that are aligned with runs of spaces, whose titles may have several words.
_ALIGNED = "  "
# The separators in the order in which they are tried on a header.
_HEADER_SEPARATORS = (",", ";", "\t", "|", _ALIGNED, " ")
# In a row of numbers a comma may be a decimal comma, so there it is tried later.
_DATA_SEPARATORS = (";", "\t", "|", ",", " ")
_UNIT = re.compile(r"[(\[].*[)\]]|[kMGmµ]?(Pa|N|m|g|s|J|W|V|A|Hz|K)|[kp]si|in|ft|lbf?|%|m/s|°[CF]?")


@dataclass(frozen=True)
class Layout:
    """A text table, split into cells."""

    separator: str
    titles: list[str]
    """The cells of the header; empty if there is no header."""
    rows: list[Row]
    """The rows below the header, including comments."""
    above: Sequence[Row] = ()
    """The rows above the header."""


def detect_layout(
    text: str,
    header_pattern: str | None = None,
    *,
    required_column: str | None = None,
    single_column_title: str | None = None,
) -> Layout:
    """Split a text table into cells, using the first of three kinds of evidence that applies.

    1. With `single_column_title` (which is "" if the title is unknown), the text may be one column
       of numbers. It then has no separator, and a comma in it is a decimal comma.
    2. With `header_pattern`, the header is the first row in which a column's name matches it, and
       the separator is the one that makes it so.
    3. Otherwise a line from the middle of the data shows the separator, and the header is the
       last row above the numbers that has as many cells. With `required_column`, an error
       that names that column is raised instead.
    """
    if single_column_title is not None and (layout := _as_single_column(text, single_column_title)):
        return layout
    if header_pattern is not None and (layout := _from_header(text, header_pattern)):
        return layout
    if required_column is not None:
        raise InputError(f"no header row names {required_column} and another column; add one")
    return _from_numbers(text)


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or known_unit(cell))


def _as_single_column(text: str, title: str) -> Layout | None:
    rows = list(split_rows(text, ";"))
    if any(len(cells) > 1 for _, cells in rows):
        return None
    column = [(line, cells[0].rstrip(",\t")) for line, cells in rows]
    numeric = [index for index, (_, cell) in enumerate(column) if is_number(cell)]
    if not numeric or 2 * len(numeric) <= len(column) - numeric[0]:
        return None
    leading = [cell.lstrip("# ") for _, cell in column[: numeric[0]]]
    matches = [
        index
        for index, cell in enumerate(leading)
        if title and title_words(cell) == title_words(title)
    ]
    # Two columns of whole numbers look the same, except for the comma in their header.
    if not matches and leading and "," in leading[-1]:
        return None

    title_index = matches[-1] if matches else 0
    if matches or (leading and not re.match(r"\W*\d", leading[0])):
        titles = [leading[title_index]]
        start = title_index + 1
    else:
        titles = ["value"]
        start = 0
    # Any text below the title other than a unit is a value, and will be refused as one.
    if title_index + 1 < len(leading) and _UNIT.fullmatch(leading[title_index + 1]):
        titles = [f"{titles[0]} {leading[title_index + 1]}"]
        start += 1
    return Layout(",", titles, [(line, [cell]) for line, cell in column[start:] if cell])


def _from_header(text: str, pattern: str) -> Layout | None:
    # A header behind a # is accepted only if there is no ordinary one.
    for in_comment in (False, True):
        for separator, rows in _candidate_splits(text):
            above: list[Row] = []
            for line, cells in islice(rows, MAX_HEADER_ROWS):
                titles = strip_comment_mark(cells, separator)
                # A lone # is the title of a column of row numbers.
                commented = is_comment(cells) and (cells[0] != "#" or separator == " ")
                if commented == in_comment and _is_header(titles, pattern):
                    below = [row for row in rows if row[1] != cells]
                    return Layout(separator, titles, below, above)
                above.append((line, cells))
    return None


def _candidate_splits(text: str) -> Iterator[tuple[str, Iterator[Row]]]:
    """Yield each possible separator with the rows that it gives."""
    for separator in _HEADER_SEPARATORS:
        if separator != _ALIGNED:
            yield separator, split_rows(text, separator)
        elif re.search(r"^.*[^\d\s] [(\[].*  ", text[:10_000], re.MULTILINE):
            # Wide gaps become tabs. So does a single space between two numbers.
            yield "\t", split_rows(re.sub(r"(?m)(?<=\S)  +|(?<=\d) (?=[-\d])", "\t", text), "\t")


def _is_header(titles: list[str], pattern: str) -> bool:
    if not titles[0] and all(map(is_unit, filter(None, titles))):
        return False
    names = [normalise_name(title) for title in titles]
    return any(re.fullmatch(pattern, name) for name in names) and sum(map(bool, names)) > 1


def _from_numbers(text: str) -> Layout:
    lines = [line for line in text[:SAMPLE_CHARACTERS].split("\n") if re.search(r"\d", line)]
    sample = lines[len(lines) // 2].strip() if lines else ""
    separator = next((candidate for candidate in _DATA_SEPARATORS if candidate in sample), ",")
    rows = list(split_rows(text, separator))
    start = next((index for index, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise InputError("holds no numbers")
    if start + 1 < len(rows) and _is_pandas_header(rows[start][1], rows[start + 1][1]):
        start += 1
    width = len(rows[start][1])
    # The first row of numbers may end with blank cells, which have been dropped.
    if start and len(rows[start - 1][1]) in {len(cells) for _, cells in rows[start:]}:
        width = max(width, len(rows[start - 1][1]))
    if start > 1 and all(is_unit(cell) for cell in rows[start - 1][1] if cell.strip("-")):
        # A row of units stands between the header and the numbers, and `Table` joins the two.
        start -= len(rows[start - 2][1]) == width
    for index in reversed(range(start)):
        titles = strip_comment_mark(rows[index][1], separator)
        if len(titles) == width - 1 and len(titles) > 1:
            # R leaves out the title of its row names.
            titles = ["", *titles]
        if len(titles) == width and any(titles):
            return Layout(separator, titles, rows[start:], rows[:index])
    return Layout(separator, [], rows[start:], rows[:start])


def _is_data(cells: list[str]) -> bool:
    """Return whether a row is not a comment, and at least half of its filled cells are numbers."""
    filled = [cell for cell in cells if cell.lower() not in MISSING]
    return not is_comment(cells) and 2 * sum(map(is_number, filled)) >= len(filled)


def _is_pandas_header(cells: list[str], next_cells: list[str]) -> bool:
    """Return whether a row is the 0, 1, 2, ... that pandas writes over columns without names.

    It is told from data by the blank cell over an index, or by decimals in the next row.
    """
    has_index = not cells[0]
    titles = cells[1:] if has_index else cells
    above_decimals = len(titles) > 2 and all("." in cell for cell in next_cells)
    return titles == list(map(str, range(len(titles)))) and (has_index or above_decimals)

"""The sections that a plugin adds to the review package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Section:
    """A titled section of the report, with optional text, a figure, a table and files."""

    title: str
    text: str = ""
    """A paragraph of plain text, which is never interpreted as markup."""
    draw: Callable[[Any], None] | None = None
    """A function that draws a figure on the matplotlib axes passed to it."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The contents of files to write beside the report, by name suffix, such as "zones.kml"."""
    rows: Sequence[Mapping[str, str | float]] = ()
    """The rows of a table, each keyed by column title.

    The table is also written as a CSV file named after the section.
    """
    first_page: bool = False
    """Whether the section stands on the first page, above the signature. Keep it short."""

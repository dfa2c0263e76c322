"""What a plugin adds to the review package."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    """Plain text; it is never read as markup."""
    draw: Callable[[Any], None] | None = None
    """Draws a figure on the matplotlib axes that it is given."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Texts to write beside the report, by the end of their names, such as "zones.kml"."""
    rows: Sequence[Mapping[str, str | float]] = ()
    """A table, by its columns' titles. It is also written as a CSV file named after the section."""

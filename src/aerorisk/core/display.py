"""How a result shows itself in Python: as a line of text, a table, a data frame and figures."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from ..reading.errors import InputError, RiskError, unknown_name_error
from .sections import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A display has at most this many rows of a table, and of warnings.
MAX_SHOWN_ROWS = 50
VERDICT_COLOURS = {"pass": "#1e7b45", "fail": "#c0392b", "inconclusive": "#b7791f"}


class Displayed(ABC):
    """The base class of results. A subclass defines `headline`, `rows` and `records`."""

    @abstractmethod
    def headline(self) -> str:
        """Return one line that states the outcome."""

    @abstractmethod
    def rows(self) -> Sequence[Mapping[str, str]]:
        """Return the main table, formatted for a reader and keyed by column title."""

    @abstractmethod
    def records(self) -> Sequence[Mapping[str, Any]]:
        """Return the main table as numbers, with a mapping for each row."""

    def remarks(self) -> Sequence[str]:
        """Return the warnings that belong under the table."""
        return ()

    def figures(self) -> Sequence[Section]:
        """Return the figures of the report, each with its `title`. `plot` draws one of them."""
        return ()

    def to_frame(self) -> Any:
        """Return the main table as a pandas data frame."""
        try:
            import pandas as pd
        except ImportError:
            raise RiskError("to_frame needs pandas; install it, or use records()") from None
        return pd.DataFrame(list(self.records()))

    def plot(self, title: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the figure with this title, or by default the first, and return its axes."""
        import matplotlib.pyplot as plt

        figures = {each.title: each.draw for each in reversed(self.figures()) if each.draw}
        if not figures:
            raise InputError("this result has no figure")
        if title is not None and title not in figures:
            raise unknown_name_error("figure", title, figures)
        # Names that the user chose must not be parsed as mathematics.
        with plt.rc_context({"text.parse_math": False}):
            axes = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
            figure = axes.figure.figure
            size = figure.get_size_inches()
            figures[title or next(reversed(figures))](axes)
            if ax:
                # Some drawings fit the figure to their content, which would spoil a caller's grid.
                figure.set_size_inches(tuple(size))
        return axes

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.headline()}>"

    def __str__(self) -> str:
        (columns, *rows), remarks = self._shown()
        widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
        table = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (columns, *rows)]
        return "\n".join([self.headline(), *table, *remarks])

    def _repr_html_(self) -> str:
        (columns, *rows), remarks = self._shown()
        lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
        lines += ["".join(map(_cell, row)) for row in rows]
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        items = "".join(f"<li>{escape(text)}</li>" for text in remarks)
        headline = escape(self.headline())
        return f"<p><strong>{headline}</strong></p><table>{table}</table><ul>{items}</ul>"

    def _shown(self) -> tuple[list[list[str]], list[str]]:
        """Return the header and the first rows of the table, and the first warnings."""
        rows, remarks = self.rows(), list(self.remarks())
        if len(rows) > MAX_SHOWN_ROWS:
            remarks.insert(0, f"These are {MAX_SHOWN_ROWS} of {len(rows):,} rows; see to_frame().")
        columns = list(dict.fromkeys(column for row in rows for column in row))
        cells = [[row.get(key, "") for key in columns] for row in rows[:MAX_SHOWN_ROWS]]
        return [columns, *cells], remarks[:MAX_SHOWN_ROWS]


def _cell(text: str) -> str:
    colour = VERDICT_COLOURS.get(text.lower())
    style = f' style="color: {colour}; font-weight: bold"' if colour else ""
    return f"<td{style}>{escape(text)}</td>"

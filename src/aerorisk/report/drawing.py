"""Rendering a drawing function as a PNG image in the style of the report."""

import io
import warnings
from collections.abc import Callable

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..core.digits import short

# Dark blue, for estimates and fitted curves.
LINE_COLOUR = "#1f4e79"
# Light blue, for confidence bands and background points.
BAND_COLOUR = "#9dc3e6"
# Red, for limits, failures and measured values.
ALERT_COLOUR = "#c0392b"


def render_png(draw: Callable[[Axes], None]) -> bytes:
    """Call `draw` on the axes of a new figure, and return the figure as a PNG image."""
    with (
        rc_context(
            {
                # Names that the user chose must not be parsed as mathematics.
                "text.parse_math": False,
                "font.size": 10,
                "axes.spines.top": False,
                "axes.spines.right": False,
            }
        ),
        warnings.catch_warnings(),
    ):
        # Those names may also have letters that the font lacks.
        warnings.simplefilter("ignore", UserWarning)
        figure = Figure((7, 4), layout="constrained")
        draw(figure.add_subplot())
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    _format_log_ticks(axis)
        buffer = io.BytesIO()
        figure.savefig(
            buffer, format="png", dpi=160, bbox_inches="tight", metadata={"Software": None}
        )
    return buffer.getvalue()


def _format_log_ticks(axis: Axis) -> None:
    """Label a logarithmic axis in plain text, and its minor ticks if it spans under a decade."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(lambda value, _: short(value, 3))
    axis.set_minor_formatter(lambda value, _: short(value, 3) if high < 10 * low else "")

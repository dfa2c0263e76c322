"""Turning a drawing function into a picture."""

import io
import warnings
from collections.abc import Callable

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from ..core.digits import short

INK, BAND, ALERT = "#1f4e79", "#9dc3e6", "#c0392b"


def picture(draw: Callable[[Axes], None]) -> bytes:
    # Users' names are not mathematics, and may have letters that the font lacks.
    with (
        rc_context(
            {
                "text.parse_math": False,
                "font.size": 10,
                "axes.spines.top": False,
                "axes.spines.right": False,
            }
        ),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)
        figure, buffer = Figure((7, 4), layout="constrained"), io.BytesIO()
        draw(figure.add_subplot())
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    _plain_powers(axis)
        figure.savefig(
            buffer, format="png", dpi=160, bbox_inches="tight", metadata={"Software": None}
        )
    return buffer.getvalue()


def _plain_powers(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    axis.set_major_formatter(lambda value, _: short(value, 3))
    axis.set_minor_formatter(lambda value, _: short(value, 3) if high < 10 * low else "")

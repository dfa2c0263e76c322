"""The files of `risk sweep --out`."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from ..core.digits import short
from ..core.glossary import Glossary
from ..core.numerics import Array
from ..reading.files import write_whole
from ..studies.sweep import Point, shown
from .drawing import ALERT, BAND, INK, picture
from .package import unique_names
from .spreadsheet import as_csv

# Values that span this factor are drawn in equal ratios. Colours end the second below the limit.
WIDE, BELOW_LIMIT = 30, 1e6
MARKS = {"pass": ("o", "#1e7b45"), "fail": ("X", ALERT), "inconclusive": ("s", "#e0a030")}

Rows = list[tuple[Point, dict[str, Any]]]


def write_sweep(folder: Path, points: list[Point], solutions: list[Point]) -> None:
    keys = ("name", "estimate", "low", "high", "limit", "verdict", "reliable", "method", "calls")
    rows = []
    for point in points:
        for result in point.results or [{"interval": [None, None], "warnings": []}]:
            cells = result | dict(zip(("low", "high"), result["interval"], strict=True))
            codes = " ".join(each["code"] for each in result["warnings"])
            rows.append([*point.values.values(), *map(cells.get, keys), codes, point.error])
    write_whole(folder / "sweep.csv", as_csv([*points[0].values, *keys, "warnings", "error"], rows))
    names = list(dict.fromkeys(result["name"] for point in points for result in point.results))
    for stem, name in zip(unique_names(names), names, strict=True):
        own = [(point, r) for point in points for r in point.results if r["name"] == name]
        draw = _line if len(points[0].values) == 1 else _scatter if solutions else _map
        file = "sweep.png" if len(names) == 1 else f"sweep-{stem}.png"
        write_whole(folder / file, picture(partial(draw, own, solutions)))


def _title(rows: Rows, key: str) -> str:
    return Glossary.of(rows[0][1]["details"]).axis(key)


def _name(result: dict[str, Any]) -> str:
    unit = result["details"].get("unit")
    kind = "probability" if result["kind"] == "probability" != result["name"] else ""
    return result["name"] + (f" ({unit or kind})" if unit or kind else "")


def _column(rows: Rows, index: int) -> list[Any]:
    return [list(point.values.values())[index] for point, _ in rows]


def _places(values: list[Any], axis: Any, title: str) -> Array:
    """Numbers stand at their values, and anything else in a row."""
    axis.set_label_text(title)
    if all(type(each) in (int, float) for each in values):
        if min(values) > 0 and max(values) > WIDE * min(values):
            axis.axes.set(**{f"{axis.axis_name}scale": "log"})
        return np.array(values, float)
    texts = list(dict.fromkeys(map(shown, values)))
    axis.set_ticks(range(len(texts)), [text[:20] for text in texts])
    return np.array([texts.index(shown(each)) for each in values], float)


def _numbers(rows: Rows, key: str) -> Array:
    return np.array([result[key] for _, result in rows], float)


def _in_ratios(values: Array) -> bool:
    known = values[np.isfinite(values)]
    return bool(len(known) and known.min() >= 0 and known.max() > WIDE * known.min())


def _marks(axes: Axes, x: Array, y: Array, rows: Rows) -> None:
    verdicts = np.array([result["verdict"] or "" for _, result in rows])
    for verdict, (marker, colour) in MARKS.items():
        if (own := verdicts == verdict).any():
            axes.plot(x[own], y[own], marker, color=colour, mec="white", mew=0.6, label=verdict)


def _line(rows: Rows, solutions: list[Point], axes: Axes) -> None:
    (key,), first = rows[0][0].values, rows[0][1]
    x = _places(_column(rows, 0), axes.xaxis, _title(rows, key))
    order = np.argsort(x, kind="stable")
    x, rows = x[order], [rows[k] for k in order]
    values, ends, limits = (_numbers(rows, each) for each in ("estimate", "interval", "limit"))
    if _in_ratios(values):
        axes.set_yscale("log")
        values, ends = (np.where(each > 0, each, np.nan) for each in (values, ends))
    axes.plot(x, values, ".-", color=INK, label="estimate")
    if np.isfinite(limits).any():
        axes.plot(x, limits, "--", color=ALERT, label="limit")
    axes.vlines(x, ends[:, 0], ends[:, 1], color=BAND, linewidth=5, zorder=1, label="95% interval")
    _marks(axes, x, values, rows)
    for point in solutions:
        axes.axvline(point.values[key], color=INK, linestyle=":", label=shown(point.values[key]))
    axes.set(ylabel=_name(first), title=rows[0][0].assessment["title"])
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _plane(rows: Rows, axes: Axes) -> tuple[Array, Array]:
    keys = [_title(rows, key) for key in rows[0][0].values]
    axes.set_title(rows[0][0].assessment["title"])
    return (
        _places(_column(rows, 0), axes.xaxis, keys[0]),
        _places(_column(rows, 1), axes.yaxis, keys[1]),
    )


def _scatter(rows: Rows, solutions: list[Point], axes: Axes) -> None:
    x, y = _plane(rows, axes)
    _marks(axes, x, y, rows)
    solved = [k for k, (point, _) in enumerate(rows) if point in solutions]
    axes.plot(x[solved], y[solved], "--", color=INK, label="limit")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1))


def _map(rows: Rows, solutions: list[Point], axes: Axes) -> None:
    x, y = _plane(rows, axes)
    (xs, columns), (ys, lines) = (np.unique(each, return_inverse=True) for each in (x, y))
    values, limits = np.full((2, len(ys), len(xs)), np.nan)
    values[lines, columns], limits[lines, columns] = (
        _numbers(rows, k) for k in ("estimate", "limit")
    )
    if norm := LogNorm() if _in_ratios(values) else None:
        reference = np.nanmin([*limits[limits > 0], np.nanmax(values)])
        values = np.maximum(values, reference / BELOW_LIMIT)
    mesh = axes.pcolormesh(xs, ys, values, cmap="Blues", norm=norm, shading="nearest")
    axes.figure.colorbar(mesh, label=_name(rows[0][1]))
    _marks(axes, x, y, rows)
    handles = axes.get_legend_handles_labels()[0]
    with np.errstate(all="ignore"):
        excess = np.log(values / limits) if norm else values - limits
    if min(excess.shape) > 1 and (excess > 0).any() and (excess < 0).any():
        axes.contour(xs, ys, excess, [0], colors=ALERT, linestyles="--")
        handles.append(
            Line2D([], [], color=ALERT, ls="--", label=f"limit {short(np.nanmax(limits))}")
        )
    if handles:
        axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4)

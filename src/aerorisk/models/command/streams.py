"""CSV over standard input and output."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...core.inputs import Inputs
from ...core.model import Outputs
from ...core.numerics import Array
from ...reading.errors import brief
from ..isolate import CallError

MOST_BANNER_LINES = 100_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf|infinity|nan)", re.I | re.ASCII)


def columns(inputs: Inputs, x: Array) -> dict[str, Array]:
    """One column for each number, constants too; a vector's are `name[0]`, `name[1]` and so on."""
    flat: dict[str, Array] = {}
    for name, values in inputs.named(x).items():
        flat |= (
            {name: values}
            if values.ndim == 1
            else {f"{name}[{i}]": each for i, each in enumerate(values.T)}
        )
    return flat


def written(value: float, whole: bool) -> str:
    """Exactly, and with no decimal point if the input is a count."""
    return str(int(value)) if whole and value.is_integer() else repr(value)


def request(inputs: Inputs, x: Array) -> str:
    named = columns(inputs, x)
    whole = [name.split("[")[0] in inputs.whole for name in named]
    rows = (",".join(map(written, r, whole)) for r in np.transpose(list(named.values())).tolist())
    return "\n".join([",".join(named), *rows, ""])


def number(text: str) -> float | None:
    """As C, Python or Fortran write one. An empty cell is a failed sample."""
    if not text:
        return math.nan
    return (
        float(text.lower().replace("d", "e"))
        if len(text) < 400 and _NUMBER.fullmatch(text)
        else None
    )


def reply(text: str, names: Sequence[str], count: int) -> Outputs:
    """Exactly `count` rows under the header. Text above and below them is passed over."""
    lines = [line for line in text.split("\n", 2 * count + MOST_BANNER_LINES) if line.strip()]
    starts = [
        i for i, line in enumerate(lines) if names[0] in line and set(names) <= set(_cells(line))
    ]
    if len(starts) != 1:
        seen = f"{len(starts)} times" if starts else f"never (it began {brief(text.strip()[:80])})"
        raise CallError(
            f"the program must print a CSV header with {', '.join(names)} once, but did so {seen}"
        )
    header, body = _cells(lines[starts[0]]), lines[starts[0] + 1 :]
    wanted = [header.index(name) for name in names]
    rows = [
        [number(cells[i]) for i in wanted] if len(cells := _cells(line)) == len(header) else [None]
        for line in body
    ]
    good = [None not in row for row in rows]
    if not all(good[:count]):
        raise CallError(
            f"the program printed {brief(body[good.index(False)])} where a row of numbers was due"
        )
    if sum(good) != count:
        raise CallError(f"the program printed {sum(good)} rows for {count} samples")
    return Outputs(dict(zip(names, np.array(rows[:count], float).T, strict=True)))


def _cells(line: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line[:1_000_000].split(",")]

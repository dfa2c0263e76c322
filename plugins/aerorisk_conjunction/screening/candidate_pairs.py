"""The pairs of arcs that may come close. Every test here is a bound, and so loses no pass.

A Bézier curve lies within the hull of its control points. Each step's piece of an arc goes into
the cells of a grid that its box touches, and within a cell the pieces are swept by radius.
"""

import math

import numpy as np

from aerorisk import Array, compiled

# Over three steps' flight in low orbit, so that few boxes touch many cells. The grid wraps around,
# since radius parts distant orbits.
CELL_KM, SIDE = 1500.0, 16
# Neighbours are tested so many at a time, in single precision, whose rounding is under this share.
LANES, ROUNDING = 16, 1e-6
# The rows of a piece, after the two ends of its chord.
PAD, LOW, HIGH, CELL = 6, 7, 8, 9


@compiled
def near_pairs(
    points: Array,
    margins: Array,
    low: Array,
    high: Array,
    chosen: Array,
    within_km: float,
    steps: int,
) -> Array:
    """Rows of two objects, a step, the share of it at which they are nearest, and 1 or 0.

    The last says whether the least distance surely lies inside the step. The objects come in
    order of `low`, and two cannot meet unless their radii from `low` to `high` overlap.
    """
    found = [0.0][:0]
    pieces = np.empty((len(points), CELL), np.float32)
    corners = np.empty((len(points), 6), np.int32)
    for i in range(len(points)):
        pieces[i, LOW], pieces[i, HIGH] = low[i], high[i] * (1 + ROUNDING)
    gaps = np.empty((4, 3))
    for step in range(steps):
        cut = _cut(step / steps, (step + 1) / steps)
        _fill(points, margins, cut, within_km, pieces, corners)
        members, table = _by_cell(pieces, corners)
        for a, b in _crossing(table):
            i, j = members[a], members[b]
            if not (chosen[i] or chosen[j]) or table[CELL, a] != _first_shared(corners, i, j):
                continue
            share, inside = _nearest(points, i, j, cut, margins[i] + margins[j], within_km, gaps)
            if share >= 0:
                for value in (float(i), float(j), float(step), share, 1.0 * inside):
                    found.append(value)
    return np.array(found).reshape(-1, 5)


@compiled
def _crossing(table: Array) -> list[tuple[int, int]]:
    """The neighbours that no axis keeps apart all through the step."""
    pairs, ends = [(0, 0)][:0], np.empty(table.shape[1] - LANES, np.int64)
    counts = _count_crossing(table, ends)
    for a in range(len(ends)):
        b, left = a + 1, counts[a]
        while left and b < ends[a]:
            if _crosses(table, a, b):
                pairs.append((a, b))
                left -= 1
            b += 1
    return pairs


@compiled
def _count_crossing(table: Array, ends: Array) -> Array:
    """How many each has, before the entry that it gets in `ends`. This loop is vectorised."""
    counts = np.zeros(len(ends), np.int32)
    for a in range(len(ends)):
        end, count = a + LANES, np.int32(0)
        while table[CELL, end] == table[CELL, a] and table[LOW, end] <= table[HIGH, a]:
            end += LANES
        for b in range(a + 1, end + 1):
            count = np.int32(count + _crosses(table, np.uint64(a), np.uint64(b)))
        counts[a], ends[a] = count, end
    return counts


@compiled(forceinline=True)
def _crosses(table: Array, a: int, b: int) -> bool:
    pad = table[PAD, a] + table[PAD, b]
    near = (table[CELL, a] == table[CELL, b]) & (table[LOW, b] <= table[HIGH, a])
    for k in range(3):
        before, after = table[k, b] - table[k, a], table[3 + k, b] - table[3 + k, a]
        near &= ((before <= pad) | (after <= pad)) & ((before >= -pad) | (after >= -pad))
    return near


@compiled
def _cut(start: float, stop: float) -> Array:
    """The weights that give the control points of a piece of a cubic: its blossoms."""
    cut = np.empty((4, 4))
    for row in range(4):
        a = stop if row > 0 else start
        b = stop if row > 1 else start
        c = stop if row > 2 else start
        cut[row, 0], cut[row, 3] = (1 - a) * (1 - b) * (1 - c), a * b * c
        cut[row, 2] = a * b + a * c + b * c - 3 * a * b * c
        cut[row, 1] = 1 - cut[row, 0] - cut[row, 2] - cut[row, 3]
    return cut


@compiled(forceinline=True)
def _control(points: Array, i: int, cut: Array, row: int, axis: int) -> float:
    return (
        cut[row, 0] * points[i, 0, axis]
        + cut[row, 1] * points[i, 1, axis]
        + cut[row, 2] * points[i, 2, axis]
        + cut[row, 3] * points[i, 3, axis]
    )


@compiled
def _fill(
    points: Array, margins: Array, cut: Array, within_km: float, pieces: Array, corners: Array
) -> None:
    """Each piece's chord, how far around it to look, and the cells of that box's corners."""
    per_km = 1 / (CELL_KM + 2 * within_km)
    for i in range(len(points)):
        sag = 0.0
        for k in range(3):
            a, b = _control(points, i, cut, 0, k), _control(points, i, cut, 1, k)
            c, d = _control(points, i, cut, 2, k), _control(points, i, cut, 3, k)
            # The inner points together have at most three quarters of the weight.
            sag = max(sag, abs(3 * b - 2 * a - d) / 4, abs(3 * c - a - 2 * d) / 4)
            pieces[i, k], pieces[i, 3 + k] = a, d
        pieces[i, PAD] = pad = sag + margins[i] + within_km / 2 + ROUNDING * pieces[i, HIGH]
        for k in range(3):
            first = math.floor((min(pieces[i, k], pieces[i, 3 + k]) - pad) * per_km)
            last = math.floor((max(pieces[i, k], pieces[i, 3 + k]) + pad) * per_km)
            corners[i, k], corners[i, 3 + k] = first, min(last, first + SIDE - 1)


@compiled(forceinline=True)
def _cell(x: int, y: int, z: int) -> int:
    return ((x & SIDE - 1) * SIDE + (y & SIDE - 1)) * SIDE + (z & SIDE - 1)


@compiled
def _by_cell(pieces: Array, corners: Array) -> tuple[Array, Array]:
    """Each cell's objects, still in order of radius, and their pieces as columns."""
    total = 0
    for c in corners:
        total += (c[3] - c[0] + 1) * (c[4] - c[1] + 1) * (c[5] - c[2] + 1)
    cells, owners = np.empty(total, np.int32), np.empty(total, np.int32)
    members = np.empty(total, np.int32)
    starts, used = np.zeros(SIDE**3 + 2, np.int32), 0
    for i, c in enumerate(corners):
        for x in range(c[0], c[3] + 1):
            for y in range(c[1], c[4] + 1):
                for z in range(c[2], c[5] + 1):
                    cells[used], owners[used] = _cell(x, y, z), i
                    starts[cells[used] + 2] += 1
                    used += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    table = np.empty((CELL + 1, total + LANES), np.float32)
    table[:, total:] = np.nan
    for k in range(total):
        place = starts[cells[k] + 1]
        members[place], table[CELL, place], starts[cells[k] + 1] = owners[k], cells[k], place + 1
    for k in range(total):
        for row in range(CELL):
            table[row, k] = pieces[members[k], row]
    return members, table


@compiled(forceinline=True)
def _first_shared(corners: Array, i: int, j: int) -> int:
    """Two boxes may share several cells, and count in this one only."""
    a, b = corners[i], corners[j]
    return _cell(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]))


@compiled(forceinline=True)
def _nearest(
    points: Array, i: int, j: int, cut: Array, margin: float, within_km: float, gaps: Array
) -> tuple[float, bool]:
    """As in `near_pairs`; the share is -1 if a plane parts the relative path from the sphere."""
    along = length = 0.0
    for k in range(3):
        for row in range(4):
            gaps[row, k] = _control(points, j, cut, row, k) - _control(points, i, cut, row, k)
        along -= gaps[0, k] * (gaps[3, k] - gaps[0, k])
        length += (gaps[3, k] - gaps[0, k]) ** 2
    s = min(max(along / (length + 1e-300), 0.0), 1.0)
    x = gaps[0, 0] + s * (gaps[3, 0] - gaps[0, 0])
    y = gaps[0, 1] + s * (gaps[3, 1] - gaps[0, 1])
    z = gaps[0, 2] + s * (gaps[3, 2] - gaps[0, 2])
    least = math.inf
    for row in range(4):
        least = min(least, x * gaps[row, 0] + y * gaps[row, 1] + z * gaps[row, 2])
    if least > (within_km + margin) * math.sqrt(x * x + y * y + z * z):
        return -1.0, False
    first = middle = last = 0.0
    for k in range(3):
        inner = 3 * s * (1 - s) * ((1 - s) * gaps[1, k] + s * gaps[2, k])
        middle += ((1 - s) ** 3 * gaps[0, k] + inner + s**3 * gaps[3, k]) ** 2
        first, last = first + gaps[0, k] ** 2, last + gaps[3, k] ** 2
    return s, math.sqrt(min(first, last)) > math.sqrt(middle) + 2 * margin

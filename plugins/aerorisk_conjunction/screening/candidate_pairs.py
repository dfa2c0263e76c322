"""The pairs of arcs that may come close. Every filter here is a bound, so no pass is lost.

A Bézier curve lies within the convex hull of its control points. The *segment* of an arc that
belongs to one step is entered in the cells of a grid that its bounding box touches. Within a cell,
the segments are swept in order of their distance from the Earth's centre.
"""

import math

import numpy as np

from aerorisk import Array, compiled

# A cell is wider than three steps of a low orbit, so that few boxes touch many cells.
CELL_KM = 1500.0
# The grid wraps around after this many cells, because the radius separates distant orbits anyway.
CELLS_PER_SIDE = 16
# Neighbours are tested in groups of this size, for the processor's vector instructions.
LANES = 16
# Those tests use single precision, whose relative rounding error is below this.
FLOAT32_TOLERANCE = 1e-6

# A segment is a record of numbers. The first six are the two ends of its chord, and then come:
PADDING = 6  # the distance around the chord that has to be searched
LOW = 7  # the lowest radius of the arc
HIGH = 8  # the highest radius of the arc
CELL = 9  # the grid cell, which only the table from `_sort_by_cell` has


@compiled
def candidate_pairs(
    points: Array,
    margins: Array,
    low: Array,
    high: Array,
    is_primary: Array,
    within_km: float,
    steps: int,
) -> Array:
    """Return a row for each pair of objects and each step in which they may come close.

    The columns are the two objects, the step, the fraction of the step at which they are nearest,
    and 1 if a minimum of distance certainly lies inside the step, or else 0.

    The objects must be sorted by `low`. Two cannot meet unless their ranges of radius, from `low`
    to `high`, overlap.
    """
    # The slice gives numba the type of the empty list.
    values = [0.0][:0]
    segments = np.empty((len(points), CELL), np.float32)
    boxes = np.empty((len(points), 6), np.int32)
    for i in range(len(points)):
        segments[i, LOW] = low[i]
        segments[i, HIGH] = high[i] * (1 + FLOAT32_TOLERANCE)
    scratch = np.empty((4, 3))
    for step in range(steps):
        weights = _subdivision_weights(step / steps, (step + 1) / steps)
        _fill_segments(points, margins, weights, within_km, segments, boxes)
        objects, table = _sort_by_cell(segments, boxes)
        for a, b in _overlapping_pairs(table):
            i, j = objects[a], objects[b]
            if not (is_primary[i] or is_primary[j]):
                continue
            if table[CELL, a] != _first_shared_cell(boxes, i, j):
                continue
            margin = margins[i] + margins[j]
            fraction, is_inside = _nearest_point(points, i, j, weights, margin, within_km, scratch)
            if fraction >= 0:
                inside_flag = 1.0 if is_inside else 0.0
                for value in (float(i), float(j), float(step), fraction, inside_flag):
                    values.append(value)
    return np.array(values).reshape(-1, 5)


@compiled
def _overlapping_pairs(table: Array) -> list[tuple[int, int]]:
    """Return the pairs of columns whose segments no axis separates for the whole step."""
    pairs = [(0, 0)][:0]
    ends = np.empty(table.shape[1] - LANES, np.int64)
    counts = _count_overlaps(table, ends)
    for a in range(len(ends)):
        b = a + 1
        remaining = counts[a]
        while remaining and b < ends[a]:
            if _overlaps(table, a, b):
                pairs.append((a, b))
                remaining -= 1
            b += 1
    return pairs


@compiled
def _count_overlaps(table: Array, ends: Array) -> Array:
    """Count the later columns that overlap each column, and write where they stop into `ends`.

    The compiler vectorises the counting loop.
    """
    counts = np.zeros(len(ends), np.int32)
    for a in range(len(ends)):
        end = a + LANES
        while table[CELL, end] == table[CELL, a] and table[LOW, end] <= table[HIGH, a]:
            end += LANES
        count = np.int32(0)
        for b in range(a + 1, end + 1):
            count = np.int32(count + _overlaps(table, np.uint64(a), np.uint64(b)))
        counts[a] = count
        ends[a] = end
    return counts


@compiled(forceinline=True)
def _overlaps(table: Array, a: int, b: int) -> bool:
    """Test whether two segments share a cell and a radius, and no axis separates their chords."""
    padding = table[PADDING, a] + table[PADDING, b]
    overlaps = (table[CELL, a] == table[CELL, b]) & (table[LOW, b] <= table[HIGH, a])
    for k in range(3):
        at_start = table[k, b] - table[k, a]
        at_end = table[3 + k, b] - table[3 + k, a]
        overlaps &= ((at_start <= padding) | (at_end <= padding)) & (
            (at_start >= -padding) | (at_end >= -padding)
        )
    return overlaps


@compiled
def _subdivision_weights(start: float, stop: float) -> Array:
    """Return the matrix that maps a cubic's control points to a segment's, by blossoming."""
    weights = np.empty((4, 4))
    for row in range(4):
        a = stop if row > 0 else start
        b = stop if row > 1 else start
        c = stop if row > 2 else start
        weights[row, 0] = (1 - a) * (1 - b) * (1 - c)
        weights[row, 3] = a * b * c
        weights[row, 2] = a * b + a * c + b * c - 3 * a * b * c
        weights[row, 1] = 1 - weights[row, 0] - weights[row, 2] - weights[row, 3]
    return weights


@compiled(forceinline=True)
def _control_point(points: Array, i: int, weights: Array, row: int, axis: int) -> float:
    """Return one coordinate of control point `row` of object `i`'s segment."""
    return (
        weights[row, 0] * points[i, 0, axis]
        + weights[row, 1] * points[i, 1, axis]
        + weights[row, 2] * points[i, 2, axis]
        + weights[row, 3] * points[i, 3, axis]
    )


@compiled
def _fill_segments(
    points: Array, margins: Array, weights: Array, within_km: float, segments: Array, boxes: Array
) -> None:
    """Write each segment's chord and padding, and the first and last cells of its bounding box."""
    cells_per_km = 1 / (CELL_KM + 2 * within_km)
    for i in range(len(points)):
        sag = 0.0
        for k in range(3):
            a = _control_point(points, i, weights, 0, k)
            b = _control_point(points, i, weights, 1, k)
            c = _control_point(points, i, weights, 2, k)
            d = _control_point(points, i, weights, 3, k)
            # The two inner control points together have at most three quarters of the weight.
            sag = max(sag, abs(3 * b - 2 * a - d) / 4, abs(3 * c - a - 2 * d) / 4)
            segments[i, k] = a
            segments[i, 3 + k] = d
        padding = sag + margins[i] + within_km / 2 + FLOAT32_TOLERANCE * segments[i, HIGH]
        segments[i, PADDING] = padding
        for k in range(3):
            first = math.floor((min(segments[i, k], segments[i, 3 + k]) - padding) * cells_per_km)
            last = math.floor((max(segments[i, k], segments[i, 3 + k]) + padding) * cells_per_km)
            boxes[i, k] = first
            boxes[i, 3 + k] = min(last, first + CELLS_PER_SIDE - 1)


@compiled(forceinline=True)
def _cell_index(x: int, y: int, z: int) -> int:
    wrap = CELLS_PER_SIDE - 1
    return ((x & wrap) * CELLS_PER_SIDE + (y & wrap)) * CELLS_PER_SIDE + (z & wrap)


@compiled
def _sort_by_cell(segments: Array, boxes: Array) -> tuple[Array, Array]:
    """Make a table with a column for each segment in each cell that it touches.

    A counting sort groups the columns by cell, and keeps them in order of radius within a cell.
    Returns the object of each column, and the table, which ends in `LANES` columns of NaN.
    """
    total = 0
    for box in boxes:
        total += (box[3] - box[0] + 1) * (box[4] - box[1] + 1) * (box[5] - box[2] + 1)
    cells = np.empty(total, np.int32)
    unsorted_objects = np.empty(total, np.int32)
    starts = np.zeros(CELLS_PER_SIDE**3 + 2, np.int32)
    used = 0
    for i, box in enumerate(boxes):
        for x in range(box[0], box[3] + 1):
            for y in range(box[1], box[4] + 1):
                for z in range(box[2], box[5] + 1):
                    cells[used] = _cell_index(x, y, z)
                    unsorted_objects[used] = i
                    starts[cells[used] + 2] += 1
                    used += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]

    objects = np.empty(total, np.int32)
    table = np.empty((CELL + 1, total + LANES), np.float32)
    table[:, total:] = np.nan
    for k in range(total):
        cell = cells[k]
        column = starts[cell + 1]
        starts[cell + 1] = column + 1
        objects[column] = unsorted_objects[k]
        table[CELL, column] = cell
    for k in range(total):
        for row in range(CELL):
            table[row, k] = segments[objects[k], row]
    return objects, table


@compiled(forceinline=True)
def _first_shared_cell(boxes: Array, i: int, j: int) -> int:
    """Return the one cell in which a pair is counted, since its boxes may share several."""
    a, b = boxes[i], boxes[j]
    return _cell_index(max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2]))


@compiled(forceinline=True)
def _nearest_point(
    points: Array, i: int, j: int, weights: Array, margin: float, within_km: float, relative: Array
) -> tuple[float, bool]:
    """Return the last two columns of `candidate_pairs` for the objects `i` and `j`.

    The fraction is −1 if a plane separates their relative path from the sphere of `within_km`.
    `relative` is working space for the control points of that path.
    """
    projection = chord_squared = 0.0
    for k in range(3):
        for row in range(4):
            first = _control_point(points, i, weights, row, k)
            relative[row, k] = _control_point(points, j, weights, row, k) - first
        projection -= relative[0, k] * (relative[3, k] - relative[0, k])
        chord_squared += (relative[3, k] - relative[0, k]) ** 2
    s = min(max(projection / (chord_squared + 1e-300), 0.0), 1.0)

    # The chord's nearest point to the origin is the normal of the separating plane.
    x = relative[0, 0] + s * (relative[3, 0] - relative[0, 0])
    y = relative[0, 1] + s * (relative[3, 1] - relative[0, 1])
    z = relative[0, 2] + s * (relative[3, 2] - relative[0, 2])
    clearance = math.inf
    for row in range(4):
        height = x * relative[row, 0] + y * relative[row, 1] + z * relative[row, 2]
        clearance = min(clearance, height)
    if clearance > (within_km + margin) * math.sqrt(x * x + y * y + z * z):
        return -1.0, False

    start_squared = nearest_squared = end_squared = 0.0
    for k in range(3):
        inner = 3 * s * (1 - s) * ((1 - s) * relative[1, k] + s * relative[2, k])
        nearest_squared += ((1 - s) ** 3 * relative[0, k] + inner + s**3 * relative[3, k]) ** 2
        start_squared += relative[0, k] ** 2
        end_squared += relative[3, k] ** 2
    return s, math.sqrt(min(start_squared, end_squared)) > math.sqrt(nearest_squared) + 2 * margin

"""The pairs of arcs that may come close. Every filter here is a bound, so no pass is lost.

A Bézier curve lies within the convex hull of its control points. The *segment* of an arc that
belongs to one step is entered in the cells of a grid that its bounding box touches. Within a cell,
the segments are swept in order of their distance from the Earth's centre.
"""

import math

import numpy as np

from aerorisk import Array, compiled

from .arcs import DEGREE

# A cell is wider than three steps of a low orbit, so that few boxes touch many cells.
CELL_KM = 1500.0
# The grid wraps around after this many cells, because the radius separates distant orbits anyway.
CELLS_PER_SIDE = 16
# This many consecutive segments are tested together, by the processor's vector instructions.
BLOCK = 16
# Those tests use single precision, whose relative rounding error is below this.
FLOAT32_TOLERANCE = 1e-6

# A segment is a column of numbers. The first six are the two ends of its chord, and then come:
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
    count = len(points)
    controls = np.empty((DEGREE + 1, 3, count))
    segments = np.empty((CELL, count), np.float32)
    for i in range(count):
        for k in range(3):
            for row in range(DEGREE + 1):
                controls[row, k, i] = points[i, row, k]
            segments[3 + k, i] = points[i, 0, k]
        rounding = FLOAT32_TOLERANCE * high[i]
        segments[PADDING, i] = _sag(points, i, steps) + margins[i] + within_km / 2 + rounding
        segments[LOW, i] = low[i]
        segments[HIGH, i] = high[i] + rounding
    boxes = np.empty((6, count), np.int32)
    scratch = np.empty((DEGREE + 1, 3))
    for step in range(steps):
        weights = _subdivision_weights(step / steps, (step + 1) / steps)
        _advance_segments(controls, weights[DEGREE], CELL_KM + 2 * within_km, segments, boxes)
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
    """Return the pairs of columns whose segments no axis separates for the whole step.

    A block of columns is compared with the block one place later, then two places later, and so on
    until no column has a neighbour left. The compiler vectorises the loop that counts the overlaps.
    """
    pairs = [(0, 0)][:0]
    for first in range(0, table.shape[1] - 2 * BLOCK, BLOCK):
        for offset in range(1, table.shape[1] - first - BLOCK + 1):
            neighbours = overlaps = np.int32(0)
            for lane in range(BLOCK):
                a = np.uint64(first + lane)
                b = np.uint64(first + lane + offset)
                neighbours = np.int32(neighbours + _are_neighbours(table, a, b))
                overlaps = np.int32(overlaps + _overlaps(table, a, b))
            if not neighbours:
                break
            column = first
            while overlaps:
                if _overlaps(table, column, column + offset):
                    pairs.append((column, column + offset))
                    overlaps -= 1
                column += 1
    return pairs


@compiled(forceinline=True)
def _are_neighbours(table: Array, a: int, b: int) -> bool:
    """Test whether segment `a` and the later segment `b` share a cell and a radius."""
    return (table[CELL, a] == table[CELL, b]) & (table[LOW, b] <= table[HIGH, a])


@compiled(forceinline=True)
def _overlaps(table: Array, a: int, b: int) -> bool:
    """Test whether two segments share a cell and a radius, and no axis separates their chords."""
    padding = table[PADDING, a] + table[PADDING, b]
    overlaps = _are_neighbours(table, a, b)
    for k in range(3):
        at_start = table[k, b] - table[k, a]
        at_end = table[3 + k, b] - table[3 + k, a]
        overlaps &= ((at_start <= padding) | (at_end <= padding)) & (
            (at_start >= -padding) | (at_end >= -padding)
        )
    return overlaps


@compiled
def _subdivision_weights(start: float, stop: float) -> Array:
    """Return the matrix that maps an arc's control points to a segment's, by blossoming."""
    weights = np.zeros((DEGREE + 1, DEGREE + 1))
    for row in range(DEGREE + 1):
        weights[row, 0] = 1
        for factor in range(DEGREE):
            s = stop if factor < row else start
            for column in range(DEGREE, 0, -1):
                weights[row, column] += s * (weights[row, column - 1] - weights[row, column])
            weights[row, 0] *= 1 - s
    return weights


@compiled(forceinline=True)
def _sag(points: Array, i: int, steps: int) -> float:
    """Bound how far object `i`'s arc strays from the chord of any one step, along any axis.

    That is an eighth of the second derivative times the squared step. The second derivative is
    itself a Bézier curve, whose control points are multiples of the arc's second differences.
    """
    largest = 0.0
    for row in range(DEGREE - 1):
        for k in range(3):
            difference = points[i, row, k] - 2 * points[i, row + 1, k] + points[i, row + 2, k]
            largest = max(largest, abs(difference))
    return DEGREE * (DEGREE - 1) * largest / (8 * steps**2)


@compiled
def _advance_segments(
    controls: Array, weights: Array, cell_km: float, segments: Array, boxes: Array
) -> None:
    """Move each chord on by a step, and write the first and last cells of its bounding box.

    The new end of a chord is the sum of the control points with these weights.
    """
    cells_per_km = np.float32(1 / cell_km)
    padding = segments[PADDING]
    for k in range(3):
        starts, ends = segments[k], segments[3 + k]
        for i in range(len(ends)):
            starts[i] = ends[i]
        for i in range(len(ends)):
            end = 0.0
            for row in range(DEGREE + 1):
                end += weights[row] * controls[row, k, i]
            ends[i] = end
        for i in range(len(ends)):
            first = np.int32(np.floor((min(starts[i], ends[i]) - padding[i]) * cells_per_km))
            last = np.int32(np.floor((max(starts[i], ends[i]) + padding[i]) * cells_per_km))
            boxes[k, i] = first
            boxes[3 + k, i] = min(last, first + CELLS_PER_SIDE - 1)


@compiled(forceinline=True)
def _cell_index(x: int, y: int, z: int) -> int:
    wrap = CELLS_PER_SIDE - 1
    return ((x & wrap) * CELLS_PER_SIDE + (y & wrap)) * CELLS_PER_SIDE + (z & wrap)


@compiled
def _sort_by_cell(segments: Array, boxes: Array) -> tuple[Array, Array]:
    """Make a table with a column for each segment in each cell that it touches.

    A counting sort groups the columns by cell, and keeps them in order of radius within a cell.
    Returns the object of each column, and the table, which ends in two blocks of NaN.
    """
    total = 0
    for i in range(boxes.shape[1]):
        width, depth = boxes[3, i] - boxes[0, i] + 1, boxes[4, i] - boxes[1, i] + 1
        total += width * depth * (boxes[5, i] - boxes[2, i] + 1)
    cells = np.empty(total, np.int32)
    unsorted_objects = np.empty(total, np.int32)
    starts = np.zeros(CELLS_PER_SIDE**3 + 2, np.int32)
    used = 0
    for i in range(boxes.shape[1]):
        for x in range(boxes[0, i], boxes[3, i] + 1):
            for y in range(boxes[1, i], boxes[4, i] + 1):
                for z in range(boxes[2, i], boxes[5, i] + 1):
                    cells[used] = _cell_index(x, y, z)
                    unsorted_objects[used] = i
                    starts[cells[used] + 2] += 1
                    used += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]

    objects = np.empty(total, np.int32)
    table = np.empty((CELL + 1, total + 2 * BLOCK), np.float32)
    table[:, total:] = np.nan
    for k in range(total):
        cell = cells[k]
        column = starts[cell + 1]
        starts[cell + 1] = column + 1
        objects[column] = unsorted_objects[k]
        table[CELL, column] = cell
    for row in range(CELL):
        for k in range(total):
            table[row, k] = segments[row, np.uint32(objects[k])]
    return objects, table


@compiled(forceinline=True)
def _first_shared_cell(boxes: Array, i: int, j: int) -> int:
    """Return the one cell in which a pair is counted, since its boxes may share several."""
    x = max(boxes[0, i], boxes[0, j])
    y = max(boxes[1, i], boxes[1, j])
    return _cell_index(x, y, max(boxes[2, i], boxes[2, j]))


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
        for row in range(DEGREE + 1):
            coordinate = 0.0
            for column in range(DEGREE + 1):
                coordinate += weights[row, column] * (points[j, column, k] - points[i, column, k])
            relative[row, k] = coordinate
        projection -= relative[0, k] * (relative[DEGREE, k] - relative[0, k])
        chord_squared += (relative[DEGREE, k] - relative[0, k]) ** 2
    s = min(max(projection / (chord_squared + 1e-300), 0.0), 1.0)

    # The chord's nearest point to the origin is the normal of the separating plane.
    x = relative[0, 0] + s * (relative[DEGREE, 0] - relative[0, 0])
    y = relative[0, 1] + s * (relative[DEGREE, 1] - relative[0, 1])
    z = relative[0, 2] + s * (relative[DEGREE, 2] - relative[0, 2])
    clearance = math.inf
    for row in range(DEGREE + 1):
        height = x * relative[row, 0] + y * relative[row, 1] + z * relative[row, 2]
        clearance = min(clearance, height)
    if clearance > (within_km + margin) * math.sqrt(x * x + y * y + z * z):
        return -1.0, False

    start_squared = nearest_squared = end_squared = 0.0
    for k in range(3):
        start_squared += relative[0, k] ** 2
        end_squared += relative[DEGREE, k] ** 2
        # De Casteljau's algorithm leaves the point at `s` in the first row.
        for rows in range(DEGREE, 0, -1):
            for row in range(rows):
                relative[row, k] += s * (relative[row + 1, k] - relative[row, k])
        nearest_squared += relative[0, k] ** 2
    return s, math.sqrt(min(start_squared, end_squared)) > math.sqrt(nearest_squared) + 2 * margin

"""A compiled search for the distance from points to the nearest of very many segments."""

import math
from dataclasses import dataclass

import numpy as np

from aerorisk import Array, compiled, in_threads

SEGMENTS_PER_LEAF = 4


@dataclass(frozen=True)
class SegmentTree:
    """A binary tree of bounding boxes, in which node k has the children 2k and 2k + 1."""

    endpoints: Array
    """The ends of the segments, of shape `(n, 2, 3)`, in the order of the leaves."""
    boxes: Array
    """The lower and the upper corner of each node's box."""

    @classmethod
    def build(cls, endpoints: Array) -> "SegmentTree":
        """Build the tree, repeating some segments so that every leaf is full."""
        leaves = 1 << max(math.ceil(math.log2(len(endpoints) / SEGMENTS_PER_LEAF)), 0)
        slots = leaves * SEGMENTS_PER_LEAF
        endpoints = endpoints[np.arange(slots) * len(endpoints) // slots]
        endpoints = endpoints[median_split_order(endpoints.mean(axis=1), leaves)]
        points = endpoints.reshape(leaves, -1, 3)
        boxes = np.empty((2 * leaves, 2, 3))
        boxes[leaves:, 0] = points.min(axis=1)
        boxes[leaves:, 1] = points.max(axis=1)
        width = leaves // 2
        while width:
            corners = boxes[2 * width : 4 * width].reshape(width, 4, 3)
            boxes[width : 2 * width] = np.stack([corners.min(axis=1), corners.max(axis=1)], axis=1)
            width //= 2
        return cls(np.ascontiguousarray(endpoints), boxes)

    def distances(self, points: Array) -> Array:
        """Return the straight-line distance from each point to its nearest segment."""
        return in_threads(
            lambda chunk: _distances(chunk, self.endpoints, self.boxes),
            np.ascontiguousarray(points),
            least=1000,
        )


def median_split_order(centres: Array, leaves: int) -> Array:
    """Order points for a binary tree that halves every node across its widest side."""
    order = np.arange(len(centres))
    nodes = 1
    while nodes < leaves:
        groups = centres.T[:, order].reshape(3, nodes, -1)
        keys = groups[np.ptp(groups, axis=2).argmax(axis=0), np.arange(nodes)]
        halves = np.argpartition(keys, keys.shape[1] // 2, axis=1)
        order = np.take_along_axis(order.reshape(nodes, -1), halves, 1).ravel()
        nodes *= 2
    return order


@compiled(forceinline=True)
def _squared_box_distance(point: Array, boxes: Array, node: int) -> float:
    squared = 0.0
    for k in range(3):
        squared += max(boxes[node, 0, k] - point[k], point[k] - boxes[node, 1, k], 0.0) ** 2
    return squared


@compiled(forceinline=True)
def _squared_segment_distance(point: Array, endpoints: Array, row: int) -> float:
    squared_length = projection = squared_offset = 0.0
    for k in range(3):
        direction = endpoints[row, 1, k] - endpoints[row, 0, k]
        offset = point[k] - endpoints[row, 0, k]
        squared_length += direction * direction
        projection += direction * offset
        squared_offset += offset * offset
    fraction = min(max(projection / squared_length, 0.0), 1.0) if squared_length else 0.0
    return max(squared_offset - fraction * (2 * projection - fraction * squared_length), 0.0)


@compiled(forceinline=True)
def _nearest_distance(point: Array, endpoints: Array, boxes: Array) -> float:
    """Search the tree depth first, visiting the nearer child first.

    `pending` has one bit for each level, which is set while the other child is still to be visited.
    """
    leaves = len(boxes) // 2
    best = math.inf
    node = 1
    pending = 0
    while True:
        if node >= leaves:
            first_row = (node - leaves) * SEGMENTS_PER_LEAF
            for row in range(first_row, first_row + SEGMENTS_PER_LEAF):
                best = min(best, _squared_segment_distance(point, endpoints, row))
        else:
            left = _squared_box_distance(point, boxes, 2 * node)
            right = _squared_box_distance(point, boxes, 2 * node + 1)
            if min(left, right) < best:
                node = 2 * node + 1 if right < left else 2 * node
                pending = 2 * pending + 1 if max(left, right) < best else 2 * pending
                continue
        while pending:
            if pending & 1 and _squared_box_distance(point, boxes, node ^ 1) < best:
                break
            node >>= 1
            pending >>= 1
        if not pending:
            return math.sqrt(best)
        node ^= 1
        pending ^= 1


@compiled
def _distances(points: Array, endpoints: Array, boxes: Array) -> Array:
    distances = np.empty(len(points))
    for i in range(len(points)):
        distances[i] = _nearest_distance(points[i], endpoints, boxes)
    return distances

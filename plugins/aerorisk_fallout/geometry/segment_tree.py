"""The distance from points to the nearest of very many segments, compiled."""

import math
from dataclasses import dataclass

import numpy as np

from aerorisk import Array, compiled, in_threads

from ..dynamics.integrator import inlined

LEAF = 4


@dataclass(frozen=True)
class Segments:
    """A binary tree of boxes, in which node k has the children 2k and 2k + 1."""

    ends: Array
    """`(n, 2, 3)`, in the order of the leaves."""
    boxes: Array

    @classmethod
    def of(cls, ends: Array) -> "Segments":
        leaves = 1 << max(math.ceil(math.log2(len(ends) / LEAF)), 0)
        ends = ends[np.arange(leaves * LEAF) * len(ends) // (leaves * LEAF)]
        ends = ends[halved(ends.mean(axis=1), leaves)]
        boxes, points = np.empty((2 * leaves, 2, 3)), ends.reshape(leaves, -1, 3)
        boxes[leaves:, 0], boxes[leaves:, 1] = points.min(axis=1), points.max(axis=1)
        while leaves := leaves // 2:
            pairs = boxes[2 * leaves : 4 * leaves].reshape(leaves, 4, 3)
            boxes[leaves : 2 * leaves] = np.stack([pairs.min(axis=1), pairs.max(axis=1)], axis=1)
        return cls(np.ascontiguousarray(ends), boxes)

    def distances(self, points: Array) -> Array:
        return in_threads(
            lambda some: _distances(some, self.ends, self.boxes),
            np.ascontiguousarray(points),
            least=1000,
        )


def halved(centres: Array, leaves: int) -> Array:
    """The order in which every node's segments are cut in two across their widest side."""
    order, nodes = np.arange(len(centres)), 1
    while nodes < leaves:
        groups = centres.T[:, order].reshape(3, nodes, -1)
        keys = groups[np.ptp(groups, axis=2).argmax(axis=0), np.arange(nodes)]
        halves = np.argpartition(keys, keys.shape[1] // 2, axis=1)
        order, nodes = np.take_along_axis(order.reshape(nodes, -1), halves, 1).ravel(), 2 * nodes
    return order


@inlined
def _to_box(point: Array, boxes: Array, node: int) -> float:
    squared = 0.0
    for k in range(3):
        squared += max(boxes[node, 0, k] - point[k], point[k] - boxes[node, 1, k], 0.0) ** 2
    return squared


@inlined
def _to_segment(point: Array, ends: Array, row: int) -> float:
    length = along = squared = 0.0
    for k in range(3):
        step, way = ends[row, 1, k] - ends[row, 0, k], point[k] - ends[row, 0, k]
        length, along, squared = length + step * step, along + step * way, squared + way * way
    share = min(max(along / length, 0.0), 1.0) if length else 0.0
    return max(squared - share * (2 * along - share * length), 0.0)


@inlined
def _nearest(point: Array, ends: Array, boxes: Array) -> float:
    """Depth first, the nearer child first. A bit of `left` marks each level with a child to do."""
    leaves, best, node, left = len(boxes) // 2, math.inf, 1, 0
    while True:
        if node >= leaves:
            for row in range((node - leaves) * LEAF, (node - leaves + 1) * LEAF):
                best = min(best, _to_segment(point, ends, row))
        else:
            first, second = _to_box(point, boxes, 2 * node), _to_box(point, boxes, 2 * node + 1)
            if min(first, second) < best:
                node, left = 2 * node + (second < first), 2 * left + (max(first, second) < best)
                continue
        while left and not (left & 1 and _to_box(point, boxes, node ^ 1) < best):
            node, left = node >> 1, left >> 1
        if not left:
            return math.sqrt(best)
        node, left = node ^ 1, left ^ 1


@compiled
def _distances(points: Array, ends: Array, boxes: Array) -> Array:
    found = np.empty(len(points))
    for i in range(len(points)):
        found[i] = _nearest(points[i], ends, boxes)
    return found

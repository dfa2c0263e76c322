"""The likeliest point of each mode that a real call has hit, as the surrogate has it.

A process that has learnt one smooth mode well is far too sure of the others. So these points are
called whatever its standard deviation says.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...core.numerics import Array, squared_norm, unit
from .surrogate import Surrogate

STEP, RUNGS = 0.05, np.linspace(0, 1, 25)
# A point this near one that was called, in standard deviations, shows nothing new.
SAME_POINT = 0.4
MOST_HITS = 40


@dataclass(frozen=True)
class DesignPoints:
    points: Array
    slopes: Array
    """Of the score, outwards."""

    def __getitem__(self, rows: Array) -> "DesignPoints":
        return DesignPoints(self.points[rows], self.slopes[rows])

    def novel(self, called: Array, most: int) -> "DesignPoints":
        """Those that lie farthest from the points that were called, and from each other."""
        gaps = np.array([squared_norm(called - each).min() for each in self.points])
        rows = list[int]()
        while len(rows) < most and gaps.max(initial=0) > SAME_POINT**2:
            rows.append(int(np.argmax(gaps)))
            gaps = np.minimum(gaps, squared_norm(self.points - self.points[rows[-1]]))
        return self[np.array(rows, int)]

    def moved(self, errors: Array) -> float:
        """What half-spaces at these would gain or lose in probability, by these errors."""
        distances = np.linalg.norm(self.points, axis=1)
        return float(np.abs(ndtr(errors / self.slopes - distances) - ndtr(-distances)).sum())


def design_points(surrogate: Surrogate, hits: Array, threshold: float) -> DesignPoints:
    """Where the surrogate's gradient at each hit, or else the hit's own ray, meets the boundary."""
    hits, size = hits[np.argsort(-squared_norm(hits))[:MOST_HITS]], hits.shape[1]
    around = (hits[:, None] + STEP * np.vstack([np.zeros(size), np.eye(size)])).reshape(-1, size)
    scores = surrogate.scores(around).reshape(len(hits), size + 1)
    lengths = np.linalg.norm(hits, axis=1, keepdims=True)
    ends = np.array([lengths * unit(scores[:, 1:] - scores[:, :1]), hits])
    margins = surrogate.scores((ends[:, :, None] * RUNGS[:, None]).reshape(-1, size)) - threshold
    margins = margins.reshape(2, len(hits), len(RUNGS))
    firsts = np.argmax(margins > 0, axis=2)
    ways = 1 * ((firsts[0] == 0) | ((firsts[1] > 0) & (firsts[1] < firsts[0])))
    rows = np.arange(len(hits))
    ends, margins, firsts = ends[ways, rows], margins[ways, rows], firsts[ways, rows]
    rows = rows[firsts > 0]
    below, above = margins[rows, firsts[rows] - 1], margins[rows, firsts[rows]]
    shares = RUNGS[firsts[rows]] - RUNGS[1] * above / (above - below)
    return DesignPoints(
        ends[rows] * shares[:, None], (above - below) / (RUNGS[1] * lengths[rows, 0])
    )

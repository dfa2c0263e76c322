"""The failure regions that the search has found."""

from dataclasses import dataclass

import numpy as np

from ..core.numerics import Array
from ..core.sample import WeightedSample


@dataclass(frozen=True)
class FailureRegion:
    """An intersection of half-spaces in which the search found a contribution to the answer."""

    axis: Array
    """The unit vector from the origin towards the design point."""
    offset: float
    """The distance of the design point along the axis."""
    faces: Array
    offsets: Array
    """The region is where `faces @ u > offsets`."""
    sample: WeightedSample
    """An independent sample from the region, which measures its probability."""
    normals: Array
    """The normals of the limit state at the points that led to the design point."""
    rough: bool = False
    """Whether the normals come from regression, because the output jumps, and not gradients."""
    is_orthant: bool = False
    """Whether the faces are perpendicular: the axis of a mode, and then one for each fault."""

    def contains(self, points: Array, slack: float = 0.0) -> Array:
        """Return a mask of the points that lie in the region, or within `slack` of each face."""
        return np.asarray(np.all(points @ self.faces.T > self.offsets - slack, axis=1))


@dataclass(frozen=True)
class Trace:
    """The result of tracing one failure point inwards to its design point."""

    row: int
    """The index of the failure point among the exploration samples."""
    axis: Array
    offset: float
    """The direction and distance of the design point."""
    slack: float
    """How far short of the design point a failure point of the same region may seem to lie."""
    probability: float
    """The probability of the half-space beyond the design point, rounded up if that is rough."""
    value: float
    """The integrand's value in the region."""
    is_loss: bool
    """Whether the trace followed a large value of a mean's integrand, and not an event."""
    is_flat: bool
    """Whether a single gradient led to the design point."""
    region: FailureRegion | None
    """None if the region is too improbable to matter."""

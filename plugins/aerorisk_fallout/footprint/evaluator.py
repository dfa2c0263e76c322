"""The trajectories of one answer, counted against its budget."""

from dataclasses import dataclass, field

import numpy as np

from aerorisk import Array, Problem

from ..landing_model import SELECTOR, LandingModel, Landings

# Wide draws reach inputs that the model refuses. Failures count from this share of all pieces.
NEGLIGIBLE_FAILURES = 1e-9
AT_ONCE = 50_000
# With a precision the effort follows it, but stays enough to search every track.
EFFORT_TIMES_PRECISION, LEAST_EFFORT, EFFORT_A_TRACK = 600, 20_000, 300


@dataclass
class Flights:
    """Points have the model's inputs but for its selector, and at least two columns."""

    model: LandingModel
    budget: int
    problem: Problem | None = None
    level_m: float | None = None
    point_m2: float | None = None
    """If set, every piece that lands counts, and has this casualty area."""
    calls: int = 0
    failures_are_events: bool = False
    columns: list[int] = field(init=False)

    def __post_init__(self) -> None:
        labels = self.model.inputs.labels
        self.columns = [k for k, label in enumerate(labels) if label != SELECTOR]

    @property
    def dimension(self) -> int:
        return max(len(self.columns), 2)

    @property
    def precision(self) -> float | None:
        return self.problem.precision if self.problem else None

    @property
    def effort(self) -> float:
        """The calls of which the rounds that steer take their shares."""
        wanted = max(EFFORT_TIMES_PRECISION / (self.precision or 1e-12), LEAST_EFFORT)
        return min(self.budget, wanted + EFFORT_A_TRACK * len(self.model.schedule.kinds))

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def whole(self, points: Array, tracks: Array, passed: Array) -> Array:
        """The same in the model's own standard normal space."""
        u = np.empty((len(points), self.model.inputs.dimension))
        u[:] = (
            self.model.schedule.scores(tracks, passed)[:, None] if self.model.schedule.varies else 0
        )
        u[:, self.columns] = points[:, : len(self.columns)]
        return u

    def __call__(
        self, points: Array, tracks: Array, passed: Array, weights: Array | None = None
    ) -> Landings:
        parts = []
        for rows in np.array_split(np.arange(len(points)), len(points) // AT_ONCE + 1):
            self.calls += len(rows)
            if self.problem:
                self.problem.charge(len(rows))
            x = self.model.inputs.from_normal(self.whole(points[rows], tracks[rows], passed[rows]))
            parts.append(landed := self.model.land(x, tracks[rows], passed[rows], self.level_m))
            if self.problem and weights is not None and landed.failures:
                shares = np.isnan(landed.flight_times_s) * weights[rows] / self.model.outcomes
                if shares.sum() > NEGLIGIBLE_FAILURES:
                    likely = shares >= shares.max() / len(rows)
                    self.failures_are_events = self.problem.fail(x, likely, landed.failures)
        columns = [np.concatenate(each) for each in zip(*(p[:-1] for p in parts), strict=True)]
        landed = Landings._make([*columns, {}])
        if self.point_m2 is None:
            return landed
        areas = np.full(len(points), self.point_m2)
        return landed._replace(casualty_areas_m2=areas, counts=~np.isnan(landed.flight_times_s))

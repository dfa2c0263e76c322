"""The propagation of falls for one answer, counted against its budget."""

from dataclasses import dataclass, field, replace

import numpy as np

from aerorisk import Array, Bound, Event, Notice, Problem, short

from ..impacts import SELECTOR, Impacts, ImpactsFromOutputs
from ..landings import Landings

# Exploration samples reach inputs that the model refuses. Failed falls are ignored unless they
# stand for more than this share of all pieces.
NEGLIGIBLE_FAILED_SHARE = 1e-9
# The most falls that are propagated in one batch.
BATCH_SIZE = 50_000
# With a target precision, the planned calls are this number divided by the precision.
CALLS_TIMES_PRECISION = 600
# So that every stratum is still searched, they are at least this many, plus so many per stratum.
MIN_PLANNED_CALLS = 20_000
PLANNED_CALLS_PER_STRATUM = 300

UNDEFINED_HARM = Notice(
    "undefined-mean",
    'Some pieces never land, and invalid = "event" does not say what harm they do.',
    unreliable=True,
)


def for_landings(problem: Problem) -> Problem:
    """Return the problem in which a call has failed only if it gives no impact point."""
    return problem.aiming(Event([Bound("impact_latitude_deg", 0.0)]))


@dataclass
class FallEvaluator:
    """Propagates the sampler's points, and counts the calls.

    A point holds the model's standard normal inputs except the selector, which is replaced by a
    stratum and a time fraction. It is padded to at least two columns.
    """

    model: Impacts
    budget: int
    problem: Problem
    """The problem that is charged for the calls."""
    stop_altitude_m: float | None = None
    point_area_m2: float | None = None
    """If set, every piece that lands counts as a hazard, and has this casualty area."""
    reports_failures: bool = True
    """Whether failed falls go through the scenario's `invalid` policy."""
    calls: int = 0
    failures_are_events: bool = False
    in_orbit: float = 0.0
    """The expected number of pieces that stay in orbit, from the latest weighted sample."""
    input_columns: list[int] = field(init=False)
    """The model input that each column of a point stands for."""

    def __post_init__(self) -> None:
        labels = self.model.inputs.labels
        self.input_columns = [k for k, label in enumerate(labels) if label != SELECTOR]

    @property
    def dimension(self) -> int:
        return max(len(self.input_columns), 2)

    @property
    def precision(self) -> float | None:
        return self.problem.precision

    @property
    def planned_calls(self) -> float:
        """The number of calls of which each adaptive round takes its share."""
        needed = max(CALLS_TIMES_PRECISION / (self.precision or 1e-12), MIN_PLANNED_CALLS)
        for_strata = PLANNED_CALLS_PER_STRATUM * self.model.schedule.stratum_count
        return min(self.budget, needed + for_strata)

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    @property
    def is_continuous(self) -> Array:
        """A mask of the columns of a point whose inputs change with every change of the point."""
        inputs = self.model.inputs
        below, above = inputs.marginals(np.outer([0.01, 0.011], np.ones(inputs.dimension)))
        mask = np.zeros(self.dimension, bool)
        mask[: len(self.input_columns)] = (below != above)[self.input_columns]
        return mask

    @property
    def notices(self) -> list[Notice]:
        """The warnings about pieces that failed to land, for an answer without a sample."""
        if not self.failures_are_events:
            return self.orbit_notices
        return [*self.orbit_notices, UNDEFINED_HARM]

    @property
    def orbit_notices(self) -> list[Notice]:
        if self.in_orbit <= NEGLIGIBLE_FAILED_SHARE * self.model.schedule.total_pieces:
            return []
        share = self.in_orbit / self.model.schedule.total_pieces
        message = (
            f"{short(self.in_orbit, 2)} pieces, or {short(100 * share, 2)}% of all that are "
            "expected, stay in orbit and hit nothing in this answer. Assess their later re-entry "
            "with a reentry model."
        )
        return [Notice("pieces-in-orbit", message)]

    def to_model_space(self, points: Array, strata: Array, time_fractions: Array) -> Array:
        """Convert points, strata and times to the model's standard normal space."""
        schedule = self.model.schedule
        u = np.zeros((len(points), self.model.inputs.dimension))
        if schedule.is_random:
            u[:] = schedule.normal_scores(strata, time_fractions)[:, None]
        u[:, self.input_columns] = points[:, : len(self.input_columns)]
        return u

    def __call__(
        self, points: Array, strata: Array, time_fractions: Array, weights: Array | None = None
    ) -> Landings:
        """Propagate the falls. Failed ones are reported to the problem if `weights` is given."""
        batches = []
        for rows in np.array_split(np.arange(len(points)), len(points) // BATCH_SIZE + 1):
            self.calls += len(rows)
            u = self.to_model_space(points[rows], strata[rows], time_fractions[rows])
            x = self.model.inputs.from_normal(u)
            if isinstance(self.model, ImpactsFromOutputs):
                batch = self.model.landings_of(for_landings(self.problem).probe(u).outputs)
            else:
                self.problem.charge(len(rows))
                batch = self.model.land(x, strata[rows], time_fractions[rows], self.stop_altitude_m)
            batches.append(batch)
            if self.reports_failures and weights is not None and batch.has_failed.any():
                self._report_failures(self.problem, x, batch, weights[rows])
        landings = Landings.concatenate(batches)
        if weights is not None and landings.in_orbit is not None:
            self.in_orbit = float(weights @ landings.in_orbit)
        if self.point_area_m2 is None:
            return landings
        areas_m2 = np.full(len(points), self.point_area_m2)
        return replace(landings, casualty_areas_m2=areas_m2, is_hazard=landings.has_landed)

    def _report_failures(self, problem: Problem, x: Array, batch: Landings, weights: Array) -> None:
        """Apply the problem's policy for failed calls, unless their weight is negligible."""
        failed_shares = batch.has_failed * weights / self.model.schedule.total_pieces
        if failed_shares.sum() > NEGLIGIBLE_FAILED_SHARE:
            is_significant = failed_shares >= failed_shares.max() / len(x)
            self.failures_are_events = problem.fail(x, is_significant, batch.failures)

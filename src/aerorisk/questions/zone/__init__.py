"""The question that asks for a region which two outputs leave only with a given probability."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import model_validator

from ...core.digits import short
from ...core.goal import select
from ...core.model import Model
from ...core.numerics import Array
from ...core.problem import Problem, Solver
from ...core.results import Answer, Escape, Estimate, Notice, ZoneLevel, to_json_value
from ...core.sample import WeightedSample
from ...core.tail import Tail
from ...densities import KernelShape
from ...reading.errors import InputError
from ...reading.remarks import RAISE_BUDGET
from ..base import Question, check_outputs
from ..diagnostics import diagnose
from ..outcomes import exceedance_per_outcome, scale_details, scale_probability
from ..quantile import Exceedance, as_list
from .density import DensityGrid
from .plane import Shape, WhitenedPlane
from .polar import PolarShape
from .survey import Survey

if TYPE_CHECKING:
    from shapely import Geometry

# The smallest budget that a zone accepts, and the smallest with which it surveys the tail first.
MIN_BUDGET = 800
SURVEY_BUDGET = 3000
# One call in this many is a plain Monte Carlo sample that sets the axes of the whitened plane.
# The number of those samples is kept within the limits below.
CALLS_PER_PILOT_SAMPLE = 50
MIN_PILOT_SAMPLES = 200
MAX_PILOT_SAMPLES = 4000
# The survey, to which the shape is fitted, takes this share of the calls, up to a maximum.
SURVEY_SHARE = 0.45
MAX_SURVEY_CALLS = 200_000
# A zone aims below the exceedance, so that the interval of its escape probability ends at the
# exceedance. This is the largest relative margin.
MAX_MARGIN = 0.04
# Straight edges cut corners off the smooth region, which matters at a sharp boundary. A polygon is
# redrawn if its escape probability exceeds the target by more than this factor.
MAX_OVERSHOOT = 1.005
# The redrawn polygon aims at this share of the target.
REDRAW_UNDERSHOOT = 0.998
# The polygon of one level is drawn at most this many times.
MAX_ATTEMPTS = 6
# A polygon misses its level if its escape probability is below this multiple of the exceedance.
MIN_ESCAPE_RATIO = 0.5
# It also misses its level if the interval of its escape probability reaches this multiple.
MAX_ESCAPE_RATIO = 2.5
# Fewer points than this do not show a shape, and the zone is then a circle in the whitened plane.
MIN_POINTS_FOR_SHAPE = 200
# This share of a table's runs shapes the zone. It is an ellipse unless this many lie outside it.
SHAPING_SHARE = 0.3
MIN_RUNS_OUTSIDE = 30
# With a small budget, `auto` takes plain samples if this many of them would lie outside the zone.
MIN_PLAIN_ESCAPES = 24


class Zone(Question):
    """Nested regions that two outputs leave with the given probabilities.

    The shape is fitted with one part of the budget and then fixed. Its size is set with fresh
    calls, so a poor shape makes the zone larger but no less safe.

    The shape takes 45% of the budget. The question's method runs both stages, so `monte-carlo`,
    `anais` and `splitting` give Pastel's three estimators. The escape probability is that of the
    delivered polygon, which is drawn for up to 4% less than the exceedance. A level is flagged if
    the sample cannot determine its probability within about a factor of two.

    A zone needs 800 calls. Under 3,000 it is an ellipse, which `auto` sizes by plain Monte Carlo if
    24 samples would fall outside it. It takes a `limit` and not `at_least`, and `precision` only
    gives a warning if it is not met. `risk compare --out DIR` maps where repeated runs disagree.
    """

    outputs: tuple[str, str]
    """The two outputs that are the coordinates."""
    exceedance: Exceedance
    """The probability of falling outside the zone, or a list. The rarest one is judged."""
    shape: Literal["minimum-volume", "isoquantile", "circle"] = "minimum-volume"
    """`"minimum-volume"` is a level set of the kernel density, and may have several pieces and
    holes. `"isoquantile"` has the quantile in each direction from the centre. `"circle"` has one
    radius."""
    kernel: KernelShape = "gaussian"
    """The kernel of a minimum-volume zone's density."""
    centre: tuple[float, float] | None = None
    """The default is the outputs at the median inputs."""
    given_failure: bool = False
    """Asks for the zone that holds if the failure happens. The model must have no planned
    release."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.budget is not None and self.budget < MIN_BUDGET:
            raise InputError(f"a zone needs a budget of at least {MIN_BUDGET:,}")
        if self._floor is not None:
            raise InputError(
                "a zone's answer is the probability of falling outside it, so give limit in place "
                "of at_least: limit = 0.01 requires 99% to fall inside"
            )
        if self.centre and self.shape == "minimum-volume":
            raise InputError("a minimum-volume zone has no centre; remove it")
        if self.kernel != "gaussian" and self.shape != "minimum-volume":
            raise InputError("only a minimum-volume zone has a kernel; remove it")
        return self

    def goal(self, model: Model) -> Tail:
        check_outputs(model, self.outputs)
        if self.given_failure and model.failure_probability is None:
            raise InputError(
                "given_failure needs a model in which every outcome is caused by a failure with a "
                "stated probability; remove it"
            )
        first, second = self.outputs

        def larger_output(outputs: Mapping[str, Array]) -> Array:
            return np.maximum(select(outputs, first), select(outputs, second))

        return Tail(larger_output, as_list(self.exceedance))

    def subject(self, model: Model) -> str:
        return (
            "The probability of falling outside the zone drawn for "
            f"{short(min(as_list(self.exceedance)))}"
        ) + (", given the failure," if self.given_failure else "")

    @property
    def _suits_plain_sampling(self) -> bool:
        """A small budget cannot search all round a zone, but it can count frequent escapes."""
        budget = self.budget or SURVEY_BUDGET
        escapes = budget * min(as_list(self.exceedance))
        return budget < SURVEY_BUDGET and escapes >= MIN_PLAIN_ESCAPES

    def _outcomes(self, model: Model) -> float:
        return model.outcomes / ((model.failure_probability or 1) if self.given_failure else 1)

    def per_outcome(self, outcomes: float) -> Self:
        exceedance = exceedance_per_outcome(self.exceedance, outcomes)
        limit = self.limit / outcomes if self.limit else self.limit
        return self.model_copy(update={"exceedance": exceedance, "limit": limit})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        levels = []
        for level, exceedance in zip(answer.levels or (), as_list(self.exceedance), strict=True):
            per_outcome = Estimate(level.escape.estimate, *level.escape.interval)
            scaled = scale_probability(per_outcome, outcomes)
            escape = Escape(scaled.value, (scaled.low, scaled.high))
            levels.append(replace(level, exceedance=exceedance, escape=escape))
        details = scale_details(answer.details, outcomes, include_convergence=True)
        estimate = scale_probability(answer.estimate, outcomes)
        return replace(answer, estimate=estimate, levels=levels, details=details)

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        if problem.evaluator.budget < SURVEY_BUDGET:
            return self._answer_from_few_calls(problem, solve, rng)
        plane, shape = self._fit_shape(problem, solve, self._fit_plane(problem, rng), rng)
        return self._size(problem, solve, plane, shape, rng)

    def _answer_from_few_calls(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        """Take the shape from the covariance of a pilot sample, and spend the rest on the size."""
        plane = self._fit_plane(problem, rng)
        return self._size(problem, solve, plane, PolarShape.circle(), rng)

    def _answer_from_rows(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        """Answer from a table of runs, of which those that shape the zone must not also size it."""
        centre = None if self.centre is None else np.array(self.centre)
        if self.shape == "circle" and centre is not None:
            plane = WhitenedPlane(self.outputs, centre, np.eye(2))
            return self._size(problem, solve, plane, PolarShape.circle(), rng)
        goal = Tail(problem.goal.score, [1 / 2])
        goal.preliminary = True
        rows = problem.aiming(goal).within(max(SHAPING_SHARE * problem.remaining, 1))
        sample = _solve_for_sample(solve, rows, rng)
        plane = WhitenedPlane.of(self.outputs, sample.batch.outputs, centre, self.shape == "circle")
        is_sparse = len(sample) * min(as_list(self.exceedance)) < MIN_RUNS_OUTSIDE
        if self.shape == "circle" or is_sparse:
            return self._size(problem, solve, plane, PolarShape.circle(), rng)
        return self._size(problem, solve, *self._shape_of(plane, sample), rng)

    def _size(
        self, problem: Problem, solve: Solver, plane: WhitenedPlane, shape: Shape, rng: Generator
    ) -> Answer:
        exceedances = as_list(self.exceedance)
        goal = Tail(lambda outputs: shape.score(plane.points(outputs)), exceedances)
        sizing = problem.aiming(goal)
        sample = _solve_for_sample(solve, sizing, rng)

        polygons = []
        escapes = []
        levels = []
        for exceedance in exceedances:
            polygon, escape = _draw_polygon(plane, shape, sample, exceedance)
            polygons.append(polygon)
            escapes.append(escape)
            levels.append(zone_level(exceedance, polygon, escape))

        rarest = int(np.argmin(exceedances))
        diagnostics = diagnose(
            sizing,
            sample,
            _is_outside(plane, polygons[rarest], sample).astype(float),
            lambda subset: subset.probability(_is_outside(plane, polygons[rarest], subset)),
        )
        diagnostics.pop("curve", None)
        details = {**sample.details, **diagnostics, "outputs": self.outputs, "shape": self.shape}
        if self.given_failure:
            details["given_failure"] = True
        notices = [
            *_missed_level_notices(exceedances, escapes, sample),
            *sample.notices,
            *self.imprecise(escapes),
        ]
        return Answer(escapes[rarest], notices, details, levels)

    def _fit_plane(self, problem: Problem, rng: Generator) -> WhitenedPlane:
        """Centre and whiten the plane of the two outputs, using plain Monte Carlo samples."""
        count = problem.remaining // CALLS_PER_PILOT_SAMPLE
        pilot = problem.draw(int(np.clip(count, MIN_PILOT_SAMPLES, MAX_PILOT_SAMPLES)), rng)
        centre = None if self.centre is None else np.array(self.centre)
        if centre is None and self.shape != "minimum-volume":
            nominal = problem.evaluate(np.zeros((1, problem.dimension)))
            if not np.isfinite(nominal.scores).all():
                raise InputError("the model fails at the median inputs; give the zone a centre")
            centre = np.array([nominal.outputs[name][0] for name in self.outputs])
        return WhitenedPlane.of(
            self.outputs, pilot.outputs, centre, isotropic=self.shape == "circle"
        )

    def _fit_shape(
        self, problem: Problem, solve: Solver, plane: WhitenedPlane, rng: Generator
    ) -> tuple[WhitenedPlane, Shape]:
        """Fit the zone's shape to a survey run, and return it with the plane in which it lies."""
        if self.shape == "circle":
            return plane, PolarShape.circle()
        exceedances = as_list(self.exceedance)
        survey = problem.aiming(Survey(plane, min(exceedances)))
        calls = min(SURVEY_SHARE * problem.remaining, MAX_SURVEY_CALLS)
        return self._shape_of(plane, _solve_for_sample(solve, survey.within(calls), rng))

    def _shape_of(
        self, plane: WhitenedPlane, sample: WeightedSample
    ) -> tuple[WhitenedPlane, Shape]:
        exceedances = as_list(self.exceedance)
        sample = sample[np.isfinite(sample.scores) & (sample.weights > 0)]
        if len(sample) < MIN_POINTS_FOR_SHAPE:
            return plane, PolarShape.circle()
        if self.shape == "minimum-volume":
            points = plane.points(sample.batch.outputs)
            return plane, DensityGrid.fit(points, sample.weights, exceedances, self.kernel)
        plane = plane.whiten_with(sample.batch.outputs, sample.weights)
        return plane, PolarShape.isoquantile(
            plane.points(sample.batch.outputs), sample.weights, exceedances
        )


def zone_level(exceedance: float, polygon: "Geometry", escape: Estimate) -> ZoneLevel:
    """Return a polygon and its escape probability as one level of a result."""
    geojson = to_json_value(polygon.__geo_interface__)
    return ZoneLevel(
        exceedance, polygon.area, Escape(escape.value, (escape.low, escape.high)), geojson
    )


def _meets_level(escape: Estimate, exceedance: float) -> bool:
    """Return whether an escape probability is near the exceedance and not clearly above it."""
    return (
        escape.value > MIN_ESCAPE_RATIO * exceedance
        and escape.high < MAX_ESCAPE_RATIO * exceedance
        and escape.low <= exceedance
    )


def _missed_level_notices(
    exceedances: list[float], escapes: list[Estimate], sample: WeightedSample
) -> list[Notice]:
    """Warn of the polygons that miss their exceedance, unless validation has already done so."""
    missed = [
        exceedance
        for exceedance, escape in zip(exceedances, escapes, strict=True)
        if not _meets_level(escape, exceedance)
    ]
    if not missed or any(notice.code == "level-out-of-reach" for notice in sample.notices):
        return []
    message = (
        f"No zone could be drawn close to the exceedance {', '.join(map(short, missed))}. "
        + RAISE_BUDGET
    )
    return [Notice("level-out-of-reach", message, unreliable=True)]


def _solve_for_sample(solve: Solver, problem: Problem, rng: Generator) -> WeightedSample:
    """Run the method, and raise an error if it does not return a sample."""
    sample = solve(problem, rng)
    if not isinstance(sample, WeightedSample):
        raise InputError('a zone needs a method that samples; use method = "auto"')
    return sample


def _is_outside(plane: WhitenedPlane, polygon: "Geometry", sample: WeightedSample) -> Array:
    """Return a mask of the points that lie outside the polygon.

    A failed call has an infinite score, and counts as outside if that score is positive.
    """
    import shapely

    inside = shapely.intersects_xy(polygon, *plane.output_points(sample.batch.outputs).T)
    return np.where(np.isinf(sample.scores), sample.scores > 0, ~inside)


def _draw_polygon(
    plane: WhitenedPlane, shape: Shape, sample: WeightedSample, exceedance: float
) -> tuple["Geometry", Estimate]:
    """Return the polygon for one exceedance, and the probability of falling outside it."""
    import shapely

    error = sample.probability(sample.scores > sample.threshold(exceedance)).relative_half_width
    target = exceedance / (1 + min(error, MAX_MARGIN, -math.log(exceedance) / 200))
    tail_mass = target
    scores = np.sort(sample.scores[np.isfinite(sample.scores)])
    for _ in range(MAX_ATTEMPTS):
        threshold = sample.threshold(tail_mass)
        # The outline lies halfway to the next score, so that no point sits on it.
        row = min(int(np.searchsorted(scores, threshold, "right")), len(scores) - 1)
        outline_score = float(scores[max(row - 1, 0) : row + 1].mean())
        polygon = plane.geometry(shape.region(outline_score))
        shapely.prepare(polygon)
        escape = sample.probability(_is_outside(plane, polygon, sample))
        if escape.value <= MAX_OVERSHOOT * target or math.isinf(threshold):
            break
        tail_mass *= REDRAW_UNDERSHOOT * target / escape.value
    return polygon, escape

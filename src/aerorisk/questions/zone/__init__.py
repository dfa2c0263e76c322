"""Which region holds two outputs, but for a given probability?"""

import math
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
from ...core.results import Answer, Escape, Estimate, Notice, ZoneLevel, plain
from ...core.sample import WeightedSample
from ...core.tail import Tail
from ...densities import KernelShape
from ...reading.errors import InputError
from ...reading.remarks import RAISE_BUDGET
from ..base import Question, check_outputs
from ..diagnostics import insight
from ..outcomes import divided, times, with_curve
from ..quantile import Exceedance, listed
from .density import DensityGrid
from .plane import Shape, WhitenedPlane
from .polar import PolarShape
from .survey import Survey

if TYPE_CHECKING:
    from shapely import Geometry

LEAST_BUDGET = 3000
# One call in so many, within these counts, is a plain draw that sets the plane's axes.
PLAIN_PER, PLAIN_DRAWS = 50, (200, 4000)
SURVEY_SHARE = 0.45
MOST_SURVEY = 200_000
# A zone is drawn wide enough that its interval ends at the exceedance, but by no more than this.
MOST_MARGIN = 0.04
# Straight edges cut corners off the smooth region, which matters at a sharp boundary. A polygon
# that is left more than this times too often is drawn again, aiming under by the second.
OVERSHOT, UNDERSHOOT, REDRAWS = 1.005, 0.998, 6
# A polygon has missed its level if it is left under the first of these times as often as was asked,
# or may be left over the second.
LEAST_ESCAPE, MOST_ESCAPE = 0.5, 2.5
# Fewer points show no shape, and the zone is a circle in the whitened plane.
FEWEST_FOR_SHAPE = 200


class Zone(Question):
    """Nested regions that two outputs leave with the given probabilities.

    The shape is learnt on one part of the budget and frozen. Its size is then set on fresh calls,
    so a poor shape costs area and not safety.
    """

    outputs: tuple[str, str]
    exceedance: Exceedance
    shape: Literal["minimum-volume", "isoquantile", "circle"] = "minimum-volume"
    kernel: KernelShape = "gaussian"
    centre: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _feasible(self) -> Self:
        if self.budget is not None and self.budget < LEAST_BUDGET:
            raise InputError(f"a zone needs a budget of at least {LEAST_BUDGET:,}")
        if self.centre and self.shape == "minimum-volume":
            raise InputError("a minimum-volume zone has no centre; remove it")
        if self.kernel != "gaussian" and self.shape != "minimum-volume":
            raise InputError("only a minimum-volume zone has a kernel; remove it")
        return self

    def goal(self, model: Model) -> Tail:
        check_outputs(model, self.outputs)
        first, second = self.outputs
        return Tail(
            lambda out: np.maximum(select(out, first), select(out, second)), listed(self.exceedance)
        )

    def subject(self, model: Model) -> str:
        return (
            "The probability of falling outside the zone drawn for "
            f"{short(min(listed(self.exceedance)))}"
        )

    def per_outcome(self, outcomes: float) -> Self:
        exceedance, limit = divided(self.exceedance, outcomes), self.limit and self.limit / outcomes
        return self.model_copy(update={"exceedance": exceedance, "limit": limit})

    def for_all(self, answer: Answer, outcomes: float) -> Answer:
        levels = []
        for level, asked in zip(answer.levels or (), listed(self.exceedance), strict=True):
            found = times(Estimate(level.escape.estimate, *level.escape.interval), outcomes)
            escape = Escape(found.value, (found.low, found.high))
            levels.append(replace(level, exceedance=asked, escape=escape))
        details = with_curve(answer.details, outcomes, steps=True)
        estimate = times(answer.estimate, outcomes)
        return replace(answer, estimate=estimate, levels=levels, details=details)

    def answer(self, problem: Problem, solve: Solver, rng: Generator) -> Answer:
        exceedances, plane = listed(self.exceedance), self._plane(problem, rng)
        plane, shape = self._shape(problem, solve, plane, rng)
        goal = Tail(lambda outputs: shape.score(plane.points(outputs)), exceedances)
        sizing = problem.aiming(goal)
        sample = _sampled(solve, sizing, rng)
        drawn = [_drawn(plane, shape, sample, exceedance) for exceedance in exceedances]
        levels = [
            _level(exceedance, *each) for exceedance, each in zip(exceedances, drawn, strict=True)
        ]
        doubtful = [
            p for p, (_, escape) in zip(exceedances, drawn, strict=True) if not _meets(escape, p)
        ]
        geometry, escape = drawn[int(np.argmin(exceedances))]
        found = insight(
            sizing,
            sample,
            1.0 * _outside(plane, geometry, sample),
            lambda part: part.probability(_outside(plane, geometry, part)),
        )
        found.pop("curve", None)
        details = {**sample.details, **found, "outputs": self.outputs, "shape": self.shape}
        notices = [
            *_misplaced(doubtful, sample),
            *sample.notices,
            *self.imprecise([each for _, each in drawn]),
        ]
        return Answer(escape, notices, details, levels)

    def _plane(self, problem: Problem, rng: Generator) -> WhitenedPlane:
        pilot = problem.draw(int(np.clip(problem.remaining // PLAIN_PER, *PLAIN_DRAWS)), rng)
        centre = None if self.centre is None else np.array(self.centre)
        if centre is None and self.shape != "minimum-volume":
            nominal = problem.evaluate(np.zeros((1, problem.dimension)))
            if not np.isfinite(nominal.scores).all():
                raise InputError("the model fails at the median inputs; give the zone a centre")
            centre = np.array([nominal.outputs[name][0] for name in self.outputs])
        return WhitenedPlane.of(
            self.outputs, pilot.outputs, centre, isotropic=self.shape == "circle"
        )

    def _shape(
        self, problem: Problem, solve: Solver, plane: WhitenedPlane, rng: Generator
    ) -> tuple[WhitenedPlane, Shape]:
        if self.shape == "circle":
            return plane, PolarShape.circle()
        exceedances = listed(self.exceedance)
        survey = problem.aiming(Survey(plane, min(exceedances)))
        sample = _sampled(
            solve, survey.within(min(SURVEY_SHARE * problem.remaining, MOST_SURVEY)), rng
        )
        sample = sample[np.isfinite(sample.scores) & (sample.weights > 0)]
        if len(sample) < FEWEST_FOR_SHAPE:
            return plane, PolarShape.circle()
        if self.shape == "minimum-volume":
            points = plane.points(sample.batch.outputs)
            return plane, DensityGrid.fit(points, sample.weights, exceedances, self.kernel)
        plane = plane.whiten_with(sample.batch.outputs, sample.weights)
        return plane, PolarShape.isoquantile(
            plane.points(sample.batch.outputs), sample.weights, exceedances
        )


def _meets(escape: Estimate, exceedance: float) -> bool:
    near = LEAST_ESCAPE * exceedance < escape.value and escape.high < MOST_ESCAPE * exceedance
    return near and escape.low <= exceedance


def _misplaced(exceedances: list[float], sample: WeightedSample) -> list[Notice]:
    """The polygons that miss their exceedance, unless validation has said so of the sample."""
    if not exceedances or any(each.code == "level-out-of-reach" for each in sample.notices):
        return []
    message = (
        f"No zone could be drawn close to the exceedance {', '.join(map(short, exceedances))}. "
        + RAISE_BUDGET
    )
    return [Notice("level-out-of-reach", message, unreliable=True)]


def _sampled(solve: Solver, problem: Problem, rng: Generator) -> WeightedSample:
    sample = solve(problem, rng)
    if not isinstance(sample, WeightedSample):
        raise InputError('a zone needs a method that samples; use method = "auto"')
    return sample


def _outside(plane: WhitenedPlane, geometry: "Geometry", sample: WeightedSample) -> Array:
    """A failed call has an infinite score, whose sign says what it counts as."""
    import shapely

    inside = shapely.intersects_xy(geometry, *plane.output_points(sample.batch.outputs).T)
    return np.where(np.isinf(sample.scores), sample.scores > 0, ~inside)


def _drawn(
    plane: WhitenedPlane, shape: Shape, sample: WeightedSample, exceedance: float
) -> tuple["Geometry", Estimate]:
    """The polygon for one level, and the probability of escaping that very polygon."""
    import shapely

    error = sample.probability(sample.scores > sample.threshold(exceedance)).relative_half_width
    wanted = aim = exceedance / (1 + min(error, MOST_MARGIN, -math.log(exceedance) / 200))
    finite = np.sort(sample.scores[np.isfinite(sample.scores)])
    for _ in range(REDRAWS):
        # Halfway to the next score, so that no point sits on the outline.
        row = min(int(np.searchsorted(finite, sample.threshold(aim), "right")), len(finite) - 1)
        geometry = plane.geometry(shape.region(float(finite[max(row - 1, 0) : row + 1].mean())))
        shapely.prepare(geometry)
        escape = sample.probability(_outside(plane, geometry, sample))
        if escape.value <= OVERSHOT * wanted or math.isinf(sample.threshold(aim)):
            break
        aim *= UNDERSHOOT * wanted / escape.value
    return geometry, escape


def _level(exceedance: float, geometry: "Geometry", escape: Estimate) -> ZoneLevel:
    outline = plain(geometry.__geo_interface__)
    return ZoneLevel(
        exceedance, geometry.area, Escape(escape.value, (escape.low, escape.high)), outline
    )

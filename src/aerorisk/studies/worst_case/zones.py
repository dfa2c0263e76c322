"""A zone that holds for all parameter values.

The zone at the midpoint of the parameters is shifted by as much as the outputs at the median inputs
move in scattered cases. The convex hull of those copies is then scaled to hold in the worst case.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.evaluator import Evaluator
from ...core.goal import select
from ...core.model import Model
from ...core.numerics import Array
from ...core.results import Answer, Estimate, Result, ZoneLevel
from ...core.tail import Tail
from ...core.verdict import Evidence
from ...questions.outcomes import scale_probability
from ...questions.quantile import Quantile
from ...questions.zone import SURVEY_BUDGET, Zone, zone_level
from ...reading.errors import InputError
from .bounds import Extreme, with_notes
from .cases import CaseRun, CaseRunner
from .search import Search
from .survey import MAX_SCATTERED_CASES

if TYPE_CHECKING:
    from shapely import Polygon

# The zone at the midpoint takes this share of the budget.
SHAPE_SHARE = 0.35
# The final run of a level takes this share of that level's calls.
FINAL_SHARE = 0.5
# For each level, the budget must allow this many of the smallest runs.
MIN_RUNS_PER_LEVEL = 12
# The hull keeps its outermost vertex in each of this many directions.
HULL_DIRECTIONS = 96
# The details of the zone at the midpoint that also hold for the scaled zone.
_SHARED_DETAILS = ("outputs", "shape", "subject", "unit", "output", "labels", "given_failure")


class ScaleFactor(Quantile):
    """The factor by which to scale a convex polygon so that it is left with a given probability."""

    outputs: tuple[str, str]
    centre: tuple[float, float]
    """The point about which the polygon is scaled."""
    sides: list[tuple[float, float]]
    """The unit normal of each side, divided by that side's distance from the centre."""
    given_failure: bool = False

    def _outcomes(self, model: Model) -> float:
        return model.outcomes / ((model.failure_probability or 1) if self.given_failure else 1)

    def goal(self, model: Model) -> Tail:
        sides = np.transpose(self.sides)

        def factors(outputs: Mapping[str, Array]) -> Array:
            points = np.column_stack([select(outputs, name) for name in self.outputs])
            return np.asarray(((points - self.centre) @ sides).max(axis=1))

        return Tail(factors, np.ravel(self.exceedance).tolist(), 1.0)


def zone_over_cases(cases: CaseRunner, zone: Zone) -> Result:
    """Return a convex zone for each exceedance that holds for all parameter values."""
    budget = cases.task.budget
    level_count = np.size(zone.exceedance)
    needed = max(SURVEY_BUDGET / SHAPE_SHARE, level_count * MIN_RUNS_PER_LEVEL * cases.min_calls)
    if budget < needed:
        raise InputError(f"with ranges or fits, this zone needs a budget of at least {needed:,.0f}")
    middle = cases.run(cases.origin, int(SHAPE_SHARE * budget), final=True)
    shifts = _median_shifts(cases, zone)

    levels = []
    worst_cases = []
    for index, level in enumerate(middle.result.levels or ()):
        hull = _shifted_hull(level, shifts, as_circle=zone.shape == "circle")
        question = _scale_factor_question(hull, zone, level.exceedance)
        worst = _largest_scale_factor(cases, question, cases.remaining // (level_count - index))
        worst_cases.append(worst)
        levels.append(_scale_hull(hull, worst, level.exceedance))
    return _zone_result(cases, middle, levels, worst_cases)


def _median_shifts(cases: CaseRunner, zone: Zone) -> Array:
    """Return how far the outputs at the median inputs move from the midpoint to other cases."""
    axes = range(len(cases.origin))
    scattered = cases.scattered_points(cases.origin, axes, MAX_SCATTERED_CASES)
    points = [cases.origin, *scattered]
    outputs = np.array([_outputs_at_median(cases, point, zone) for point in points])
    return np.nan_to_num(outputs - outputs[0])


def _outputs_at_median(cases: CaseRunner, point: Array, zone: Zone) -> list[float]:
    """Return the zone's two outputs at the median inputs of a case, or NaN if the call fails."""
    built = cases.build(point)
    evaluator = Evaluator(built.model, 1, built.keys.invalid, cases.runner_at(point))
    median = np.zeros((1, built.model.inputs.dimension))
    outputs = evaluator.probe(median, zone.goal(built.model).score).outputs
    cases.calls += 1
    return [outputs[name][0] if outputs else np.nan for name in zone.outputs]


def _shifted_hull(level: ZoneLevel, shifts: Array, as_circle: bool) -> "Polygon":
    """Return the convex hull, or the bounding circle, of the shifted copies of a zone."""
    import shapely

    outline = shapely.get_coordinates(shapely.geometry.shape(level.geometry).convex_hull)
    points = (outline[:, None] + shifts).reshape(-1, 2)
    if as_circle:
        return shapely.minimum_bounding_circle(shapely.MultiPoint(points))
    angles = np.linspace(0, 2 * np.pi, HULL_DIRECTIONS, endpoint=False)
    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    farthest = np.argmax(whitened @ [np.cos(angles), np.sin(angles)], axis=0)
    return shapely.MultiPoint(points[farthest]).convex_hull


def _scale_factor_question(hull: "Polygon", zone: Zone, exceedance: float) -> ScaleFactor:
    """Return the question that asks by how much to scale `hull` about its centroid."""
    centre = hull.centroid.coords[0]
    corners = np.array(hull.exterior.coords) - centre
    normals = np.diff(corners, axis=0)[:, ::-1] * [1, -1]
    sides = normals / np.sum(normals * corners[1:], axis=1, keepdims=True)
    keys = {"name": zone.name, "kind": "quantile", "method": zone.method, "outputs": zone.outputs}
    keys |= zone.model_dump(include={"confidence", "one_sided", "given_failure"})
    question = ScaleFactor.parse(
        keys | {"exceedance": exceedance, "centre": centre, "sides": sides.tolist()}
    )
    question._estimator = zone._estimator
    return question


def _largest_scale_factor(cases: CaseRunner, question: ScaleFactor, calls: int) -> Extreme:
    """Search for the case that needs the largest scale factor, and charge the calls to `cases`."""
    task = replace(cases.task, budget=calls)
    sizing = CaseRunner(cases.scenario, task, cases.rng, cases.runner, None, lambda _: question)
    pilot = sizing.run(sizing.origin, sizing.pilot_calls)
    search = Search(sizing, pilot, 1, range(len(sizing.origin)), int(FINAL_SHARE * calls))
    final = search.run()
    cases.calls += sizing.calls
    return Extreme.of(search, final, sizing.runs)


def _scale_hull(hull: "Polygon", worst: Extreme, exceedance: float) -> ZoneLevel:
    """Scale the hull by the upper confidence limit of the largest factor, if that is finite."""
    from shapely.affinity import scale

    candidates = (worst.estimate.high, worst.estimate.value, 1)
    factor = next(candidate for candidate in candidates if np.isfinite(candidate))
    polygon = scale(hull, factor, factor, origin="centroid")
    sample = worst.run.answered.sample
    assert sample is not None
    per_outcome = sample.probability(sample.scores > factor)
    answered = worst.run.answered
    escape = scale_probability(per_outcome, answered.question._outcomes(answered.model))
    return zone_level(exceedance, polygon, escape)


def _zone_result(
    cases: CaseRunner, middle: CaseRun, levels: list[ZoneLevel], worst_cases: list[Extreme]
) -> Result:
    """Combine the levels into a result, whose estimate is the rarest one's escape probability."""
    # The shape comes from the run at the midpoint, but only the runs that sized the zone bear on
    # its safety.
    evidence = Evidence()
    for worst in worst_cases:
        check = worst.check("worst-case", "the worst case")
        evidence += worst.run.answered.evidence.with_checks([check], required=[check.name])

    rarest = int(np.argmin([level.exceedance for level in levels]))
    escape = levels[rarest].escape
    worst_case = worst_cases[rarest].record()
    worst_case |= {"estimate": escape.estimate, "interval": escape.interval}
    own = middle.answered.answer.details
    details = {key: own[key] for key in _SHARED_DETAILS if key in own}
    details |= cases.task.question._requirement_details
    details |= {**cases.scenario.model.details, "worst_case": worst_case}
    if fits := cases.scenario.epistemic.fits.values():
        details["fits"] = [fit.record() for fit in fits]
    answer = Answer(
        Estimate(escape.estimate, *escape.interval),
        (),
        details,
        levels,
        middle.answered.answer.confidence,
    )
    result = replace(middle.answered, calls=cases.calls, answer=answer, evidence=evidence).result
    note = (
        "Each zone is convex. It holds for all parameter values within the ranges and within the "
        "uncertainty of any fitted inputs."
    )
    return with_notes(result, [note], note)

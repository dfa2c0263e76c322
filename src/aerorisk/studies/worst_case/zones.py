"""A zone that holds in every case: convex, around the middle case's zone as each case moves it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ...core.evaluator import Evaluator
from ...core.goal import select
from ...core.model import Model
from ...core.numerics import Array
from ...core.results import Answer, Escape, Estimate, Result, ZoneLevel, plain
from ...core.tail import Tail
from ...core.verdict import Evidence
from ...questions.outcomes import scale_probability
from ...questions.quantile import Quantile
from ...questions.zone import MIN_BUDGET, Zone
from ...reading.errors import InputError
from .bounds import End, with_notes
from .cases import Cases
from .search import SCATTERED, Search

if TYPE_CHECKING:
    from shapely import Polygon

# Shares of the budget for the middle case's zone, and of a level's calls for its final run.
SHAPE_SHARE, FINAL_SHARE = 0.35, 0.5
# The hull keeps its corners in so many directions.
DIRECTIONS = 96
# The details of the middle case's zone that still hold for the grown one.
_OF_EVERY_CASE = ("outputs", "shape", "subject", "unit", "output", "labels")


class Stretch(Quantile):
    """The factor by which a convex polygon must grow about a centre, to hold all but so much."""

    outputs: tuple[str, str]
    centre: tuple[float, float]
    sides: list[tuple[float, float]]
    """The normal of each, over its distance from the centre."""

    def goal(self, model: Model) -> Tail:
        sides = np.transpose(self.sides)

        def factors(outputs: Mapping[str, Array]) -> Array:
            points = np.column_stack([select(outputs, name) for name in self.outputs])
            return np.asarray(((points - self.centre) @ sides).max(axis=1))

        return Tail(factors, np.ravel(self.exceedance).tolist(), 1.0)


def zone_over_cases(cases: Cases, zone: Zone) -> Result:
    budget, count = cases.task.budget, np.size(zone.exceedance)
    if budget < (needed := max(MIN_BUDGET / SHAPE_SHARE, count * 12 * cases.least)):
        raise InputError(f"with ranges or fits, this zone needs a budget of at least {needed:,.0f}")
    middle = cases.run(cases.origin, int(SHAPE_SHARE * budget), final=True)
    axes, levels, ends = range(len(cases.origin)), [], []
    scattered = Search(cases, middle, 1, axes, 0).scattered(2 * SCATTERED)
    medians = np.array([_median(cases, point, zone) for point in [cases.origin, *scattered]])
    shifts = np.nan_to_num(medians - medians[0])
    for index, level in enumerate(middle.result.levels or ()):
        hull = _hull(level, shifts, zone.shape == "circle")
        calls = cases.remaining // (count - index)
        task = replace(cases.task, budget=calls)
        question = _stretch(hull, zone, level.exceedance)
        own = Cases(cases.scenario, task, cases.rng, cases.runner, None, lambda _: question)  # noqa: B023
        search = Search(own, own.run(own.origin, own.pilot), 1, axes, int(FINAL_SHARE * calls))
        ends.append(end := End.of(search, search.run(thorough=True), own.runs))
        levels.append(_grown(hull, end, level.exceedance))
        cases.calls += own.calls
    rarest = int(np.argmin([level.exceedance for level in levels]))
    escape = levels[rarest].escape
    # The shape comes from the middle case, but only the runs that sized it bear on its safety.
    evidence = Evidence()
    for end in ends:
        check = end.check("worst-case", "the worst case")
        evidence += end.run.answered.evidence.with_checks([check], required=[check.name])

    worst = ends[rarest].record() | {"estimate": escape.estimate, "interval": escape.interval}
    details = {key: middle.answered.answer.details[key] for key in _OF_EVERY_CASE}
    details |= {**cases.scenario.model.details, "worst_case": worst}
    if fits := cases.scenario.unknowns.fits.values():
        details["fits"] = [fit.record() for fit in fits]
    answer = Answer(Estimate(escape.estimate, *escape.interval), (), details, levels)
    result = replace(middle.answered, calls=cases.calls, answer=answer, evidence=evidence).result
    note = "Each zone is convex, and holds in every case of the ranges and of the fits' errors."
    return with_notes(result, [note], note)


def _median(cases: Cases, point: Array, zone: Zone) -> list[float]:
    built = cases.built(point)
    evaluator = Evaluator(built.model, 1, built.keys.invalid, cases.runner_of(point))
    median = np.zeros((1, built.model.inputs.dimension))
    outputs = evaluator.probe(median, zone.goal(built.model).score).outputs
    cases.calls += 1
    return [outputs[name][0] if outputs else np.nan for name in zone.outputs]


def _hull(level: ZoneLevel, shifts: Array, round_: bool) -> "Polygon":
    import shapely

    outline = shapely.get_coordinates(shapely.geometry.shape(level.geometry).convex_hull)
    points = (outline[:, None] + shifts).reshape(-1, 2)
    if round_:
        return shapely.minimum_bounding_circle(shapely.MultiPoint(points))
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
    farthest = np.argmax(whitened @ [np.cos(angles), np.sin(angles)], axis=0)
    return shapely.MultiPoint(points[farthest]).convex_hull


def _stretch(hull: "Polygon", zone: Zone, exceedance: float) -> Stretch:
    centre = hull.centroid.coords[0]
    corners = np.array(hull.exterior.coords) - centre
    normals = np.diff(corners, axis=0)[:, ::-1] * [1, -1]
    sides = normals / np.sum(normals * corners[1:], axis=1, keepdims=True)
    keys = {"name": zone.name, "kind": "quantile", "method": zone.method, "outputs": zone.outputs}
    return Stretch.parse(
        keys | {"exceedance": exceedance, "centre": centre, "sides": sides.tolist()}
    )


def _grown(hull: "Polygon", end: End, exceedance: float) -> ZoneLevel:
    from shapely.affinity import scale

    factor = next(each for each in (end.estimate.high, end.estimate.value, 1) if np.isfinite(each))
    polygon, sample = scale(hull, factor, factor, origin="centroid"), end.run.answered.sample
    assert sample is not None
    found = scale_probability(sample.probability(sample.scores > factor), end.run.answered.model.outcomes)
    escape = Escape(found.value, (found.low, found.high))
    return ZoneLevel(exceedance, polygon.area, escape, plain(polygon.__geo_interface__))

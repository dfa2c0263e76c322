"""A question's answer over all of a scenario's cases: its ranges, and the errors of its fits."""

import math
from dataclasses import replace
from typing import Any

from numpy.random import Generator

from ...core.digits import short
from ...core.evaluator import Progress
from ...core.glossary import Glossary, with_interval
from ...core.inputs import Inputs
from ...core.results import CONFIDENCE, Estimate, QuantileLevel, Result, ResultWarning, judge
from ...execution.runner import BatchRunner
from ...questions.zone import Zone
from ...reading.errors import InputError
from ...scenario.epistemic_parameters import dotted
from ...scenario.load import Scenario, Task
from .bounds import End, with_check
from .cases import Cases, Key, Run
from .screening import Outlook
from .search import WITNESSES, Search
from .zones import zone_over_cases

# Shares of the budget for the final runs: the one that is judged, one that only gives the estimate
# at the fitted parameters, and one for an end that cannot make a pass.
JUDGED, FITTED, OTHER = 0.33, 0.14, 0.14
# With both ranges and fits there are twice the searches, and each share is this much of that.
BOTH = 0.55


def over_cases(
    scenario: Scenario, task: Task, rng: Generator, runner: BatchRunner, progress: Progress | None
) -> Result:
    index, unknowns = scenario.tasks.index(task), scenario.unknowns
    cases = Cases(scenario, task, rng, runner, progress, lambda built: built.questions[index])
    if isinstance(task.question, Zone):
        return zone_over_cases(cases, task.question)
    ranged, every = range(len(unknowns.ranges)), range(unknowns.size)
    worse = -1 if task.question.limit_is_floor else 1
    searches = 2 * (bool(ranged) + bool(unknowns.fits))
    _afford(cases, searches)
    budget = task.budget * (BOTH if ranged and unknowns.fits else 1)
    outlooks: dict[Key, Outlook | None] = {}

    def search(start: Run, side: int, axes: range, share: float) -> tuple[Search, Run]:
        nonlocal searches
        searches -= 1
        cases.kept = searches * cases.least
        calls = max(int(share * budget), cases.least)
        found = Search(cases, start, side, axes, calls, outlooks)
        return found, found.run(thorough=side == worse)

    worst, best, limits = None, None, None
    calls = cases.pilot if ranged else max(int(FITTED * task.budget), cases.pilot, cases.least)
    middle = judged = cases.run(cases.origin, calls, final=not ranged)
    if ranged:
        top = search(middle, worse, ranged, FITTED if unknowns.fits else JUDGED)
        judged = top[1]
    if unknowns.fits:
        outer = search(judged, worse, every, JUDGED)
        inner = search(judged, -worse, every[len(ranged) :], OTHER)
        limits = End.of(*outer, cases.runs), End.of(*inner, [judged])
    if ranged:
        bottom = search(middle, -worse, ranged, OTHER)
        as_fitted = [run for run in cases.runs if not run.point[len(ranged) :].any()]
        worst, best = End.of(*top, as_fitted), End.of(*bottom, as_fitted)
        judged = worst.run
    result = judged.answered.with_sensitivity(turns=not limits)
    result = _with_ranges(result, worst, best) if worst and best else result
    result = _with_fits(result, scenario, *limits) if limits else result
    estimate = Estimate(result.estimate, *result.interval)
    return replace(
        result,
        calls=cases.calls,
        confidence=CONFIDENCE,
        verdict=judge(estimate, result.limit, result.reliable, worse < 0),
    )


def _afford(cases: Cases, searches: int) -> None:
    """A run at the middle and one for each end; two outlooks at the ends of each range."""
    size = cases.scenario.unknowns.size
    if cases.task.budget < (needed := (searches + 2) * cases.least + 4 * (size + 1) * WITNESSES[0]):
        raise InputError(
            f"with {size} ranged or fitted number(s), method {cases.task.method!r} needs a budget "
            f"of at least {needed:,}"
        )


def _with_ranges(result: Result, worst: End, best: End) -> Result:
    records = {"worst_case": worst.record(), "best_case": best.record()}
    ranged = [dotted(each.path) for each in worst.search.cases.scenario.unknowns.ranges]
    notes, words = [], Glossary.of(result.details)
    for title, end in (("worst", worst), ("best", best)):
        values = {key: records[f"{title}_case"]["parameters"][key] for key in ranged}
        found = end.estimate
        value, _ = with_interval(found.value, (found.low, found.high), result.details["unit"])
        doubt = " (unreliable)" * (not end.sound)
        notes.append(f"The {title} case is {value}{doubt}, at {words.sentence(values, 12)}.")
    rests = " ".join([*notes, result.details.get("depends_on", "")]).strip()
    if any("turns_at" in each for each in result.details.get("sensitivity", ())):
        notes.append("What follows is of the worst case; another case may reach the limit sooner.")
    result = replace(result, interval=(worst.estimate.low, worst.estimate.high))
    return with_check(
        result,
        worst.check("worst-case", "the worst case"),
        notes,
        records | {"depends_on": rests},
    )


def _with_fits(result: Result, scenario: Scenario, outer: End, inner: End) -> Result:
    """The end that cannot make a pass is left open if its run is not sound."""
    side, least = outer.search.side, 0.0 if result.kind == "probability" else -math.inf

    def widened(own: tuple[float, float], far: Any, near: Any) -> tuple[float, float]:
        ends = [*own, *far, *(near if inner.sound else [least if side > 0 else math.inf])]
        return min(ends), max(ends)

    levels = [
        QuantileLevel(own.exceedance, own.estimate, widened(own.interval, a.interval, b.interval))
        for own, a, b in zip(
            *(each.levels or () for each in (result, outer.run.result, inner.run.result)),
            strict=False,
        )
        if result.kind == "quantile"
    ]
    interval = widened(
        result.interval, (outer.estimate.low, outer.estimate.high), inner.run.result.interval
    )
    if result.interval == (0, 1):
        interval = result.interval
    fits = [each.record() for each in scenario.unknowns.fits.values()]
    fitted = "; ".join(
        f"{Glossary.of(result.details)[each['key']].label} to {each['count']:,} values "
        f"({Inputs.sentence(each['parameters'])})"
        for each in fits
    )
    note = (
        f"Fitted: {fitted}. The interval covers the error of that; without it, it would be "
        f"{short(result.interval[0], 3)} to {short(result.interval[1], 3)}."
    )
    place = outer.search.cases.place(outer.run.point)
    warnings = result.warnings + [
        ResultWarning(each.code, f"At the limit of the fit, {place}: {each.message}")
        for each in outer.run.result.warnings
        if each.code not in [own.code for own in result.warnings]
    ]
    result = replace(
        result,
        interval=interval,
        levels=levels or result.levels,
        warnings=warnings,
        reliable=result.reliable and outer.run.result.reliable,
    )
    details: dict[str, Any] = {
        "fits": fits,
        "fit_limits": {"worse": outer.record(), "better": inner.record()},
    }
    rests = f"The kind of distribution that was fitted: {fitted}."
    details["depends_on"] = f"{rests} {result.details.get('depends_on', '')}".strip()
    return with_check(result, outer.check("fit-error", "the limit of the fit"), [note], details)

"""A question's answer over all of a scenario's cases: its ranges, and the errors of its fits."""

import math
from dataclasses import replace
from typing import Any

from numpy.random import Generator

from ...core.digits import short
from ...core.evaluator import Progress
from ...core.glossary import format_with_interval
from ...core.inputs import Inputs
from ...core.results import CONFIDENCE, Estimate, Result
from ...core.verdict import Evidence
from ...execution.runner import BatchRunner
from ...questions import Probability, Quantile
from ...questions.zone import Zone
from ...reading.errors import InputError
from ...scenario.answer import Answered
from ...scenario.epistemic_parameters import dotted_key
from ...scenario.load import Scenario, Task
from .bounds import End, with_notes
from .cases import Cases, Key, Run
from .envelope import envelope_over_cases, has_envelope, refuse_region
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
    if has_envelope(task.question):
        return envelope_over_cases(cases)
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
    refuse_region(task.question, middle.answered.answer)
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
    answered = judged.answered
    if worst and best:
        answered = _with_ranges(answered, worst, best)
    notes = []
    if limits:
        answered, fit_note, fitted = _with_fits(answered, scenario, *limits)
        notes.append(fit_note)
    answer = replace(answered.answer, confidence=CONFIDENCE)
    answered = replace(answered, calls=cases.calls, answer=answer)
    result = answered.with_sensitivity(turning_points=not limits)

    if worst and best:
        range_notes = [_describe_end("worst", worst), _describe_end("best", best)]
        depends_on = " ".join(range_notes)
        if result.reliable and result.limit and answered.goal.event and not limits:
            range_notes.append(
                "What follows describes the worst case; another case may reach the limit sooner."
            )
        result = with_notes(result, range_notes, depends_on)
    if limits:
        result = with_notes(result, notes, f"The kind of distribution that was fitted: {fitted}.")
    return result


def _afford(cases: Cases, searches: int) -> None:
    """A run at the middle and one for each end; two outlooks at the ends of each range."""
    size = cases.scenario.unknowns.size
    if cases.task.budget < (needed := (searches + 2) * cases.least + 4 * (size + 1) * WITNESSES[0]):
        raise InputError(
            f"with {size} ranged or fitted number(s), method {cases.task.method!r} needs a budget "
            f"of at least {needed:,}"
        )


def _with_ranges(answered: Answered, worst: End, best: End) -> Answered:
    """Return the worst case's answer, with its interval widened and the search as evidence."""
    answer = answered.answer
    estimate = replace(worst.estimate, value=answer.estimate.value)
    details = {**answer.details, "worst_case": worst.record(), "best_case": best.record()}
    check = worst.check("worst-case", "the worst case")
    return replace(
        answered,
        answer=replace(answer, estimate=estimate, details=details),
        evidence=answered.evidence.with_checks([check], required=[check.name]),
    )


def _describe_end(title: str, end: End) -> str:
    """Return the sentence that gives the worst or the best case, and where it lies."""
    answered, unknowns = end.run.answered, end.search.cases.scenario.unknowns
    all_values = unknowns.values(end.run.point)
    values = {dotted_key(each.path): all_values[dotted_key(each.path)] for each in unknowns.ranges}
    estimate, unit = end.estimate, answered.question.unit(answered.model)
    value, _ = format_with_interval(estimate.value, (estimate.low, estimate.high), unit)
    if not end.sound:
        value += " (unreliable)"
    return f"The {title} case is {value}, at {answered.model.inputs.glossary.sentence(values, 12)}."


def _with_fits(
    answered: Answered, scenario: Scenario, outer: End, inner: End
) -> tuple[Answered, str, str]:
    """Widen an answer by the error of the fits. Also return a note, and what was fitted.

    The end that cannot cause a pass is left open if its run is not reliable.
    """
    answer = answered.answer
    lowest = 0.0 if isinstance(answered.question, Probability) else -math.inf
    open_end = lowest if outer.search.side > 0 else math.inf

    def widen(own: Any, worse: Any, better: Any) -> tuple[float, float]:
        ends = [*own, *worse, *(better if inner.sound else [open_end])]
        return min(ends), max(ends)

    levels = answer.levels
    if isinstance(answered.question, Quantile) and levels:
        at_limits = outer.run.result.levels or (), inner.run.result.levels or ()
        levels = [
            replace(own, interval=widen(own.interval, worse.interval, better.interval))
            for own, worse, better in zip(levels, *at_limits, strict=False)
        ]
    interval = as_fitted = answer.estimate.low, answer.estimate.high
    if interval != (0, 1):
        worse = outer.estimate.low, outer.estimate.high
        interval = widen(as_fitted, worse, inner.run.result.interval)

    fits = [each.record() for each in scenario.unknowns.fits.values()]
    fitted = "; ".join(
        f"{answered.model.inputs.glossary[each['key']].label} to {each['count']:,} values "
        f"({Inputs.sentence(each['parameters'])})"
        for each in fits
    )
    note = (
        f"Fitted: {fitted}. The interval covers the error of that; without it, it would be "
        f"{short(as_fitted[0], 3)} to {short(as_fitted[1], 3)}."
    )
    fit_limits = {"worse": outer.record(), "better": inner.record()}
    details = {**answer.details, "fits": fits, "fit_limits": fit_limits}
    estimate = Estimate(answer.estimate.value, *interval)
    answer = replace(answer, estimate=estimate, levels=levels, details=details)

    check = outer.check("fit-error", "the limit of the fit")
    evidence = answered.evidence + _evidence_at_limit(outer, answered.evidence)
    evidence = evidence.with_checks([check], required=[check.name])
    return replace(answered, answer=answer, evidence=evidence), note, fitted


def _evidence_at_limit(end: End, known: Evidence) -> Evidence:
    """Return the evidence of the run at a fit's limit, with its new warnings saying so."""
    evidence = end.run.answered.evidence
    place = end.search.cases.place(end.run.point)
    reported = {(notice.code, notice.unreliable) for notice in known.notices}
    notices = tuple(
        replace(notice, message=f"At the limit of the fit, {place}: {notice.message}")
        for notice in evidence.notices
        if (notice.code, notice.unreliable) not in reported
    )
    return replace(evidence, notices=notices)

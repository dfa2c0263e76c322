"""An answer that holds for all parameter values, for a question whose answer is a region.

The question is answered at every corner of the ranges and of the fits' confidence limits, at three
points along every edge, at the midpoint, and at interior points from a Sobol sequence. One range
takes 9 runs, two take 27 and three take 59. A fit counts once for each of its parameters, and there
may be at most 6 in all. The runs share the budget equally, and the envelope is reliable only if
every run is.

`worst-case` fails if the finer half of those values enlarges the envelope by more than 2%, and also
by more than the half-width of its interval. An abrupt change that appears only between them can be
missed.

A contour's envelope is one convex region. It covers the contours at all those values, twice the
bulge between them that their curvature suggests, and their sampling error. It is unreliable if the
contour is empty at only some of the values. A zone is instead made convex, and each of its levels
is enlarged until it holds in the worst case for that level.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.check import Check
from ...core.glossary import format_with_unit
from ...core.numerics import Array
from ...core.results import Answer, Estimate, Result, to_json_value
from ...questions import Question
from ...reading.errors import InputError, RiskError
from .bounds import with_notes
from .cases import CaseRunner

# The points inside the box: with one range these divide it into eighths, and each further range
# or fitted parameter adds some more.
INTERIOR_POINTS = 7
INTERIOR_POINTS_PER_AXIS = 4
# Every edge of the box is run, so their number must stay small.
MAX_AXES = 6
# The envelope has converged if refining the design makes it worse by less than this share, or by
# less than its own error.
TOLERANCE = 0.02


def has_envelope(question: Question) -> bool:
    return type(question).envelope is not Question.envelope


def refuse_region(question: Question, answer: Answer) -> None:
    """Raise an error for a region that has no envelope: one case's would not hold in the others."""
    levels = to_json_value(list(answer.levels or ()))
    if any(isinstance(level, Mapping) and "geometry" in level for level in levels):
        raise InputError(
            f"the answer of a {question.kind} question is a region, and its plugin does not define "
            "envelope(), so it cannot be asked with ranges or fitted inputs; give each parameter "
            "one value, or use `risk sweep`"
        )


def envelope_over_cases(cases: CaseRunner) -> Result:
    """Answer the question along the edges and inside the box of parameters, and combine them."""
    question = cases.task.question
    first_points, later_points = _points(cases)
    count = len(first_points) + len(later_points)
    if cases.task.budget < count * cases.min_calls:
        raise InputError(
            f"with ranges or fits this question is answered at {count} sets of parameter values, "
            f"which needs a budget of at least {count * cases.min_calls:,}"
        )
    calls_each = cases.task.budget // count
    points = np.array([*first_points, *later_points])
    runs = [cases.run(point, calls_each, final=True) for point in points]
    answers = [run.answered.answer for run in runs]
    envelope = question.envelope(answers, points)
    coarse = question.envelope(answers[: len(first_points)], np.array(first_points))
    if envelope is None or coarse is None:
        raise RiskError(f"envelope() of the {question.kind} question must return an Answer")

    # The envelope rests on every case, so the evidence of all of them counts.
    evidence = runs[0].answered.evidence
    for run in runs[1:]:
        evidence += run.answered.evidence
    evidence = evidence.with_notices(envelope.notices).with_checks(envelope.checks)
    check = _convergence_check(cases, coarse.estimate, envelope.estimate, len(later_points))
    evidence = evidence.with_checks([check], required=[check.name])

    middle = runs[0].answered
    wording = {key: middle.answer.details[key] for key in ("subject", "unit", "output", "labels")}
    details = {**middle.model.details, **envelope.details, **wording}
    if fits := cases.scenario.epistemic.fits.values():
        details["fits"] = [fit.record() for fit in fits]
    details |= question._requirement_details
    answer = replace(envelope, details=details, confidence=middle.answer.confidence)
    result = replace(middle, calls=cases.calls, answer=answer, evidence=evidence).result
    note = f"This is the envelope of the regions in {count} cases across the ranges and fits."
    return with_notes(result, [note], "")


def _points(cases: CaseRunner) -> tuple[list[Array], list[Array]]:
    """Return the parameter values of a coarse design, and the further ones that refine it."""
    from scipy.stats import qmc

    axes = len(cases.origin)
    if axes > MAX_AXES:
        raise InputError(
            f"the envelope of a region takes at most {MAX_AXES} ranges and fitted parameters "
            f"(got {axes}); give the others one value"
        )
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=axes)))
    count = INTERIOR_POINTS + INTERIOR_POINTS_PER_AXIS * (axes - 1)
    # The sequence begins with a corner and the middle.
    sequence = qmc.Sobol(axes, scramble=False).random_base2(count.bit_length())
    interior = 2 * sequence[1 : count + 1] - 1
    first = [interior[0], *corners, *_on_edges(corners, [0.0]), *interior[1 : count // 2]]
    return first, [*interior[count // 2 :], *_on_edges(corners, [-0.5, 0.5])]


def _on_edges(corners: Array, values: list[float]) -> list[Array]:
    """Return the points at these values along every edge of a box with two or more axes."""
    axes = corners.shape[1]
    points = []
    for axis, value in itertools.product(range(axes) if axes > 1 else (), values):
        on_edges = corners[corners[:, axis] < 0]
        on_edges[:, axis] = value
        points += list(on_edges)
    return points


def _convergence_check(
    cases: CaseRunner, coarse: Estimate, final: Estimate, later_count: int
) -> Check:
    """Check that the envelope of the coarse design already allowed for the later cases."""
    question = cases.task.question
    growth = coarse.value - final.value if question.limit_is_floor else final.value - coarse.value
    passed = growth <= max(TOLERANCE * abs(final.value), (final.high - final.low) / 2)
    unit = question.unit(cases.scenario.model)
    before, after = (format_with_unit(each.value, unit, 3) for each in (coarse, final))
    finding = (
        f"The envelope covers {len(cases.runs)} sets of parameter values, including every corner "
        f"of the ranges. It was {before} without the last {later_count} of them, and is {after} "
        "with them."
    )
    if passed:
        finding += " An abrupt change that shows only between those values could be missed."
    remedy = (
        "It was still growing, so other values may lie outside it too. Assess narrower ranges "
        "separately, or look at single values with `risk sweep`."
    )
    return Check("worst-case", bool(passed), finding, "cases-not-searched", remedy)

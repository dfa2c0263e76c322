"""An answer that holds for all parameter values, for a question whose answer is a region."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...core.check import Check
from ...core.digits import short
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
# Every corner is run, so their number must stay small.
MAX_AXES = 8
# The envelope has converged if the later half of the interior points changes it by less than this
# share, or by less than its own error.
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
    """Answer the question at the corners and inside the box of parameters, and combine them."""
    question = cases.task.question
    first_points, later_points = _points(cases)
    count = len(first_points) + len(later_points)
    if cases.task.budget < count * cases.min_calls:
        raise InputError(
            f"with ranges or fits this question is answered at {count} sets of parameter values, "
            f"which needs a budget of at least {count * cases.min_calls:,}"
        )
    calls_each = cases.task.budget // count
    runs = [cases.run(point, calls_each, final=True) for point in [*first_points, *later_points]]
    answers = [run.answered.answer for run in runs]
    envelope = question.envelope(answers)
    coarse = question.envelope(answers[: len(first_points)])
    if envelope is None or coarse is None:
        raise RiskError(f"envelope() of the {question.kind} question must return an Answer")

    # The envelope rests on every case, so the evidence of all of them counts.
    evidence = runs[0].answered.evidence
    for run in runs[1:]:
        evidence += run.answered.evidence
    evidence = evidence.with_notices(envelope.notices).with_checks(envelope.checks)
    check = _convergence_check(coarse.estimate, envelope.estimate, count, len(later_points))
    evidence = evidence.with_checks([check], required=[check.name])

    middle = runs[0].answered
    wording = {key: middle.answer.details[key] for key in ("subject", "unit", "output", "labels")}
    details = {**middle.model.details, **envelope.details, **wording}
    if fits := cases.scenario.epistemic.fits.values():
        details["fits"] = [fit.record() for fit in fits]
    answer = replace(envelope, details=details)
    result = replace(middle, calls=cases.calls, answer=answer, evidence=evidence).result
    note = f"This is the envelope of the answers at {count} sets of parameter values."
    return with_notes(result, [note], note)


def _points(cases: CaseRunner) -> tuple[list[Array], list[Array]]:
    """Return the middle, corners and first interior points, and then the later interior points."""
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
    return [interior[0], *corners, *interior[1 : count // 2]], list(interior[count // 2 :])


def _convergence_check(coarse: Estimate, final: Estimate, count: int, later_count: int) -> Check:
    change = abs(final.value - coarse.value)
    passed = change <= max(TOLERANCE * abs(final.value), (final.high - final.low) / 2)
    finding = (
        f"The envelope covers {count} sets of parameter values, including every corner of the "
        f"ranges. The last {later_count} changed it from {short(coarse.value, 3)} to "
        f"{short(final.value, 3)}."
    )
    if passed:
        finding += " A change that shows only between those values could be missed."
    remedy = "Other values may lie outside it too. Narrow the ranges, or raise the budget."
    return Check("worst-case", bool(passed), finding, "cases-not-searched", remedy)

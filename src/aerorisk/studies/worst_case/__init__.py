"""Answering a question over all values of the epistemic parameters: ranges and fitted inputs.

The search maximises a prediction that costs only a few calls in each case. Exploration samples in
scattered cases find the failure modes, each as a tangent plane of the limit state. Two calls along
its normal then give a mode's reliability index at any parameter values. The search finds the values
that are worst for each mode alone. Then every range is scanned through the best point so far, in
equal steps and, if its ends differ by a factor of 10, also in equal ratios, until no scan finds a
higher peak. The method is run at the highest peaks, and each run's failure points move the
parameter values closer to its peak. The prediction can understate a mode that has many similar
parts or a curved limit state. So the method is also run where each such mode is at its worst, in up
to three more cases. The final run gets up to 40% of the budget and the usual checks. The best case
gets no scan.

At 50,000 calls, the scans take steps of 0.25% of one range, and 1% of each of ten. A failure mode
that exists in only a part of the ranges is looked for in 48 scattered cases.

That prediction needs a smooth output. With discrete inputs, a seed, a pass-or-fail output, or a
mode that is a count or needs several conditions at once, the ranges are screened instead. They are
also screened if the runs fall far short of the prediction, or if failed calls count as the event.

1. Up to a few hundred screening points are chosen. Each has faults and extreme inputs, and yet is
   safe in the worst case so far. They are tested against imagined failure modes, each of which
   needs a load in a random direction and some faults: particular ones, or any k of n similar ones,
   as many as are probable enough to affect the verdict. Points are added until 90% of those modes
   contain one. Further points lie just short of the known modes.
2. Every screening point is run along each range, at 50,000 calls in steps of 0.25% to 2%. With
   several ranges, it is also run in cases that are scattered over all of them.
3. Where one fails, the faults and extreme inputs that it does not need are removed. What is left is
   a failure mode, which is followed to its own worst case.
4. The method is run in up to four of those cases, and is told of the modes that were found.

Where neither applies, small runs of the method compare the cases. That is so for a mean without a
smooth tail, a conditional probability, an event that is a narrow band of the inputs, a range on a
discrete input's own parameter, and a model that does not repeat itself. The steps are then much
longer, from 5% to 50% of a range. The answer's interval is widened to cover the interval of every
such run, and up to any predicted peak that its run did not confirm. A pass has the warning
`coarse-scan` if the steps were over an eighth of a range, or if the screening points reached under
90% in step 1.

The checks `worst-case` and `fit-error` are required. They fail if the calls end before the search
has converged, or if the small runs are too small to see the event (`cases-not-searched`). They
also fail for an expected harm, such as casualties, if the impacts near people move by over 1.5
times their scatter from one case of a scan to the next. A case that fails settles the verdict
anyway (`worse-cases`). The warning `other-cases` says when cases that could not be ruled out widen
the interval across the limit.

The search calls the model with inputs up to about 12 standard deviations out, and such a call may
fail without stopping the run. For a quantile with several exceedances, the worst case is that of
the rarest one.
"""

from dataclasses import dataclass, replace

from numpy.random import Generator

from ...core.check import Check
from ...core.evaluator import Progress
from ...core.glossary import format_with_interval
from ...core.results import Result
from ...execution.runner import BatchRunner
from ...questions.zone import Zone
from ...reading.errors import InputError
from ...scenario.answer import Answered
from ...scenario.epistemic_parameters import dotted_key
from ...scenario.load import Scenario, Task
from .bounds import WORSE_CASES, Extreme, with_notes
from .cases import CaseRun, CaseRunner
from .envelope import envelope_over_cases, has_envelope, refuse_region
from .fit_limits import FitLimits
from .search import Search
from .zones import zone_over_cases

# The share of the budget for the final run that decides whether the answer passes.
DECISIVE_SHARE = 0.4
# The share for a final run that only gives the estimate at the fitted parameters.
BEST_FIT_SHARE = 0.14
# The share for the final run at a favourable extreme, which cannot cause a pass.
FAVOURABLE_SHARE = 0.14
# The share that is kept back for each search that has yet to begin.
LATER_SHARE = 0.07
# With both ranges and fits there are twice as many searches, and each share is multiplied by this.
RANGES_AND_FITS_FACTOR = 0.55
# The predictions take at least this many calls for each range or fitted parameter.
MIN_PREDICTION_CALLS = 12


def over_cases(
    scenario: Scenario, task: Task, rng: Generator, runner: BatchRunner, progress: Progress | None
) -> Result:
    """Return a question's answer at the worst values of the ranges, widened for fitted inputs."""
    index = scenario.tasks.index(task)
    radius = task.question._confidence.sigmas
    scenario = replace(scenario, epistemic=replace(scenario.epistemic, fit_radius=radius))
    cases = CaseRunner(scenario, task, rng, runner, progress, lambda built: built.questions[index])
    if isinstance(task.question, Zone):
        return zone_over_cases(cases, task.question)
    if has_envelope(task.question):
        return envelope_over_cases(cases)

    searches = _SearchSequence(cases)
    searches.require_budget()
    middle = _run_midpoint(cases)
    refuse_region(task.question, middle.answered.answer)
    if scenario.epistemic.ranges:
        ranges, limits = searches.find_range_extremes(middle)
        answered = ranges.answer(is_final=limits is None)
    else:
        ranges, limits = None, searches.find_fit_limits(middle)
        answered = middle.answered
    evidence = answered.evidence + cases.failed_assumptions(answered.evidence)
    return _result(replace(answered, evidence=evidence), cases.calls, ranges, limits)


@dataclass(frozen=True)
class _RangeExtremes:
    """The worst and the best case within the ranges, with every fitted input at its best fit."""

    worst: Extreme
    best: Extreme

    def answer(self, is_final: bool) -> Answered:
        """Return the worst case's answer, with its interval widened and the search as evidence.

        The answer `is_final` unless the uncertainty of fits has yet to be added to it.
        """
        answered = self.worst.run.answered
        answer = answered.answer
        estimate = replace(self.worst.estimate, value=answer.estimate.value)
        records = {
            "worst_case": self.worst.record() | self.worst.scans(),
            "best_case": self.best.record(),
        }
        check = self.worst.check("worst-case", "the worst case")
        if not check.passed and self.worst.run.result.verdict == "fail" and is_final:
            finding = f"{check.finding} One case already fails, so no other can change the verdict."
            check = Check(check.name, True, finding, caution=WORSE_CASES)
            estimate = self.worst.unbounded(estimate)
        return replace(
            answered,
            answer=replace(answer, estimate=estimate, details={**answer.details, **records}),
            evidence=answered.evidence.with_checks([check], required=[check.name]),
        )

    def add_notes(self, result: Result, has_turning_points: bool) -> Result:
        """Return the result with notes that give both extremes."""
        notes = [_describe_extreme("worst", self.worst), _describe_extreme("best", self.best)]
        depends_on = " ".join(notes)
        is_probability = self.worst.run.answered.goal.event
        if has_turning_points and is_probability and result.reliable and result.limit:
            notes.append(
                "The rest of this result describes the worst case. At other parameter values, a "
                "smaller change may reach the limit."
            )
        return with_notes(result, notes, depends_on)


class _SearchSequence:
    """Runs one question's searches in turn: two for its ranges and two for its fitted inputs."""

    def __init__(self, cases: CaseRunner) -> None:
        self.cases = cases
        self.parameters = cases.scenario.epistemic
        self.worse_side = -1 if cases.task.question.limit_is_floor else 1
        self.budget: float = cases.task.budget
        self.searches_left = 2
        if self.parameters.ranges and self.parameters.fits:
            self.budget *= RANGES_AND_FITS_FACTOR
            self.searches_left = 4

    def require_budget(self) -> None:
        """Raise an error if the budget is too small for the searches.

        They need a run at the midpoint and one at each extreme, and predictions for both ends of
        each range.
        """
        task = self.cases.task
        size = self.parameters.size
        run_calls = (self.searches_left + 2) * self.cases.min_calls
        prediction_calls = MIN_PREDICTION_CALLS * (size + 1)
        if task.budget < run_calls + prediction_calls:
            raise InputError(
                f"with {size} range(s) or fitted parameter(s), method {task.method!r} needs a "
                f"budget of at least {run_calls + prediction_calls:,}"
            )

    def find_range_extremes(self, middle: CaseRun) -> tuple[_RangeExtremes, FitLimits | None]:
        """Find the worst case, then any limits of the fits from there, and then the best case."""
        range_count = len(self.parameters.ranges)
        axes = range(range_count)
        share = BEST_FIT_SHARE if self.parameters.fits else DECISIVE_SHARE
        worst_search, worst_run = self._search(middle, self.worse_side, axes, share)
        limits = self.find_fit_limits(worst_run) if self.parameters.fits else None
        best_search, best_run = self._search(middle, -self.worse_side, axes, FAVOURABLE_SHARE)

        at_best_fit = [run for run in self.cases.runs if not run.point[range_count:].any()]
        worst = Extreme.of(worst_search, worst_run, at_best_fit)
        best = Extreme.of(best_search, best_run, at_best_fit)
        return _RangeExtremes(worst, best), limits

    def find_fit_limits(self, start: CaseRun) -> FitLimits:
        """Find both confidence limits of the fits. The worse one also searches the ranges."""
        all_axes = range(self.parameters.size)
        fit_axes = all_axes[len(self.parameters.ranges) :]
        worse_search, worse_run = self._search(start, self.worse_side, all_axes, DECISIVE_SHARE)
        better_search, better_run = self._search(
            start, -self.worse_side, fit_axes, FAVOURABLE_SHARE
        )
        return FitLimits(
            Extreme.of(worse_search, worse_run, self.cases.runs),
            Extreme.of(better_search, better_run, [start]),
        )

    def _search(
        self, start: CaseRun, side: int, axes: range, share: float
    ) -> tuple[Search, CaseRun]:
        """Run the next search. Return it with its final run, which gets `share` of the budget."""
        cases = self.cases
        self.searches_left -= 1
        cases.reserved = self.searches_left * max(cases.min_calls, int(LATER_SHARE * self.budget))
        final_calls = max(int(share * self.budget), cases.min_calls)
        search = Search(cases, start, side, axes, final_calls, side == self.worse_side)
        return search, search.run()


def _run_midpoint(cases: CaseRunner) -> CaseRun:
    """Make the first run: a pilot run if there are ranges, and otherwise a final run."""
    if cases.scenario.epistemic.ranges:
        return cases.run(cases.origin, cases.pilot_calls)
    calls = max(int(BEST_FIT_SHARE * cases.task.budget), cases.pilot_calls, cases.min_calls)
    return cases.run(cases.origin, calls, final=True)


def _result(
    at_best_fit: Answered, calls: int, ranges: _RangeExtremes | None, limits: FitLimits | None
) -> Result:
    """Widen an answer to any limits of the fits, judge it, and add notes on the searches."""
    answered = limits.widen(at_best_fit) if limits else at_best_fit
    answer = replace(answered.answer, confidence=answered.question._confidence.level)
    answered = replace(answered, calls=calls, answer=answer)
    has_turning_points = limits is None
    result = answered.with_sensitivity(has_turning_points)
    if ranges:
        result = ranges.add_notes(result, has_turning_points)
    if limits:
        result = limits.add_note(result, at_best_fit)
    return result


def _describe_extreme(title: str, extreme: Extreme) -> str:
    """Return the sentence that gives the worst or the best case, and its parameter values."""
    answered = extreme.run.answered
    parameters = extreme.search.cases.scenario.epistemic
    all_values = parameters.values(extreme.run.point)
    range_keys = [dotted_key(span.path) for span in parameters.ranges]
    values = {key: all_values[key] for key in range_keys}
    estimate = extreme.estimate
    unit = answered.question.unit(answered.model)
    value, _ = format_with_interval(estimate.value, (estimate.low, estimate.high), unit)
    if answered.question._estimates_opposite:
        success, _ = format_with_interval(
            1 - estimate.value, (1 - estimate.high, 1 - estimate.low), ""
        )
        value = f"{success} ({value} for the opposite event)"
    if not extreme.is_reliable:
        value += " (unreliable)"
    subject = f"The {title} case" if extreme.search.converged else f"The {title} case so far"
    return f"{subject} is {value}, at {answered.model.inputs.glossary.sentence(values, 12)}."

"""The evaluator, through which methods call a model. It counts calls and handles failed ones."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..reading.errors import ModelError, short_repr
from .budget import Budget
from .goal import Score
from .model import Model, Outputs, Policy
from .numerics import Array
from .results import Notice
from .sample import Batch
from .vectors import changed_length_error, describe_nan, from_columns, with_shape, without_mask

Runner = Callable[[Model, Array], Outputs]
"""A function that calls a model on a batch of inputs, in this process or in others."""
Progress = Callable[[int, int], None]
"""A callback that receives the number of calls spent and the total budget."""

# The inputs and reasons of this many failed calls are kept for the result.
MAX_REPORTED_FAILURES = 5
# In a message, the list of a failed call's inputs is cut off at this many characters.
MAX_INPUTS_LENGTH = 2000
# The reason for a failed call about which nothing more is known.
GAVE_NAN = "it gave NaN"


def call_model(model: Model, x: Array) -> Outputs:
    """Call the model in this process, and check that each output has a row for each sample."""
    returned = model(x)
    if not isinstance(returned, Mapping):
        raise ModelError(
            f"the model returned {short_repr(returned)}, not a mapping of named outputs"
        )
    outputs = {name: _as_output(name, values, len(x)) for name, values in returned.items()}
    checked = Outputs(outputs, getattr(returned, "failures", None))
    checked.files = getattr(returned, "files", {})
    return checked


def _as_output(name: str, returned: Any, count: int) -> Array:
    """Return an output with the shape `(count,)` or `(count, components)`, or raise."""
    requirement = "the model must give one number per sample, or one row of components"
    try:
        values = np.asarray(without_mask(returned), dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"output {name!r} is {short_repr(returned)}; {requirement}, all of the same length"
        ) from None
    if values.shape[:1] != (count,) or values.ndim > 2 or values.shape[1:] == (0,):
        hint = ", so transpose it" if values.shape[1:] == (count,) else ""
        raise ModelError(
            f"output {name!r} has shape {values.shape} for {count} samples; {requirement}{hint}"
        )
    return from_columns(values) if values.ndim > 1 else values


def explain_nan(outputs: Outputs, score: Score, row: int) -> str:
    """Return why a row has no score, naming the component if a vector output is the cause."""
    call = {name: values[[row]] for name, values in outputs.items()}
    for name, values in call.items():
        if values.ndim > 1 and np.isnan(values).any():
            # The NaN of an output that the score does not use must not take the blame.
            others = {other: np.nan_to_num(numbers) for other, numbers in call.items()}
            if np.isnan(score(others | {name: values})).any():
                return describe_nan(name, values[0])
    return GAVE_NAN


def _scores(outputs: Outputs, score: Score, count: int) -> Array:
    """Return the scores of `count` calls, with NaN for those that failed."""
    scores = np.array(score(outputs)) if outputs else np.full(count, np.nan)
    scores[list(outputs.failures)] = np.nan
    return scores


class Evaluator:
    """Evaluates a model for one question, within that question's budget.

    `invalid` is the policy for failed calls: stop the run, or count them as inside or outside the
    event.
    """

    def __init__(
        self,
        model: Model,
        budget: int,
        invalid: Policy = "stop",
        runner: Runner = call_model,
        progress: Progress | None = None,
    ) -> None:
        self.model = model
        self.account = Budget(budget)
        self.invalid = invalid
        self.stated_policy = invalid
        """The policy as the scenario states it, which differs if the goal is the opposite event."""
        self.stochastic: bool = bool(model.inputs.unordered.any())
        """Whether the model draws random numbers of its own, with or without a seed input."""
        self.failed = 0
        """The number of failed calls to which the policy was applied."""
        self.failed_probes = 0
        """The number of calls that failed in `probe`."""
        self.failures: list[dict[str, object]] = []
        """The inputs and the reason of the first few failed calls."""
        self._first_failed_probe: dict[str, object] = {}
        self._runner = runner
        self._progress = progress
        self._shapes: dict[str, tuple[int, ...]] = {}

    @property
    def budget(self) -> int:
        """The total number of calls that the question may make."""
        return self.account.total

    @property
    def reserved(self) -> int:
        """The number of calls that are set aside for validation."""
        return self.account.set_aside

    @property
    def calls(self) -> int:
        """The number of calls that have been made."""
        return self.account.spent

    def charge(self, calls: int) -> None:
        """Count calls against the budget, and report the progress."""
        self.account.spend(calls)
        if self._progress:
            self._progress(self.account.spent, self.account.total)

    def call(self, x: Array) -> Outputs:
        """Count and make the calls at the inputs `x`, and return the outputs as they are."""
        self.charge(len(x))
        return self._run(x)

    def for_part(self, model: Model, budget: int) -> "Evaluator":
        """Return an evaluator for a model that makes its own calls through `call`."""
        return Evaluator(model, budget, self.invalid)

    def include_failures(self, part: "Evaluator") -> None:
        """Count the failed calls of an evaluator from `for_part` as this one's too."""
        self.failed += part.failed
        self.failures += part.failures[: MAX_REPORTED_FAILURES - len(self.failures)]

    def evaluate(self, points: Array, x: Array, score: Score) -> Batch:
        """Call the model at the inputs `x`, whose standard normal coordinates are `points`."""
        self.charge(len(x))
        outputs = self._run(x) if len(x) else Outputs({})
        scores = _scores(outputs, score, len(x))
        failed = np.isnan(scores)
        if failed.any():
            explain = partial(explain_nan, outputs, score)
            scores[failed] = self.fail(x, np.flatnonzero(failed), outputs.failures, explain)
        return Batch(points, outputs, scores)

    def probe(self, points: Array, score: Score) -> Batch:
        """Call the model at test points, which may lie outside the range that it was written for.

        A failed call gets a score of NaN. Test points are too improbable for such a call to stop
        the run, or to be counted in `failed`.
        """
        self.charge(len(points))
        x = self.model.inputs.from_normal(points)
        outputs = Outputs({})
        pending = np.arange(len(x))
        while len(pending):
            returned = self._run(x[pending])
            outputs.fill(pending, returned, len(x))
            skipped = np.isnan(_scores(returned, score, len(pending)))
            if self.invalid != "stop" or not returned.failures:
                break
            # Under "stop" a batch ends at its first failure, and the skipped rows hold NaN.
            skipped[list(returned.failures)] = False
            pending = pending[skipped]
        scores = _scores(outputs, score, len(x))
        if len(failed := np.flatnonzero(np.isnan(scores))) and not self.failed_probes:
            reason = outputs.failures.get(int(failed[0]), GAVE_NAN)
            inputs = self.model.inputs.describe(x[failed[0]])
            self._first_failed_probe = {"inputs": inputs, "reason": reason}
        self.failed_probes += len(failed)
        return Batch(points, outputs, scores)

    def _run(self, x: Array) -> Outputs:
        """Call the model, and check that each output has the same length as in earlier calls."""
        outputs = self._runner(self.model, x)
        for name, values in outputs.items():
            shape = values.shape[1:]
            if self._shapes.get(name) == shape:
                continue
            if np.isnan(values).all():
                outputs[name] = with_shape(values, self._shapes.get(name, shape))
            elif name in self._shapes:
                raise changed_length_error(name, self._shapes[name], shape)
            else:
                self._shapes[name] = shape
                if shape:
                    self.model.inputs.glossary.vector_outputs.add(name)
        return outputs

    def fail(
        self,
        x: Array,
        rows: Array,
        reasons: Mapping[int, str],
        explain: Callable[[int], str] = lambda row: GAVE_NAN,
    ) -> float:
        """Apply the policy to the failed `rows` of `x`, and return the score that they count as.

        `reasons` maps a row's index to the reason why it failed, where that is known. `explain`
        gives the reason for any other row.
        """
        explained_first = sorted(rows, key=lambda row: row not in reasons)
        for row in explained_first[: MAX_REPORTED_FAILURES - len(self.failures)]:
            inputs = self.model.inputs.describe(x[row])
            reason = reasons[row] if row in reasons else explain(row)
            self.failures.append({"inputs": inputs, "reason": reason})
        if self.invalid == "stop" and self.model._is_table:
            raise ModelError(
                f"the run on line {x[explained_first[0], 0]:.0f} of the table has no result. Fill "
                'it in, or say what a crashed run counts as: invalid = "event" or "no-event" in '
                "[model]"
            )
        if self.invalid == "stop":
            raise ModelError(
                f"the model failed at {self._describe_first_failure()}. Fix the model, or say what "
                'such a call counts as: invalid = "event" or "no-event" in [model]'
            )
        self.failed += len(rows)
        return np.inf if self.invalid == "event" else -np.inf

    def notices(self) -> list[Notice]:
        """Return the warning about failed calls, if there were any."""
        message = ""
        if self.failed:
            message = (
                f"{self.failed:,} of {self.calls:,} calls failed and were counted as "
                f'"{self.stated_policy}". The first was at {self._describe_first_failure()}. '
            )
        if self.failed_probes and self.invalid != "stop":
            message += (
                f"{self.failed_probes:,} call(s) failed while the inputs were being explored, and "
                f'were counted as "{self.stated_policy}". The first was at '
                f"{self._describe(self._first_failed_probe)}."
            )
        if not (message := message.strip()):
            return []
        return [Notice("invalid-calls", message)]

    def _describe_first_failure(self) -> str:
        return self._describe(self.failures[0])

    @staticmethod
    def _describe(failure: dict[str, object]) -> str:
        inputs, reason = failure.values()
        assert isinstance(inputs, dict)
        listing = ", ".join(f"{name} = {value}" for name, value in inputs.items())
        if len(listing) >= MAX_INPUTS_LENGTH:
            listing = listing[:MAX_INPUTS_LENGTH] + "..."
        return f"{listing}: {reason}"

"""The only way from a method to a model: it counts calls and applies the `invalid` policy."""

from collections.abc import Callable, Mapping

import numpy as np

from ..reading.errors import ModelError, brief
from .budget import Budget
from .goal import Score
from .model import Model, Outputs, Policy
from .numerics import Array
from .results import Notice
from .sample import Batch

Runner = Callable[[Model, Array], Outputs]
Progress = Callable[[int, int], None]

REPORTED_FAILURES = 5


def call(model: Model, x: Array) -> Outputs:
    """One call in this process, with the shapes of its outputs checked."""
    given = model(x)
    if not isinstance(given, Mapping):
        raise ModelError(f"the model returned {brief(given)}, not a mapping of named outputs")
    outputs = {name: np.asarray(values, dtype=float) for name, values in given.items()}
    for name, values in outputs.items():
        if values.shape != (len(x),):
            raise ModelError(
                f"output {name!r} has shape {values.shape} for {len(x)} samples; "
                "the model must give one number per sample"
            )
    checked = Outputs(outputs, getattr(given, "failures", None))
    checked.files = getattr(given, "files", {})
    return checked


def _scores(outputs: Outputs, score: Score, count: int) -> Array:
    scores = np.array(score(outputs)) if outputs else np.full(count, np.nan)
    scores[list(outputs.failures)] = np.nan
    return scores


class Evaluator:
    """Evaluates a model for one question, within that question's budget."""

    def __init__(
        self,
        model: Model,
        budget: int,
        invalid: Policy = "stop",
        runner: Runner = call,
        progress: Progress | None = None,
    ) -> None:
        self.model = model
        self.budget = Budget(budget)
        self.invalid = invalid
        self.failed = 0
        self.failed_probes = 0
        self.failures: list[dict[str, object]] = []
        self._runner = runner
        self._progress = progress

    @property
    def calls(self) -> int:
        """The number of calls that have been made."""
        return self.budget.spent

    def charge(self, calls: int) -> None:
        self.budget.spend(calls)
        if self._progress:
            self._progress(self.budget.spent, self.budget.total)

    def evaluate(self, points: Array, x: Array, score: Score) -> Batch:
        """The outputs and scores at inputs `x`, whose standard normal coordinates are `points`."""
        self.charge(len(x))
        outputs = self._runner(self.model, x) if len(x) else Outputs({})
        scores = _scores(outputs, score, len(x))
        if (failed := np.isnan(scores)).any():
            scores[failed] = self.fail(x, np.flatnonzero(failed), outputs.failures)
        return Batch(points, outputs, scores)

    def probe(self, points: Array, score: Score) -> Batch:
        """Call the model where it may never have been meant to run. A failure's score is NaN.

        Such calls are too unlikely to stop the run for, or to count among its failures.
        """
        self.charge(len(points))
        x, outputs = self.model.inputs.from_normal(points), Outputs({})
        rows = np.arange(len(x))
        while len(rows):
            part = self._runner(self.model, x[rows])
            outputs.fill(rows, part, len(x))
            # Under "stop" a batch ends at its first failure, and the rows that are left hold NaN.
            left = np.isnan(_scores(part, score, len(rows)))
            left[list(part.failures)] = False
            rows = rows[left & bool(part.failures) & (self.invalid == "stop")]
        scores = _scores(outputs, score, len(x))
        self.failed_probes += int(np.isnan(scores).sum())
        return Batch(points, outputs, scores)

    def fail(self, x: Array, rows: Array, reasons: Mapping[int, str]) -> float:
        """Apply the policy to the failed `rows` of `x`, and give the score that they count as."""
        explained_first = sorted(rows, key=lambda row: row not in reasons)
        for row in explained_first[: REPORTED_FAILURES - len(self.failures)]:
            inputs = self.model.inputs.describe(x[row])
            self.failures.append({"inputs": inputs, "reason": reasons.get(row, "it gave NaN")})
        if self.invalid == "stop":
            raise ModelError(
                f"the model failed at {self._first_failure()}. Mend the model, or say what such "
                'a call counts as: invalid = "event" or "no-event" in [model]'
            )
        self.failed += len(rows)
        return np.inf if self.invalid == "event" else -np.inf

    def notices(self) -> list[Notice]:
        if not self.failed:
            return []
        message = (
            f"{self.failed:,} of {self.calls:,} calls failed and were counted as "
            f'"{self.invalid}". The first was at {self._first_failure()}.'
        )
        return [Notice("invalid-calls", message)]

    def _first_failure(self) -> str:
        inputs, reason = self.failures[0].values()
        assert isinstance(inputs, dict)
        listed = ", ".join(f"{name} = {value}" for name, value in inputs.items())
        return f"{listed if len(listed) < 2000 else listed[:2000] + '...'}: {reason}"

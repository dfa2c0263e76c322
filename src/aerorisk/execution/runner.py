"""Evaluating a batch of samples: from the journal where possible, and otherwise on the workers."""

import math
from contextlib import closing, nullcontext
from dataclasses import dataclass

import numpy as np

from ..core.evaluator import call_model
from ..core.model import Model, Outputs
from ..core.numerics import Array
from .blas import single_blas_thread
from .executors import Executor, Serial
from .journal import Journal
from .runtime_estimate import RuntimeEstimate
from .watched import WatchedFiles


@dataclass(frozen=True)
class BatchRunner:
    """A callable that evaluates a model on a batch.

    It uses no random numbers, so the result is the same on any workers and after any replay.
    """

    executor: Executor
    journal: Journal | None
    stop_at_failure: bool
    watched: WatchedFiles
    runtime_estimate: RuntimeEstimate | None = None
    parameter_key: bytes = b""
    """Identifies the values of the scenario's ranged parameters, as part of the journal's keys."""
    first_call_number: int | None = None
    """If given, the rows are numbered from here, and each number is part of the journal's key.

    Calls of a model that does not repeat itself are then replayed one for one, so that calls at
    the same inputs stay independent.
    """

    def __call__(self, model: Model, x: Array) -> Outputs:
        executor = self.executor if model.parallel else Serial()
        keys = self._journal_keys(x)
        if self.journal:
            outputs, missing = self.journal.replay(keys, self.parameter_key)
        else:
            outputs, missing = Outputs({}), np.arange(len(x))
        pieces = _split_evenly(missing, executor.workers, model.batch_size)
        if self.runtime_estimate:
            self.runtime_estimate.start()
        if not self.journal and len(pieces) == 1 and isinstance(executor, Serial):
            outputs = _call(model, x)
            self._track(outputs, len(x), 1)
            return outputs
        with closing(executor.run(_call, [(model, x[rows]) for rows in pieces])) as finished:
            for index, piece_outputs in finished:
                rows = pieces[index]
                self._track(piece_outputs, len(rows), executor.workers)
                if self.journal:
                    keep_failures = not self.stop_at_failure
                    self.journal.record(
                        keys[rows], piece_outputs, keep_failures, self.parameter_key
                    )
                outputs.fill(rows, piece_outputs, len(x))
                if piece_outputs.failures and self.stop_at_failure:
                    break
        return outputs

    def _journal_keys(self, x: Array) -> Array:
        """Return the rows of numbers by which the journal identifies the calls at `x`."""
        if self.journal is None or self.first_call_number is None:
            return x
        return np.column_stack([x, self.first_call_number + np.arange(len(x))])

    def _track(self, outputs: Outputs, calls: int, workers: int) -> None:
        """Update the run-time estimate and the watched files after a piece has finished."""
        if self.runtime_estimate:
            self.runtime_estimate.record(calls, workers)
        new_files = self.watched.add(outputs.files)
        if new_files and self.journal:
            self.journal.record_files(new_files)


def _call(model: Model, x: Array) -> Outputs:
    with single_blas_thread() if model.runs_code or model.parallel else nullcontext():
        return call_model(model, x)


def _split_evenly(rows: Array, workers: int, max_size: int | None) -> list[Array]:
    """Split the rows into the same number of pieces per worker, so that all finish together."""
    rounds = math.ceil(len(rows) / (workers * max_size)) if max_size else 1
    return np.array_split(rows, min(rounds * workers, len(rows))) if len(rows) else []

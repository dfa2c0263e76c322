"""Evaluating a batch of samples: from the journal where possible, and otherwise on the workers."""

import math
import threading
from contextlib import closing, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ..core.derived import DerivedModel
from ..core.evaluator import call_model
from ..core.generators import call_with_copied_generators, held_generators
from ..core.model import Model, Outputs
from ..core.numerics import Array
from .blas import single_blas_thread
from .call_log import CallLog
from .call_store import CallStore, Case
from .executors import Executor, Serial
from .jobs import shared_process
from .runtime_estimate import RuntimeEstimate
from .watched import WatchedFiles

# A model may keep its state in a module or a scratch file, so threads must take turns to call it.
_one_call_at_a_time = threading.RLock()


@dataclass(frozen=True)
class BatchRunner:
    """A callable that evaluates a model on a batch.

    It uses no random numbers, so the result is the same on any workers and after any replay.
    """

    executor: Executor
    store: CallStore | None
    stop_at_failure: bool
    watched: WatchedFiles
    runtime_estimate: RuntimeEstimate | None = None
    log: CallLog | None = None
    case: Case = field(default_factory=lambda: Case({}))
    first_call_number: int | None = None
    """If given, the rows are numbered from here, and each number is part of the journal's key.

    Calls of a model that does not repeat itself are then replayed one for one, so that calls at
    the same inputs stay independent.
    """

    def __call__(self, model: Model, x: Array) -> Outputs:
        outputs = self._evaluate(model, x)
        if self.log:
            stopped = self.stop_at_failure and bool(outputs.failures)
            self.log.add(model, x, self.case.model_keys, outputs, stopped)
        return outputs

    def _evaluate(self, model: Model, x: Array) -> Outputs:
        if isinstance(model, DerivedModel):
            model.prepare(partial(replace(self, first_call_number=None)._evaluate, model.source))
            return model.derive(self._evaluate(model.source, x), len(x))
        executor = self.executor if model.parallel else Serial()
        keys = self._journal_keys(x)
        outputs, missing = Outputs({}), np.arange(len(x))
        if self.store:
            outputs, missing = self.store.replay(model, keys, self.case)
            if len(missing):
                self.store.prepare()
        if not len(missing):
            return outputs
        workers = executor.workers
        pieces = _split_evenly(missing, workers, model.batch_size)
        if self.runtime_estimate:
            self.runtime_estimate.start()
        if not self.store and len(pieces) == 1 and isinstance(executor, Serial):
            outputs = _call(model, x)
            self._track(outputs, len(x), 1)
            return outputs
        call = _call if isinstance(executor, Serial) else _call_copy
        with closing(executor.run(call, [(model, x[rows]) for rows in pieces])) as finished:
            for index, piece_outputs in finished:
                rows = pieces[index]
                self._track(piece_outputs, len(rows), workers)
                if self.store:
                    keep_failures = not self.stop_at_failure
                    self.store.record(model, keys[rows], self.case, piece_outputs, keep_failures)
                outputs.fill(rows, piece_outputs, len(x))
                if piece_outputs.failures and self.stop_at_failure:
                    break
        return outputs

    def _journal_keys(self, x: Array) -> Array:
        """Return the rows of numbers by which the journal identifies the calls at `x`."""
        if self.store is None or self.first_call_number is None:
            return x
        return np.column_stack([x, self.first_call_number + np.arange(len(x))])

    def _track(self, outputs: Outputs, calls: int, workers: int) -> None:
        """Update the run-time estimate and the watched files after a piece has finished."""
        if self.runtime_estimate:
            self.runtime_estimate.record(calls, workers)
        new_files = self.watched.add(outputs.files)
        if new_files and self.store:
            self.store.record_files(new_files)


def _call(model: Model, x: Array) -> Outputs:
    must_take_turns = shared_process.is_set() and not model._is_thread_safe
    with (
        _one_call_at_a_time if must_take_turns else nullcontext(),
        single_blas_thread() if model.runs_code or model.parallel else nullcontext(),
    ):
        return call_model(model, x)


def _call_copy(model: Model, x: Array) -> Outputs:
    """Call a worker's copy of a model, whose generators are in the same state in every copy."""
    return call_with_copied_generators(partial(_call, model), x, held_generators(model))


def _split_evenly(rows: Array, workers: int, max_size: int | None) -> list[Array]:
    """Split the rows into the same number of pieces per worker, so that all finish together."""
    rounds = math.ceil(len(rows) / (workers * max_size)) if max_size else 1
    return np.array_split(rows, min(rounds * workers, len(rows)))

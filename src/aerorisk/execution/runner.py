"""Getting a batch of calls done: from the journal where known, and else spread over the workers."""

import math
from contextlib import closing, nullcontext
from dataclasses import dataclass

import numpy as np

from ..core.evaluator import call
from ..core.model import Model, Outputs
from ..core.numerics import Array
from .blas import one_thread
from .executors import Executor, Serial
from .journal import Journal
from .runtime_estimate import Pace
from .watched import Watched


@dataclass(frozen=True)
class BatchRunner:
    """Chance never enters here, so the result is the same on any workers and after any replay."""

    executor: Executor
    journal: Journal | None
    stop_at_failure: bool
    watched: Watched
    pace: Pace | None = None
    case: bytes = b""
    """Tells the journal apart the models that a scenario's ranges give."""

    def __call__(self, model: Model, x: Array) -> Outputs:
        executor = self.executor if model.parallel else Serial()
        outputs, missing = (
            self.journal.replay(x, self.case) if self.journal else (Outputs({}), np.arange(len(x)))
        )
        pieces = _pieces(missing, executor.workers, model.batch_size)
        if self.pace:
            self.pace.start()
        if not self.journal and len(pieces) == 1 and isinstance(executor, Serial):
            return self._noted(_call(model, x), len(x), 1)
        with closing(executor.run(_call, [(model, x[rows]) for rows in pieces])) as finished:
            for index, part in finished:
                self._noted(part, len(pieces[index]), executor.workers)
                if self.journal:
                    self.journal.record(x[pieces[index]], part, not self.stop_at_failure, self.case)
                outputs.fill(pieces[index], part, len(x))
                if part.failures and self.stop_at_failure:
                    break
        return outputs

    def _noted(self, part: Outputs, calls: int, workers: int) -> Outputs:
        if self.pace:
            self.pace.done(calls, workers)
        if (news := self.watched.add(part.files)) and self.journal:
            self.journal.note(news)
        return part


def _call(model: Model, x: Array) -> Outputs:
    with one_thread() if model.runs_code or model.parallel else nullcontext():
        return call(model, x)


def _pieces(rows: Array, workers: int, most: int | None) -> list[Array]:
    """As many pieces for each worker, so that all finish together."""
    rounds = math.ceil(len(rows) / (workers * most)) if most else 1
    return np.array_split(rows, min(rounds * workers, len(rows))) if len(rows) else []

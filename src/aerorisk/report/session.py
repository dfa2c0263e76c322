"""One scenario from its file to its review package, with the workers and the journal."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from ..core.results import Assessment
from ..execution.executors import Executor, Serial
from ..execution.journal import Journal, locked
from ..execution.runner import BatchRunner
from ..scenario.load import Overrides, Scenario, Source, load
from ..scenario.run import run
from .package import write_package

# These decide whether a call fails or what that means, but not what a good call gives.
_TERMS = ("invalid", "timeout_s", "retries", "batch_size")


def assess_source(
    source: Source,
    overrides: Overrides,
    out: Path | None = None,
    allow_code: bool = True,
    executor: Executor | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Assessment:
    scenario = load(source, overrides, allow_code)
    with locked(out) if out else nullcontext():
        with _journal(scenario, out) as journal:
            runner = BatchRunner(executor or Serial(), journal, scenario.invalid == "stop")
            assessment = run(scenario, runner, progress)
        if out:
            write_package(out, scenario, assessment)
    return assessment


@contextmanager
def _journal(scenario: Scenario, out: Path | None) -> Iterator[Journal | None]:
    model = scenario.document.model
    # A function that is passed as an object has no file by which a change could be noticed.
    if not (out and scenario.model.runs_code) or any(map(callable, model.values())):
        yield None
        return
    keys = sorted((key, value) for key, value in model.items() if key not in _TERMS)
    inputs = [[name, variable.source] for name, variable in scenario.model.inputs.variables.items()]
    constants = {name: value.tolist() for name, value in scenario.model.inputs.constants.items()}
    terms = [model.get(key) for key in _TERMS]
    with closing(Journal(out, [keys, inputs, constants], scenario.files, terms)) as journal:
        yield journal
    if journal.resumed and journal.replayed:
        logging.getLogger("aerorisk").warning(
            "%s calls were replayed from %s", f"{journal.replayed:,}", journal.path
        )

"""Which journal a scenario's calls belong in."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..execution.journal import Journal
from .load import Scenario

# These decide whether a call fails or what that means, but not what a good call gives.
TERMS = ("invalid", "timeout_s", "retries", "batch_size")


@contextmanager
def journal_of(scenario: Scenario, out: Path | None) -> Iterator[Journal | None]:
    model = scenario.document.model
    # A function that is passed as an object has no file by which a change could be noticed.
    if not (out and scenario.model.runs_code) or any(map(callable, model.values())):
        yield None
        return
    keys = sorted(
        (key, value) for key, value in model.items() if key not in (*TERMS, "earlier_calls")
    )
    inputs = [[name, variable.source] for name, variable in scenario.model.inputs.variables.items()]
    constants = {name: value.tolist() for name, value in scenario.model.inputs.constants.items()}
    terms = [model.get(key) for key in TERMS]
    with closing(Journal(out, [keys, inputs, constants], scenario.watched, terms)) as journal:
        yield journal
    if journal.resumed and journal.replayed:
        logging.getLogger("aerorisk").warning(
            "%s calls were replayed from %s", f"{journal.replayed:,}", journal.path
        )

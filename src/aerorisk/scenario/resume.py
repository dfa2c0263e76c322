"""Selection of the journal that stores a scenario's model calls, so that a run can resume."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ..execution.journal import Journal
from .load import Scenario

# These model keys decide whether a call fails and what a failure means. They do not affect the
# outputs of a successful call.
FAILURE_KEYS = ("invalid", "timeout_s", "retries", "batch_size")


@contextmanager
def open_journal(scenario: Scenario, out: Path | None) -> Iterator[Journal | None]:
    """Open the scenario's journal in the folder `out`, or yield None if none is kept.

    A journal is kept only for a model that runs the user's code.
    """
    model = scenario.document.model
    # A function that is passed as an object has no file in which a change could be detected.
    has_function_object = any(map(callable, model.values()))
    if not (out and scenario.model.runs_code) or has_function_object:
        yield None
        return
    keys = sorted(
        (key, value) for key, value in model.items() if key not in (*FAILURE_KEYS, "earlier_calls")
    )
    inputs = [[name, variable.source] for name, variable in scenario.model.inputs.variables.items()]
    constants = {name: value.tolist() for name, value in scenario.model.inputs.constants.items()}
    identity = [keys, inputs, constants]
    failure_settings = [model.get(key) for key in FAILURE_KEYS]
    with closing(Journal(out, identity, scenario.watched, failure_settings)) as journal:
        yield journal
    if journal.resumed and journal.replayed:
        logging.getLogger("aerorisk").warning(
            "%s calls were replayed from %s", f"{journal.replayed:,}", journal.path
        )

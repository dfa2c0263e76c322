"""What identifies a scenario's model calls in the store of an output folder."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ..core.derived import DerivedModel
from ..core.model import Model
from ..execution.call_store import CallStore
from ..models.command import CommandModel
from ..models.python import PythonModel
from .load import Scenario

# These model keys decide whether a call fails and what a failure means. They do not affect the
# outputs of a successful call.
FAILURE_KEYS = ("invalid", "timeout_s", "retries", "batch_size")


@contextmanager
def open_store(
    scenario: Scenario, out: Path | None, point_folder: Path | None = None
) -> Iterator[CallStore | None]:
    """Open the store of calls in the folder `out`, or yield None if none is kept.

    Calls are kept only for a model that runs the user's code. The point of a sweep also gives
    its own folder.
    """
    model, called = scenario.document.model, scenario.model
    while isinstance(called, DerivedModel):
        model, called = called._source_table | {"invalid": scenario.invalid}, called.source
    # A function that is passed as an object has no file in which a change could be detected.
    has_function_object = any(map(callable, model.values()))
    if not (out and scenario.model.runs_code) or has_function_object:
        yield None
        return
    keys = sorted(
        (key, value) for key, value in model.items() if key not in (*FAILURE_KEYS, "earlier_calls")
    )
    released_identity = [keys, _distributions(scenario.model), _constants(scenario.model)]
    failure_settings = [model.get(key) for key in FAILURE_KEYS]
    store = CallStore(
        out, point_folder, keys, released_identity, _describe, scenario.watched, failure_settings
    )
    with closing(store):
        yield store
    if store.replayed:
        logging.getLogger("aerorisk").warning(
            "%s calls were replayed from the journal in %s", f"{store.replayed:,}", out
        )


def _describe(model: Model) -> Any:
    """Return what determines the result of a call, besides the model's keys and its inputs.

    A function or a program sees only values. A plugin's model may also use their distributions.
    """
    inputs = model.inputs
    sees_only_values = type(model) in (PythonModel, CommandModel)
    distributions = None if sees_only_values else _distributions(model)
    # In an input deck, 4 and 4.0 may mean different things.
    writes_numbers = not sees_only_values or (isinstance(model, CommandModel) and model.templates)
    integers = sorted(inputs.whole) if writes_numbers else None
    return [inputs.sizes, integers, _constants(model), distributions]


def _distributions(model: Model) -> list[list[Any]]:
    return [[name, variable.source] for name, variable in model.inputs.variables.items()]


def _constants(model: Model) -> dict[str, Any]:
    return {name: value.tolist() for name, value in model.inputs.constants.items()}

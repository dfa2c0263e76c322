"""Running the checks that plugins add through `risk_checks`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.random import Generator

from ..core.check import Check
from ..core.model import Model
from ..core.problem import Problem
from ..core.results import Answer
from ..core.sample import WeightedSample
from ..questions import Question
from ..reading.errors import ModelError, short_repr


@dataclass(frozen=True)
class Run:
    """A question that has been answered but not yet judged, as a plugin's check receives it."""

    problem: Problem
    """The model, the goal and the calls that are left."""
    question: Question
    """The question, whose fields are its keys."""
    method: str
    """The name of the method."""
    answer: Answer
    """The answer, with its `estimate`."""
    sample: WeightedSample | None
    """The method's last sample, if it gave one."""
    rng: Generator
    """The generator for any randomness."""


CheckFunction = Callable[[Run], Check | Iterable[Check] | None]


def calls_wanted(
    functions: Mapping[str, CheckFunction], model: Model, question: Question, method: str
) -> int:
    """Return the number of model calls that the checks ask to have set aside for them."""
    total = 0
    for function in functions.values():
        calls = getattr(function, "calls", 0)
        try:
            total += max(int(calls(model, question, method) if callable(calls) else calls), 0)
        except Exception:
            # The check still runs, and fails if it then has too few calls.
            continue
    return total


def run_plugin_checks(functions: Mapping[str, CheckFunction], run: Run) -> list[Check]:
    """Run every check. One that raises an error or returns anything but checks has failed."""
    checks: list[Check] = []
    for name, function in functions.items():
        try:
            checks += _as_checks(function(run))
        except ModelError:
            raise
        except (Exception, SystemExit) as error:
            finding = f"The check {name!r} could not be run: {type(error).__name__}: {error}."
            remedy = "Fix its plugin, or name the plugin in AERORISK_DISABLE."
            checks.append(Check(name, False, finding, "not-checked", remedy))
    return checks


def _as_checks(returned: object) -> list[Check]:
    if returned is None:
        return []
    values: list[Any] = list(returned) if isinstance(returned, Iterable) else [returned]
    if not all(isinstance(value, Check) for value in values):
        raise TypeError(f"it returned {short_repr(returned)} in place of an aerorisk.Check or None")
    return values

"""The hooks that a plugin may implement. Its entry point must be in the group `aerorisk`."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import pluggy

from ..core.distribution import Distribution
from ..core.model import Model, ModelSpec
from ..core.problem import Estimator
from ..core.results import Assessment, Result
from ..core.sections import Section
from ..questions import Question
from .plugin_checks import CheckFunction

PROJECT = "aerorisk"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def risk_models() -> Mapping[str, type[ModelSpec]] | None:
    """Return the plugin's kinds of model, keyed by the value of `model.kind`."""


@hookspec
def risk_estimators() -> Mapping[str, type[Estimator]] | None:
    """Return the plugin's methods, keyed by the value of a question's `method`."""


@hookspec
def risk_distributions() -> Mapping[str, type[Distribution]] | None:
    """Return the plugin's distributions, keyed by the value of an input's `distribution`.

    A key that names a file beside the scenario arrives as a full path, and the file is hashed.
    """


@hookspec
def risk_questions() -> Mapping[str, type[Question]] | None:
    """Return the plugin's kinds of question, keyed by the value of a question's `kind`."""


@hookspec
def risk_checks() -> Mapping[str, CheckFunction] | None:
    """Return functions that check every answer before its verdict, keyed by a name for errors.

    A function receives a `Run`, and returns a `Check`, a list of them, or None if it does not
    apply. One that raises an exception or returns anything else counts as failed. To be sure of
    having some model calls, give it an attribute `calls`: a number, or a function of the model, the
    question and the method's name. All checks together get at most 30% of the budget. With ranges
    or fits, a check that fails in the worst case, the best case or at a limit of a fit counts. If a
    plugin with this hook fails to load, no answer is reliable until it is fixed or disabled.
    """


@hookspec(firstresult=True)
def risk_read_scenario(path: Path, text: str) -> Mapping[str, Any] | None:
    """Convert a file that is not TOML to a scenario. Return None if its format is unknown."""


@hookspec(firstresult=True)
def risk_split_file(path: Path, text: str) -> Mapping[str, Mapping[str, Any]] | None:
    """Split a file that is not TOML and holds several cases, such as several messages.

    Return a mapping from the name of each case to the scenario keys and values that select it.
    """


@hookspec
def risk_report_sections(
    model: Model, result: Result, assessment: Assessment
) -> Iterable[Section] | None:
    """Return the figures, text and files to add to the review package for one result.

    An implementation takes only the arguments that it needs.
    """


@hookspec
def risk_operations() -> Mapping[str, Callable[..., object]] | None:
    """Return the functions that `risk verify` calls to repeat an `Operation`, keyed by its name.

    Each takes the operation's arguments and `out` as keywords. The arguments come from a file that
    anyone could have edited, so they must not be able to make it run code.
    """


@hookspec
def risk_commands() -> Any:
    """Return a list of click commands to add to `risk`.

    This is called only to show help, or to look up a name that is not a built-in command.
    """

"""The hooks that a plugin may implement. Its entry point is in the group `aerorisk`."""

from collections.abc import Iterable, Mapping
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
    """Kinds of model, by the name that `model.kind` gives."""


@hookspec
def risk_estimators() -> Mapping[str, type[Estimator]] | None:
    """Methods, by the name that a question's `method` gives."""


@hookspec
def risk_distributions() -> Mapping[str, type[Distribution]] | None:
    """Distributions, by the name that an input's `distribution` gives."""


@hookspec
def risk_questions() -> Mapping[str, type[Question]] | None:
    """Kinds of question, by the name that a question's `kind` gives."""


@hookspec
def risk_checks() -> Mapping[str, CheckFunction] | None:
    """Functions that check every answer before it is judged, by a name for error messages."""


@hookspec(firstresult=True)
def risk_read_scenario(path: Path, text: str) -> Mapping[str, Any] | None:
    """The scenario that a foreign file stands for, or None if the file is not this plugin's."""


@hookspec(firstresult=True)
def risk_split_file(path: Path, text: str) -> Mapping[str, Mapping[str, Any]] | None:
    """For a foreign file of several cases: by each one's name, the keys to set that pick it."""


@hookspec
def risk_report_sections(
    model: Model, result: Result, assessment: Assessment
) -> Iterable[Section] | None:
    """Figures, text and files to add to the review package for one result."""


@hookspec
def risk_commands() -> Any:
    """A list of click commands for `risk`. Asked only for help, or for a name that `risk` lacks."""

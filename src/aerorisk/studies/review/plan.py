"""The file that defines a review, and what can be checked before any scenario runs."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field

from ...reading.errors import InputError, RiskError, located, unknown_name_error
from ...reading.files import read_bytes
from ...reading.settings import Settings
from ...scenario.document import MAX_SCENARIO_BYTES, DocumentControl, Overrides, parse

MAX_SCENARIOS = 10_000


class Total(Settings):
    """A requirement on the sum of other requirements' answers."""

    requirement: str = Field(min_length=1, max_length=100)
    """The ID of the total."""
    sum: list[str] = Field(min_length=1)
    """The IDs of its parts, which may include earlier totals."""
    limit: float | None = None
    """The sum must be at most this."""


class ReviewKeys(Settings):
    """The top level of a review's file."""

    title: str = ""
    """The title of the review. The default is the file's name."""
    scenarios: list[str] = Field(min_length=1, max_length=MAX_SCENARIOS)
    """The scenario files, relative to this one."""
    document: DocumentControl = Field(default_factory=DocumentControl)
    """The identity of the review as a controlled document."""
    assumptions: list[str] = Field(default_factory=list)
    """Your own assumptions, which the report prints."""
    total: list[Total] = Field(default_factory=list)
    """Requirements on sums of other requirements."""


@dataclass(frozen=True)
class Plan:
    """A review that has been read and checked."""

    path: Path
    keys: ReviewKeys
    requirements: Mapping[str, list[str]]
    """The requirements that each scenario's file names. A file that cannot be read is left out."""

    @classmethod
    def read(cls, path: Path) -> "Plan":
        with located(path):
            table = parse(path, read_bytes(path, MAX_SCENARIO_BYTES))
            if "model" in table:
                raise InputError(
                    "is a scenario; a review lists its scenarios, as scenarios = [...]"
                )
            keys = ReviewKeys.parse(table)
            seen: set[Path] = set()
            requirements = {}
            for name in keys.scenarios:
                scenario = path.parent / name
                if "\0" in name or not scenario.is_file():
                    raise InputError(f"the scenario {name} does not exist; correct or remove it")
                if scenario.resolve() in seen:
                    raise InputError(f"the scenario {name} is listed twice; remove one")
                seen.add(scenario.resolve())
                with suppress(RiskError):
                    requirements[name] = list(_named_requirements(read_table(scenario)))
            plan = cls(path, keys, requirements)
            named = [(each, name) for name, found in requirements.items() for each in found]
            plan.check_requirements(named, is_final=False)
        return plan

    def check_requirements(self, named: Iterable[tuple[str, str]], is_final: bool) -> None:
        """Refuse an ID that is used twice, or a total of a requirement that does not exist.

        `named` pairs each ID with its scenario. Until the scenarios have run, the IDs that are made
        up for questions without one are not known.
        """
        owners: dict[str, str] = {}
        totals = [(total.requirement, "a total") for total in self.keys.total]
        for identifier, owner in [*named, *totals]:
            if identifier in owners:
                raise InputError(
                    f"the requirement {identifier} is both in {owners[identifier]} and in {owner}; "
                    "give each its own ID"
                )
            owners[identifier] = owner
        is_complete = len(self.requirements) == len(self.keys.scenarios)
        for index, total in enumerate(self.keys.total):
            later = {each.requirement for each in self.keys.total[index:]}
            with located(f"total {total.requirement}"):
                for part in total.sum:
                    if total.sum.count(part) > 1:
                        raise InputError(f"it names {part} twice; remove one")
                    if part in later:
                        raise InputError(f"it names {part}, which is not an earlier total")
                    if part not in owners and is_complete and (is_final or ": " not in part):
                        raise unknown_name_error("requirement", part, owners)


def read_table(scenario: Path) -> dict[str, Any]:
    """Return a scenario as plain data, without building its model."""
    return Overrides().document(parse(scenario, read_bytes(scenario, MAX_SCENARIO_BYTES)))


def _named_requirements(table: Mapping[str, Any]) -> Iterator[str]:
    questions = table.get("question")
    for question in questions if isinstance(questions, list) else ():
        if isinstance(question, dict) and isinstance(question.get("requirement"), str):
            yield question["requirement"]

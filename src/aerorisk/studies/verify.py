"""Rerunning the scenario of a stored result, and listing what differs."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import Field

from ..core.results import RESULT_FORMAT, Assessment, to_json_value
from ..execution.executors import Executor
from ..reading.errors import CodeRefusedError, InputError, join_names, located, short_repr
from ..reading.files import ABSENT, decode, digest, read_bytes
from ..reading.settings import Settings
from ..scenario.load import Overrides, Scenario, load
from ..scenario.resume import FAILURE_KEYS
from .file_cases import assess_cases, overrides_by_case
from .result_differences import exact_differences, statistical_differences
from .run import run

# A digit-by-digit comparison lists at most this many differences.
MAX_DIFFERENCES = 10
# Overriding these keys of a model cannot make it run other code.
_SAFE_MODEL_KEYS = [f"model.{key}" for key in (*FAILURE_KEYS, "earlier_calls")]


class _StoredOverrides(Settings):
    """The overrides that a result records."""

    seed: int | None = None
    method: str | None = None
    budget: int | None = None
    limit: float | None = None
    keys: dict[str, Any] = Field(default_factory=dict)


class _Provenance(Settings):
    """The `provenance` of a result."""

    source: str | None
    overrides: _StoredOverrides
    files: dict[str, str]
    versions: dict[str, str]
    plugins: dict[str, str]
    started: str = ""
    seconds: dict[str, float] = Field(default_factory=dict)


@dataclass(frozen=True)
class Rerun:
    """A scenario that was loaded again, and its fresh assessment."""

    scenario: Scenario
    assessment: Assessment


@dataclass(frozen=True)
class Verification:
    """A stored result, its rerun, and descriptions of how they differ."""

    stored: dict[str, Any]
    source: Path
    """The scenario file that was run."""
    fresh: Assessment
    reruns: dict[str, Rerun | None]
    """The rerun of each case in the file, or None for a case that could not be read.

    A file that is not split into cases has the single key "".
    """
    overrides: list[str]
    """The stored overrides, which the rerun applied."""
    file_changes: list[str]
    differences: list[str]
    """The differences between the stored and the fresh results."""
    version_changes: list[str]
    by_intervals: bool
    """Whether other versions gave other digits, so that only the intervals were compared."""

    @property
    def new_warnings(self) -> list[str]:
        """The warnings that only the rerun raised, as it may when it draws another sample."""
        if not self.by_intervals or self.differences:
            return []
        return [
            f"{new.name}: {warning.message.rstrip('.')}"
            for old, new in zip(self.stored["results"], self.fresh.results, strict=True)
            for warning in new.warnings
            if warning.code not in [entry["code"] for entry in old.get("warnings", ())]
        ]


def verify_result(
    path: Path, source: Path | None, allow_code: bool, executor: Executor
) -> Verification:
    """Rerun the result stored at `path`, from the scenario `source` or else the one it names.

    The model is called afresh, because a journal could have been altered along with the result.
    """
    named_by_user = source is not None
    with located(path):
        stored = read_result(path)
        old = _Provenance.parse(stored.get("provenance"), "provenance")
        source = source or find_scenario(old.source, path.parent)
    overrides = Overrides(**old.overrides.model_dump())
    refusal = reason_to_refuse_code(source, named_by_user, overrides)
    fresh, reruns = _rerun(source, overrides, allow_code, refusal, executor)
    new = _Provenance.parse(to_json_value(fresh.provenance))
    version_changes = list(_version_changes(old, new))

    stored_record = {**stored, "provenance": None}
    fresh_record = {**fresh.to_dict(), "provenance": None}
    differences = list(islice(exact_differences("", stored_record, fresh_record), MAX_DIFFERENCES))
    by_intervals = bool(differences and version_changes)
    if by_intervals:
        with located(path):
            differences = list(statistical_differences(stored_record, fresh_record))
    return Verification(
        stored=stored,
        source=source,
        fresh=fresh,
        reruns=reruns,
        overrides=[f"{key} = {short_repr(value, 200)}" for key, value in overrides.given().items()],
        file_changes=[
            *_file_changes(old, new, source.name),
            *_scenario_copy_changes(old, path.parent, source),
        ],
        differences=differences,
        version_changes=version_changes,
        by_intervals=by_intervals,
    )


def read_result(path: Path) -> dict[str, Any]:
    """Read a `result.json`, and check that its format is the one that this release writes."""
    try:
        stored = json.loads(decode(read_bytes(path)))
        version = stored["format"]
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(
            f"is not a single result of `risk assess` ({short_repr(error)}); give its result.json"
        ) from None
    if version != RESULT_FORMAT:
        raise InputError(
            f"has format {short_repr(version)}, which this aerorisk does not know; upgrade aerorisk"
        )
    return dict(stored)


def find_scenario(source: str | None, folder: Path) -> Path:
    """Look for the scenario at its recorded path, then beside the result, then one folder up."""
    if not source:
        raise InputError("it was not made from a file; give the scenario with --scenario FILE")
    name = PureWindowsPath(source).name
    for path in (Path(source), folder / name, folder.absolute().parent / name):
        if path.is_file():
            return path
    raise InputError(f"its scenario {source} was not found; give the scenario with --scenario FILE")


def reason_to_refuse_code(source: Path, named_by_user: bool, overrides: Overrides) -> str | None:
    """Return why the rerun must not run code, or None if it may.

    Anyone can edit a result's overrides and its recorded source, so neither is trusted.
    """
    unsafe_keys = [
        key
        for key in overrides.keys
        if key.split(".")[0] == "model" and key not in _SAFE_MODEL_KEYS
    ]
    if unsafe_keys:
        return (
            f"the result's overrides set {join_names(unsafe_keys)} of a model that runs code, and "
            f"verify runs only the code that {source.name} itself names. If you trust the "
            "overrides, write them into the scenario and assess it again"
        )
    if not named_by_user and (source.name.startswith(".") or source.suffix.lower() != ".toml"):
        return (
            f"the result says that it came from {source}, which runs code but is hidden or is not "
            "a .toml file. Read that file, and if you trust it, give it with --scenario"
        )
    return None


def _rerun(
    source: Path, overrides: Overrides, allow_code: bool, refusal: str | None, executor: Executor
) -> tuple[Assessment, dict[str, Rerun | None]]:
    """Assess the file again. Return the whole assessment and the rerun of each case."""
    case_overrides = overrides_by_case(source, overrides)
    reruns: dict[str, Rerun | None] = dict.fromkeys(case_overrides)

    def assess_case(case: str) -> Assessment:
        try:
            scenario = load(source, case_overrides.get(case, overrides), allow_code and not refusal)
        except CodeRefusedError:
            if refusal:
                raise InputError(refusal) from None
            raise
        assessment = run(scenario, scenario.runner(executor))
        reruns[case] = Rerun(scenario, assessment)
        return assessment

    if case_overrides:
        return assess_cases(case_overrides, overrides, assess_case), reruns
    return assess_case(""), reruns


def _version_changes(old: _Provenance, new: _Provenance) -> Iterator[str]:
    """Describe the libraries and plugins whose versions have changed.

    Earlier releases recorded fewer libraries but always every plugin, so a plugin that the result
    lacks is a change and a library that it lacks is not.
    """
    before = old.versions | old.plugins
    after = new.versions | new.plugins
    for name in before | new.plugins:
        if before.get(name) != after.get(name):
            yield f"{name} was {before.get(name, 'absent')} and is {after.get(name, 'absent')}"


def _file_changes(old: _Provenance, new: _Provenance, scenario_name: str) -> Iterator[str]:
    """Describe the input files that have changed. The scenario itself may have been renamed."""
    stored_name = PureWindowsPath(old.source).name if old.source else scenario_name
    hashes = {
        stored_name if name == scenario_name else name: file_hash
        for name, file_hash in new.files.items()
    }
    for name, stored_hash in old.files.items():
        if name not in hashes:
            yield f"{name} is no longer read"
        elif hashes[name] != stored_hash:
            yield f"{name} has changed"
    # Another release may have hashed fewer files, but it always hashed the scenario.
    same_release = old.versions.get("aerorisk") == new.versions["aerorisk"]
    for name in hashes:
        needs_hash = bool(old.source) if name == stored_name else same_release
        if needs_hash and name not in old.files:
            yield f"{name} is read, but the result has no hash of it"


def _scenario_copy_changes(old: _Provenance, folder: Path, source: Path) -> Iterator[str]:
    """Report a copy of the scenario beside the result that differs from the original.

    A reviewer reads the copy that came with the package, whichever file was run.
    """
    name = PureWindowsPath(old.source or "").name
    copy = folder / name
    if digest(copy) not in (ABSENT, old.files.get(name)) and not copy.samefile(source):
        yield f"the {name} beside the result is not the scenario that it was made from"

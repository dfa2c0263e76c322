"""Running a stored result again, and checking the package around it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import chdir
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..core.display import Displayed
from ..execution.executors import Executor, executor
from ..reading.errors import InputError, RiskError, join_names, located, short_repr
from ..reading.files import digest
from ..report import manifest
from ..report.operation import page_frame, result_text
from ..report.review import as_junit, review_files
from ..scenario.load import Overrides
from ..scenario.registry import registry
from ..studies.result_differences import exact_differences
from ..studies.review.plan import Plan
from ..studies.run import software
from ..studies.verify import (
    MAX_DIFFERENCES,
    find_scenario,
    read_result,
    reason_to_refuse_code,
    verify_result,
)
from .arguments import PathLike
from .package_integrity import check_package, read_or_empty, texts_match
from .reviews import Outcome, assemble, outcome_of, subfolders
from .sweeps import sweep

# The entries of a review that come from its baseline, which need not exist any more.
_FROM_BASELINE = ("previous", "changed", "status", "moved")
_OTHER_VERSION = "It is from another version or processor, so {} compared, not digits."


@dataclass(frozen=True, repr=False)
class Verified(Displayed):
    """Whether a stored result reproduces. It is true if it does."""

    faults: list[str] = field(default_factory=list)
    """The files that were edited, added or removed, and the inputs that have changed."""
    differences: list[str] = field(default_factory=list)
    """The numbers and verdicts that came out differently."""
    notes: list[str] = field(default_factory=list)
    """What was run and compared."""
    cautions: list[str] = field(default_factory=list)
    """The overrides that were applied, the versions that differ, and any new warnings."""

    @property
    def reproduces(self) -> bool:
        return not (self.faults or self.differences)

    def __bool__(self) -> bool:
        return self.reproduces

    def headline(self) -> str:
        return f"The result {'reproduces' if self.reproduces else 'does not reproduce'}."

    def records(self) -> list[dict[str, str]]:
        groups = ("File", self.faults), ("Number", self.differences)
        return [{"kind": kind, "finding": line} for kind, lines in groups for line in lines]

    def rows(self) -> list[dict[str, str]]:
        return [{"Kind": row["kind"], "Finding": row["finding"]} for row in self.records()]

    def remarks(self) -> list[str]:
        return [*self.notes, *self.cautions]


def verify(
    result: PathLike,
    *,
    scenario: PathLike | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    allow_code: bool = True,
) -> Verified:
    """Run a stored `result.json`, or the one in a folder, again, and check its package.

    `scenario` is the file of the scenario or the review, if that has moved. The other keywords are
    those of `assess`.
    """
    path = Path(result) / "result.json" if Path(result).is_dir() else Path(result)
    source = Path(scenario).absolute() if scenario else None
    with located(path):
        stored = read_result(path)
    with executor(workers, scheduler) as pool:
        if "operation" not in stored:
            return _verify_assessment(path, Path(scenario) if scenario else None, allow_code, pool)
        path = path.absolute()
        if faults := list(manifest.find_faults(path.parent, _input_names(stored))):
            return Verified(faults)
        try:
            if stored["operation"] == "review":
                return _verify_review(path, stored, source, allow_code, pool)
            return _verify_operation(path, stored, source, allow_code)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            return Verified([f"result.json is malformed ({short_repr(error)})"])


def _input_names(stored: Mapping[str, Any]) -> list[str]:
    provenance = stored.get("provenance")
    files = provenance.get("files") if isinstance(provenance, Mapping) else None
    return [Path(name).name for name in files] if isinstance(files, Mapping) else []


def _verify_assessment(
    path: Path, source: Path | None, allow_code: bool, pool: Executor
) -> Verified:
    verification = verify_result(path, source, allow_code, pool)
    faults, package_notes = check_package(path, verification)
    notes = (
        [_OTHER_VERSION.format("intervals and verdicts were")] if verification.by_intervals else []
    )
    notes += [f"The scenario that was run is {verification.source}.", *package_notes]
    groups = (
        ("Override", verification.overrides),
        ("Version", verification.version_changes),
        ("New warning", verification.new_warnings),
    )
    cautions = [f"{label}: {line}." for label, lines in groups for line in lines]
    return Verified(verification.file_changes + faults, verification.differences, notes, cautions)


def _verify_operation(
    path: Path, stored: dict[str, Any], source: Path | None, allow_code: bool
) -> Verified:
    """Repeat a sweep or a plugin's command in a scratch folder, and compare the two packages."""
    provenance = stored["provenance"]
    arguments = dict(provenance["arguments"])
    home = Path(provenance["directory"])
    if stored["operation"] == "sweep":
        arguments |= _sweep_arguments(arguments, home, path, source, allow_code)
    # Relative names must mean what they meant, and appear in the report as they did.
    with TemporaryDirectory() as scratch, chdir(home if home.is_dir() else Path()):
        _function_of(stored["operation"])(**arguments, out=scratch)
        fresh = read_result(Path(scratch, "result.json"))
        is_moved = arguments.get("scenario") != provenance["arguments"].get("scenario")
        faults = list(_changed_files(stored, fresh, by_name=is_moved))
        if not _is_same_software(stored):
            differences = list(exact_differences("verdict", stored["verdict"], fresh["verdict"]))
            return Verified(faults, differences, [_OTHER_VERSION.format("only the verdict was")])
        differences = _differences(stored, fresh)
        if not (faults or differences):
            faults += _package_differences(path.parent, stored, Path(scratch), fresh)
    note = f"risk {stored['operation']} was run again, and its report and tables were compared."
    return Verified(faults, differences, [note])


def _sweep_arguments(
    arguments: Mapping[str, Any], home: Path, path: Path, source: Path | None, allow_code: bool
) -> dict[str, Any]:
    """Find a sweep's scenario, and forbid code if the stored keys could make it run other code."""
    recorded = arguments["scenario"]
    found = source or find_scenario(recorded and str(home / recorded), path.parent)
    keys = dict.fromkeys([*arguments["keys"], *arguments["vary"], *arguments["solve"]])
    refusal = reason_to_refuse_code(found, source is not None, Overrides(keys=keys))
    is_in_place = recorded and found == home / recorded and home.is_dir()
    scenario = recorded if is_in_place else str(found.absolute())
    return {
        "scenario": scenario,
        "allow_code": allow_code and not refusal,
        "scheduler": None,
        "workers": 1,
    }


def _function_of(operation: str) -> Callable[..., object]:
    functions: dict[str, Callable[..., object]] = {}
    for offered in registry().call_all("risk_operations", dict):
        functions |= offered
    if operation not in (functions := functions | {"sweep": sweep}):
        raise InputError(
            f"no installed plugin can repeat {short_repr(operation)}; install its plugin"
        )
    return functions[operation]


def _is_same_software(stored: Mapping[str, Any]) -> bool:
    return all(stored["provenance"][key] == value for key, value in software().items())


def _changed_files(
    stored: Mapping[str, Any], fresh: Mapping[str, Any], by_name: bool
) -> Iterator[str]:
    before, after = (
        {
            Path(name).name if by_name else name: value
            for name, value in each["provenance"]["files"].items()
        }
        for each in (stored, fresh)
    )
    for name in before | after:
        if before.get(name) != after.get(name):
            change = "has changed" if name in before and name in after else "was added or removed"
            yield f"{name} {change}"


def _differences(stored: Mapping[str, Any], fresh: Mapping[str, Any]) -> list[str]:
    records = ({**each, "provenance": None} for each in (stored, fresh))
    return list(islice(exact_differences("", *records), MAX_DIFFERENCES))


def _package_differences(
    folder: Path, stored: Mapping[str, Any], scratch: Path, fresh: Mapping[str, Any]
) -> Iterator[str]:
    """Compare the reports and tables, which shows an edit whose hash was changed too."""
    stored_page, fresh_page = page_frame(stored), page_frame(fresh)
    times = [each["provenance"]["started"][:19].replace("T", " ") for each in (fresh, stored)]
    dates = [f"<strong>{each['document']['date']}<" for each in (fresh_page, stored_page)]
    replacements = [(fresh_page["result_hash"], stored_page["result_hash"]), times, dates]
    replacements += zip(fresh["provenance"]["files"], stored["provenance"]["files"], strict=True)
    listed = manifest.listed_names(folder)
    for name in manifest.listed_names(scratch):
        expected = read_or_empty(scratch / name) if name.endswith((".html", ".csv")) else None
        for old, new in replacements if expected else ():
            expected = str(expected).replace(old, new)
        if name not in listed and not name.endswith(".toml"):
            yield f"{manifest.NAME} has no hash of {name}"
        elif expected and not texts_match(read_or_empty(folder / name), expected):
            yield f"{name} is not what this result produces"


def _verify_review(
    path: Path, stored: dict[str, Any], source: Path | None, allow_code: bool, pool: Executor
) -> Verified:
    """Verify each scenario's package, and then the matrix that is made from them."""
    folder, provenance = path.parent, stored["provenance"]
    recorded = Path(provenance["directory"], provenance["arguments"]["path"])
    plan = Plan.read(source or find_scenario(str(recorded), folder))
    verified = Verified()
    if [digest(plan.path)] != list(provenance["files"].values()):
        return Verified([f"{plan.path.name} has changed"])
    errors = {row["scenario"]: row["error"] for row in stored["requirements"] if row.get("error")}
    outcomes: dict[str, Outcome | Exception] = {}
    listed = set(manifest.listed_names(folder))
    for name, subfolder in subfolders(plan).items():
        if name in errors:
            outcomes[name] = RiskError(errors[name])
            continue
        scenario, result = plan.path.parent / name, folder / subfolder / "result.json"
        own = [*manifest.listed_names(result.parent), manifest.NAME, result.name]
        if unlisted := {f"{subfolder}/{each}" for each in own} - listed:
            verified.faults.append(f"{manifest.NAME} has no hash of {join_names(sorted(unlisted))}")
            continue
        part = _verify_assessment(result, scenario, allow_code, pool)
        record = read_result(result)
        if record["provenance"]["overrides"] != vars(Overrides()):
            part.faults.append("it was assessed with overrides")
        for whole, lines in zip(
            vars(verified).values(), (part.faults, part.differences), strict=False
        ):
            whole += [f"{subfolder}: {line}" for line in lines]
        verified.cautions.extend(each for each in part.cautions if each not in verified.cautions)
        outcomes[name] = outcome_of(record, scenario, name, result.parent, subfolder)
    if verified.reproduces:
        verified.faults.extend(_matrix_faults(folder, stored, assemble(plan, outcomes, None)))
    verified.notes.append(
        f"{len(outcomes) - len(errors):,} scenario(s) of {plan.path} were run again. The "
        "comparison with any baseline was not repeated."
    )
    return verified


def _matrix_faults(folder: Path, stored: dict[str, Any], fresh: dict[str, Any]) -> Iterator[str]:
    rows = [
        {k: v for k, v in row.items() if k not in _FROM_BASELINE} for row in stored["requirements"]
    ]
    own = {key: value for key, value in stored.items() if key != "removed"} | {"requirements": rows}
    if stored["provenance"]["versions"]["aerorisk"] != fresh["provenance"]["versions"]["aerorisk"]:
        yield from exact_differences("result.json: verdict", stored["verdict"], fresh["verdict"])
        return
    yield from (f"result.json: {line}" for line in _differences(own, fresh))
    files = {"result.json": result_text(stored), **review_files(stored)}
    listed = [name for name in manifest.listed_names(folder) if "/" not in name]
    for name in dict.fromkeys([*files, *listed]):
        expected = files.get(name) or as_junit(stored)
        if name not in listed or not texts_match(read_or_empty(folder / name), expected):
            yield f"{name} is not what this result produces"

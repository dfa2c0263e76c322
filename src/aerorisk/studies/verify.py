"""Running a stored result again, and saying what differs."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import Field

from ..core.digits import supported
from ..core.results import RESULT_FORMAT, Assessment, plain
from ..execution.executors import Executor
from ..reading.errors import CodeRefusedError, InputError, brief, listing, located
from ..reading.files import ABSENT, decode, digest, read_bytes
from ..reading.settings import Settings
from ..scenario.load import Overrides, Scenario, load
from ..scenario.resume import TERMS
from .file_cases import cases, joined
from .run import run

TOLERANCE = 1e-9
MOST_DIFFERENCES = 10
# Two versions of an approximation such as FORM may differ by this share.
APPROXIMATE = 0.02
# Zones from two samples differ by some percent of their area, and by up to this on few calls.
OTHER_GROUND = 0.25
# These keys of a model cannot make it run other code.
_HARMLESS = [f"model.{key}" for key in (*TERMS, "earlier_calls")]


class _Changes(Settings):
    seed: int | None = None
    method: str | None = None
    budget: int | None = None
    limit: float | None = None
    keys: dict[str, Any] = Field(default_factory=dict)


class _Provenance(Settings):
    source: str | None
    overrides: _Changes
    files: dict[str, str]
    versions: dict[str, str]
    plugins: dict[str, str]
    started: str = ""
    seconds: dict[str, float] = Field(default_factory=dict)


@dataclass(frozen=True)
class Rerun:
    scenario: Scenario
    assessment: Assessment


@dataclass(frozen=True)
class Verification:
    stored: dict[str, Any]
    source: Path
    fresh: Assessment
    reruns: dict[str, Rerun | None]
    """By the name of each case of the file, which is "" if it is whole; None for one not read."""
    overrides: list[str]
    files: list[str]
    numbers: list[str]
    versions: list[str]
    by_intervals: bool
    """Whether other versions gave other digits, so that only the intervals were compared."""

    @property
    def new_warnings(self) -> list[str]:
        """Another sample may raise a warning that the stored one did not."""
        if not self.by_intervals or self.numbers:
            return []
        return [
            f"{new.name}: {each.message.rstrip('.')}"
            for old, new in zip(self.stored["results"], self.fresh.results, strict=True)
            for each in new.warnings
            if each.code not in [own["code"] for own in old.get("warnings", ())]
        ]


def verify(path: Path, source: Path | None, allow_code: bool, executor: Executor) -> Verification:
    """The model is called afresh: a journal could have been altered with the result."""
    with located(path):
        stored = read_result(path)
        was = _Provenance.parse(stored.get("provenance"), "provenance")
        chosen, source = source is not None, source or _find(was.source, path.parent)
    overrides = Overrides(**was.overrides.model_dump())
    refusal = _refusal(source, chosen, overrides)
    fresh, reruns = _again(source, overrides, allow_code, refusal, executor)
    now = _Provenance.parse(plain(fresh.provenance))
    versions = list(_other_versions(was, now))
    old, new = ({**each, "provenance": None} for each in (stored, fresh.to_dict()))
    numbers = list(islice(_differences("", old, new), MOST_DIFFERENCES))
    if by_intervals := bool(numbers and versions):
        with located(path):
            numbers = list(_disagreements(old, new))
    return Verification(
        stored,
        source,
        fresh,
        reruns,
        [f"{key} = {brief(value, 200)}" for key, value in overrides.given().items()],
        [*_changed_files(was, now, source.name), *_other_copies(was, path.parent, source)],
        numbers,
        versions,
        by_intervals,
    )


def _refusal(source: Path, chosen: bool, overrides: Overrides) -> str | None:
    """Why no code may run. Anyone can edit a result's overrides, and where it says it came from."""
    if risky := [k for k in overrides.keys if k.split(".")[0] == "model" and k not in _HARMLESS]:
        return (
            f"the result's overrides set {listing(risky)} of a model that runs code, and verify "
            f"runs only what {source.name} itself names. If you trust them, write them into the "
            "scenario and assess it again"
        )
    if not chosen and (source.name.startswith(".") or source.suffix.lower() != ".toml"):
        return (
            f"the result says that it came from {source}, which runs code and would not be taken "
            "for a scenario. Read it, and if you trust it give it with --scenario"
        )
    return None


def _again(
    source: Path, overrides: Overrides, allow_code: bool, refusal: str | None, executor: Executor
) -> tuple[Assessment, dict[str, Rerun | None]]:
    picked = cases(source, overrides)
    reruns: dict[str, Rerun | None] = dict.fromkeys(picked)

    def assessed(case: str) -> Assessment:
        try:
            scenario = load(source, picked.get(case, overrides), allow_code and not refusal)
        except CodeRefusedError as error:
            raise InputError(refusal) if refusal else error from None
        reruns[case] = rerun = Rerun(scenario, run(scenario, scenario.runner(executor)))
        return rerun.assessment

    return joined(picked, overrides, assessed) if picked else assessed(""), reruns


def _other_versions(was: _Provenance, now: _Provenance) -> Iterator[str]:
    """Earlier releases kept fewer versions, but always every plugin."""
    old, new = was.versions | was.plugins, now.versions | now.plugins
    for name in old | now.plugins:
        if old.get(name) != new.get(name):
            yield f"{name} was {old.get(name, 'absent')} and is {new.get(name, 'absent')}"


def _changed_files(was: _Provenance, now: _Provenance, name: str) -> Iterator[str]:
    own = PureWindowsPath(was.source).name if was.source else name
    read = {own if key == name else key: found for key, found in now.files.items()}
    for key, found in was.files.items():
        if read.get(key) != found:
            yield f"{key} has changed" if key in read else f"{key} is no longer read"
    # Another release may have watched fewer files, but always the scenario.
    same_release = was.versions.get("aerorisk") == now.versions["aerorisk"]
    for key in read:
        if key not in was.files and (was.source if key == own else same_release):
            yield f"{key} is read, but the result has no hash of it"


def _other_copies(was: _Provenance, folder: Path, source: Path) -> Iterator[str]:
    """A reviewer reads the scenario that came with the package, whichever one was run."""
    name = PureWindowsPath(was.source or "").name
    copy = folder / name
    if digest(copy) not in (ABSENT, was.files.get(name)) and not copy.samefile(source):
        yield f"the {name} beside the result is not the scenario that it was made from"


def _disagreements(stored: dict[str, Any], fresh: dict[str, Any]) -> Iterator[str]:
    try:
        if [r["name"] for r in stored["results"]] != [r["name"] for r in fresh["results"]]:
            yield "the questions are not the same"
            return
        for key in ("title", "seed", "verdict"):
            yield from _differences(key, stored[key], fresh[key])
        for old, new in zip(stored["results"], fresh["results"], strict=True):
            for key in ("kind", "limit", "verdict", "reliable"):
                yield from _differences(f"{new['name']}: {key}", old[key], new[key])
            levels = zip(old.get("levels", ()), new.get("levels", ()), strict=True)
            for pair in [(old, new), *levels]:
                before, after = (each.get("escape", each) for each in pair)
                if "estimate" in after and not _overlap(before, after):
                    yield f"{new['name']} was {_shown(before)} and is {_shown(after)}"
                if "geometry" in pair[1] and not _same_ground(*pair):
                    yield f"{new['name']} covers other ground than it did"
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"is not a whole result ({brief(error)})") from None


def _overlap(*answers: dict[str, Any]) -> bool:
    """Each estimate must also lie in its own interval. One with none is given a narrow one."""
    lows, highs = [], []
    for each in answers:
        value, (low, high) = each["estimate"], each["interval"]
        if (low, high) == (0, 1) and value is not None:
            low, high = value * (1 - APPROXIMATE), value * (1 + APPROXIMATE)
        lows.append(-math.inf if low is None else low)
        highs.append(math.inf if high is None else high)
        if value is not None and not lows[-1] <= value <= highs[-1]:
            return False
    return max(lows) <= min(highs) + TOLERANCE * abs(min(highs))


def _same_ground(*levels: dict[str, Any]) -> bool:
    import shapely

    old, new = (shapely.make_valid(shapely.geometry.shape(each["geometry"])) for each in levels)
    areas = [each["area"] for each in levels]
    apart = max(old.symmetric_difference(new).area, max(areas) - min(areas))
    return bool(apart <= OTHER_GROUND * max(areas))


def _shown(answer: dict[str, Any]) -> str:
    return "{} ({} to {})".format(*supported(answer["estimate"], *answer["interval"]))


def read_result(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(decode(read_bytes(path)))
        version = stored["format"]
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise InputError(
            f"is not one result of `risk assess` ({brief(error)}); give its result.json"
        ) from None
    if version != RESULT_FORMAT:
        raise InputError(
            f"has format {brief(version)}, which this aerorisk does not know; upgrade it"
        )
    return dict(stored)


def _find(source: str | None, folder: Path) -> Path:
    """Where the scenario was; or, for a package that has been passed on, beside the result."""
    name = PureWindowsPath(source or "").name
    for path in [Path(source), folder / name, folder.absolute().parent / name] if source else []:
        if path.is_file():
            return path
    lost = f"its scenario {source} is not there" if source else "it was not made from a file"
    raise InputError(f"{lost}; give the scenario with --scenario FILE")


def _differences(place: str, stored: Any, fresh: Any) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(fresh, dict):
        for key in stored | fresh:
            yield from _differences(f"{place}.{key}".lstrip("."), stored.get(key), fresh.get(key))
    elif isinstance(stored, list) and isinstance(fresh, list) and len(stored) == len(fresh):
        for index, pair in enumerate(zip(stored, fresh, strict=True)):
            yield from _differences(f"{place}[{index}]", *pair)
    elif stored != fresh:
        numbers = isinstance(stored, float) and isinstance(fresh, float)
        if not (numbers and math.isclose(stored, fresh, rel_tol=TOLERANCE)):
            yield f"{place} was {brief(stored)} and is {brief(fresh)}"

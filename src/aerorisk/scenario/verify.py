"""Running a stored result again, and saying what differs."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path, PureWindowsPath
from typing import Any

from pydantic import Field

from ..core.results import RESULT_FORMAT, Assessment
from ..execution.executors import Executor
from ..reading.errors import InputError, brief, located
from ..reading.files import decode, read_bytes
from ..reading.settings import Settings
from .cases import cases, joined
from .load import Overrides, load
from .run import run

TOLERANCE = 1e-9
MOST_DIFFERENCES = 10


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
class Verification:
    files: list[str]
    numbers: list[str]
    versions: list[str]

    @property
    def reproduces(self) -> bool:
        return not (self.files or self.numbers)


def verify(path: Path, source: Path | None, allow_code: bool, executor: Executor) -> Verification:
    """The model is called afresh: a journal could have been altered with the result."""
    with located(path):
        stored = _read(path)
        was = _Provenance.parse(stored.pop("provenance", None), "provenance")
        source = source or _find(was.source, path.parent)
    overrides = Overrides(**was.overrides.model_dump())

    def assessed(chosen: Overrides) -> Assessment:
        scenario = load(source, chosen, allow_code)
        return run(scenario, scenario.runner(executor))

    picked = cases(source, overrides)
    found = (
        joined(picked, overrides, lambda k: assessed(picked[k])) if picked else assessed(overrides)
    )
    fresh = found.to_dict()
    now = _Provenance.parse(fresh.pop("provenance"))
    read = now.files | {PureWindowsPath(was.source or "").name: now.files[source.name]}
    installed = now.versions | now.plugins
    return Verification(
        [
            f"{name} has changed" if name in read else f"{name} is no longer read"
            for name, sha in was.files.items()
            if read.get(name) != sha
        ],
        list(islice(_differences("", stored, fresh), MOST_DIFFERENCES)),
        [
            f"{name} was {old} and is {installed.get(name, 'absent')}"
            for name, old in (was.versions | was.plugins).items()
            if installed.get(name) != old
        ],
    )


def _read(path: Path) -> dict[str, Any]:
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

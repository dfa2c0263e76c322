"""One scenario at many values of some of its keys."""

import hashlib
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core.digits import short
from ..core.results import Verdict, plain
from ..execution.executors import Executor, Serial, in_order
from ..reading.errors import RiskError
from ..reading.files import write_whole
from ..scenario.load import Overrides, Scenario, load
from ..scenario.resume import journal_of
from .run import provenance_of, run

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    values: Values
    assessment: dict[str, Any]
    """As in `result.json`; empty after an error."""
    error: RiskError | None = None
    excess: float = math.nan
    """By about what share the worst interval passes its limit. Unknown if one is not reliable."""

    @property
    def verdict(self) -> Verdict | None:
        return self.assessment.get("verdict")

    @property
    def clear(self) -> bool:
        """Whether it passes, or only lacks the proof: as when its event was never seen."""
        doubted = [each for each in self.results if each["verdict"] not in (None, "pass")]
        return not self.error and all(
            r["kind"] == "probability" and r["estimate"] == 0 for r in doubted
        )

    @property
    def results(self) -> list[dict[str, Any]]:
        return list(self.assessment.get("results", ()))


@dataclass(frozen=True)
class Sweep:
    path: Path
    overrides: Overrides
    out: Path | None
    allow_code: bool

    def scenario(self, values: Values) -> Scenario:
        keys = {**self.overrides.keys, **values}
        return load(self.path, replace(self.overrides, keys=keys), self.allow_code)

    def points(
        self,
        wanted: Sequence[Values],
        pool: Executor,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> Iterator[Point]:
        """In order. Each is whole on one worker, unless there is only one to share."""
        if len(wanted) == 1:
            yield self.point(wanted[0], pool)
            return
        finished, count = pool.run(self.point, [(each,) for each in wanted]), len(wanted)
        yield from in_order(finished, lambda done: progress and progress("Points", done, count))

    def point(self, values: Values, pool: Executor | None = None) -> Point:
        try:
            with redirect_stdout(sys.stderr):
                scenario = self.scenario(values)
                assessment = self._assessed(scenario, pool or Serial())
        except RiskError as error:
            return Point(values, {}, type(error)(f"at {described(values)}: {error}"))
        except Exception as error:
            return Point(values, {}, RiskError(f"at {described(values)}: {error!r}"))
        floors = [task.question.limit_is_floor for task in scenario.tasks]
        excesses = [
            _excess(result, floor)
            for result, floor in zip(assessment["results"], floors, strict=True)
            if result["limit"] is not None
        ]
        unknown = not excesses or any(map(math.isnan, excesses))
        return Point(values, assessment, None, math.nan if unknown else max(excesses))

    def _assessed(self, scenario: Scenario, pool: Executor) -> dict[str, Any]:
        """A model that runs code resumes from its journal, which knows all that it depends on."""
        setting = json.dumps(plain(scenario.overrides), sort_keys=True).encode()
        folder = self.out and self.out / "points" / hashlib.sha256(setting).hexdigest()[:12]
        if folder and not scenario.model.runs_code:
            with suppress(OSError, ValueError, LookupError, TypeError):
                stored = json.loads((folder / "result.json").read_bytes())
                now = plain(provenance_of(scenario))
                if now == {key: stored["provenance"][key] for key in now}:
                    return dict(stored)
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        with journal_of(scenario, folder) as journal:
            assessment = run(scenario, scenario.runner(pool, journal)).to_dict()
        if folder:
            write_whole(folder / "result.json", json.dumps(assessment, indent=1) + "\n")
        return assessment


def described(values: Values) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in values.items())


def shown(value: Any) -> str:
    return short(value) if type(value) in (int, float) else str(value)


def _excess(result: Mapping[str, Any], floor: bool) -> float:
    end, limit = result["interval"][0 if floor else 1], result["limit"]
    if end is None or not result["reliable"]:
        return math.nan
    excess = math.log(end / limit) if end > 0 < limit else (end - limit) / (abs(limit) or 1)
    return float(-excess if floor else excess)

"""Assessing one scenario at many values of some of its keys."""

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
from ..core.results import Verdict, to_json_value
from ..execution.call_store import merge_points
from ..execution.executors import Executor, Serial, in_order
from ..execution.jobs import WorkerLostError
from ..reading.errors import RiskError
from ..reading.files import write_atomically
from ..scenario.load import Overrides, Scenario, Source, load
from ..scenario.resume import open_store
from .run import provenance_of, run

# The largest number of points in one sweep.
MAX_POINTS = 10_000
# The values of the varied keys at one point, by dotted key.
Values = Mapping[str, Any]


@dataclass(frozen=True)
class Point:
    """The outcome of assessing the scenario at one set of values."""

    values: Values
    assessment: dict[str, Any]
    """The assessment in the form of `result.json`, or an empty mapping after an error."""
    error: RiskError | None = None
    excess: float = math.nan
    """The approximate fraction by which the worst interval exceeds its limit.

    It is negative if every limit is met, and NaN if a result with a limit is not reliable.
    """

    @property
    def verdict(self) -> Verdict | None:
        return self.assessment.get("verdict")

    @property
    def appears_safe(self) -> bool:
        """Whether the point passes, or lacks a pass only because its event was never observed."""
        return not self.error and all(
            result["kind"] == "probability"
            and result["estimate"] == (1 if result["details"].get("at_least") else 0)
            for result in self.results
            if result["verdict"] not in (None, "pass")
        )

    @property
    def results(self) -> list[dict[str, Any]]:
        return list(self.assessment.get("results", ()))


@dataclass(frozen=True)
class Sweep:
    """A scenario file and the settings that all points of a sweep share."""

    path: Source
    overrides: Overrides
    out: Path | None
    allow_code: bool

    def load_scenario(self, values: Values) -> Scenario:
        """Load the scenario with the varied keys set to these values."""
        keys = {**self.overrides.keys, **values}
        return load(self.path, replace(self.overrides, keys=keys), self.allow_code)

    def assess_points(
        self,
        grid: Sequence[Values],
        pool: Executor,
        progress: Callable[[str, int, int], None] | None = None,
    ) -> Iterator[Point]:
        """Yield the assessed points in order.

        Each point runs on one worker, except that a single point shares all the workers.
        """
        self._merge_calls()
        if len(grid) == 1:
            yield self.assess_point(grid[0], pool)
            self._merge_calls()
            return

        def report_progress(done: int) -> None:
            if progress:
                progress("Points", done, len(grid))

        finished = pool.run(self.assess_point, [(values,) for values in grid], keep_going=True)
        for values, point in zip(grid, in_order(finished, report_progress), strict=True):
            if isinstance(pool, Serial):
                self._merge_calls()
            if isinstance(point, WorkerLostError):
                point = Point(values, {}, RiskError(f"at {format_values(values)}: {point}"))
            yield point
        self._merge_calls()

    def _merge_calls(self) -> None:
        """Add the points' calls to the folder's store. No point may be running."""
        if self.out:
            merge_points(self.out)

    def assess_point(self, values: Values, pool: Executor | None = None) -> Point:
        """Assess one point. An error is returned within the point, so that the sweep goes on."""
        try:
            with redirect_stdout(sys.stderr):
                scenario = self.load_scenario(values)
                assessment = self._run_or_resume(scenario, pool or Serial())
        except RiskError as error:
            return Point(values, {}, type(error)(f"at {format_values(values)}: {error}"))
        except Exception as error:
            return Point(values, {}, RiskError(f"at {format_values(values)}: {error!r}"))
        excesses = [
            _excess(
                result | result["details"].get("opposite", {})
                if task.question._estimates_opposite
                else result,
                task.question.limit_is_floor,
            )
            for result, task in zip(assessment["results"], scenario.tasks, strict=True)
            if result["limit"] is not None
        ]
        if not excesses or any(map(math.isnan, excesses)):
            return Point(values, assessment)
        return Point(values, assessment, excess=max(excesses))

    def _run_or_resume(self, scenario: Scenario, pool: Executor) -> dict[str, Any]:
        """Return the assessment of one point, reusing the work that an earlier sweep stored.

        A model that runs code resumes from its journal instead of from a stored result, because
        the journal tracks everything that the model depends on.
        """
        folder = self._point_folder(scenario)
        is_reusable = scenario.path and not scenario.model.runs_code
        if folder and is_reusable and (stored := _stored_assessment(folder, scenario)):
            return stored
        with open_store(scenario, self.out, folder) as store:
            assessment = run(scenario, scenario.runner(pool, store)).to_dict()
        if folder:
            write_atomically(folder / "result.json", json.dumps(assessment, indent=1) + "\n")
        return assessment

    def _point_folder(self, scenario: Scenario) -> Path | None:
        """Return the folder of a point, which is named by a hash of its overrides."""
        if self.out is None:
            return None
        overrides = json.dumps(to_json_value(scenario.overrides), sort_keys=True).encode()
        return self.out / "points" / hashlib.sha256(overrides).hexdigest()[:12]


def _stored_assessment(folder: Path, scenario: Scenario) -> dict[str, Any] | None:
    """Return the assessment stored in the folder, if its provenance is still current."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads((folder / "result.json").read_bytes())
        current = to_json_value(provenance_of(scenario))
        if current == {key: stored["provenance"][key] for key in current}:
            return dict(stored)
    return None


def format_values(values: Values) -> str:
    return ", ".join(f"{key} = {format_value(value)}" for key, value in values.items())


def format_value(value: Any) -> str:
    return short(value) if type(value) in (int, float) else str(value)


def _excess(result: Mapping[str, Any], limit_is_floor: bool) -> float:
    """Return how far the deciding end of the interval lies beyond the limit, relative to it."""
    end = result["interval"][0 if limit_is_floor else 1]
    limit = result["limit"]
    if end is None or not result["reliable"]:
        return math.nan
    both_positive = end > 0 and limit > 0
    excess = math.log(end / limit) if both_positive else (end - limit) / (abs(limit) or 1)
    return float(-excess if limit_is_floor else excess)

"""The functions that a Python program calls."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result
from ..execution.executors import Executor, Serial, executor
from ..execution.locking import locked
from ..report.manifest import write_manifest
from ..report.package import unique_names, write_package, write_results
from ..scenario.load import Overrides, Source, load
from ..scenario.resume import journal_of
from ..studies.file_cases import cases, joined
from ..studies.run import run

Function = Callable[..., Any]


def assess(
    scenario: Source,
    *,
    seed: int | None = None,
    method: str | None = None,
    budget: int | None = None,
    limit: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    allow_code: bool = True,
    keys: Mapping[str, Any] | None = None,
) -> Assessment:
    """Answer the questions of a scenario file, a file that a plugin reads, or a mapping."""
    overrides = Overrides(seed=seed, method=method, budget=budget, limit=limit, keys=keys or {})
    with executor(workers, scheduler) as pool:
        return assess_source(scenario, overrides, Path(out) if out else None, allow_code, pool)


def assess_source(
    source: Source,
    overrides: Overrides,
    out: Path | None = None,
    allow_code: bool = True,
    pool: Executor | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Assessment:
    """One scenario from its file to its review package, with the workers and the journal."""
    if picked := cases(source, overrides):
        folders = dict(zip(picked, unique_names([*picked]), strict=True))
        assessment = joined(
            picked,
            overrides,
            lambda case: assess_source(
                source, picked[case], out and out / folders[case], allow_code, pool, progress
            ),
        )
        if out:
            write_results(out, assessment)
            within = (path for each in folders.values() for path in (out / each).glob("[!.]*"))
            names = [path.relative_to(out).as_posix() for path in within]
            write_manifest(out, ["result.json", "results.csv", *names])
        return assessment
    scenario = load(source, overrides, allow_code)
    with locked(out) if out else nullcontext():
        with journal_of(scenario, out) as journal:
            assessment = run(scenario, scenario.runner(pool or Serial(), journal), progress)
        if out:
            write_package(out, scenario, assessment)
    return assessment


def probability(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """The probability that `function` of the inputs is `above` or `below` a threshold.

    Inputs are scipy distributions, distribution tables or constants. The other keywords are the
    keys of a question or of a `python` model, `seed`, `correlation`, `workers`, `scheduler`
    and `out`.
    """
    return _ask("probability", function, inputs, keys)


def quantile(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """The values that `function` passes with probability `exceedance`; see `probability`."""
    return _ask("quantile", function, inputs, keys)


def zone(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """The regions that two outputs leave with probability `exceedance`; see `probability`.

    `function` returns the two arrays, or a dict from which `outputs` names two.
    """
    return _ask("zone", function, inputs, {"outputs": ("x", "y")} | keys)


def _ask(kind: str, function: Function, inputs: Mapping[str, Any], keys: dict[str, Any]) -> Result:
    def taken(*names: str) -> dict[str, Any]:
        return {name: keys.pop(name) for name in names if name in keys}

    model = {"kind": "python", "function": function} | taken("vectorized", "invalid", "batch_size")
    model["outputs"] = keys.get("outputs", [])
    scenario = {"model": model, "inputs": inputs} | taken("seed", "correlation")
    running = taken("workers", "scheduler", "out")
    return assess(scenario | {"question": [{"kind": kind} | keys]}, **running).results[0]

"""Assessing a scenario, or asking one question about a function, from Python."""

import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from ..core.results import Assessment, Result
from ..execution.executors import Executor, Serial, executor
from ..execution.jobs import shared_process
from ..report.folder import OutputFolder, output_folder
from ..report.manifest import NAME as MANIFEST
from ..report.manifest import listed_names
from ..report.package import unique_names, write_package, write_results
from ..scenario.load import Overrides, Source, load
from ..scenario.resume import open_store
from ..studies.file_cases import assess_cases, overrides_by_case
from ..studies.run import run

# A Dask worker may be retrying the job of a node that is still dying, so it waits for the folder.
RETRY_WAIT_S = 120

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
    """Load and run one scenario or file, and write its review package if `out` is given."""
    if case_overrides := overrides_by_case(source, overrides):
        return _assess_cases(source, overrides, case_overrides, out, allow_code, pool, progress)
    scenario = load(source, overrides, allow_code)
    with _held(out) as folder:
        with open_store(scenario, out) as store:
            assessment = run(scenario, scenario.runner(pool or Serial(), store), progress)
        if folder:
            folder.keep(scenario.watched.folder / name for name in assessment.provenance["files"])
            write_package(folder, scenario, assessment)
    return assessment


def _held(out: Path | None) -> AbstractContextManager[OutputFolder | None]:
    wait_s = RETRY_WAIT_S if shared_process.is_set() else 0
    return output_folder(out, wait_s) if out else nullcontext()


def _assess_cases(
    source: Source,
    overrides: Overrides,
    case_overrides: Mapping[str, Overrides],
    out: Path | None,
    allow_code: bool,
    pool: Executor | None,
    progress: Callable[[str, int, int], None] | None,
) -> Assessment:
    """Assess a file that holds several cases, with a package for each case in a subfolder."""
    folders = dict(zip(case_overrides, unique_names([*case_overrides]), strict=True))

    def assess_case(case: str) -> Assessment:
        folder = out / folders[case] if out else None
        return assess_source(source, case_overrides[case], folder, allow_code, pool, progress)

    with _held(out) as held:
        assessment = assess_cases(case_overrides, overrides, assess_case)
        if held:
            write_results(held, assessment)
            for folder in folders.values():
                if names := listed_names(held.path / folder):
                    held._adopt(f"{folder}/{name}" for name in [*names, MANIFEST])
    return assessment


def probability(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """Estimate the probability that `function` of the inputs is `above` or `below` a threshold.

    Inputs are scipy distributions, distribution tables or constants. The other keywords are the
    keys of a question or of a `python` model, `seed`, `correlation`, `workers`, `scheduler`
    and `out`.
    """
    return _answer_question("probability", function, inputs, keys)


def quantile(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """Estimate the values that `function` exceeds with probability `exceedance`.

    The inputs and the other keywords are as for `probability`.
    """
    return _answer_question("quantile", function, inputs, keys)


def zone(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """Estimate the regions outside which a pair of outputs falls with probability `exceedance`.

    `function` returns the two arrays, or a dict from which `outputs` names two. The inputs and
    the other keywords are as for `probability`.
    """
    return _answer_question("zone", function, inputs, {"outputs": ("x", "y")} | keys)


def _answer_question(
    kind: str, function: Function, inputs: Mapping[str, Any], keys: dict[str, Any]
) -> Result:
    """Build and assess a scenario with one question, which gets the keys that nothing else uses."""

    def pop_keys(*names: str) -> dict[str, Any]:
        return {name: keys.pop(name) for name in names if name in keys}

    model: dict[str, Any] = {"kind": "python", "function": function}
    model |= pop_keys("vectorized", "invalid", "batch_size")
    model["outputs"] = keys.get("outputs", [])
    scenario = {"model": model, "inputs": inputs} | pop_keys("seed", "correlation")
    run_options = pop_keys("workers", "scheduler", "out")
    return assess(scenario | {"question": [{"kind": kind} | keys]}, **run_options).results[0]

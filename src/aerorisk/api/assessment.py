"""Assessing a scenario."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from .. import terminal
from ..core.calls import CallRecord
from ..core.results import Assessment, Result
from ..core.sections import Section
from ..execution.call_log import CallLog
from ..execution.executors import Executor, Serial, executor
from ..execution.jobs import shared_process
from ..report.folder import OutputFolder, output_folder
from ..report.manifest import NAME as MANIFEST
from ..report.manifest import listed_names
from ..report.package import plugin_sections_of, unique_names, write_package, write_results
from ..scenario.load import Overrides, Scenario, Source, load
from ..scenario.resume import open_store
from ..studies.file_cases import assess_cases, overrides_by_case
from ..studies.run import run
from .arguments import Method, PathLike, Seed, about_options, overrides_of

# A Dask worker may be retrying the job of a node that is still dying, so it waits for the folder.
RETRY_WAIT_S = 120


def assess(
    scenario: Source,
    *,
    seed: Seed = None,
    method: Method = None,
    budget: int | None = None,
    limit: float | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    allow_code: bool = True,
    keys: Mapping[str, Any] | None = None,
    progress: bool = True,
) -> Assessment:
    """Answer the questions of a scenario file, a file that a plugin reads, or a mapping.

    `seed`, `method`, `budget` and `limit` replace those of every question, and `keys` sets any
    other dotted key. The calls are spread over `workers` processes, or over the Dask cluster at
    `scheduler`. `out` is a folder for the report and the journal. `allow_code=False` refuses a
    model that runs code, and `progress=False` hides the progress bar of a long run.
    """
    overrides = overrides_of(seed, method, budget, limit, keys)
    with (
        about_options(),
        executor(workers, scheduler) as pool,
        terminal.progress_bar() if progress else nullcontext() as advance,
    ):
        folder = Path(out) if out else None
        return assess_source(scenario, overrides, folder, allow_code, pool, advance)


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
    _attach_figures(scenario, assessment)
    return assessment


def _attach_figures(scenario: Scenario, assessment: Assessment) -> None:
    """Let each result draw the figures of its report. The calls are not kept for that."""
    scenario = replace(scenario, log=CallLog(), calls=CallRecord(scenario.calls.table))
    # A copy of the results keeps them out of a cycle, so that their model is freed with them.
    copy = replace(assessment, results=[replace(result) for result in assessment.results])
    for result, copied in zip(assessment.results, copy.results, strict=True):
        vars(result)["_figures"] = partial(_figures, scenario, copied, copy)


def _figures(scenario: Scenario, result: Result, assessment: Assessment) -> list[Section]:
    from ..report.page import result_sections

    sections = result_sections(scenario, result, plugin_sections_of(scenario, result, assessment))
    return [section for section in sections if section.draw]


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

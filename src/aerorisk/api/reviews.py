"""Running the scenarios of a review, and assembling its compliance matrix."""

import gc
import sys
from collections.abc import Iterable, Mapping
from contextlib import nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import terminal
from ..core.display import Displayed
from ..core.results import EXIT_STATUS, Verdict, worst_status, worst_verdict
from ..core.sections import Section
from ..execution.executors import executor, in_order
from ..reading.errors import RiskError, located
from ..reading.files import digest, write_atomically
from ..report import manifest
from ..report import review as pages
from ..report.folder import OutputFolder, output_folder
from ..report.operation import Operation, result_text
from ..report.package import unique_names
from ..scenario.load import Overrides, load
from ..scenario.resume import open_store
from ..studies.review.baseline import Baseline, dotted_keys
from ..studies.review.plan import Plan, read_table
from ..studies.review.rows import Row, error_rows, rows_of, severity
from ..studies.review.totals import total_row
from ..studies.run import software
from ..studies.verify import read_result
from .arguments import PathLike
from .assessment import assess_source


@dataclass(frozen=True, repr=False)
class Review(Displayed):
    """The compliance matrix of a review."""

    record: dict[str, Any]
    """The content of its `result.json`."""
    errors: list[RiskError] = field(default_factory=list)
    """The reason for each scenario that could not be assessed."""
    reused: int = 0
    """The number of scenarios that were unchanged, and so were not run again."""

    @property
    def verdict(self) -> Verdict | None:
        """The worst verdict. With a scenario that could not be assessed, it is not a pass."""
        return worst_verdict(row["verdict"] for row in self.requirements)

    @property
    def requirements(self) -> list[dict[str, Any]]:
        """The rows, the worst first. Each has `requirement`, `estimate`, `interval` and more."""
        return list(self.record["requirements"])

    @property
    def exit_status(self) -> int:
        return worst_status(
            [EXIT_STATUS[self.verdict], *(each.exit_status for each in self.errors)]
        )

    def __getitem__(self, requirement: str) -> dict[str, Any]:
        return {row["requirement"]: row for row in self.requirements}[requirement]

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `result.json`."""
        return self.record

    def headline(self) -> str:
        return f"{self.record['title']}: {self.verdict or 'no verdict'}. {self.record['outcome']}"

    def rows(self) -> list[dict[str, str]]:
        return list(map(pages.matrix_row, self.requirements))

    def changes(self) -> list[dict[str, str]]:
        """Return a table of the requirements that differ from the baseline."""
        return pages.change_rows(self.record)

    def records(self) -> list[dict[str, Any]]:
        keys = (
            "requirement",
            "scenario",
            "estimate",
            "low",
            "high",
            "limit",
            "verdict",
            "reliable",
        )
        rows = [
            row | dict(zip(("low", "high"), row["interval"], strict=True))
            for row in self.requirements
        ]
        return [{key: row[key] for key in keys} for row in rows]

    def remarks(self) -> list[str]:
        """Return the warnings of the inconclusive requirements, which say how to settle them."""
        rows = [row for row in self.requirements if row["verdict"] == "inconclusive"]
        return [
            f"{row['requirement']}: {each['message']}" for row in rows for each in row["warnings"]
        ]

    def figures(self) -> list[Section]:
        return pages.budget_sections(self.requirements)


@dataclass(frozen=True)
class Outcome:
    """What a review keeps of one scenario, which is little enough to keep for thousands."""

    rows: list[Row]
    inputs: dict[str, Any]
    """Its dotted `keys`, the hashes of its `files`, and the hash of its `result`."""
    is_reused: bool = False


def review(
    path: PathLike,
    *,
    out: PathLike | None = None,
    baseline: PathLike | None = None,
    junit: PathLike | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    allow_code: bool = True,
) -> Review:
    """Assess every scenario of a review's file, and add up its totals.

    `out` is a folder for the matrix and each scenario's report, and a scenario that is unchanged
    since the last run into it is not run again. `baseline` is the folder of an earlier review or
    assessment to compare with, and `junit` is a file for continuous integration. The scenarios are
    spread over `workers` processes, or over the Dask cluster at `scheduler`.
    """
    plan = Plan.read(Path(path))
    earlier = Baseline.read(Path(baseline)) if baseline else None
    names = plan.keys.scenarios
    home = plan.path.parent.absolute() if scheduler else plan.path.parent
    root = Path(out).absolute() if out else None
    folders = subfolders(plan)
    with (
        output_folder(Path(out)) if out else nullcontext() as folder,
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
    ):

        def report_progress(done: int) -> None:
            if progress:
                progress("Scenarios", done, len(names))

        if folder:
            folder._withdraw("report.html")
        jobs = [(home, name, root, folders[name], allow_code) for name in names]
        finished = list(in_order(pool.run(_assess, jobs, keep_going=True), report_progress))
        outcomes = dict(zip(names, finished, strict=True))
        record = assemble(plan, outcomes, earlier)
        if folder:
            folder.keep([plan.path, *(home / name for name in names)])
            assessed = [folders[name] for name in names if isinstance(outcomes[name], Outcome)]
            _write_package(folder, record, assessed)
        if junit and folder and Path(junit).resolve().parent == folder.path.resolve():
            folder.write(Path(junit).name, pages.as_junit(record))
        elif junit:
            write_atomically(Path(junit), pages.as_junit(record))
    errors = [each for each in finished if not isinstance(each, Outcome)]
    return Review(record, errors, sum(getattr(each, "is_reused", False) for each in finished))


def subfolders(plan: Plan) -> dict[str, str]:
    """Return the name of each scenario's folder."""
    names = plan.keys.scenarios
    return dict(zip(names, unique_names([Path(name).stem for name in names]), strict=True))


def assemble(
    plan: Plan, outcomes: Mapping[str, Outcome | Exception], earlier: Baseline | None
) -> dict[str, Any]:
    """Return the `result.json` of a review, given the outcome of each scenario."""
    rows: list[Row] = []
    scenarios = {}
    for name, folder in subfolders(plan).items():
        if isinstance(outcome := outcomes[name], Outcome):
            rows += outcome.rows
            scenarios[name] = outcome.inputs
        else:
            rows += error_rows(plan.requirements.get(name, []), name, folder, outcome)
    with located(plan.path):
        named = [(row["requirement"], row["scenario"]) for row in rows]
        plan.check_requirements(named, is_final=len(scenarios) == len(outcomes))
        by_name = {row["requirement"]: row for row in rows}
        for total in plan.keys.total:
            with located(f"total {total.requirement}"):
                by_name[total.requirement] = total_row(total, by_name)
    rows = list(by_name.values())
    removed = {"removed": earlier.compare(rows, scenarios)} if earlier else {}
    operation = Operation(
        "review",
        {"path": str(plan.path)},
        [plan.path],
        {"requirements": sorted(rows, key=severity), **removed, "scenarios": scenarios},
        pages.outcome(rows),
        worst_verdict(row["verdict"] for row in rows),
        plan.keys.assumptions,
        plan.keys.document.record(),
    )
    return operation.record(plan.keys.title or plan.path.stem)


def _assess(
    home: Path, name: str, root: Path | None, folder: str, allow_code: bool
) -> Outcome | RiskError:
    """Assess one scenario unless its package is current. An error must not stop the others."""
    path, out = home / name, root / folder if root else None
    try:
        with redirect_stdout(sys.stderr):
            stored = _current_result(path, out, allow_code) if out else None
            record = stored or assess_source(path, Overrides(), out, allow_code).to_dict()
        if not stored:
            # A report's figures hold reference cycles, which would otherwise pile up.
            gc.collect()
        return outcome_of(record, path, name, out, folder, is_reused=stored is not None)
    except RiskError as error:
        return type(error)(str(error))
    except Exception as error:
        return RiskError(f"{path}: {error!r}; assess this file alone to see the traceback")


def outcome_of(
    record: Mapping[str, Any],
    path: Path,
    name: str,
    out: Path | None,
    folder: str,
    is_reused: bool = False,
) -> Outcome:
    """Summarise the assessment of the scenario at `path`, whose package is in `out`."""
    table = read_table(path)
    rows = list(rows_of(record, name, folder))
    questions = table.get("question", [])
    for index, (row, question) in enumerate(zip(rows, questions, strict=False)):
        row["question_key"] = f"question.{question.get('name', index)}"
    if out and not (out / "report.html").exists():
        # The file holds several cases, each of which has a package of its own.
        pages_of_cases = sorted(
            each.relative_to(out).as_posix() for each in out.glob("*/report.html")
        )
        for row in rows:
            own = f"{unique_names([row['name']])[0]}/report.html"
            row["page"] = own if own in pages_of_cases else "results.csv"
    inputs = {"keys": dict(dotted_keys(table)), "files": record["provenance"]["files"]}
    return Outcome(
        rows, inputs | {"result": digest(out / "result.json") if out else None}, is_reused
    )


def _current_result(path: Path, out: Path, allow_code: bool) -> dict[str, Any] | None:
    """Return the stored assessment if its package is whole and nothing that it used has changed."""
    with suppress(RiskError, LookupError, TypeError, AttributeError):
        record = read_result(out / "result.json")
        provenance, files = record["provenance"], record["provenance"]["files"]
        expected = software() | {"source": str(path.absolute()), "overrides": vars(Overrides())}
        if any(provenance[key] != value for key, value in expected.items()):
            return None
        if any(manifest.find_faults(out, ())):
            return None
        hashes = {name: digest(path.parent / name) for name in files}
        if any(out.glob("journal-*")):
            # Only a model's journal knows of the files that it looked for and did not find.
            scenario = load(path, allow_code=allow_code)
            with open_store(scenario, out) as store:
                if store and not store.has_calls:
                    return None
            hashes |= scenario.watched.files
        return record if hashes == files else None
    return None


def _write_package(
    folder: OutputFolder, record: Mapping[str, Any], assessed: Iterable[str]
) -> None:
    folder.write("result.json", result_text(record))
    for name, text in pages.review_files(record).items():
        folder.write(name, text)
    for subfolder in assessed:
        names = [*manifest.listed_names(folder.path / subfolder), manifest.NAME]
        folder._adopt(f"{subfolder}/{name}" for name in names)

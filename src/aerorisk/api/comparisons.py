"""Comparing methods by repeated runs."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import terminal
from ..core.digits import short
from ..core.display import Displayed
from ..core.sections import Section
from ..execution.executors import executor
from ..reading.errors import InputError
from ..report.folder import output_folder
from ..scenario.load import Source, load
from ..scenario.python_objects import as_seed
from .arguments import Method, PathLike, Seed, overrides_of

# The title and the format string of each column. An empty format means four significant digits.
_COLUMNS = {
    "question": ("Question", "{}"),
    "method": ("Method", "{}"),
    "mean": ("Mean", ""),
    "relative_deviation": ("Deviation", "{:.2%}"),
    "bias": ("Bias", "{:+.2%}"),
    "coverage": ("Coverage", "{:.0%}"),
    "disagreement": ("Area disagreement", "{:.2%}"),
    "reliable": ("Reliable", "{:.0%}"),
    "calls": ("Calls", "{:,.0f}"),
    "seconds": ("Seconds", "{:.2f}"),
}


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The spread and the cost of each method on each question."""

    statistics: list[dict[str, Any]]
    estimates: dict[str, dict[str, list[float]]]
    """The estimate of every run, by question and by method."""

    def headline(self) -> str:
        return f"of {', '.join(dict.fromkeys(row['method'] for row in self.statistics))}"

    def records(self) -> list[dict[str, Any]]:
        return self.statistics

    def rows(self) -> list[dict[str, str]]:
        keys = [key for key in _COLUMNS if any(key in row for row in self.statistics)]
        return [
            {
                _COLUMNS[key][0]: _format_cell(row.get(key, math.nan), _COLUMNS[key][1])
                for key in keys
            }
            for row in self.statistics
        ]

    def figures(self) -> list[Section]:
        from ..report.comparison import draw_estimates

        return [
            Section(name, draw=partial(draw_estimates, name, runs))
            for name, runs in self.estimates.items()
        ]


def compare(
    scenario: Source,
    methods: Sequence[Method] = (),
    *,
    repeat: int = 20,
    reference: float | None = None,
    budget: int | None = None,
    seed: Seed = None,
    keys: Mapping[str, Any] | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    out: PathLike | None = None,
    allow_code: bool = True,
) -> Comparison:
    """Run each of the `methods` with `repeat` different seeds, and tabulate its spread and cost.

    With the true answer as `reference`, the table also has the bias and the coverage. The other
    keywords are those of `assess`.
    """
    from ..studies.compare import run_trial, summarise_trials

    if repeat < 1 or (reference is not None and not 0 < abs(reference) < math.inf):
        raise InputError("repeat must be at least 1, and reference must be a number other than 0")
    seed = as_seed(seed)
    methods = [methods] if isinstance(methods, str) else methods
    variants = [overrides_of(seed, method, budget, None, keys) for method in methods or [None]]
    if scheduler and not isinstance(scenario, Mapping):
        scenario = Path(scenario).absolute()
    rows = []
    estimates: dict[str, dict[str, list[float]]] = {}
    with (
        output_folder(Path(out)) if out else nullcontext() as folder,
        executor(workers, scheduler) as pool,
        terminal.progress_bar() as progress,
    ):
        # Loading with every method first reports bad input before any run starts.
        for overrides in variants:
            load(scenario, overrides, allow_code)
        for overrides in variants:
            jobs = [(scenario, overrides, seed_offset, allow_code) for seed_offset in range(repeat)]
            trials = {}
            for index, trial in pool.run(run_trial, jobs):
                trials[index] = trial
                if progress:
                    progress(trial.results[0].method, len(trials), repeat)
            rows += summarise_trials([trials[index] for index in range(repeat)], reference)
            for result in (result for trial in trials.values() for result in trial.results):
                estimates.setdefault(result.name, {}).setdefault(result.method, []).append(
                    result.estimate
                )
        maps = {
            f"{row['question']} {row['method']}": row.pop("maps") for row in rows if "maps" in row
        }
        if folder:
            from ..report.comparison import write_comparison

            folder.keep([] if isinstance(scenario, Mapping) else [Path(scenario)])
            write_comparison(folder, rows, maps)
    return Comparison(rows, estimates)


def _format_cell(value: Any, template: str) -> str:
    if isinstance(value, float) and math.isnan(value):
        return "-"
    return template.format(value) if template else short(value, 4)

"""Repeated runs of several methods on one scenario, summarised as in Pastel's tables."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.glossary import Glossary
from ..core.results import Result
from ..scenario.load import Overrides, Source, load
from .run import run
from .variance_map import VarianceMap


@dataclass(frozen=True)
class Trial:
    """The result and the running time of each question in one run of a scenario."""

    results: list[Result]
    seconds: list[float]


def run_trial(
    source: Source, overrides: Overrides, seed_offset: int, allow_code: bool = True
) -> Trial:
    """Run the scenario once, with `seed_offset` added to its seed."""
    scenario = load(source, overrides, allow_code)
    assessment = run(replace(scenario, seed=scenario.seed + seed_offset))
    return Trial(assessment.results, list(assessment.provenance["seconds"].values()))


def summarise_trials(trials: list[Trial], reference: float | None) -> list[dict[str, Any]]:
    """Return one row of statistics over the trials for each question.

    With a `reference`, the true answer, the rows also have the bias, the error and the coverage.
    """
    rows = []
    for index, first in enumerate(trials[0].results):
        results = [trial.results[index] for trial in trials]
        estimates = np.array([result.estimate for result in results])
        with np.errstate(all="ignore"):
            deviation = estimates.std(ddof=1) / abs(estimates.mean()) if len(trials) > 1 else np.nan
        row = {
            "question": first.name,
            "method": first.method,
            "runs": len(results),
            "mean": estimates.mean(),
            "relative_deviation": deviation,
            "reliable": np.mean([result.reliable for result in results]),
            "calls": np.mean([result.calls for result in results]),
            "seconds": np.median([trial.seconds[index] for trial in trials]),
        }
        if reference is not None:
            intervals = [result.interval for result in results]
            row["bias"] = estimates.mean() / reference - 1
            row["relative_rmse"] = np.sqrt(np.mean((estimates / reference - 1) ** 2))
            row["coverage"] = np.mean([low <= reference <= high for low, high in intervals])
        if first.kind == "zone":
            maps = _variance_maps(results)
            row["maps"] = maps
            row["disagreement"] = min(maps, key=lambda level: level.exceedance).disagreement
        rows.append(row)
    return rows


def _variance_maps(results: list[Result]) -> list[VarianceMap]:
    """Return a variance map for each level of a zone, from the results of repeated runs."""
    details = results[0].details
    axis_titles = list(map(Glossary.of(details).axis, details["outputs"]))
    return [
        VarianceMap.from_levels(list(levels), axis_titles)
        for levels in zip(*(result.levels or () for result in results), strict=True)
    ]

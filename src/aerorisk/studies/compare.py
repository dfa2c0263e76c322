"""Repeated runs of several methods on one scenario, summed up as in Pastel's tables."""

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
    results: list[Result]
    seconds: list[float]


def trial(source: Source, overrides: Overrides, repeat: int, allow_code: bool = True) -> Trial:
    """One run, with the seed counted on from the scenario's."""
    scenario = load(source, overrides, allow_code)
    assessment = run(replace(scenario, seed=scenario.seed + repeat))
    return Trial(assessment.results, list(assessment.provenance["seconds"].values()))


def summary(trials: list[Trial], reference: float | None) -> list[dict[str, Any]]:
    """One row for each question."""
    rows = []
    for index, first in enumerate(trials[0].results):
        results = [each.results[index] for each in trials]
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
            "seconds": np.median([each.seconds[index] for each in trials]),
        }
        if reference is not None:
            row["bias"] = estimates.mean() / reference - 1
            row["relative_rmse"] = np.sqrt(np.mean((estimates / reference - 1) ** 2))
            row["coverage"] = np.mean(
                [r.interval[0] <= reference <= r.interval[1] for r in results]
            )
        if first.kind == "zone":
            axes = list(map(Glossary.of(first.details).axis, first.details["outputs"]))
            row["maps"] = [
                VarianceMap.of(list(same), axes)
                for same in zip(*(r.levels or () for r in results), strict=True)
            ]
            row["disagreement"] = min(row["maps"], key=lambda each: each.exceedance).disagreement
        rows.append(row)
    return rows

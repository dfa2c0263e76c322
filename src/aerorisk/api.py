"""The functions that a Python program calls."""

from .core.results import Assessment
from .scenario.load import Overrides, Source, load
from .scenario.run import run


def assess(
    scenario: Source,
    *,
    seed: int | None = None,
    method: str | None = None,
    budget: int | None = None,
    limit: float | None = None,
) -> Assessment:
    """Answer the questions of a scenario file, a file that a plugin reads, or a mapping."""
    return run(load(scenario, Overrides(seed=seed, method=method, budget=budget, limit=limit)))

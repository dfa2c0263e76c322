"""The functions that a Python program calls."""

from collections.abc import Callable, Mapping
from typing import Any

from .core.results import Assessment, Result
from .scenario.load import Overrides, Source, load
from .scenario.run import run

Function = Callable[..., Any]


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


def probability(function: Function, inputs: Mapping[str, Any], **keys: Any) -> Result:
    """The probability that `function` of the inputs is `above` or `below` a threshold.

    Inputs are scipy distributions, distribution tables or constants. The other keywords are the
    keys of a question or of a `python` model, `seed`, and `correlation`.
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
    return assess(scenario | {"question": [{"kind": kind} | keys]}).results[0]

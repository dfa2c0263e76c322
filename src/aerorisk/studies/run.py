"""Answering a scenario's questions."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import distribution
from typing import Any

import numpy as np

from ..core.results import Assessment
from ..execution.blas import one_thread, processor
from ..execution.executors import Serial
from ..execution.runner import BatchRunner
from ..reading.errors import InputError, located
from ..scenario.answer import answer
from ..scenario.load import Scenario, in_file
from ..scenario.registry import name_and_version, registry


def run(
    scenario: Scenario,
    runner: BatchRunner | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Assessment:
    with in_file(scenario.path):
        if not scenario.tasks:
            raise InputError('nothing is asked; add a [[question]], such as kind = "probability"')
        if not scenario.model.inputs.dimension:
            raise InputError("no input is uncertain; give at least one a distribution")
    scenario.calls.restart()
    # Found once, from the same look at the libraries that the first question takes.
    processor()
    runner = runner or scenario.runner(Serial())
    started, results, seconds = datetime.now(UTC), [], {}
    streams = np.random.default_rng(scenario.seed).spawn(len(scenario.tasks))
    for task, rng in zip(scenario.tasks, streams, strict=True):
        name, start = task.question.name, time.perf_counter()
        asked = scenario, task, rng, runner, progress and partial(progress, name)
        with in_file(scenario.path), located(f"question {name!r}"), one_thread():
            if scenario.unknowns.size:
                from .worst_case import over_cases

                results.append(over_cases(*asked))
            else:
                results.append(answer(*asked).with_sensitivity())
        seconds[name] = time.perf_counter() - start
    provenance = provenance_of(scenario) | {"started": started.isoformat(), "seconds": seconds}
    return Assessment(scenario.title, scenario.seed, results, provenance)


def provenance_of(scenario: Scenario) -> dict[str, Any]:
    own = {scenario.path.name: scenario.digest} if scenario.path else {}
    plugins = {each.name: each.package for each in registry().plugins if each.status == "loaded"}
    return {
        "source": str(scenario.path.absolute()) if scenario.path else None,
        "overrides": asdict(scenario.overrides),
        "files": own | dict(sorted(scenario.watched.files.items())) | scenario.inputs_read,
        "versions": versions(),
        "plugins": plugins,
    }


@cache
def versions() -> dict[str, str]:
    """The versions that a number can depend on. Another processor draws another sample."""
    packages = ("aerorisk", "numpy", "scipy", "numba", "scikit-learn", "sgp4")
    found = {name: name_and_version(distribution(name))[1] for name in packages}
    return {"python": platform.python_version(), **found, "processor": processor()}

"""Answering a scenario's questions."""

import platform
import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import distribution
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.evaluator import Progress
from ..core.glossary import format_with_interval
from ..core.opposite import as_success
from ..core.results import Assessment, Result, to_json_value
from ..estimators.monte_carlo import MonteCarlo
from ..execution.blas import processor, single_blas_thread
from ..execution.executors import Serial
from ..execution.runner import BatchRunner
from ..questions import Question
from ..questions.sobol import Sobol
from ..reading.errors import InputError, located
from ..reading.remarks import Notice
from ..scenario.answer import answer
from ..scenario.load import Scenario, Task, in_file
from ..scenario.registry import name_and_version, registry
from ..scenario.shared_campaign import Campaign


def run(
    scenario: Scenario,
    runner: BatchRunner | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Assessment:
    """Answer every question of a scenario, each with its own stream of random numbers.

    `progress` is called with a question's name, the calls made so far, and the budget.
    """
    with in_file(scenario.path):
        if not scenario.tasks:
            raise InputError(
                'the scenario has no question; add a [[question]], such as kind = "probability"'
            )
        if not scenario.model.inputs.dimension:
            raise InputError("no input is uncertain; give at least one a distribution")
    scenario.calls.restart()
    scenario.log.clear()
    # Identifying the processor now shares one scan of the loaded libraries with the first question.
    processor()
    runner = runner or scenario.runner(Serial())
    started = datetime.now(UTC)
    results = []
    seconds = {}
    streams = np.random.default_rng(scenario.seed).spawn(len(scenario.tasks))
    scenario, streams = _with_shared_campaign(scenario, streams)
    for task, rng in zip(scenario.tasks, streams, strict=True):
        name = task.question.name
        start = time.perf_counter()
        task_progress = partial(progress, name) if progress else None
        with in_file(scenario.path), located(f"question {name!r}"), single_blas_thread():
            results.append(_run_task(scenario, task, rng, runner, task_progress))
        seconds[name] = time.perf_counter() - start
    provenance = provenance_of(scenario) | {"started": started.isoformat(), "seconds": seconds}
    return Assessment(scenario.title, scenario.seed, results, provenance)


def _with_shared_campaign(
    scenario: Scenario, streams: list[Generator]
) -> tuple[Scenario, list[Generator]]:
    """Give all Monte Carlo questions the same random numbers, so that they share their calls."""
    sharing = [k for k, task in enumerate(scenario.tasks) if isinstance(task.estimator, MonteCarlo)]
    if len(sharing) < 2:
        return scenario, streams
    shared = [
        deepcopy(streams[sharing[0]]) if k in sharing else rng for k, rng in enumerate(streams)
    ]
    is_slow = scenario.model.runs_code or scenario.model.parallel
    return replace(scenario, campaign=Campaign() if is_slow else None), shared


def _run_task(
    scenario: Scenario, task: Task, rng: Generator, runner: BatchRunner, progress: Progress | None
) -> Result:
    """Answer one question, over all parameter values if there are ranges or fitted inputs."""
    question = task.question
    if scenario.epistemic.ranges and (isinstance(question, Sobol) or scenario.model._is_table):
        subject = "Sobol indices" if isinstance(question, Sobol) else "tables of runs"
        raise InputError(f"{subject} take no ranges; give one value, or use risk sweep")
    if scenario.epistemic.fits and isinstance(question, Sobol):
        message = (
            "The indices are those of the best fit to the data, and their intervals leave out the "
            "error of that fit. To judge a limit, give the fitted parameters as numbers."
        )
        notice = Notice("fit-not-covered", message, unreliable=question.limit is not None)
        scenario = replace(scenario, remarks=[*scenario.remarks, notice])
    if scenario.epistemic.size and not isinstance(question, Sobol):
        from .worst_case import over_cases

        result = over_cases(scenario, task, rng, runner, progress)
    else:
        result = answer(scenario, task, rng, runner, progress).with_sensitivity()
    result = _as_asked(result, question) if question._estimates_opposite else result
    entries = {
        "requirement": question._host_key("requirement"),
        "default_limit": question._has_default_limit and result.limit is not None,
        "limit_is_floor": question.limit_is_floor and result.limit is not None,
    }
    details = result.details | {key: value for key, value in entries.items() if value}
    return replace(result, details=details)


def _as_asked(failure: Result, question: Question) -> Result:
    """Turn the result for the opposite event into that for the event that the question names."""
    assert question.at_least is not None
    value, interval = format_with_interval(failure.estimate, failure.interval, "")
    note = (
        f"The opposite event has a probability of {value} ({interval}). The drivers, "
        "sensitivities, warnings and figures describe that opposite event."
    )
    details = failure.details | {"notes": [note, *failure.details.get("notes", ())]}
    if depends_on := details.get("depends_on"):
        details["depends_on"] = (
            f"For the opposite event, whose probability is {value}: {depends_on}"
        )
    success = as_success(replace(failure, details=details), question.at_least)
    return replace(success, details=to_json_value(success.details))


def provenance_of(scenario: Scenario) -> dict[str, Any]:
    """Return the record of the files, overrides and software that a result depends on."""
    scenario_file = {scenario.path.name: scenario.digest} if scenario.path else {}
    model_files = dict(sorted(scenario.watched.files.items()))
    return {
        "source": str(scenario.path.absolute()) if scenario.path else None,
        "overrides": asdict(scenario.overrides),
        "files": scenario_file | model_files | scenario.data_files,
        **software(),
    }


def software() -> dict[str, dict[str, str]]:
    """Return the versions of the libraries and of the plugins, as a provenance records them."""
    plugins = {each.name: each.package for each in registry().plugins if each.status == "loaded"}
    return {"versions": versions(), "plugins": plugins}


@cache
def versions() -> dict[str, str]:
    """Return the versions that a number can depend on.

    The processor is included, because a different one rounds differently and so changes the sample.
    """
    names = ("aerorisk", "numpy", "scipy", "numba", "scikit-learn", "sgp4")
    packages = {name: name_and_version(distribution(name))[1] for name in names}
    return {"python": platform.python_version(), **packages, "processor": processor()}

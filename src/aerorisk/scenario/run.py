"""Answering a scenario's questions."""

import platform
import time
from collections.abc import Callable
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.random import Generator
from threadpoolctl import ThreadpoolController

from ..core.evaluator import Evaluator, Progress, Runner
from ..core.model import Model, Outputs
from ..core.numerics import Array
from ..core.problem import Problem
from ..core.results import Assessment, Result, ResultWarning, judge, plain
from ..execution.executors import Serial
from ..reading.errors import InputError, located
from ..validation import Validated, confirm_structure
from .load import Scenario, Task, in_file, plan
from .registry import registry


def run(
    scenario: Scenario,
    runner: Runner | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Assessment:
    with in_file(scenario.path):
        if not scenario.tasks:
            raise InputError('nothing is asked; add a [[question]], such as kind = "probability"')
        if not scenario.model.inputs.dimension:
            raise InputError("no input is uncertain; give at least one a distribution")
    scenario.calls.restart()
    runner = runner or scenario.runner(Serial())
    started, results, seconds = datetime.now(UTC), [], {}
    streams = np.random.default_rng(scenario.seed).spawn(len(scenario.tasks))
    for task, rng in zip(scenario.tasks, streams, strict=True):
        name, start = task.question.name, time.perf_counter()
        with in_file(scenario.path), located(f"question {name!r}"):
            results.append(
                answer(scenario, task, rng, runner, progress and partial(progress, name))
            )
        seconds[name] = time.perf_counter() - start
    provenance = _provenance(scenario) | {"started": started.isoformat(), "seconds": seconds}
    return Assessment(scenario.title, scenario.seed, results, provenance)


def answer(
    scenario: Scenario, task: Task, rng: Generator, runner: Runner, progress: Progress | None
) -> Result:
    model, question = scenario.model, task.question

    def recorded(called: Model, x: Array) -> Outputs:
        scenario.calls.add(x, outputs := runner(called, x))
        return outputs

    evaluator = Evaluator(model, task.budget, scenario.invalid, recorded, progress)
    problem = Problem(evaluator, question.goal(model), question.precision, earlier=scenario.calls)
    # BLAS rounds differently on different numbers of threads, and a result must not.
    with _thread_pools().limit(limits=1, user_api="blas"):
        checks = []
        if protocol := task.estimator.structure(model, problem.goal):
            holds, check = confirm_structure(problem, protocol, rng)
            checks.append(check)
            if not holds:
                task = plan(question.model_copy(update={"budget": task.budget}), model, [protocol])
        found = question.answer(problem, Validated(task.estimator, question.limit, checks), rng)
    notices = [*found.notices, *evaluator.notices(), *scenario.notices]
    notices += model.doubts(question.model_dump(), found.estimate)
    reliable = not any(notice.unreliable for notice in notices)
    details = {**model.details, **found.details}
    if notes := [*found.details.get("notes", ()), *model.details.get("notes", ())]:
        details["notes"] = notes
    if evaluator.failed:
        details["invalid"] = {"calls": evaluator.failed, "first": evaluator.failures}
    estimate, method = found.estimate, task.method
    if question.method == "auto" and "gave_way_to" in details:
        # The user did not ask for the method that was tried first.
        method, notices = details["gave_way_to"], [n for n in notices if n.code != "gave-way"]
    return Result(
        name=question.name,
        kind=question.kind,
        method=method,
        calls=evaluator.calls,
        estimate=float(estimate.value),
        interval=(float(estimate.low), float(estimate.high)),
        confidence=found.confidence,
        reliable=reliable,
        limit=question.limit,
        verdict=judge(estimate, question.limit, reliable, question.limit_is_floor),
        warnings=[ResultWarning(notice.code, notice.message) for notice in notices],
        details=plain(details),
        levels=None if found.levels is None else list(found.levels),
    )


_thread_pools = cache(ThreadpoolController)


def _provenance(scenario: Scenario) -> dict[str, Any]:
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
    """The versions that a number can depend on."""
    packages = ("aerorisk", "numpy", "scipy", "numba", "scikit-learn", "sgp4")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}

"""Accuracy, honesty and cost on systems that are composed at random, with exact answers.

No choice in the methods rests on these seeds; the tuning used seeds under 400,000. The blocks of
the held-out systems were kept out of the tuning too.

Set SYSTEM_RUNS to a share, such as 0.1, for a shorter run.
"""

import math
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

import aerorisk
from common import RISK, ROOT, confidently_wrong, cost, covers, figure, main, repeat, rmse

sys.path.append(str(ROOT / "tests" / "support"))
import systems

FIRST_SEED = 400_000
SHARE = float(os.environ.get("SYSTEM_RUNS", 1))
# The numbers of runs at each budget, on the tuned blocks and on the held-out ones.
RUNS = {50_000: (800, 200), 3000: (800, 200)}
MOST_WRONG_PER_1000 = {50_000: 1, 3000: 2}
LEAST_RELIABLE = {50_000: 0.95, 3000: 0.7}
OPENTURNS_RUNS = 100
# The relative error of the exact answers.
SLACK = 1e-3
# An exact answer would make a geometric mean zero, so no kind counts as better than this.
LEAST_RMSE = 1e-3


class Run(NamedTuple):
    kind: str
    error: float
    reliable: bool = False
    covered: bool = False
    wrong: bool = False


def make(seed, held_out=False):
    sys.path.append(str(ROOT / "tests" / "support"))
    return systems.system(seed, held_out)


def ours(seed, budget, held_out=False, method="auto"):
    system = make(seed, held_out)
    result = aerorisk.assess(system.scenario, seed=seed, budget=budget, method=method).results[0]
    if wrong := confidently_wrong(result, system.truth):
        print(
            f"    wrong: seed {seed}, {system.kind}, {result.estimate:.3g} for {system.truth:.3g}"
        )
    error = result.estimate / system.truth - 1
    return Run(system.kind, error, result.reliable, covers(result, system.truth, SLACK), wrong)


def theirs(seed, budget):
    """OpenTURNS's subset simulation in standard normal space, sized from the true probability."""
    import openturns as ot

    from aerorisk.scenario.load import load

    system = make(seed)
    scenario = load(system.scenario)
    model = scenario.model
    score = scenario.tasks[0].question.goal(model).score
    function = ot.PythonFunction(
        system.dimension,
        1,
        func_sample=lambda u: score(model(model.inputs.from_normal(np.array(u))))[:, None],
    )
    vector = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(system.dimension)))
    algorithm = ot.SubsetSampling(ot.ThresholdEvent(vector, ot.Greater(), 0.0), 2.0, 0.1)
    per_level = budget // math.ceil(-math.log10(system.truth)) // 10 * 10
    algorithm.setBlockSize(per_level // 10)
    algorithm.setMaximumOuterSampling(10)
    # On a plateau its levels never end, so it is stopped at three times the budget.
    algorithm.setStopCallback(lambda: function.getEvaluationCallsNumber() > 3 * budget)
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    try:
        algorithm.run()
        estimate = algorithm.getResult().getProbabilityEstimate()
    except (RuntimeError, TypeError, ValueError):
        estimate = 0.0
    return Run(system.kind, min(estimate / system.truth - 1, 1))


def run_all(function, count, *arguments):
    seeds = range(FIRST_SEED, FIRST_SEED + max(round(SHARE * count), len(systems.KINDS)))
    return Parallel(-1)(delayed(function)(seed, *arguments) for seed in seeds)


def errors_by_kind(runs):
    squares = {kind: [run.error**2 for run in runs if run.kind == kind] for kind in systems.KINDS}
    return np.maximum(np.sqrt([np.mean(each) for each in squares.values()]), LEAST_RMSE)


def summarise(title, runs, budget):
    print(f"{title}, {budget:,} calls, {len(runs)} runs")
    errors = errors_by_kind(runs)
    for kind, error in zip(systems.KINDS, errors, strict=True):
        of_kind = [run for run in runs if run.kind == kind]
        median = np.median([abs(run.error) for run in of_kind])
        reliable = np.mean([run.reliable for run in of_kind])
        print(f"    {kind}: RMSE {error:.2%}, median error {median:.2%}, reliable {reliable:.0%}")
    reliable = [run for run in runs if run.reliable]
    wrong = 1000 * np.mean([run.wrong for run in runs])
    figure("    confidently wrong per 1,000", wrong, at_most=MOST_WRONG_PER_1000[budget])
    figure("    reliable", len(reliable) / len(runs), at_least=LEAST_RELIABLE[budget])
    figure("    coverage when reliable", np.mean([run.covered for run in reliable]), at_least=0.93)
    target = 2 if budget == 50_000 else None
    figure("    RMSE, geometric mean over kinds, %", 100 * gmean(errors), at_most=target)


def accuracy(budget):
    """Our runs on both sets of blocks, and then OpenTURNS's on the first of the same systems."""
    tuned_count, held_out_count = RUNS[budget]
    tuned = run_all(ours, tuned_count, budget)
    summarise("Tuned blocks", tuned, budget)
    summarise("Held-out blocks", run_all(ours, held_out_count, budget, True), budget)

    others = run_all(theirs, OPENTURNS_RUNS, budget)
    their_errors, our_errors = errors_by_kind(others), errors_by_kind(tuned[: len(others)])
    print(f"OpenTURNS's subset simulation, {len(others)} runs, with each error capped at 100%")
    for kind, their_error, our_error in zip(systems.KINDS, their_errors, our_errors, strict=True):
        print(f"    {kind}: RMSE {their_error:.1%}, and ours {our_error:.2%}")
    ratios = our_errors / their_errors
    figure("    its error over ours", 1 / gmean(ratios), at_least=10 if budget == 50_000 else 1)
    figure("    our error over its, on the worst kind", ratios.max(), at_most=1.3)


HISTORY = """
import numpy as np
from scipy import signal

def response(w):
    shocks = w * np.sqrt(1 - 0.9**2)
    shocks[:, 0] = w[:, 0]
    history = signal.lfilter([1], [1, -0.9], shocks, axis=1)
    return np.abs(history[:, np.arange({components}) * 300 // {components}])
"""
# The probability that the history exceeds 5.5 at any of its 300 steps, by quadrature.
HISTORY_PROBABILITY = 8.918e-6


def history_file(folder, components):
    (folder / "history.py").write_text(HISTORY.format(components=components))
    path = folder / "history.toml"
    path.write_text(
        'model = { kind = "python", function = "history.py:response" }\n'
        'inputs.w = { distribution = "normal", mean = 0, std = 1, size = 300 }\n'
        "question = [{ above = 5.5 }]\n"
    )
    return path


def history():
    with tempfile.TemporaryDirectory() as name:
        results = repeat(history_file(Path(name), 300), 10, budget=20_000)
        errors = [abs(result.estimate / HISTORY_PROBABILITY - 1) for result in results]
        figure(
            "A history of 300 steps at 20,000 calls, RMSE %",
            100 * rmse(results, HISTORY_PROBABILITY),
        )
        figure("    largest error of 10 seeds, %", 100 * max(errors), at_most=2)
        costs = {
            count: cost([*RISK, "assess", history_file(Path(name), count)])
            for count in (30, 300, 3000)
        }
    figure("Seconds for 50,000 calls with 300 inputs and 300 components", costs[300][0], at_most=10)
    figure("    megabytes", costs[300][1], at_most=1000)
    for few, many in ((30, 300), (300, 3000)):
        for index, resource in enumerate(("time", "memory")):
            ratio = costs[many][index] / costs[few][index]
            figure(f"    {resource} with {many:,} components over {few}", ratio, at_most=12)


if __name__ == "__main__":
    main(large=lambda: accuracy(50_000), small=lambda: accuracy(3000), history=history)

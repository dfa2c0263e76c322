"""The headline figures and the rate of wrong answers, on fewer seeds than the full benchmarks.

Run it before and after a change to a method. Each figure is printed with its standard error, so
that a change can be told from noise. It takes about twelve minutes on two cores.
"""

import csv
import json
import math
import sys

import numpy as np
from joblib import Parallel, delayed
from scipy.special import polygamma

import aerorisk
import generated_problems
import launch
import system_problems
from common import RISK, SCENARIOS, confidently_wrong, cost, covers, figure, main, reference

ACCURACY_SEEDS = 6
FEW_CALLS_SEEDS = 2
GENERATED_RUNS = {1000: 39, 3000: 195, 10_000: 260, 50_000: 104}
LAUNCH_CASES = 12
SYSTEMS = 100
# The relative error of the reference probabilities themselves.
REFERENCE_ERROR = 1e-6


def print_share(name, successes, trials):
    share = successes / max(trials, 1)
    error = math.sqrt(share * (1 - share) / max(trials, 1))
    print(f"{name}: {share:.1%} ± {error:.1%} of {trials}", flush=True)


def print_honesty(runs, reliable, covered, wrong):
    print_share("    reliable", reliable, runs)
    print_share("    coverage when reliable", covered, reliable)
    print(f"    confidently wrong: {wrong} of {runs}", flush=True)


def assess(scenario, **overrides):
    return aerorisk.assess(scenario, **overrides).results[0]


def reference_problems(budget, seeds):
    """The error of `auto` on the 29 reliability problems, as a geometric mean."""
    lines = reference("reliability/problems.jsonl").read_text().splitlines()
    jobs = [(json.loads(line), seed) for line in lines for seed in range(seeds)]
    results = Parallel(-1)(
        delayed(assess)(problem["scenario"], seed=seed, budget=budget) for problem, seed in jobs
    )
    runs = [(result, job[0]["probability"]) for result, job in zip(results, jobs, strict=True)]
    errors = np.reshape([result.estimate / truth - 1 for result, truth in runs], (-1, seeds))
    mean = np.exp(np.log(np.maximum(np.sqrt(np.mean(errors**2, axis=1)), 1e-7)).mean())
    # For normal errors, the logarithm of an RMSE over n seeds has this variance.
    log_variance = polygamma(1, seeds / 2) / 4
    noise = mean * math.sqrt(log_variance / len(errors))
    print(f"RMSE at {budget:,} calls, geometric mean: {mean:.3%} ± {noise:.3%}")
    print_honesty(
        len(runs),
        sum(result.reliable for result, _ in runs),
        sum(result.reliable and covers(result, truth, REFERENCE_ERROR) for result, truth in runs),
        sum(confidently_wrong(result, truth) for result, truth in runs),
    )


def generated():
    counts = generated_problems.study("auto", GENERATED_RUNS)
    print("All generated problems")
    print_honesty(*sum(counts.values()))


def systems():
    runs = system_problems.run_all(system_problems.ours, SYSTEMS, 50_000)
    system_problems.summarise("Generated systems", runs, 50_000)


def conjunctions():
    with reference("conjunction/nasa-events.csv").open() as file:
        events = list(csv.DictReader(file))
    folder = reference("conjunction/cdm")
    results = Parallel(-1)(delayed(assess)(folder / event["file"]) for event in events)
    errors = [
        abs(result.estimate / float(event["nc_3d"]) - 1)
        for result, event in zip(results, events, strict=True)
    ]
    figure("Largest difference from NASA CARA's 3D value, %", 100 * max(errors), at_most=0.5)
    # One message has density terms that could take it across the limit, which is rightly flagged.
    figure("    unreliable", sum(not result.reliable for result in results), at_most=1)


def launches():
    seeds = range(launch.FIRST_SEED, launch.FIRST_SEED + LAUNCH_CASES)
    rows = np.concatenate(Parallel(-1)(delayed(launch.one_case)(seed) for seed in seeds))
    reliable, close, covered, wrong = rows.T
    print_share("Casualties and individual risks within 3%", close.sum(), len(rows))
    print_honesty(len(rows), reliable.sum(), (reliable & covered).sum(), wrong.sum())


def time_ratio(command, modules):
    """The best time of a command over the best time to import some modules, taken in turns."""
    imports = [sys.executable, "-c", f"import {modules}"]
    ours, bare = np.min([[cost(command)[0], cost(imports)[0]] for _ in range(8)], axis=0)
    return ours / bare


def start():
    ratio = time_ratio([*RISK, "assess", SCENARIOS / "example.cdm"], "numpy, scipy.special, numba")
    figure("Time of a warm `risk assess` over that of the bare imports", ratio)
    ratio = time_ratio([sys.executable, "-c", "import aerorisk"], "numpy, scipy.special, pydantic")
    figure("Time of `import aerorisk` over that of its three libraries", ratio, at_most=1.8)


if __name__ == "__main__":
    main(
        generated=generated,
        systems=systems,
        launches=launches,
        start=start,
        accuracy=lambda: reference_problems(50_000, ACCURACY_SEEDS),
        few_calls=lambda: reference_problems(200, FEW_CALLS_SEEDS),
        conjunctions=conjunctions,
    )

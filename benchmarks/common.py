"""What the benchmarks share: reference data, timing, and a line per figure against its target."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import aerorisk

ROOT = Path(__file__).parent.parent
SCENARIOS = ROOT / "scenarios"
RISK = [sys.executable, "-m", "aerorisk"]
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


def reference(name):
    folder = os.environ.get("AERORISK_REFERENCE_DATA")
    if not folder:
        print("skipped: AERORISK_REFERENCE_DATA is not set")
        raise SystemExit(0)
    return Path(folder) / name


def seconds(work, repeats=3):
    """The best of several runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:] or times)


# A child's peak memory starts from its parent's, so a small process does the launching.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
assert subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode in (0, 3, 4)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)
"""


def cost(command):
    """Seconds and peak megabytes of a fresh process."""
    printed = subprocess.check_output([sys.executable, "-c", LAUNCHER, *map(str, command)])
    return tuple(map(float, printed.split()))


def cost_of(scenario, **overrides):
    """`cost` of assessing a mapping."""
    return cost(
        [sys.executable, "-c", f"import aerorisk; aerorisk.assess({scenario}, **{overrides})"]
    )


def figure(name, value, at_least=None, at_most=None):
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bounds = [f"{word} {b:g}" for word, b in (("≥", at_least), ("≤", at_most)) if b is not None]
    target = f"  (target {', '.join(bounds)}: {'met' if met else 'MISSED'})" if bounds else ""
    print(f"{name}: {value:.4g}{target}", flush=True)


def formula(expression, inputs, **question):
    return {
        "model": {"kind": "expression", "expression": expression},
        "inputs": inputs,
        "question": [question],
    }


def _assess(scenario, seed, overrides):
    return aerorisk.assess(scenario, seed=seed, **overrides).results[0]


def repeat(scenario, seeds, **overrides):
    """The first result for each seed, on all cores."""
    return Parallel(-1)(delayed(_assess)(scenario, seed, overrides) for seed in range(seeds))


def rmse(results, truth):
    return float(np.sqrt(np.mean([(result.estimate / truth - 1) ** 2 for result in results])))


def covers(result, truth, slack=0.0):
    """`slack` is the relative error of the reference itself."""
    return result.interval[0] <= truth * (1 + slack) and truth * (1 - slack) <= result.interval[1]


def confidently_wrong(result, truth):
    """Called reliable, and off by more than both 2% and three half-widths."""
    width = result.interval[1] - result.interval[0]
    return result.reliable and abs(result.estimate - truth) > max(0.02 * abs(truth), 1.5 * width)


def main(**sections):
    """Run the sections named on the command line, or all."""
    for name in sys.argv[1:] or sections:
        print(f"\n== {name}", flush=True)
        sections[name]()

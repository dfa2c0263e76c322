"""The default method on the 29 reliability problems, and on problems of our own."""

import json
import sys
import time

import numpy as np
from scipy.stats import gmean, norm

import aerorisk
from common import (
    NORMAL,
    ROOT,
    confidently_wrong,
    cost_of,
    covers,
    figure,
    formula,
    main,
    reference,
    repeat,
    rmse,
)

sys.path.append(str(ROOT / "tests" / "support"))
from awkward import AWKWARD
from unseen import UNSEEN

SEEDS = 20
ROW = "    {:18} RMSE {:8.3%}  coverage {:.2f}  wrong {}  reliable {:.2f}  split {:.2f}  {:.2f} s"


def problems():
    lines = reference("reliability/problems.jsonl").read_text().splitlines()
    return {
        each["name"]: (each["scenario"], each["probability"]) for each in map(json.loads, lines)
    }


def study(cases, budget=50_000, seeds=SEEDS):
    rows = []
    for name, (scenario, truth) in cases.items():
        start, runs = time.perf_counter(), repeat(scenario, seeds, budget=budget)
        rows.append(
            [
                max(rmse(runs, truth), 1e-7),
                np.mean([covers(run, truth, 2e-7) for run in runs]),
                sum(confidently_wrong(run, truth) for run in runs),
                np.mean([run.reliable for run in runs]),
                np.mean([run.details.get("stage") == "splitting" for run in runs]),
                (time.perf_counter() - start) / seeds,
            ]
        )
        print(
            ROW.format(name, *rows[-1]),
            flush=True,
        )
    errors, coverage, wrong, *_ = np.transpose(rows)
    figure("coverage", coverage.mean(), at_least=0.93)
    figure("confidently wrong", wrong.sum(), at_most=0)
    return errors, coverage


def accuracy():
    errors, coverage = study(problems())
    figure("RMSE, geometric mean, %", 100 * gmean(errors), at_most=0.13)
    figure("RMSE, worst, %", 100 * errors.max(), at_most=5)
    figure("coverage, worst", coverage.min(), at_least=0.8)


def small():
    for budget in (5000, 1000):
        figure(
            f"RMSE at {budget} calls, geometric mean, %", 100 * gmean(study(problems(), budget)[0])
        )


def unseen():
    figure("RMSE, geometric mean, %", 100 * gmean(study(UNSEEN | AWKWARD)[0]))


def thousand():
    weights = np.random.default_rng(1).standard_normal(1000)
    dense = f"dot(x, {(weights / np.linalg.norm(weights)).tolist()})"
    inputs, truth = {"x": NORMAL | {"size": 1000}}, norm.sf(4.5)
    for name, text in {"one input": "x[7]", "a dense direction": dense}.items():
        scenario = formula(text, inputs, above=4.5)
        errors = [abs(run.estimate / truth - 1) for run in repeat(scenario, 6)]
        figure(f"1,000 inputs, {name}, worst error", max(errors), at_most=0.15)
    figure("    MB", cost_of(scenario)[1], at_most=2000)


def conjunctions(seeds=4):
    counts = np.zeros(3)
    for path in sorted(reference("conjunction/cdm").iterdir()):
        truth = aerorisk.assess(path).results[0].estimate
        for run in repeat(path, seeds, method="mixture"):
            counts += (
                run.reliable,
                run.reliable and covers(run, truth, 0.002),
                confidently_wrong(run, truth),
            )
    figure(f"runs called reliable, of {27 * seeds}", counts[0])
    figure("    their coverage", counts[1] / max(counts[0], 1), at_least=0.9)
    figure("    confidently wrong", counts[2], at_most=0)


if __name__ == "__main__":
    main(
        accuracy=accuracy, small=small, unseen=unseen, thousand=thousand, conjunctions=conjunctions
    )

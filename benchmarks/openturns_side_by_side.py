"""OpenTURNS's four methods beside ours on the 29 problems: accuracy per call, and time to 1%.

Its subset sampling, cross-entropy and NAIS take a sample size per step, which is set from the
true probability so that they spend about 50,000 calls. That knowledge favours them.
"""

import ast
import math
import time

import numpy as np
import openturns as ot
from joblib import Parallel, delayed
from scipy.stats import gmean

import aerorisk
from common import figure, main
from reliability import SEEDS, problems

BUDGET = 50_000
# NAIS takes about a minute a run in few dimensions and far longer in many.
NAIS_SEEDS, NAIS_DIMENSIONS = 2, 10

LAWS = {
    "normal": lambda mean, std: ot.Normal(mean, std),
    "lognormal": lambda mean, std: ot.LogNormalMuSigma(mean, std).getDistribution(),
    "gumbel": lambda mean, std: ot.GumbelMuSigma(mean, std).getDistribution(),
    "uniform": lambda low, high: ot.Uniform(low, high),
    "exponential": lambda rate: ot.Exponential(rate),
}


def event_of(scenario):
    text = ast.unparse(ast.parse(scenario["model"]["expression"]))
    text = text.replace("**", "^").replace("where(", "if(").replace("pi", "pi_")
    function = ot.SymbolicFunction(list(scenario["inputs"]), [text])
    laws = [
        LAWS[law["distribution"]](**{k: v for k, v in law.items() if k != "distribution"})
        for law in scenario["inputs"].values()
    ]
    vector, question = ot.RandomVector(ot.JointDistribution(laws)), scenario["question"][0]
    side = (
        (ot.Greater(), question["above"]) if "above" in question else (ot.Less(), question["below"])
    )
    return ot.ThresholdEvent(ot.CompositeRandomVector(function, vector), *side), function


def stepwise(algorithm, steps):
    algorithm.setBlockSize(100)
    algorithm.setMaximumOuterSampling(BUDGET // 100 // steps)
    return algorithm


def after_form(event):
    solver = ot.Cobyla()
    solver.setMaximumCallsNumber(5000)
    solver.setStartingPoint(event.getAntecedent().getDistribution().getMean())
    form = ot.FORM(solver, event)
    form.run()
    algorithm = stepwise(ot.PostAnalyticalImportanceSampling(form.getResult()), 1)
    algorithm.setMaximumCoefficientOfVariation(0)
    return algorithm


def steps(truth, keep):
    return max(math.ceil(math.log(truth) / math.log(keep) - 1e-6), 1)


METHODS = {
    "subset": lambda event, p: stepwise(ot.SubsetSampling(event, 2.0, 0.1), steps(p, 0.1)),
    "cross-entropy": lambda event, p: stepwise(
        ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25), steps(p, 0.05) + 1
    ),
    "form-is": lambda event, p: after_form(event),
    "nais": lambda event, p: stepwise(ot.NAIS(event, 0.25), steps(p, 0.05) + 1),
}


def theirs(scenario, truth, method):
    """Relative RMSE at 50,000 calls, and the seconds that a 1% RMSE would take."""
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.SetThreadsNumber(1)
    errors, times, calls = [], [], []
    for seed in range(NAIS_SEEDS if method == "nais" else SEEDS):
        ot.RandomGenerator.SetSeed(seed)
        event, function = event_of(scenario)
        start = time.perf_counter()
        try:
            algorithm = METHODS[method](event, truth)
            algorithm.setMaximumTimeDuration(30)
            algorithm.run()
        except (RuntimeError, TypeError, ValueError):
            return math.inf, math.inf
        times.append(time.perf_counter() - start)
        calls.append(function.getEvaluationCallsNumber())
        errors.append(algorithm.getResult().getProbabilityEstimate() / truth - 1)
    error = math.sqrt(np.mean(np.square(errors)))
    return error * math.sqrt(np.mean(calls) / BUDGET), np.median(times) * (error / 0.01) ** 2


def ours(scenario, truth, **question):
    errors, times = [], []
    scenario = scenario | {"question": [scenario["question"][0] | question]}
    for seed in range(SEEDS):
        start = time.perf_counter()
        errors.append(aerorisk.assess(scenario, seed=seed).results[0].estimate / truth - 1)
        times.append(time.perf_counter() - start)
    error = math.sqrt(np.mean(np.square(errors)))
    # A run that overshoots 1% gets no credit for it; one that falls short is scaled as theirs are.
    return error, np.median(times) * max(error / 0.01, 1) ** 2


def row(scenario, truth):
    skipped = (math.inf, math.inf)
    wide = len(scenario["inputs"]) > NAIS_DIMENSIONS
    others = [
        skipped if method == "nais" and wide else theirs(scenario, truth, method)
        for method in METHODS
    ]
    return [
        *others,
        ours(scenario, truth),
        ours(scenario, truth, budget=5000),
        ours(scenario, truth, precision=0.0196),
    ]


def side_by_side():
    rows = Parallel(-1, verbose=5)(delayed(row)(*case) for case in problems().values())
    errors, times = np.transpose(rows)
    for method, each, quick in zip(METHODS, errors, times, strict=False):
        ran = np.isfinite(each)
        print(
            f"OpenTURNS {method}: answers {ran.sum()}, RMSE {gmean(each[ran]):.2%}, "
            f"{gmean(quick[ran]):.3g} s to 1%"
        )
    best, quickest = gmean(errors[:4].min(axis=0)), gmean(times[:4].min(axis=0))
    figure("OpenTURNS, best for each problem, RMSE %", 100 * best)
    figure("ours, RMSE %", 100 * gmean(errors[4]), at_most=0.2)
    figure("ours at 5,000 calls, RMSE %", 100 * gmean(errors[5]), at_most=100 * best)
    figure("calls that its best would need, over ours", (best / gmean(errors[4])) ** 2, at_least=30)
    figure("OpenTURNS, quickest for each problem, seconds to 1%", quickest)
    figure("ours, seconds to 1%", gmean(times[6]), at_most=quickest)


if __name__ == "__main__":
    main(openturns=side_by_side)

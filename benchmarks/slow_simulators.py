"""`auto` on few calls: its error, its honesty and its own cost, and OpenTURNS's beside it."""

import json
import math

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import gmean

import aerorisk
import generated_problems
from aerorisk.densities import gaussian_process
from aerorisk.scenario.load import load
from common import confidently_wrong, cost_of, covers, figure, main, reference, rmse, seconds

SEEDS = 10
# Calls: the most inputs, the most RMSE in percent, and the least share that is reliable.
TARGETS = {60: (10, 2, 0.6), 200: (100, 0.5, 0.85), 1000: (100, 0.3, 0.9)}
GENERATED_RUNS = {60: 200, 200: 400}
# The engineering problems' answers are good to about this.
SLACK = 2e-3


def problems(most_inputs=100):
    """Each with its scenario, its answer and that answer's own error."""
    found = {}
    for name, slack in (("problems", 1e-6), ("engineering", SLACK)):
        for each in map(
            json.loads, reference(f"reliability/{name}.jsonl").read_text().splitlines()
        ):
            if load(each["scenario"]).model.inputs.dimension <= most_inputs:
                found[each["name"]] = each["scenario"], each["probability"], slack
    return found


def first(scenario, **overrides):
    return aerorisk.assess(scenario, **overrides).results[0]


def runs(cases, budget, seeds, solve=first):
    jobs = [(each[0], seed) for each in cases.values() for seed in range(100, 100 + seeds)]
    found = Parallel(-1)(delayed(solve)(each, seed=seed, budget=budget) for each, seed in jobs)
    return {name: found[k * seeds : (k + 1) * seeds] for k, name in enumerate(cases)}


def study(budget, seeds=SEEDS, most_inputs=100, most_error=None, least_reliable=None):
    cases, rows, errors = problems(most_inputs), [], []
    for name, results in runs(cases, budget, seeds).items():
        _, truth, slack = cases[name]
        own = [
            (r.reliable, r.reliable and covers(r, truth, slack), confidently_wrong(r, truth))
            for r in results
        ]
        rows, errors = rows + own, [*errors, rmse(results, truth)]
        print(
            f"    {name:24} RMSE {errors[-1]:9.3%}  reliable, covered, wrong {np.sum(own, axis=0)}"
        )
    reliable, covered, wrong = np.sum(rows, axis=0)
    figure(f"{budget:,} calls: RMSE, geometric mean, %", 100 * gmean(errors), at_most=most_error)
    figure(f"    reliable, of {len(rows)}", reliable / len(rows), at_least=least_reliable)
    figure("    their coverage", covered / reliable, at_least=0.93)
    figure("    confidently wrong", wrong)


def against_target(budget):
    return lambda: study(budget, SEEDS, *TARGETS[budget])


def budgets():
    """The error should fall, or at least not jump, as the budget grows."""
    for budget in (30, 3000, 10_000):
        study(budget, seeds=2)


def generated():
    families = [*generated_problems.generated.EVENTS, "laws", "union", "curved"]
    for budget, counts in generated_problems.study("auto", GENERATED_RUNS, families).items():
        figure(
            f"confidently wrong per 200, at {budget} calls", 200 * counts[3] / counts[0], at_most=1
        )


def active_learning(scenario, seed, budget):
    """A wide Latin hypercube, Matérn 5/2, subset sampling and the U function with its usual 2."""
    import openturns as ot
    from openturns import experimental

    from openturns_side_by_side import event_of

    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    event, function = event_of(scenario)
    law, size = event.getAntecedent().getDistribution(), function.getInputDimension()
    start, spread = max(12, 2 * size + 2), law.getStandardDeviation()
    box = [
        ot.Uniform(each.computeQuantile(3e-7)[0], each.computeQuantile(3e-7, True)[0])
        for each in map(law.getMarginal, range(size))
    ]
    design = ot.LHSExperiment(ot.JointDistribution(box), start).generate()
    kernel = ot.MaternModel(spread * 3, [1.0], 2.5)
    fitter = ot.GaussianProcessFitter(
        design, function(design), kernel, ot.ConstantBasisFactory(size).build()
    )
    sampler = ot.SubsetSampling(event)
    sampler.setBlockSize(1000)
    sampler.setMaximumOuterSampling(10)
    method = experimental.ActiveLearningReliabilityAlgorithm(
        fitter, sampler, experimental.ActiveLearningUFunction(event.getThreshold(), 2.0)
    )
    method.setMaximumIterations(budget - start)
    try:
        method.run()
    except (RuntimeError, TypeError):
        return math.nan
    return method.getResult().getProbabilityEstimate()


def openturns(budget=60, seeds=2):
    """On those of the 29 problems that have at most 10 inputs and that it answers."""
    cases = {name: each for name, each in problems(10).items() if each[2] < SLACK}
    theirs, ours, errors = (
        runs(cases, budget, seeds, active_learning),
        runs(cases, budget, seeds),
        [],
    )
    for name, (_, truth, _) in cases.items():
        if np.isfinite(error := np.sqrt(np.mean((np.array(theirs[name]) / truth - 1) ** 2))):
            errors.append([error, rmse(ours[name], truth)])
            print(f"    {name:12} OpenTURNS {error:8.2%}  aerorisk {errors[-1][1]:8.2%}")
    other, own = gmean(errors)
    figure(f"OpenTURNS's RMSE on {len(errors)} problems, %", 100 * other)
    figure("    over ours", other / own, at_least=5)


def cost():
    scenario = problems()["truss-23"][0]
    figure("200 calls in 10 inputs, s", cost_of(scenario, budget=200)[0], at_most=20)
    taken, megabytes = cost_of(scenario, budget=1000)
    figure("1,000 calls, s", taken, at_most=180)
    figure("    MB", megabytes, at_most=1000)


def scikit_learn(count=200, size=10):
    """One step of a fit: the likelihood with its gradient."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    rng = np.random.default_rng(0)
    points, values, dot = (
        rng.normal(size=(count, size)),
        rng.normal(size=count),
        kernels.DotProduct(),
    )
    kernel = (
        1.0 * kernels.Matern(np.ones(size), nu=2.5)
        + 1.0 * dot
        + 1.0 * dot**2
        + kernels.WhiteKernel()
    )
    twin = GaussianProcessRegressor(kernel, optimizer=None).fit(points, values)
    data = (
        gaussian_process.initial_hyperparameters(size),
        points,
        values,
        gaussian_process._trend_covariances(points, points),
    )
    theirs = seconds(lambda: twin.log_marginal_likelihood(kernel.theta, True), 10)
    figure(
        "scikit-learn's time over ours",
        theirs / seconds(lambda: gaussian_process._negative_log_posterior(*data), 10),
    )


if __name__ == "__main__":
    main(
        **{str(budget): against_target(budget) for budget in TARGETS},
        budgets=budgets,
        generated=generated,
        openturns=openturns,
        cost=cost,
        sklearn=scikit_learn,
    )

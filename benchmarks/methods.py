"""The black-box methods on Pastel's Rayleigh cases, and on awkward events. 50,000 calls."""

import sys
import time

import numpy as np
from scipy.stats import chi

import aerorisk
from common import NORMAL, ROOT, cost_of, covers, figure, formula, main, repeat, rmse, seconds

sys.path.append(str(ROOT / "tests" / "support"))
from awkward import AWKWARD

THESIS = ("cross-entropy", "anais", "splitting")
ALL = ("monte-carlo", "importance", "nais", *THESIS, "last-particle")
TARGETS = {2: (0.03, 0.02, 0.15), 20: (0.03, 0.30, 0.15)}


def rayleigh(dimension, exceedance=1e-5, kind="probability"):
    asked = (
        {"above": float(chi.isf(exceedance, dimension))}
        if kind == "probability"
        else {"exceedance": exceedance}
    )
    return formula("norm(x)", {"x": NORMAL | {"size": dimension}}, kind=kind, **asked)


def coverage(results, truths):
    trusted = [
        covers(r, truth, 1e-6) for r, truth in zip(results, truths, strict=True) if r.reliable
    ]
    return np.mean(trusted) if trusted else np.nan


def table():
    for dimension, targets in TARGETS.items():
        for method, target in zip(THESIS, targets, strict=True):
            results = repeat(rayleigh(dimension), 100, method=method)
            figure(f"{method}, d={dimension}, RMSE", rmse(results, 1e-5), at_most=target)
            figure("    coverage", coverage(results, [1e-5] * 100), at_least=0.9)


def sweeps(seeds=10):
    cases = {
        "dimension 1 to 20": [(dimension, 1e-5) for dimension in range(1, 21)],
        "rarity 1e-5 to 1e-13": [(2, 10.0**-power) for power in range(5, 14)],
    }
    for name, points in cases.items():
        for method in THESIS:
            chances, quantiles, covered = [], [], []
            for dimension, p in points:
                chances.append(rmse(repeat(rayleigh(dimension, p), seeds, method=method), p))
                results = repeat(rayleigh(dimension, p, "quantile"), seeds, method=method)
                quantiles.append(rmse(results, chi.isf(p, dimension)))
                covered += [covers(r, chi.isf(p, dimension)) for r in results if r.reliable]
            figure(f"{method}, {name}, worst RMSE of the probability", max(chances))
            figure("    of the quantile", max(quantiles), at_most=0.01)
            figure("    coverage of the quantile", np.mean(covered), at_least=0.9)


def honesty(seeds=20):
    cases = AWKWARD | {f"rayleigh-{d}": (rayleigh(d), 1e-5) for d in (2, 20)}
    for method in ALL:
        results, truths = [], []
        for name, (scenario, truth) in cases.items():
            runs = repeat(scenario, seeds, method=method)
            results, truths = results + runs, truths + [truth] * seeds
            reliable, covered = np.mean([r.reliable for r in runs]), coverage(runs, [truth] * seeds)
            print(
                f"    {name:14} RMSE {rmse(runs, truth):.4f}  reliable {reliable:.2f}  coverage "
                f"{covered:.2f}"
            )
        figure(f"{method}, coverage when reliable", coverage(results, truths), at_least=0.9)


def poisson(seeds=200, particles=150):
    scenario = rayleigh(2)
    scenario["question"][0] |= {"method": "last-particle", "options": {"particles": particles}}
    results = repeat(scenario, seeds)
    ratio = rmse(results, 1e-5) ** 2 / (1e-5 ** (-1 / particles) - 1)
    figure("last-particle, variance over theory's", ratio, at_least=0.75, at_most=1.3)
    figure("    coverage", coverage(results, [1e-5] * seeds), at_least=0.9)


def scaling():
    for method in ALL:
        small, large = (
            seconds(lambda m=method, b=budget: aerorisk.assess(rayleigh(20), method=m, budget=b), 1)
            for budget in (50_000, 500_000)
        )
        figure(f"{method}, time at ten times the budget", large / small, at_most=15)
        figure("    MB", cost_of(rayleigh(20), method=method, budget=500_000)[1], at_most=1000)


def against_openturns():
    import openturns as ot

    distance = ot.SymbolicFunction(["x", "y"], ["sqrt(x^2 + y^2)"])
    vector = ot.CompositeRandomVector(distance, ot.RandomVector(ot.Normal(2)))
    algorithm = ot.NAIS(ot.ThresholdEvent(vector, ot.Greater(), chi.isf(1e-5, 2)), 0.25)
    algorithm.setMaximumOuterSampling(100)
    algorithm.setBlockSize(100)
    start = time.perf_counter()
    algorithm.run()
    theirs = (time.perf_counter() - start) * 50_000 / distance.getEvaluationCallsNumber()
    ours = seconds(lambda: aerorisk.assess(rayleigh(2), method="anais"))
    figure("anais over OpenTURNS's NAIS, speed at 50,000 calls", theirs / ours, at_least=5)


if __name__ == "__main__":
    main(
        table=table,
        sweeps=sweeps,
        honesty=honesty,
        poisson=poisson,
        scaling=scaling,
        openturns=against_openturns,
    )

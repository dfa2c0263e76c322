"""Ranges and fits to data: their cost, and how often their intervals hold the truth."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import aerorisk
from common import ROOT, covers, figure, formula, main, repeat, seconds

SETS, TRUTH = 500, 1e-4
SOURCES = {
    "normal": stats.norm(100, 5),
    "lognormal": stats.lognorm(0.2, scale=100),
    "weibull": stats.weibull_min(12, scale=100),
}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def cantilever():
    stress = "R - 600*Y/(2.4522*3.8826**2) - 600*X/(2.4522**2*3.8826)"
    loads = {"X": [400, 600], "Y": [800, 1200]}
    inputs = {name: normal({"between": ends}, 100) for name, ends in loads.items()}
    results = repeat(formula(stress, inputs | {"R": normal(4e4, 2e3)}, below=0), 20)
    for key, truth in (("worst_case", 0.0804), ("best_case", 2.12e-6)):
        errors = [abs(each.details[key]["estimate"] / truth - 1) for each in results]
        figure(f"{key}, largest error of 20 seeds, %", 100 * max(errors), at_most=1)


def ten():
    def timed(law):
        scenario = formula("a + b + c + d - e", dict.fromkeys("abcde", law), above=11)
        return seconds(lambda: aerorisk.assess(scenario), 7)

    ranged = timed(normal({"between": [-0.2, 0.2]}, {"between": [0.9, 1.1]}))
    figure("time with 10 ranges over none", ranged / timed(normal(0, 1)), at_most=4)


def one_worst_case(seed):
    sys.path.append(str(ROOT / "tests" / "support"))
    from ranged_problems import ranged_problem

    problem = ranged_problem(seed)
    result = aerorisk.assess(problem.scenario, seed=seed).results[0]
    error = result.estimate / problem.truth - 1
    if result.reliable and error < -0.03:
        print(f"    too low: seed {seed}, by {-error:.1%}")
    return result.reliable, error, result.interval[1] < 0.97 * problem.truth


def generated():
    """The search was tuned on seeds under 300,000."""
    rows = Parallel(-1)(delayed(one_worst_case)(300_000 + seed) for seed in range(SETS))
    reliable, errors, is_bound_low = np.transpose(rows)
    figure("reliable", reliable.mean(), at_least=0.9)
    figure("reliable and over 3% too low", reliable @ (errors < -0.03), at_most=1)
    figure("    with the upper bound that low too", reliable @ is_bound_low)
    figure("median error, %", 100 * np.median(np.abs(errors)))


def one_with_faults(seed, limit_ratio):
    sys.path.append(str(ROOT / "tests" / "support"))
    from faulty_ranges import faulty_ranged_problem

    problem = faulty_ranged_problem(seed)
    problem.scenario["question"][0]["limit"] = limit_ratio * problem.truth
    result = aerorisk.assess(problem.scenario, seed=seed).results[0]
    if limit_ratio < 1 and result.verdict == "pass":
        print(f"    wrong pass: seed {seed}, {result.estimate:.3g} for {problem.truth:.3g}")
    return result.verdict, abs(result.estimate / problem.truth - 1)


def faults():
    """Systems with ranges and faults. The screening was tuned on seeds under 1,000."""
    for limit_ratio, seeds in ((0.7, range(1000, 1100)), (3, range(2000, 2030))):
        rows = Parallel(-1)(delayed(one_with_faults)(seed, limit_ratio) for seed in seeds)
        verdicts, errors = zip(*rows, strict=True)
        print(f"{len(rows)} systems with a limit of {limit_ratio} times the worst case")
        for verdict in ("pass", "fail", "inconclusive"):
            figure(f"    {verdict}", verdicts.count(verdict))
        figure("    median error, %", 100 * np.median(errors))


def one_set(name, count, seed):
    values = SOURCES[name].rvs(count, random_state=np.random.default_rng([count, seed]))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "coupons.csv"), values, header="s", comments="")
        inputs = {"s": {"distribution": name, "data": str(path)}}
        scenario = formula("s", inputs, below=float(SOURCES[name].ppf(TRUTH)))
        result = aerorisk.assess(scenario, seed=seed, budget=20_000).results[0]
    return covers(result, TRUTH), result.reliable, result.interval[1] < TRUTH


def coverage():
    """Every set is assessed whole."""
    for name in SOURCES:
        for count in (10, 30, 100):
            rows = Parallel(-1)(delayed(one_set)(name, count, seed) for seed in range(SETS))
            covered, reliable, low = np.mean(rows, axis=0)
            label = f"{name}, {count} values ({reliable:.1%} reliable, {low:.1%} too low)"
            figure(label, covered, at_least=0.93)


if __name__ == "__main__":
    main(cantilever=cantilever, ten=ten, generated=generated, faults=faults, coverage=coverage)

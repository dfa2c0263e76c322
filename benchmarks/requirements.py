"""Requirements and finished campaigns: coverage, Sobol indices beside SALib, and reading speed."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

import aerorisk
from common import ROOT, cost, covers, figure, formula, main, repeat

CAMPAIGNS, DATA_SETS = 1000, 500
LEVELS = (0.5, 0.9, 0.99)


def _campaign_bounds_hold(seed):
    rng = np.random.default_rng(seed)
    count, probability = rng.integers(100, 3000), 10 ** rng.uniform(-2.5, -1)
    threshold = float(stats.norm.isf(probability))
    kinds = [{"above": threshold}, {"kind": "quantile", "exceedance": probability}]
    questions = [
        kind | {"confidence": level, "one_sided": True} for kind in kinds for level in LEVELS
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        np.savetxt(path, rng.normal(size=count), header="miss", comments="")
        scenario = {"model": {"kind": "runs", "file": str(path)}, "question": questions}
        highs = [result.interval[1] for result in aerorisk.assess(scenario).results]
    return np.array(highs) >= np.repeat([probability, threshold], len(LEVELS))


def campaigns():
    held = np.mean(Parallel(-1)(map(delayed(_campaign_bounds_hold), range(CAMPAIGNS))), axis=0)
    for kind, shares in zip(("probability", "quantile"), np.split(held, 2), strict=True):
        for level, share in zip(LEVELS, shares, strict=True):
            figure(f"{kind}, share of {level:.0%} upper bounds that hold", share, at_least=level)


def _censored_interval_covers(seed):
    rng = np.random.default_rng(seed)
    life = stats.weibull_min(rng.uniform(1, 3), scale=1000)
    count = rng.integers(30, 150)
    lives = life.rvs(count, random_state=rng)
    ages = life.ppf(rng.uniform(0.2, 0.7)) * rng.uniform(0.7, 1.3, count)
    rows = [f"{min(a, b):.6g},{int(a < b)}\n" for a, b in zip(lives, ages, strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        path.write_text("hours,failed\n" + "".join(rows))
        fitted = {"distribution": "weibull", "data": str(path), "column": "hours"}
        fitted["censored"] = {"column": "failed", "value": 0}
        scenario = formula("life", {"life": fitted}, below=float(life.ppf(1e-3)), budget=20_000)
        try:
            result = aerorisk.assess(scenario, seed=seed).results[0]
        except aerorisk.InputError:
            return np.nan, False
    return covers(result, 1e-3), result.reliable


def censored():
    rows = np.array(Parallel(-1)(map(delayed(_censored_interval_covers), range(DATA_SETS))))
    figure("data sets with too few failures", np.isnan(rows[:, 0]).sum())
    figure("share that is reliable", rows[:, 1].mean())
    figure("coverage", np.nanmean(rows[:, 0]), at_least=0.93)


def _salib_indices(scenario, calls, seed):
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as sampling

    inputs = scenario["inputs"]
    bounds = [[each["low"], each["high"]] for each in inputs.values()]
    problem = {"num_vars": len(inputs), "names": list(inputs), "bounds": bounds}
    rows = 2 ** int(np.log2(calls / (len(inputs) + 2)))
    x = sampling.sample(problem, rows, calc_second_order=False, seed=seed)
    y = eval(scenario["model"]["expression"], {"sin": np.sin}, dict(zip(inputs, x.T, strict=True)))
    found = analysis.analyze(problem, y, calc_second_order=False, num_resamples=2)
    return np.array([found["S1"], found["ST"]])


def sobol():
    sys.path.insert(0, str(ROOT / "tests/support"))
    from sobol_problems import g_function, indices_of, ishigami

    seeds = 10
    cases = [(ishigami, 50_000, 0.01), (g_function, 50_000, 0.01), (ishigami, 300, 0.05)]
    for problem, budget, target in cases:
        scenario, exact = problem()
        ours = [indices_of(result) for result in repeat(scenario, seeds, budget=budget)]
        theirs = [_salib_indices(scenario, budget, seed) for seed in range(1, seeds + 1)]
        name = f"{problem.__name__}, {budget:,} calls, largest error"
        figure(name, np.abs(ours - exact).max(), at_most=target)
        figure(f"{name} of SALib", np.abs(theirs - exact).max())


def reading():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "runs.csv"
        table = np.random.default_rng(0).normal(size=(200_000, 50))
        header = ",".join(f"x{k}" for k in range(50))
        np.savetxt(path, table, "%.12g", ",", header=header, comments="")
        scenario = {"model": {"kind": "runs", "file": str(path)}}
        scenario["question"] = [{"output": "x0", "above": 3}]
        programs = [
            f"import aerorisk; aerorisk.assess({scenario})",
            f"import pandas; pandas.read_csv({str(path)!r})",
        ]
        ours, theirs = (min(cost([sys.executable, "-c", each]) for _ in "ab") for each in programs)
    figure("time to assess over that of pandas.read_csv", ours[0] / theirs[0], at_most=3)
    figure("peak memory, MB", ours[1], at_most=1000)


if __name__ == "__main__":
    main(campaigns=campaigns, censored=censored, sobol=sobol, reading=reading)

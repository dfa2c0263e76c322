"""How often a reliable answer is wrong, on problems drawn at random with exact answers.

The methods were tuned on seeds under 700,000. These were kept apart.
"""

import sys

import numpy as np
from joblib import Parallel, delayed

import aerorisk
from common import ROOT, confidently_wrong, covers, figure, main

sys.path.append(str(ROOT / "tests" / "support"))
import generated

FIRST_SEED = 700_000
RUNS = {1000: 130, 3000: 910, 10_000: 1690, 50_000: 390}
NAMED_RUNS = {1000: 78, 3000: 182, 10_000: 104, 50_000: 52}
NAMED = (
    "monte-carlo",
    "importance",
    "cross-entropy",
    "nais",
    "anais",
    "splitting",
    "last-particle",
)
LEAST_RELIABLE = {3000: 0.75, 50_000: 0.95}
# The relative error of the exact answers, and of the quadrature under a zone.
SLACK, ZONE_SLACK = 1e-5, 3e-3


def one(seed, families, method, budget):
    """Whether the run was reliable, covered the truth and was confidently wrong."""
    sys.path.append(str(ROOT / "tests" / "support"))
    problem = generated.problem(seed, families)
    if problem.family == "zone" and budget < 3000:
        return None
    result = aerorisk.assess(problem.scenario, seed=seed, method=method, budget=budget).results[0]
    truth = problem.truth(result)
    if wrong := confidently_wrong(result, truth):
        print(f"    wrong: seed {seed}, {problem.family}, {result.estimate:.3g} for {truth:.3g}")
    covered = covers(result, truth, ZONE_SLACK if problem.family == "zone" else SLACK)
    return result.reliable, result.reliable and covered, wrong


def study(method, runs, families=generated.FAMILIES):
    """For each budget, the counts of runs, of reliable ones, of those that cover, of wrong ones."""
    counts, first = {}, FIRST_SEED
    for budget, count in runs.items():
        jobs = (
            delayed(one)(seed, families, method, budget) for seed in range(first, first + count)
        )
        rows = [row for row in Parallel(-1)(jobs) if row]
        counts[budget], first = np.array([len(rows), *np.sum(rows, axis=0)]), first + count
        total, reliable, covered, wrong = counts[budget]
        print(
            f"    {method}, {budget:,} calls: {total} runs, {reliable / total:.1%} reliable, "
            f"coverage {covered / max(reliable, 1):.1%}, {wrong} confidently wrong",
            flush=True,
        )
    return counts


def auto():
    counts = study("auto", RUNS)
    total, reliable, covered, wrong = sum(counts.values())
    figure(f"confidently wrong per 1,000, in {total} runs", 1000 * wrong / total, at_most=1)
    figure("coverage when reliable", covered / reliable, at_least=0.93)
    for budget, least in LEAST_RELIABLE.items():
        figure(f"reliable at {budget:,}", counts[budget][1] / counts[budget][0], at_least=least)


def named():
    for method in NAMED:
        total, reliable, covered, wrong = sum(study(method, NAMED_RUNS).values())
        figure(
            f"{method}, confidently wrong per 200, in {total} runs", 200 * wrong / total, at_most=1
        )
        print(f"    reliable {reliable / total:.1%}, coverage {covered / max(reliable, 1):.1%}")


def bounded():
    """Small bounded parts beside others, of which the search makes no claim."""
    for family in generated.BOUNDED:
        print(family)
        study("auto", {3000: 60, 50_000: 40}, [family])


if __name__ == "__main__":
    main(auto=auto, named=named, bounded=bounded)

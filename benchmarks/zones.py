"""Zones on shapes with exact answers: six inputs, 50,000 calls."""

import sys

import numpy as np
from joblib import Parallel, delayed

import aerorisk
from common import NORMAL, ROOT, figure, main

sys.path.append(str(ROOT / "tests" / "support"))
from shapes import LEAST_AREAS, true_escape

SEEDS = 10
INPUTS = {"u": NORMAL | {"size": 6}}


def one(function, seed):
    (level,) = (result := aerorisk.zone(function, INPUTS, exceedance=1e-6, seed=seed)).levels
    escape = true_escape(function, level.geometry)
    covered = level.escape.interval[0] <= escape <= level.escape.interval[1]
    return escape / 1e-6, level.area / LEAST_AREAS[function](1e-6), covered, result.reliable


def shapes():
    for function in LEAST_AREAS:
        escapes, areas, covered, reliable = np.transpose(
            Parallel(-1)(delayed(one)(function, s) for s in range(SEEDS))
        )
        figure(
            f"{function.__name__}, true escape over the target, least", escapes.min(), at_least=0.85
        )
        figure("    most", escapes.max(), at_most=1.1)
        figure("    area over the least, most", areas.max(), at_most=1.1)
        print(f"    coverage {covered.mean():.2f}, reliable {reliable.mean():.2f}")


def radius_error(seed):
    exceedances = [0.5, 1e-1, 1e-2, 1e-4, 1e-6, 1e-8]
    result = aerorisk.zone(
        lambda u: (u[:, 0], u[:, 1]), INPUTS, exceedance=exceedances, shape="isoquantile", seed=seed
    )
    radii = [np.hypot(*np.transpose(level.geometry["coordinates"][0])) for level in result.levels]
    return np.abs(radii / np.sqrt(-2 * np.log(exceedances))[:, None] - 1).max()


def isoquantiles():
    errors = Parallel(-1)(delayed(radius_error)(seed) for seed in range(SEEDS))
    figure("isoquantile radii from 0.5 to 1e-8, worst vertex %", 100 * max(errors), at_most=3)


if __name__ == "__main__":
    main(shapes=shapes, isoquantiles=isoquantiles)

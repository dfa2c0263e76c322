"""Lipschitz bounds, unions and the particle filter."""

import sys
import tomllib

import numpy as np

import aerorisk
from common import RISK, SCENARIOS, cost, covers, figure, main, repeat, rmse

LARGE = """
import numpy as np, aerorisk
normals = np.random.default_rng(0).standard_normal((10_000, 1000)) / 1000**0.5
aerorisk.assess({"model": {"kind": "halfspaces", "normals": normals, "offsets": 6}}, budget=10_000)
"""


def scenario(name, **question):
    table = tomllib.loads((SCENARIOS / f"{name}.toml").read_text(encoding="utf-8"))
    return table | {"question": [table["question"][0] | question]}


def lipschitz():
    tables = [
        scenario("lipschitz-peaked", options={"order": order}) for order in ("level", "probable")
    ]
    papers, ours = (np.ptp(aerorisk.assess(table).results[0].interval) for table in tables)
    figure("gap in the paper's order over ours", papers / ours, at_least=3)
    figure(
        "a million calls, MB",
        cost([*RISK, "assess", SCENARIOS / "lipschitz-peaked.toml", "--budget=1e6"])[1],
        at_most=1000,
    )


def unions():
    figure(
        "360-gon at 10,000 calls, RMSE %",
        100 * rmse(repeat(SCENARIOS / "polygon.toml", 40), 1.522302e-8),
        at_most=1,
    )
    for method in ("aloe", "splitting", "mixture"):
        results = repeat(SCENARIOS / "parabolas.toml", 20, method=method)
        figure(f"parabolas by {method} at 100,000 calls, RMSE %", 100 * rmse(results, 1.623e-4))
        figure(
            "    coverage",
            np.mean([covers(each, 1.623e-4, 3e-4) for each in results]),
            at_least=0.9,
        )
    figure(
        "10,000 half-spaces in 1,000 dimensions, MB",
        cost([sys.executable, "-c", LARGE])[1],
        at_most=2000,
    )


def particle_filter():
    ways = {
        "monte-carlo": {},
        "particle-filter": {"potential": "x**9"},
        "importance": {"shift": [3, -4]},
    }
    for method, options in ways.items():
        table = scenario("two-gaussians-filter", method=method, options=options, budget=10_000_000)
        low, high = aerorisk.assess(table).results[0].interval
        figure(f"two Gaussian steps by {method} at 1e7 calls, half-width", (high - low) / 2)
    results = repeat(SCENARIOS / "random-walk.toml", 40)
    figure("random walk, RMSE %", 100 * rmse(results, 1e-9))
    figure("    coverage", np.mean([covers(each, 1e-9) for each in results]), at_least=0.9)


if __name__ == "__main__":
    main(lipschitz=lipschitz, unions=unions, filter=particle_filter)
